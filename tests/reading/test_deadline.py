"""A fit that runs out of time while it reads the table settles for a cheaper reading."""

import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from graph_checks import assert_consistent
from reading_cases import READINGS, SKELETON, form_of, make_table, skeleton
from sklearn.base import clone

from benchmarks._series import simulate
from sklearn_rcd import OrderRefiner, RSLDiamondFree, _linear_algebra
from sklearn_rcd._deadline import check_time, timed_by, unless_late
from sklearn_rcd._reading import _choice
from sklearn_rcd._statistics import _count_statistics, _sample
from sklearn_rcd.algorithms._engine import Monitor, _monitor
from sklearn_rcd.ci_tests import FisherZ, reading_of
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.time_series import LaggedDiscovery, _window


@pytest.fixture
def slow_reading(monkeypatch):
    """Let each look at the clock take a second while the table is read, and no time after."""
    clock, has_time = SimpleNamespace(now=0), Monitor.has_time

    def tick(monitor, share=1.0):
        clock.now += monitor.current == "data"
        return has_time(monitor, share)

    monkeypatch.setattr(_monitor, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(Monitor, "has_time", tick)


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("kind", ["normal scores", "latents", "curves", "skewed curves"])
@pytest.mark.usefixtures("slow_reading")
def test_a_hurried_reading_warns_and_still_finds_edges(kind, gaps):
    X, forms = make_table(kind, gaps=gaps), set()
    for max_time in (2**power for power in itertools.count(1)):
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = OrderRefiner(max_time=max_time).fit(X)
        if model.complete_:
            break
        assert [w.category for w in caught] == [IncompleteSearchWarning]
        assert f"taken as {form_of(model)} in haste" in str(caught[0].message)
        assert "max_time" in model.summary()
        assert len(skeleton(model) & SKELETON) >= 3
        assert_consistent(model)
        forms.add(form_of(model))
    assert forms >= ({"normal scores"} if gaps else {"normal scores", "values as given"})
    # The warning advises more time, which gives the fit that has no limit.
    assert not caught
    assert not reading_of(model.ci_test_).is_hurried
    assert form_of(model) == READINGS[kind]
    assert model.graph_ == OrderRefiner().fit(X).graph_


@pytest.mark.parametrize("learner", [OrderRefiner, RSLDiamondFree])
@pytest.mark.usefixtures("slow_reading")
def test_gaps_among_categories_are_filled_in_haste(learner):
    X = make_table("categories", gaps=0.05)
    with pytest.warns(IncompleteSearchWarning, match="categories in haste.*raise max_time"):
        model = learner(max_time=2).fit(X)
    assert not model.complete_
    assert skeleton(model) >= SKELETON


@pytest.mark.parametrize("learner", [OrderRefiner, RSLDiamondFree])
def test_gaps_among_grouped_categories_are_filled_once(learner, monkeypatch):
    X, widths, impute = make_table("categories", gaps=0.05), [], _count_statistics.impute

    def counted(table):
        widths.append(table.shape[1])
        return impute(table)

    monkeypatch.setattr(_count_statistics, "impute", counted)
    learner().fit(X, groups=np.arange(len(X)) % 3)
    assert widths == [X.shape[1] + 1]


@pytest.mark.usefixtures("slow_reading")
def test_codes_for_gaps_are_hurried_over_as_gaps_are(monkeypatch):
    X, rounds, complete = make_table("as given", gaps=0.05), [], _sample.complete_moments

    def counted(*args, max_rounds, **options):
        found = complete(*args, max_rounds=max_rounds, **options)
        rounds.append(max_rounds)
        return found

    monkeypatch.setattr(_sample, "complete_moments", counted)
    monkeypatch.setattr(_choice, "_best_reading", lambda sample, reading, seen: (reading, {}))
    with pytest.warns(DataWarning, match="-999"), pytest.warns(IncompleteSearchWarning):
        model = OrderRefiner(max_time=2).fit(X.fillna(-999))
    assert rounds == [1]
    assert skeleton(model) >= SKELETON


@pytest.mark.usefixtures("slow_reading")
def test_the_search_has_its_time_after_a_reading_with_no_cheaper_way(monkeypatch):
    class Slow(FisherZ):
        def fit(self, X, y=None):
            monkeypatch.setattr(_monitor.time, "perf_counter", lambda: 100)
            return super().fit(X)

    assert (
        skeleton(OrderRefiner(ci_test=Slow(), max_time=1).fit(make_table("as given"))) == SKELETON
    )


@pytest.mark.usefixtures("slow_reading")
def test_a_hurried_test_that_is_used_again_gets_advice_that_works():
    X = make_table("curves")
    with pytest.warns(IncompleteSearchWarning, match="raise max_time"):
        hurried = OrderRefiner(max_time=2).fit(X)
    model = OrderRefiner(ci_test=clone(hurried.ci_test_))
    with pytest.warns(IncompleteSearchWarning, match="use ci_test='auto'"):
        assert model.fit(X).graph_ == hurried.graph_
    assert model.set_params(ci_test="auto").fit(X).complete_


def test_series_that_cannot_be_read_in_time_keep_their_linear_graph(monkeypatch):
    X, better_reading = simulate(0, 5, kind="curved").frame, _window._better_reading
    clock = SimpleNamespace(now=0)

    def slowly(*args):
        clock.now += 10
        return better_reading(*args)

    monkeypatch.setattr(_monitor, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(_window, "_better_reading", slowly)
    with pytest.warns(IncompleteSearchWarning, match="taken as linear.*raise max_time"):
        model = LaggedDiscovery(OrderRefiner(max_time=1)).fit(X)
    assert not model.complete_
    assert form_of(model) == "values as given"
    assert len(model.graph_.edges) >= 5
    assert model.set_params(estimator__max_time=100).fit(X).complete_
    assert model.graph_ == LaggedDiscovery().fit(X).graph_
    assert form_of(model).startswith("curves")


def test_only_work_that_is_marked_is_given_up():
    done = []
    with timed_by(lambda share: share > 0.5):
        check_time()
        for share in (0.5, 1):
            with unless_late(share):
                check_time()
                done.append(share)
    with unless_late(0):
        check_time()
        done.append("without a clock")
    assert done == [1, "without a clock"]


def test_boundaries_that_are_cut_short_keep_their_members(monkeypatch):
    sem, check, ticks = make_sem(200, 60, random_state=0), Monitor.check_time, itertools.count()

    def stop_at_the_third_round(monitor):
        if next(ticks) == 3:
            monitor._max_time = 0
        check(monitor)

    monkeypatch.setattr(Monitor, "check_time", stop_at_the_third_round)
    with pytest.warns(IncompleteSearchWarning, match="max_time"):
        found = skeleton(RSLDiamondFree(boundary="grow_shrink").fit(sem.data))
    assert len(found & {frozenset(edge[:2]) for edge in sem.graph.edges}) >= 20


@pytest.mark.parametrize("shape", [(7, 500), (150, 20), (150, 300)])
def test_a_large_product_is_taken_in_parts_between_which_the_clock_is_heeded(shape, monkeypatch):
    monkeypatch.setattr(_linear_algebra, "_MAX_PRODUCTS", 2000)
    vectors, looks = np.random.default_rng(0).normal(size=shape), []
    with timed_by(lambda share: not looks.append(share)), unless_late(1):
        found = _linear_algebra.gram(vectors)
    np.testing.assert_allclose(found, vectors @ vectors.T, atol=1e-10)
    assert len(looks) >= 3
