import sys
import tracemalloc
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from sklearn_rcd._table import read_table
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import CausalGraph

COLLIDER = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
FAMILIES = ["erdos_renyi", "scale_free"]


def residuals(sem):
    return sem.data - sem.data @ nx.to_numpy_array(sem.dag)


def table_pvalue(x, y):
    return stats.chi2_contingency(pd.crosstab(x, y)).pvalue


@settings(max_examples=60)
@given(st.sampled_from(FAMILIES), st.integers(1, 12), st.integers(0, 3), st.floats(0, 1))
def test_random_dag_has_the_asked_size_and_density(family, p, n_latent, density):
    size = p + n_latent
    degree = density * (size - 1)
    sem = make_sem(5, p, graph=family, mean_degree=degree, n_latent=n_latent, random_state=p)
    assert sem.data.shape == (5, p)
    assert nx.is_directed_acyclic_graph(sem.dag)
    assert sem.dag.number_of_edges() == round(degree * size / 2)
    assert list(sem.dag) == sem.feature_names + sem.latent == list(range(size))
    assert sem.graph.nodes == tuple(range(p))
    assert sem.graph.kind == ("pag" if n_latent else "cpdag")


def test_every_arrow_is_equally_likely():
    dags = (make_sem(1, 4, mean_degree=1, random_state=seed).dag for seed in range(400))
    counts = sum(nx.to_numpy_array(dag, weight=None) for dag in dags)
    assert stats.chisquare(counts[~np.eye(4, dtype=bool)]).pvalue > 0.01


def test_scale_free_hubs_are_causes_and_columns_are_shuffled():
    hubs, even = (
        make_sem(1, 500, graph=g, mean_degree=4, random_state=0).dag for g in FAMILIES[::-1]
    )
    assert max(dict(hubs.out_degree).values()) > 2 * max(dict(even.degree).values())
    assert max(dict(hubs.in_degree).values()) <= 3
    assert 0.35 < np.mean([parent < child for parent, child in hubs.edges]) < 0.65


def test_covariance_is_the_one_the_attributes_imply():
    sem = make_sem(
        100_000,
        6,
        n_latent=2,
        weight_range=(0.3, 0.8),
        noise_scale_range=(0.5, 2),
        random_state=0,
    )
    weights = nx.to_numpy_array(sem.dag)
    scales = np.array([scale for _, scale in sem.dag.nodes(data="noise_scale")])
    mixing = scales[:, None] * np.linalg.inv(np.eye(8) - weights)
    expected = (mixing.T @ mixing)[:6, :6]
    spread = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.abs((np.cov(sem.data.T) - expected) / spread).max() < 0.02
    drawn = weights[weights != 0]
    assert 0.3 <= np.abs(drawn).min() < np.abs(drawn).max() <= 0.8
    assert drawn.min() < 0 < drawn.max()
    assert 0.5 <= scales.min() < scales.max() <= 2


@pytest.mark.parametrize(
    ("noise", "family"),
    [
        ("gaussian", stats.norm()),
        ("uniform", stats.uniform()),
        ("laplace", stats.laplace()),
        ("exponential", stats.expon()),
        ("gumbel", stats.gumbel_r()),
        ("student_t", stats.t(5)),
    ],
)
def test_noise_has_its_shape_and_unit_variance(noise, family):
    errors = residuals(make_sem(5000, 4, noise=noise, random_state=0)).ravel()
    assert stats.kstest(errors * family.std() + family.mean(), family.cdf).pvalue > 0.001


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_hidden_variables_confound_two_columns(family, seed):
    sem = make_sem(1, 100, graph=family, mean_degree=2.5, n_latent=10, random_state=seed)
    assert len(sem.latent) == 10
    assert all(len(set(sem.dag[node]) - set(sem.latent)) >= 2 for node in sem.latent)


@pytest.mark.parametrize("n_latent", [0, 2])
@pytest.mark.parametrize("as_frame", [False, True])
def test_graph_has_the_separations_of_the_dag(n_latent, as_frame):
    sem = make_sem(1, 6, mean_degree=2.5, n_latent=n_latent, as_frame=as_frame, random_state=1)
    for x, y in combinations(sem.feature_names, 2):
        others = [node for node in sem.feature_names if node not in (x, y)]
        for z in (z for size in range(3) for z in combinations(others, size)):
            assert sem.graph.is_separated(x, y, z) == nx.is_d_separator(sem.dag, x, y, set(z))


