"""From a skeleton and its colliders to a CPDAG or PAG, whatever errors the tests made.

Knowledge is placed first and always holds. Colliders follow, surest first, and then the rules of
Meek or Zhang; a step that contradicts an earlier one is refused.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

from sklearn_rcd.graphs import (
    ARROW,
    CIRCLE,
    TAIL,
    AcyclicGraph,
    IsCollider,
    Marks,
    Pag,
    Pdag,
    anterior,
    defiant_arrows,
    extension_order,
    unshielded_colliders,
)
from sklearn_rcd.knowledge import Constraints

Triple: TypeAlias = tuple[int, int, int]
# The parameter of `Knowledge` that the data dispute, and its pair. For "required" the data lack
# the edge a -> b or point it the other way; for the other kinds they show it.
Conflict: TypeAlias = tuple[str, int, int]

# These rules direct an edge to avoid a collider, which contradictory input may force after all.
_RULES_AGAINST_COLLIDERS = frozenset({"Meek R3", "Meek R4"})


class Orientation(NamedTuple):
    """An oriented graph. `reasons` says, per edge (low, high), what decided its latest mark."""

    marks: Marks
    reasons: dict[tuple[int, int], str]
    conflicts: list[Conflict]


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
    for a, b in _directions(skeleton):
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


def orient_pag(
    neighbours: Sequence[Iterable[int]],
    colliders: Iterable[Triple],
    is_collider: IsCollider,
    constraints: Constraints | None = None,
    *,
    selection_bias: bool = False,
) -> Orientation:
    """Return a PAG in which no directed path defies an arrowhead or the knowledge.

    `colliders` are as in `orient_cpdag`. ``is_collider(path)`` tells whether ``path[-2]`` is a
    collider on a discriminating path; it is asked once per path.
    """
    skeleton, conflicts = apply_to_skeleton(neighbours, constraints)
    triples = _surviving(colliders, skeleton, constraints)
    answers: dict[tuple[int, ...], bool] = {}

    def ask_once(path: list[int]) -> bool:
        if (key := tuple(path)) not in answers:
            answers[key] = is_collider(path)
        return answers[key]

    def complete(graph: Pag, known: Constraints | None, earlier: Pag | None = None) -> Pag:
        for triple in triples:
            graph.orient_collider(*triple, "collider")
        if earlier:
            for (i, j), reason in earlier.reasons.items():
                graph.put(i, j, earlier.marks[i][j], reason)
        graph.close(ask_once, selection_bias=selection_bias)
        for arrow in _withdraw_defiant_tails(graph, known):
            conflicts.extend(_disputed_ancestry(graph, *arrow, known) if known else ())
        return graph

    graph = complete(Pag(skeleton), None)
    if constraints:
        informed = _pag_of_knowledge(skeleton, constraints)
        disputes = list(_disputed_marks(graph, informed, constraints))
        # The rules need circles, so knowledge can keep one from firing: what the data showed
        # alone is carried over, unless knowledge proves some of it wrong.
        graph = complete(informed, constraints, None if disputes else graph)
        conflicts += disputes
    return _result(graph.marks, graph.reasons, conflicts)


def _orient_cpdag(
    neighbours: Sequence[Iterable[int]],
    colliders: Iterable[Triple],
    constraints: Constraints | None,
    reason: str,
) -> Orientation:
    skeleton, conflicts = apply_to_skeleton(neighbours, constraints)
    triples = _surviving(colliders, skeleton, constraints)

    def propagate(graph: Pdag) -> Pdag:
        for x, middle, y in triples:
            graph.orient_collider(x, middle, y, reason)
        graph.close()
        return graph

    graph = Pdag(skeleton)
    if constraints:
        for a, b in _directions(skeleton):
            if constraints.forbids(a, b):
                graph.orient(b, a, "knowledge")
        for a, b in propagate(Pdag(skeleton)).reasons:
            conflicts += _disputed_arrow(a, b, constraints)
    propagate(graph)
    for x, middle, y in extension_order(graph)[1]:
        graph.orient_collider(x, middle, y, "consistency")
    graph.close()
    if not _RULES_AGAINST_COLLIDERS.isdisjoint(graph.reasons.values()):
        graph = _rederive(graph)
    return _result(graph.to_marks(), graph.reasons, conflicts)


def _rederive(graph: Pdag) -> Pdag:
    """Apply Meek's rules afresh, from the colliders that the graph ended up with."""
    in_collider = {triple[:2] for triple in unshielded_colliders(graph.adjacent, graph.parents)}
    fresh = Pdag(graph.adjacent)
    for arrow, reason in graph.reasons.items():
        if arrow in in_collider or not reason.startswith("Meek"):
            fresh.orient(*arrow, reason)
    fresh.close()
    return fresh


