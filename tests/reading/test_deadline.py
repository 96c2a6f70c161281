"""A fit that runs out of time while it reads the table settles for a cheaper reading."""

import itertools
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from graph_checks import assert_consistent
from reading_cases import READINGS, SKELETON, form_of, make_table, skeleton

from sklearn_rcd import OrderRefiner, RSLDiamondFree, _linear_algebra
from sklearn_rcd._deadline import check_time, timed_by, unless_late
from sklearn_rcd.algorithms._engine import Monitor, _monitor
from sklearn_rcd.ci_tests import reading_of
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import IncompleteSearchWarning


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
@pytest.mark.parametrize("kind", ["normal scores", "latents", "curves", "ranked curves"])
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
            monitor._max_time = -np.inf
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
