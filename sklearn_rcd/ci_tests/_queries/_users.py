"""The queries that users ask, and the answers that their own tests give."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._features import standardize
from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._queries._protocol import Queries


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


def locate_queries(
    queries: Iterable[Any], columns: ColumnLookup
) -> list[tuple[list[int], NDArray[np.intp]]]:
    """Group queries by size. Each group is their places in `queries`, and rows of positions."""
    by_width: dict[int, dict[int, list[int]]] = defaultdict(dict)
    for slot, query in enumerate(queries):
        row = _locate(query, columns)
        by_width[len(row)][slot] = row
    return [(list(rows), np.array(list(rows.values()), np.intp)) for rows in by_width.values()]


def check_pvalue(answer: Any, owner: str, query: list[int], labels: Sequence[Hashable]) -> float:
    """Return what a user's test answered to `query` as a p-value; True is 1."""
    if isinstance(answer, np.ndarray | np.generic) and answer.size == 1:
        answer = answer.item()
    if isinstance(answer, Real) and 0 <= float(answer) <= 1:
        return float(answer)
    x, y, *z = (labels[column] for column in query)
    raise ValueError(
        f"{owner} returned {answer!r} for {x!r} against {y!r} given [{list_names(z)}]. A test "
        "must return a p-value between 0 and 1, or a bool with True for independent; let it "
        "return 1 where it cannot tell."
    )


def _locate(query: Any, columns: ColumnLookup) -> list[int]:
    parts = list(query) if np.iterable(query) and not isinstance(query, str) else []
    if len(parts) not in (2, 3):
        raise ValueError(f"Each query must be a tuple (x, y, z); got {query!r}.")
    x, y, z = parts if len(parts) == 3 else (*parts, None)
    if z is None:
        z = ()
    elif isinstance(z, str) or not np.iterable(z):
        z = (z,)
    first, second = (columns.position(column, "The query") for column in (x, y))
    given = dict.fromkeys(columns.position(column, "The query") for column in z)
    if first == second:
        raise ValueError(f"x and y must be different columns; got {x!r} and {y!r}.")
    if first in given or second in given:
        column = x if first in given else y
        raise ValueError(f"Column {column!r} is both tested and in the conditioning set z.")
    return [first, second, *given]
