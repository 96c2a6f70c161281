import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd.ci_tests import AutoTest, DSeparationOracle
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 6)), columns=list("abcdef"))
TARGET = FRAME.b - FRAME.e + np.random.default_rng(1).normal(size=600)


def kept(selector):
    return "".join(selector.get_feature_names_out())


@parametrize_with_checks([MarkovBoundarySelector(), MarkovBoundarySelector(keep="neighbours")])
@pytest.mark.filterwarnings("ignore:No features were selected", "ignore:Redundant columns")
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_an_oracle_gives_the_true_boundary_and_neighbours():
    for seed in range(100):
        dag = make_sem(1, 10, mean_degree=3, random_state=seed).dag
        for keep, graph in (("boundary", nx.moral_graph(dag)), ("neighbours", dag.to_undirected())):
            selector = MarkovBoundarySelector(ci_test=DSeparationOracle(dag), keep=keep)
            selector.fit(np.zeros((4, 9)), np.arange(4) / 3)
            assert selector.get_support(indices=True).tolist() == sorted(graph[9])


def test_the_boundary_among_500_features_beats_plain_ridge():
    rng = np.random.default_rng(0)
    X = make_sem(1200, 500, standardize=True, random_state=0).data
    y = X[:, 10] - X[:, 20] + rng.normal(size=1200)
    X[:, 30] = y + X[:, 40] + rng.normal(size=1200)
    pipeline = make_pipeline(MarkovBoundarySelector(), Ridge()).fit(X[:700], y[:700])
    assert pipeline[0].get_support(indices=True).tolist() == [10, 20, 30, 40]
    assert pipeline.score(X[700:], y[700:]) > Ridge().fit(X[:700], y[:700]).score(X[700:], y[700:])


@pytest.mark.parametrize(
    "y",
    [
        TARGET > 0,
        np.where(TARGET > 0, "yes", "no"),
        np.array([2, 0, 1])[np.digitize(TARGET, [-1, 1])],
    ],
)
def test_classification(y):
    pipeline = make_pipeline(MarkovBoundarySelector(), LogisticRegression())
    pipeline.set_output(transform="pandas").fit(FRAME, y)
    assert pipeline[-1].feature_names_in_.tolist() == ["b", "e"]


def test_categorical_and_incomplete_features():
    frame = FRAME.assign(b=np.where(FRAME.b > 0, "up", "down"), e=FRAME.e.where(FRAME.a < 1))
    selector = MarkovBoundarySelector().set_params(ci_test__missing="testwise")
    selected = selector.set_output(transform="pandas").fit_transform(frame, TARGET)
    pd.testing.assert_frame_equal(selected, frame[["b", "e"]])


def test_declaring_all_features_categorical_leaves_the_target_alone():
    selector = MarkovBoundarySelector(ci_test=AutoTest(categorical="all"))
    assert kept(selector.fit((FRAME > 0) * 1, TARGET)) == "be"


def test_exact_relations():
    assert kept(MarkovBoundarySelector().fit(FRAME, FRAME.a + 2 * FRAME.f)) == "af"
    assert kept(MarkovBoundarySelector().fit(FRAME, np.ones(600))) == ""
    with pytest.warns(DataWarning, match="'g'"):
        assert kept(MarkovBoundarySelector().fit(FRAME.assign(g=FRAME.b), TARGET)) == "be"


@pytest.mark.parametrize(
    "name",
    ["alpha", "keep", "target_type", "on_collinear", "n_jobs", "min_features", "always_keep"],
)
def test_a_bad_parameter_is_named(name):
    with pytest.raises(ValueError, match=name):
        MarkovBoundarySelector(**{name: "wrong"}).fit(FRAME, TARGET)


