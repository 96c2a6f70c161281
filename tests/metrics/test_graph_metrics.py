import tracemalloc
from itertools import combinations, permutations
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.metrics import f1_score, precision_score, recall_score

from sklearn_rcd import metrics
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import CausalGraph, dag_to_cpdag, latent_projection
from sklearn_rcd.metrics import arrowhead_f1, shd, skeleton_f1, skeleton_precision, skeleton_recall

SCORES = [skeleton_precision, skeleton_recall, skeleton_f1, arrowhead_f1]
CHAIN = nx.DiGraph(["ab", "bc"])
COLLIDER = nx.DiGraph(["ab", "cb"])


def all_metrics(true, estimated):
    return [metric(true, estimated) for metric in (*SCORES, shd)]


def random_sem(seed, p=5, **options):
    return make_sem(1, p, random_state=seed, **options)


def from_definition(true, estimated):
    """All metrics of two dense matrices of marks."""
    upper = np.triu_indices(len(true), 1)
    actual, found = true[upper] > 0, estimated[upper] > 0
    differs = true != estimated
    return [
        *(score(actual, found) for score in (precision_score, recall_score, f1_score)),
        f1_score(true.ravel() == 2, estimated.ravel() == 2, zero_division=1),
        (differs | differs.T)[upper].sum(),
    ]


def class_by_enumeration(dag):
    """The marks on which all orientations with the same unshielded colliders agree."""
    adjacency = nx.to_numpy_array(dag, weight=None) > 0
    skeleton = adjacency | adjacency.T
    unjoined = [(a, b) for a, b in combinations(dag, 2) if not skeleton[a, b]]

    def colliders(arrows):
        return [(arrows[a] & arrows[b]).tolist() for a, b in unjoined]

    members = (skeleton & np.less.outer(rank, rank) for rank in permutations(dag))
    possible = np.any([m for m in members if colliders(m) == colliders(adjacency)], axis=0)
    return np.where(possible & ~possible.T, 2, 3 * skeleton)


@pytest.mark.parametrize("seed", range(20))
def test_dags_are_compared_by_class(seed):
    true, estimated = random_sem(seed).dag, random_sem(100 + seed, mean_degree=2.5).dag
    expected = from_definition(class_by_enumeration(true), class_by_enumeration(estimated))
    assert all_metrics(true, estimated) == pytest.approx(expected)
    assert all_metrics(true, dag_to_cpdag(estimated)) == pytest.approx(expected)
    assert all_metrics(dag_to_cpdag(true), estimated) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_pags_are_compared_mark_for_mark(seed):
    true, other = (random_sem(s, 7, n_latent=2, mean_degree=3) for s in (seed, 100 + seed))
    expected = from_definition(true.graph.to_marks(), other.graph.to_marks())
    for truth in (true.graph, true.dag, latent_projection(true.dag, true.latent)):
        assert all_metrics(truth, other.graph) == pytest.approx(expected)
        assert all_metrics(truth, true.graph) == [1, 1, 1, 1, 0]


def test_shd_agrees_with_gadjid():
    gadjid = pytest.importorskip("gadjid")
    for seed in range(20):
        graphs = [random_sem(s, 12, mean_degree=3).graph for s in (seed, 100 + seed)]
        adjacencies = [graph.to_adjacency() for graph in graphs]
        assert shd(*graphs) == gadjid.shd(*(a + (a & a.T) for a in adjacencies))[1]


@pytest.mark.parametrize("seed", range(10))
def test_every_form_of_a_graph_scores_alike(seed):
    true, estimated = random_sem(seed, 6), random_sem(100 + seed, 6).graph
    expected = all_metrics(true.graph, estimated)
    adjacency = estimated.to_adjacency()
    names = list("fedcba")
    for truth in (
        nx.to_numpy_array(true.dag),
        nx.to_scipy_sparse_array(true.dag),
        nx.relabel_nodes(true.dag, dict(enumerate(names))),
    ):
        for estimate in (
            adjacency.tolist(),
            nx.DiGraph(adjacency),
            pd.DataFrame(adjacency, index=names, columns=names),
        ):
            assert all_metrics(truth, estimate) == expected


def test_nodes_are_matched_by_label():
    assert shd(COLLIDER, CausalGraph.from_edges(COLLIDER.edges, "cpdag", nodes=list("bca"))) == 0


def test_numbers_are_positions_in_whatever_order_they_were_added():
    numbered = nx.DiGraph([(0, 1), (2, 1)])
    shuffled = nx.DiGraph()
    shuffled.add_nodes_from([1, 2, 0])
    shuffled.add_edges_from(numbered.edges)
    assert shd(shuffled, COLLIDER) == shd(COLLIDER, shuffled) == shd(shuffled, numbered) == 0


