"""The graph of a removal order, and its cost: the number of its edges.

Algorithm 3 joins each node to its neighbours among those removed after it. Removing one that is not
removable joins nodes that were apart, so the cheapest orders are exactly the r-orders (Theorem 41).

Such a removal can also enlarge boundaries, though only by members of the removed node's own. So
every remaining node keeps a pool that is sure to hold its boundary, and the boundary is selected
from the pool when the node's turn comes.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from sklearn_rcd.algorithms._engine import Ask, BoundedCache, Search, Tester, query
from sklearn_rcd.algorithms._recursive import (
    Nodes,
    Separators,
    Skeleton,
    SubsetSearch,
    find_non_neighbours,
    without,
)

_MEMO_LIMIT = 1 << 16
_BATCH_SIZE = 256

Pools: TypeAlias = dict[int, frozenset[int]]


class Removal(NamedTuple):
    """A node, and its sorted boundary among the nodes that are removed later."""

    node: int
    boundary: Nodes


class Step(NamedTuple):
    """A removal, with a separator for each member of the boundary that is no neighbour."""

    node: int
    boundary: Nodes
    separated: dict[int, Nodes]
    neighbours: frozenset[int]


def cost(steps: Iterable[Step]) -> int:
    return sum([len(step.neighbours) for step in steps])


def take_out(pools: Pools, x: int, boundary: Nodes) -> None:
    """Remove `x`, and let the members of its boundary into each other's pools."""
    for y in pools.pop(x):
        if y in pools:
            pools[y] = (pools[y].union(boundary) if y in boundary else pools[y]) - {x, y}


class OrderScorer:
    """Scores removals. `links` holds, per node, at least its boundary among all the nodes."""

    def __init__(self, tester: Tester, links: Sequence[Iterable[int]], max_size: int) -> None:
        self.tester = tester
        self.links: Pools = dict(enumerate(map(frozenset, links)))
        self.subsets = SubsetSearch(tester, max_size)
        self._removals = BoundedCache[tuple[int, frozenset[int]], Removal](_MEMO_LIMIT)
        self._steps = BoundedCache[Removal, Step](_MEMO_LIMIT)

    def score(self, order: Sequence[int]) -> list[Step]:
        """Return the steps of an order of all nodes."""
        pools = dict(self.links)
        rank = {x: t for t, x in enumerate(order)}
        removals: dict[int, Removal] = {}
        candidates: Iterable[int] = order
        # A node whose pool holds no earlier node need not wait for the earlier ones.
        while wave := [x for x in candidates if all(rank[y] > rank[x] for y in pools[x])]:
            candidates = sorted({y for x in wave for y in pools[x]})
            for removal in self.tester.run(self.select(x, pools[x]) for x in wave):
                removals[removal.node] = removal
                take_out(pools, *removal)
        return self.steps([removals[x] for x in order])

    def select(self, x: int, pool: frozenset[int]) -> Search[Removal]:
        """Find the boundary of `x` within its pool."""
        removal = self._removals.get((x, pool))
        if removal is None:
            removal = Removal(x, (yield from self._prune(x, sorted(pool))))
            self._removals.make_room()
            self._removals[x, pool] = removal
        return removal

    def steps(self, removals: Sequence[Removal]) -> list[Step]:
        """Find the neighbours in each of `removals`."""
        step_of = {removal: self._steps.get(removal) for removal in removals}
        new = [removal for removal, step in step_of.items() if step is None]
        self._steps.make_room(len(new))
        for start in range(0, len(new), _BATCH_SIZE):
            batch = new[start : start + _BATCH_SIZE]
            found = self.tester.run(
                find_non_neighbours(self.subsets, *removal) for removal in batch
            )
            for removal, separated in zip(batch, found, strict=True):
                neighbours = frozenset(removal.boundary).difference(separated)
                self._steps[removal] = Step(*removal, separated, neighbours)
        return [step_of[removal] or self._steps[removal] for removal in removals]

    def skeleton(self, steps: Sequence[Step]) -> Skeleton:
        """Return the graph of a scored order."""
        separators = Separators(by_node={step.node: step.boundary for step in steps})
        skeleton = Skeleton.empty(self.tester.n_nodes, separators)
        for step in steps:
            skeleton.record_removal(step.node, step.boundary, step.separated)
        self.note_cuts(steps)
        return skeleton

    def note_cuts(self, steps: Iterable[Step]) -> None:
        """Tell the monitor if the neighbours in any of `steps` may be too many."""
        self.subsets.note_if_cut(max((len(step.boundary) for step in steps), default=0))

    def _prune(self, x: int, pool: list[int]) -> Search[Nodes]:
        """Drop from `pool` what is independent of `x` given the rest."""
        if not pool:
            return ()
        (log_pvalues,) = yield Ask.DROP_EACH, [(x, *pool)]
        excess = self._excess(x, pool, log_pvalues)
        kept = tuple([y for y, over in zip(pool, excess, strict=True) if over <= 0])
        dropped = [y for y, over in zip(pool, excess, strict=True) if over > 0]
        if not dropped:
            return kept
        # With finite samples, members that are alike can each make the other look needless.
        while dropped:
            excess = self._excess(
                x, dropped, (yield Ask.QUERIES, [query(x, y, kept) for y in dropped])
            )
            if min(excess) > 0:
                break
            kept = tuple(sorted([*kept, dropped.pop(excess.index(min(excess)))]))
        while kept:
            (log_pvalues,) = yield Ask.DROP_EACH, [(x, *kept)]
            excess = self._excess(x, kept, log_pvalues)
            if max(excess) <= 0:
                break
            kept = without(kept, kept[excess.index(max(excess))])
        return kept

    def _excess(self, x: int, members: Sequence[int], log_pvalues: list[float]) -> list[float]:
        """Return how far each log p-value is above its level. A new link needs the stricter one."""
        linked, local = self.links[x], self.tester.log_alpha
        strict = min(local, self.tester.log_boundary_alpha)
        return [
            log_pvalue - (local if y in linked else strict)
            for y, log_pvalue in zip(members, log_pvalues, strict=True)
        ]
