from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import Knowledge, LMarvel, Marvel, OrderRefiner, ROLHillClimb, RSLBoundedClique
from sklearn_rcd._table import publish, read_table
from sklearn_rcd.ci_tests import FisherZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.inspection import check_graph
from sklearn_rcd.metrics import shd
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.model_selection._imitation import imitate
from sklearn_rcd.plotting import SearchDisplay

ALPHAS = {"alpha": [1e-40, 0.01]}
X = make_sem(300, 10, random_state=0).data
Search = partial(SyntheticGridSearch, n_simulations=2)


@parametrize_with_checks([Search(Marvel(), {"alpha": [0.01, 0.05]})])
@pytest.mark.filterwarnings("ignore:Redundant columns")
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_the_results_have_the_keys_of_grid_search_cv():
    search = Search(Marvel(), ALPHAS).fit(X)
    assert (
        search.cv_results_.keys() == GridSearchCV(Marvel(), ALPHAS, cv=2).fit(X).cv_results_.keys()
    )
    assert search.best_params_ == {"alpha": 0.01}
    assert search.best_score_ == search.cv_results_["mean_test_score"][1] > 0.8
    assert search.graph_ == search.best_estimator_.graph_ == Marvel().fit(X).graph_
    assert SearchDisplay.from_estimator(search).ax_.get_xscale() == "log"


def test_scores_are_those_of_separate_fits_on_the_users_simulations():
    drawn = []

    def simulator(random_state):
        drawn.append(make_sem(100, 12, random_state=random_state))
        return drawn[-1].data, drawn[-1].dag

    results = Search(Marvel(), ALPHAS, simulator=simulator, scoring="shd").fit(X).cv_results_
    for split, sem in enumerate(drawn):
        expected = [-shd(sem.graph, Marvel(**p).fit(sem.data).graph_) for p in results["params"]]
        assert results[f"split{split}_test_score"].tolist() == expected


def test_candidates_with_the_same_test_share_one_pass(monkeypatch):
    passes, fit = [], FisherZ._summarise
    monkeypatch.setattr(FisherZ, "_summarise", lambda *given: (passes.append(1), fit(*given))[1])
    grid = {"alpha": [0.001, 0.01, 0.1], "m": [2, 3], "ci_test__missing": ["raise", "listwise"]}
    Search(RSLBoundedClique(), grid, simulator=partial(make_sem, 100, 6)).fit(X[:, :2])
    assert len(passes) == 2 * 2 + 1


@pytest.mark.parametrize(("degree", "weights"), [(1, (0.2, 0.4)), (3, (0.2, 0.4)), (2, (0.8, 1.2))])
def test_the_simulations_match_density_and_effect_sizes(degree, weights):
    sem = make_sem(
        3000, 40, mean_degree=degree, weight_range=weights, standardize=True, random_state=0
    )
    settings = Search(Marvel(ci_test="spearman_z"), {}).fit(sem.data).simulation_params_
    assert (settings["n_samples"], settings["n_features"], settings["n_latent"]) == (3000, 40, 0)
    assert settings["mean_degree"] == pytest.approx(degree, rel=0.2)
    assert np.mean(settings["weight_range"]) == pytest.approx(np.mean(weights), rel=0.3)


def test_plain_gaussian_data_are_simulated_from_their_own_model():
    sem = make_sem(20_000, 12, feature_names=range(11, -1, -1), as_frame=True, random_state=0)
    search = Search(Marvel(), {}).fit(sem.data)
    twin = make_sem(**search.simulation_params_, random_state=0)
    assert shd(sem.graph, twin.graph) == 0
    assert np.corrcoef(np.transpose(twin.data)) == pytest.approx(sem.data.corr(), abs=0.04)
    assert search.best_score_ > 0.9


def test_the_simulations_match_column_types_and_hide_variables_from_a_pag_learner():
    frame = make_sem(400, 10, categorical=[1, 4], n_levels=[2, 4], random_state=0).data
    frame.iloc[::9, 0] = np.nan
    grid = {"ci_test__missing": ["testwise", "listwise"]}
    settings = Search(LMarvel(), grid).fit(frame).simulation_params_
    assert (settings["categorical"], settings["n_levels"], settings["n_latent"]) == (
        [1, 4],
        [2, 4],
        1,
    )


