"""The combinatorial half of a layered drawing: which layer each node is in, and in what order.

This is Sugiyama's scheme. An edge that skips layers gets a waypoint in each, and waypoints are
ordered like nodes, which is what keeps an edge clear of the nodes it passes.
"""

import heapq
import math
from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from sklearn_rcd.graphs._theory import ARROW, CIRCLE, TAIL, Marks

_DOWNWARD = {(TAIL, ARROW), (CIRCLE, ARROW), (TAIL, CIRCLE)}
_MAX_STARTS = 12
_MAX_SWEEPS = 10
_VERTEX_BUDGET = 1500  # vertices times starts: small graphs can afford more starts


@dataclass
class Layering:
    """One part of a drawing. Vertex v is ``nodes[v]``, or a waypoint if there is none."""

    nodes: Sequence[int]
    layers: list[list[int]]
    paths: list[list[int]]
    above: list[list[int]]
    below: list[list[int]]


def arrange(marks: Marks, nodes: Sequence[int], tiers: Mapping[int, int]) -> Layering:
    """Put `nodes` in layers, earlier tiers and causes first, in an order with few crossings."""
    period = _periods(marks, nodes, tiers)
    arcs = _point_downward(marks, nodes, period)
    ends = [(nodes[a], nodes[b]) for a, b in arcs]
    is_free = [marks[i][j] == marks[j][i] and period[i] == period[j] for i, j in ends]
    used = sorted({tiers[i] for i in nodes if i in tiers})
    groups = [[v for v, i in enumerate(nodes) if tiers.get(i) == tier] for tier in used]
    rank = _shortest_ranks(arcs, len(nodes), groups)
    # Tiers can undo what a turn gained, so the turns might otherwise never end.
    for _ in nodes:
        if (turned := _turn_to_shorten(arcs, is_free, rank)) == arcs:
            break
        arcs, rank = turned, _shortest_ranks(turned, len(nodes), groups)
    rank = _stagger(rank, arcs, groups)
    paths = []
    for top, bottom in arcs:
        skipped = range(rank[top] + 1, rank[bottom])
        paths.append([top, *range(len(rank), len(rank) + len(skipped)), bottom])
        rank.extend(skipped)
    above: list[list[int]] = [[] for _ in rank]
    below: list[list[int]] = [[] for _ in rank]
    for path in paths:
        for upper, lower in pairwise(path):
            below[upper].append(lower)
            above[lower].append(upper)
    return Layering(nodes, _order_layers(rank, above, below), paths, above, below)


def _effects(marks: Marks, i: int) -> list[int]:
    return [j for j in marks[i] if (marks[j][i], marks[i][j]) in _DOWNWARD]


def _periods(marks: Marks, nodes: Sequence[int], tiers: Mapping[int, int]) -> dict[int, int]:
    """Return each node's tier. One that has none takes the latest among its causes."""
    period = {i: tiers.get(i, min(tiers.values(), default=0)) for i in nodes}
    free = nx.DiGraph((i, j) for i in nodes for j in _effects(marks, i) if j not in tiers)
    for i in tiers.keys() & free.nodes:
        for j in nx.descendants(free, i):
            period[j] = max(period[j], tiers[i])
    return period


def _point_downward(
    marks: Marks, nodes: Sequence[int], period: Mapping[int, int]
) -> list[tuple[int, int]]:
    """List each edge as (upper, lower). Symmetric edges fan out from the best-connected node."""
    effects = {i: [j for j in _effects(marks, i) if period[i] <= period[j]] for i in nodes}
    waiting = Counter(j for i in nodes for j in effects[i])
    reached = dict.fromkeys(nodes, len(nodes))
    place: dict[int, int] = {}

    def priority(i: int) -> tuple[int, bool, int, int, int]:
        return period[i], waiting[i] > 0, reached[i], -len(marks[i]), i

    queue = sorted(map(priority, nodes))
    while queue:
        i = heapq.heappop(queue)[-1]
        if i in place:
            continue
        place[i] = len(place)
        waiting.subtract(effects[i])
        for j in marks[i].keys() - place.keys():
            reached[j] = min(reached[j], place[i])
            heapq.heappush(queue, priority(j))
    vertex = {node: v for v, node in enumerate(nodes)}
    return sorted((vertex[i], vertex[j]) for i in nodes for j in marks[i] if place[i] < place[j])


def _shortest_ranks(arcs: list[tuple[int, int]], size: int, groups: list[list[int]]) -> list[int]:
    """Minimise the total length of the arcs, with each of the `groups` wholly above the next.

    The constraints are unimodular, so ranks are whole.
    """
    steps = [(top, bottom, 1) for top, bottom in arcs]
    # An extra unknown for each two groups is the last layer that the earlier one may use.
    for border, (earlier, later) in enumerate(pairwise(groups), start=size):
        steps += [(v, border, 0) for v in earlier] + [(border, v, 1) for v in later]
    if not steps:
        return [0] * size
    table, rows = np.array(steps), np.repeat(np.arange(len(steps)), 2)
    entries = np.tile([1.0, -1.0], len(steps)), (rows, table[:, :2].ravel())
    rise = coo_array(entries, shape=(len(steps), size + len(groups[1:])))
    # A slight pull towards the borders keeps the nodes that have no edge near the others.
    weights = np.where(np.arange(len(steps)) < len(arcs), 1, 0.1 / size)
    best = linprog(-(weights @ rise), A_ub=rise, b_ub=-table[:, 2], method="highs-ds").x[:size]
    return np.rint(best - best.min()).astype(int).tolist()


