import itertools
import math
import pickle

import networkx as nx
import numpy as np
import pytest
from graph_checks import assert_consistent
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import Knowledge, LatentRefiner, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.algorithms._engine import Monitor, OutOfTime
from sklearn_rcd.algorithms._latent import _by_likelihood
from sklearn_rcd.algorithms._refine import _compiled_search
from sklearn_rcd.ci_tests import AdditiveSplines, MixedLikelihoodRatio
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import dag_to_pag, is_m_separated, mag_to_pag
from sklearn_rcd.metrics import shd
from sklearn_rcd.model_selection import SyntheticGridSearch

CONFOUNDED = nx.DiGraph([("a", "b"), ("h", "b"), ("h", "c"), ("d", "c"), ("c", "e")])


@pytest.fixture(scope="module")
def sem():
    return make_sem(1000, 12, mean_degree=3, n_latent=2, random_state=1)


@pytest.fixture(params=["likelihood", "tests"])
def either_search(request, monkeypatch):
    if request.param == "tests":
        monkeypatch.setattr(_compiled_search, "load_kernel", lambda name: None)
    return request.param


def confounded(n_samples=3000, **options):
    return make_sem(
        n_samples, graph=CONFOUNDED, latent=["h"], as_frame=True, random_state=0, **options
    )


@parametrize_with_checks([LatentRefiner(n_restarts=0)])
@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_a_hidden_cause_is_found(either_search):
    sem = confounded()
    model = LatentRefiner().fit(sem.data)
    assert model.graph_ == sem.graph
    assert "share a hidden cause" in model.explain("b", "c")
    assert math.isnan(model.score_) == (either_search == "tests")


@pytest.mark.parametrize("categorical", ["all", ["a", "e"]])
def test_categorical_and_mixed_tables(categorical):
    sem = confounded(50_000, categorical=categorical)
    assert LatentRefiner().fit(sem.data).graph_ == sem.graph


def test_exact_covariances_give_the_true_pag():
    n_right = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        weights = np.triu(rng.uniform(0.4, 1, (9, 9)) * rng.choice([-1, 0, 0, 0, 0, 1], (9, 9)), 1)
        dag = nx.DiGraph(weights)
        hidden = sorted(dag, key=dag.out_degree)[-2:]
        mixing = np.delete(np.linalg.inv(np.eye(9) - weights), hidden, axis=1)
        found = LatentRefiner().fit_covariance(mixing.T @ mixing, 10**9).graph_
        n_right += np.array_equal(found.to_marks(), dag_to_pag(dag, latent=hidden).to_marks())
    assert n_right >= 19


def test_it_makes_under_half_of_lmarvels_errors():
    sems = [make_sem(2000, 25, mean_degree=3, n_latent=3, random_state=s) for s in range(3)]
    ours, theirs = (
        sum(shd(sem.graph, model.fit(sem.data).graph_) for sem in sems)
        for model in (LatentRefiner(), LMarvel())
    )
    assert ours < theirs / 2


def test_it_finds_out_that_nothing_is_hidden():
    X = make_sem(2000, 20, mean_degree=3, random_state=0).data
    assert LatentRefiner().fit(X).graph_ == dag_to_pag(OrderRefiner().fit(X).graph_.to_dag())


@pytest.mark.parametrize("seed", range(6))
def test_the_pag_is_valid_and_its_sepsets_separate(seed, either_search):
    X = make_sem(150, 10, mean_degree=4, n_latent=3, random_state=seed).data
    model = LatentRefiner(Marvel() if seed % 2 else None, n_restarts=0).fit(X)
    assert_consistent(model)
    mag = model.graph_.to_mag()
    assert mag_to_pag(mag) == model.graph_
    assert all(is_m_separated(mag, x, y, given) for (x, y), given in model.sepsets_.items())
    assert model.edge_table()["max_pvalue"].between(0, 1).all()
    assert pickle.loads(pickle.dumps(model)).graph_ == model.graph_


