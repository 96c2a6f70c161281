"""The border between the user's columns and the integer nodes that the algorithms see."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._table import are_lagged
from sklearn_rcd._typing import Indices
from sklearn_rcd.algorithms import Monitor, Orientation, Pair, Tester, pair
from sklearn_rcd.ci_tests import BaseCITest, facts_of, schema_of
from sklearn_rcd.estimators._fitting._aim import Aim
from sklearn_rcd.graphs import Marks
from sklearn_rcd.knowledge import Constraints

Value = TypeVar("Value")


class Source(NamedTuple):
    """What a fit starts from."""

    fitted_test: Callable[[], BaseCITest]
    samples: Any = None
    """The caller's X, for users' own code alone; None after `fit_covariance`."""


@dataclass(frozen=True)
class Problem:
    """A fitted test, with its columns numbered for a search."""

    test: BaseCITest
    monitor: Monitor
    columns: Indices
    """The column of each node: first those searched, sorted by a statistic, then the redundant."""
    redundancies: list[Redundancy]
    samples: Any
    unaided: Callable[[], Marks] | None = None
    """After a recursive method, the graph of nodes that it would have given without knowledge."""

    @property
    def searched(self) -> Indices:
        return self.columns[: len(self.columns) - len(self.redundancies)]

    @property
    def seeks_conflicts(self) -> bool:
        """The knowledge about a table of lags is the order in time, which no data can dispute."""
        return not are_lagged(schema_of(self.test).labels)

    def constraints(self, aim: Aim) -> Constraints | None:
        """Return the knowledge in terms of nodes; None if it says nothing."""
        schema = schema_of(self.test)
        by_column = aim.within(schema).constraints(schema.labels)
        return by_column.relabel(np.argsort(self.columns).tolist()) if by_column else None

    def tester(self, alpha: float, boundary_alpha: float, n_jobs: int | None) -> closing[Tester]:
        """Return a tester of the searched columns, for a ``with`` statement."""
        levels = {"alpha": alpha, "boundary_alpha": boundary_alpha}
        return closing(
            Tester(self.test, self.searched, monitor=self.monitor, n_jobs=n_jobs, **levels)
        )

    def by_column(self, by_node: Mapping[Pair, Value]) -> dict[Pair, Value]:
        """Restate something about pairs of nodes for pairs of columns."""
        columns = self.columns.tolist()
        return {pair(columns[x], columns[y]): value for (x, y), value in by_node.items()}


class Solution(NamedTuple):
    """What a search found, in terms of nodes."""

    orientation: Orientation
    is_narrowed: bool
    """Whether more than the independences, such as knowledge, oriented edges."""
    counts: dict[str, int]
    largest_pvalues: dict[Pair, float]


def number_columns(
    test: BaseCITest, redundancies: list[Redundancy], samples: Any, monitor: Monitor
) -> Problem:
    """Set the redundant columns aside, and sort the rest so that their order cannot matter."""
    redundant = np.array([found.column for found in redundancies], dtype=np.intp)
    searched = np.setdiff1d(np.arange(test.n_features_in_), redundant)
    # Sorting may compare all pairs, which is wasted if no time is left to search.
    if len(searched) > 1 and monitor.has_time():
        searched = searched[np.argsort(facts_of(test).tie_breakers(searched), kind="stable")]
    return Problem(test, monitor, np.concatenate([searched, redundant]), redundancies, samples)
