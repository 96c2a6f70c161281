"""Accepts the graphs that public functions take."""

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import networkx as nx

from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd._warn import warn_user
from sklearn_rcd.graphs._formats import read_networkx
from sklearn_rcd.graphs._graph import CausalGraph
from sklearn_rcd.graphs._validation import KINDS
from sklearn_rcd.graphs._weighted import read_weighted

GraphLike: TypeAlias = CausalGraph | nx.DiGraph


def as_graph(obj: object, name: str = "graph") -> CausalGraph:
    """Return a CausalGraph as it is, and a networkx.DiGraph with its nodes in order.

    A DiGraph is a DAG unless it has the marks of `CausalGraph.to_networkx`.
    """
    if isinstance(obj, CausalGraph):
        return obj
    if not isinstance(obj, nx.DiGraph):
        raise TypeError(
            f"{name} must be a CausalGraph or a networkx.DiGraph; got {type(obj).__name__}. "
            "CausalGraph.from_edges and CausalGraph.from_marks build one."
        )
    if any(mark and obj.has_edge(b, a) for a, b, mark in obj.edges(data="source_mark")):
        graph = _from_arcs(obj)
    else:
        graph = CausalGraph.from_edges(obj.edges(), "dag", obj.nodes)
    vars(graph)["_index"] = _NodeIndex(graph.nodes)
    return graph


def read_graph(obj: Any, name: str) -> CausalGraph:
    """Read a CausalGraph, a networkx graph or a matrix. An edge given both ways is undirected."""
    if isinstance(obj, CausalGraph):
        return obj
    if not isinstance(obj, nx.Graph):
        obj = read_weighted(obj, name)
        _refuse_mark_codes(obj, name)
    try:
        return _from_arcs(obj)
    except ValueError as error:
        raise ValueError(f"{name} is not a causal graph. {error}") from None


def _from_arcs(graph: nx.Graph) -> CausalGraph:
    """Read a graph as the kind it was exported with, or else as the narrowest that it is."""
    arcs = nx.DiGraph(graph)
    for a, b, attributes in arcs.edges(data=True):
        # Removing one of the two arcs of an exported --- edge directs it.
        if attributes.get("target_mark") == "tail" and not arcs.has_edge(b, a):
            attributes.clear()
    stated = arcs.graph.pop("kind", None)
    draft = read_networkx(arcs)
    draft.kinds = (*(kind for kind in KINDS if kind == stated), *draft.possible_kinds())
    return CausalGraph._from_draft(draft, None)


def _refuse_mark_codes(arcs: nx.DiGraph, name: str) -> None:
    for a, b, value in arcs.edges(data="weight"):
        if arcs.has_edge(b, a) and arcs[b][a]["weight"] != value:
            raise ValueError(
                f"{name} has different non-zero entries at [{a!r}, {b!r}] and [{b!r}, {a!r}], so "
                "it is no adjacency matrix. Read edge marks with CausalGraph.from_marks."
            )


class _NodeIndex(ColumnLookup):
    """Finds nodes as networkx does: an integer that is a node means that node."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        super().__init__(labels)
        self._by_integer: dict[Any, int] = {
            node: i for i, node in enumerate(labels) if isinstance(node, Integral)
        }

    def position(self, column: Any, where: str) -> int:
        if not self._by_integer or not isinstance(column, Integral):
            return super().position(column, where)
        if column in self._by_integer:
            return self._by_integer[column]
        position = super().position(column, where)
        if position in self._by_integer.values():
            warn_user(
                f"{where} gives {column}, which is no node of the networkx graph and so is read as "
                f"a position. Give one of the nodes: {list_names(list(self._by_integer))}.",
                UserWarning,
            )
        return position