def test_knowledge_shapes_the_refit_but_not_the_simulations():
    grid = {"estimator__alpha": [0.01]}
    plain = Search(OrderRefiner(), grid).fit(X)
    a, b, _ = plain.graph_.edges[0]
    informed = Search(OrderRefiner(knowledge=Knowledge(required=[(a, b)])), grid).fit(X)
    assert (a, b, "-->") in informed.graph_.edges
    assert informed.best_score_ == pytest.approx(plain.best_score_, abs=0.01)


def test_parameters_that_speak_of_the_real_table():
    frame = make_sem(200, 4, feature_names=list("abcd"), as_frame=True, random_state=0).data
    for learner in (ROLHillClimb(init=list("abcd")), Marvel(boundary=lambda X: np.ones((4, 4)))):
        search = Search(learner, {"alpha": [0.01]}, error_score="raise").fit(frame)
        assert search.graph_ == learner.fit(frame).graph_


def test_failing_candidates():
    grid = {"alpha": [2, 0.01]}
    with pytest.warns(FitFailedWarning, match="2 of 4"):
        search = Search(Marvel(), grid).fit(X)
    assert np.isnan(search.cv_results_["mean_test_score"][0])
    assert search.cv_results_["rank_test_score"].tolist() == [2, 1]
    with pytest.raises(ValueError, match="alpha must"):
        Search(Marvel(), grid, error_score="raise").fit(X)
    with pytest.raises(ValueError, match="All the 2 fits failed"):
        Search(Marvel(), {"alpha": [2]}).fit(X)


@pytest.mark.parametrize("name", ["scoring", "n_simulations", "simulator", "error_score"])
def test_a_bad_parameter_is_named(name):
    with pytest.raises(ValueError, match=name):
        Search(Marvel(), ALPHAS, **{name: "wrong"}).fit(X)


def recorded(form):
    sem = make_sem(4000, 8, mean_degree=2.5, standardize=True, as_frame=True, random_state=2)
    X = (sem.data - sem.data.mean()) / sem.data.std()
    ratings = X.apply(np.digitize, bins=[-1, 0, 1])
    return {
        "skewed": np.exp(X),
        "ratings": ratings,
        "codes": ratings.map([20, 0, 30, 10].__getitem__),
        "mixed": X.assign(**{X.columns[0]: ratings.iloc[:, 0].map("bdac".__getitem__)}),
        "curved": make_sem(4000, 8, mechanism="nonlinear", as_frame=True, random_state=2).data,
    }[form]


@pytest.mark.parametrize("form", ["skewed", "ratings", "codes", "mixed", "curved"])
@pytest.mark.filterwarnings("ignore:.*look like codes")
def test_every_reading_is_simulated_from_its_own_model(form):
    X = recorded(form)
    pilot, table = OrderRefiner().fit(X), read_table(X)
    twin = imitate(pilot, table, 0)(random_state=0)
    assert twin.graph == pilot.graph_
    assert twin.data.schema.levels == table.schema.levels
    for real, drawn in zip(table.values.T, twin.data.values.T, strict=True):
        assert ks_2samp(real, drawn, method="asymp").statistic < 0.1
    assert shd(twin.graph, OrderRefiner().fit(publish(twin.data)).graph_) <= 1
    assert Search(Marvel(), ALPHAS, error_score="raise").fit(X).best_score_ > 0.8


def test_a_pag_learner_gets_tables_with_hidden_causes():
    X = make_sem(20_000, 12, mean_degree=3, random_state=0).data
    twin = imitate(LMarvel().fit(X), read_table(X), 0)(random_state=0)
    assert twin.graph.kind == "pag"
    assert twin.data.shape == X.shape
    assert check_graph(twin.graph, twin.data.values)["adjusted_pvalue"].min() > 0.05
    assert (twin.graph.to_marks() == 0).all(axis=0).sum() >= 2


@pytest.mark.parametrize("is_linked", [False, True])
def test_ordered_categories_beside_numbers(is_linked):
    first, second = np.random.default_rng(0).normal(size=(2, 300))
    frame = pd.DataFrame(
        {"size": pd.qcut(first, 4, list("smlx")), "price": second + is_linked * first}
    )
    assert Search(Marvel(), {}, error_score="raise").fit(frame).graph_.n_edges == is_linked
