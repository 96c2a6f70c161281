"""The parameters and the stages that the seven methods of the paper share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_rcd._parameters import check_choice, check_integer, check_number
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import (
    Ask,
    Boundaries,
    ColliderJudge,
    Method,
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
from sklearn_rcd.ci_tests import BaseCITest, make_test, warn_of_doubts
from sklearn_rcd.estimators._base import BaseDiscovery, Setup
from sklearn_rcd.estimators._fitting import BOUNDARY_NAMES, Problem, find_boundaries
from sklearn_rcd.estimators._separating_sets import SeparatingSets
from sklearn_rcd.estimators._shared import Attributes
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.graphs import Marks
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
    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        """Run the method inside a "search" stage. Also return the attributes that only it has."""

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

    def _recursive_method(self) -> Self:
        self._check_parameters()
        return self

    def _search(self, setup: Setup, problem: Problem) -> Attributes:
        return self._search_by_tests(problem)[0]

    def _search_by_tests(
        self, problem: Problem
    ) -> tuple[Attributes, Callable[[], Marks], Skeleton | None]:
        """Return the attributes, and a function that orients the skeleton without knowledge.

        The skeleton comes too, if the boundaries behind it were found by tests of all pairs.
        """
        aim, monitor, boundary_alpha = problem.aim, problem.monitor, self.boundary_alpha
        if boundary_alpha is None:
            boundary_alpha = min(self.alpha, 2 / max(len(problem.searched), 1) ** 2)
        constraints = problem.constraints()
        with problem.tester(boundary_alpha) as tester:
            with monitor.stage("boundary", tester.n_nodes):
                boundaries = find_boundaries(self.boundary, problem, tester)
            is_tested = isinstance(self.boundary, str) and not monitor.ran_out_of_time
            skeleton, attributes = self._find_skeleton(problem, tester, boundaries)
            with monitor.stage("orientation", 1):
                judge = ColliderJudge(tester, skeleton)
                neighbours = skeleton.neighbours + [set() for _ in problem.redundancies]
                colliders = judge.unshielded_colliders()
                orient = partial(aim.orient, neighbours, is_collider=judge.is_collider)
                orientation = orient(colliders, constraints=constraints)
                if orientation.conflicts and not aim.learns_pag:
                    clear = filter(judge.is_clear, colliders)
                    orientation = orientation.confirmed_by(orient(clear, constraints=constraints))
                pvalues, unsupported = _weigh_edges(tester, skeleton, orientation)

        if unsupported:
            _warn_of_unsupported(problem, unsupported)
        warn_of_doubts(problem.test)
        columns = problem.columns
        attributes |= problem.attributes_of(orientation, pvalues, constraints is not None)
        attributes |= {
            "sepsets_": SeparatingSets(attributes["graph_"], skeleton, columns.tolist()),
            "removal_order_": np.concatenate([columns[tester.n_nodes :], columns[skeleton.order]]),
            "n_forced_removals_": skeleton.n_forced,
        }
        tested = skeleton if is_tested else None
        return attributes, lambda: orient(colliders, constraints=None).marks, tested

    def _refreshes(self, tester: Tester) -> bool:
        if isinstance(self.refresh_boundaries, str):
            # Boundaries that the user gave are not second-guessed unless asked.
            return isinstance(self.boundary, str) and prefers_refresh(tester.queries)
        return bool(self.refresh_boundaries)

    def _exhaustive_size(self, tester: Tester) -> int:
        if isinstance(self.max_exhaustive_size, str):
            return exhaustive_size(tester.queries)
        return min(int(self.max_exhaustive_size), _LARGEST_EXHAUSTIVE_SIZE)

    def _eliminate(
        self, tester: Tester, boundaries: Boundaries, method: Method, max_size: float = math.inf
    ) -> Skeleton:
        refresh = self._refreshes(tester)
        with tester.monitor.stage("search", tester.n_nodes):
            return eliminate(tester, boundaries, method, refresh=refresh, max_size=max_size)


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
    first, second = (problem.schema.list_names([problem.columns[x]]) for x in edges[0])
    warn_user(
        f"No test supports {len(edges):,} of the edges, such as that between {first} and {second}. "
        "They are kept only because the queries that could remove them are untestable on so few "
        "rows. Use boundary='grow_shrink', merge rare levels, or use more rows.",
        DataWarning,
    )
