"""What must hold of a fitted estimator on any data, checked with networkx."""

import networkx as nx
import numpy as np
from numpy.testing import assert_array_equal

from sklearn_rcd import (
    CausalGraph,
    LatentRefiner,
    LMarvel,
    Marvel,
    OrderRefiner,
    ROLHillClimb,
    ROLPolicyGradient,
    ROLValueIteration,
    RSLBoundedClique,
    RSLDiamondFree,
)

RECURSIVE = [Marvel, LMarvel, RSLDiamondFree, RSLBoundedClique]
REFINERS = [OrderRefiner, LatentRefiner]
LEARNERS = [*RECURSIVE, ROLHillClimb, ROLValueIteration, ROLPolicyGradient, *REFINERS]


def collider_data(n_samples=500, seed=0):
    """Return a -> c <- b as columns a, b, c."""
    a, b, noise = np.random.default_rng(seed).normal(size=(3, n_samples))
    return np.column_stack([a, b, a + b + noise])


def assert_valid_graph(graph):
    marks = graph.to_marks()
    is_arrow = (marks == 2) & (marks.T == 3)
    directed = nx.from_numpy_array(is_arrow, create_using=nx.DiGraph)
    assert nx.is_directed_acyclic_graph(directed)
    for i, j in np.argwhere(marks == 2).tolist():
        assert not nx.has_path(directed, j, i)
    if graph.kind == "cpdag":
        dag = nx.to_numpy_array(graph.to_dag(), nodelist=graph.nodes, dtype=bool)
        assert_array_equal(dag | dag.T, marks > 0)
        assert dag[is_arrow].all()
        extension = nx.from_numpy_array(dag, create_using=nx.DiGraph)
        assert nx.is_directed_acyclic_graph(extension)
        assert all(is_arrow[a, c] and is_arrow[b, c] for a, c, b in nx.dag.v_structures(extension))
    if graph.kind == "pag":
        mag = graph.to_mag()
        member = mag.to_marks()
        assert_array_equal(member > 0, marks > 0)
        assert (member[marks == 2] == 2).all()
        assert (member[is_arrow.T] == 3).all()
        assert CausalGraph.from_marks(member, "mag", graph.nodes) == mag
    assert CausalGraph.from_json(graph.to_json()) == graph


def assert_consistent(model):
    assert_valid_graph(model.graph_)
    marks, width = model.graph_.to_marks(), model.n_features_in_
    assert model.adjacency_.dtype == np.int8
    assert_array_equal(model.adjacency_, (marks > 0) & ~((marks == 3) & (marks.T == 2)))
    assert sorted(model.removal_order_) == list(range(width))
    assert model.ci_test_count_ == sum(model.ci_test_count_by_stage_.values())
    assert len(model.sepsets_) == width * (width - 1) // 2 - model.graph_.n_edges
    for i, boundary in enumerate(model.markov_boundaries_):
        assert set(np.flatnonzero(marks[i])) <= boundary