def test_hidden_nodes_are_the_missing_labels_or_the_last_positions():
    named = random_sem(0, 6, n_latent=2, as_frame=True)
    numbered = random_sem(0, 6, n_latent=2)
    assert shd(named.dag, numbered.graph) == shd(numbered.dag, named.graph) == 0
    pag = CausalGraph.from_edges([("d", "c", "o->"), ("b", "c", "<->"), ("a", "b", "o->")], "pag")
    assert shd(nx.DiGraph(["ub", "uc", "ab", "dc"]), pag) == 0


def test_a_cpdag_meets_a_pag_as_its_own_pag():
    pag = CausalGraph.from_edges([("a", "b", "o->"), ("c", "b", "o->")], "pag")
    assert shd(dag_to_cpdag(COLLIDER), pag) == shd(pag, dag_to_cpdag(COLLIDER)) == 0
    assert shd(pag, dag_to_cpdag(CHAIN)) == 2


@pytest.mark.parametrize(
    ("edges", "distance", "arrowheads"),
    [
        ([("a", "b", "---"), ("b", "c", "---")], 0, 1),
        ([("a", "b", "---"), ("b", "c", "-->")], 0, 1),
        ([("a", "b", "-->"), ("b", "c", "-->")], 0, 1),
        ([("b", "a", "-->"), ("b", "c", "-->")], 1, 0.5),
        ([("b", "a", "-->"), ("b", "c", "---")], 1, 0),
    ],
)
def test_extra_arrows_of_a_pdag_are_held_to_the_dag(edges, distance, arrowheads):
    pdag = CausalGraph.from_edges(edges, "pdag")
    assert (shd(CHAIN, pdag), arrowhead_f1(CHAIN, pdag)) == (distance, arrowheads)


def test_a_pdag_must_still_have_the_arrows_of_the_class():
    pdag = CausalGraph.from_edges([("a", "b", "-->"), ("b", "c", "---")], "pdag")
    assert shd(COLLIDER, pdag) == 1


def test_a_matrix_that_is_no_cpdag_is_a_pdag():
    assert shd(CHAIN, [[0, 1, 0], [1, 0, 1], [0, 0, 0]]) == 0


def test_an_undirected_graph_is_a_skeleton():
    assert all_metrics(COLLIDER, nx.Graph(COLLIDER)) == [1, 1, 1, 0, 2]


def test_empty_graphs():
    empty = np.zeros((3, 3))
    assert all_metrics(empty, empty) == all_metrics(nx.DiGraph(), nx.DiGraph()) == [1, 1, 1, 1, 0]
    assert all_metrics(COLLIDER, empty) == all_metrics(empty, COLLIDER) == [0, 0, 0, 0, 2]


def test_sparse_input_stays_sparse():
    matrix = sparse.coo_array(([1.0, 1.0], ([0, 2], [1, 1])), shape=(2000, 2000))
    tracemalloc.start()
    distance = shd(matrix, matrix.T)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert distance == 2
    assert peak < matrix.toarray().nbytes / 3


@pytest.mark.parametrize(
    ("estimated", "message"),
    [
        (nx.DiGraph(["ab", "bz"]), "true lacks 'z'"),
        (nx.DiGraph(["ab"]), "estimated lacks 'c'"),
        (np.zeros((4, 4)), "true has 3 nodes and estimated 4"),
        (np.zeros((2, 2)), "true has 3 nodes and estimated 2"),
        (np.zeros((3, 2)), "estimated must be .* shape"),
        ("abc", "estimated must be .* str"),
        (None, "estimated must be"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.eye(3), "edge to itself"),
        (nx.DiGraph(["ab", "bc", "ca"]), "estimated is not .* cycle"),
        (dag_to_cpdag(COLLIDER).to_marks(), "from_marks"),
    ],
)
def test_bad_graphs_are_refused(estimated, message):
    with pytest.raises(ValueError, match=message):
        shd(CHAIN, estimated)


def test_compare_graphs_lists_what_shd_counts():
    a = CausalGraph.from_edges([("u", "w", "o->"), ("v", "w", "o->"), ("w", "z")], "pag")
    b = CausalGraph.from_edges([("w", "z"), ("u", "w", "<->"), ("u", "v", "<-o")], "pag")
    assert metrics.compare_graphs(a, b).to_numpy().tolist() == [
        ["w", "u", "<-o", "<->", "marks"],
        ["w", "v", "<-o", "", "only in a"],
        ["u", "v", "", "<-o", "only in b"],
    ]
    assert metrics.shd(a, b) == 3
    same = metrics.compare_graphs(a, SimpleNamespace(graph_=a))
    assert same.empty
    assert list(same) == ["x", "y", "edge_a", "edge_b", "difference"]


def test_compare_graphs_takes_names_from_the_graph_that_has_them():
    graphs = nx.DiGraph(["uv"]), np.zeros((2, 2))
    for pair in (graphs, graphs[::-1]):
        assert metrics.compare_graphs(*pair)[["x", "y"]].to_numpy().tolist() == [["u", "v"]]
