"""The DAG behind a simulated table, and which of its nodes are hidden."""

from collections.abc import Hashable

import networkx as nx
import numpy as np


def draw_erdos_renyi(n_nodes: int, n_edges: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Draw edges uniformly among the pairs (i, j) with i < j, without listing the pairs."""
    ranks = np.sort(rng.choice(n_nodes * (n_nodes - 1) // 2, size=n_edges, replace=False))
    first_rank = np.arange(n_nodes) * (np.arange(n_nodes) - 1) // 2
    children = np.searchsorted(first_rank, ranks, side="right") - 1
    return list(zip((ranks - first_rank[children]).tolist(), children.tolist(), strict=True))


def draw_scale_free(n_nodes: int, n_edges: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Let each node in turn pick earlier ones as parents, in proportion to their degree."""
    edges: list[tuple[int, int]] = []
    urn = [0]
    for child in range(1, n_nodes):
        # Rounding each node's share at random allows any number of edges.
        share = (n_edges - len(edges)) / (n_nodes - child)
        n_parents = min(child, int(share) + (rng.random() < share % 1))
        parents: set[int] = set()
        while len(parents) < n_parents:
            parents.add(urn[rng.integers(len(urn))])
        edges += [(parent, child) for parent in sorted(parents)]
        urn += sorted(parents) + [child] * max(n_parents, 1)
    return edges


RANDOM_GRAPHS = {"erdos_renyi": draw_erdos_renyi, "scale_free": draw_scale_free}


def draw_dag(family: str, n_nodes: int, n_edges: int, rng: np.random.Generator) -> nx.DiGraph:
    """Draw a DAG on the nodes 0..n_nodes-1, whose numbers say nothing of the causal order."""
    edges = RANDOM_GRAPHS[family](n_nodes, n_edges, rng)
    shuffled = rng.permutation(n_nodes).tolist()
    dag = nx.DiGraph()
    dag.add_nodes_from(range(n_nodes))
    dag.add_edges_from(sorted((shuffled[parent], shuffled[child]) for parent, child in edges))
    return dag


def choose_hidden(dag: nx.DiGraph, n_hidden: int, rng: np.random.Generator) -> set[Hashable]:
    """Choose nodes to hide, such that each keeps two observed children for as long as possible."""
    nodes = list(dag)
    candidates = [nodes[position] for position in rng.permutation(len(nodes))]
    n_observed_children = dict(dag.out_degree)
    hidden: set[Hashable] = set()
    for node in candidates:
        if len(hidden) == n_hidden:
            return hidden
        if n_observed_children[node] >= 2 and all(
            n_observed_children[parent] > 2 for parent in dag.pred[node] if parent in hidden
        ):
            hidden.add(node)
            for parent in dag.pred[node]:
                n_observed_children[parent] -= 1
    others = [node for node in candidates if node not in hidden]
    others.sort(key=lambda node: -min(dag.out_degree[node], 2))
    return hidden.union(others[: n_hidden - len(hidden)])
