"""The estimators that search for the removal order whose graph has the fewest edges."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_rcd._parameters import ColumnLookup, Seed, check_integer, check_number, make_generator
from sklearn_rcd.algorithms import (
    Boundaries,
    DiamondFree,
    OrderScorer,
    OutOfTime,
    Skeleton,
    Step,
    Tester,
    components,
    cost,
    hill_climb,
    policy_gradient,
    value_iteration,
)
from sklearn_rcd.estimators._docstrings import with_shared_docs
from sklearn_rcd.estimators._fitting import Problem
from sklearn_rcd.estimators._recursive import RecursiveDiscovery
from sklearn_rcd.estimators._shared import Attributes

_MAX_COMPONENT_SIZE = 14


def _count_edges(skeleton: Skeleton) -> int:
    return sum(map(len, skeleton.neighbours)) // 2


class _OrderSearch(RecursiveDiscovery):
    """A pass of RSL-D, then a subclass's search among orders.

    The pass gives a first order, the links that refreshing boundaries finds, and a graph to return
    if time runs out before any order is scored.
    """

    _learns_pag = True

    @abstractmethod
    def _search_orders(
        self, problem: Problem, scorer: OrderScorer, draft: Skeleton
    ) -> tuple[list[Step] | None, Attributes]:
        """Return the steps of the best order, and the attributes that only this search has.

        The steps are None if time ran out before any order was scored.
        """

    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        links = [set(members) for members in boundaries.of]
        draft = self._eliminate(tester, boundaries, DiamondFree(tester))
        for x, boundary in draft.last_boundary.items():
            links[x].update(boundary)
            for y in boundary:
                links[y].add(x)
        scorer = OrderScorer(tester, links, self._exhaustive_size(tester))
        steps, attributes = self._search_orders(problem, scorer, draft)
        skeleton = scorer.skeleton(steps) if steps else draft
        return skeleton, attributes | {"cost_": _count_edges(skeleton)}


@with_shared_docs
@dataclass(kw_only=True, repr=False, eq=False)
class ROLHillClimb(_OrderSearch):
    """ROL-HC: a PAG from a removal order improved by swaps. The ROL method for large graphs.

    An order's graph joins each variable to its neighbours among the variables after it. That graph
    holds every true edge, and no other exactly when the order has the least cost. The climb can
    end at a local optimum, whose graph has extra edges.

    Parameters
    ----------
    {search_parameters}
    {common_parameters}
    max_iter : int, default=100
        The most sweeps. A sweep tries all swaps, and makes those that lower the cost and do not
        overlap. The climb ends earlier when a sweep finds none.
    max_swap : int, default=5
        How far apart two swapped variables may be. For a variable and a member of its boundary,
        the variables between them that could as well be removed before or after do not count.
    init : {"rsl", "random"} or sequence of int or str, default="rsl"
        The first order: that of `RSLDiamondFree`, a random one, or every column once, by position
        or name, the first to be removed first.
    random_state : int, Generator or RandomState, default=None
        Draws the order for ``init="random"``.

    Attributes
    ----------
    cost_ : int
        The number of edges in the graph of `removal_order_`, before any `knowledge` is applied.
    initial_cost_ : int
        The cost of the first order. It is never below `cost_`.
    n_iter_ : int
        The number of sweeps.
    {attributes}

    References
    ----------
    E. Mokhtarian, S. Elahi, S. Akbari and N. Kiyavash, "Recursive Causal Discovery", Journal of
    Machine Learning Research 26(61), 2025, sections 4.5 and 5.4.1.

    Examples
    --------
    >>> from sklearn_rcd import ROLHillClimb
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(5000, 12, mean_degree=2, random_state=0)
    >>> model = ROLHillClimb(init="random", random_state=0).fit(sem.data)
    >>> model.cost_ < model.initial_cost_
    True
    """

    max_iter: int = 100
    max_swap: int = 5
    init: Any = "rsl"
    random_state: Seed = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer(self.max_iter, "max_iter", 0)
        check_integer(self.max_swap, "max_swap", 1)
        # Checking these two would use up a draw that only init="random" needs.
        if not isinstance(self.random_state, np.random.RandomState | None):
            make_generator(self.random_state)
        if isinstance(self.init, str):
            is_valid = self.init in ("rsl", "random")
        else:
            is_valid = np.asarray(self.init, dtype=object).ndim == 1
        if not is_valid:
            raise ValueError(
                f"init must be 'rsl', 'random' or a sequence of columns; got {self.init!r}."
            )

    def _search_orders(
        self, problem: Problem, scorer: OrderScorer, draft: Skeleton
    ) -> tuple[list[Step] | None, Attributes]:
        order = self._first_order(problem, draft)
        steps, initial_cost, n_iter = None, _count_edges(draft), 0
        with problem.monitor.stage("search", int(self.max_iter)), suppress(OutOfTime):
            start = scorer.score(order)
            initial_cost = cost(start)
            steps, n_iter = hill_climb(
                scorer, start, max_iter=int(self.max_iter), max_swap=int(self.max_swap)
            )
        return steps, {"initial_cost_": initial_cost, "n_iter_": n_iter}

    def _first_order(self, problem: Problem, draft: Skeleton) -> list[int]:
        if isinstance(self.init, str):
            if self.init == "rsl":
                return draft.order
            return list(make_generator(self.random_state).permutation(len(draft.order)).tolist())
        schema = problem.schema
        index = ColumnLookup(schema.labels)
        given = np.array([index.position(column, "init") for column in self.init], np.intp)
        times = np.bincount(given, minlength=len(problem.columns))
        missing = np.sort(problem.searched[times[problem.searched] == 0])
        for flaw, columns in (("repeats", np.flatnonzero(times > 1)), ("leaves out", missing)):
            if len(columns):
                names = schema.list_names(columns.tolist())
                raise ValueError(f"init must list every column once, but it {flaw} {names}.")
        return [x for x in np.argsort(problem.columns)[given].tolist() if x < len(draft.order)]


@with_shared_docs
class ROLValueIteration(_OrderSearch):
    """ROL-VI: a PAG from the cheapest removal order, found exactly. For small graphs.

    The work doubles with each variable of a connected component. If the Markov boundaries connect
    more than 14 variables, `fit` raises a ValueError; use `ROLHillClimb` then.

    A test that wrongly drops an edge lowers the cost, and an exact search finds every such error.
    So with few samples or a dense graph, `ROLHillClimb` keeps more of the true edges.

    Parameters
    ----------
    {search_parameters}
    {common_parameters}

    Attributes
    ----------
    cost_ : int
        The number of edges in the graph of `removal_order_`, before any `knowledge` is applied.
    {attributes}

    References
    ----------
    E. Mokhtarian, S. Elahi, S. Akbari and N. Kiyavash, "Recursive Causal Discovery", Journal of
    Machine Learning Research 26(61), 2025, sections 4.5 and 5.4.2.

    Examples
    --------
    >>> from sklearn_rcd import ROLValueIteration
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(5000, 8, mean_degree=2, n_latent=1, random_state=0)
    >>> ROLValueIteration().fit(sem.data).cost_ == sem.graph.n_edges
    True
    """

    def _find_skeleton(
        self, problem: Problem, tester: Tester, boundaries: Boundaries
    ) -> tuple[Skeleton, Attributes]:
        _check_component_sizes(dict(enumerate(boundaries.of)))
        return super()._find_skeleton(problem, tester, boundaries)

    def _search_orders(
        self, problem: Problem, scorer: OrderScorer, draft: Skeleton
    ) -> tuple[list[Step] | None, Attributes]:
        # Refreshed boundaries may have joined two components.
        _check_component_sizes(scorer.links)
        with problem.monitor.stage("search", len(draft.order)), suppress(OutOfTime):
            return value_iteration(scorer, scorer.score(draft.order)), {}
        return None, {}


def _check_component_sizes(links: Mapping[int, Iterable[int]]) -> None:
    largest = max(map(len, components(links)), default=0)
    if largest > _MAX_COMPONENT_SIZE:
        raise ValueError(
            f"ROLValueIteration solves connected components of at most {_MAX_COMPONENT_SIZE} "
            f"variables, since its work doubles with each, but this table has one of {largest}. "
            "Use ROLHillClimb."
        )


@with_shared_docs
@dataclass(kw_only=True, repr=False, eq=False)
class ROLPolicyGradient(_OrderSearch):
    """ROL-PG: a PAG from the cheapest removal order that a neural policy draws as it learns.

    The policy picks the variable to remove next, and is trained by vanilla policy gradient with a
    baseline. Every episode scores a whole order, so this suits tens of variables; use
    `ROLHillClimb` for more. If no episode is optimal, the graph has extra edges. Like
    `ROLValueIteration`, it favours orders under which the tests wrongly drop an edge.

    Parameters
    ----------
    {search_parameters}
    {common_parameters}
    n_episodes : int, default=200
        The number of orders drawn. The policy is updated after every 8.
    learning_rate : float, default=0.1
        The step size of the Adam optimiser.
    random_state : int, Generator or RandomState, default=None
        Draws the first weights and the orders. Pass an integer for a repeatable result.

    Attributes
    ----------
    cost_ : int
        The number of edges in the graph of `removal_order_`, before any `knowledge` is applied.
    learning_curve_ : ndarray of shape (n_episodes,)
        The cost of each episode; `cost_` is the smallest. Shorter if `max_time` ran out.
    {attributes}

    References
    ----------
    E. Mokhtarian, S. Elahi, S. Akbari and N. Kiyavash, "Recursive Causal Discovery", Journal of
    Machine Learning Research 26(61), 2025, sections 4.5 and 5.4.3.

    Examples
    --------
    >>> from sklearn_rcd import ROLPolicyGradient
    >>> from sklearn_rcd.datasets import make_sem
    >>> sem = make_sem(5000, 12, mean_degree=3, random_state=0)
    >>> curve = ROLPolicyGradient(random_state=0).fit(sem.data).learning_curve_
    >>> bool(curve[-40:].mean() < curve[:40].mean())
    True
    """

    n_episodes: int = 200
    learning_rate: float = 0.1
    random_state: Seed = None

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_integer(self.n_episodes, "n_episodes", 1)
        check_number(self.learning_rate, "learning_rate", 0)

    def _search_orders(
        self, problem: Problem, scorer: OrderScorer, draft: Skeleton
    ) -> tuple[list[Step] | None, Attributes]:
        rng, n_episodes = make_generator(self.random_state), int(self.n_episodes)
        with problem.monitor.stage("search", n_episodes):
            steps, curve = policy_gradient(
                scorer, rng, n_episodes=n_episodes, learning_rate=float(self.learning_rate)
            )
        return steps, {"learning_curve_": np.array(curve, dtype=np.intp)}
