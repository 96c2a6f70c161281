"""Panels whose units have too few rows for their means to be known."""

import numpy as np
import pandas as pd
import pytest
from series_cases import CHAIN, links, panel

from sklearn_rcd import Knowledge
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fit(X, max_lag=1, **options):
    return LaggedDiscovery(max_lag=max_lag, **options).fit(X, groups="unit")


@pytest.fixture(scope="module")
def model():
    return fit(panel(CHAIN, 500, 10))


def test_many_units_of_four_waves_leave_no_bias():
    slopes = CHAIN | {("a", "a", 1): 0.7, ("b", "c", 1): -0.5}
    X = panel(slopes, 40_000, 4)
    model = fit(X)
    assert links(model) == set(slopes)
    lifted = X.copy()
    lifted.loc[(slice(None), 3), "a"] += 1
    change = (model.forecast(lifted) - model.forecast(X)).mean()
    np.testing.assert_allclose(change, [0.7, 0.5, 0], atol=0.04)


@pytest.mark.parametrize(("n_waves", "n_units"), [(4, 500), (8, 100), (20, 40)])
def test_intervals_cover_the_effect(model, n_waves, n_units):
    panels = (panel(CHAIN, n_units, n_waves, seed) for seed in range(100))
    found = pd.concat(total_effect(model, X, ("a", 1), "b") for X in panels)
    assert found.estimate.median() == pytest.approx(0.5, abs=0.03)
    assert ((found.low < 0.5) & (found.high > 0.5)).mean() >= 0.88
    assert (found.high - found.low).median() == pytest.approx(3.92 * found.estimate.std(), rel=0.25)


def test_an_effect_needs_no_settled_start(model):
    rng = np.random.default_rng(0)
    values, levels = np.zeros((20_000, 4, 3)), rng.normal(size=(20_000, 3))
    values[:, 0] = 2 * rng.normal(size=levels.shape)
    for t in range(1, 4):
        values[:, t] = levels + rng.normal(size=levels.shape) + values[:, t - 1] * [0.5, 0.4, 0.3]
        values[:, t, 1] += 0.5 * values[:, t - 1, 0]
    X = pd.DataFrame(values.reshape(-1, 3), panel(CHAIN, 20_000, 4).index, list("abc"))
    assert total_effect(model, X, ("a", 1), "b").estimate.item() == pytest.approx(0.5, abs=0.02)


def test_effects_by_way_of_later_steps_and_of_the_same_step():
    slopes = CHAIN | {("a", "c", 0): 0.6, ("c", "b", 1): 0.5}
    X = panel(slopes, 4000, 8)
    X = X.mask(np.random.default_rng(0).random(X.shape) < 0.01)
    model = fit(X, knowledge=Knowledge(roots=["a"]))
    for cause, effect, truth in [("a", "c", 0.6), (("a", 1), "b", 0.8), (("c", 3), "b", 0.185)]:
        found = total_effect(model, X, cause, effect).iloc[0]
        assert abs(found.estimate - truth) < found.high - found.low < 0.15


def test_a_cause_that_is_fixed_within_units_is_refused(model):
    X = panel(CHAIN, 100, 6)
    X["a"] = X.a.groupby("unit").transform("mean")
    with pytest.raises(ValueError, match=r"Nothing is left of \('a', 1\) within the groups"):
        total_effect(model, X, ("a", 1), "b")


def test_skipped_waves_make_no_links():
    X = panel(CHAIN, 8000, 6)
    assert links(fit(X.sample(frac=0.8, random_state=0))) == set(CHAIN)


def test_more_lags_than_the_waves_bear_are_named():
    X = panel(CHAIN, 3000, 5)
    with pytest.warns(AssumptionWarning, match=r"5 steps in a typical group.*Set max_lag=1\."):
        fit(X, max_lag=3)
    assert links(fit(X, max_lag=1)) == set(CHAIN)
    with pytest.warns(AssumptionWarning, match="four steps or more"):
        fit(X.query("step < 3"))