@pytest.mark.parametrize("as_arrow", [False, True])
def test_columns_of_polars_and_arrow_keep_their_dtypes(as_arrow):
    pl = pytest.importorskip("polars")
    rng = np.random.default_rng(0)
    count, soil = rng.integers(30, size=500), rng.choice(["clay", "sand"], 500)
    frame = pl.DataFrame({"noise": rng.normal(size=500), "count": count, "soil": soil})
    X, y = (
        frame.to_arrow() if as_arrow else frame,
        count / 9 + (soil == "clay") + rng.normal(size=500),
    )
    selector = MarkovBoundarySelector().fit(X, y)
    assert selector.transform(X).shape == (500, 2)
    assert selector.set_output(transform="polars").transform(X).equals(frame.drop("noise"))
    assert selector.set_output(transform="pandas").transform(X)["count"].dtype == np.int64
    with pytest.raises(ValueError, match="feature names"):
        selector.transform(frame.select("soil", "count", "noise"))


@pytest.mark.parametrize(
    ("n_classes", "test"), [(3, "fisher_z"), (3, "spearman_z"), (11, "auto"), (200, "fisher_z")]
)
def test_a_feature_is_not_dropped_in_silence_for_taking_classes_as_a_quantity(
    n_classes, test, recwarn
):
    rng = np.random.default_rng(0)
    y, X = (
        np.arange(3000) % n_classes,
        pd.DataFrame(rng.normal(size=(3000, 3)), columns=list("abc")),
    )
    X["b"] += 6 * (np.abs(y - (n_classes - 1) / 2) < 1)
    selected = kept(MarkovBoundarySelector(ci_test=test).fit(X, y))
    assert selected == "b" or "leaves out column 'b'" in str(recwarn.pop(DataWarning).message)
    assert kept(MarkovBoundarySelector(target_type="categorical").fit(X, y)) == "b"
    MarkovBoundarySelector(ci_test=test, target_type="continuous").fit(X, y)
    assert not recwarn


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("keep", ["boundary", "neighbours"])
@pytest.mark.parametrize("seed", range(5))
def test_a_quantity_in_whole_numbers_raises_no_alarm(seed, keep):
    X = make_sem(1000, 20, mean_degree=3, standardize=True, random_state=seed).data
    assert MarkovBoundarySelector(keep=keep).fit(X[:, 1:], (10 * X[:, 0]).round()).n_features_in_


def test_a_u_shape_is_kept_beside_a_straight_cause():
    X, noise = np.split(np.random.default_rng(0).normal(size=(1000, 6)), [5], axis=1)
    selector = MarkovBoundarySelector().fit(X, X[:, 0] ** 2 + X[:, 1] + noise[:, 0])
    assert selector.get_support(indices=True).tolist() == [0, 1]


def test_a_frame_of_numbers_flags_and_text_categories_is_transformed():
    a, b, c, noise = np.random.default_rng(0).normal(size=(4, 500))
    X = pd.DataFrame({"a": a, "b": pd.Categorical(np.where(b > 0, "hi", "lo")), "c": c > 0})
    selector = MarkovBoundarySelector().fit(X, a + 2 * (b > 0) + noise)
    assert selector.transform(X).tolist() == X[["a", "b"]].to_numpy().tolist()
    assert selector.set_output(transform="pandas").transform(X).equals(X[["a", "b"]])


@pytest.mark.parametrize(
    "effect", [lambda x, e: x**2 + e, lambda x, e: np.exp(x / 2) * e, lambda x, e: np.abs(x) * e]
)
def test_one_odd_relation_is_found_in_a_table_that_is_otherwise_gaussian(effect):
    X = make_sem(1000, 80, standardize=True, random_state=0).data
    y = effect(X[:, 70], np.random.default_rng(1).normal(size=1000))
    assert MarkovBoundarySelector().fit(X, y).get_support(indices=True).tolist() == [70]


