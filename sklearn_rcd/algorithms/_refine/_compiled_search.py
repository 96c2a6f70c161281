"""Steers the compiled order search: one descent, then restarts side by side.

The kernel moves a node to the best place in the order, as BOSS does (Andrews et al. 2023), with the
warm starts and the iterated local search of FLOP (Wienöbst et al. 2025). A restart is a series of
perturbations. Each batch of restarts begins at the best DAG so far, and their gains are then
combined. Every restart of a batch has its own seed and its own memory, so threads change nothing.
"""

import math
import statistics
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
from sklearn_rcd.algorithms._refine._threads import SearchThreads
from sklearn_rcd.knowledge import Constraints

_BATCH = 4
_MIN_PERTURBATIONS = 16
_NODES_PER_PERTURBATION = 16
_MAX_SETBACK = 10
"""A walk ends once it is behind its best place by the penalty of this many edges."""
_MAX_BYTES = 1 << 24
"""Of remembered fits, per restart of a batch."""

_PATIENCE = 256
"""Automatic restarts end after this many perturbations without a clear gain."""
FEW_NODES, _PATIENCE_WITH_FEW = 20, 96
"""On up to this many nodes, less patience ends at the same score about as often, and so does a
start without edges. Threads would gain nothing there."""
_MANY_NODES = 2 * _PATIENCE
"""Among more, most would never be perturbed. So automatic restarts keep to those in triangles."""
_TRIES_PER_NODE = 2
"""They then also end after this many perturbations in vain for each. More rarely gain."""
_CLEAR_GAIN = 0.1
"""As a share of the penalty of an edge."""
_MIN_WORK = 3 * 10**9
_WORK_PER_DESCENT = 3
"""They also end once they have done both this much work, in about as many multiplications, and
this many times that of the first descent."""
_LARGE_GAIN = 0.002
"""Past that work, they go on each time they have gained this share of the penalty of all edges."""
_MAX_OVERRUN = 50
"""At this many times that work the search is cut, with a warning."""

_LEAST_VARIANCE = 1e-11
"""A smaller residual variance has under five good digits."""
FORBIDDEN, REQUIRED = 1, 2


def order_kernel(scores: LocalScores) -> Any:
    """Return the compiled module, if there is one and it can read `scores`."""
    # Loaded whatever the scores: pip hides a failed build, so the first refiner must tell of it.
    kernel = load_kernel("sklearn_rcd.algorithms._refine._order_kernel")
    return None if scores.blocks() is None else kernel


class _Dag(NamedTuple):
    order: list[int]
    parents: list[list[int]]
    costs: list[float]

    @property
    def cost(self) -> float:
        return math.fsum(self.costs)


