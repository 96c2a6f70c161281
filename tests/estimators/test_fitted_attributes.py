"""The attributes and methods that all eight learners share."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graph_checks import LEARNERS, RECURSIVE, REFINERS, assert_consistent, collider_data
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import LMarvel, Marvel, OrderRefiner, RSLDiamondFree
from sklearn_rcd.ci_tests import CallableTest, FisherZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.metrics import skeleton_f1

each_learner = pytest.mark.parametrize("learner", LEARNERS)


@parametrize_with_checks([learner() for learner in RECURSIVE])
@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@each_learner
def test_a_collider(learner):
    model = learner().fit(pd.DataFrame(collider_data(), columns=list("abc")))
    assert_consistent(model)
    symbol = "o->" if model.graph_.kind == "pag" else "-->"
    assert model.graph_.edges == (("a", "c", symbol), ("b", "c", symbol))
    assert model.feature_names_in_.tolist() == ["a", "b", "c"]
    assert model.sepsets_[0, 1] == model.sepsets_[1, 0] == model.sepsets_["b", "a"] == frozenset()
    assert model.markov_boundaries_ == [{1, 2}, {0, 2}, {0, 1}]
    assert isinstance(model.ci_test_, FisherZ)
    assert model.ci_test_count_by_stage_["boundary"] == 3
    for key in [(0, 2), (1, 1), (0, 3), (-3, 1), "ab"]:
        with pytest.raises(KeyError):
            model.sepsets_[key]
    table = model.edge_table()
    assert table[["source", "target", "edge"]].to_numpy().tolist() == [
        *map(list, model.graph_.edges)
    ]
    assert set(table["reason"]) == {"score" if learner in REFINERS else "collider"}
    assert (table["max_pvalue"] < 1e-10).all()


@each_learner
def test_column_order_and_scale_do_not_matter(learner):
    rng = np.random.default_rng(0)
    is_small = learner.__name__ in ("ROLValueIteration", "ROLPolicyGradient")
    parameters = {"random_state": 0} if "random_state" in learner().get_params() else {}
    for seed in range(3):
        X = make_sem(200, 8 if is_small else 30, mean_degree=3, random_state=seed).data
        marks = learner(**parameters).fit(X).graph_.to_marks()
        order = rng.permutation(X.shape[1])
        changed = X[:, order] * rng.choice([-1e3, 1e-4, 7], X.shape[1])
        model = learner(**parameters).fit(changed)
        assert_array_equal(model.graph_.to_marks(), marks[np.ix_(order, order)])


@pytest.mark.parametrize("learner", RECURSIVE)
@pytest.mark.parametrize("boundary", ["total_conditioning", "grow_shrink"])
@pytest.mark.parametrize("refresh", [True, False])
def test_each_separating_set_passed_its_test(learner, boundary, refresh):
    X = make_sem(300, 25, mean_degree=3, random_state=0).data
    model = learner(boundary=boundary, refresh_boundaries=refresh).fit(X)
    queries = [(i, j, separator) for (i, j), separator in model.sepsets_.items()]
    assert model.ci_test_.pvalues(queries).min() > 2 / 25**2


@pytest.mark.parametrize("learner", RECURSIVE)
@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.IncompleteSearchWarning")
def test_a_test_that_answers_at_random_still_gives_a_valid_graph(learner):
    for seed in range(15):

        def coin(x, y, z, X, seed=seed):
            return bool(np.random.default_rng([seed, x, y, *z]).random() < 0.15 + seed / 40)

        assert_consistent(learner(ci_test=coin).fit(np.zeros((20, 9))))


def test_the_count_is_the_number_of_distinct_calls():
    X = make_sem(500, 12, mean_degree=3, random_state=0).data
    fisher, calls = FisherZ().fit(X), []

    def counted(x, y, z, X):
        calls.append((x, y, z))
        return fisher.pvalue(x, y, z)

    for learner in RECURSIVE:
        calls.clear()
        assert learner(ci_test=CallableTest(counted)).fit(X).ci_test_count_ == len(calls)


@each_learner
def test_moments_give_the_same_fit_as_rows(learner):
    X = make_sem(500, 7, mean_degree=2, random_state=1).data + 3
    model = learner().fit(X)
    twin = learner().fit_covariance(np.cov(X.T, bias=True), len(X), X.mean(axis=0))
    assert twin.graph_ == model.graph_
    assert_allclose(twin.predict(X), model.predict(X))


def test_a_stream_of_batches_gives_the_same_fit_as_rows():
    X = make_sem(600, 7, random_state=1).data + 3
    stream = FisherZ().partial_fit(X[:200]).partial_fit(X[200:])
    twin = Marvel().fit_covariance(*stream.get_moments())
    assert_allclose(twin.predict(X), Marvel().fit(X).predict(X))


def test_an_exact_covariance_gives_the_true_graph():
    sem = make_sem(1, 40, mean_degree=3, random_state=0)
    mixing = np.linalg.inv(np.eye(40) - nx.to_numpy_array(sem.dag))
    assert Marvel().fit_covariance(mixing.T @ mixing, 10**12).graph_ == sem.graph


def test_predict_regresses_each_column_on_its_boundary():
    X = make_sem(1000, 10, mean_degree=3, random_state=0).data
    model = Marvel().fit(X[:800])
    for column, boundary in enumerate(map(sorted, model.markov_boundaries_)):
        if boundary:
            expected = LinearRegression().fit(X[:800, boundary], X[:800, column])
            assert_allclose(model.predict(X[800:])[:, column], expected.predict(X[800:, boundary]))


@pytest.mark.parametrize("learner", [Marvel, LMarvel])
def test_the_score_of_a_complete_graph_is_the_gaussian_likelihood(learner):
    X = np.random.default_rng(0).multivariate_normal([1, 2, 3], np.eye(3) + 1, size=2000)
    model = learner().fit(X)
    assert model.graph_.n_edges == 3
    expected = multivariate_normal(X.mean(axis=0), np.cov(X.T, bias=True)).logpdf(X[:50]).mean()
    assert model.score(X[:50]) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("categorical", [None, 0.5, "all"])
def test_cross_validation_tunes_without_a_true_graph(categorical):
    sem = make_sem(900, 8, categorical=categorical, random_state=0)
    search = GridSearchCV(Marvel(), {"alpha": [1e-200, 0.01]}, cv=3, error_score="raise")
    assert search.fit(sem.data).best_params_ == {"alpha": 0.01}
    assert search.predict(sem.data).shape == (900, 8)


@each_learner
def test_a_pickle_keeps_everything(learner):
    X = make_sem(300, 7, random_state=0).data
    model = learner().fit(X)
    twin = pickle.loads(pickle.dumps(model))
    assert twin.graph_ == model.graph_
    assert dict(twin.sepsets_) == dict(model.sepsets_)
    assert twin.score(X) == model.score(X)
    pd.testing.assert_frame_equal(twin.edge_table(), model.edge_table())


def test_a_pipeline_keeps_the_column_names():
    frame = pd.DataFrame(collider_data(), columns=list("abc"))
    pipeline = make_pipeline(StandardScaler(), Marvel()).set_output(transform="pandas")
    assert pipeline.fit(frame)[-1].graph_.parents("c") == ["a", "b"]


def test_nested_parameters_work_on_the_defaults():
    X = collider_data()
    X[::7, 0] = np.nan
    assert Marvel().get_params()["ci_test__missing"] == "auto"
    with pytest.raises(ValueError, match="missing"):
        Marvel().set_params(ci_test__missing="raise").fit(X)
    assert Marvel().set_params(ci_test__missing="testwise").fit(X).graph_.n_edges == 2
    refiner = OrderRefiner().set_params(estimator__ci_test__missing="listwise")
    assert refiner.fit(X).graph_.n_edges == 2


def test_boundaries_may_be_given():
    sem = make_sem(2000, 15, random_state=0)
    moral = nx.to_numpy_array(nx.moral_graph(sem.dag), nodelist=range(15), dtype=bool)
    for boundary in (moral, np.triu(moral).tolist(), lambda X: moral):
        model = RSLDiamondFree(boundary=boundary).fit(sem.data)
        assert model.ci_test_count_by_stage_["boundary"] == 0
        assert skeleton_f1(sem.graph, model.graph_) > 0.9
    assert Marvel(boundary=np.zeros((15, 15), bool)).fit(sem.data).graph_.n_edges == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", np.nan),
        ("alpha", 0),
        ("alpha", "0.05"),
        ("boundary_alpha", 2),
        ("boundary", "iamb"),
        ("boundary", np.ones((2, 2))),
        ("boundary", np.full((3, 3), 0.5)),
        ("boundary", None),
        ("ci_test", "pearson"),
        ("refresh_boundaries", "yes"),
        ("knowledge", [(0, 1)]),
        ("on_collinear", "drop"),
        ("max_exhaustive_size", -1),
        ("max_time", -1),
        ("n_jobs", 0),
        ("verbose", "loud"),
        ("selection_bias", "no"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        LMarvel(**{name: value}).fit(collider_data())


def test_verbose_shows_a_bar_per_stage(capsys):
    OrderRefiner(verbose=True).fit(collider_data())
    shown = capsys.readouterr().err
    assert all(f"{stage}: 100%" in shown for stage in ("boundary", "search", "refinement"))
    OrderRefiner().fit(collider_data())
    assert capsys.readouterr().err == ""
