"""Sets to adjust for, so that a regression of y on x measures the total effect of x.

This is the generalised adjustment criterion (Perkovic et al. 2018). A set is valid in a whole class
exactly if three things hold. Every path that may be causal leaves x by an arrow that is sure and
hides no confounder. The set has no possible descendant of the nodes after x on those paths. And it
separates x from y in any one member, once those first arrows are removed.

The set returned is the one nearest to y. In a DAG that is the parents of the nodes on the causal
paths, which gives the estimate of least variance (Henckel et al. 2022).
"""

from collections.abc import Container, Iterable

from sklearn_rcd.graphs._theory._ancestral import arrows_of
from sklearn_rcd.graphs._theory._marks import ARROW, CIRCLE, TAIL, Marks
from sklearn_rcd.graphs._theory._meek import Pdag
from sklearn_rcd.graphs._theory._separation import anterior, walk


def adjustment_in_pdag(marks: Marks, dag: Marks, x: int, y: int) -> frozenset[int] | None:
    """Return a set that is valid in every DAG of a class, of which `dag` is one; or None."""
    if dag is not marks:
        for step in _closed(marks).undirected[x]:
            if y in _possible_descendants(_closed(marks, (x, step)).to_marks(), [step]):
                return None
    ancestors = anterior(dag, [y])
    steps = [step for step, mark in dag[x].items() if mark == ARROW and step in ancestors]
    return _nearest_set(dag, x, y, steps, _possible_descendants(dag, steps))


def adjustment_in_pag(marks: Marks, mag: Marks, x: int, y: int) -> frozenset[int] | None:
    """Return a set that is valid in every MAG of a class, of which `mag` is one; or None."""
    # These nodes affect which rows were selected, and no adjustment undoes that.
    selected = [a for far in (TAIL, CIRCLE) for a, _ in arrows_of(marks, TAIL, far)]
    if not {x, y}.isdisjoint(_possible_descendants(marks, selected)):
        return None
    steps, forbidden = [], set()
    for step in marks[x].keys() - (above_x := _non_descendants(marks, x)):
        reached = _possible_descendants(
            marks, [step], {x, *above_x, *_non_descendants(marks, step)}
        )
        if y in reached:
            if not _is_visible(marks, x, step):
                return None
            steps.append(step)
            forbidden |= reached
    return _nearest_set(mag, x, y, steps, forbidden)


def _nearest_set(
    member: Marks, x: int, y: int, steps: list[int], forbidden: set[int]
) -> frozenset[int] | None:
    """Separate y from x without the edges from x to `steps`, by nodes that are not `forbidden`."""
    relevant = anterior(member, (x, y))
    back_door = list(member)
    back_door[x] = {node: mark for node, mark in member[x].items() if node not in steps}
    for step in steps:
        back_door[step] = {node: mark for node, mark in member[step].items() if node != x}
    reached = relevant.intersection(walk(back_door, y, relevant, relevant & forbidden))
    return None if x in reached else frozenset(reached - forbidden)


def _closed(marks: Marks, *further: tuple[int, int]) -> Pdag:
    graph = Pdag(marks)
    for tail, head in (*arrows_of(marks), *further):
        graph.orient(tail, head, "")
    graph.close()
    return graph


def _possible_descendants(
    marks: Marks, nodes: Iterable[int], avoided: Container[int] = ()
) -> set[int]:
    """Return `nodes` and all that an unshielded path leads to with no arrowhead against it.

    A shortest directed path is unshielded. And in a class closed under its rules, such a path is
    directed in every member that directs its first edge.
    """
    stack = [(node, node) for node in nodes]
    seen = set(stack)
    while stack:
        before, node = stack.pop()
        for after in marks[node]:
            is_shielded = before != node and (after == before or after in marks[before])
            is_open = marks[after][node] != ARROW and after not in avoided
            if is_open and not is_shielded and (node, after) not in seen:
                seen.add((node, after))
                stack.append((node, after))
    return {node for _, node in seen}


def _non_descendants(marks: Marks, node: int) -> set[int]:
    """Return the nodes that point at `node`, and their sure ancestors."""
    return anterior(marks, [other for other in marks[node] if marks[other][node] == ARROW])


def _is_visible(marks: Marks, tail: int, head: int) -> bool:
    """Tell whether the edge is tail --> head, and no hidden cause of both can lie beside it.

    It takes a node not adjacent to `head` that points at `tail`, directly or along a path of
    colliders that are parents of `head` (Zhang 2008).
    """

    def is_parent(node: int) -> bool:
        return marks[node].get(head) == ARROW and marks[head][node] == TAIL

    colliders = [tail] if is_parent(tail) else []
    for collider in colliders:
        for node, mark in marks[collider].items():
            if marks[node][collider] != ARROW:
                continue
            if node not in marks[head]:
                return True
            if mark == ARROW and is_parent(node) and node not in colliders:
                colliders.append(node)
    return False
