"""From a skeleton and its colliders to a CPDAG, by Meek's rules."""

from collections.abc import Iterable, Sequence

from sklearn_rcd.algorithms._orient._knowledge import (
    apply_to_skeleton,
    directions,
    disputed_arrow,
    surviving,
)
from sklearn_rcd.algorithms._orient._orientation import Orientation, Triple
from sklearn_rcd.graphs import Pdag, extension_order, unshielded_colliders
from sklearn_rcd.knowledge import Constraints

# These rules direct an edge to avoid a collider, which contradictory input may force after all.
_RULES_AGAINST_COLLIDERS = frozenset({"Meek R3", "Meek R4"})


def orient_cpdag(
    neighbours: Sequence[Iterable[int]],
    colliders: Iterable[Triple],
    constraints: Constraints | None = None,
) -> Orientation:
    """Return a CPDAG, or with knowledge a PDAG closed under Meek's rules that has an extension.

    `colliders` are triples (x, middle, y), surest first. One that knowledge has shielded keeps
    its arrows, since the evidence for them stands; one that lost an edge is dropped. Where no
    DAG has just these colliders, the fewest that can be found are added, as "consistency".
    """
    return _orient_cpdag(neighbours, colliders, constraints, "collider")


def class_of_dag(
    parents: Sequence[Iterable[int]], constraints: Constraints | None = None
) -> Orientation:
    """Return the class of a DAG that a score chose, narrowed by the knowledge."""
    neighbours = [set(row) for row in parents]
    for child, row in enumerate(parents):
        for parent in row:
            neighbours[parent].add(child)
    colliders = unshielded_colliders(neighbours, [sorted(row) for row in parents])
    return _orient_cpdag(neighbours, colliders, constraints, "score")


def _orient_cpdag(
    neighbours: Sequence[Iterable[int]],
    colliders: Iterable[Triple],
    constraints: Constraints | None,
    reason: str,
) -> Orientation:
    skeleton, conflicts = apply_to_skeleton(neighbours, constraints)
    triples = surviving(colliders, skeleton, constraints)

    def propagate(graph: Pdag, triples: list[Triple]) -> Pdag:
        for x, middle, y in triples:
            graph.orient_collider(x, middle, y, reason)
        graph.close()
        return graph

    graph = Pdag(skeleton)
    if constraints:
        for a, b in directions(skeleton):
            if constraints.forbids(a, b):
                graph.orient(b, a, "knowledge")
        # What follows from a collider that the knowledge rejects is no further evidence against it.
        forbids = constraints.forbids
        accepted = [(x, m, y) for x, m, y in triples if not (forbids(x, m) or forbids(y, m))]
        founded = propagate(Pdag(skeleton), accepted).reasons
        for (a, b), why in propagate(Pdag(skeleton), triples).reasons.items():
            if why == reason or (a, b) in founded:
                conflicts += disputed_arrow(a, b, constraints)
    propagate(graph, triples)
    for x, middle, y in extension_order(graph)[1]:
        graph.orient_collider(x, middle, y, "consistency")
    graph.close()
    if not _RULES_AGAINST_COLLIDERS.isdisjoint(graph.reasons.values()):
        graph = _rederive(graph)
    return Orientation.of(graph.to_marks(), graph.reasons, conflicts)


def _rederive(graph: Pdag) -> Pdag:
    """Apply Meek's rules afresh, from the colliders that the graph ended up with."""
    in_collider = {triple[:2] for triple in unshielded_colliders(graph.adjacent, graph.parents)}
    fresh = Pdag(graph.adjacent)
    for arrow, reason in graph.reasons.items():
        if arrow in in_collider or not reason.startswith("Meek"):
            fresh.orient(*arrow, reason)
    fresh.close()
    return fresh
