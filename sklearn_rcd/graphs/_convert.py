"""Accepts the graphs that public functions take."""

from typing import TypeAlias

import networkx as nx

from sklearn_rcd.graphs._graph import CausalGraph

GraphLike: TypeAlias = CausalGraph | nx.DiGraph


def as_graph(obj: object, name: str = "graph") -> CausalGraph:
    """Return a CausalGraph as it is, and a networkx.DiGraph as a DAG with its nodes in order."""
    if isinstance(obj, CausalGraph):
        return obj
    if isinstance(obj, nx.DiGraph):
        return CausalGraph.from_edges(obj.edges(), "dag", obj.nodes)
    raise TypeError(
        f"{name} must be a CausalGraph or a networkx.DiGraph; got {type(obj).__name__}. "
        "CausalGraph.from_edges and CausalGraph.from_marks build one."
    )
