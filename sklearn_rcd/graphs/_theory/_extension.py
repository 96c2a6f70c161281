"""From an equivalence class to one of its members, and from a member to a factorisation."""

import heapq
from collections import deque
from collections.abc import Iterable, Sequence

from sklearn_rcd.graphs._theory._ancestral import arrows_of, defiant_arrows
from sklearn_rcd.graphs._theory._marks import ARROW, CIRCLE, TAIL, Marks
from sklearn_rcd.graphs._theory._meek import Pdag


def marks_of_dag(parents: Sequence[Iterable[int]]) -> Marks:
    marks: Marks = [{} for _ in parents]
    for child, given in enumerate(parents):
        for parent in sorted(given):
            marks[parent][child], marks[child][parent] = ARROW, TAIL
    return marks


def topological_order(marks: Marks) -> list[int]:
    """Order the nodes so that every --> edge points forward, lower numbers first if free."""
    n_parents = [0] * len(marks)
    children: list[list[int]] = [[] for _ in marks]
    for tail, head in arrows_of(marks):
        children[tail].append(head)
        n_parents[head] += 1
    ready = [node for node, count in enumerate(n_parents) if not count]
    order = []
    while ready:
        order.append(heapq.heappop(ready))
        for child in children[order[-1]]:
            n_parents[child] -= 1
            if not n_parents[child]:
                heapq.heappush(ready, child)
    if len(order) < len(marks):
        raise ValueError("The graph has a directed cycle.")
    return order


def extension_order(graph: Pdag) -> tuple[list[int], list[tuple[int, int, int]]]:
    """Return an order to direct the undirected edges by, and the unshielded colliders it adds.

    This is Dor and Tarsi's (1992) removal of sinks, which adds none whenever that is possible.
    Where it gets stuck, the sink that adds the fewest goes next.
    """
    adjacent, parents = graph.adjacent, graph.parents
    undirected = [row.copy() for row in graph.undirected]
    n_children = [len(row) for row in graph.children]
    # Higher numbers leave first, so edges that are free to do so point from low to high.
    queue = deque(node for node in reversed(range(len(adjacent))) if not n_children[node])
    queued = set(queue)
    blocked: set[int] = set()
    cheapest: list[tuple[int, int]] = []
    removed: dict[int, None] = {}
    added: list[tuple[int, int, int]] = []

    def is_free(sink: int) -> bool:
        row = undirected[sink]
        return all(
            parents[sink] <= adjacent[x] and len(row & adjacent[x]) == len(row) - 1 for x in row
        )

    def new_colliders(sink: int) -> list[tuple[int, int, int]]:
        row = undirected[sink]
        sources = row | parents[sink]
        return [(x, sink, y) for x in row for y in sources - adjacent[x] if y > x or y not in row]

    while len(removed) < len(adjacent):
        if queue:
            sink = queue.popleft()
            queued.remove(sink)
            if undirected[sink] and not is_free(sink):
                blocked.add(sink)
                continue
        else:
            for node in blocked:
                heapq.heappush(cheapest, (len(new_colliders(node)), node))
            blocked.clear()
            while (sink := heapq.heappop(cheapest)[1]) in removed:
                pass
            added += new_colliders(sink)
        removed[sink] = None
        blocked.discard(sink)
        for node in parents[sink]:
            n_children[node] -= 1
        for node in undirected[sink]:
            undirected[node].remove(sink)
        for node in (*undirected[sink], *parents[sink]):
            if not n_children[node] and node not in queued:
                queued.add(node)
                queue.append(node)
    return list(reversed(removed)), added


def _extend(
    size: int, arrows: list[tuple[int, int]], lines: list[tuple[int, int]]
) -> list[tuple[int, int]]:
    """Direct `lines` without a cycle among them and the earliest `arrows` that form none."""
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for a, b in (*arrows, *lines):
        neighbours[a].append(b)
        neighbours[b].append(a)
    graph = Pdag(neighbours)
    for tail, head in arrows:
        graph.orient(tail, head, "")
    graph.close()
    rank = {node: position for position, node in enumerate(extension_order(graph)[0])}
    return [(a, b) for a, b in lines if rank[a] < rank[b]]


def dag_of(marks: Marks) -> Marks:
    """Direct the undirected edges of an acyclic PDAG, adding as few colliders as can be found."""
    dag = [dict(sorted(row.items())) for row in marks]
    if lines := arrows_of(marks, TAIL, TAIL):
        for tail, head in _extend(len(marks), arrows_of(marks), lines):
            dag[tail][head] = ARROW
    return dag


def mag_of(marks: Marks) -> Marks:
    """Return a MAG of a PAG's class, or an ancestral graph near it if the class is empty.

    Edges o-> and --o become -->, and the o-o edges are directed without unshielded colliders
    (Zhang 2008, theorem 2). An arrow that would defy an arrowhead becomes <-> instead.
    """
    undirected = _undirected_part(marks)
    firm = arrows_of(marks)
    arrows = [*firm, *arrows_of(marks, TAIL, CIRCLE), *arrows_of(marks, CIRCLE, ARROW)]
    lines = arrows_of(marks, CIRCLE, CIRCLE)
    lines += [(a, b) for a, b in arrows_of(marks, TAIL, TAIL) if a not in undirected]
    arrows += _extend(len(marks), arrows, lines)

    mag = [dict(sorted(row.items())) for row in marks]
    for tail, head in arrows:
        mag[tail][head], mag[head][tail] = ARROW, TAIL
    arrowheads = [(j, i) for i, row in enumerate(mag) for j, mark in row.items() if mark == ARROW]
    for tail, head in defiant_arrows(len(marks), arrows, arrowheads, firm=firm):
        mag[head][tail] = ARROW
    return mag


def _undirected_part(marks: Marks) -> set[int]:
    """Return the nodes whose --- edges can stay, because no arrowhead can come to meet them."""
    nodes = {a for a, _ in arrows_of(marks, TAIL, TAIL)}
    spoiled = [a for a in nodes if any(marks[b][a] != TAIL for b in marks[a])]
    while spoiled:
        if (a := spoiled.pop()) in nodes:
            nodes.remove(a)
            spoiled += [b for b, mark in marks[a].items() if mark == TAIL == marks[b][a]]
    return nodes


def factorisation(member_marks: Marks) -> list[list[int]]:
    """Return each node's parents in a DAG that claims no independence the DAG or MAG lacks.

    In a DAG these are its parents. In a MAG they are its district among the nodes that come
    before it, and that district's parents. An undirected part is triangulated.
    """
    marks = dag_of(member_marks)
    order = topological_order(marks)
    rank = {node: position for position, node in enumerate(order)}
    given = [{other for other, mark in row.items() if mark == TAIL} for row in marks]

    undirected = {a for a, _ in arrows_of(member_marks, TAIL, TAIL)}
    for node in sorted(undirected, key=rank.__getitem__, reverse=True):
        if given[node]:
            last = max(given[node], key=rank.__getitem__)
            given[last] |= given[node] - {last}

    # The latest node of a district stands for it: its own set already holds all the rest.
    latest = list(range(len(marks)))
    for node in order:
        for other, mark in marks[node].items():
            if mark == ARROW == marks[other][node] and rank[other] < rank[node]:
                while latest[other] != other:
                    latest[other], other = node, latest[other]
                if other != node:
                    latest[other] = node
                    given[node] |= given[other] | {other}
    return [sorted(row) for row in given]
