"""Effects beside gaps, weights, extreme rows and many levels, against what is known to be true."""

import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks import _effect_studies as studies
from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.inspection import effect_curve, total_effect
from sklearn_rcd.inspection._estimation import _matrix, _ridge
from sklearn_rcd.time_series import LaggedDiscovery

TRIANGLE, NUMBERS = studies.confounded(["z"]), ["estimate", "low", "high"]
both_causes = pytest.mark.parametrize("is_flag", [False, True])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def said(graph, X, ends="xy", function=total_effect, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(graph, X, *ends, **options), [str(one.message) for one in caught]


def numbers(graph, X, **options):
    return said(graph, X, **options)[0][NUMBERS].to_numpy()


def assert_near(found, truth, most_error):
    """The truth is within four standard errors, and those are small."""
    errors = (found[:, 2] - found[:, 1]) / 3.92
    assert (np.abs(found[:, 0] - truth) < 4 * errors).all()
    assert errors.max() < most_error


def hidden(rng, column, log_odds):
    return column.mask(rng.random(len(column)) < expit(log_odds))


@both_causes
@pytest.mark.parametrize(
    "name", ["dropout", "confounder_gaps", "gaps_by_outcome", "weighted_pairs", "mostly_zero"]
)
def test_errors_are_of_the_size_that_the_intervals_say(name, is_flag):
    scores = []
    for seed in range(16):
        graph, X, truth, options = getattr(studies, name)(np.random.default_rng(seed), is_flag)
        ((estimate, low, high),) = numbers(graph, X, **options)
        scores.append(3.92 * (estimate - truth) / (high - low))
    assert abs(np.mean(scores)) < 0.9
    assert 0.45 < np.std(scores) < 1.6


@both_causes
def test_a_curve_averages_over_the_rows_without_an_outcome_too(rng, is_flag):
    graph, X, _, _ = studies.dropout(rng, is_flag, 6000)
    assert_near(numbers(graph, X, function=effect_curve, values=[0, 1]), [0, 1], 0.07)


def test_a_flat_curve_is_at_the_mean_of_all_rows(rng):
    z, x, noise = rng.normal(size=(3, 4000))
    X = pd.DataFrame({"z": z, "x": x, "y": hidden(rng, pd.Series(z + noise), z)})
    assert_near(numbers(nx.DiGraph(["zy", "yx"]), X, function=effect_curve, values=[0]), 0, 0.05)


def trial(rng, n=10_000):
    x, lab = rng.random(n) < 0.5, rng.normal(size=n)
    m = x + lab + rng.normal(size=n)
    X = pd.DataFrame({"x": x, "lab": lab, "m": m, "y": m + lab + rng.normal(size=n)})
    return nx.DiGraph([("lab", "y"), ("lab", "m"), "xm", "my"]), X


def test_a_spare_covariate_with_gaps_is_left_out_of_a_trial(rng):
    graph, X = trial(rng)
    X["lab"] = hidden(rng, X.lab, 2 * X.m - 2)
    known = Knowledge(tiers=[["lab"], ["x"], ["m"], ["y"]])
    for model in graph, OrderRefiner(knowledge=known).fit(X):
        found, messages = said(model, X)
        assert (found["adjustment"][0], found["n_rows"][0], messages) == (set(), len(X), [])
        assert found["estimate"][0] == pytest.approx(X.groupby("x").y.mean().diff().iloc[1], 0.01)


def test_a_spare_covariate_with_few_gaps_keeps_the_interval_narrow(rng):
    graph, X = trial(rng, 2000)
    whole = numbers(graph, X)
    X.loc[:29, "lab"] = np.nan
    assert numbers(graph, X) == pytest.approx(whole, abs=0.03)


def test_one_row_that_stayed_against_the_odds_does_not_blow_up_an_interval(rng):
    z, x, noise = rng.normal(size=(3, 2000))
    X = pd.DataFrame({"z": z, "x": x, "y": hidden(rng, pd.Series(x + z + noise), 1.5 * x - 1)})
    usual = np.ptp(numbers(TRIANGLE, X)[0, 1:])
    X.loc[0] = 0.0, 3.5, 3.5
    assert np.ptp(numbers(TRIANGLE, X)[0, 1:]) < 2 * usual


def test_dropout_may_depend_on_a_mediator(rng):
    graph, X = trial(rng)
    X["y"] = hidden(rng, X.y, 3 * np.tanh(X.m) - 1.5)
    assert_near(numbers(graph, X), 1, 0.08)
    assert numbers(graph, X.dropna())[0, 0] < 0.85


def test_dropout_may_depend_on_a_confounder_that_has_gaps_itself(rng):
    graph, X, truth, _ = studies.dropout(rng, True, 8000)
    X["z0"] = X.z0.mask(rng.random(8000) < 0.1)
    assert_near(numbers(graph, X), truth, 0.06)


def test_gaps_in_the_cause_and_in_by(rng):
    graph, X, _, _ = studies.varying(rng, True, 8000)
    truths = [3, -1]
    assert_near(numbers(graph, X.assign(x=hidden(rng, X.x, X.z1 - 1)), by="z0"), truths, 0.1)
    assert_near(numbers(graph, X.assign(z0=hidden(rng, X.z0, X.z1 - 1)), by="z0"), truths, 0.1)


def test_whole_groups_may_differ_in_their_gaps(rng):
    site = rng.integers(40, size=8000)
    level, x = rng.normal(size=40)[site], rng.random(8000) < 0.5
    y = pd.Series(x * level + rng.normal(size=8000))
    X = pd.DataFrame({"x": x, "y": hidden(rng, y, 1.5 * level - 0.5)})
    found = numbers(nx.DiGraph(["xy"]), X, groups=site)[0, 0]
    assert found == pytest.approx(level.mean(), abs=0.15)


@both_causes
def test_with_gaps_order_and_repeats_change_nothing(rng, is_flag):
    graph, X, _, _ = studies.dropout(rng, is_flag, 400)
    assert (numbers(graph, X.sample(frac=1, random_state=0)) == numbers(graph, X)).all()
    counts = rng.integers(1, 4, 400)
    assert numbers(graph, X, sample_weight=counts) == pytest.approx(
        numbers(graph, X.loc[X.index.repeat(counts)]), abs=0.005
    )


def test_rows_that_are_never_complete_are_named_and_the_remedy_works(rng):
    graph, X, _, _ = studies.linear(rng, True, 2000, 2)
    X["y"] = X.y.mask(X.z0 > 0.5)
    assumed, extrapolated = said(graph, X)[1]
    assert "missing at random" in assumed
    assert "hardly ever complete" in extrapolated
    assert not said(graph, X[X.z0 <= 0.5])[1]


def test_a_rough_amount_that_is_mostly_zero_numbers_no_units(rng):
    z = rng.integers(1, 60, 8000) * (rng.random(8000) < 0.1)
    x = rng.normal(size=8000)
    X = pd.DataFrame({"z": z, "x": x, "y": x + 2 * rng.normal(size=60)[z] + rng.normal(size=8000)})
    assert_near(numbers(TRIANGLE, X), 1, 0.02)


def test_copies_of_rows_make_no_units_of_a_measurement(rng):
    z = rng.normal(3000, 800, 400).round()
    x = z / 800 + rng.normal(size=400)
    X = pd.DataFrame({"z": z, "x": x, "y": x + z / 800 + rng.normal(size=400)})
    X = X.sample(frac=1, replace=True, random_state=0)
    assert numbers(TRIANGLE, X) == pytest.approx(numbers(TRIANGLE, X.assign(z=X.z + 0.5)))


@pytest.mark.parametrize(("is_flag", "column"), [(False, "x"), (False, "z0"), (True, "z0")])
def test_two_wild_rows_decide_nothing(rng, is_flag, column):
    graph, X, _, _ = studies.linear(rng, is_flag, 1000, 1)
    X["y"] -= X.z0 * np.polyfit(X.z0, X.y - 0.5 * X.x, 1)[0]
    clean = numbers(graph, X)[0]
    X.loc[:1, column] = 3000, -200
    wild = numbers(graph, X)[0]
    assert abs(wild[0] - clean[0]) < np.ptp(clean[1:])
    assert np.ptp(wild[1:]) < 2 * np.ptp(clean[1:])


@both_causes
def test_wild_values_of_a_covariate_do_not_blow_up_a_curve(rng, is_flag):
    graph, X, _, _ = studies.linear(rng, is_flag, 1000, 1)
    X["y"] += X.z0
    clean = numbers(graph, X, function=effect_curve, values=[1])[0]
    X.loc[0, "z0"] = 3000
    wild = numbers(graph, X, function=effect_curve, values=[1])[0]
    assert np.ptp(wild[1:]) < 2 * np.ptp(clean[1:])


def test_a_row_that_would_decide_a_slope_is_named(rng):
    graph, X, _, _ = studies.linear(rng, False, 1000, 2)
    X.loc[0, "x"] = 3000
    assert "a few rows in which the cause is extreme" in " ".join(said(graph, X)[1])
    assert not said(graph, X[1:])[1]


def test_many_levels_and_strata_give_one_warning_of_a_kind(rng):
    z = rng.normal(size=2000)
    x = pd.qcut(z + 0.4 * rng.normal(size=2000), 5, labels=list("abcde"))
    X = pd.DataFrame({"z": z, "x": x, "y": z + rng.normal(size=2000)})
    (message,) = said(TRIANGLE, X, by=np.arange(2000) % 2)[1]
    assert "Poor overlap" in message
    assert "more of the estimates" in message


def test_open_edges_in_time_give_one_warning_of_a_kind(rng):
    w, x, y = rng.normal(size=(3, 1000))
    X = pd.DataFrame({"w": w, "x": w + x, "y": np.roll(w + x, 1) + y})
    model = LaggedDiscovery().fit(X)
    X.loc[::100, "y"] = np.nan
    found, messages = said(model, X, (("x", 1), "y"))
    assert len(found) == 2
    assert sum("missing at random" in message for message in messages) == 1


def test_a_difference_in_differences_has_counterparts(rng):
    unit, period = np.divmod(np.arange(600), 2)
    trait = rng.normal(size=300)[unit]
    x = period * (rng.random(300)[unit] < expit(trait))
    X = pd.DataFrame({"z": period, "x": x, "y": x + trait + period + rng.normal(size=600)})
    found, messages = said(TRIANGLE, X, groups=unit, on="treated")
    changes = X.y.diff()[1::2].groupby(x[1::2]).mean()
    assert found["estimate"][0] == pytest.approx(changes[1] - changes[0], abs=0.02)
    assert not messages
    (message,) = said(TRIANGLE, X, groups=unit)[1]
    assert "for 50% of the rows" in message
    assert "on='treated'" in message


def test_a_difference_in_differences_may_have_two_groups(rng):
    state, period = rng.integers(2, size=(2, 1000))
    X = pd.DataFrame({"z": period, "state": state, "x": state * period})
    X["y"] = X.x + state + 2 * period + rng.normal(size=1000)
    assert "groups=" in said(studies.confounded(["z", "state"]), X, on="treated")[1][0]
    found, messages = said(TRIANGLE, X, groups="state", on="treated")
    changes = X.pivot_table("y", "state", "z").diff(axis=1)[1]
    assert found["estimate"][0] == pytest.approx(changes[1] - changes[0], abs=0.02)
    assert not messages


def test_few_groups_that_are_never_treated_still_lack_overlap(rng):
    site, z = rng.integers(4, size=1000), rng.normal(size=1000)
    X = pd.DataFrame({"z": z, "x": (site < 2) & (rng.random(1000) < 0.5), "y": z + site})
    assert "Poor overlap" in said(TRIANGLE, X.assign(y=rng.normal(X.y)), groups=site)[1][0]


def test_uneven_weights_within_pairs_leave_their_overlap(rng):
    graph, X, _, _ = studies.linear(rng, True, 1000, 1)
    X["x"] = rng.permuted(np.tile([0, 1], (500, 1)), axis=1).ravel()
    options = {"groups": np.arange(1000) // 2, "survey_weight": rng.lognormal(0, 1.5, 1000)}
    assert not said(graph, X, **options)[1]


@both_causes
@pytest.mark.parametrize("lost", ["rows", "later rows", "whole groups"])
def test_gaps_in_small_groups_leave_the_average_over_all(rng, is_flag, lost):
    shape = 2000, 3
    z = np.broadcast_to(rng.normal(size=shape if lost == "rows" else (2000, 1)), shape)
    x = rng.random(shape) < 0.5 if is_flag else rng.normal(size=shape)
    y = x * (1 + 2 * z) + rng.normal(size=(2000, 1)) + rng.normal(size=shape)
    is_gap = rng.random((2000, 1) if lost == "whole groups" else shape) < expit(z - 1)
    y[is_gap.cumsum(axis=1) > 0 if lost == "later rows" else is_gap] = np.nan
    X = pd.DataFrame({"z": z.ravel(), "x": x.ravel(), "y": y.ravel()})
    found, messages = said(TRIANGLE, X, groups=np.arange(6000) // 3)
    assert_near(found[NUMBERS].to_numpy(), 1, 0.12)
    assert not any("hardly ever complete" in message for message in messages)


@pytest.mark.parametrize("function", [total_effect, effect_curve])
@pytest.mark.parametrize(("is_flag", "column"), [(False, "x"), (False, "z0"), (True, "z0")])
def test_wild_values_of_several_sizes_change_next_to_nothing(rng, function, is_flag, column):
    graph, X, _, _ = studies.linear(rng, is_flag, 2000, 1)
    X["y"] += X.z0 + X.x
    options = {"function": function} | ({"values": [1]} if function is effect_curve else {})
    clean = numbers(graph, X, **options)[0]
    X.loc[X.y.abs().nsmallest(3).index, column] = 1e4, -300, 5e5
    assert numbers(graph, X, **options)[0] == pytest.approx(clean, abs=np.ptp(clean[1:]) / 3)


def test_the_tail_of_a_covariate_counts_where_the_effect_follows_it(rng):
    z = np.append(rng.lognormal(size=998), [500, 2000])
    X = pd.DataFrame({"z": z, "x": np.arange(1000) % 2, "y": z + rng.normal(size=1000)})
    found = numbers(TRIANGLE, X, function=effect_curve)[:, 0]
    assert found == pytest.approx([z.mean()] * 2, rel=0.1)


def test_an_array_draws_no_warning_about_its_positions(rng):
    unit = rng.integers(40, size=2000)
    x, y = rng.normal(size=40)[unit] + rng.normal(size=(2, 2000))
    X = np.column_stack([rng.normal(size=2000), x, y, unit])
    assert not said(nx.DiGraph([(3, 1), (3, 2), (1, 2), (0, 2)]), X, (1, 2))[1]


@both_causes
@pytest.mark.parametrize("name", ["clustered", "grouped", "dropout"])
def test_blocks_of_rows_give_what_the_whole_matrix_does(rng, monkeypatch, name, is_flag):
    graph, X, _, options = getattr(studies, name)(rng, is_flag)
    whole = numbers(graph, X, **options)
    for module in _matrix, _ridge:
        monkeypatch.setattr(module, "KEPT_CELLS", 0)
        monkeypatch.setattr(module, "BLOCK_CELLS", 2**10)
    assert numbers(graph, X, **options) == pytest.approx(whole, rel=1e-5)


def test_small_and_large_groups_in_blocks_give_what_the_whole_matrix_does(rng, monkeypatch):
    graph, X, _, options = studies.weighted_pairs(rng, False, 600)
    options["groups"] = np.where(options["groups"] < 100, options["groups"] % 5, options["groups"])
    whole = numbers(graph, X, **options)
    monkeypatch.setattr(_matrix, "KEPT_CELLS", 0)
    monkeypatch.setattr(_matrix, "BLOCK_CELLS", 2**10)
    assert numbers(graph, X, **options) == pytest.approx(whole, rel=1e-5)


def test_an_effect_never_holds_all_its_features(rng):
    graph, X, _, _ = studies.linear(rng, False, 10_000, 25)
    tracemalloc.start()
    numbers(graph, X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 25 * X.to_numpy().nbytes