def test_the_general_reading_keeps_its_power_on_a_trend():
    rng, tests = np.random.default_rng(0), ("spearman_z", "canonical_correlation")
    found = dict.fromkeys(tests, 0)
    for _ in range(60):
        X = rng.normal(size=(300, 5))
        y = 0.2 * X[:, 0] + rng.normal(size=300)
        for test in tests:
            found[test] += MarkovBoundarySelector(ci_test=test).fit(X, y).support_[0]
    # The test of the whole blocks alone finds about half as many.
    assert found["canonical_correlation"] > 0.75 * found["spearman_z"] > 15


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("derive", [np.add, np.divide, np.multiply])
@pytest.mark.parametrize("test", ["auto", "fisher_z"])
def test_a_derived_feature_competes_like_any_other(derive, test):
    X = np.exp(FRAME / 2)
    X["g"] = derive(X.a, X.c)
    noise = np.random.default_rng(2).normal(size=600) / 4
    selector = MarkovBoundarySelector(ci_test=test)
    assert kept(selector.fit(X, X.g + noise)) == "g"
    assert kept(selector.fit(X, X.c + noise)) == "c"
    assert kept(selector.fit(X, 2 * X.g)) == "g"


def test_on_collinear_still_refuses_a_derived_feature():
    with pytest.raises(ValueError, match="'g' is an exact function"):
        MarkovBoundarySelector(on_collinear="raise").fit(FRAME.assign(g=FRAME.a + FRAME.b), TARGET)


