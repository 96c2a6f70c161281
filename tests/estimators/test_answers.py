"""Strengths, explanations and single predictions, against regressions on the rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from sklearn_rcd import Knowledge, LatentRefiner, LMarvel, Marvel, OrderRefiner
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def farm(seed=0):
    rain, heat, first, second = np.random.default_rng(seed).normal(size=(4, 3000))
    crop = rain - 0.5 * heat + first
    return pd.DataFrame({"rain": rain, "heat": heat, "crop": crop, "price": second - crop})


def by_source(model):
    return model.edge_table().set_index("source")


def test_strength_is_the_partial_correlation_given_the_other_causes():
    fit = smf.ols("crop ~ rain + heat", farm()).fit()
    partial = fit.tvalues / np.sqrt(fit.tvalues**2 + fit.df_resid)
    edges = by_source(OrderRefiner().fit(farm())).loc[["rain", "heat"]]
    assert (edges["strength"] * edges["sign"]).values == pytest.approx(
        partial[["rain", "heat"]].values
    )


@pytest.mark.parametrize(
    ("test", "form"),
    [
        ("auto", np.exp),
        ("latent_correlation", lambda X: X.apply(np.digitize, bins=[-1, 0, 1])),
        ("additive_splines", lambda X: X),
        ("mixed_likelihood_ratio", lambda X: X),
    ],
)
def test_every_reading_agrees_on_gaussian_columns(test, form):
    plain, other = (
        by_source(OrderRefiner().fit(farm())),
        by_source(OrderRefiner(ci_test=test).fit(form(farm()))),
    )
    assert other["sign"].equals(plain["sign"])
    assert other["strength"].values == pytest.approx(plain["strength"].values, abs=0.04)


def test_unordered_categories_have_a_strength_and_no_sign():
    X = farm()[["rain", "crop"]].apply(lambda c: pd.qcut(c, 3, labels=list("bca")).astype(str))
    ((strength, sign),) = Marvel().fit(X).edge_table()[["strength", "sign"]].values
    assert 0.4 < strength < 0.7
    assert sign == 0


def test_explain_speaks_of_an_edge_and_of_a_gap():
    model = OrderRefiner().fit(farm())
    edge = model.explain("crop", "heat")
    assert edge == model.explain(1, 2)
    for words in ("'heat' --> 'crop'", "with 'rain' held fixed", "negative", "score orients"):
        assert words in edge
    assert "'crop' held fixed, they test as independent" in model.explain("rain", "price")
    assert "share a hidden cause" in LatentRefiner().fit(farm()).explain("rain", "crop")
    with pytest.raises(ValueError, match="two different columns"):
        model.explain("rain", 0)


def test_a_column_is_predicted_whether_it_is_known_blank_or_absent():
    model, fresh = OrderRefiner().fit(farm()), farm(1)
    expected = smf.ols("crop ~ rain + heat + price", farm()).fit().predict(fresh).values
    for X in (fresh, fresh.assign(crop=np.nan), fresh.drop(columns="crop")):
        assert model.predict_column(X, "crop") == pytest.approx(expected)
    assert model.predict(fresh.assign(crop=np.nan))[:, 2] == pytest.approx(expected)


def test_a_level_that_was_never_seen_scores_worse():
    X = (farm() > 0).map({True: "high", False: "low"}.get)
    model = OrderRefiner().fit(X)
    with pytest.warns(DataWarning, match="unknown categories"):
        assert model.score(X.assign(rain=X["rain"].str.upper())) < model.score(X) - 5


@pytest.mark.parametrize("argument", ["sample_weight", "survey_weight"])
@pytest.mark.parametrize(("low", "high", "new"), [("low", "high", "flood"), (False, True, 2)])
def test_a_level_in_rows_of_weight_zero_is_not_scored(argument, low, high, new):
    X = (farm() > 0).map({True: high, False: low}.get)
    model, weights = OrderRefiner().fit(X), np.arange(len(X)) % 3
    odd = X.assign(rain=np.where(weights == 0, new, X["rain"]))
    expected = model.score(X[weights > 0], **{argument: weights[weights > 0]})
    assert model.score(odd, **{argument: weights}) == pytest.approx(expected)
    with pytest.warns(DataWarning, match="unknown categories"):
        model.score(odd, **{argument: weights + 1})


def test_no_seed_means_the_global_one():
    def draw():
        np.random.seed(0)  # noqa: NPY002
        return make_sem(10, 4).data

    assert (draw() == draw()).all()


def test_a_code_that_fit_read_as_missing_is_missing_in_new_rows():
    X = farm()
    X.loc[:9, "crop"] = -999
    with pytest.warns(DataWarning, match="-999"):
        model = OrderRefiner().fit(X)
    blanked = X.replace(-999, np.nan)
    assert model.predict(X) == pytest.approx(model.predict(blanked))
    assert model.score(X) == pytest.approx(model.score(blanked))
    assert np.abs(model.predict_column(X, "price")).max() < 10


def test_a_total_is_predicted_from_its_parts():
    X = farm().assign(total=lambda f: f["rain"] + f["heat"])
    with pytest.warns(DataWarning, match="'total' is an exact function"):
        model = OrderRefiner().fit(X)
    assert model.predict_column(X, "total") == pytest.approx(X["total"].to_numpy(), abs=1e-6)


def test_a_curve_that_flattens_out_has_a_sign_and_a_u_shape_has_none():
    rng = np.random.default_rng(0)
    dose, heat = rng.exponential(size=2000) ** 2, rng.normal(size=2000)
    X = pd.DataFrame(
        {"dose": dose, "relief": 4 * dose / (dose + 0.2), "heat": heat, "bill": heat**2}
    )
    X[["relief", "bill"]] += rng.normal(scale=0.3, size=(2000, 2))
    model = OrderRefiner(knowledge=Knowledge(roots=["dose", "heat"])).fit(X)
    assert by_source(model)["sign"].to_dict() == {"dose": 1, "heat": 0}


@pytest.mark.parametrize("is_allowed", [False, True])
def test_explain_names_selection_where_it_was_allowed_for(is_allowed):
    X = farm()[["rain", "heat"]].query("rain + heat > 0")
    said = LMarvel(selection_bias=is_allowed).fit(X).explain("rain", "heat")
    assert ("selected" in said) == is_allowed
