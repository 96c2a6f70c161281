"""Reading a DAG that the caller gives."""

from typing import Any

import networkx as nx

from sklearn_rcd._parameters import list_names
from sklearn_rcd.graphs import CausalGraph, read_weighted


def read_dag(graph: Any) -> nx.DiGraph:
    """Return a copy of `graph` with its attributes; nodes 0..k-1 are put in that order."""
    if isinstance(graph, CausalGraph):
        graph = graph.to_dag()
    elif not isinstance(graph, nx.Graph):
        graph = read_weighted(graph, "graph")
    if not graph.is_directed() or graph.is_multigraph():
        raise ValueError(f"graph must be a networkx.DiGraph, not a {type(graph).__name__}.")
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [parent for parent, _ in nx.find_cycle(graph)]
        raise ValueError(f"graph must be a DAG, but has a cycle through {list_names(cycle)}.")
    numbered = range(len(graph))
    nodes = numbered if set(graph) == set(numbered) else graph
    dag = nx.DiGraph()
    dag.add_nodes_from((node, graph.nodes[node]) for node in nodes)
    dag.add_edges_from(graph.edges(data=True))
    return dag