@pytest.mark.parametrize("seed", range(9))
def test_false_knowledge_still_holds(seed, either_search):
    labels = 0.4 if seed > 5 else None
    X = make_sem(500, 10, mean_degree=3, n_latent=2, categorical=labels, random_state=seed).data
    a, b, c, d, *rest = np.random.default_rng(seed).permutation(10).tolist()
    knowledge = Knowledge(
        tiers=[rest[:2], rest[2:]], required=[(a, b)], forbidden=[(c, a)], nonadjacent=[(d, b)]
    )
    model = LatentRefiner(knowledge=knowledge, n_restarts=0).fit(X)
    assert_consistent(model)
    marks = model.graph_.to_marks()
    causes = nx.DiGraph((marks == 2) & (marks.T == 3))
    assert causes.has_edge(a, b)
    assert not marks[d, b]
    for x, y in [(c, a), *itertools.product(rest[2:], rest[:2])]:
        assert not nx.has_path(causes, x, y)


def test_columns_that_may_not_cause_each_other_can_share_a_cause(either_search):
    X = make_sem(2000, graph=nx.DiGraph([("a", "b")]), as_frame=True, random_state=0).data
    model = LatentRefiner(knowledge=Knowledge(forbidden=[("a", "b"), ("b", "a")])).fit(X)
    assert model.graph_.to_marks().tolist() == [[0, 2], [2, 0]]
    assert model.knowledge_conflicts_ == []


def test_a_copy_is_left_isolated():
    sem = confounded()
    with pytest.warns(DataWarning, match="exact function"):
        model = LatentRefiner().fit(sem.data.assign(copy=2 * sem.data["a"]))
    assert np.array_equal(model.graph_.to_marks(), np.pad(sem.graph.to_marks(), (0, 1)))


def test_threads_and_the_order_of_columns_change_nothing(sem):
    order = np.random.default_rng(0).permutation(12)
    plain = LatentRefiner(n_restarts=3).fit(sem.data)
    spread = LatentRefiner(n_restarts=3, n_jobs=2).fit(sem.data)
    assert spread.graph_ == plain.graph_
    assert (spread.score_, spread.ci_test_count_) == (plain.score_, plain.ci_test_count_)
    shuffled = LatentRefiner(n_restarts=3).fit(sem.data[:, order] * (1.0 + order))
    assert np.array_equal(shuffled.graph_.to_marks(), plain.graph_.to_marks()[np.ix_(order, order)])


def test_a_district_that_is_too_large_is_reported(monkeypatch):
    monkeypatch.setattr(_by_likelihood, "MAX_DISTRICT", 6)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 10))
    with pytest.warns(IncompleteSearchWarning, match="too many columns"):
        model = LatentRefiner(n_restarts=0).fit(X)
    assert not model.complete_
    assert_consistent(model)
    assert LatentRefiner(n_restarts=0).fit(X[:, :5]).complete_


@pytest.mark.parametrize("allowed", [0, 3, 10, 60])
def test_a_deadline_leaves_a_valid_graph(sem, monkeypatch, allowed):
    ticks = itertools.count()

    def check_time(monitor):
        if monitor._max_time == 1e9 and monitor.current == "refinement" and next(ticks) >= allowed:
            monitor.ran_out_of_time = True
            raise OutOfTime

    monkeypatch.setattr(Monitor, "check_time", check_time)
    with pytest.warns(IncompleteSearchWarning, match="max_time"):
        model = LatentRefiner(n_restarts=10**9 if allowed == 0 else 9, max_time=1e9).fit(sem.data)
    assert not model.complete_
    assert_consistent(model)


def test_inside_the_meta_estimators():
    sem = confounded()
    bootstrap = BootstrapDiscovery(LatentRefiner(), n_resamples=5, random_state=0).fit(sem.data)
    assert bootstrap.graph_ == sem.graph
    search = SyntheticGridSearch(LatentRefiner(n_restarts=0), {"penalty": [2, 500]}, random_state=0)
    assert search.fit(sem.data).best_params_ == {"penalty": 2}


def test_a_pag_learner_is_no_start(sem):
    with pytest.raises(ValueError, match="LMarvel learns a PAG"):
        LatentRefiner(LMarvel()).fit(sem.data)


