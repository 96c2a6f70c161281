"""Sets to adjust for, so that a regression of y on x measures the total effect of x.

This is the generalised adjustment criterion (Perkovic et al. 2018). A set is valid in a whole class
exactly if three things hold. Every path that may be causal leaves x by an arrow that is sure and
hides no confounder. The set has no possible descendant of the nodes after x on those paths. And it
separates x from y in any one member, once those first arrows are removed.

The set returned is the one nearest to y. In a DAG that is the parents of the nodes on the causal
paths, which gives the estimate of least variance (Henckel et al. 2022). The search passes
through nodes that were not measured, and finds a set whenever there is one (van der Zander et al.
2019). Nodes that chose the rows are held fixed, and must be independent of y without those arrows.
"""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from sklearn_rcd.graphs._theory._ancestral import arrows_of
from sklearn_rcd.graphs._theory._extension import dag_of
from sklearn_rcd.graphs._theory._marks import ARROW, CIRCLE, TAIL, Marks
from sklearn_rcd.graphs._theory._meek import Pdag
from sklearn_rcd.graphs._theory._separation import anterior, is_separated, walk


class Adjustment(NamedTuple):
    """What a class of graphs says of the effect of x on y."""

    given: frozenset[int] | None
    """A set that is valid in every member, if there is one."""
    may_affect: bool = True
    """False if the effect is zero in every member."""
    is_reversed: bool = False
    """Whether y is an ancestor of x in every member."""


class Limits(NamedTuple):
    """What an adjustment set may not hold, and what is held fixed in any case."""

    unmeasured: frozenset[int] = frozenset()
    selected: frozenset[int] = frozenset()
    included: frozenset[int] = frozenset()
    """Nodes that the set must hold."""


def adjustment_in_pdag(marks: Marks, dag: Marks, x: int, y: int, limits: Limits) -> Adjustment:
    """Judge the class of DAGs that `marks` stands for, of which `dag` is one."""
    if dag is not marks and _open_step(marks, x, y) is not None:
        return Adjustment(None)
    return _adjustment_in_dag(dag, x, y, limits)


def adjustments_by_subclass(marks: Marks, x: int, y: int, limits: Limits) -> Iterator[Adjustment]:
    """Split a class of DAGs until each part identifies the effect (Guo and Perkovic 2021)."""
    pending = [marks]
    while pending:
        part = pending.pop()
        step = _open_step(part, x, y)
        if step is None:
            # In this member y comes as early as it can, so the set has no needless child of y.
            outward = [(y, other) for other in sorted(_closed(part).undirected[y])]
            found = _adjustment_in_dag(dag_of(part), x, y, limits)
            if outward and not found.may_affect:
                found = _adjustment_in_dag(dag_of(_closed(part, *outward).to_marks()), x, y, limits)
            yield found._replace(is_reversed=_leads_to(part, y, x))
        else:
            pending += (_closed(part, arrow).to_marks() for arrow in ((step, x), (x, step)))


def _open_step(marks: Marks, x: int, y: int) -> int | None:
    """Return the first node of a shortest path that may be causal and leaves x undirected."""
    lengths = {}
    for step in sorted(_closed(marks).undirected[x]):
        reached = _possible_descendants(_closed(marks, (x, step)).to_marks(), [step])
        if y in reached:
            lengths[step] = reached[y]
    return min(lengths, key=lengths.__getitem__, default=None)


def _leads_to(marks: Marks, start: int, end: int) -> bool:
    """Tell whether a path of sure arrows leads from `start` to `end`."""
    parents: Marks = [{} for _ in marks]
    for tail, head in arrows_of(marks):
        parents[head][tail] = TAIL
    return start in anterior(parents, [end])


def _adjustment_in_dag(dag: Marks, x: int, y: int, limits: Limits) -> Adjustment:
    ancestors = anterior(dag, [y])
    steps = [step for step, mark in dag[x].items() if mark == ARROW and step in ancestors]
    return _nearest_set(dag, x, y, steps, set(_possible_descendants(dag, steps)), limits)


def adjustment_in_pag(marks: Marks, mag: Marks, x: int, y: int, limits: Limits) -> Adjustment:
    """Judge the class of MAGs that `marks` stands for, of which `mag` is one."""
    # These nodes affect which rows were selected, and no adjustment undoes that.
    selected = [a for far in (TAIL, CIRCLE) for a, _ in arrows_of(marks, TAIL, far)]
    if not {x, y}.isdisjoint(_possible_descendants(marks, selected)):
        return Adjustment(None)
    steps, forbidden = [], set[int]()
    for step in marks[x].keys() - (above_x := _non_descendants(marks, x)):
        reached = _possible_descendants(
            marks, [step], {x, *above_x, *_non_descendants(marks, step)}
        )
        if y in reached:
            if not _is_visible(marks, x, step):
                return Adjustment(None)
            steps.append(step)
            forbidden.update(reached)
    found = _nearest_set(mag, x, y, steps, forbidden, limits)
    return found._replace(is_reversed=_leads_to(marks, y, x))


def _nearest_set(
    member: Marks, x: int, y: int, steps: list[int], forbidden: set[int], limits: Limits
) -> Adjustment:
    """Separate y from x without the edges from x to `steps`, by nodes that are not `forbidden`."""
    back_door = list(member)
    back_door[x] = {node: mark for node, mark in member[x].items() if node not in steps}
    for step in steps:
        back_door[step] = {node: mark for node, mark in member[step].items() if node != x}
    if not forbidden.isdisjoint(limits.included) or not all(
        node not in (x, y) and is_separated(back_door, y, node, ()) for node in limits.selected
    ):
        return Adjustment(None, bool(steps))
    held = limits.selected | limits.included
    relevant, free = anterior(member, (x, y, *held)), (forbidden | limits.unmeasured) - held
    reached = relevant.intersection(walk(back_door, y, relevant, relevant & free))
    given = limits.included | (reached - free - limits.selected)
    return Adjustment(None if x in reached else given, bool(steps))


def _closed(marks: Marks, *further: tuple[int, int]) -> Pdag:
    graph = Pdag(marks)
    for tail, head in (*arrows_of(marks), *further):
        graph.orient(tail, head, "")
    graph.close()
    return graph


def _possible_descendants(
    marks: Marks, nodes: Iterable[int], avoided: Container[int] = ()
) -> dict[int, int]:
    """Return, with its length, where an unshielded path with no arrowhead against it leads.

    A shortest directed path is unshielded. And in a class closed under its rules, such a path is
    directed in every member that directs its first edge.
    """
    lengths = dict.fromkeys(nodes, 0)
    queue = [(node, node, 0) for node in lengths]
    seen: set[tuple[int, int]] = set()
    for before, node, length in queue:
        lengths.setdefault(node, length)
        for after in marks[node]:
            is_shielded = before != node and (after == before or after in marks[before])
            is_open = marks[after][node] != ARROW and after not in avoided
            if is_open and not is_shielded and (node, after) not in seen:
                seen.add((node, after))
                queue.append((node, after, length + 1))
    return lengths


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
