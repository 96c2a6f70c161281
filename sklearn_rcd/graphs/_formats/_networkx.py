"""networkx graphs: one arc for a directed edge, and two opposite arcs for any other."""

from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx

from sklearn_rcd.graphs._formats._edges import MARK_NAMES, Draft, mark_named
from sklearn_rcd.graphs._formats._matrix import PGMPY_MARKS
from sklearn_rcd.graphs._theory import ARROW, TAIL, Marks


def write_networkx(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> nx.DiGraph:
    if any(node is None for node in nodes):
        raise ValueError("networkx cannot hold the node label None. Rename that column.")
    graph = nx.DiGraph(kind=kind)
    graph.add_nodes_from(nodes)
    for i, row in enumerate(marks):
        for j in sorted(row):
            at_i, at_j = marks[j][i], row[j]
            if (at_i, at_j) != (ARROW, TAIL):
                ends = {"source_mark": MARK_NAMES[at_i], "target_mark": MARK_NAMES[at_j]}
                graph.add_edge(nodes[i], nodes[j], **ends)
    return graph


def read_networkx(graph: Any) -> Draft:
    if not isinstance(graph, nx.Graph) or graph.is_multigraph():
        raise TypeError(
            "graph must be a networkx DiGraph or Graph, with at most one edge per pair and "
            f"direction; got {type(graph).__name__}."
        )
    draft = Draft(graph.nodes)
    if "kind" in graph.graph:
        draft.kinds = (graph.graph["kind"],)
    for a, b, attributes in graph.edges(data=True):
        where = f"The edge ({a!r}, {b!r})"
        draft.add_edge(a, b, *_ends(graph, a, b, attributes, where), where)
    return draft


def _ends(graph: nx.Graph, a: Any, b: Any, attributes: dict, where: str) -> tuple[int, int]:
    if "source_mark" in attributes or "target_mark" in attributes:
        if not graph.is_directed():
            raise ValueError(
                f"{where} has a source and a target mark, but an undirected Graph does not "
                "record which end is the source. Pass the DiGraph."
            )
        source, target = attributes.get("source_mark"), attributes.get("target_mark")
        return mark_named(source, where), mark_named(target, where)
    if isinstance(by_node := attributes.get("marks"), dict):  # pgmpy's ancestral graphs
        names = {symbol: MARK_NAMES[mark] for mark, symbol in PGMPY_MARKS.items()}
        source, target = (names.get(by_node.get(end, ""), by_node.get(end)) for end in (a, b))
        return mark_named(source, where), mark_named(target, where)
    return TAIL, TAIL if graph.has_edge(b, a) else ARROW
