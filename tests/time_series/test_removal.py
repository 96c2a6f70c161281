"""What is taken out of series before their links are sought, and on which scale."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from series_cases import CHAIN, links, memories, panel, series

from benchmarks._series import errors, simulate
from sklearn_rcd import Knowledge, Marvel, OrderRefiner
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fit_panel(X, **options):
    return LaggedDiscovery(max_lag=1, **options).fit(X, groups="unit")


@pytest.mark.parametrize(
    ("bend", "name"),
    [
        (np.exp, "logarithm"),
        (lambda x: (x - x.min()) ** 2, "square root"),
        (lambda x: np.sinh(1.5 * x), "normal scores"),
    ],
)
def test_a_bent_panel_gives_the_graph_of_the_straight_one(bend, name):
    table = simulate(0, 6, 8, n_units=600)
    plain, bent = (
        LaggedDiscovery(max_lag=1).fit(X, groups=table.units)
        for X in (table.frame, bend(table.frame))
    )
    assert "Taken first" not in plain.summary()
    assert f"the {name} of" in " ".join(bent.summary().split())
    plain, bent = (errors(model.to_tigramite()["graph"], table.links) for model in (plain, bent))
    assert bent <= plain + 1


def test_skewed_noise_is_no_reason_for_another_scale():
    table = simulate(0, 6, 8, n_units=1500, kind="skewed")
    model = LaggedDiscovery(max_lag=1).fit(table.frame + 10, groups=table.units)
    assert "Taken first" not in model.summary()


def test_growth_is_fitted_forecast_and_scored_by_its_logarithm():
    logs = 0.7 * series(CHAIN, 900) + np.arange(900)[:, None] / 250
    plain, grown = (LaggedDiscovery(trend=True).fit(X) for X in (logs, np.exp(logs)))
    grown = pickle.loads(pickle.dumps(grown))
    assert links(grown) == links(plain) == set(CHAIN)
    np.testing.assert_allclose(grown.forecast(np.exp(logs), 50), np.exp(plain.forecast(logs, 50)))
    assert grown.score(np.exp(logs)) == pytest.approx(plain.score(logs) - logs[3:].mean().sum())


def test_a_chosen_test_gets_the_series_on_their_own_scale():
    model = fit_panel(np.exp(panel(CHAIN, 30, 40)), estimator=OrderRefiner(ci_test="fisher_z"))
    assert "Taken first" not in model.summary()


def test_a_boolean_loses_its_season_and_is_forecast_as_one():
    rng, season = np.random.default_rng(0), np.sin(np.arange(3000) * np.pi / 6)
    offer = rng.logistic(size=3000) < 4 * season
    sales = lfilter([1], [1, -0.5], np.roll(offer, 1) + rng.normal(size=3000)) + 3 * season
    X = pd.DataFrame({"offer": offer, "sales": sales})
    model = LaggedDiscovery(max_lag=2, period=12).fit(X)
    assert links(model) == {("offer", "sales", 1), ("sales", "sales", 1)}
    assert total_effect(model, X, ("offer", 1), "sales").estimate.item() == pytest.approx(
        1, abs=0.2
    )
    ahead = model.forecast(X, 12).offer
    assert ahead.dtype == bool and ahead[2:5].all() and not ahead[8:11].any()


def test_units_of_one_cycle_each_show_the_season():
    X = panel(CHAIN, 100, 12, spread=0)
    X += 2 * np.sin(np.pi * X.index.get_level_values("step").to_numpy()[:, None] / 6 + [0, 1, 2])
    assert links(fit_panel(X, period=12, time_effects=False)) == set(CHAIN)
    with pytest.raises(ValueError, match="a whole cycle, and more beside a trend"):
        fit_panel(X, period=12, trend=True)


@pytest.fixture(scope="module")
def shaken():
    return panel(memories("abc"), 400, 12, shocks=np.random.default_rng(1).normal(size=(12, 1)))


def test_shocks_to_all_units_make_no_links(shaken):
    assert links(model := fit_panel(shaken)) == set(memories("abc"))
    assert "share at each step" in " ".join(model.summary().split())
    assert len(links(fit_panel(shaken, time_effects=False))) > 5
    assert abs(total_effect(model, shaken, ("a", 1), "b").estimate.item()) < 0.08
    assert "share" not in fit_panel(panel(CHAIN, 400, 12)).summary()


def test_units_may_come_and_go(shaken):
    unit, step = (shaken.index.get_level_values(k).to_numpy() for k in (0, 1))
    X = (shaken + (unit % 5)[:, None])[(step >= unit % 5) & (step < unit % 5 + 8)]
    assert links(fit_panel(X)) == set(memories("abc"))


def test_time_effects_are_learned_for_later_steps(shaken):
    model = pickle.loads(pickle.dumps(fit_panel(shaken.query("step < 9"))))
    later = shaken.query("step >= 8")
    lifted = later + 50 * (later.index.get_level_values("step").to_numpy()[:, None] > 8)
    assert model.score(lifted) == pytest.approx(model.score(later))
    known = model.forecast(shaken.query("step < 5"))
    np.testing.assert_allclose(known.mean(), shaken.xs(5, level="step").mean(), atol=0.1)


def test_a_trend_in_the_time_effects_goes_on():
    X = panel(CHAIN, 200, 8)
    X += X.index.get_level_values("step").to_numpy()[:, None]
    ahead = fit_panel(X).forecast(X, 3).groupby("step").mean()
    np.testing.assert_allclose(ahead.mean(axis=1), [8, 9, 10], atol=0.3)


def test_a_series_that_all_units_share_keeps_its_effect():
    X = panel(memories("ab"), 60, 40)
    rate = np.random.default_rng(1).normal(size=41)
    X["rate"] = np.tile(rate[1:], 60)
    X["a"] += np.tile(lfilter([1], [1, -0.4], rate[:-1]), 60)
    assert ("rate", "a", 1) in links(fit_panel(X))
    with pytest.warns(DataWarning, match="'rate', 0.* constant"):
        assert links(fit_panel(X, time_effects=True)) == set(memories("ab"))


def test_bad_time_effects():
    for value, message in ("yes", "must be 'auto'"), (True, "groups="):
        with pytest.raises(ValueError, match=message):
            LaggedDiscovery(time_effects=value).fit(series(CHAIN, 100))


@pytest.mark.parametrize("inner", [None, Marvel()])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_an_exact_delayed_copy_points_forwards(inner, has_gaps):
    X = series(CHAIN, 1500)
    X = X.assign(echo=2 * X.a.shift(1) + 1)[int(not has_gaps) :][["echo", "a", "b", "c"]]
    with pytest.warns(DataWarning, match=r"\('echo', 0\) is an exact function of \('a', 1\)"):
        model = LaggedDiscovery(inner).fit(X)
        bound = LaggedDiscovery(inner, knowledge=Knowledge(roots=["echo"])).fit(X)
    assert links(model) == links(bound) | {("a", "echo", 1)} != links(bound)
    assert links(bound) == links(LaggedDiscovery(inner).fit(X.drop(columns="echo"))) >= set(CHAIN)
    assert model.forecast(X).echo.item() == pytest.approx(2 * X.a.iloc[-1] + 1, abs=0.01)
    assert np.isfinite(model.score(X)) and "time" in model.explain("a", "echo")