class CompiledSearch:
    """Searches among the nodes of ``objective.blocks``."""

    def __init__(self, objective: Objective, monitor: Monitor, threads: SearchThreads) -> None:
        self._objective, self._monitor, self._threads = objective, monitor, threads
        self._best: _Dag | None = None
        self._is_gaining = True
        """Whether the first descent, or automatic restarts that gain much, are under way."""
        kernel, blocks = order_kernel(objective.scores), objective.blocks
        assert blocks is not None
        self._blocks = blocks
        penalty, size = objective.penalty, len(objective.columns)
        limit = objective.most_fitted
        if objective.max_parents is not None:
            limit = min(limit, objective.max_parents)
        rules = None if objective.constraints is None else edge_rules(objective.constraints, size)
        limits = min(limit, size), rules, threads.check
        setback = _MAX_SETBACK * penalty.of_first_edge
        # A single lane fits each family once, where several would each fit it. Beside a label with
        # more levels than there are nodes, those fits are nearly all the work.
        n_lanes = 1 if size <= FEW_NODES or blocks.widths.max() > size else _BATCH
        self._fits = [blocks.families(*penalty, *limits) for _ in range(n_lanes)]
        self._lanes = [kernel.OrderSearch(fits, setback, _MAX_BYTES) for fits in self._fits]

    def run(
        self, start: list[frozenset[int]], n_restarts: int | None, rng: Random
    ) -> ScoredParents:
        first = self._lanes[0]
        with suppress(OutOfTime):
            first.start(_causal_order(start), start, rng.getrandbits(64))
            first.descend()
            self._is_gaining = n_restarts is None
        if (found := first.result()) is None:
            return ScoredParents(start, math.nan, 0)
        self._best = best = _Dag(*found)
        length = max(_MIN_PERTURBATIONS, len(start) // _NODES_PER_PERTURBATION)
        with suppress(OutOfTime):
            for n_lanes, among in self._batches(n_restarts, length):
                self._monitor.check_time()
                lanes = self._lanes[:n_lanes]
                for fits in self._fits[1:n_lanes]:
                    # On a sparse graph, the first fits of a lane are much of its work.
                    if not fits.work:
                        fits.adopt(self._fits[0])
                calls = [(lane, best, length, among, rng.getrandbits(64)) for lane in lanes]
                for outcome in self._threads.map(_restart, calls):
                    self._best = best = _combine(outcome, best)
        n_scores = sum(fits.n_scores for fits in self._fits)
        parents = [frozenset(given) for given in best.parents]
        is_midway = self._is_gaining and self._monitor.ran_out_of_time
        return ScoredParents(parents, best.cost, n_scores, is_midway=is_midway)

    def is_precise(self) -> bool:
        """Tell whether the covariance had enough digits for the DAG that was found."""
        if self._best is None:
            return False
        blocks, least = self._blocks, self._blocks.n_effective * math.log(_LEAST_VARIANCE)
        fits = (blocks.family(node, given) for node, given in enumerate(self._best.parents))
        return all(fit and fit[0] > least * n for fit, n in zip(fits, blocks.heads, strict=True))

    def _batches(self, n_restarts: int | None, length: int) -> Iterator[tuple[int, Sequence[int]]]:
        """Yield each batch's size and the nodes to perturb, once the one before it is done."""
        nodes: Sequence[int] = range(len(self._objective.columns))
        if n_restarts is not None:
            for done in range(0, n_restarts, len(self._lanes)):
                yield (size := min(len(self._lanes), n_restarts - done)), nodes
                self._monitor.advance(size)
            return
        edge, descent = self._objective.penalty.of_first_edge, self._fits[0].work
        # A handful of nodes has few orders to try.
        patience = _PATIENCE_WITH_FEW if len(nodes) <= FEW_NODES else _PATIENCE
        patience = min(patience, len(nodes) ** 2)
        # Credits are so slow that restarts would take many times as long as all the rest.
        patience = 0 if self._blocks.credit else patience
        # Where a node has several features, an edge costs more, and a perturbation far more.
        width = statistics.median_low(self._blocks.heads.tolist() or [1])
        allowed = max(_MIN_WORK, (1 + _WORK_PER_DESCENT) * descent)
        spent, n_done, in_vain, earned, unrewarded = descent, 0, 0, 0, 0.0
        while (before := self._best) and in_vain < patience and (spent < allowed or earned > 0):
            if len(before.order) > _MANY_NODES:
                nodes = _in_triangles(before.parents)
                if in_vain >= _TRIES_PER_NODE * len(nodes):
                    return
            if spent >= _MAX_OVERRUN * allowed:
                advised = _BATCH * (n_done + 1)
                self._monitor.other_cuts.append(
                    "the search over orders was still gaining at its bound on work, so the graph "
                    f"may have extra edges; give OrderRefiner n_restarts={advised} or more"
                )
                return
            self._is_gaining = earned > 0 or not n_done
            # Large gains overlap, so restarts side by side would keep only one of theirs.
            yield (size := 1 if self._is_gaining else len(self._lanes)), nodes
            gain, spent = before.cost - self._best.cost, sum(fits.work for fits in self._fits)
            in_vain = 0 if gain > _CLEAR_GAIN * edge + TIE else in_vain + size * length
            unrewarded, earned, n_done = unrewarded + gain, earned - size * length, n_done + size
            n_edges = max(1, _LARGE_GAIN * sum(map(len, before.parents)))
            if unrewarded > width * edge * n_edges + TIE:
                unrewarded, earned = 0.0, patience // width**2


def edge_rules(constraints: Constraints, size: int) -> NDArray[np.uint8]:
    """Return, by child and parent, 1 for an edge that is forbidden and 2 for one required."""
    rules = np.zeros((size, size), dtype=np.uint8)
    for child in range(size):
        rules[child, ~constraints.allowed_parents(child)[:size]] = FORBIDDEN
    for parent, child in constraints.required:
        if max(parent, child) < size:
            rules[child, parent] = REQUIRED
    return rules


def _in_triangles(parents: list[list[int]]) -> list[int]:
    """Return the nodes that have two adjacent neighbours.

    A wrong order makes up for a late common cause or an early collider by joining its neighbours.
    So the extra edges of a local optimum lie in triangles, of which a sparse graph has few others.
    """
    found: set[int] = set()
    for child, given in enumerate(map(set, parents)):
        for parent in given:
            if shared := given.intersection(parents[parent]):
                found.update(shared, (child, parent))
    return sorted(found)


def _restart(lane: Any, start: _Dag, length: int, among: Sequence[int], seed: int) -> _Dag:
    with suppress(OutOfTime):
        lane.start(start.order, start.parents, seed)
        lane.perturb(length, among)
    found = lane.result()
    return start if found is None else _Dag(*found)


def _combine(one: _Dag, other: _Dag) -> _Dag:
    """Return the better DAG, with those parts of the worse in which that one is ahead."""
    best, worse = (one, other) if one.cost < other.cost + TIE / 100 else (other, one)
    if not any(a < b - TIE / len(best.costs) for a, b in zip(worse.costs, best.costs, strict=True)):
        return best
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
