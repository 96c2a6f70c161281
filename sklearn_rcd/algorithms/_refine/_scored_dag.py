"""A DAG whose causal order changes one swap at a time, and whose changes can be undone.

A DAG stands for all of its causal orders. Two nodes joined by an edge and by no longer path are
next to each other in one of them, and swapping them there changes the parents of no other node.
So no order is stored, and a move costs no more when unrelated nodes are added.
"""

from collections.abc import Iterable, Sequence, Set

from sklearn_rcd.algorithms._refine._objective import TIE
from sklearn_rcd.algorithms._refine._parent_choice import Family, ParentChoice


class ScoredDag:
    """Each node's family, and a journal of the families that were replaced."""

    def __init__(self, scores: ParentChoice, families: Sequence[Family]) -> None:
        self.scores = scores
        self.families = list(families)
        self.parents = [family.parents for family in families]
        self.children: list[set[int]] = [set() for _ in families]
        for node, parents in enumerate(self.parents):
            for parent in parents:
                self.children[parent].add(node)
        self.journal: list[tuple[int, Family]] = []

    def neighbours(self, node: int) -> set[int]:
        return self.children[node] | self.parents[node]

    def is_in_triangle(self, node: int) -> bool:
        around = self.neighbours(node)
        return any(not around.isdisjoint(self.parents[other]) for other in around)

    def between(self, source: int, target: int) -> set[int]:
        """Return the nodes on the directed paths from `source` to its child `target`."""
        return _reach(self.parents, [target]) & _reach(self.children, [source])

    def grow(self, node: int) -> None:
        """Give `node` the best parents that it finds among all its non-descendants."""
        scores, best = self.scores, self.families[node]
        # One poor parent with many levels can bar all better ones, so also start from none.
        bare = scores.prune(node, scores.admissible(node, frozenset()))
        starts = [start for start in (best, bare) if scores.additions(node, start.parents)]
        barred = _reach(self.children, [node]) if starts else set()
        for start in starts:
            if (grown := scores.grow(node, start, barred)).cost < best.cost - TIE:
                best = grown
        if best is not self.families[node]:
            self._assign(node, best)

    def swap(self, parent: int, child: int) -> float | None:
        """Put `child` before `parent` and return the change in cost, or None if it cannot be.

        Both start from the parents of either, which loses no likelihood, and are then pruned.
        """
        scores, others = self.scores, self.parents[child] - {parent}
        shared = others | self.parents[parent]
        if (
            len(shared) >= scores.most_fitted
            or scores.is_required(parent, child)
            or (others and self._has_detour(parent, child, others))
        ):
            return None
        later = scores.prune(parent, scores.admissible(parent, shared | {child}))
        earlier = scores.prune(child, scores.admissible(child, shared))
        change = later.cost + earlier.cost - self.families[parent].cost - self.families[child].cost
        self._assign(child, earlier)
        self._assign(parent, later)
        return change

    def undo(self, mark: int) -> None:
        """Return to the graph of the time when the journal had `mark` entries."""
        for node, family in self._families_at(mark).items():
            self._put(node, family)
        del self.journal[mark:]

    def change_since(self, mark: int) -> float:
        """Return how much the cost has risen since the journal had `mark` entries."""
        return sum(self.families[x].cost - old.cost for x, old in self._families_at(mark).items())

    def touched_since(self, mark: int) -> set[int]:
        """Return the nodes that have since gained or lost a parent or a child."""
        touched: set[int] = set()
        for node, old in self._families_at(mark).items():
            if differing := old.parents ^ self.parents[node]:
                touched |= differing | {node}
        return touched

    def _families_at(self, mark: int) -> dict[int, Family]:
        return dict(reversed(self.journal[mark:]))

    def _has_detour(self, parent: int, child: int, others: frozenset[int]) -> bool:
        """Tell whether a path leads from `parent` to one of the `others` among the parents."""
        # Both ends are searched, the smaller front first, as one often dies out at once.
        below, above = self.children[parent] - {child}, set(others)
        falling, rising = below.copy(), above.copy()
        while falling and rising and below.isdisjoint(above):
            if len(falling) < len(rising):
                falling = set().union(*[self.children[x] for x in falling]) - below
                below |= falling
            else:
                rising = set().union(*[self.parents[x] for x in rising]) - above
                above |= rising
        return not below.isdisjoint(above)

    def _assign(self, node: int, family: Family) -> None:
        self.journal.append((node, self.families[node]))
        self._put(node, family)

    def _put(self, node: int, family: Family) -> None:
        old, new = self.parents[node], family.parents
        for parent in old - new:
            self.children[parent].remove(node)
        for parent in new - old:
            self.children[parent].add(node)
        self.families[node], self.parents[node] = family, new


def _reach(successors: Sequence[Set[int]], nodes: Iterable[int]) -> set[int]:
    """Return `nodes` and all that can be reached from them."""
    found = set(nodes)
    queue = list(found)
    for node in queue:
        for successor in successors[node]:
            if successor not in found:
                found.add(successor)
                queue.append(successor)
    return found
