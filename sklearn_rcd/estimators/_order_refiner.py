"""The estimator that improves on a recursive method's graph by penalised likelihood."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import KW_ONLY, dataclass, replace
from random import Random
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_rcd._parameters import Seed, check_integer, check_number, make_generator
from sklearn_rcd.algorithms import (
    Ask,
    LocalScores,
    Monitor,
    Pair,
    Penalty,
    class_of_dag,
    pair,
    query,
    refine,
)
from sklearn_rcd.ci_tests import BaseCITest
from sklearn_rcd.estimators._base import BaseDiscovery
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._problem import Problem, Solution, pose_problem
from sklearn_rcd.estimators._recursive import RecursiveDiscovery
from sklearn_rcd.estimators._rsl import RSLDiamondFree
from sklearn_rcd.graphs import TAIL, dag_of, topological_order
from sklearn_rcd.knowledge import Knowledge


@with_shared_docs
@dataclass(repr=False, eq=False)
class OrderRefiner(BaseDiscovery):
    """The most accurate CPDAG when nothing is hidden: a recursive method, then a score search.

    The graph of `estimator` gives a first causal order. Variables then move through that order,
    each choosing its parents among those before it, for as long as the penalised likelihood
    improves. The likelihood is that of the estimator's CI test, so continuous, categorical and
    mixed tables all work. The search builds on BOSS (Andrews et al. 2023) and FLOP (Wienöbst et
    al. 2025).

    Parameters
    ----------
    estimator : Marvel, RSLDiamondFree or RSLBoundedClique, default=None
        The learner to start from; it is cloned. None is ``RSLDiamondFree()``. Its CI test must
        have a likelihood. `knowledge`, `max_time`, `n_jobs` and `verbose` replace its own where
        they are set; otherwise its own hold for the whole fit.
    penalty : float or "auto", default="auto"
        Each parameter adds ``penalty * log(n_samples)`` to the deviance, so 1 is BIC, and more
        gives fewer edges. "auto" is an extended BIC: to BIC, a node's k-th parent adds
        ``3 * log(n_features / k)``, which keeps false edges rare in wide tables.
    n_restarts : int, default=0
        Rounds of iterated local search. A round disturbs the order in many neighbourhoods, one at
        a time, and keeps each outcome unless it scores worse. To search for a given time, combine
        a large number with `max_time`.
    random_state : int, Generator, RandomState or None, default=0
        Decides between moves that score the same, and where restarts disturb the order.
    {common_parameters}

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`, with the graph that the search started from.
    score_ : float
        The penalised log-likelihood of the graph on the training data, up to a constant of that
        data. Higher is better. NaN if `max_time` ran out before the first graph was scored.
    causal_order_ : ndarray of shape (n_features,)
        The columns, causes before effects, in one DAG of the learned class.
    {attributes}

    Examples
    --------
    >>> from sklearn_rcd import OrderRefiner
    >>> from sklearn_rcd.datasets import make_sem
    >>> from sklearn_rcd.metrics import shd
    >>> sem = make_sem(2000, 30, mean_degree=4, random_state=0)
    >>> model = OrderRefiner().fit(sem.data)
    >>> shd(sem.graph, model.graph_) < shd(sem.graph, model.estimator_.graph_)
    True
    """

    _part_name = "estimator"

    estimator: Any = None
    _: KW_ONLY
    penalty: float | str = "auto"
    n_restarts: int = 0
    random_state: Seed = 0
    knowledge: Knowledge | None = None
    max_time: float | None = None
    n_jobs: int | None = None
    verbose: bool = False

    def _make_part(self, given: Any) -> RecursiveDiscovery:
        if given is None:
            return RSLDiamondFree()
        if isinstance(given, RecursiveDiscovery) and not given._learns_pag:
            return clone(given)
        learns_pag = isinstance(given, RecursiveDiscovery)
        flaw = f"{type(given).__name__} learns a PAG" if learns_pag else f"got {given!r}"
        raise ValueError(
            "estimator must be None or an instance of Marvel, RSLDiamondFree or RSLBoundedClique, "
            f"since OrderRefiner assumes that nothing is hidden; {flaw}."
        )

    def _inner(self) -> RecursiveDiscovery:
        """Return a clone of the estimator, under those of our parameters that are set."""
        inner = self._make_part(self.estimator)
        for name in ("knowledge", "max_time", "n_jobs"):
            if getattr(self, name) is not None:
                setattr(inner, name, getattr(self, name))
        inner.verbose = self.verbose or inner.verbose
        return inner

    def _knowledge_in_force(self) -> Knowledge | None:
        return self._inner().knowledge

    def _unfitted_test(self) -> BaseCITest:
        return self._inner()._unfitted_test()

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if str(self.penalty) != "auto":
            check_number(self.penalty, "penalty, unless 'auto',", 0)
        check_integer(self.n_restarts, "n_restarts", 0)

    def _start(self) -> Monitor:
        self._check_parameters()
        return self._inner()._start()

    def _pose(self, test: BaseCITest, samples: Any, monitor: Monitor) -> Problem:
        if not test._has_likelihood:
            raise ValueError(
                f"OrderRefiner needs a CI test with a likelihood, and {type(test).__name__} has "
                "none. Use FisherZ, SpearmanZ, GSquared, ChiSquared or MixedLikelihoodRatio, or "
                "fit the inner estimator alone."
            )
        return pose_problem(test, samples, monitor, self._inner().on_collinear)

    def _solve(self, problem: Problem) -> Solution:
        rng = Random(int(make_generator(self.random_state).integers(2**63)))
        inner, monitor = self._inner(), problem.monitor
        first = inner._solve(problem)
        inner._store(problem, first)
        self.estimator_ = inner

        with monitor.stage("refinement", 1 + int(self.n_restarts)):
            constraints = problem.constraints(inner.knowledge, ancestral=False)
            penalty = self._penalty(problem.test.n_samples_, len(problem.searched))
            scores = LocalScores(problem.test, problem.searched, penalty, constraints, monitor)
            start = [
                [x for x, mark in ends.items() if mark == TAIL]
                for ends in dag_of(first.orientation.marks)
            ]
            parents, cost = refine(scores, start, int(self.n_restarts), rng)
            # The search obeys the knowledge, so only the tests can have disputed it.
            orientation = class_of_dag(parents, constraints)._replace(
                conflicts=first.orientation.conflicts
            )
            pvalues, n_tests = _edge_pvalues(inner, problem, parents, first.largest_pvalues)

        self.score_ = -cost / 2
        self.causal_order_ = problem.columns[topological_order(dag_of(orientation.marks))]
        kind = "pdag" if constraints is not None or monitor.ran_out_of_time else "cpdag"
        counts = first.counts | {"refinement": scores.n_scores + n_tests}
        return Solution(first.skeleton, orientation, kind, counts, first.n_untestable, pvalues)

    def _penalty(self, n_samples: int, n_nodes: int) -> Penalty:
        if isinstance(self.penalty, str):
            return Penalty.of_extended_bic(n_samples, n_nodes)
        return Penalty.of_bic(n_samples, n_nodes, float(self.penalty))


def _edge_pvalues(
    inner: RecursiveDiscovery,
    problem: Problem,
    parents: Sequence[frozenset[int]],
    seen: dict[Pair, float],
) -> tuple[dict[Pair, float], int]:
    """Return each edge's largest p-value, and how many tests that took.

    An edge that the search added is tested given the other parents of its child.
    """
    searched = frozenset(range(len(problem.searched)))
    edges = {pair(x, y): (x, y) for y in searched for x in parents[y] & searched}
    pvalues = {edge: seen[edge] for edge in edges if edge in seen}
    rows = [query(x, y, parents[y] & searched - {x}) for x, y in edges.values()]
    rows = [row for row in rows if row[:2] not in seen]
    # These few tests are made past the deadline too.
    with closing(inner._make_tester(replace(problem, monitor=Monitor()))) as tester:
        for row, log_pvalue in zip(rows, tester.ask(Ask.QUERIES, rows), strict=True):
            pvalues[row[0], row[1]] = float(np.exp(log_pvalue))
    return pvalues, len(rows)
