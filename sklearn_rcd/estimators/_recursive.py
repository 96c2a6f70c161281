"""The parameters and the stages that the seven methods of the paper share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_rcd._deadline import READING_SHARE, timed_by
from sklearn_rcd._parameters import check_choice, check_integer, check_number
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import (
    Ask,
    Boundaries,
    ColliderJudge,
    Method,
    Monitor,
    Orientation,
    OutOfTime,
    Pair,
    Skeleton,
    Tester,
    eliminate,
    exhaustive_size,
    prefers_refresh,
    query,
)
from sklearn_rcd.ci_tests import (
    BaseCITest,
    facts_of,
    make_test,
    queries_of,
    reading_of,
    schema_of,
    warn_of_doubts,
)
from sklearn_rcd.estimators._base import BaseDiscovery
from sklearn_rcd.estimators._fitting import (
    BOUNDARY_NAMES,
    Problem,
    Solution,
    Source,
    find_boundaries,
    number_columns,
    report_redundancies,
)
from sklearn_rcd.estimators._sepsets import SeparatingSets
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.knowledge import Knowledge

_LARGEST_EXHAUSTIVE_SIZE = 24
"""One pair's tests under all subsets of a larger boundary would fill the memory."""


@dataclass(kw_only=True, repr=False, eq=False)
class RecursiveDiscovery(BaseDiscovery):
    """Boundaries, then a subclass's search for the skeleton, then orientation."""

    _part_names = ("ci_test",)

    ci_test: Any = "auto"
    alpha: float = 0.01
    boundary: Any = "auto"
    boundary_alpha: float | None = None
    refresh_boundaries: bool | str = "auto"
    knowledge: Knowledge | None = None
    on_collinear: str = "warn"
    max_exhaustive_size: int | str = "auto"
    max_time: float | None = None
    n_jobs: int | None = None
    verbose: bool = False

    @abstractmethod
    def _find_skeleton(self, problem: Problem, tester: Tester, boundaries: Boundaries) -> Skeleton:
        """Run the method, inside a "search" stage of the monitor."""

    def _make_part(self, name: str, given: Any) -> BaseCITest:
        return make_test(given)

    def _unfitted_test(self) -> BaseCITest:
        return make_test(self.ci_test)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number(self.alpha, "alpha", 0, 1)
        if self.boundary_alpha is not None:
            check_number(self.boundary_alpha, "boundary_alpha", 0, 1)
        if isinstance(self.boundary, str):
            check_choice(self.boundary, "boundary", BOUNDARY_NAMES)
        refresh = self.refresh_boundaries
        if not isinstance(refresh, bool | np.bool_) and str(refresh) != "auto":
            raise ValueError(f"refresh_boundaries must be True, False or 'auto'; got {refresh!r}.")
        check_choice(self.on_collinear, "on_collinear", ("warn", "raise"))
        if str(self.max_exhaustive_size) != "auto":
            check_integer(self.max_exhaustive_size, "max_exhaustive_size, unless 'auto',", 0)

    def _learn(self, source: Source, monitor: Monitor) -> Problem:
        with monitor.stage("data"):
            test = _read_in_time(source, monitor)
            facts = facts_of(test)
            redundancies, fate = facts.redundancies(), "left isolated in the graph"
            report_redundancies(test, redundancies, self.on_collinear, fate)
            problem = number_columns(test, redundancies, source.samples, monitor)
        aim, boundary_alpha = self._aim(), self.boundary_alpha
        if boundary_alpha is None:
            boundary_alpha = min(self.alpha, 2 / max(len(problem.searched), 1) ** 2)
        constraints = problem.constraints(aim)
        with problem.tester(self.alpha, boundary_alpha, self.n_jobs) as tester:
            with monitor.stage("boundary", tester.n_nodes):
                boundaries = find_boundaries(self.boundary, problem, tester)
            skeleton = self._find_skeleton(problem, tester, boundaries)
            with monitor.stage("orientation", 1):
                judge = ColliderJudge(tester, skeleton)
                neighbours = skeleton.neighbours + [set() for _ in redundancies]
                colliders = judge.unshielded_colliders()
                orient = partial(aim.orient, neighbours, is_collider=judge.is_collider)
                orientation = orient(colliders, constraints=constraints)
                if orientation.conflicts and not aim.learns_pag:
                    clear = filter(judge.is_clear, colliders)
                    orientation = orientation.confirmed_by(orient(clear, constraints=constraints))
                pvalues, unsupported = _weigh_edges(tester, skeleton, orientation)

        self._store(problem, Solution(orientation, constraints is not None, tester.counts, pvalues))
        columns = problem.columns
        self.sepsets_ = SeparatingSets(self.graph_, skeleton, columns.tolist())
        self.removal_order_ = np.concatenate([columns[tester.n_nodes :], columns[skeleton.order]])
        self.n_forced_removals_, self.n_untestable_ = skeleton.n_forced, tester.ledger.n_untestable
        if unsupported:
            _warn_of_unsupported(problem, unsupported)
        warn_of_doubts(test)
        return replace(problem, unaided=lambda: orient(colliders, constraints=None).marks)

    def _refreshes(self, problem: Problem) -> bool:
        if isinstance(self.refresh_boundaries, str):
            # Boundaries that the user gave are not second-guessed unless asked.
            return isinstance(self.boundary, str) and prefers_refresh(queries_of(problem.test))
        return bool(self.refresh_boundaries)

    def _exhaustive_size(self, problem: Problem) -> int:
        size = self.max_exhaustive_size
        return (
            exhaustive_size(queries_of(problem.test))
            if isinstance(size, str)
            else min(int(size), _LARGEST_EXHAUSTIVE_SIZE)
        )

    def _eliminate(
        self, problem: Problem, tester: Tester, boundaries: Boundaries, method: Method
    ) -> Skeleton:
        with problem.monitor.stage("search", tester.n_nodes):
            return eliminate(tester, boundaries, method, refresh=self._refreshes(problem))


