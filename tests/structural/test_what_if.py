"""Drawn rows and counterfactuals, against closed forms and the true simulators."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from structural_cases import CHAIN, CLINIC, chain, clinic

from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.structural import StructuralModel

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def world():
    return StructuralModel(CLINIC).fit(clinic(3000))


def as_numbers(frame):
    return pd.get_dummies(frame).astype(float)


@pytest.mark.parametrize("seed", range(3))
def test_linear_gaussian_tables_agree_with_the_closed_form(seed):
    rng, p = np.random.default_rng(seed), 7
    weights = np.triu(rng.uniform(-1, 1, (p, p)) * (rng.random((p, p)) < 0.6), 1)
    noise = rng.normal(size=(8000, p))
    X = noise @ np.linalg.inv(np.eye(p) - weights)
    model = StructuralModel(nx.DiGraph(weights != 0)).fit(X)
    do = {1: 1.5, 3: -1.0}
    weights[:, list(do)], noise[:, list(do)] = 0, list(do.values())
    truth = noise @ np.linalg.inv(np.eye(p) - weights)
    assert np.abs(model.counterfactual(X, do) - truth).mean(axis=0).max() < 0.08
    drawn = model.sample(40_000, do=do)
    np.testing.assert_allclose(drawn.mean(axis=0), truth.mean(axis=0), atol=0.1)
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(truth.T), atol=0.15, rtol=0.1)


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: 2 * np.sin(1.5 * a) + b,
        lambda a, b: a**2 + a * b,
        lambda a, b: 2 * np.tanh(2 * a) * b,
        lambda a, b: 2 * np.tanh(a + b),
    ],
    ids=["curve", "product", "curve times a parent", "curve of a sum"],
)
def test_counterfactuals_follow_curves_and_products(function):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 3000))
    X = pd.DataFrame({"a": a, "b": b, "y": function(a, b) + noise / 2})
    found = StructuralModel(nx.DiGraph(["ay", "by"])).fit(X).counterfactual(X, {"a": 0.8})
    assert np.abs(found["y"] - function(0.8, b) - noise / 2).mean() < 0.15 / 2


def test_trees_find_what_no_curve_does():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (3000, 3)), columns=list("abc"))
    X["y"] = 3 * np.sign(X.prod(axis=1)) + rng.normal(size=3000)
    model = StructuralModel(nx.DiGraph(["ay", "by", "cy"])).fit(X)
    assert model.mechanism_table()["model"].iloc[-1] == "linear + trees"
    assert model.sample(4000, do=dict.fromkeys("abc", 0.6))["y"].mean() > 2


def test_drawn_rows_look_like_the_table(world):
    real, drawn = clinic(3000, seed=1), world.sample(3000)
    assert drawn.dtypes.equals(real.dtypes)
    assert set(drawn["diet"]) == {"lean", "usual", "rich"}
    assert drawn[["cost", "visits"]].min().tolist() == [0, 0]
    assert drawn["weight"].min() > 0
    assert drawn["cost"].equals(drawn["cost"].round(2))
    assert (drawn["cost"] == 0).mean() == pytest.approx((real["cost"] == 0).mean(), abs=0.04)
    both, is_real = as_numbers(pd.concat([drawn, real])), np.arange(6000) >= 3000
    trees = HistGradientBoostingClassifier(max_iter=30).fit(both[::2], is_real[::2])
    assert roc_auc_score(is_real[1::2], trees.predict_proba(both[1::2])[:, 1]) < 0.6


def test_a_positive_column_gets_no_zeros():
    X = np.exp(chain() / 2)
    assert (StructuralModel(CHAIN).fit(X).sample(20_000) > 0).all(axis=None)


@pytest.mark.parametrize("dose", [-1.0, 1.5])
def test_every_kind_of_column_follows_an_intervention(world, dose):
    truth = as_numbers(clinic(20_000, seed=1, dose=dose))
    spreads = as_numbers(clinic()).std().clip(0.1)
    for found in (
        world.sample(20_000, do={"dose": dose}),
        world.counterfactual(clinic(5000, seed=2), {"dose": dose}),
    ):
        assert ((as_numbers(found).mean() - truth.mean()) / spreads).abs().max() < 0.2


def test_a_small_step_moves_few_tied_cells_and_the_right_way(world):
    X = clinic(10_000, seed=1).query("abs(dose) < 3.5")
    found = world.counterfactual(X, {"dose": lambda dose: dose + 0.1})
    steps = found["visits"] - X["visits"]
    assert steps.mean() == pytest.approx(np.exp(X["dose"] / 2).mean() * 0.051, rel=0.3)
    assert (steps < 0).mean() < 0.015
    assert (found["cost"] < X["cost"]).mean() < 0.04
    assert (found["cost"][X["cost"] == 0] == 0).mean() > 0.9
    assert (found["cured"] < X["cured"]).mean() < 0.002 < (found["cured"] > X["cured"]).mean()


def test_uneven_noise_keeps_its_rank():
    a, noise = np.random.default_rng(0).normal(size=(2, 4000))
    X = pd.DataFrame({"a": a, "b": 2 * a + np.exp(a / 2) * noise})
    found = StructuralModel(nx.DiGraph(["ab"])).fit(X).counterfactual(X, {"a": 1.0})
    truth, keeping_the_residual = 2 + np.exp(0.5) * noise, X["b"] + 2 * (1 - a)
    assert np.abs(found["b"] - truth).mean() < np.abs(keeping_the_residual - truth).mean() / 2


def test_what_the_change_cannot_reach_is_untouched(world):
    X = clinic(300, seed=1).set_axis([f"row {k // 2}" for k in range(300)])
    original = X.copy()
    assert_frame_equal(world.counterfactual(X, {}), X, check_exact=True)
    assert_frame_equal(world.counterfactual(X, {"dose": lambda d: d}), X, check_exact=True)
    found = world.counterfactual(X, {"weight": 2.0})
    reached = ["weight", "cost"]
    assert_frame_equal(found.drop(columns=reached), X.drop(columns=reached), check_exact=True)
    assert found.dtypes.equals(X.dtypes)
    assert not found["cost"].equals(X["cost"])
    assert_frame_equal(X, original, check_exact=True)


def test_a_counterfactual_does_not_depend_on_the_other_rows(world):
    X, do = clinic(200, seed=1), {"ward": "north"}
    assert_frame_equal(world.counterfactual(X[::-7], do), world.counterfactual(X, do)[::-7])


def test_do_takes_values_arrays_and_functions(world):
    plain, doses = world.sample(50), np.linspace(-1, 1, 50)
    drawn = world.sample(50, do={"dose": doses, "ward": "east", 0: lambda age: age.clip(30, 60)})
    assert drawn["dose"].tolist() == doses.tolist()
    assert set(drawn["ward"]) == {"east"}
    assert drawn["age"].equals(plain["age"].clip(30, 60))
    assert drawn["weight"].equals(plain["weight"])
    assert world.sample(5, do={"age": 40.5})["age"].tolist() == [40.5] * 5


@pytest.mark.parametrize("digits", [None, 0])
def test_a_line_goes_on_past_the_data_with_a_warning(digits):
    X = chain() if digits is None else chain().round(digits)
    model = StructuralModel(CHAIN).fit(X)
    slope = np.polyfit(X["a"], X["b"], 1)[0]
    for ask in lambda do: model.sample(2000, do=do), lambda do: model.counterfactual(X, do):
        with pytest.warns(AssumptionWarning, match="'a' outside the range that fit saw"):
            means = ask({"a": 30}).mean()
        assert means[["b", "c"]].tolist() == pytest.approx([30 * slope, -30 * slope], rel=0.05)


@pytest.mark.parametrize(
    ("do", "message"),
    [
        ({"dosage": 1}, "dosage"),
        ({"ward": "west"}, "unknown level 'west'.*'east'"),
        ({"dose": [1, 2]}, "'dose'.*one for each of the 5 rows"),
        ({"dose": lambda d: d[:2]}, "'dose' returns an array of shape"),
        ({"dose": "high"}, "holds numbers"),
        ({"dose": np.nan}, "missing or infinite"),
        ({"dose": lambda d: None}, "missing or infinite"),
        ({"dose": {"a": 1}}, "a value, an array of values or a function"),
        ({"age": 30, 0: 40}, "twice"),
        (["dose"], "do must map"),
    ],
)
def test_a_wrong_do_is_refused(world, do, message):
    with pytest.raises(ValueError, match=message):
        world.sample(5, do=do)
    with pytest.raises(ValueError, match=message):
        world.counterfactual(clinic(5), do)


def test_a_gap_stays_unless_it_is_set_and_what_lies_behind_it_moves():
    X = chain()
    model = StructuralModel(CHAIN).fit(X)
    rows = pd.DataFrame({"a": [0.0, np.nan], "b": [np.nan, 1.0], "c": [0.5, np.nan]})
    expected = pd.DataFrame({"a": [1.0, 1.0], "b": [np.nan, 3.0], "c": [-1.5, np.nan]})
    assert_frame_equal(model.counterfactual(rows, {"a": 1.0}), expected, atol=0.2)
    assert model.counterfactual(rows, {"a": lambda a: a + 1})["a"].isna().tolist() == [False, True]
