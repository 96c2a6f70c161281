"""The listed independences against networkx, and the verdicts against graphs that are known."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from sklearn_rcd import CausalGraph, Marvel, OrderRefiner
from sklearn_rcd._table import Table
from sklearn_rcd.ci_tests import FisherZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.inspection import check_graph

pytestmark = pytest.mark.filterwarnings("error")


def is_flagged(graph, X, **options):
    return check_graph(graph, X, **options)["adjusted_pvalue"].min() < 0.05


@pytest.mark.parametrize("n_latent", [0, 3])
@pytest.mark.parametrize("seed", range(8))
def test_lists_a_true_independence_for_each_pair_without_an_edge(seed, n_latent):
    sem = make_sem(300, 10, mean_degree=3, n_latent=n_latent, random_state=seed)
    found, matrix = check_graph(sem.graph, sem.data), np.asarray(sem.graph.to_marks())
    claims = list(zip(found["x"], found["y"], found["given"], strict=True))
    apart = [pair for pair in combinations(range(10), 2) if not matrix[pair]]
    assert sorted(tuple(sorted(claim[:2])) for claim in claims) == apart
    assert all(nx.is_d_separator(sem.dag, x, y, set(given)) for x, y, given in claims)
    assert found["pvalue"].is_monotonic_increasing
    assert found["pvalue"].values == pytest.approx(FisherZ().fit(sem.data).pvalues(claims))
    holm = multipletests(found["pvalue"], method="holm")[1]
    assert found["adjusted_pvalue"].values == pytest.approx(holm)


def test_true_graphs_pass_and_a_deleted_edge_does_not():
    verdicts = []
    for seed in range(100):
        sem = make_sem(500, 12, mean_degree=3, random_state=seed)
        lacking = sem.dag.copy()
        lacking.remove_edge(*max(sem.dag.edges, key=lambda e: abs(sem.dag.edges[e]["weight"])))
        verdicts.append([is_flagged(dag, sem.data) for dag in (sem.dag, lacking)])
    of_true, of_lacking = np.mean(verdicts, axis=0)
    assert of_true <= 0.07
    assert of_lacking >= 0.9


def test_fresh_rows_are_read_as_the_learner_read_its_own():
    sem = make_sem(4000, 8, mean_degree=3, standardize=True, as_frame=True, random_state=1)
    seen, fresh = np.exp(sem.data[:3000]), np.exp(sem.data[3000:])
    for model in (OrderRefiner(), BootstrapDiscovery(n_resamples=3)):
        assert not is_flagged(model.fit(seen), fresh[fresh.columns[::-1]])
        assert is_flagged(model, fresh, ci_test="fisher_z")


def test_a_complete_graph_implies_nothing():
    found = check_graph(nx.DiGraph([(0, 1)]), np.random.default_rng(0).normal(size=(50, 2)))
    assert found.empty
    assert list(found) == ["x", "y", "given", "pvalue", "adjusted_pvalue"]


def test_what_is_untestable_has_no_pvalue():
    X = pd.DataFrame(np.random.default_rng(0).integers(6, size=(150, 4))).astype("category")
    found = check_graph(nx.DiGraph([(0, 1), (1, 2), (2, 3), (1, 3)]), X)
    assert found[["pvalue", "adjusted_pvalue"]].isna().all(axis=None)


def test_redundant_columns_are_left_out():
    X = make_sem(500, 4, as_frame=True, random_state=0).data.assign(copy=lambda f: 2 * f.iloc[:, 0])
    with pytest.warns(DataWarning, match="isolated"):
        model = Marvel().fit(X)
    assert "copy" not in check_graph(model, X)[["x", "y"]].values
    with pytest.warns(DataWarning, match="'copy' is an exact function .* left out of the check"):
        check_graph(model.graph_, X)


def test_refuses_what_is_no_graph():
    with pytest.raises(TypeError, match="fitted learner, a CausalGraph"):
        check_graph(np.eye(3), np.eye(3))


@pytest.mark.parametrize("options", [{"mechanism": "nonlinear"}, {"categorical": [0, 3, 6]}])
def test_a_test_that_only_approximates_the_mechanisms_seldom_blames_the_graph(options):
    sems = (make_sem(2000, 10, mean_degree=3, random_state=seed, **options) for seed in range(30))
    assert sum(is_flagged(sem.dag, sem.data) for sem in sems) <= 4


def test_a_code_in_fresh_rows_is_not_held_against_the_graph():
    X = np.random.default_rng(0).normal(size=(2000, 3)).cumsum(axis=1)
    model, fresh = OrderRefiner().fit(X[:1000]), X[1000:]
    fresh[:10, 1] = -999
    with pytest.warns(DataWarning, match="-999 .* read as missing"):
        found = check_graph(model, fresh)
    pd.testing.assert_frame_equal(found, check_graph(model, np.where(fresh < -99, np.nan, fresh)))


@pytest.mark.parametrize("low", [1, -2])
def test_causes_that_interact_are_not_held_against_the_graph(low):
    rng = np.random.default_rng(0)
    length, width = rng.uniform(low, low + 4, (2, 3000))
    fuel, crop = length * width + rng.normal(size=(2, 3000))
    X = pd.DataFrame({"length": length, "width": width, "fuel": fuel, "crop": crop})
    graph = nx.DiGraph(product(["length", "width"], ["fuel", "crop"]))
    assert not is_flagged(graph, X)
    assert is_flagged(graph, X, ci_test="fisher_z")
    assert is_flagged(graph, X.assign(crop=crop + 0.2 * fuel))


def test_only_what_is_implied_for_the_measured_nodes_is_tested():
    dag = nx.DiGraph(["ua", "ub", "ca", "bd"])
    X = make_sem(1000, graph=dag, as_frame=True, random_state=0).data.drop(columns="u")
    with pytest.raises(ValueError, match="unmeasured="):
        check_graph(dag, X)
    found = check_graph(dag, X, unmeasured=["u"])
    claims = list(zip(found["x"], found["y"], found["given"], strict=True))
    assert {frozenset(claim[:2]) for claim in claims} == set(map(frozenset, ["bc", "cd", "ad"]))
    assert all(nx.is_d_separator(dag, x, y, set(given)) for x, y, given in claims)
    drawn = CausalGraph.from_dagitty("dag { u [latent]; u -> a; u -> b; c -> a; b -> d }")
    assert check_graph(drawn, X).equals(found)


def test_weights_undo_a_selection_that_contradicts_the_graph():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(20_000, 2)), columns=["a", "b"])
    chances = np.where(X["a"] + X["b"] > 0, 0.3, 0.1)
    X = X.assign(w=1 / chances)[rng.random(len(X)) < chances]
    graph = nx.empty_graph(["a", "b"], nx.DiGraph)
    assert check_graph(graph, X)["pvalue"][0] < 1e-6
    assert check_graph(graph, X, survey_weight="w")["pvalue"][0] > 0.01


def test_weighted_rows_are_drawn_once_for_all_doubted_columns(monkeypatch):
    draws, unweighted = [], Table.unweighted
    monkeypatch.setattr(Table, "unweighted", lambda rows: draws.append(rows) or unweighted(rows))
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 5)) + 2 * rng.normal(size=(400, 1))
    found = check_graph(nx.path_graph(5, nx.DiGraph), X, sample_weight=rng.integers(1, 4, 400))
    assert found.loc[found["adjusted_pvalue"] < 0.05, "y"].nunique() == 3
    assert len(draws) == 1


def test_counts_are_checked_as_repeated_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 3)).cumsum(axis=1), columns=["a", "b", "c"])
    counts, graph = rng.integers(0, 4, 400), nx.DiGraph(["ac", "cb"])
    weighted = check_graph(graph, X, sample_weight=counts)["pvalue"]
    with pytest.warns(DataWarning, match="repeat an earlier row"):
        repeated = check_graph(graph, X.loc[X.index.repeat(counts)])["pvalue"]
    assert np.log(weighted[0]) == pytest.approx(np.log(repeated[0]), rel=1e-3)
