import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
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


@pytest.mark.parametrize("name", ["alpha", "keep", "target_type", "on_collinear", "n_jobs"])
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
