"""What the refiners share: a recursive method's graph, then a search for the best DAG."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from sklearn_rcd._parameters import Seed, check_integer, check_number, make_generator
from sklearn_rcd._scores import LocalScores
from sklearn_rcd.algorithms import (
    Ask,
    Objective,
    Orientation,
    Penalty,
    ScoredParents,
    best_dag,
    order_kernel,
    pair,
    query,
)
from sklearn_rcd.ci_tests import BaseCITest, make_test, scores_of
from sklearn_rcd.estimators._base import BaseDiscovery, Setup, has_own_fit
from sklearn_rcd.estimators._fitting import Aim, Problem, QueryCounts
from sklearn_rcd.estimators._recursive import RecursiveDiscovery
from sklearn_rcd.estimators._rsl import RSLDiamondFree
from sklearn_rcd.estimators._shared import Attributes
from sklearn_rcd.graphs import TAIL, dag_of, marks_of
from sklearn_rcd.knowledge import Constraints, Pair

CLEAR_GAIN = 2.0
"""The deviance by which a search without knowledge must win before it disputes the knowledge."""
LOST_CONFLICTS = "knowledge_conflicts_ may lack some pairs"
_MAX_BOUNDARY = 24
"""Removing a variable takes time as the fourth power of its boundary's size, and tests given so
many often err. Past this size, the compiled search does as well from a rougher draft."""
_WRONG_ORDER = 1 / 4, 2 / 3
"""The range of the share of a DAG's edges that the tests allow, while its order is wrong. With the
order right it is higher, even on dense graphs. If it is lower, the tests see too little."""
FIRST_SHARE = 0.7
"""Of the time that is left, for a search whose graph a better one starts from."""


class Refined(NamedTuple):
    """What a refiner found, in terms of nodes."""

    orientation: Orientation
    parents: Sequence[frozenset[int]]
    """Those of one member of the class. An edge that is new is tested given them."""
    attributes: Attributes
    """Those that only this refiner has."""
    is_narrowed: bool = False
    """Whether groups oriented edges."""


class Refiner(BaseDiscovery):
    """Fits `estimator`, then lets a subclass improve on its graph."""

    _part_names = ("estimator", "ci_test")

    estimator: Any
    ci_test: Any
    penalty: float | str
    min_strength: float = 0.0
    n_restarts: int | str
    random_state: Seed

    @abstractmethod
    def _refine(self, problem: Problem, constraints: Constraints | None) -> Refined:
        """Improve on the problem's `draft`, inside the "refinement" stage."""

    def _make_part(self, name: str, given: Any) -> Any:
        if name == "ci_test":
            return self._unfitted_test() if given is None else make_test(given)
        if given is None:
            return RSLDiamondFree()
        is_recursive = isinstance(given, RecursiveDiscovery)
        if is_recursive and not given._aim().learns_pag:
            return clone(given)
        flaw = f"{type(given).__name__} learns a PAG" if is_recursive else f"got {given!r}"
        raise ValueError(
            "estimator must be None or an instance of Marvel, RSLDiamondFree or RSLBoundedClique, "
            f"since {type(self).__name__} starts from a graph in which nothing is hidden; {flaw}."
        )

    def _inner(self) -> RecursiveDiscovery:
        """Return a clone of the estimator, under those of our parameters that are set."""
        inner: RecursiveDiscovery = self._make_part("estimator", self.estimator)
        for name in ("ci_test", "knowledge", "max_time", "n_jobs"):
            if getattr(self, name) is not None:
                setattr(inner, name, getattr(self, name))
        inner.verbose = self.verbose or inner.verbose
        return inner

    def _aim(self) -> Aim:
        inherited = getattr(self.estimator, "knowledge", None)
        return Aim(self._learns_pag, inherited if self.knowledge is None else self.knowledge)

    def _unfitted_test(self) -> BaseCITest:
        return self._inner()._unfitted_test()

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if str(self.penalty) != "auto":
            check_number(self.penalty, "penalty, unless 'auto',", 0)
        check_number(self.min_strength, "min_strength", 0, 1, include_low=True)
        if str(self.n_restarts) != "auto":
            check_integer(self.n_restarts, "n_restarts, unless 'auto',", 0)

    def _n_restarts(self) -> int | None:
        return None if isinstance(self.n_restarts, str) else int(self.n_restarts)

    def _recursive_method(self) -> RecursiveDiscovery:
        self._check_parameters()
        return self._inner()._recursive_method()

    def _adapt_to_test(self, setup: Setup, test: BaseCITest) -> None:
        # Refusing a test without a likelihood now spares the user a long first stage.
        scores = self._scores(test)
        # On dense graphs, refreshing takes many times longer than the compiled search needs to
        # make up for it.
        if isinstance(setup.method.refresh_boundaries, str) and order_kernel(scores):
            setup.method.refresh_boundaries = False

    def _search(self, setup: Setup, problem: Problem) -> Attributes:
        inner, monitor = setup.method, problem.monitor
        if problem.is_resample and self.estimator is None and not self._needs_draft(problem):
            return self._from_draft(replace(problem, draft=[{} for _ in problem.columns]), {})
        if order_kernel(self._scores(problem.test)):
            problem = replace(problem, max_boundary=_MAX_BOUNDARY)
        with monitor.within(FIRST_SHARE):
            problem = _with_draft(problem, inner)
        common = self._from_draft(problem, inner._largest_pvalues)
        graph, sepsets = common["graph_"], inner.sepsets_
        return {
            **common,
            "estimator_": inner,
            "complete_": common["complete_"] and inner.complete_,
            "removal_order_": inner.removal_order_.copy(),
            "n_forced_removals_": inner.n_forced_removals_,
            "sepsets_": (
                sepsets.implied_by(graph) if self._learns_pag else sepsets.after_refining(graph)
            ),
        }

    def _needs_draft(self, problem: Problem) -> bool:
        """Tell whether the search may end worse if it starts from a graph without edges."""
        return True

    def _from_draft(self, problem: Problem, seen: Mapping[Pair, float]) -> Attributes:
        with problem.monitor.stage("refinement", 1 + (self._n_restarts() or 0)):
            constraints = problem.constraints()
            refined = self._refine(problem, constraints)
            pvalues = _edge_pvalues(problem, refined, seen)
        is_narrowed = constraints is not None or refined.is_narrowed
        return problem.attributes_of(refined.orientation, pvalues, is_narrowed) | refined.attributes

    def _scores(self, test: BaseCITest) -> LocalScores:
        scores = scores_of(test)
        if scores is None:
            raise ValueError(
                f"{type(self).__name__} needs a CI test with a likelihood, and "
                f"{type(test).__name__} has none. Use ci_test='auto', or fit the inner estimator "
                "alone."
            )
        return scores.self_charged() if isinstance(self.penalty, str) else scores

    def _objective(
        self, problem: Problem, constraints: Constraints | None, max_parents: int | None = None
    ) -> Objective:
        scores = self._scores(problem.test)
        penalty, n_columns = self._penalty(scores, len(problem.searched)), len(problem.columns)
        return Objective(scores, n_columns, problem.searched, penalty, constraints, max_parents)

    def _penalty(self, scores: LocalScores, n_nodes: int, most: float | None = None) -> Penalty:
        """Under "auto", an edge costs at `most` so much."""
        if isinstance(self.penalty, str):
            penalty = Penalty.of_extended_bic(scores.n_effective, n_nodes)
            penalty = penalty if most is None else penalty.at_most(most)
            penalty = penalty.with_products(scores.product_misfit)
        else:
            penalty = Penalty.of_bic(scores.n_effective, n_nodes, float(self.penalty))
        if self.min_strength:
            # This is the deviance that an edge of just that strength saves.
            penalty = penalty.at_least(-scores.n_effective * math.log1p(-(self.min_strength**2)))
        return penalty

    def _rng(self) -> Random:
        return Random(int(make_generator(self.random_state).integers(2**63)))

    def _best_dag(
        self, problem: Problem, objective: Objective, n_restarts: int | None
    ) -> ScoredParents:
        """Search among DAGs, from one in the class of the `draft`."""
        start, n_jobs = self._first_dag(problem, objective), problem.n_jobs
        dag = best_dag(objective, start, n_restarts, self._rng(), problem.monitor, n_jobs)
        return _without_makeshifts(dag, problem) if dag.is_midway else dag

    def _first_dag(self, problem: Problem, objective: Objective) -> list[list[int]]:
        marks = problem.draft
        if problem.unaided_draft and objective.constraints is None and problem.aim.knowledge:
            marks = problem.unaided_draft()
        return [[x for x, mark in ends.items() if mark == TAIL] for ends in dag_of(marks)]