def test_seed_fixes_the_model_for_any_number_of_rows():
    options = {"n_latent": 1, "categorical": 0.5, "mechanism": "nonlinear", "random_state": 3}
    first, again, longer = (make_sem(n, 8, **options) for n in (50, 50, 70))
    pd.testing.assert_frame_equal(first.data, again.data)
    assert nx.utils.graphs_equal(first.dag, longer.dag)
    assert not nx.utils.graphs_equal(
        first.dag, make_sem(50, 8, **options | {"random_state": 4}).dag
    )


MATRIX = nx.to_numpy_array(COLLIDER, nodelist="abcd")


@pytest.mark.parametrize(
    ("graph", "names"),
    [
        (COLLIDER, "abcd"),
        (CausalGraph.from_edges(COLLIDER.edges), "abcd"),
        (pd.DataFrame(MATRIX, index=list("abcd"), columns=list("abcd")).iloc[::-1], "abcd"),
        (MATRIX, range(4)),
        (MATRIX.astype(bool).tolist(), range(4)),
        (sparse.csr_array(MATRIX), range(4)),
        (nx.DiGraph([(2, 3), (1, 2), (0, 2)]), range(4)),
    ],
)
def test_given_dag(graph, names):
    sem = make_sem(2000, graph=graph, random_state=0)
    a, b, c, d = names
    assert set(sem.graph.edges) == {(a, c, "-->"), (b, c, "-->"), (c, d, "-->")}
    assert np.allclose(np.cov(residuals(sem).T), np.eye(4), atol=0.12)
    if a == 0:
        assert sem.feature_names == [0, 1, 2, 3]


def test_given_dag_is_left_alone():
    graph = COLLIDER.copy()
    make_sem(10, graph=graph, categorical=["a"], mechanism="nonlinear")
    assert nx.utils.graphs_equal(graph, COLLIDER)


def test_a_model_can_be_sampled_again():
    first = make_sem(10, 8, n_latent=2, noise_scale_range=(1, 2), random_state=0)
    kept = {"weight_range": None, "noise_scale_range": None}
    second = make_sem(10, graph=first.dag, latent=first.latent, random_state=1, **kept)
    assert nx.utils.graphs_equal(first.dag, second.dag)
    assert first.graph == second.graph
    assert not np.allclose(first.data, second.data)


def test_hidden_nodes_of_a_given_dag_go_last():
    graph = nx.DiGraph([(1, 2), (0, 2), (0, 3), (4, 3)])
    sem = make_sem(10, 4, graph=graph, n_latent=1)
    assert sem.latent == [4]
    assert set(sem.graph.edges) == {(0, 1, "o->"), (1, 2, "<->"), (3, 2, "o->")}


def test_frame_and_array_hold_the_same_sample():
    array = make_sem(10, 3, n_latent=1, random_state=0)
    frame = make_sem(10, 3, n_latent=1, as_frame=True, random_state=0)
    assert np.array_equal(array.data, frame.data)
    assert list(frame.data) == list(frame.graph.nodes) == ["x0", "x1", "x2"]
    assert frame.latent == ["latent0"]


def test_imitates_the_columns_of_a_table():
    names = ["latent0", 7, "größe", "sex"]
    sem = make_sem(
        300,
        4,
        n_latent=1,
        feature_names=names,
        categorical=["sex", 1],
        n_levels=[2, 5],
        random_state=0,
    )
    schema = read_table(sem.data).schema
    assert schema.labels == sem.graph.nodes == tuple(names)
    assert [levels and len(levels) for levels in schema.levels] == [None, 5, None, 2]
    assert (sem.categorical, sem.latent) == ([1, 3], ["latent1"])


@pytest.mark.parametrize(
    ("categorical", "count"),
    [("all", 4), (1.0, 4), (0.5, 2), (0.0, 0), ([], 0), ([True, False, True, True], 3)],
)
def test_ways_to_choose_categorical_columns(categorical, count):
    sem = make_sem(100, 4, categorical=categorical, random_state=0)
    assert read_table(sem.data).schema.categorical == sem.categorical
    assert len(sem.categorical) == count


