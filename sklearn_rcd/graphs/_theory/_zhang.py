"""A PAG under construction, and Zhang's (2008) rules R1 to R10 for completing it.

A rule is given an edge b o-* c, tries to decide the circle at b, and tells whether it did. A star
stands for any mark. Only circles are ever overwritten, so the rules end on any input.
"""

from collections import deque
from collections.abc import Callable, Container, Iterable, Sequence
from itertools import islice
from typing import TypeAlias

from sklearn_rcd.graphs._theory._marks import ARROW, CIRCLE, TAIL, Marks
from sklearn_rcd.graphs._theory._uncovered import UncoveredWalks, edges_on_uncovered_cycles

IsCollider: TypeAlias = Callable[[list[int]], bool]


class Pag:
    """A skeleton of o-o edges whose marks get decided one by one."""

    def __init__(self, neighbours: Sequence[Iterable[int]]) -> None:
        self.marks: Marks = [dict.fromkeys(sorted(row), CIRCLE) for row in neighbours]
        self.into: list[set[int]] = [set() for _ in neighbours]
        self.on_undirected_edge: set[int] = set()
        # Why marks[i][j] was decided, in the order of the decisions.
        self.reasons: dict[tuple[int, int], str] = {}
        self._queue: deque[int] = deque()
        self._queued: set[int] = set()

    def allows(self, i: int, j: int, mark: int) -> bool:
        """Tell whether the edge between i and j has, or can still take, `mark` at j."""
        if self.marks[i][j] != CIRCLE:
            return self.marks[i][j] == mark
        # No arrowhead may meet an undirected edge.
        if mark == ARROW:
            return j not in self.on_undirected_edge
        return self.marks[j][i] != TAIL or not (self.into[i] or self.into[j])

    def put(self, i: int, j: int, mark: int, reason: str) -> bool:
        """Turn the circle at j into `mark` if allowed, and tell whether anything changed."""
        if self.marks[i][j] != CIRCLE or not self.allows(i, j, mark):
            return False
        self.marks[i][j] = mark
        self.reasons[i, j] = reason
        if mark == ARROW:
            self.into[j].add(i)
        elif self.marks[j][i] == TAIL:
            self.on_undirected_edge.update((i, j))
        for node in (j, i):
            if node not in self._queued:
                self._queued.add(node)
                self._queue.append(node)
        return True

    def orient(self, tail: int, head: int, reason: str) -> bool:
        """Make the edge tail --> head, both marks or neither."""
        if not self.allows(tail, head, ARROW) or self.marks[head][tail] == ARROW:
            return False
        return self.put(tail, head, ARROW, reason) | self.put(head, tail, TAIL, reason)

    def orient_collider(self, x: int, middle: int, y: int, reason: str) -> None:
        """Set x *-> middle <-* y, both arrowheads or neither."""
        if self.allows(x, middle, ARROW) and self.allows(y, middle, ARROW):
            self.put(x, middle, ARROW, reason)
            self.put(y, middle, ARROW, reason)

    def is_parent(self, tail: int, head: int) -> bool:
        return tail in self.into[head] and self.marks[head][tail] == TAIL

    def close(self, is_collider: IsCollider, *, selection_bias: bool) -> None:
        """Apply the rules until none fires; R5 to R7 only under selection bias."""
        # R2, R3 and R8 need a triangle, which most edges of a sparse graph are not in.
        anywhere: tuple[_Rule, ...] = (rule_1, rule_6, rule_7) if selection_bias else (rule_1,)
        in_triangle = (*anywhere, rule_2, rule_3, rule_8)

        def sweep(rule: _Rule, edges: Iterable[tuple[int, int]]) -> bool:
            decided = len(self.reasons)
            for b, c in edges:
                if self.marks[c][b] == CIRCLE and rule(self, b, c):
                    self._spread(anywhere, in_triangle)
            return len(self.reasons) > decided

        def discriminate(graph: Pag, b: int, c: int) -> bool:
            return rule_4(graph, b, c, is_collider)

        def follow_walks(graph: Pag, b: int, c: int) -> bool:
            return walks.fork_at(b) and (rule_9(graph, b, c, walks) or rule_10(graph, b, c, walks))

        self._spread(anywhere, in_triangle)
        marks = self.marks
        circles = [(b, c) for c, row in enumerate(marks) for b in row if row[b] == CIRCLE]
        shielded = [(b, c) for b, c in circles if not marks[b].keys().isdisjoint(marks[c].keys())]
        n_arrowheads_walked = n_decided = -1
        while True:
            while sweep(discriminate, shielded):
                pass
            if selection_bias and rule_5(self):
                self._spread(anywhere, in_triangle)
            heads: Container[int]
            if (n_arrowheads := sum(map(len, self.into))) != n_arrowheads_walked:
                walks, n_arrowheads_walked = UncoveredWalks(marks), n_arrowheads
                heads = range(len(marks))
            else:
                # Tails on o-> edges leave the walks as they are: only a new parent can matter.
                heads = {head for head, _ in islice(self.reasons, n_decided, None)}
            n_decided = len(self.reasons)
            half_directed = [(b, c) for b, c in circles if c in heads and b in self.into[c]]
            if not sweep(follow_walks, half_directed):
                return

    def _spread(self, anywhere: Sequence["_Rule"], in_triangle: Sequence["_Rule"]) -> None:
        """Apply the rules that look only at adjacent edges, around every changed edge."""
        marks = self.marks
        while self._queue:
            node = self._queue.popleft()
            self._queued.remove(node)
            row = marks[node]
            for other, mark in row.items():
                if mark != CIRCLE and marks[other][node] != CIRCLE:
                    continue
                if row.keys().isdisjoint(marks[other].keys()):
                    # Outside a triangle, only a change at its own node decides a circle.
                    if marks[other][node] == CIRCLE:
                        self._try(anywhere, node, other)
                else:
                    self._try(in_triangle, node, other)
                    self._try(in_triangle, other, node)

    def _try(self, rules: Sequence["_Rule"], b: int, c: int) -> None:
        for rule in rules:
            if self.marks[c][b] == CIRCLE:
                rule(self, b, c)