def test_a_coarse_label_is_kept_only_if_the_fine_one_adds_nothing():
    city, noise = np.arange(600) % 12, np.random.default_rng(0).normal(size=600)
    X = pd.DataFrame({"c": city.astype(str), "r": (city // 4).astype(str), "a": FRAME.a})
    assert kept(MarkovBoundarySelector().fit(X, city // 4 + noise)) == "r"
    assert kept(MarkovBoundarySelector().fit(X, 3 * (city // 4) + 0.7 * (city % 2) + noise)) == "c"


@pytest.mark.filterwarnings("ignore:.*one-hot")
@pytest.mark.parametrize("level", "ad")
def test_any_level_of_a_sparse_encoder_can_be_kept_alone(level):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice(list("abcd"), (900, 3)), columns=list("pqr"))
    pipeline = make_pipeline(OneHotEncoder(), MarkovBoundarySelector())
    selected = pipeline.fit_transform(X, 2.0 * (X.q == level) + rng.normal(size=900))
    assert pipeline.get_feature_names_out().tolist() == [f"q_{level}"]
    assert sparse.issparse(selected)


def test_pvalues_are_given_the_kept_features():
    selector = MarkovBoundarySelector(ci_test="fisher_z").fit(FRAME, TARGET)
    expected = [selector.ci_test_.pvalue(x, "y", set("be") - {x}) for x in FRAME]
    np.testing.assert_allclose(selector.pvalues_, expected)
    assert selector.fit(FRAME[["a", "b"]], TARGET).pvalues_.shape == (2,)


def test_pvalues_of_irrelevant_features_are_uniform():
    rng = np.random.default_rng(0)
    X = rng.lognormal(size=(1000, 200)).round(1)
    y = np.sin(X[:, 0]) + rng.normal(size=1000) / 2
    selector = MarkovBoundarySelector(ci_test="canonical_correlation").fit(X, y)
    np.testing.assert_array_equal(selector.support_, selector.pvalues_ < 0.01 / 200)
    assert stats.kstest(selector.pvalues_[1:], "uniform").statistic < 0.2


def test_min_features_adds_the_next_best():
    y = TARGET + 0.1 * FRAME.d
    selector = MarkovBoundarySelector(alpha=1e-12)
    assert kept(selector.fit(FRAME, y)) == "be"
    best = FRAME.columns[np.where(selector.support_, 1, selector.pvalues_).argmin()]
    assert set(kept(selector.set_params(min_features=3).fit(FRAME, y))) == {"b", "e", best}
    assert kept(selector.set_params(min_features=1).fit(FRAME, y)) == "be"
    with pytest.raises(ValueError, match="min_features=7"):
        selector.set_params(min_features=7).fit(FRAME, y)


@pytest.mark.filterwarnings("ignore:Redundant columns")
@pytest.mark.parametrize("y", [TARGET, np.ones(600), FRAME.a + FRAME.b])
@pytest.mark.parametrize("size", [3, 8])
def test_min_features_holds_where_nothing_can_be_tested(y, size):
    selector = MarkovBoundarySelector(min_features=size).fit(FRAME.assign(g=1, h=FRAME.a), y)
    assert selector.support_.sum() == size
    assert ((selector.pvalues_ >= 0) & (selector.pvalues_ <= 1)).all()


@pytest.mark.parametrize("keep", ["boundary", "neighbours"])
@pytest.mark.parametrize("test", ["auto", "canonical_correlation"])
def test_always_keep_holds_features_fixed(keep, test):
    X = FRAME.assign(g=FRAME.b + FRAME.a / 1000)
    selector = MarkovBoundarySelector(ci_test=test, keep=keep, always_keep=["g", 2])
    assert kept(selector.fit(X, TARGET)) == "ceg"
    assert kept(selector.set_params(always_keep=list(X)).fit(X, TARGET)) == "abcdefg"


def test_an_oracle_gives_the_boundary_beside_what_is_always_kept():
    for seed in range(30):
        dag = make_sem(1, 10, mean_degree=3, random_state=seed).dag
        selector = MarkovBoundarySelector(ci_test=DSeparationOracle(dag), always_keep=[0, 4])
        selector.fit(np.zeros((4, 9)), np.arange(4) / 3)
        assert set(selector.get_support(indices=True)) == {0, 4, *nx.moral_graph(dag)[9]}


@pytest.mark.parametrize("argument", ["groups", "sample_weight"])
def test_the_support_indexes_the_columns_that_were_given(argument):
    X = pd.concat([pd.Series(1 + np.arange(600) % 3, name="s"), FRAME], axis=1)
    selector = MarkovBoundarySelector(always_keep=[1], alpha=1e-9)
    selector = pickle.loads(pickle.dumps(selector.fit(X, TARGET, **{argument: "s"})))
    assert "".join(X.columns[selector.get_support()]) == kept(selector) == "abe"
    assert np.isnan(selector.pvalues_).tolist() == [True] + [False] * 6
    assert selector.inverse_transform(selector.transform(X)).shape == X.shape
    for rows in X, FRAME:
        assert "".join(selector.get_feature_names_out(rows.columns)) == "abe"
        assert selector.set_output(transform="pandas").transform(rows).equals(X[list("abe")])
        with pytest.warns(UserWarning, match="feature names"):
            np.testing.assert_array_equal(selector.transform(rows.to_numpy()), X[list("abe")])
    with pytest.raises(ValueError, match="always_keep names 's'"):
        selector.set_params(always_keep=["s"]).fit(X, TARGET, **{argument: "s"})


def test_a_pipeline_names_its_output_beside_a_column_of_groups():
    pipeline = make_pipeline(StandardScaler(), MarkovBoundarySelector())
    pipeline.set_output(transform="pandas")
    pipeline.fit(FRAME.assign(s=np.arange(600) % 5), TARGET, markovboundaryselector__groups="s")
    assert kept(pipeline) == "be"


def test_stand_ins_for_a_product_are_not_kept():
    n_wrong = 0
    for seed in range(10):
        sem = make_sem(5000, 20, mean_degree=3, noise="exponential", random_state=seed)
        selector = MarkovBoundarySelector(ci_test="canonical_correlation")
        found = selector.fit(sem.data[:, :-1], sem.data[:, -1]).get_support(indices=True)
        n_wrong += len(set(found) - set(nx.moral_graph(sem.dag)[19]))
    assert n_wrong <= 5
