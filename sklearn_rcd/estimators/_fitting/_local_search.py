"""The search around one column, which learns no graph."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np

from sklearn_rcd._typing import Floats
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import (
    Ask,
    Monitor,
    Tester,
    exhaustive_size,
    find_neighbours,
    select_boundary,
)
from sklearn_rcd.ci_tests import BaseCITest, QueriesGiven, facts_of, queries_of
from sklearn_rcd.exceptions import IncompleteSearchWarning

_LOG_VETO = math.log(0.05)
"""The moments of the general reading lack the products of features, and so select stand-ins for
them. A test on the rows at this level drops 19 of 20 of those; a stricter one costs accuracy."""


@dataclass
class LocalSearch:
    """Searches among the `candidates` for what the last column depends on, given those `fixed`.

    Its methods take and return positions of candidates.
    """

    test: BaseCITest
    candidates: Sequence[int]
    fixed: Sequence[int]
    alpha: float
    n_jobs: int | None
    n_tests: int = 0

    def __post_init__(self) -> None:
        self._target = self.test.n_features_in_ - 1
        self._queries = queries_of(self.test)
        self._level = self.alpha / max(self._target, 1)
        columns = np.array([*self.candidates, self._target], dtype=np.intp)
        if len(columns) > 1:
            # Sorting by a statistic keeps the order of the columns from breaking any tie.
            columns = columns[np.argsort(facts_of(self.test).tie_breakers(columns), kind="stable")]
        self._columns: list[int] = columns.tolist()
        self._nodes = {column: node for node, column in enumerate(self._columns)}

    def boundary(self) -> list[int]:
        with self._tester() as tester:
            (found,) = tester.run([select_boundary(tester, self._nodes[self._target], [])])
        return self._borne_out([self._columns[node] for node in found])

    def neighbours(self, boundary: Sequence[int]) -> list[int]:
        with self._tester() as tester:
            node, size = self._nodes[self._target], exhaustive_size(tester.queries)
            (found,) = tester.run([find_neighbours(tester, node, self._as_nodes(boundary), size)])
        if tester.monitor.largest_cut:
            warn_user(
                f"The boundary of y has {tester.monitor.largest_cut} features, too many to search "
                "exhaustively, so some that are kept may be no neighbours of y.",
                IncompleteSearchWarning,
            )
        return [self._columns[node] for node in found]

    def misses_any(self, kept: Sequence[int]) -> bool:
        """Tell whether the target plainly depends on a further candidate."""
        level = math.log(self._level)
        if self.next_best(kept)[1] > level:
            return False
        further = [column for column in self.boundary() if column not in kept]
        return any(self._ask_rows(column, kept) <= level for column in further)

    def pvalues(self, kept: Sequence[int]) -> Floats:
        """Test every feature given those `kept`, itself aside. Any column may be among them."""
        queries, target = self._queries.for_selection(), self._target
        given, log_pvalues = np.array(kept, dtype=np.intp), np.zeros(target)
        if len(others := np.setdiff1d(np.arange(target), given)):
            log_pvalues[others] = queries.scan(target, given, others)
        if len(given):
            log_pvalues[given] = queries.drop_each(np.append(target, given)[None])[0]
        if self._has_row_tests():
            for column in others[log_pvalues[others] <= math.log(self._level)].tolist():
                if _LOG_VETO < (second := self._ask_rows(column, kept)) <= 0:
                    log_pvalues[column] = second
        return np.exp(log_pvalues.clip(max=0))

    def next_best(self, kept: Sequence[int]) -> tuple[int | None, float]:
        """Return the candidate that adds most, if any can be tested, and its log p-value."""
        with self._tester() as tester:
            row = self._nodes[self._target], *self._as_nodes(kept)
            ((best, log_pvalue),) = tester.ask(Ask.STRONGEST_ADDITION, [row])
        return (None, 0.0) if best < 0 else (self._columns[best], log_pvalue)

    def _borne_out(self, members: list[int]) -> list[int]:
        """Drop, weakest first, the members in which a test on the rows sees nothing."""
        suspects = list(members) if self._has_row_tests() else []
        while suspects:
            found = {j: self._ask_rows(j, [x for x in members if x != j]) for j in suspects}
            suspects = sorted(
                (j for j in found if _LOG_VETO < found[j] <= 0), key=found.__getitem__
            )
            if suspects:
                members.remove(suspects.pop())
        return members

    def _has_row_tests(self) -> bool:
        return self._queries.for_search() is not self._queries

    def _ask_rows(self, column: int, given: Sequence[int]) -> float:
        self.n_tests += 1
        row = np.array([[self._target, column, *given, *self.fixed]], dtype=np.intp)
        return float(self._queries.log_pvalues(row)[0])

    def _as_nodes(self, columns: Sequence[int]) -> tuple[int, ...]:
        return tuple(sorted(self._nodes[column] for column in columns))

    @contextmanager
    def _tester(self) -> Iterator[Tester]:
        queries = self._queries.for_selection()
        tester = Tester(
            self.test,
            np.array(self._columns, dtype=np.intp),
            alpha=self.alpha,
            boundary_alpha=self._level,
            monitor=Monitor(),
            n_jobs=self.n_jobs,
            queries=QueriesGiven(queries, self.fixed) if self.fixed else queries,
        )
        with closing(tester):
            yield tester
        self.n_tests += sum(tester.counts.values())
