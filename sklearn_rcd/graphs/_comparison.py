"""Puts two graphs on the same nodes and at one level of detail, by the rules of `metrics`."""

from collections.abc import Hashable
from typing import Any, TypeAlias

from sklearn_rcd._parameters import list_names
from sklearn_rcd.graphs._access import marks_of, member_of
from sklearn_rcd.graphs._convert import read_graph
from sklearn_rcd.graphs._graph import CausalGraph
from sklearn_rcd.graphs._theory import ARROW, Marks, cpdag_of, pag_of, project

Edges: TypeAlias = dict[tuple[int, int], tuple[int, int]]
"""For each adjacent pair (i, j) with i < j, the marks at i and at j."""


def aligned_edges(a: Any, b: Any) -> tuple[list[Hashable], Edges, Edges]:
    """Return the nodes that two graphs or learners share, by name if possible, and their edges."""
    a, b = read_graph(getattr(a, "graph_", a), "a"), read_graph(getattr(b, "graph_", b), "b")
    labels = list(b.nodes)
    if is_numbered(b.nodes):
        for i, j in _match_nodes(a, b).items():
            labels[j] = a.nodes[i]
    return labels, *comparable_edges(a, b)


def comparable_edges(true: Any, estimated: Any) -> tuple[Edges, Edges]:
    """Return the edges of both graphs at one level of detail, on the estimate's positions."""
    true, estimated = read_graph(true, "true"), read_graph(estimated, "estimated")
    positions = _match_nodes(true, estimated)
    unmoved = list(range(len(estimated.nodes)))
    if _allows_hidden(true) or _allows_hidden(estimated):
        hidden = set(range(len(true.nodes))).difference(positions)
        actual = _edges(_pag(true, hidden), list(positions.values()))
        return actual, _edges(_pag(estimated, set()), unmoved)

    moved = list(positions.values())
    stands_for_class = estimated.kind == "dag" and true.kind != "pdag"
    found = _edges(
        cpdag_of(marks_of(estimated)) if stands_for_class else marks_of(estimated), unmoved
    )
    actual = _edges(cpdag_of(marks_of(true)) if true.kind == "dag" else marks_of(true), moved)
    if true.kind == "dag" and estimated.kind == "pdag":
        arrows = _edges(marks_of(true), moved)
        actual |= {pair: arrows[pair] for pair in arrows if ARROW in found.get(pair, ())}
    return actual, found


def _pag(graph: CausalGraph, hidden: set[int]) -> Marks:
    if graph.kind == "pag":
        return marks_of(graph)
    return pag_of(project(member_of(graph), hidden) if hidden else member_of(graph))


def _edges(marks: Marks, positions: list[int]) -> Edges:
    return {
        (positions[i], positions[j]): (marks[j][i], mark)
        for i, row in enumerate(marks)
        for j, mark in row.items()
        if positions[i] < positions[j]
    }


def _match_nodes(true: CausalGraph, estimated: CausalGraph) -> dict[int, int]:
    """Map each position in `true` that the estimate has, in order, to its position there."""
    keys, estimated_keys = true.nodes, estimated.nodes
    if not set(estimated_keys) <= set(keys):
        # Text formats give every label back as a string.
        as_text = tuple(map(str, keys)), tuple(map(str, estimated_keys))
        if set(as_text[1]) <= set(as_text[0]):
            keys, estimated_keys = as_text
        elif is_numbered(keys):
            estimated_keys = _numbers(estimated_keys)
        elif is_numbered(estimated_keys):
            keys = _numbers(keys)
    position = {key: j for j, key in enumerate(estimated_keys)}
    positions = {i: position[key] for i, key in enumerate(keys) if key in position}
    sizes = f"true has {len(keys)} nodes and estimated {len(position)}"
    matched = set(positions.values())
    if unknown := [node for j, node in enumerate(estimated.nodes) if j not in matched]:
        raise ValueError(
            f"The nodes do not match: {sizes}, and true lacks {list_names(unknown)}. "
            "Give both the same labels, isolated nodes included."
        )
    lacking = [node for i, node in enumerate(true.nodes) if i not in positions]
    if lacking and not (_allows_hidden(estimated) and true.kind in ("dag", "mag")):
        raise ValueError(
            f"The nodes do not match: {sizes}, and estimated lacks {list_names(lacking)}. "
            "If they are hidden, pass the PAG of the others as true: see dag_to_pag."
        )
    return positions


def is_numbered(nodes: tuple[Hashable, ...]) -> bool:
    return set(nodes) == set(range(len(nodes)))


def _numbers(nodes: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """Return each node's position. A number is its own, in whatever order networkx met it."""
    return nodes if is_numbered(nodes) else tuple(range(len(nodes)))


def _allows_hidden(graph: CausalGraph) -> bool:
    return graph.kind in ("mag", "pag")