def _directions(skeleton: Sequence[set[int]]) -> list[tuple[int, int]]:
    return [(a, b) for a, row in enumerate(skeleton) for b in sorted(row)]


def _surviving(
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


def _disputed_arrow(a: int, b: int, constraints: Constraints) -> list[Conflict]:
    """Return the conflict, if any, of the data's claim that a causes b."""
    if (b, a) in constraints.required:
        return [("required", b, a)]
    kind = constraints.objection(a, b)
    return [(kind, a, b)] if kind else []


def _pag_of_knowledge(skeleton: Sequence[set[int]], constraints: Constraints) -> Pag:
    graph = Pag(skeleton)
    for a, b in _directions(skeleton):
        if constraints.requires_path(a, b):
            graph.orient(a, b, "knowledge")
        elif constraints.forbids(a, b):
            graph.put(b, a, ARROW, "knowledge")
    return graph


def _disputed_marks(learned: Pag, known: Pag, constraints: Constraints) -> Iterator[Conflict]:
    for i, j in known.reasons:
        if learned.marks[i][j] in (CIRCLE, known.marks[i][j]):
            continue
        if known.marks[i][j] == TAIL:
            yield "required", j, i
        else:
            yield from _disputed_arrow(j, i, constraints) or [("required", i, j)]


def _disputed_ancestry(
    graph: Pag, tail: int, head: int, constraints: Constraints
) -> Iterator[Conflict]:
    """Yield the statements that a directed path through tail --> head would have broken."""
    effects = {head} | {b for _, b in constraints.required if constraints.requires_path(head, b)}
    for a, b in product(sorted(anterior(graph.marks, [tail])), sorted(effects)):
        if a != b and (kind := constraints.objection(a, b)) in ("forbidden", "tiers"):
            yield kind, a, b


def _withdraw_defiant_tails(graph: Pag, constraints: Constraints | None) -> list[tuple[int, int]]:
    """Weaken --> to o-> wherever a directed path would make a known non-ancestor an ancestor.

    Tails give way because they rest on longer chains of tests than arrowheads do.
    """
    marks = graph.marks
    arrows = [(j, i) for i, j in graph.reasons if marks[i][j] == TAIL and marks[j][i] == ARROW]
    non_ancestors = [(j, i) for j, sources in enumerate(graph.into) for i in sources]
    if constraints:
        given_up = defiant_arrows(
            len(marks),
            arrows,
            [*non_ancestors, *constraints.forbidden],
            firm=[arrow for arrow in arrows if constraints.requires_path(*arrow)],
            group=constraints.tier,
            banned_groups=constraints.banned_tiers(),
        )
    else:
        given_up = defiant_arrows(len(marks), arrows, non_ancestors)
    for tail, head in given_up:
        marks[head][tail] = CIRCLE
        del graph.reasons[head, tail]
    return given_up


def _result(
    marks: Marks, reasons: dict[tuple[int, int], str], conflicts: list[Conflict]
) -> Orientation:
    by_edge = {((i, j) if i < j else (j, i)): reason for (i, j), reason in reasons.items()}
    return Orientation(marks, by_edge, list(dict.fromkeys(conflicts)))
