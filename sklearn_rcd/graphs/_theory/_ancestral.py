"""What makes a mixed graph ancestral and maximal.

An arrowhead at a on an edge to b says that a is no ancestor of b. A directed path that defies
one is a directed cycle, or an almost directed cycle if the edge is a <-> b.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence

from sklearn_rcd.graphs._theory._acyclic import AcyclicGraph
from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks
from sklearn_rcd.graphs._theory._separation import anterior, minimal_separator


def arrows_of(marks: Marks, at_tail: int = TAIL, at_head: int = ARROW) -> list[tuple[int, int]]:
    """Return the edges i --> j, or those with other given marks, as sorted pairs (i, j)."""
    return sorted(
        (i, j)
        for i, row in enumerate(marks)
        for j, mark in row.items()
        if mark == at_head and marks[j][i] == at_tail
    )


def defiant_arrows(
    size: int,
    arrows: Iterable[tuple[int, int]],
    non_ancestors: Iterable[tuple[int, int]],
    *,
    firm: Collection[tuple[int, int]] = (),
    group: Sequence[int] = (),
    banned_groups: Sequence[int] = (),
) -> list[tuple[int, int]]:
    """Return arrows to give up, so that the others form no cycle and no banned directed path.

    A pair (a, b) of `non_ancestors` bans paths from a to b. So does bit ``group[a]`` of
    ``banned_groups[group[b]]``, where -1 is no group. `firm` arrows are given up only if they
    are at fault by themselves, and a cycle loses the arrow that comes last in `arrows`.
    """
    graph = AcyclicGraph(size)
    given_up = [arrow for arrow in dict.fromkeys([*firm, *arrows]) if not graph.add(*arrow)]
    order = graph.order()
    rank = {node: position for position, node in enumerate(order)}

    # Sets of ancestors are integers, with a bit per group and per node that some ban names.
    lineage, banned = [0] * size, [0] * size
    for node, own in enumerate(group):
        if own >= 0:
            lineage[node], banned[node] = 1 << own, banned_groups[own]
    bit: dict[int, int] = {}
    for a, b in non_ancestors:
        if graph.children[a] and rank[a] < rank[b]:
            if a not in bit:
                bit[a] = 1 << (len(banned_groups) + len(bit))
                lineage[a] |= bit[a]
            banned[b] |= bit[a]
    for tail, head in sorted(firm, key=lambda arrow: -rank[arrow[1]]):
        banned[tail] |= banned[head]

    for node in order:
        for parent in graph.parents[node]:
            if lineage[parent] & banned[node]:
                given_up.append((parent, node))
            else:
                lineage[node] |= lineage[parent]
    return given_up


def inseparable_pairs(marks: Marks) -> Iterator[tuple[int, int]]:
    """Yield the non-adjacent pairs that no set separates. A maximal graph has none."""
    spouses: dict[int, list[int]] = {}
    for a, b in arrows_of(marks, ARROW, ARROW):
        spouses.setdefault(a, []).append(b)
    # On an inducing path, each end is a spouse of an ancestor of the other.
    suspects = {
        (x, y)
        for x in spouses
        for ancestor in anterior(marks, [x])
        for y in spouses.get(ancestor, ())
        if y not in marks[x]
    }
    for x, y in sorted(suspects):
        if x < y and (y, x) in suspects and minimal_separator(marks, x, y) is None:
            yield x, y


def made_maximal(marks: Marks) -> Marks:
    """Join the inseparable pairs of an ancestral graph by <->, which changes no separation."""
    joined = [dict(row) for row in marks]
    for x, y in inseparable_pairs(marks):
        joined[x][y] = joined[y][x] = ARROW
    return joined
