"""Directions beyond the CPDAG, against the DAG that drew the rows."""

import dask.array as da
import networkx as nx
import numpy as np
import pytest
from graph_checks import assert_consistent

from benchmarks import _tables
from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery

pytestmark = pytest.mark.filterwarnings("error")
CHAIN = nx.DiGraph([("a", "b"), ("b", "c")])
DIRECTED = (("a", "b", "-->"), ("b", "c", "-->"))


def learner(**parameters):
    return OrderRefiner(directions="asymmetry", **parameters)


def chain(**options):
    options = {"noise": "exponential"} | options
    return make_sem(2000, graph=CHAIN, as_frame=True, random_state=0, **options).data


@pytest.mark.parametrize("kind", ["smooth", "exponential noise", "heavy tails"])
@pytest.mark.parametrize("seed", range(3))
def test_open_edges_get_their_true_direction(kind, seed):
    table = _tables.curved(kind, seed, p=15)
    plain, model = OrderRefiner().fit(table.data), learner().fit(table.data)
    assert_consistent(model)
    assert model.graph_.kind == "pdag"
    added = set(model.graph_.edges) - set(plain.graph_.edges)
    assert len(added) >= 0.8 * sum(edge[2] == "---" for edge in plain.graph_.edges)
    assert all(symbol == "-->" and table.dag.has_edge(a, b) for a, b, symbol in added)
    order = np.random.default_rng(0).permutation(15)
    moved = learner().fit(table.data[:, order])
    assert (moved.adjacency_ == model.adjacency_[np.ix_(order, order)]).all()


@pytest.mark.parametrize("kind", ["clean", "skewed", "likert"])
def test_gaussian_columns_on_any_scale_decide_nothing(kind):
    for seed in range(4):
        X = _tables.rough(kind, seed, p=12, n=1000).data
        assert learner().fit(X).graph_.edges == OrderRefiner().fit(X).graph_.edges


def test_the_reason_is_given():
    model = learner().fit(chain())
    assert model.graph_.edges == DIRECTED
    assert model.edge_table()["reason"][0] == "asymmetry"
    assert "shape of the noise" in model.explain("a", "b")
    assert model.causal_order_.tolist() == [0, 1, 2]


def test_knowledge_comes_first():
    model = learner(knowledge=Knowledge(required=[("b", "a")])).fit(chain())
    assert ("b", "a", "-->") in model.graph_.edges


def test_gaps_and_categories_are_taken():
    X = chain().mask(np.random.default_rng(0).random((2000, 3)) < 0.05)
    X["kind"] = np.where(X["c"] + np.random.default_rng(1).normal(size=2000) > 0, "high", "low")
    assert set(learner(ci_test=AutoTest(missing="listwise")).fit(X.dropna()).graph_.edges) >= {
        *DIRECTED
    }
    assert (
        learner(ci_test=AutoTest(missing="testwise")).fit(X[["a", "b", "c"]]).graph_.edges
        == DIRECTED
    )


def test_the_bootstrap_keeps_the_directions():
    assert BootstrapDiscovery(learner(), n_resamples=5).fit(chain()).graph_.edges == DIRECTED


def test_it_needs_the_rows():
    X = chain().to_numpy()
    with pytest.raises(ValueError, match="needs the rows in memory"):
        learner().fit_covariance(np.cov(X.T), len(X))
    with pytest.raises(ValueError, match="needs the rows in memory"):
        learner().fit(da.from_array(X))
    with pytest.raises(ValueError, match="directions must be"):
        OrderRefiner(directions="both").fit(X)


@pytest.mark.parametrize("seed", range(6))
def test_a_few_stray_cells_direct_nothing(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(3000, 4)).cumsum(axis=1)
    X[rng.integers(3000, size=3), rng.integers(4, size=3)] = 25
    assert "asymmetry" not in set(learner().fit(X).edge_table()["reason"])
