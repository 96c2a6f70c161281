"""The estimator against simulations whose effect is known, against refits, and against studies."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import Ridge as ReferenceRidge

from benchmarks import _effect_studies as studies
from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.inspection import effect_curve, total_effect
from sklearn_rcd.inspection._estimation import Design, Ridge

pytestmark = pytest.mark.filterwarnings("error")
EDGE, TRIANGLE = nx.DiGraph(["xy"]), studies.confounded(["z"])
NUMBERS = ["estimate", "low", "high"]


def numbers(graph, X, **options):
    return total_effect(graph, X, "x", "y", **options)[NUMBERS].values[0]


def simulate(make, is_flag, n_tables):
    """Return the errors, the coverage and the half-widths of the intervals."""
    found = []
    for seed in range(n_tables):
        graph, X, truth, options = make(np.random.default_rng(seed), is_flag)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)
            found.append(numbers(graph, X, **options) - truth)
    errors, low, high = np.transpose(found)
    return errors, np.mean((low <= 0) & (high >= 0)), (high - low) / 2


@pytest.mark.parametrize("is_flag", [False, True])
@pytest.mark.parametrize("name", ["weak", "curved", "varying", "clustered", "surveyed", "grouped"])
def test_intervals_cover_the_truth_and_are_not_needlessly_wide(name, is_flag):
    errors, coverage, reaches = simulate(
        getattr(studies, name), is_flag, 12 if name == "weak" else 30
    )
    assert coverage >= 0.8
    assert abs(errors.mean()) < 3 * errors.std() / len(errors) ** 0.5
    assert np.median(reaches) < 3.3 * errors.std()


def test_noisy_treated_rows_do_not_pass_for_interactions():
    errors, coverage, _ = simulate(studies.few_treated, True, 100)
    assert coverage >= 0.9
    assert errors.std() < 0.68  # Least squares has 0.55.


def test_a_confounder_may_act_by_a_step_and_a_wave():
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000)
    x, y = 2 * (z > 0) + np.sin(3 * z) + rng.normal(size=(2, 2000))
    assert numbers(TRIANGLE, pd.DataFrame({"z": z, "x": x, "y": y}))[0] == pytest.approx(
        0, abs=0.08
    )


def test_without_covariates_a_slope_is_that_of_least_squares():
    x, y = np.random.default_rng(0).normal(size=(2, 100)).cumsum(axis=0)
    x[0] = 4
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        found = numbers(EDGE, pd.DataFrame({"x": x, "y": y}))[0]
    assert found == pytest.approx(np.polyfit(x, y, 1)[0], rel=1e-5)


def test_linear_tables_cost_little_width():
    ratios = []
    for seed in range(10):
        graph, X, _, _ = studies.linear(np.random.default_rng(seed), False)
        plain = smf.ols("y ~ " + " + ".join(X.columns[:-1]), X).fit().conf_int().loc["x"]
        ratios.append(np.ptp(numbers(graph, X)[1:]) / np.ptp(plain))
    assert np.mean(ratios) < 1.1


@pytest.mark.parametrize("is_clustered", [False, True])
def test_held_out_residuals_are_those_of_refits(is_clustered):
    rng = np.random.default_rng(0)
    values, target, weights = rng.normal(size=(40, 5)), rng.normal(size=40), rng.uniform(0.2, 1, 40)
    draws = (
        np.unique(rng.integers(9, size=40), return_inverse=True)[1]
        if is_clustered
        else np.arange(40)
    )
    design = Design(weights, np.ones(40), draws if is_clustered else None)
    smoother = Ridge(values, design).penalized(np.full(5, 2.0))
    found = smoother.held_out(smoother.residuals(target))
    for draw in set(draws):
        rest = draws != draw
        model = ReferenceRidge(2.0).fit(values[rest], target[rest], weights[rest])
        assert found[~rest] == pytest.approx(target[~rest] - model.predict(values[~rest]))


@pytest.mark.parametrize("is_flag", [False, True])
def test_order_units_and_repeats_change_nothing(is_flag):
    rng = np.random.default_rng(0)
    graph, X, _, _ = studies.curved(rng, is_flag, 400)
    X["z4"], counts, wards = (
        np.where(X["z4"] > 0, "a", "b"),
        rng.integers(4, size=400),
        rng.integers(30, size=400),
    )
    X, expected = X.assign(count=counts, ward=wards), numbers(graph, X)
    assert (numbers(graph, X.sample(frac=1, random_state=0)) == expected).all()
    rescaled = X.assign(z0=1e6 * X["z0"], z1=X["z1"] + 1e4, y=1e-9 * X["y"])
    assert numbers(graph, rescaled) == pytest.approx(1e-9 * expected, rel=1e-5)
    repeated = X.loc[X.index.repeat(counts)]
    for options in {}, {"clusters": "ward"}:
        weighted = total_effect(graph, X, "x", "y", sample_weight="count", **options)
        assert weighted[NUMBERS].values[0] == pytest.approx(
            numbers(graph, repeated, **options), rel=1e-3
        )
        assert weighted["n_rows"][0] == len(repeated)
    small, large = (numbers(graph, X, survey_weight=scale * counts) for scale in (1e-3, 1e3))
    assert small == pytest.approx(large, rel=1e-3)
    assert numbers(graph, X, survey_weight=np.full(400, 7)) == pytest.approx(expected)


def test_groups_agree_with_fixed_effects():
    graph, X, _, options = studies.grouped(np.random.default_rng(0), False)
    X["unit"] = options["groups"]
    for rows, covariance in (
        (X, {"cov_type": "cluster", "cov_kwds": {"groups": X["unit"]}}),
        (X.assign(unit=X["unit"] // 25), {"cov_type": "HC3"}),
    ):
        fit = smf.ols("y ~ x + z0 + z1 + C(unit)", rows).fit(**covariance)
        expected = [fit.params["x"], *fit.conf_int().loc["x"]]
        assert numbers(graph, rows, groups="unit") == pytest.approx(
            expected, abs=0.4 * fit.bse["x"]
        )


@pytest.mark.parametrize("as_text", [False, True])
def test_a_covariate_that_numbers_units_is_held_fixed_as_units(as_text):
    rng = np.random.default_rng(0)
    firm = np.repeat(rng.permutation(200), 5)
    x, y = 2 * rng.normal(size=200)[firm] + rng.normal(size=(2, 1000))
    X = pd.DataFrame({"z": [f"firm {k}" for k in firm] if as_text else firm + 101, "x": x, "y": y})
    assert numbers(TRIANGLE, X) == pytest.approx(numbers(EDGE, X, groups=firm))
    assert abs(numbers(TRIANGLE, X)[0]) < 0.1


def test_a_quantity_with_a_small_step_is_no_unit_number():
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, 30_000)
    x = rng.random(30_000) < np.where(age < 70, 0.3, 0.2)
    X = pd.DataFrame(
        {"z": age, "x": x, "y": age / 20 + 0.3 * (age % 10 == 0) + rng.normal(size=30_000)}
    )
    assert numbers(TRIANGLE, X) == pytest.approx(numbers(TRIANGLE, X.assign(z=age + 0.5)))


def test_a_cause_given_to_whole_units_points_to_clusters():
    rng = np.random.default_rng(0)
    school = np.repeat(np.arange(60), 8)
    x, shared = rng.normal(size=(2, 60))[:, school]
    X = pd.DataFrame({"z": school, "x": x, "y": shared + rng.normal(size=480)})
    with pytest.raises(ValueError, match="name them in clusters= alone"):
        numbers(EDGE, X, groups="z")
    with pytest.warns(DataWarning, match="give clusters='z'"):
        narrow = numbers(TRIANGLE, X)
    assert np.ptp(numbers(TRIANGLE, X, clusters="z")) > 1.5 * np.ptp(narrow)
    assert np.ptp(numbers(EDGE, X, clusters="z")) > 1.5 * np.ptp(narrow)


def test_units_in_which_a_flag_never_changes_are_reported():
    rng = np.random.default_rng(0)
    unit, x = np.repeat(np.arange(100), 2), np.array([0, 1, 0, 0] * 50)
    X = pd.DataFrame({"unit": unit, "x": x, "y": x + unit + rng.normal(size=200)})
    with pytest.warns(AssumptionWarning, match="within the groups: 50% of the rows"):
        found = numbers(EDGE, X, groups="unit")
    assert found[0] == pytest.approx(X["y"].diff()[x == 1].mean(), abs=1e-4)
    assert numbers(EDGE, X[unit % 2 == 0], groups="unit") == pytest.approx(found, abs=0.02)


def test_poor_overlap_is_measured_and_its_remedies_work():
    rng = np.random.default_rng(0)
    z = rng.uniform(0, 1, 4000)
    x = (z > 0.6) & (rng.random(4000) < 0.5)
    X = pd.DataFrame({"z": z, "x": x, "y": x * z + rng.normal(size=4000)})
    with pytest.warns(AssumptionWarning, match=r"Poor overlap: for 5\d% .*on='treated'"):
        numbers(TRIANGLE, X)
    assert numbers(TRIANGLE, X, on="treated")[0] == pytest.approx(0.8, abs=0.12)
    with pytest.warns(AssumptionWarning, match="Keep the rows in which both levels are plausible"):
        numbers(TRIANGLE, X.assign(x=~x), on="treated")
    assert numbers(TRIANGLE, X[z > 0.6])[0] == pytest.approx(0.8, abs=0.12)


@pytest.mark.parametrize("is_count", [False, True])
def test_no_events_among_few_treated_prove_nothing(is_count):
    rng = np.random.default_rng(0)
    x = np.arange(2000) < 40
    y = (rng.random(2000) < 0.02) & ~x
    _, low, high = numbers(
        EDGE, pd.DataFrame({"x": x, "y": y * rng.integers(1, 4, 2000) if is_count else y})
    )
    assert -0.2 < low < 0 < high < 0.2


def test_rows_that_show_no_noise_get_no_interval():
    y = np.random.default_rng(0).normal(size=50)
    for X in {"x": np.arange(50) == 0, "y": y}, {"x": y > 0, "y": np.ones(50)}:
        with pytest.warns(DataWarning, match="no interval"):
            estimate, *ends = numbers(EDGE, pd.DataFrame(X))
        assert estimate == pytest.approx(X["y"][X["x"]].mean() - X["y"][~X["x"]].mean(), abs=1e-3)
        assert np.isnan(ends).all()


def test_a_curved_effect_points_to_its_curve():
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000)
    x = np.exp(1 + 0.5 * z + rng.normal(size=2000))
    X = pd.DataFrame({"z": z, "x": x, "y": np.log(x) + z + rng.normal(0, 0.3, 2000)})
    with pytest.warns(AssumptionWarning, match="plainly curved.*effect_curve"):
        numbers(TRIANGLE, X)
    curve = effect_curve(TRIANGLE, X, "x", "y")
    assert list(curve) == ["value", *NUMBERS, "adjustment", "n_rows", "basis"]
    assert curve["estimate"].values == pytest.approx(np.log(curve["value"]) + z.mean(), abs=0.06)


def test_a_slope_that_favours_some_rows_points_to_the_average():
    rng = np.random.default_rng(0)
    z = rng.random(3000) < 0.5
    x = rng.normal(size=3000) * np.where(z, 2, 0.5)
    X = pd.DataFrame({"z": z, "x": x, "y": x * np.where(z, -1, 3) + rng.normal(size=3000)})
    with pytest.warns(AssumptionWarning, match="favours the rows.*effect_curve.*by="):
        numbers(TRIANGLE, X)
    curve = effect_curve(TRIANGLE, X, "x", "y", values=[-0.5, 0.5])
    assert np.diff(curve["estimate"])[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("is_flag", [False, True])
@pytest.mark.parametrize("name", ["varying", "grouped"])
def test_the_intervals_of_a_curve_cover_the_truth(name, is_flag):
    truth, scores = {"varying": [0.5, 1.5], "grouped": [0, 0.5]}[name], []
    for seed in range(25):
        graph, X, _, options = getattr(studies, name)(np.random.default_rng(seed), is_flag)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)
            curve = effect_curve(graph, X, "x", "y", values=[0, 1], **options)
        scores += list(3.92 * (curve["estimate"] - truth) / (curve["high"] - curve["low"]))
    assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_a_curve_over_levels_agrees_with_the_contrast_and_without_a_path_is_flat():
    graph, X, _, _ = studies.varying(np.random.default_rng(0), True)
    curve = effect_curve(graph, X, "x", "y")
    assert curve["value"].tolist() == [0, 1]
    assert np.diff(curve["estimate"])[0] == pytest.approx(numbers(graph, X)[0])
    flat = effect_curve(graph, X, "x", "z1")[NUMBERS].values
    mean = smf.ols("z1 ~ 1", X).fit()
    assert flat == pytest.approx(np.tile([*mean.params, *mean.conf_int().values[0]], (2, 1)))


@pytest.mark.parametrize(
    ("is_flag", "values", "message"),
    [
        (True, [2], "levels of 'x'"),
        (False, [99], "range of 'x'"),
        (False, "a", "got 'a'"),
        (False, [], "got none"),
    ],
)
def test_a_curve_refuses_values_that_the_rows_do_not_reach(is_flag, values, message):
    graph, X, _, _ = studies.varying(np.random.default_rng(0), is_flag, 100)
    with pytest.raises(ValueError, match=message):
        effect_curve(graph, X, "x", "y", values=values)


def test_three_well_known_studies():
    pytest.importorskip("causaldata")
    trial, survey, smoking = studies.published()
    assert total_effect(*trial.arguments())["estimate"][0] == pytest.approx(1794, abs=400)
    with pytest.warns(AssumptionWarning, match="Poor overlap.*on='treated'"):
        total_effect(*survey.arguments())
    row = total_effect(*survey.arguments(), on="treated").iloc[0]
    assert 0 < row["high"] - row["low"] < 4000
    assert row["low"] < 1794 < row["high"]
    assert total_effect(*smoking.arguments())["estimate"][0] == pytest.approx(3.45, abs=0.4)


@pytest.mark.parametrize("argument", ["sample_weight", "survey_weight"])
def test_forgetting_the_weights_of_the_fit_is_warned_of(argument):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    X = pd.DataFrame({"x": x, "y": x + rng.normal(size=300), "w": rng.integers(1, 4, 300)})
    model = OrderRefiner(knowledge=Knowledge(roots=["x"])).fit(X, **{argument: "w"})
    with pytest.warns(DataWarning, match=f"fitted with {argument}"):
        forgotten = total_effect(model, X, "x", "y")
    total_effect(model, X, "x", "y", **{argument: "w"})
    meant = total_effect(model, X, "x", "y", **{argument: np.ones(300)})
    assert meant["estimate"][0] == pytest.approx(forgotten["estimate"][0])