def _turn_to_shorten(
    arcs: list[tuple[int, int]], is_free: list[bool], rank: list[int]
) -> list[tuple[int, int]]:
    """Move each vertex to the layer where its edges are shortest, turning those that are free."""
    rank = list(rank)
    # Per vertex, its neighbours and the side on which each must stay: 1 below, -1 above, 0 either.
    linked: list[list[tuple[int, int]]] = [[] for _ in rank]
    for (top, bottom), free in zip(arcs, is_free, strict=True):
        linked[top].append((bottom, 0 if free else 1))
        linked[bottom].append((top, 0 if free else -1))
    for v, others in enumerate(linked):
        lengths = {
            r: sum(abs(rank[u] - r) for u, _ in others)
            for r in (rank[v], *range(min(rank) - 1, max(rank) + 2))
            if all(rank[u] != r and side * (rank[u] - r) >= 0 for u, side in others)
        }
        rank[v] = min(lengths, key=lengths.__getitem__)
    return [(a, b) if rank[a] < rank[b] else (b, a) for a, b in arcs]


def _stagger(rank: list[int], arcs: list[tuple[int, int]], groups: list[list[int]]) -> list[int]:
    """Narrow the crowded layers by moving some of their sinks down and their sources up."""
    roomy = max(8, math.ceil(1.3 * math.sqrt(len(rank))))
    load = Counter(rank)
    tops, bottoms = {top for top, _ in arcs}, {bottom for _, bottom in arcs}
    # A later tier is as much in the way as an effect is.
    tops, bottoms = tops.union(*groups[:-1]), bottoms.union(*groups[1:])
    for v, here in enumerate(list(rank)):
        if v in tops and v in bottoms:
            continue
        step = -1 if v in tops else 1
        there = min((here + step * k for k in (1, 2, 3)), key=lambda r: max(load[r], roomy - 1))
        if load[here] > max(roomy, load[there] + 1):
            load.update({here: -1, there: 1})
            rank[v] = there
    return np.unique(rank, return_inverse=True)[1].tolist()


def _order_layers(
    rank: list[int], above: list[list[int]], below: list[list[int]]
) -> list[list[int]]:
    """Sweep by barycentres from several depth-first starts and keep the fewest crossings."""
    generator = np.random.default_rng(0)
    best: list[list[int]] = []
    fewest = math.inf
    for _ in range(min(_MAX_STARTS, 1 + _VERTEX_BUDGET // len(rank))):
        layers = _depth_first_layers(rank, above, below, generator.permutation(len(rank)).tolist())
        slot = [0] * len(rank)
        for layer in layers:
            _number(layer, slot)
        for sweep in range(min(_MAX_SWEEPS, 2 + 10 * _VERTEX_BUDGET // len(rank))):
            crossings = _count_crossings(layers, below, slot)
            if crossings < fewest:
                best, fewest = [list(layer) for layer in layers], crossings
            if fewest == 0:
                return best
            for layer in layers[::-1] if sweep % 2 else layers:
                _sort_by_barycentre(layer, below if sweep % 2 else above, slot)
            for _ in range(3):
                for layer in layers:
                    _swap_neighbours(layer, (above, below), slot, swap_ties=sweep % 4 > 1)
    return best


def _depth_first_layers(
    rank: list[int], above: list[list[int]], below: list[list[int]], priority: list[int]
) -> list[list[int]]:
    layers: list[list[int]] = [[] for _ in range(max(rank) + 1)]
    stack, seen = priority[::-1], set()
    while stack:
        v = stack.pop()
        if v not in seen:
            seen.add(v)
            layers[rank[v]].append(v)
            stack.extend(sorted(above[v] + below[v], key=priority.__getitem__))
    return layers


def _number(layer: list[int], slot: list[int]) -> None:
    for position, v in enumerate(layer):
        slot[v] = position


def _sort_by_barycentre(layer: list[int], linked: list[list[int]], slot: list[int]) -> None:
    """Sort by the mean slot of the linked vertices. A vertex with none keeps its slot."""
    centre = {v: sum(slot[u] for u in linked[v]) / len(linked[v]) for v in layer if linked[v]}
    ranked = iter(sorted(centre, key=centre.__getitem__))
    layer[:] = [next(ranked) if v in centre else v for v in layer]
    _number(layer, slot)


def _swap_neighbours(
    layer: list[int], sides: Sequence[list[list[int]]], slot: list[int], swap_ties: bool
) -> None:
    """Swap adjacent vertices where that removes crossings. Swapping ties leaves plateaus."""
    for position in range(len(layer) - 1):
        left, right = layer[position], layer[position + 1]
        now = swapped = 0
        for linked in sides:
            ends = sorted([slot[u] for u in linked[right]])
            for u in linked[left]:
                now += bisect_left(ends, slot[u])
                swapped += len(ends) - bisect_right(ends, slot[u])
        if swapped < now or (swap_ties and swapped == now > 0):
            layer[position], layer[position + 1] = right, left
            slot[right], slot[left] = position, position + 1


def _count_crossings(layers: list[list[int]], below: list[list[int]], slot: list[int]) -> int:
    total = 0
    for layer in layers:
        ends: list[int] = []
        for v in layer:
            for end in sorted(slot[u] for u in below[v]):
                total += len(ends) - bisect_right(ends, end)
                insort(ends, end)
    return total
