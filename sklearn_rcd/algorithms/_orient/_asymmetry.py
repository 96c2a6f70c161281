"""Directions that a class of DAGs leaves open, by costs that differ between its members.

Any member turns into any other by reversing covered edges, whose ends have the same other parents
(Chickering 1995). So each undirected part is explored by such reversals, the cheapest member first.
An edge is directed if all members that come near the best agree on it.
"""

import heapq
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import Protocol, TypeAlias

import networkx as nx

from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._orient._orientation import Orientation
from sklearn_rcd.graphs import TAIL, Pdag, arrows_of, dag_of

Arrow: TypeAlias = tuple[int, int]
Member: TypeAlias = tuple[frozenset[int], ...]

_MIN_MEMBERS, _MAX_MEMBERS = 40, 2000
"""The search goes on past members that cost more for a while, as a better one may lie beyond."""


class Costs(Protocol):
    """As `AdditiveCosts` defines them."""

    clear_margin: float

    def has_density(self, column: int) -> bool: ...
    def cost(self, target: int, parents: Collection[int]) -> float: ...
    def lead(self, target: int, parents: Collection[int]) -> float: ...


def orient_by_asymmetry(
    orientation: Orientation,
    costs_among: Callable[[list[int]], Costs | None],
    monitor: Monitor,
    reason: str = "asymmetry",
) -> Orientation:
    """`costs_among` numbers the nodes as it is given them. Out of time, the rest stays open."""
    undirected = nx.Graph(list(arrows_of(orientation.marks, TAIL, TAIL)))
    parents = [{x for x in ends if ends[x] == TAIL} for ends in dag_of(orientation.marks)]
    arrows: list[Arrow] = []
    with suppress(OutOfTime):
        for part in map(sorted, nx.connected_components(undirected)):
            monitor.check_time()
            nodes = part + sorted(set().union(*(parents[x] for x in part)).difference(part))
            slot = {node: i for i, node in enumerate(nodes)}
            start = tuple(frozenset(slot[x] for x in parents[y]) for y in part)
            free = {(slot[x], slot[y]) for x in part for y in undirected[x]}
            if costs := costs_among(nodes):
                found = _clear_arrows(start, free, costs, monitor)
                arrows += [(nodes[x], nodes[y]) for x, y in found]
    return with_arrows(orientation, arrows, reason)


def with_arrows(orientation: Orientation, arrows: Iterable[Arrow], reason: str) -> Orientation:
    """Direct each of these edges that is still open, and then what follows from it."""
    graph = Pdag(orientation.marks)
    for arrow in arrows_of(orientation.marks):
        graph.orient(*arrow, "")
    graph.close()
    for arrow in arrows:
        graph.orient(*arrow, reason)
        graph.close()
    reasons = orientation.reasons | {arrow: why for arrow, why in graph.reasons.items() if why}
    return Orientation.of(graph.to_marks(), reasons, orientation.conflicts)


def _clear_arrows(start: Member, free: set[Arrow], costs: Costs, monitor: Monitor) -> list[Arrow]:
    known, frontier, least = {start: 0.0}, [(0.0, 0, start)], 0.0
    while frontier and (len(known) < _MIN_MEMBERS or frontier[0][0] < least + costs.clear_margin):
        monitor.check_time()
        if len(known) > _MAX_MEMBERS:
            return []
        cost, _, member = heapq.heappop(frontier)
        for other, change in _reversals(member, free, costs):
            if other not in known:
                known[other], least = cost + change, min(least, cost + change)
                heapq.heappush(frontier, (round(cost + change, 3), len(known), other))
    best = min(known, key=known.__getitem__)
    shaped = [y for y in range(len(best)) if costs.has_density(y)]
    if sum(costs.lead(y, best[y]) for y in shaped) < costs.clear_margin:
        return []
    rivals = [member for member, cost in known.items() if cost < least + costs.clear_margin]
    agreed = [(x, y) for x, y in sorted(free) if all(x in member[y] for member in rivals)]
    # Causes first, so that the arrows that merely follow are credited to Meek's rules.
    depth = nx.topological_sort(nx.DiGraph(agreed))
    rank = {node: i for i, node in enumerate(depth)}
    return sorted(agreed, key=lambda arrow: (rank[arrow[0]], rank[arrow[1]]))


def _reversals(member: Member, free: set[Arrow], costs: Costs) -> Iterator[tuple[Member, float]]:
    for y, given in enumerate(member):
        for x in sorted(given):
            if (x, y) in free and given - {x} == member[x]:
                other = list(member)
                other[x], other[y] = member[x] | {y}, member[x]
                change = 0.0
                if costs.has_density(x) and costs.has_density(y):
                    change = sum(costs.cost(z, other[z]) - costs.cost(z, member[z]) for z in (x, y))
                yield tuple(other), change
