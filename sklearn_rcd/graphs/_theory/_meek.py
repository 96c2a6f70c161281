"""A partially directed graph under construction, and Meek's (1995) rules for completing it.

Each rule tells whether the undirected edge a --- b must be a --> b, because b --> a would force
a cycle or a new unshielded collider.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from sklearn_rcd.graphs._theory._acyclic import AcyclicGraph
from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks


class Pdag:
    """A skeleton whose edges get directed one by one, never into a cycle."""

    def __init__(self, neighbours: Sequence[Iterable[int]]) -> None:
        self.adjacent = [set(sorted(row)) for row in neighbours]  # noqa: C414 (a fixed set order)
        self.undirected = [row.copy() for row in self.adjacent]
        self._arrows = AcyclicGraph(len(neighbours))
        self.parents = self._arrows.parents
        self.children = self._arrows.children
        self.reasons: dict[tuple[int, int], str] = {}
        self._unexamined: list[tuple[int, int]] = []

    def orient(self, tail: int, head: int, reason: str) -> bool:
        """Direct an edge if it is still free to be, and tell whether it now is tail --> head."""
        if head not in self.undirected[tail]:
            return head in self.children[tail]
        if not self._arrows.add(tail, head):
            return False
        self.undirected[tail].remove(head)
        self.undirected[head].remove(tail)
        self.reasons[tail, head] = reason
        self._unexamined.append((tail, head))
        return True

    def orient_collider(self, x: int, middle: int, y: int, reason: str) -> bool:
        """Direct x --> middle <-- y, both arrows or neither."""
        is_new = x in self.undirected[middle]
        if not self.orient(x, middle, reason):
            return False
        if self.orient(y, middle, reason):
            return True
        if is_new:
            self._arrows.remove(x, middle)
            self.undirected[x].add(middle)
            self.undirected[middle].add(x)
            del self.reasons[self._unexamined.pop()]
        return False

    def close(self) -> None:
        """Apply the rules until none fires, spreading out from the arrows in their order."""
        queue: deque[int] = deque()
        queued: set[int] = set()
        undirected = self.undirected
        while True:
            for tail, head in self._unexamined:
                for node in (head, tail, *self.children[head]):
                    if undirected[node] and node not in queued:
                        queued.add(node)
                        queue.append(node)
            self._unexamined.clear()
            if not queue:
                return
            node = queue.popleft()
            queued.remove(node)
            for other in sorted(undirected[node]):
                if not self._try_rules(node, other):
                    self._try_rules(other, node)

    def to_marks(self) -> Marks:
        marks = [dict.fromkeys(row, TAIL) for row in self.adjacent]
        for tail, head in self.reasons:
            marks[tail][head] = ARROW
        return marks

    def _try_rules(self, a: int, b: int) -> bool:
        for name, rule in _RULES if self.parents[b] else _RULES[:1]:
            if rule(self, a, b):
                return self.orient(a, b, name)
        return False


def rule_1(graph: Pdag, a: int, b: int) -> bool:
    """c --> a with c and b not adjacent."""
    return not graph.parents[a] <= graph.adjacent[b]


def rule_2(graph: Pdag, a: int, b: int) -> bool:
    """a --> c --> b."""
    return not graph.children[a].isdisjoint(graph.parents[b])


def rule_3(graph: Pdag, a: int, b: int) -> bool:
    """a --- c --> b and a --- d --> b with c and d not adjacent."""
    between = graph.undirected[a] & graph.parents[b]
    return any(len(between - graph.adjacent[c]) > 1 for c in between)


def rule_4(graph: Pdag, a: int, b: int) -> bool:
    """a --- d --> c --> b with a and c adjacent, and d and b not."""
    return any(
        not (graph.parents[c] & graph.undirected[a]) <= graph.adjacent[b]
        for c in graph.parents[b] & graph.adjacent[a]
    )


_RULES = (("Meek R1", rule_1), ("Meek R2", rule_2), ("Meek R3", rule_3), ("Meek R4", rule_4))


def unshielded_colliders(
    adjacent: Sequence[Iterable[int]], into: Sequence[Iterable[int]]
) -> Iterator[tuple[int, int, int]]:
    """Yield a triple (x, middle, y) for each arrowhead x *-> middle of an unshielded collider.

    ``into[middle]`` holds the nodes whose edge has an arrowhead at `middle`.
    """
    for middle, sources in enumerate(into):
        for x in sources:
            for y in sources:
                if y != x and y not in adjacent[x]:
                    yield x, middle, y
                    break
