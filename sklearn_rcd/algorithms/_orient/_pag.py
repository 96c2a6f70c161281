"""From a skeleton and its colliders to a PAG, by Zhang's rules."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from sklearn_rcd.algorithms._orient._knowledge import (
    apply_to_skeleton,
    directions,
    disputed_arrow,
    surviving,
)
from sklearn_rcd.algorithms._orient._maximality import make_maximal
from sklearn_rcd.algorithms._orient._orientation import Conflict, Orientation, Triple
from sklearn_rcd.graphs import (
    ARROW,
    CIRCLE,
    TAIL,
    IsCollider,
    Pag,
    anterior,
    defiant_arrows,
    mag_of,
    pag_of,
)
from sklearn_rcd.knowledge import Constraints


def orient_pag(
    neighbours: Sequence[Iterable[int]],
    colliders: Iterable[Triple],
    is_collider: IsCollider,
    constraints: Constraints | None = None,
    *,
    selection_bias: bool = False,
) -> Orientation:
    """Return the PAG of a MAG, or with knowledge a partly directed MAG that obeys it.

    Where no MAG fits the answers, marks are changed until one does, as "consistency".
    `colliders` are as in `orient_cpdag`. ``is_collider(path)`` tells whether ``path[-2]`` is a
    collider on a discriminating path; it is asked once per path.
    """
    skeleton, conflicts = apply_to_skeleton(neighbours, constraints)
    triples = surviving(colliders, skeleton, constraints)
    answers: dict[tuple[int, ...], bool] = {}

    def ask_once(path: list[int]) -> bool:
        if (key := tuple(path)) not in answers:
            answers[key] = is_collider(path)
        return answers[key]

    def complete(graph: Pag, earlier: Pag | None = None) -> Pag:
        for triple in triples:
            graph.orient_collider(*triple, "collider")
        if earlier:
            for (i, j), reason in earlier.reasons.items():
                graph.put(i, j, earlier.marks[i][j], reason)
        graph.close(ask_once, selection_bias=selection_bias)
        return graph

    tested = complete(Pag(skeleton))
    _withdraw_defiant_tails(tested, None)
    graph = _nearest_class(tested)
    if constraints:
        informed = _pag_of_knowledge(skeleton, constraints)
        disputes = list(_disputed_marks(tested, informed, constraints))
        # What the data showed alone is carried over with its repairs, so that knowledge only adds
        # marks, unless it proves some of that wrong.
        is_disputed = any(_disputed_marks(graph, informed, constraints))
        graph = complete(informed, None if is_disputed else graph)
        conflicts += [*_give_a_member(graph, constraints), *disputes]
    return Orientation.of(graph.marks, graph.reasons, conflicts)


def _nearest_class(tested: Pag) -> Pag:
    """Return the PAG of a MAG that has the skeleton of `tested`, and all of its arrowheads."""
    mag = mag_of(tested.marks)
    make_maximal(mag)
    graph = Pag(mag)
    graph.marks = marks = pag_of(mag)
    graph.reasons = {
        (i, j): reason
        for (i, j), reason in tested.reasons.items()
        if marks[i][j] == tested.marks[i][j]
    }
    for i, row in enumerate(marks):
        for j, mark in row.items():
            if mark not in (CIRCLE, tested.marks[i][j]):
                graph.reasons[i, j] = "consistency"
    return graph


def _give_a_member(graph: Pag, constraints: Constraints) -> list[Conflict]:
    """Change `graph` until it obeys the knowledge and a MAG has all its marks. List the disputes.

    The PAG of that MAG would not do: it forgets the knowledge, and trusts one member too far.
    Every round but the last adds an arrowhead or drops an edge, so the rounds come to an end.
    """
    marks = graph.marks
    conflicts: list[Conflict] = []
    while True:
        for arrow in _withdraw_defiant_tails(graph, constraints):
            conflicts += _disputed_ancestry(graph, *arrow, constraints)
        mag = mag_of(marks)
        bidirected, dropped = make_maximal(mag, constraints)
        for a, b, required in dropped:
            conflicts.append(("required", *required))
            for i, j in ((a, b), (b, a)):
                del marks[i][j]
                graph.reasons.pop((i, j), None)
        arrowheads = [(i, j) for i, j in graph.reasons if marks[i][j] == TAIL != mag[i][j]]
        arrowheads += [end for a, b in bidirected for end in ((a, b), (b, a)) if b in marks[a]]
        if not (arrowheads or dropped):
            return conflicts
        for i, j in arrowheads:
            marks[i][j], graph.reasons[i, j] = ARROW, "consistency"


def _pag_of_knowledge(skeleton: Sequence[set[int]], constraints: Constraints) -> Pag:
    graph = Pag(skeleton)
    for a, b in directions(skeleton):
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
            yield from disputed_arrow(j, i, constraints) or [("required", i, j)]


def _disputed_ancestry(
    graph: Pag, tail: int, head: int, constraints: Constraints
) -> Iterator[Conflict]:
    """Yield the statements that a directed path through tail --> head would have broken."""
    effects = {head} | {b for _, b in constraints.required if constraints.requires_path(head, b)}
    for a, b in product(sorted(anterior(graph.marks, [tail])), sorted(effects)):
        kind = constraints.objection(a, b)
        if a != b and kind and kind not in ("nonadjacent", "required"):
            yield kind, a, b


def _withdraw_defiant_tails(graph: Pag, constraints: Constraints | None) -> list[tuple[int, int]]:
    """Weaken --> to o-> wherever a directed path would make a known non-ancestor an ancestor.

    Tails give way because they rest on longer chains of tests than arrowheads do.
    """
    marks = graph.marks
    arrows = [(j, i) for i, j in graph.reasons if marks[i][j] == TAIL and marks[j][i] == ARROW]
    non_ancestors = [(j, i) for i, j in graph.reasons if marks[i][j] == ARROW]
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