@pytest.mark.filterwarnings("ignore:The data are ill-conditioned")
def test_a_near_copy_changes_nothing_elsewhere():
    sem = confounded()
    celsius = np.random.default_rng(1).normal(15, 8, len(sem.data))
    model = LatentRefiner().fit(sem.data.assign(C=celsius.round(5), F=(1.8 * celsius).round(5)))
    assert not math.isnan(model.score_)
    assert model.graph_.subgraph(sem.graph.nodes) == sem.graph


def test_only_knowledge_that_the_data_contradict_is_a_conflict(either_search):
    dag = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
    X = make_sem(3000, graph=dag, as_frame=True, random_state=0).data
    for knowledge, expected in [
        (Knowledge(forbidden=[("c", "d")]), [("forbidden", "c", "d")]),
        (Knowledge(required=[("a", "d")]), [("required", "a", "d")]),
        (Knowledge(required=list(dag.edges), roots=["a", "b"]), []),
    ]:
        assert LatentRefiner(knowledge=knowledge).fit(X).knowledge_conflicts_ == expected


def test_its_own_arrows_are_no_conflicts():
    X = make_sem(3000, 20, mean_degree=3, n_latent=3, random_state=0).data
    arrows = [edge[:2] for edge in LatentRefiner().fit(X).graph_.edges if edge[2] == "-->"]
    assert len(arrows) > 10
    assert not LatentRefiner(knowledge=Knowledge(required=arrows)).fit(X).knowledge_conflicts_


def test_endless_restarts_are_those_of_the_search_for_hidden_causes(monkeypatch):
    def stop_at_first_restart(monitor, steps=1):
        if monitor.current == "refinement":
            monitor._max_time = 0

    monkeypatch.setattr(Monitor, "advance", stop_at_first_restart)
    sem = confounded()
    with pytest.warns(IncompleteSearchWarning, match="max_time"):
        model = LatentRefiner(n_restarts=10**9).fit(sem.data)
    assert model.graph_ == sem.graph


def test_an_unrelated_label_changes_nothing():
    X = make_sem(500, 20, mean_degree=4, n_latent=3, as_frame=True, random_state=1).data
    labelled = X.assign(region=np.random.default_rng(1).choice(["n", "s", "e"], len(X)))
    plain, beside = (LatentRefiner().fit(table) for table in (X, labelled))
    assert np.array_equal(beside.graph_.to_marks(), np.pad(plain.graph_.to_marks(), (0, 1)))


@pytest.mark.parametrize("labels", [["a"], ["e"], ["b"], ["a", "d"]])
def test_labels_keep_the_search_by_likelihood(labels):
    sem = confounded(20_000, categorical=labels, n_levels=4)
    model = LatentRefiner(ci_test=MixedLikelihoodRatio()).fit(sem.data)
    assert model.graph_ == sem.graph
    assert not math.isnan(model.score_)


def test_only_curves_that_are_used_send_a_table_to_tests():
    sem, learner = confounded(), LatentRefiner(ci_test=AdditiveSplines())
    assert learner.fit(sem.data).graph_ == sem.graph
    assert not math.isnan(learner.score_)
    curve = sem.data["a"] ** 2 + np.random.default_rng(0).normal(size=len(sem.data))
    assert math.isnan(learner.fit(sem.data.assign(curve=curve)).score_)


@pytest.mark.parametrize("n_levels", [4, 20])
def test_related_labels_are_joined_and_very_wide_ones_go_by_tests(n_levels):
    rng = np.random.default_rng(0)
    sem, town = confounded(), rng.integers(2 * n_levels, size=3000)
    X = sem.data.assign(town=town.astype(str), county=(town // 2).astype(str))
    X["town"] = X["town"].where(rng.random(3000) < 0.9, "0")
    model = LatentRefiner(ci_test=MixedLikelihoodRatio(categorical=["town", "county"])).fit(X)
    assert model.graph_.subgraph(sem.graph.nodes) == sem.graph
    assert model.graph_.to_marks()[-1, -2]
    assert math.isnan(model.score_) == (n_levels == 20)
