"""ROL-VI: the cheapest order, by dynamic programming over the sets of remaining nodes.

Every action removes one node, so one pass over the states, by size, settles their values. Connected
components are solved apart, and a state is dropped once it cannot beat the order at hand.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import networkx as nx

from sklearn_rcd.algorithms._engine import OutOfTime
from sklearn_rcd.algorithms._recursive import Nodes, Task, without
from sklearn_rcd.algorithms._rol._order_cost import OrderScorer, Pools, Step, cost, take_out

_BATCH_SIZE = 2048


class _Path(NamedTuple):
    """The cheapest known way to a state."""

    bound: int
    """Its cost so far, plus the firm edges that are still to be counted."""
    steps: tuple[Step, ...]
    pools: Pools


def components(links: Mapping[int, Iterable[int]]) -> list[Nodes]:
    """Return the connected components of the graph of boundaries."""
    return [tuple(sorted(part)) for part in nx.connected_components(nx.Graph(links))]


def value_iteration(scorer: OrderScorer, start: Sequence[Step]) -> list[Step]:
    """Return the steps of a cheapest order. Components that time ran out for keep `start`."""
    rank = {step.node: t for t, step in enumerate(start)}
    steps: list[Step] = []
    for nodes in components(scorer.links):
        best: Sequence[Step] = [start[t] for t in sorted(rank[x] for x in nodes)]
        with suppress(OutOfTime):
            best = _cheaper_order(scorer, nodes, cost(best)) or best
        steps += best
        scorer.tester.monitor.advance(len(nodes))
    return steps


def _cheaper_order(scorer: OrderScorer, nodes: Nodes, to_beat: int) -> tuple[Step, ...]:
    """Return the cheapest order of a component if it costs less than `to_beat`, else ()."""
    firm = _firm_edges(scorer, nodes)
    n_firm = sum(map(len, firm.values())) // 2
    root = _Path(n_firm, (), {x: scorer.links[x] for x in nodes})
    # An order with the firm edges alone is the usual optimum, and few states lead to one.
    for limit in sorted({min(n_firm + 1, to_beat), to_beat}):
        paths = [root] if n_firm < limit else []
        for _ in nodes:
            paths = _extend(scorer, paths, firm, limit)
        if paths:
            return paths[0].steps
    return ()


def _firm_edges(scorer: OrderScorer, nodes: Nodes) -> dict[int, set[int]]:
    """Return the linked pairs that no set separates. Every order counts them."""
    firm: dict[int, set[int]] = {x: set() for x in nodes}
    if len(nodes) - 2 > scorer.subsets.max_size:
        return firm
    tasks = [Task(x, y, (), without(nodes, x, y)) for x in nodes for y in scorer.links[x] if x < y]
    for x, y, _, _ in scorer.tester.run([scorer.subsets.inseparable(tasks)])[0]:
        firm[x].add(y)
        firm[y].add(x)
    return firm


def _extend(
    scorer: OrderScorer, paths: list[_Path], firm: dict[int, set[int]], to_beat: int
) -> list[_Path]:
    """Return the cheapest path to each state that has one node fewer."""
    reached: dict[frozenset[int], _Path] = {}
    actions = ((path, x) for path in paths for x in path.pools)
    while batch := list(islice(actions, _BATCH_SIZE)):
        distinct = dict.fromkeys((x, path.pools[x]) for path, x in batch)
        steps = scorer.steps(scorer.tester.run(scorer.select(*key) for key in distinct))
        scorer.note_cuts(steps)
        step_of = dict(zip(distinct, steps, strict=True))
        for path, x in batch:
            step = step_of[x, path.pools[x]]
            bound = path.bound + len(step.neighbours - firm[x])
            state = frozenset(path.pools) - {x}
            if bound < (reached[state].bound if state in reached else to_beat):
                pools = dict(path.pools)
                take_out(pools, x, step.boundary)
                reached[state] = _Path(bound, (*path.steps, step), pools)
    return list(reached.values())