_Rule: TypeAlias = Callable[[Pag, int, int], bool]


def rule_1(graph: Pag, b: int, c: int) -> bool:
    """a *-> b o-* c with a and c not adjacent gives b --> c."""
    for a in graph.into[b]:
        if a not in graph.marks[c]:
            return graph.orient(b, c, "Zhang R1")
    return False


def rule_2(graph: Pag, b: int, c: int) -> bool:
    """c --> a *-> b or c *-> a --> b gives c *-> b."""
    marks = graph.marks
    applies = any(c in graph.into[a] and TAIL in (marks[a][c], marks[b][a]) for a in graph.into[b])
    return applies and graph.put(c, b, ARROW, "Zhang R2")


def rule_3(graph: Pag, b: int, c: int) -> bool:
    """a *-> b <-* d and a *-o c o-* d with a and d not adjacent gives c *-> b."""
    marks = graph.marks
    sides = [a for a in graph.into[b] if marks[a].get(c) == CIRCLE]
    applies = any(d not in marks[a] for a in sides for d in sides if a < d)
    return applies and graph.put(c, b, ARROW, "Zhang R3")


def rule_4(graph: Pag, b: int, c: int, is_collider: IsCollider) -> bool:
    """A discriminating path ..., a, b, c gives a <-> b <-> c or b --> c, as `is_collider` says."""
    path = _discriminating_path(graph, b, c)
    if path is None:
        return False
    if not is_collider(path):
        return graph.orient(b, c, "Zhang R4")
    arrowheads = ((path[-3], b), (c, b), (b, c))
    if not all(graph.allows(i, j, ARROW) for i, j in arrowheads):
        return False
    for i, j in arrowheads:
        graph.put(i, j, ARROW, "Zhang R4")
    return True


def _discriminating_path(graph: Pag, b: int, c: int) -> list[int] | None:
    """Find a shortest path to b and c from a node not adjacent to c.

    The nodes between that far end and b are colliders on the path and parents of c.
    """
    marks = graph.marks
    colliders = sorted(
        a for a in marks[b].keys() & marks[c].keys() if b in graph.into[a] and graph.is_parent(a, c)
    )
    towards_b = dict.fromkeys(colliders, b)
    for collider in colliders:
        for node in sorted(graph.into[collider]):
            if node in (b, c) or node in towards_b:
                continue
            if node not in marks[c]:
                path = [node, collider]
                while path[-1] != b:
                    path.append(towards_b[path[-1]])
                return [*path, c]
            if collider in graph.into[node] and graph.is_parent(node, c):
                towards_b[node] = collider
                colliders.append(node)
    return None


def rule_5(graph: Pag) -> bool:
    """Every edge on an uncovered cycle of o-o edges becomes ---."""
    decided = len(graph.reasons)
    for a, b in edges_on_uncovered_cycles(graph.marks):
        if not (graph.into[a] or graph.into[b]):
            graph.put(a, b, TAIL, "Zhang R5")
    return len(graph.reasons) > decided


def rule_6(graph: Pag, b: int, c: int) -> bool:
    """a --- b o-* c gives b --* c."""
    return b in graph.on_undirected_edge and graph.put(c, b, TAIL, "Zhang R6")


def rule_7(graph: Pag, b: int, c: int) -> bool:
    """a --o b o-* c with a and c not adjacent gives b --* c."""
    marks = graph.marks
    applies = any(
        mark == TAIL and marks[a][b] == CIRCLE and a != c and a not in marks[c]
        for a, mark in marks[b].items()
    )
    return applies and graph.put(c, b, TAIL, "Zhang R7")


def rule_8(graph: Pag, b: int, c: int) -> bool:
    """b --> a --> c or b --o a --> c turns b o-> c into b --> c."""
    marks = graph.marks
    applies = marks[b][c] == ARROW and any(
        marks[c][a] == TAIL and marks[a].get(b) == TAIL and marks[b][a] != TAIL
        for a in graph.into[c]
    )
    return applies and graph.put(c, b, TAIL, "Zhang R8")


def rule_9(graph: Pag, b: int, c: int, walks: UncoveredWalks) -> bool:
    """An uncovered potentially directed path b, a, ..., c turns b o-> c into b --> c.

    Here a and c are not adjacent.
    """
    for a in walks.first_steps(b, [c]):
        if a != c and a not in graph.marks[c]:
            return graph.put(c, b, TAIL, "Zhang R9")
    return False


def rule_10(graph: Pag, b: int, c: int, walks: UncoveredWalks) -> bool:
    """Two uncovered potentially directed paths to parents of c turn b o-> c into b --> c.

    Both start at b, and their second nodes are distinct and not adjacent.
    """
    marks = graph.marks
    parents = [a for a in graph.into[c] if marks[c][a] == TAIL]
    if len(parents) < 2:
        return False
    steps = walks.first_steps(b, parents)
    applies = any(d not in marks[a] for a in steps for d in steps if a < d)
    return applies and graph.put(c, b, TAIL, "Zhang R10")