def test_categories_stay_categorical_without_pandas(monkeypatch):
    expected = read_table(make_sem(100, 4, categorical=[1, 2], random_state=0).data)
    monkeypatch.setitem(sys.modules, "pandas", None)
    data = make_sem(100, 4, categorical=[1, 2], random_state=0).data
    with pytest.raises(ImportError, match="as_frame=True needs pandas"):
        make_sem(10, 3, as_frame=True)
    monkeypatch.undo()
    assert isinstance(data, np.ndarray)
    assert read_table(data).schema.categorical == [1, 2]
    assert np.array_equal(read_table(data).values, expected.values)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options",
    [
        {"categorical": "all"},
        {"categorical": ["a", "c"], "n_levels": [4, 2]},
        {"categorical": ["c"], "mechanism": "nonlinear"},
    ],
)
def test_categorical_data_follow_the_dag(options, seed):
    data = make_sem(4000, graph=COLLIDER, random_state=seed, **options).data
    data = data.apply(lambda x: x if x.dtype == "category" else pd.qcut(x, 6, labels=False))
    assert all(table_pvalue(data[x], data[y]) < 1e-6 for x, y in COLLIDER.edges)
    assert table_pvalue(data.a, data.b) > 0.001
    strata = [rows for _, rows in data.groupby("c", observed=True)]
    assert stats.combine_pvalues([table_pvalue(rows.a, rows.d) for rows in strata]).pvalue > 0.001


def test_nonlinear_edges_are_strong_but_some_have_no_correlation():
    star = nx.DiGraph((0, child) for child in range(1, 21))
    X = make_sem(3000, graph=star, mechanism="nonlinear", random_state=0).data
    bins = [pd.qcut(column, 6, labels=False) for column in X.T]
    assert all(table_pvalue(bins[0], child) < 1e-20 for child in bins[1:])
    assert 5 <= np.sum(np.abs(np.corrcoef(X.T)[0]) < 0.08) <= 15


@pytest.mark.parametrize("options", [{"standardize": True}, {"mechanism": "nonlinear"}])
def test_variances_do_not_grow_along_a_chain(options):
    chain = nx.path_graph(200, nx.DiGraph)
    X = make_sem(1000, graph=chain, weight_range=(2, 2), random_state=0, **options).data
    assert np.allclose(X[:, 1:].var(axis=0), 5, atol=0.7)


def test_wide_tables_need_no_square_matrix():
    tracemalloc.start()
    try:
        make_sem(2, 5000, random_state=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5000**2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_samples": 0}, "n_samples"),
        ({"n_features": None}, "n_features"),
        ({"graph": "random"}, "'erdos_renyi', 'scale_free'"),
        ({"mean_degree": 3.5}, "mean_degree can be at most 3"),
        ({"mean_degree": float("nan")}, "mean_degree"),
        ({"n_latent": -1}, "n_latent"),
        ({"latent": [0]}, "use n_latent"),
        ({"weight_range": (2, 1)}, "high end of weight_range"),
        ({"weight_range": (-1, 1)}, "low end of weight_range"),
        ({"weight_range": 1}, "weight_range must be a pair"),
        ({"weight_range": None}, "weight_range=None"),
        ({"noise_scale_range": (0, 1)}, "noise_scale_range"),
        ({"noise": "cauchy"}, "noise must be"),
        ({"mechanism": "mlp"}, "mechanism"),
        ({"categorical": 2}, "categorical must be"),
        ({"categorical": 1.5}, "categorical must be"),
        ({"categorical": [4]}, "position 4"),
        ({"categorical": [True]}, "one flag for each"),
        ({"categorical": "all", "n_levels": 1}, "n_levels"),
        ({"categorical": [0], "n_levels": [2, 3]}, "n_levels has 2 entries"),
        ({"feature_names": ["a", "a", "b", "c"]}, "4 distinct labels"),
        ({"graph": COLLIDER, "n_latent": 1}, "n_features is 4"),
        ({"graph": COLLIDER, "n_latent": 4}, "none is left"),
        ({"graph": COLLIDER, "latent": ["z"]}, "latent names 'z'"),
        ({"graph": COLLIDER, "mean_degree": 2}, "for random graphs"),
        ({"graph": COLLIDER, "noise_scale_range": None}, "'noise_scale' of 'a'"),
        ({"graph": nx.path_graph(4)}, "DiGraph"),
        ({"graph": nx.cycle_graph(4, nx.DiGraph)}, "cycle through 0, 1, 2, 3"),
        ({"graph": np.zeros((4, 3))}, "square matrix"),
        ({"graph": np.full((4, 4), np.nan)}, "NaN"),
        ({"mean_degree": 3, "weight_range": (1e200, 1e200)}, "standardize=True"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_sem(**{"n_samples": 10, "n_features": 4, "random_state": 0} | options)
