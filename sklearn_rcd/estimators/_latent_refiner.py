"""The estimator that goes on from the best DAG to a PAG."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, NamedTuple

from sklearn_rcd._parameters import Seed
from sklearn_rcd.algorithms import (
    Objective,
    Orientation,
    ScoredParents,
    best_dag,
    class_of_hidden_dag,
    order_kernel,
    prune_and_orient,
    search_hidden,
    without_mutual_bans,
)
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._fitting import Problem, without_weak_edges
from sklearn_rcd.estimators._refiner import CLEAR_GAIN, LOST_CONFLICTS, Refined, Refiner
from sklearn_rcd.graphs import TAIL, mag_of
from sklearn_rcd.knowledge import Constraints, Knowledge


class _Found(NamedTuple):
    orientation: Orientation
    cost: float
    """That of the model with hidden nodes; NaN if tests gave the graph."""
    dag_cost: float


@with_shared_docs
@dataclass(repr=False, eq=False)
class LatentRefiner(Refiner):
    """The most accurate PAG when confounders may be hidden: the best DAG, then a wider search.

    It first finds the DAG of `OrderRefiner`. If that DAG is linear in numbers and labels, it then
    adds, moves and removes hidden causes and edges, by the penalised likelihood of a linear model,
    and returns the PAG of the best model. With curves, general shapes or full tables of categories,
    it tests the edges that the DAG may have added to imitate a hidden cause, and orients the rest.

    With `knowledge` it searches twice, since `knowledge_conflicts_` takes a search that is free.

    It assumes that the rows were not selected by their values. `LMarvel` allows for that.

    Parameters
    ----------
    estimator : Marvel, RSLDiamondFree or RSLBoundedClique, default=None
        The learner to start from, as in `OrderRefiner`. None is ``RSLDiamondFree()``.
    ci_test : CI test, str or callable, default=None
        Replaces the test of `estimator`. It must have a likelihood.
    penalty : float or "auto", default="auto"
        Each parameter adds ``penalty * log(n_samples)`` to the deviance, so 1 is BIC, and more
        gives fewer edges and fewer hidden causes. "auto" is an extended BIC, which grows with the
        number of columns.
    min_strength : float, default=0.0
        No edge is drawn whose ``strength`` in `edge_table` would be less, unless the knowledge
        requires it or the PAG needs it to be valid. On very many rows, errors of measurement leave
        weak dependence that no reading explains; 0.05 or so keeps it out of the graph.
    n_restarts : int or "auto", default="auto"
        How often the search for hidden causes is repeated, or where tests take its place, the
        search for the DAG. "auto" bounds their work in a way that does not depend on the clock.
    random_state : int, Generator, RandomState or None, default=0
        Decides which changes are tried.
    {common_parameters}

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`, with the graph that the search started from.
    score_ : float
        The penalised log-likelihood of the best model on the training data, up to a constant of
        that data. Higher is better. NaN if the graph came from tests, or if `max_time` ran out
        early in the search by score.
    {attributes}

    Examples
    --------
    >>> import networkx as nx
    >>> from sklearn_rcd import LatentRefiner
    >>> from sklearn_rcd.datasets import make_sem
    >>> dag = nx.DiGraph([("a", "b"), ("hidden", "b"), ("hidden", "c"), ("d", "c")])
    >>> sem = make_sem(2000, graph=dag, latent=["hidden"], as_frame=True, random_state=0)
    >>> LatentRefiner().fit(sem.data).graph_ == sem.graph
    True
    """

    _learns_pag: ClassVar[bool] = True

    estimator: Any = None
    _: KW_ONLY
    ci_test: Any = None
    penalty: float | str = "auto"
    min_strength: float = 0.0
    n_restarts: int | str = "auto"
    random_state: Seed = 0
    knowledge: Knowledge | None = None
    max_time: float | None = None
    n_jobs: int | None = None
    verbose: bool = False

    def _refine(self, problem: Problem, constraints: Constraints | None) -> Refined:
        n_restarts, monitor = self._n_restarts(), problem.monitor
        best = self._search_pag(problem, constraints, constraints, n_restarts)
        size = len(problem.columns)
        orientation = without_weak_edges(
            best.orientation,
            problem,
            constraints,
            self.min_strength,
            mag_of,
            lambda parents: class_of_hidden_dag(parents, size, constraints),
        )
        if constraints is not None and not monitor.ran_out_of_time:
            # A search that obeys the knowledge cannot dispute it, so a free one is compared.
            with monitor.after_the_graph(LOST_CONFLICTS):
                cuts = monitor.other_cuts.copy()
                free = self._search_pag(problem, None, constraints, 0 if n_restarts == 0 else None)
                monitor.other_cuts = cuts
            gain = best.cost - free.cost
            if (best.dag_cost - free.dag_cost if math.isnan(gain) else gain) > CLEAR_GAIN:
                conflicts = dict.fromkeys([*orientation.conflicts, *free.orientation.conflicts])
                orientation = orientation._replace(conflicts=list(conflicts))
        member = mag_of(orientation.marks)
        parents = [frozenset(x for x, mark in ends.items() if mark == TAIL) for ends in member]
        return Refined(orientation, parents, {"score_": -best.cost / 2})

    def _search_pag(
        self,
        problem: Problem,
        obeyed: Constraints | None,
        constraints: Constraints | None,
        n_restarts: int | None,
    ) -> _Found:
        """Search among the models that are `obeyed`, and orient the best under `constraints`."""
        objective = self._objective(problem, without_mutual_bans(obeyed))
        # Many restarts among DAGs would use up `max_time` before any hidden cause is looked for.
        is_first_stage = n_restarts and order_kernel(objective.scores)
        dag = self._best_dag(problem, objective, None if is_first_stage else n_restarts)
        # The products that the general reading lacks would pass for hidden causes.
        if dag.is_compiled and len(problem.searched) > 1 and not objective.scores.needs_confirming:
            if constraints is None and n_restarts != 0:
                dag = self._among_joined(problem, objective, dag)
            effort = n_restarts, self._rng(), problem.monitor, problem.n_jobs
            if found := search_hidden(replace(objective, constraints=obeyed), dag.parents, *effort):
                orientation = class_of_hidden_dag(found.parents, len(dag.parents), constraints)
                return _Found(orientation, found.cost, dag.cost)
        if is_first_stage:
            dag = self._best_dag(problem, objective, n_restarts)
        with problem.tester() as tester:
            orientation = prune_and_orient(tester, dag.parents, constraints)
        return _Found(orientation, math.nan, dag.cost)

    def _among_joined(
        self, problem: Problem, objective: Objective, dag: ScoredParents
    ) -> ScoredParents:
        """Search again among the columns that `dag` joins to any other.

        Hidden causes leave many DAGs nearly tied, and an unrelated column must not pick among them.
        """
        joined = sorted({x for y, given in enumerate(dag.parents) if given for x in (y, *given)})
        if len(joined) in (0, len(objective.columns)):
            return dag
        first, place = self._first_dag(problem, objective), {y: i for i, y in enumerate(joined)}
        start = [[place[x] for x in first[y] if x in place] for y in joined]
        penalty = self._penalty(objective.scores, len(joined))
        among = replace(objective, columns=objective.columns[joined], penalty=penalty)
        effort = None, self._rng(), problem.monitor, problem.n_jobs
        found = best_dag(among, start, *effort)
        if problem.monitor.ran_out_of_time:
            return dag
        parents = list(dag.parents)
        for y, given in zip(joined, found.parents, strict=True):
            parents[y] = frozenset(joined[x] for x in given)
        return dag._replace(parents=parents)
