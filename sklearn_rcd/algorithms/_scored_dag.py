"""A DAG whose causal order changes one swap at a time, and whose changes can be undone.

A DAG stands for all of its causal orders. Two nodes joined by an edge and by no longer path are
next to each other in one of them, and swapping them there changes the parents of no other node.
So no order is stored, and nothing here costs more as unrelated nodes are added.
"""

from collections.abc import Iterable
from typing import NamedTuple

from sklearn_rcd.algorithms._local_scores import Family, LocalScores


class Swap(NamedTuple):
    """What it would mean for `child` to go before `parent`."""

    change: float
    parent: int
    child: int
    parent_family: Family
    child_family: Family


class ScoredDag:
    """Each node's family, the total cost, and a journal of the families that were replaced."""

    def __init__(self, scores: LocalScores, parents: Iterable[frozenset[int]]) -> None:
        self.scores = scores
        self.families = [scores.family(node, given) for node, given in enumerate(parents)]
        self.children: list[set[int]] = [set() for _ in self.families]
        for node, family in enumerate(self.families):
            for parent in family.parents:
                self.children[parent].add(node)
        self.journal: list[tuple[int, Family]] = []

    def neighbours(self, node: int) -> set[int]:
        return self.children[node] | self.families[node].parents

    def below(self, nodes: Iterable[int]) -> set[int]:
        """Return `nodes` and their descendants."""
        children = self.children
        found = set(nodes)
        queue = list(found)
        for node in queue:
            for child in children[node]:
                if child not in found:
                    found.add(child)
                    queue.append(child)
        return found

    def reselect(self, node: int) -> bool:
        """Choose the parents of `node` among all its non-descendants; tell if they changed."""
        old = self.families[node]
        new = self.scores.select(node, old.parents, self.below([node]))
        if new.parents == old.parents:
            return False
        self.assign(node, new)
        return True

    def plan_swap(self, parent: int, child: int) -> Swap | None:
        """Score the reversal of an edge; None if it is required, or a longer path is in the way.

        Both ends start from the parents of either, which loses no likelihood.
        """
        scores = self.scores
        barred = self.below(self.children[parent] - {child})
        if child in barred or scores.is_required(parent, child):
            return None
        upper, lower = self.families[parent], self.families[child]
        shared = (upper.parents | lower.parents) - {parent}
        if len(shared) >= scores.max_parents:
            return None
        new_upper = scores.select(parent, scores.admissible(parent, shared | {child}), barred)
        barred |= self.below([child])
        barred.add(parent)
        new_lower = scores.select(child, scores.admissible(child, shared), barred)
        change = new_upper.cost + new_lower.cost - upper.cost - lower.cost
        return Swap(change, parent, child, new_upper, new_lower)

    def swap(self, swap: Swap) -> None:
        self.assign(swap.child, swap.child_family)
        self.assign(swap.parent, swap.parent_family)

    def assign(self, node: int, family: Family) -> None:
        self.journal.append((node, self.families[node]))
        self._put(node, family)

    def undo(self, mark: int) -> None:
        """Return to the graph of the time when the journal had `mark` entries."""
        while len(self.journal) > mark:
            self._put(*self.journal.pop())

    def change_since(self, mark: int) -> float:
        """Return how much the cost has risen since the journal had `mark` entries."""
        first = dict(reversed(self.journal[mark:]))
        return sum(self.families[node].cost - old.cost for node, old in first.items())

    def touched_since(self, mark: int) -> set[int]:
        """Return the nodes that have since gained or lost a parent or a child."""
        touched = set()
        for node, old in dict(reversed(self.journal[mark:])).items():
            if differing := old.parents ^ self.families[node].parents:
                touched |= differing | {node}
        return touched

    def _put(self, node: int, family: Family) -> None:
        old, new = self.families[node].parents, family.parents
        for parent in old - new:
            self.children[parent].remove(node)
        for parent in new - old:
            self.children[parent].add(node)
        self.families[node] = family
