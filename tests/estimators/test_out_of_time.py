"""A fit that is cut returns a sparse graph, and an outcome with many causes need not be cut."""

import itertools
import math
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from graph_checks import LEARNERS, RECURSIVE, REFINERS, assert_consistent

from sklearn_rcd import Knowledge, OrderRefiner, RSLDiamondFree
from sklearn_rcd.algorithms._engine import Monitor, _monitor
from sklearn_rcd.algorithms._refine import _compiled_search
from sklearn_rcd.ci_tests import AutoTest, FisherZ
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.estimators._fitting import Problem, _experiments
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.time_series import LaggedDiscovery


def many_causes(n_causes, seed=0):
    """Return a table whose last column is the sum of the others plus noise, and its true pairs."""
    X = np.random.default_rng(seed).normal(size=(4000, n_causes + 1))
    X[:, -1] = X.sum(axis=1)
    return X, {frozenset((cause, n_causes)) for cause in range(n_causes)}


def pairs(graph):
    return {frozenset(edge[:2]) for edge in graph.edges}


@pytest.fixture
def clock(monkeypatch):
    """Let each look at the deadline take a second in the stages that are listed as slow."""
    clock, check_time = SimpleNamespace(now=0, slow=()), Monitor.check_time

    def tick(monitor):
        clock.now += monitor.current in clock.slow
        check_time(monitor)

    monkeypatch.setattr(_monitor, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(Monitor, "check_time", tick)
    return clock


def cut(model, X, **options):
    with pytest.warns(IncompleteSearchWarning, match="lacks the pairs.*raise max_time"):
        model.fit(X, **options)
    assert not model.complete_
    return model


@pytest.mark.parametrize("learner", LEARNERS)
def test_the_causes_of_one_outcome_are_not_joined_wherever_the_cut_falls(learner, clock):
    X, _ = many_causes(10)
    clock.slow = "boundary", "search", "orientation", "refinement"
    for max_time in (0.5, 2, 4, 8, 16, 32):
        with warnings.catch_warnings(action="ignore", category=IncompleteSearchWarning):
            model = learner(max_time=max_time).fit(X)
        assert_consistent(model)
        assert model.graph_.n_edges <= 15


@pytest.mark.parametrize("learner", [*RECURSIVE, *REFINERS])
@pytest.mark.parametrize("seed", range(2))
def test_a_search_that_is_cut_still_finds_the_causes(learner, seed, clock):
    X, truth = many_causes(20, seed)
    clock.slow = ("search",)
    found = pairs(cut(learner(max_time=12), X).graph_)
    assert found >= truth
    assert len(found - truth) <= 5


def test_a_refiner_keeps_time_for_its_search_by_score(clock):
    sem, clock.slow = make_sem(3000, 40, mean_degree=5, random_state=0), ("search",)
    model = cut(OrderRefiner(max_time=12), sem.data)
    assert model.score_ == pytest.approx(OrderRefiner().fit(sem.data).score_)
    assert model.graph_.kind == "pdag"
    assert not model.estimator_.complete_


def test_pairs_without_a_test_are_no_edges_and_claim_no_tested_set(clock):
    X, clock.slow = many_causes(10)[0], ("search",)
    model = cut(RSLDiamondFree(max_time=0.5), X)
    assert model.ci_test_count_by_stage_["search"] == model.graph_.n_edges == 0
    assert all(given == set() for given in model.sepsets_.values())


def test_links_in_no_triangle_need_no_further_test(clock):
    X, clock.slow = np.random.default_rng(0).normal(size=(3000, 8)).cumsum(axis=1), ("search",)
    model = cut(RSLDiamondFree(max_time=0.5, boundary_alpha=1e-5), X)
    assert pairs(model.graph_) == {frozenset((j, j + 1)) for j in range(7)}


@pytest.mark.parametrize("seed", range(2))
def test_a_descent_that_is_cut_drops_the_edges_of_its_wrong_order(seed, clock):
    sem = make_sem(2000, 80, mean_degree=16, weight_range=(0.25, 1), random_state=seed)
    clock.slow, required = ("refinement",), next(iter(sem.dag.edges))
    knowledge = Knowledge(required=[required])
    model = cut(OrderRefiner(ci_test="fisher_z", max_time=100, knowledge=knowledge), sem.data)
    assert math.isnan(model.score_)
    assert frozenset(required) in pairs(model.graph_)
    assert model.estimator_.graph_.n_edges < model.graph_.n_edges < 1.8 * sem.graph.n_edges


def test_tests_that_see_little_do_not_empty_the_graph_of_a_descent(clock):
    """Given all others, no two of these measures of five hidden factors are clearly dependent."""
    rng, clock.slow = np.random.default_rng(0), ("refinement",)
    X = rng.normal(size=(2000, 5)) @ rng.normal(size=(5, 120)) + rng.normal(size=(2000, 120))
    model = cut(OrderRefiner(ci_test="fisher_z", max_time=30), X)
    assert model.graph_.n_edges > 500 > 4 * model.estimator_.graph_.n_edges


def test_a_bootstrap_of_fits_that_are_cut_is_sparse(clock):
    (X, truth), clock.slow = many_causes(20), ("search",)
    model = BootstrapDiscovery(RSLDiamondFree(max_time=12), n_resamples=5, random_state=0)
    assert len(pairs(cut(model, X).graph_) ^ truth) <= 3


def test_a_fit_of_lags_that_is_cut_is_sparse(clock):
    X, clock.slow = many_causes(20)[0], ("search",)
    model = cut(LaggedDiscovery(RSLDiamondFree(max_time=12), max_lag=1), X)
    assert 20 <= len(model.graph_.edges) <= 30


def experiments():
    """Return a chain with a label, in which each group but the first sets one column."""
    rng, groups = np.random.default_rng(0), np.arange(2000) % 5
    X = rng.normal(size=(2000, 6))
    for j in range(1, 5):
        X[:, j] += X[:, j - 1] * (groups != j)
    X[:, 5] = rng.integers(12, size=2000)
    return X, {"groups": groups, "interventions": {j: [j] for j in range(1, 5)}}


def test_no_group_is_read_past_the_deadline(clock, monkeypatch):
    (X, design), fit_test, calls = experiments(), _experiments.fit_test, itertools.count()

    def slowly(*arguments):
        clock.now += 10
        next(calls)
        return fit_test(*arguments)

    monkeypatch.setattr(_experiments, "fit_test", slowly)
    model = cut(OrderRefiner(ci_test=AutoTest(categorical=[5]), max_time=5), X, **design)
    assert next(calls) == 1
    assert math.isfinite(model.score_)
    # The DAG was chosen without the experiments, so they must not vouch for its arrows.
    assert "experiment" not in set(model.edge_table()["reason"])
    assert "experiment" in set(model.set_params(max_time=500).fit(X, **design).edge_table().reason)


def test_endless_restarts_leave_time_for_the_experiments(clock):
    (X, design), clock.slow = experiments(), ("refinement",)
    model = cut(OrderRefiner(n_restarts=10**9, max_time=2000), X[:, :5], **design)
    assert model.graph_.edges == tuple((j, j + 1, "-->") for j in range(4))


def test_groups_that_there_is_no_time_to_compare_give_no_changes():
    X, design = experiments()
    model = cut(OrderRefiner(max_time=0), X[:, :5], groups=design["groups"])
    with pytest.raises(ValueError, match="max_time"):
        model.change_table()


@pytest.mark.parametrize("learner", REFINERS)
def test_edges_that_there_is_no_time_to_test_have_no_pvalue(learner, clock, monkeypatch):
    sem, tester = make_sem(2000, 30, mean_degree=6, random_state=0), Problem.tester
    whole = learner().fit(sem.data)

    def late(problem, *arguments):
        clock.slow = ("refinement",) * (problem.monitor.current == "refinement")
        return tester(problem, *arguments)

    monkeypatch.setattr(Problem, "tester", late)
    with pytest.warns(IncompleteSearchWarning, match="after the graph was found.*no p-value"):
        model = learner(max_time=0.5).fit(sem.data)
    assert model.graph_ == whole.graph_
    assert model.edge_table()["max_pvalue"].isna().any()


@pytest.mark.parametrize("seed", range(3))
def test_many_causes_take_few_tests_and_little_work(seed, monkeypatch):
    (X, truth), batches, work = many_causes(80, seed), _compiled_search.CompiledSearch._batches, []

    def recorded(search, *arguments):
        work.append(search._fits[0].work)
        yield from batches(search, *arguments)
        work.append(sum(fits.work for fits in search._fits))

    monkeypatch.setattr(_compiled_search.CompiledSearch, "_batches", recorded)
    model = OrderRefiner(ci_test=FisherZ()).fit(X)
    assert model.complete_
    assert truth <= pairs(model.graph_)
    assert model.graph_.n_edges <= 82
    assert model.ci_test_count_ < 8 * math.comb(81, 2)
    assert work[1] < 2 * work[0], "Restarts take less than the first descent."
