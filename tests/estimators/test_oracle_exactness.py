"""With a perfect test, each recursive method returns the true class."""

from math import comb

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from true_classes import (
    assert_sepsets_separate,
    dag_of,
    fit_oracle,
    has_diamond,
    random_dag,
    true_cpdag,
    true_mag,
    true_pag,
)

from sklearn_rcd import CausalGraph, LMarvel, Marvel, RSLBoundedClique, RSLDiamondFree
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.graphs import dag_to_pag, is_r_order

N_GRAPHS = 500
SETTINGS = [
    {"boundary": boundary, "refresh_boundaries": refresh}
    for boundary in ("total_conditioning", "grow_shrink")
    for refresh in (False, True)
]
REGRESSIONS = [
    [(0, 2), (1, 3), (2, 1), (4, 2), (4, 3), (5, 0), (5, 3)],
    [(0, 2), (0, 3), (0, 4), (1, 3), (1, 4), (2, 4), (3, 2), (3, 4)],
    [(0, 2), (1, 2)],
]


def random_dags(seed, keep=lambda dag: True):
    rng = np.random.default_rng(seed)
    count = 0
    while count < N_GRAPHS:
        n_nodes = int(rng.integers(3, 12))
        dag = random_dag(rng, n_nodes, rng.uniform(1, min(4, 0.6 * n_nodes)))
        if keep(dag):
            yield dag, SETTINGS[count % len(SETTINGS)]
            count += 1


def clique_number(dag):
    return max(map(len, nx.find_cliques(dag.to_undirected())))


def assert_exact(model, dag):
    assert_array_equal(model.graph_.to_marks(), true_cpdag(dag), err_msg=str(dag.edges))
    assert_sepsets_separate(model, dag)
    assert model.complete_
    assert model.n_forced_removals_ == 0


def test_marvel():
    for dag, settings in random_dags(0):
        model = fit_oracle(Marvel(**settings), dag)
        assert_exact(model, dag)
        assert is_r_order(dag, model.removal_order_.tolist())


def test_rsl_on_diamond_free_graphs():
    for dag, settings in random_dags(1, keep=lambda dag: not has_diamond(dag)):
        assert_exact(fit_oracle(RSLDiamondFree(**settings), dag), dag)


def test_rsl_keeps_every_true_edge_of_a_graph_with_diamonds():
    for _, (dag, settings) in zip(range(100), random_dags(2, keep=has_diamond), strict=False):
        model = fit_oracle(RSLDiamondFree(**settings), dag)
        assert all(model.graph_.to_marks()[edge] for edge in dag.edges)
        assert_sepsets_separate(model, dag)


def test_rsl_with_a_clique_bound():
    for count, (dag, settings) in enumerate(random_dags(3)):
        m = clique_number(dag) + (count % 3 == 0)
        assert_exact(fit_oracle(RSLBoundedClique(m=m, **settings), dag), dag)


def test_rsl_finds_the_clique_number():
    for dag, settings in random_dags(4):
        model = fit_oracle(RSLBoundedClique(**settings), dag)
        assert_exact(model, dag)
        assert model.m_ == clique_number(dag)


def test_a_clique_bound_that_is_too_small_warns():
    with pytest.warns(AssumptionWarning, match="m=2"):
        fit_oracle(RSLBoundedClique(m=2), dag_of([(0, 1), (0, 2), (1, 2)]))


def test_l_marvel():
    rng = np.random.default_rng(5)
    n_enumerated = 0
    while n_enumerated < N_GRAPHS:
        dag = random_dag(rng, int(rng.integers(5, 11)), rng.uniform(1.5, 2.8))
        confounders = [node for node in dag if dag.out_degree(node) > 1]
        latent = confounders[: rng.integers(0, 3)]
        model = fit_oracle(LMarvel(**SETTINGS[n_enumerated % 4]), dag, latent)
        truth = true_pag(dag, latent)
        n_enumerated += truth is not None
        if truth is None:
            truth = dag_to_pag(dag, latent=latent).to_marks()
        assert_array_equal(model.graph_.to_marks(), truth, str((dag.edges, latent)))
        assert_sepsets_separate(model, dag, latent)


def test_l_marvel_under_selection_bias():
    rng = np.random.default_rng(6)
    n_undirected = 0
    for _ in range(200):
        dag = random_dag(rng, 9, 2.5)
        latent, selection = [0], [max(range(1, 9), key=dag.in_degree)]
        mag = true_mag(dag, latent, selection)
        if nx.is_chordal(nx.from_numpy_array((mag == 3) & (mag.T == 3))):
            model = fit_oracle(LMarvel(selection_bias=True), dag, latent, selection)
            marks = model.graph_.to_marks()
            assert_array_equal(marks > 0, mag > 0)
            assert_array_equal(marks[marks > 1], mag[marks > 1])
            assert_sepsets_separate(model, dag, latent, selection)
            n_undirected += ((mag == 3) & (mag.T == 3)).any()
    assert n_undirected > 50


@pytest.mark.parametrize("settings", SETTINGS)
def test_cases_that_the_printed_pseudocode_gets_wrong(settings):
    for dag in map(dag_of, REGRESSIONS):
        for estimator in (Marvel, RSLBoundedClique):
            assert_exact(fit_oracle(estimator(**settings), dag), dag)
    dag = dag_of([(4, 0), (1, 0), (1, 3), (2, 3)])
    model = fit_oracle(LMarvel(**settings), dag, [1])
    assert_array_equal(model.graph_.to_marks(), true_pag(dag, [1]))


@pytest.mark.parametrize(("number", "n_missed_tails"), [(1, 3), (2, 0), (3, 0), (4, 2), (5, 0)])
def test_reference_pags(reference_data, number, n_missed_tails):
    """Two files have circles where every MAG of the class has a tail; see the graph tests."""
    dag = CausalGraph.from_tetrad(
        reference_data / f"pag/True-Graph{number}.txt", kind="dag"
    ).to_dag()
    pag = CausalGraph.from_tetrad(reference_data / f"pag/PAG{number}.txt", kind="pag")
    latent = [node for node in dag if node not in pag.nodes]
    marks = fit_oracle(LMarvel(), dag, latent).graph_.to_marks()
    differs = marks != pag.to_marks()
    assert pag.to_marks()[differs].tolist() == [1] * n_missed_tails
    assert marks[differs].tolist() == [3] * n_missed_tails


def test_marvel_stays_within_the_papers_bound():
    rng = np.random.default_rng(7)
    for _ in range(200):
        p = int(rng.integers(4, 26))
        dag = random_dag(rng, p, rng.uniform(1, 4))
        model = fit_oracle(Marvel(boundary="total_conditioning", refresh_boundaries=False), dag)
        most = max(degree for _, degree in dag.in_degree)
        search_bound = p * comb(most, 2) + p / 2 * most * (1 + 0.45 * most) * 2**most
        assert model.ci_test_count_by_stage_["boundary"] == comb(p, 2)
        assert model.ci_test_count_by_stage_["search"] <= search_bound
