"""Steers the compiled order search: one descent, then restarts side by side.

The kernel moves a node to the best place in the order, as BOSS does (Andrews et al. 2023), with the
warm starts and the iterated local search of FLOP (Wienöbst et al. 2025). A restart is a series of
shakes. Each batch of restarts begins at the best DAG so far, and their gains are then combined.
Every restart of a batch has its own seed and its own memory, so threads change nothing.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from random import Random
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._scores import LocalScores
from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._refine._objective import TIE, Objective, ScoredParents
from sklearn_rcd.algorithms._refine._threads import Threads
from sklearn_rcd.knowledge import Constraints

_BATCH = 4
_MIN_SHAKES = 16
_NODES_PER_SHAKE = 16
_MAX_SETBACK = 10
"""A walk ends once it is behind its best place by the penalty of this many edges."""
_MAX_BYTES = 1 << 24
"""Of remembered fits, per restart of a batch."""

_PATIENCE = 256
"""Automatic restarts end after this many shakes without a gain worth having."""
_WORTHWHILE = 0.1
"""As a share of the penalty of an edge."""
_MIN_WORK = 3 * 10**9
_WORK_PER_DESCENT = 3
"""They also end once they have done both this much work, in about as many multiplications, and
this many times that of the first descent."""

_LEAST_VARIANCE = 1e-11
"""A smaller residual variance has under five good digits."""
_FORBIDDEN, _REQUIRED = 1, 2


def order_kernel(scores: LocalScores) -> Any:
    """Return the compiled module, if there is one and it can read `scores`."""
    # Loaded whatever the scores: pip hides a failed build, so the first refiner must tell of it.
    kernel = load_kernel("sklearn_rcd.algorithms._refine._order_kernel")
    if (blocks := scores.blocks()) is None or blocks.widths.max() > 1:
        return None
    return kernel


class _Dag(NamedTuple):
    order: list[int]
    parents: list[list[int]]
    costs: list[float]

    @property
    def cost(self) -> float:
        return math.fsum(self.costs)


class CompiledSearch:
    """Searches among the nodes of ``objective.correlations``."""

    def __init__(self, objective: Objective, monitor: Monitor, threads: Threads) -> None:
        self._objective, self._monitor, self._threads = objective, monitor, threads
        self._best: _Dag | None = None
        kernel = order_kernel(objective.scores)
        penalty, size = objective.penalty, len(objective.columns)
        limit = objective.most_fitted
        if objective.max_parents is not None:
            limit = min(limit, objective.max_parents)
        arguments = (
            objective.correlations,
            objective.scores.n_effective,
            penalty.per_parameter * np.arange(size + 2) + penalty.per_size,
            min(limit, size),
            None if objective.constraints is None else edge_rules(objective.constraints, size),
            threads.check,
        )
        setback = _MAX_SETBACK * penalty.of_first_edge
        self._fits = [kernel.Families(*arguments) for _ in range(_BATCH)]
        self._lanes = [kernel.OrderSearch(fits, setback, _MAX_BYTES) for fits in self._fits]

    def run(
        self, start: list[frozenset[int]], n_restarts: int | None, rng: Random
    ) -> ScoredParents:
        first = self._lanes[0]
        with suppress(OutOfTime):
            first.start(_causal_order(start), start, rng.getrandbits(64))
            first.descend()
        if (found := first.result()) is None:
            return ScoredParents(start, math.nan, 0)
        self._best = best = _Dag(*found)
        n_shakes = max(_MIN_SHAKES, len(start) // _NODES_PER_SHAKE)
        with suppress(OutOfTime):
            for n_lanes in self._batches(n_restarts, n_shakes):
                self._monitor.check_time()
                lanes = self._lanes[:n_lanes]
                calls = [(lane, best, n_shakes, rng.getrandbits(64)) for lane in lanes]
                for outcome in self._threads.map(_restart, calls):
                    self._best = best = _combine(outcome, best)
        n_scores = sum(fits.n_scores for fits in self._fits)
        return ScoredParents([frozenset(given) for given in best.parents], best.cost, n_scores)

    def is_precise(self) -> bool:
        """Tell whether the correlations had enough digits for the DAG that was found."""
        if self._best is None:
            return False
        per_parameter, per_size = self._objective.penalty
        least = self._objective.scores.n_effective * math.log(_LEAST_VARIANCE)
        return all(
            cost - per_parameter * len(given) - per_size[len(given)] > least
            for given, cost in zip(self._best.parents, self._best.costs, strict=True)
        )

    def _batches(self, n_restarts: int | None, n_shakes: int) -> Iterator[int]:
        """Yield the size of each batch, once the one before it is done."""
        if n_restarts is not None:
            for done in range(0, n_restarts, _BATCH):
                yield (size := min(_BATCH, n_restarts - done))
                self._monitor.advance(size)
            return
        allowed = max(_MIN_WORK, (1 + _WORK_PER_DESCENT) * self._fits[0].work)
        worthwhile = _WORTHWHILE * self._objective.penalty.of_first_edge + TIE
        # A handful of nodes has few orders to try.
        patience, in_vain = min(_PATIENCE, len(self._objective.columns) ** 2), 0
        while self._best and in_vain < patience and sum(f.work for f in self._fits) < allowed:
            before = self._best.cost
            yield _BATCH
            in_vain = 0 if self._best.cost < before - worthwhile else in_vain + _BATCH * n_shakes


def edge_rules(constraints: Constraints, size: int) -> NDArray[np.uint8]:
    """Return, by child and parent, 1 for an edge that is forbidden and 2 for one required."""
    rules = np.zeros((size, size), dtype=np.uint8)
    for child in range(size):
        rules[child, ~constraints.allowed_parents(child)[:size]] = _FORBIDDEN
    for parent, child in constraints.required:
        if max(parent, child) < size:
            rules[child, parent] = _REQUIRED
    return rules


def _restart(lane: Any, start: _Dag, n_shakes: int, seed: int) -> _Dag:
    with suppress(OutOfTime):
        lane.start(start.order, start.parents, seed)
        lane.shake(n_shakes)
    found = lane.result()
    return start if found is None else _Dag(*found)


def _combine(one: _Dag, other: _Dag) -> _Dag:
    """Return the better DAG, with those parts of the worse in which that one is ahead."""
    best, worse = (one, other) if one.cost < other.cost + TIE / 100 else (other, one)
    differences = nx.Graph(
        (node, parent)
        for node, (a, b) in enumerate(zip(best.parents, worse.parents, strict=True))
        if a != b
        for parent in set(a).symmetric_difference(b)
    )
    for part in nx.connected_components(differences):
        if math.fsum(worse.costs[x] - best.costs[x] for x in part) < -TIE:
            parents, costs = best.parents.copy(), best.costs.copy()
            for x in part:
                parents[x], costs[x] = worse.parents[x], worse.costs[x]
            with suppress(CycleError):
                best = _Dag(_causal_order(parents), parents, costs)
    return best


def _causal_order(parents: Sequence[frozenset[int] | list[int]]) -> list[int]:
    return list(TopologicalSorter(dict(enumerate(map(sorted, parents)))).static_order())