def _read_in_time(source: Source, monitor: Monitor) -> BaseCITest:
    """Fit the test. However long that takes, the search keeps its share of the time."""
    with timed_by(monitor.has_time) as deadline:
        test = source.fitted_test()
    monitor.leave(1 - READING_SHARE)
    reading = reading_of(test)
    if deadline.is_missed or (reading and reading.is_hurried):
        taken = f"taken as {reading.form.name}" if reading else "read"
        # The test of an earlier fit repeats that fit's reading, however much time there is now.
        remedy = "raise max_time" if deadline.is_missed else "use ci_test='auto' to read it afresh"
        monitor.other_cuts.append(
            f"max_time left too little time for the table, which was {taken} in haste, so edges "
            f"may be wrong; {remedy}"
        )
    return test


def _weigh_edges(
    tester: Tester, skeleton: Skeleton, orientation: Orientation
) -> tuple[dict[Pair, float], list[Pair]]:
    """Return each edge's largest p-value, and the edges that only a lack of tests has kept.

    An edge that only bulk tests saw is tested once now: given its surroundings, or if that is
    untestable, given nothing.
    """
    edges = [
        (x, y) for x, ends in enumerate(orientation.marks) for y in ends if x < y < tester.n_nodes
    ]
    largest = tester.ledger.largest_log_pvalues(edges)
    unsupported: list[Pair] = []

    def test_unseen(given: Callable[[int, int], Iterable[int]]) -> list[int]:
        unseen: list[int] = np.flatnonzero(np.isnan(largest)).tolist()
        if unseen:
            tester.ask(Ask.QUERIES, [query(*edges[i], given(*edges[i])) for i in unseen])
            largest[:] = tester.ledger.largest_log_pvalues(edges)
        return unseen

    with suppress(OutOfTime):
        test_unseen(skeleton.local_separator)
        doubted = [
            edges[i] for i in test_unseen(lambda x, y: ()) if not largest[i] <= tester.log_alpha
        ]
        unsupported = [(x, y) for x, y in doubted if y in skeleton.neighbours[x]]
    return dict(zip(edges, np.exp(largest).tolist(), strict=True)), unsupported


def _warn_of_unsupported(problem: Problem, edges: list[Pair]) -> None:
    schema = schema_of(problem.test)
    first, second = (schema.list_names([problem.columns[x]]) for x in edges[0])
    warn_user(
        f"No test supports {len(edges):,} of the edges, such as that between {first} and {second}. "
        "They are kept only because the queries that could remove them are untestable on so few "
        "rows. Use boundary='grow_shrink', merge rare levels, or use more rows.",
        DataWarning,
    )