def _with_draft(problem: Problem, inner: RecursiveDiscovery) -> Problem:
    """Fit the recursive method on the refiner's clock, and add its graph to the problem."""
    unaided = tested = None
    # A subclass with a fit of its own has been fitted already, to get its test.
    if problem.samples is None or not has_own_fit(inner):
        attributes, unaided, tested = inner._search_by_tests(replace(problem, aim=inner._aim()))
        inner._store(problem.schema, attributes)
    marks, node_of = marks_of(inner.graph_), np.argsort(problem.columns).tolist()
    draft = [{node_of[j]: mark for j, mark in marks[i].items()} for i in problem.columns]
    counts = QueryCounts(inner.ci_test_count_by_stage_ | {"refinement": 0}, inner.n_untestable_)
    return replace(problem, draft=draft, unaided_draft=unaided, tested=tested, counts=counts)


def _without_makeshifts(dag: ScoredParents, problem: Problem) -> ScoredParents:
    """Drop the edges that the tests ruled out, if they are many. A wrong order needs such edges."""
    if (tested := problem.tested) is None:
        return dag
    # The draft also has the edges that the knowledge requires, at redundant nodes too.
    kept = [
        frozenset(x for x in given if x in problem.draft[y] or tested.may_join(x, y))
        for y, given in enumerate(dag.parents)
    ]
    least, most = _WRONG_ORDER
    share = sum(map(len, kept)) / max(sum(map(len, dag.parents)), 1)
    return dag._replace(parents=kept, cost=math.nan) if least < share < most else dag


def _edge_pvalues(
    problem: Problem, refined: Refined, seen: Mapping[Pair, float]
) -> dict[Pair, float]:
    """Return each edge's largest p-value. One that is not `seen`, by columns, is tested once."""
    columns, parents = problem.columns.tolist(), refined.parents
    searched = frozenset(range(len(problem.searched)))
    pvalues, rows = {}, []
    for y in searched:
        for x in searched.intersection(refined.orientation.marks[y]):
            if (edge := pair(columns[x], columns[y])) in seen:
                pvalues[pair(x, y)] = seen[edge]
            elif x in parents[y]:
                rows.append(query(x, y, parents[y] & searched - {x}))
            elif x < y and y not in parents[x]:
                rows.append(query(x, y, (parents[x] | parents[y]) & searched))
    pvalues.update(((row[0], row[1]), math.nan) for row in rows)
    monitor = problem.monitor
    monitor.allow_overtime()
    with problem.tester() as tester, monitor.after_the_graph("some edges have no p-value"):
        for row, log_pvalue in zip(rows, tester.ask(Ask.QUERIES, rows), strict=True):
            pvalues[row[0], row[1]] = float(np.exp(log_pvalue))
    return pvalues
