"""What a fit says of series that break its assumptions, and whether each remedy works."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import detrend
from series_cases import CHAIN, links, memories, panel, series

from benchmarks._series import simulate
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.time_series import LaggedDiscovery

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
APART = memories("abcde", 0.3)


def advised(X, pattern, **options):
    """Return the number in the one warning of a fit."""
    with pytest.warns(AssumptionWarning, match=pattern) as caught:
        LaggedDiscovery(**options).fit(X)
    (warning,) = caught
    return int(re.search(pattern, str(warning.message))[1])


@pytest.mark.parametrize("kind", ["linear", "skewed", "curved"])
def test_sound_series_get_no_warning(kind):
    for seed in range(4):
        assert LaggedDiscovery().fit(simulate(seed, 6, kind=kind).frame).summary().count("None.")


def test_calm_and_wild_spells_are_no_memory():
    rng = np.random.default_rng(0)
    spells = np.exp(np.repeat(rng.normal(size=(40, 1)), 50, axis=0) / 2)
    assert "None." in LaggedDiscovery().fit(spells * rng.standard_t(4, (2000, 4))).summary()


def test_memory_beyond_max_lag():
    slopes = {(x, x, 4): 0.4 for x in "abc"} | {("a", "b", 1): 0.6, ("a", "c", 7): 0.6}
    X = series(slopes, 3000)
    max_lag = advised(X, r"remember more.*Set max_lag=(\d+)")
    assert max_lag < 12 and links(LaggedDiscovery(max_lag=max_lag).fit(X)) == set(slopes)


def test_memory_beyond_max_lag_in_a_panel():
    X = panel(memories("ab") | {("a", "b", 3): 0.5}, 200, 20)
    with pytest.warns(AssumptionWarning, match=r"'b' follows 'a' after 3.*Set max_lag=3"):
        LaggedDiscovery(max_lag=1).fit(X, groups="unit")


@pytest.mark.parametrize("height", [3, 20])
def test_a_curved_drift(height):
    X = series(APART, 800) + height * np.sin(np.linspace(0, np.pi, 800))[:, None]
    window = advised(X, r"drifts along a curve.*rolling\((\d+)", trend=True)
    steady = (X - X.rolling(window, center=True, min_periods=1).mean()).iloc[
        window // 2 : -(window // 2)
    ]
    assert links(LaggedDiscovery().fit(steady)) == set(APART)


@pytest.mark.parametrize("height", [3, 20])
def test_a_break(height):
    X = series(APART, 800) + height * (np.arange(800) >= 300)[:, None]
    row = advised(X, r"breaks after.*>= (\d+)")
    assert row == 300
    assert links(LaggedDiscovery().fit(X, groups=np.arange(len(X)) >= row)) == set(APART)


def test_cointegrated_series_are_told_to_keep_their_values():
    steps, noise = np.random.default_rng(0).normal(size=(2, 1000))
    X = pd.DataFrame({"x": steps.cumsum(), "y": 1 + 2 * steps.cumsum() + noise})
    with pytest.warns(AssumptionWarning, match="Keep the values.*column 'y'") as caught:
        assert links(LaggedDiscovery().fit(X)) == {("x", "x", 1), ("x", "y", 0)}
    assert "diff" not in str(caught[0].message)


def test_walks_whose_changes_are_linked_are_told_to_take_those():
    changes = series({("a", "b", 1): 0.6}, 1000)
    with pytest.warns(AssumptionWarning, match=r"random walk.*X\.diff"):
        LaggedDiscovery().fit(changes.cumsum())
    assert links(LaggedDiscovery().fit(changes.cumsum().diff())) == {("a", "b", 1)}


def test_shocks_beside_a_series_that_all_units_share():
    rng = np.random.default_rng(1)
    X = panel(memories("ab"), 100, 20, shocks=rng.normal(size=(20, 1)))
    X["rate"] = np.tile(rng.normal(size=20), 100)
    with pytest.warns(AssumptionWarning, match=r"time_effects=True.*all of column 'rate'"):
        LaggedDiscovery(max_lag=1).fit(X, groups="unit")
    with pytest.warns(DataWarning, match="constant"):
        model = LaggedDiscovery(max_lag=1, time_effects=True).fit(X, groups="unit")
    assert links(model) == set(memories("ab"))


def test_a_lag_that_reaches_no_row_is_not_called_constant():
    X = series(CHAIN, 3000).rename_axis("step").query("step % 7 < 2")
    with pytest.warns(DataWarning, match=r"too far apart.*Set max_lag=1"):
        model = LaggedDiscovery().fit(X)
    assert "constant" not in model.summary() + model.explain(("a", 2), "b")
    assert links(LaggedDiscovery(max_lag=1).fit(X)) == set(CHAIN)


def test_columns_that_follow_the_calendar_are_known_ahead():
    days = pd.date_range("2020-01-01", periods=940)
    X = series(CHAIN, 940).set_axis(days)
    X = X.assign(month=days.month, is_weekend=days.day_of_week >= 5)
    X["c"] += 10 * X.is_weekend
    with pytest.warns(AssumptionWarning, match="period=7"):
        model = pickle.loads(pickle.dumps(LaggedDiscovery().fit(X[:900])))
    ahead = model.forecast(X[890:900], 40)
    assert (ahead[["month", "is_weekend"]] == X[900:][["month", "is_weekend"]]).all(axis=None)
    assert np.abs(ahead.c - X.c[900:]).max() < 4
    assert "'month', 'is_weekend'" in " ".join(model.summary().split())


def test_a_month_number_needs_no_dates():
    X = series(CHAIN, 200).assign(month=np.arange(200) % 12 + 1)
    with pytest.warns(AssumptionWarning, match="period=12"):
        ahead = LaggedDiscovery(max_lag=1).fit(X).forecast(X[:190], 6)
    assert ahead.month.tolist() == [11, 12, 1, 2, 3, 4]


def test_a_series_that_slowly_follows_a_walk_is_told_to_keep_its_values():
    X = series({("x", "x", 1): 1.0, ("y", "y", 1): 0.98, ("x", "y", 1): 0.02}, 3000)
    with pytest.warns(AssumptionWarning, match="Keep the values.*column 'y'"):
        LaggedDiscovery(max_lag=1).fit(X)


def test_series_that_share_a_hidden_walk():
    rng = np.random.default_rng(0)
    X = series(memories("ab"), 2000) + 0.5 * rng.normal(size=(2000, 1)).cumsum(axis=0)
    with pytest.warns(AssumptionWarning, match="wander together|drifts along"):
        LaggedDiscovery().fit(X)


def test_short_units_with_trends_of_their_own():
    X, rng = panel(APART, 100, 30), np.random.default_rng(0)
    X[list("abcde")] += np.outer(rng.normal(size=100), np.arange(30) / 2).reshape(-1, 1)
    with pytest.warns(AssumptionWarning, match=r"wander together.*detrend"):
        LaggedDiscovery(max_lag=1).fit(X, groups="unit")
    level = X.groupby("unit").transform(detrend)
    assert len(links(LaggedDiscovery(max_lag=1).fit(level, groups="unit")) ^ set(APART)) <= 1


def test_long_units_with_drifts_of_their_own():
    X = panel(APART, 4, 400)
    X[list("abcde")] += 3 * np.sin(np.arange(1600) * np.pi / 130)[:, None]
    options = {"max_lag": 1, "time_effects": False}
    with pytest.warns(AssumptionWarning, match=r"within a group.*rolling\(41, center=True\)"):
        LaggedDiscovery(**options).fit(X, groups="unit")
    level = X.groupby("unit").transform(lambda x: x - x.rolling(41, center=True).mean())
    assert len(links(LaggedDiscovery(**options).fit(level, groups="unit")) ^ set(APART)) <= 1


def test_a_second_break_within_a_spell():
    steps = np.arange(1200)
    X = series(APART, 1200) + 4 * ((steps >= 400) & (steps < 800))[:, None]
    with pytest.warns(AssumptionWarning, match="make each spell a group"):
        LaggedDiscovery(trend=True).fit(X, groups=steps >= 400)
    assert links(LaggedDiscovery().fit(X, groups=steps // 400)) == set(APART)


def test_units_with_scales_of_their_own():
    X = panel(CHAIN, 8, 400)
    X[list("abc")] *= np.random.default_rng(0).lognormal(0, 1, (8, 3)).repeat(400, axis=0)
    with pytest.warns(AssumptionWarning, match="differ in the scale"):
        LaggedDiscovery().fit(X, groups="unit")
    even = X.groupby("unit").transform(lambda x: (x - x.mean()) / x.std())
    assert links(LaggedDiscovery().fit(even, groups="unit")) == set(CHAIN)
