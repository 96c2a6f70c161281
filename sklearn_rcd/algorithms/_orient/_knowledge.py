"""What background knowledge does to a skeleton and its colliders."""

from collections.abc import Iterable, Sequence

from sklearn_rcd.algorithms._orient._orientation import Conflict, Triple
from sklearn_rcd.graphs import AcyclicGraph
from sklearn_rcd.knowledge import Constraints


def apply_to_skeleton(
    neighbours: Sequence[Iterable[int]], constraints: Constraints | None
) -> tuple[list[set[int]], list[Conflict]]:
    """Return a copy of the skeleton with the edges knowledge requires and none it rules out.

    Without hidden variables an edge also goes if both its directions are forbidden, or if the
    one that is left would close a cycle. Applying this twice changes nothing more.
    """
    skeleton = [set(row) for row in neighbours]
    conflicts: list[Conflict] = []
    if not constraints:
        return skeleton, conflicts
    arrows = AcyclicGraph(len(skeleton))
    for a, b in sorted(constraints.required):
        arrows.add(a, b)
        if b not in skeleton[a]:
            skeleton[a].add(b)
            skeleton[b].add(a)
            conflicts.append(("required", a, b))
    for a, b in directions(skeleton):
        kind = constraints.objection(a, b)
        if (
            kind is None
            or b not in skeleton[a]
            or (constraints.ancestral and kind != "nonadjacent")
        ):
            continue
        if constraints.forbids(b, a) or not arrows.add(b, a):
            skeleton[a].remove(b)
            skeleton[b].remove(a)
            conflicts.append((kind, a, b))
    return skeleton, conflicts


def directions(skeleton: Sequence[set[int]]) -> list[tuple[int, int]]:
    return [(a, b) for a, row in enumerate(skeleton) for b in sorted(row)]


def surviving(
    colliders: Iterable[Triple], skeleton: Sequence[set[int]], constraints: Constraints | None
) -> list[Triple]:
    """Keep the triples that still have both edges, and that only knowledge may have shielded."""
    required = constraints.required if constraints else frozenset()
    return [
        (x, middle, y)
        for x, middle, y in colliders
        if x in skeleton[middle]
        and y in skeleton[middle]
        and (y not in skeleton[x] or (x, y) in required or (y, x) in required)
    ]


def disputed_arrow(a: int, b: int, constraints: Constraints) -> list[Conflict]:
    """Return the conflict, if any, of the data's claim that a causes b."""
    if (b, a) in constraints.required:
        return [("required", b, a)]
    kind = constraints.objection(a, b)
    return [(kind, a, b)] if kind else []
