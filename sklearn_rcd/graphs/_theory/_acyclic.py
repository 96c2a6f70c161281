"""A directed graph that grows one arrow at a time and refuses to close a cycle."""

from collections.abc import Iterator
from itertools import pairwise


class AcyclicGraph:
    """Keeps a level per node that rises along every arrow.

    Most arrows agree with the levels and cost nothing. For the others, searches run from both
    ends in turn, and the side that is exhausted first is moved past the other end.
    """

    def __init__(self, size: int) -> None:
        self.parents: list[set[int]] = [set() for _ in range(size)]
        self.children: list[set[int]] = [set() for _ in range(size)]
        self._level = [0.0] * size

    def add(self, tail: int, head: int) -> bool:
        """Add tail -> head unless that closes a cycle, and tell whether it was added."""
        level = self._level
        if level[tail] >= level[head]:
            if not self.children[head]:
                level[head] = level[tail] + 1
            elif not self.parents[tail]:
                level[tail] = level[head] - 1
            elif not self._make_room(tail, head):
                return False
        self.children[tail].add(head)
        self.parents[head].add(tail)
        return True

    def remove(self, tail: int, head: int) -> None:
        self.children[tail].remove(head)
        self.parents[head].remove(tail)

    def order(self) -> list[int]:
        """Return the nodes, parents before children."""
        return sorted(range(len(self._level)), key=self._level.__getitem__)

    def _make_room(self, tail: int, head: int) -> bool:
        below, above = {head}, {tail}
        downward = self._explore(below, self.children, tail, 1)
        upward = self._explore(above, self.parents, head, -1)
        while True:
            if (node := next(downward, None)) is None:
                return self._move(below, self.children, tail, 1) or self._make_room(tail, head)
            if node in above:
                return False
            if (node := next(upward, None)) is None:
                return self._move(above, self.parents, head, -1) or self._make_room(tail, head)
            if node in below:
                return False

    def _explore(
        self, found: set[int], successors: list[set[int]], limit: int, sign: int
    ) -> Iterator[int]:
        """Grow `found` by its successors up to the level of `limit`, yielding each."""
        level = self._level
        bound = sign * level[limit]
        stack = list(found)
        while stack:
            for node in successors[stack.pop()]:
                if sign * level[node] <= bound and node not in found:
                    found.add(node)
                    stack.append(node)
                    yield node

    def _move(self, nodes: set[int], successors: list[set[int]], past: int, sign: int) -> bool:
        """Fit `nodes` between `past` and their successors, or renumber all and return False."""
        level = self._level
        low = sign * level[past]
        high = min(
            (sign * level[other] for node in nodes for other in successors[node] - nodes),
            default=low + len(nodes) + 1,
        )
        step = (high - low) / (len(nodes) + 1)
        slots = [low + step * rank for rank in range(1, len(nodes) + 1)]
        if any(first >= second for first, second in pairwise([low, *slots, high])):
            for rank, node in enumerate(self.order()):
                level[node] = float(rank)
            return False
        moved = sorted(nodes, key=level.__getitem__, reverse=sign < 0)
        for node, slot in zip(moved, slots, strict=True):
            level[node] = sign * slot
        return True
