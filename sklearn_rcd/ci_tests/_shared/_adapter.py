"""What a test gets that answers one query at a time and keeps its rows, as a user's test does."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._shared._protocols import ColumnFacts, Redundancy, plain_readings
from sklearn_rcd.ci_tests._shared._queries import Queries
from sklearn_rcd.ci_tests._shared._row_models import standardize
from sklearn_rcd.ci_tests._shared._user_queries import check_pvalue


class UsersQueries(Queries):
    """Asks a function ``ask(x, y, z)``, and checks its answers."""

    def __init__(self, ask: Callable[..., Any], owner: str, training: Table) -> None:
        self._ask, self._owner, self._training = ask, owner, training

    def pvalues(self, queries: Indices, ask: Callable[..., Any] | None = None) -> list[float]:
        ask, labels = ask or self._ask, self._training.schema.labels
        return [
            check_pvalue(ask(row[0], row[1], tuple(row[2:])), self._owner, row, labels)
            for row in queries.tolist()
        ]

    def log_pvalues(self, queries: Indices) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.pvalues(queries))

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        return len(self._training.values) > n_columns + 1

    def _most_dependent(self, target: int, candidates: Indices, log_pvalues: Floats) -> int:
        # A test that answers with bools ties all its dependences at p = 0.
        tied, values = candidates[np.isneginf(log_pvalues)].tolist(), self._training.values
        if len(tied) < 2:
            return super()._most_dependent(target, candidates, log_pvalues)
        scores = standardize(values[:, target])
        return int(max(tied, key=lambda j: abs(standardize(values[:, j]) @ scores)))


def facts_of_rows(training: Table) -> ColumnFacts:
    """Return the facts that hold whatever a test assumes."""
    schema, values = training.schema, training.values

    def constants() -> list[Redundancy]:
        columns = np.flatnonzero(~(np.fmin.reduce(values) < np.fmax.reduce(values))).tolist()
        # A mostly constant table is a placeholder, for a test that knows its answers otherwise.
        is_placeholder = 2 * len(columns) > values.shape[1]
        return [] if is_placeholder else [Redundancy(column, ()) for column in columns]

    def summed_squared_correlations(columns: Indices) -> Floats:
        if not len(columns):
            return np.zeros(0)
        scores = np.array([standardize(values[:, j]) for j in columns])
        # multi_dot avoids the larger of the two square products.
        weighted = np.linalg.multi_dot([scores, scores.T.copy(), scores])
        return (weighted * scores).sum(axis=1) / len(values) ** 2

    return ColumnFacts(
        schema, constants, summed_squared_correlations, partial(plain_readings, schema)
    )
