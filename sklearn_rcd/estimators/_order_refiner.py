"""The estimator that improves on a recursive method's graph by penalised likelihood."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._features import CATEGORIES
from sklearn_rcd._parameters import Seed, check_choice, check_integer
from sklearn_rcd._scores import additive_costs
from sklearn_rcd._table import Table, is_dask, make_frame
from sklearn_rcd.algorithms import (
    FEW_NODES,
    Objective,
    Orientation,
    ScoredParents,
    best_dag,
    borderline_price,
    class_of_dag,
    order_kernel,
    orient_by_asymmetry,
)
from sklearn_rcd.ci_tests import rows_of
from sklearn_rcd.estimators._base import Setup
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._fitting import (
    Aim,
    Experiments,
    Problem,
    without_weak_edges,
)
from sklearn_rcd.estimators._refiner import (
    CLEAR_GAIN,
    FIRST_SHARE,
    LOST_CONFLICTS,
    Refined,
    Refiner,
)
from sklearn_rcd.estimators._shared import Attributes
from sklearn_rcd.graphs import dag_of, topological_order
from sklearn_rcd.knowledge import Constraints, Knowledge


@with_shared_docs
@dataclass(repr=False, eq=False)
class OrderRefiner(Refiner):
    """The most accurate CPDAG when nothing is hidden: a recursive method, then a score search.

    The graph of `estimator` gives a first causal order. Variables then move through that order,
    each choosing its parents among those before it, for as long as the penalised likelihood
    improves. The likelihood is that of the estimator's CI test, so continuous, categorical and
    mixed tables all work. The search builds on BOSS (Andrews et al. 2023) and FLOP (Wienöbst et
    al. 2025).

    With `knowledge` it searches twice, since `knowledge_conflicts_` takes a search that is free.

    Parameters
    ----------
    estimator : Marvel, RSLDiamondFree or RSLBoundedClique, default=None
        The learner to start from; it is cloned. None is ``RSLDiamondFree()``. Its CI test must
        have a likelihood. `knowledge`, `max_time`, `n_jobs` and `verbose` replace its own where
        they are set; otherwise its own hold for the whole fit. Its
        ``refresh_boundaries="auto"`` means False where the compiled search follows, and
        `RSLDiamondFree` then leaves boundaries of over 24 columns to that search.
    ci_test : CI test, str or callable, default=None
        Replaces the test of `estimator`, as in ``ci_test=AutoTest(categorical=["site"])``.
    penalty : float or "auto", default="auto"
        Each parameter adds ``penalty * log(n_samples)`` to the deviance, so 1 is BIC, and more
        gives fewer edges. "auto" is an extended BIC: to BIC, a node's k-th parent adds
        ``3 * log(n_features / k)``, which keeps false edges rare in wide tables. If that leaves
        out at least three times as many borderline edges as chance would give, effects are weak,
        and the search goes on under a lower price, down to BIC's. That is not done for `GSquared`
        and `AdditiveSplines`. Those and `CanonicalCorrelation` also charge for their parameters in
        a way of their own.
    min_strength : float, default=0.0
        No edge is drawn whose ``strength`` in `edge_table` would be less, unless the knowledge
        requires it. On very many rows, errors of measurement leave weak dependence that no
        reading explains; 0.05 or so keeps it out of the graph.
    max_parents : int, default=None
        The most parents that a column may have. None leaves that to the penalty.
    directions : {"independence", "asymmetry"}, default="independence"
        "independence" gives the CPDAG. "asymmetry" also directs the edges that curvature or
        non-Gaussian noise clearly decides, and gives a "pdag". It assumes that each numeric column
        is a sum of smooth functions of its causes, plus noise that is independent of them. Hidden
        causes and errors of measurement break that, and can turn arrows round.
    changes : {"auto", "ignore"}, default="auto"
        With `groups`, "auto" looks for the mechanisms that differ among them. Where those are few
        it takes directions from them, and gives a "pdag". "ignore" only removes the groups' means,
        and uses any `interventions`.
    n_restarts : int or "auto", default="auto"
        Rounds of iterated local search. A round perturbs the order in many neighbourhoods, one at
        a time, and keeps each outcome unless it scores worse. "auto" goes on while rounds gain,
        within a bound on their work that does not depend on the clock; it makes none with full
        tables of categories. To search for a given time, combine a large number with `max_time`.
    random_state : int, Generator, RandomState or None, default=0
        Decides between moves that score the same, and where restarts perturb the order.
    {common_parameters}

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`, with the graph that the search started from. Among columns
        with very large boundaries, that is only a rough one.
    score_ : float
        The penalised log-likelihood of the graph on the training data, up to a constant of that
        data. Higher is better. NaN if `max_time` ran out early in the search by score.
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

    estimator: Any = None
    _: KW_ONLY
    ci_test: Any = None
    penalty: float | str = "auto"
    min_strength: float = 0.0
    max_parents: int | None = None
    directions: str = "independence"
    changes: str = "auto"
    n_restarts: int | str = "auto"
    random_state: Seed = 0
    knowledge: Knowledge | None = None
    max_time: float | None = None
    n_jobs: int | None = None
    verbose: bool = False

    _uses_interventions = True

    def change_table(self) -> Any:
        """Return the mechanisms that differ among the groups.

        Returns
        -------
        pandas.DataFrame
            A row per ``group`` and ``column``. Given the column's causes, the ``kind`` is "mean"
            if only its level differs, "variance" if its noise does, "cut" if it no longer follows
            them, and "declared" if `interventions` says so. A change need not be an experiment:
            heavy tails can pass for one. Columns with under 8 values are not examined.
        """
        check_is_fitted(self)
        if (changes := getattr(self, "_changes", None)) is None:
            raise ValueError(
                "This fit looked for no changes. That takes fit(X, groups=...), changes='auto', "
                "and two or more groups with complete rows, but not so many that their "
                "covariance matrices fill the memory. A fit that max_time cuts may not get to it."
            )
        names = "group", "column", "kind"
        columns = {name: [change[k] for change in changes] for k, name in enumerate(names)}
        return make_frame(columns, "change_table")

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.max_parents is not None:
            check_integer(self.max_parents, "max_parents, unless None,", 0)
        check_choice(self.directions, "directions", ("independence", "asymmetry"))
        check_choice(self.changes, "changes", ("auto", "ignore"))

    def _aim(self) -> Aim:
        return super()._aim()._replace(uses_asymmetry=self.directions == "asymmetry")

    def _check_samples(self, X: Any) -> None:
        super()._check_samples(X)
        if self.directions == "asymmetry" and (X is None or is_dask(X)):
            raise ValueError(
                "directions='asymmetry' needs the rows in memory, and a covariance matrix or a "
                "Dask collection does not give them. Call fit on a sample of the rows, or use "
                "directions='independence'."
            )

    def _needs_draft(self, problem: Problem) -> bool:
        if len(problem.columns) > FEW_NODES or self._n_restarts() is not None:
            return True
        # The automatic restarts are those of the kernel, and curves get none.
        is_curved = any(column.form.is_curved for column in problem.parts.facts.readings())
        constraints = problem.constraints()
        is_bound = constraints is not None and bool(constraints.required)
        return is_curved or is_bound or not order_kernel(self._scores(problem.test))

    def _check_required(self, problem: Problem, constraints: Constraints | None) -> None:
        if self.max_parents is None or constraints is None:
            return
        for node, count in Counter(child for _, child in sorted(constraints.required)).items():
            if count > self.max_parents:
                label = problem.schema.labels[problem.columns[node]]
                raise ValueError(
                    f"The knowledge requires {count} parents of {label!r}, but max_parents is "
                    f"{self.max_parents}. Raise max_parents, or require fewer edges."
                )

    def _search(self, setup: Setup, problem: Problem) -> Attributes:
        # An estimator that the user gave must come back as it would have been fitted alone.
        return super()._search(setup, replace(problem, is_draft=self.estimator is None))

    def _class_of(
        self,
        problem: Problem,
        constraints: Constraints | None,
        experiments: Experiments | None,
        parents: list[frozenset[int]],
    ) -> Orientation:
        orientation = class_of_dag(parents, constraints)
        if experiments:
            orientation = experiments.direct(orientation, parents)
        if self.directions != "asymmetry":
            return orientation
        rows, columns = rows_of(problem.test, problem.samples), problem.columns
        return orient_by_asymmetry(
            orientation,
            lambda nodes: additive_costs(rows.take_columns(columns[nodes])),
            problem.monitor,
        )

    def _refine(self, problem: Problem, constraints: Constraints | None) -> Refined:
        self._check_required(problem, constraints)
        objective = usual = self._objective(problem, constraints, self.max_parents)
        groups = problem.samples.groups if isinstance(problem.samples, Table) else None
        compares_groups = groups and (groups.targets or self.changes == "auto")
        with problem.monitor.within(FIRST_SHARE if compares_groups else 1):
            if problem.whole is None:
                first = self._best_dag(problem, objective, self._n_restarts())
                price = self._price_of_weak_effects(problem, objective, first)
                objective, dag = self._at_price(problem, objective, first, price)
            else:
                # The price is a setting, like the reading, so the whole table chooses it for all.
                price = problem.whole.edge_price
                penalty = self._penalty(objective.scores, len(objective.columns), price)
                objective = usual = replace(objective, penalty=penalty)
                first = dag = self._best_dag(problem, objective, self._n_restarts())
        experiments = None
        if compares_groups:
            experiments = Experiments(problem, self.changes == "auto")
            dag = experiments.improve(dag, objective, self._scores, self._n_restarts(), self._rng())
        class_of = partial(self._class_of, problem, constraints, experiments)
        orientation = without_weak_edges(
            class_of(dag.parents), problem, constraints, self.min_strength, dag_of, class_of
        )
        attributes = {
            "score_": -dag.cost / 2,
            "causal_order_": problem.columns[topological_order(dag_of(orientation.marks))],
            "_changes": experiments.changes(orientation) if experiments else None,
            "_set_in": experiments.set_in() if experiments else (),
            "_edge_price": price,
        }
        if problem.seeks_conflicts and not problem.monitor.ran_out_of_time:
            with problem.monitor.after_the_graph(LOST_CONFLICTS):
                orientation = self._with_conflicts(orientation, problem, usual, first)
        is_narrowed = experiments is not None and experiments.gives_directions
        return Refined(orientation, dag.parents, attributes, is_narrowed)

    def _price_of_weak_effects(
        self, problem: Problem, objective: Objective, dag: ScoredParents
    ) -> float | None:
        """Return a lower price for an edge, if "auto" has left out many that nearly pay."""
        if not isinstance(self.penalty, str) or problem.monitor.ran_out_of_time:
            return None
        is_category = np.array([r.form == CATEGORIES for r in problem.parts.facts.readings()])
        return borderline_price(objective, dag.parents, is_category[objective.columns])

    def _at_price(
        self, problem: Problem, objective: Objective, dag: ScoredParents, price: float | None
    ) -> tuple[Objective, ScoredParents]:
        """Descend from `dag`, if an edge at this `price` costs less than it did.

        The strong edges have settled the order, so further restarts would only double the time.
        """
        penalty = self._penalty(objective.scores, len(objective.columns), price)
        if penalty == objective.penalty:
            return objective, dag
        objective = replace(objective, penalty=penalty)
        return objective, best_dag(objective, dag.parents, 0, self._rng(), problem.monitor)

    def _with_conflicts(
        self, orientation: Orientation, problem: Problem, objective: Objective, bound: ScoredParents
    ) -> Orientation:
        """Compare with a free search, since the `bound` one obeyed the knowledge throughout.

        Both pay the usual penalty, since false knowledge could have lowered it.
        """
        constraints = objective.constraints
        if constraints is None:
            return orientation
        free = self._best_dag(problem, replace(objective, constraints=None), self._n_restarts())
        if free.cost < bound.cost - CLEAR_GAIN:
            conflicts = [
                (kind, a, b)
                for kind, a, b in class_of_dag(free.parents, constraints).conflicts
                if _costs_an_edge(a, b, free.parents, bound.parents, constraints)
            ]
            orientation = orientation._replace(conflicts=conflicts)
        return orientation


def _costs_an_edge(
    a: int,
    b: int,
    free: Sequence[frozenset[int]],
    bound: Sequence[frozenset[int]],
    constraints: Constraints,
) -> bool:
    """Tell whether the DAG that is bound by the knowledge pays for it at the pair a, b.

    The free DAG's gain is a total, which does not show that each of its arrows matters. To turn an
    arrow round and still fit, each end must be joined to the other's parents (Chickering 1995), or
    the arrows into its tail must turn too. If the bound DAG needs no such edge for any of them, the
    data do not insist on that arrow.
    """

    def joins(parents: Sequence[frozenset[int]], x: int, y: int) -> bool:
        return x in parents[y] or y in parents[x]

    is_about_the_edge = constraints.forbids(a, b) and constraints.forbids(b, a)
    if is_about_the_edge or not joins(free, a, b):
        return True
    arrows = [(a, b) if a in free[b] else (b, a)]
    for tail, head in arrows:
        for end, other in (tail, head), (head, tail):
            if any(joins(bound, end, x) and not joins(free, end, x) for x in free[other]):
                return True
        arrows += [(x, tail) for x in free[tail] if tail in bound[x] and (x, tail) not in arrows]
    return False
