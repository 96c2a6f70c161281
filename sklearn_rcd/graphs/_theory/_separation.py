"""m-separation in DAGs and ancestral graphs.

A node is a collider on a walk if both its edges have an arrowhead at it. Z connects x and y
exactly when some walk between them has all its colliders in Z and no other node in Z
(Richardson and Spirtes 2002), which one linear search decides. In a DAG this is d-separation.
Nothing here validates its input.
"""

from collections.abc import Container, Iterable, Iterator

from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks


def walk(
    marks: Marks, start: int, open_colliders: Container[int], open_others: Container[int]
) -> Iterator[int]:
    """Yield, up to twice each, the ends of walks that pass only through nodes open to them."""
    seen = {(start, False), (start, True)}
    stack = [(other, mark == ARROW) for other, mark in marks[start].items()]
    while stack:
        state = stack.pop()
        if state in seen:
            continue
        seen.add(state)
        node, entered_by_arrow = state
        yield node
        as_other = node in open_others
        against_arrow = node in open_colliders if entered_by_arrow else as_other
        if as_other or against_arrow:
            for other, mark in marks[node].items():
                if against_arrow if marks[other][node] == ARROW else as_other:
                    stack.append((other, mark == ARROW))


def anterior(marks: Marks, nodes: Iterable[int]) -> set[int]:
    """Return `nodes` and all that reach them along --> and --- edges: in a DAG, the ancestors."""
    found = set(nodes)
    stack = list(found)
    while stack:
        for other, mark in marks[stack.pop()].items():
            if mark == TAIL and other not in found:
                found.add(other)
                stack.append(other)
    return found


def is_separated(marks: Marks, x: int, y: int, z: Iterable[int]) -> bool:
    """Tell whether `z` m-separates x and y."""
    if y in marks[x]:
        return False
    given = set(z)
    # A connecting walk never leaves the anterior set.
    return y not in walk(marks, x, given, anterior(marks, (x, y, *given)) - given)


def minimal_separator(marks: Marks, x: int, y: int) -> frozenset[int] | None:
    """Return a separator of x and y that has no smaller one inside it, or None if none exists."""
    if y in marks[x]:
        return None
    relevant = anterior(marks, (x, y))
    around_x = relevant.intersection(walk(marks, x, relevant, ()))
    if y in around_x:
        return None
    return frozenset(around_x.intersection(walk(marks, y, relevant, relevant - around_x)))


def markov_boundary(marks: Marks, node: int) -> frozenset[int]:
    """Return the nodes joined to `node` by an edge or by a path of colliders alone."""
    return frozenset(walk(marks, node, range(len(marks)), ()))


def markov_boundaries(marks: Marks) -> list[frozenset[int]]:
    """Return the Markov boundary of every node."""
    # A path of colliders stays in one district, so the nodes that point into it are all joined.
    boundaries = [set(row) for row in marks]
    placed: set[int] = set()
    for start in range(len(marks)):
        if start in placed:
            continue
        placed.add(start)
        district, joined = [start], {start}
        for node in district:
            for other, mark in marks[node].items():
                if marks[other][node] == ARROW:
                    joined.add(other)
                    if mark == ARROW and other not in placed:
                        placed.add(other)
                        district.append(other)
        for node in joined:
            boundaries[node] |= joined
    return [frozenset(boundary - {node}) for node, boundary in enumerate(boundaries)]
