"""The estimator that goes on from the best DAG to a PAG."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

from sklearn_rcd._parameters import Seed
from sklearn_rcd.algorithms import (
    class_of_hidden_dag,
    prune_and_orient,
    search_hidden,
    without_mutual_bans,
)
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._fitting import Problem
from sklearn_rcd.estimators._refiner import Refined, Refiner
from sklearn_rcd.graphs import TAIL, mag_of
from sklearn_rcd.knowledge import Constraints, Knowledge


@with_shared_docs
@dataclass(repr=False, eq=False)
class LatentRefiner(Refiner):
    """The most accurate PAG when confounders may be hidden: the best DAG, then a wider search.

    It first finds the DAG of `OrderRefiner`. If the CI test reads the table as a correlation
    matrix, it then adds, moves and removes hidden causes and edges, by the penalised likelihood of
    a linear model, and returns the PAG of the best model. Otherwise, as with categories, it tests
    the edges that the DAG may have added to imitate a hidden cause, and orients what is left.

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
    n_restarts : int or "auto", default="auto"
        Those of the search for the DAG, and how often the search for hidden causes is repeated.
        "auto" bounds their work in a way that does not depend on the clock.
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
        before the first model was scored.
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
    n_restarts: int | str = "auto"
    random_state: Seed = 0
    knowledge: Knowledge | None = None
    max_time: float | None = None
    n_jobs: int | None = None
    verbose: bool = False

    def _refine(self, problem: Problem, constraints: Constraints | None) -> Refined:
        objective = self._objective(problem, without_mutual_bans(constraints))
        dag, inner, found = self._best_dag(problem, objective), self.estimator_, None
        if dag.is_compiled and len(problem.searched) > 1:
            objective = replace(objective, constraints=constraints)
            effort = self._n_restarts(), self._rng(), problem.monitor, inner.n_jobs
            found = search_hidden(objective, dag.parents, *effort)
        if found is None:
            with problem.tester(inner.alpha, inner.alpha, inner.n_jobs) as tester:
                orientation = prune_and_orient(tester, dag.parents, constraints)
            self.score_, count = math.nan, sum(tester.counts.values())
        else:
            orientation = class_of_hidden_dag(found.parents, len(dag.parents), constraints)
            self.score_, count = -found.cost / 2, found.n_scores
        member = mag_of(orientation.marks)
        parents = [frozenset(x for x, mark in ends.items() if mark == TAIL) for ends in member]
        return Refined(orientation, parents, dag.n_scores + count)
