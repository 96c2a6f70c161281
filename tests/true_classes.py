"""Random graphs and their true classes, by a route that uses no orientation rule.

A class is enumerated by changing one mark at a time: covered edges of a DAG (Chickering 1995),
legitimate mark changes of a MAG (Zhang and Spirtes 2005). Marks are in pcalg's coding.
"""

from itertools import combinations, permutations

import networkx as nx
import numpy as np

from sklearn_rcd.ci_tests import DSeparationOracle

CIRCLE, ARROW, TAIL = 1, 2, 3


def random_dag(rng, n_nodes, mean_degree):
    order = rng.permutation(n_nodes).tolist()
    dag = nx.DiGraph()
    dag.add_nodes_from(range(n_nodes))
    chance = mean_degree / (n_nodes - 1)
    dag.add_edges_from(pair for pair in combinations(order, 2) if rng.random() < chance)
    return dag


def dag_of(edges):
    dag = nx.DiGraph()
    dag.add_nodes_from(range(np.max(edges) + 1))
    dag.add_edges_from(edges)
    return dag


def fit_oracle(estimator, dag, latent=(), selection=()):
    oracle = DSeparationOracle(dag, latent=latent, selection=selection)
    width = len(dag) - len(latent) - len(selection)
    return estimator.set_params(ci_test=oracle).fit(np.zeros((5, width)))


def has_diamond(dag):
    graph = dag.to_undirected()
    return any(
        graph.has_edge(a, b) and graph.has_edge(a, c) and not graph.has_edge(b, c)
        for child in dag
        for a, b, c in permutations(dag.predecessors(child), 3)
    )


def true_cpdag(dag):
    start = frozenset(dag.edges)
    members, frontier = {start}, [start]
    while frontier:
        edges = frontier.pop()
        parents = {node: {a for a, b in edges if b == node} for node in dag}
        for a, b in edges:
            if parents[b] == parents[a] | {a}:
                other = edges - {(a, b)} | {(b, a)}
                if other not in members:
                    members.add(other)
                    frontier.append(other)
    marks = np.zeros((len(dag), len(dag)), dtype=int)
    for a, b in start:
        marks[a, b] = ARROW if all((a, b) in edges for edges in members) else TAIL
        marks[b, a] = TAIL
    return marks


def true_mag(dag, latent=(), selection=()):
    observed = [node for node in dag if node not in {*latent, *selection}]
    selected = set(selection).union(*(nx.ancestors(dag, node) for node in selection))
    above = {node: nx.ancestors(dag, node) | selected for node in observed}
    marks = np.zeros((len(observed), len(observed)), dtype=int)
    for (i, a), (j, b) in combinations(enumerate(observed), 2):
        given = (above[a] | above[b]) - {a, b, *latent}
        if not nx.is_d_separator(dag, {a}, {b}, given):
            marks[i, j] = TAIL if b in above[a] else ARROW
            marks[j, i] = TAIL if a in above[b] else ARROW
    return marks


def true_pag(dag, latent, max_members=500):
    """Return None if the class is too large to enumerate."""
    mag = true_mag(dag, latent)
    ends = [tuple(end) for end in np.argwhere(mag).tolist()]
    adjacent = {a: {b for i, b in ends if i == a} for a in range(len(mag))}
    start = frozenset(end for end in ends if mag[end] == ARROW)
    members, frontier = {start}, [start]
    while frontier:
        if len(members) > max_members:
            return None
        heads = frontier.pop()
        for a, b in heads:
            other = heads ^ {(b, a)}
            if other not in members and _may_change(adjacent, heads - {(b, a)}, a, b):
                members.add(other)
                frontier.append(other)
    pag = mag.copy()
    for end in frozenset.union(*members) - frozenset.intersection(*members):
        pag[end] = CIRCLE
    return pag


def _may_change(adjacent, heads, a, b):
    """Whether a --> b and a <-> b give equivalent MAGs; (i, j) in `heads` is an arrowhead at j."""

    def is_parent(i, j):
        return (i, j) in heads and (j, i) not in heads

    for c in adjacent[a] - {b}:
        if (c, a) in heads and not (is_parent(c, b) if is_parent(c, a) else (c, b) in heads):
            return False
    below = [c for c in adjacent[a] - {b} if is_parent(a, c)]
    for c in below:
        below += [d for d in adjacent[c] if is_parent(c, d) and d not in below]
    if b in below:
        return False
    # A discriminating path for a runs through colliders that are all parents of b.
    chain = [c for c in adjacent[a] if {(a, c), (c, a)} <= heads and is_parent(c, b)]
    for c in chain:
        for d in adjacent[c] - {a, b}:
            if (d, c) in heads and d not in adjacent[b]:
                return False
            if {(c, d), (d, c)} <= heads and is_parent(d, b) and d not in chain:
                chain.append(d)
    return True


def assert_sepsets_separate(model, dag, latent=(), selection=()):
    observed = [node for node in dag if node not in {*latent, *selection}]
    for (i, j), separator in model.sepsets_.items():
        given = {observed[k] for k in separator} | set(selection)
        assert nx.is_d_separator(dag, {observed[i]}, {observed[j]}, given), (i, j, separator)
