"""Predictions from rows with gaps, and the probabilities of levels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from reading_cases import LEARNERS, READINGS, WORKFLOWS, make_table
from scipy.special import expit
from sklearn.base import clone

from sklearn_rcd import OrderRefiner

pytestmark = pytest.mark.filterwarnings("error")


@cache
def fitted(kind, gaps=0.0):
    return OrderRefiner().fit(make_table(kind, 3000, label=True, gaps=gaps))


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("unknown", ["", "d", "ad", "abd", "abdef"])
def test_a_gaussian_column_gets_its_conditional_mean(unknown, gaps):
    population, new = make_table("as given", 50_000, seed=1), make_table("as given", 300, seed=2)
    known = [name for name in "abdef" if name not in unknown]
    slopes = np.linalg.lstsq(population[known].to_numpy(), population.c)[0]
    model = OrderRefiner().fit(make_table("as given", 5000, gaps=gaps))
    rows = new.assign(**dict.fromkeys(unknown, np.nan))
    found = model.predict_column(rows, "c")
    assert np.std(found - new[known].to_numpy() @ slopes) < 0.05
    assert model.predict(rows)[:, 2] == pytest.approx(found)


@pytest.mark.parametrize("learner", [*LEARNERS, *WORKFLOWS], ids=lambda e: type(e).__name__)
def test_every_estimator_reaches_past_a_gap(learner):
    frame = make_table("as given", 1500, label=True)
    model = clone(learner).fit(frame)
    assert np.corrcoef(model.predict_column(frame.assign(d=np.nan), "e"), frame.e)[0, 1] > 0.35
    shares = model.predict_column_proba(frame.assign(a=np.nan), "site")
    assert shares.bath[frame.site == "bath"].mean() > shares.bath.mean() + 0.03


@pytest.mark.parametrize("kind", READINGS)
def test_a_row_is_predicted_alike_in_any_company(kind):
    model, rows = fitted(kind), make_table(kind, 200, seed=1, label=True, gaps=0.3)
    together = pd.DataFrame(model.predict(rows)).infer_objects()
    alone = pd.DataFrame([model.predict(rows[i : i + 1])[0] for i in range(12)]).infer_objects()
    assert together.notna().all(axis=None)
    pd.testing.assert_frame_equal(alone, together[:12], atol=1e-6)


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("kind", READINGS)
def test_probabilities_are_calibrated_and_agree_with_the_likeliest_level(kind, gaps):
    model, truth = fitted(kind, gaps), make_table(kind, 3000, seed=1, label=True).site
    rows = make_table(kind, 3000, seed=1, label=True, gaps=0.2).drop(columns="site")
    shares = model.predict_column_proba(rows.set_axis(rows.index + 7), "site")
    assert list(shares) == ["bath", "hull", "york"]
    assert (shares.index == rows.index + 7).all()
    assert shares.sum(axis=1).to_numpy() == pytest.approx(1)
    assert (shares.idxmax(axis=1) == model.predict_column(rows, "site")).all()
    is_bath, stated = (truth == "bath").to_numpy(), shares.bath.to_numpy()
    for part in stated < 0.3, stated >= 0.3:
        assert is_bath[part].mean() == pytest.approx(stated[part].mean(), abs=0.06)
    assert np.mean((is_bath - stated) ** 2) < 0.9 * is_bath.var()


@pytest.mark.parametrize("kind", READINGS)
def test_an_empty_row_gets_the_shares_of_the_table(kind):
    rows = make_table(kind, 50, label=True)
    rows.iloc[0] = np.nan
    shares = fitted(kind).predict_column_proba(rows, "site").iloc[0]
    assert shares.tolist() == pytest.approx([0.3, 0.2, 0.5], abs=0.03)


@pytest.mark.parametrize("dtype", [int, float, bool])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_rare_flag_gets_its_risk(dtype, gaps):
    rng, frame = np.random.default_rng(1), make_table("as given", 5000)
    risk = expit(2 * frame.e - 3).to_numpy()
    frame["flag"] = (rng.random(5000) < risk).astype(dtype)
    model = OrderRefiner().fit(frame.assign(e=frame.e.mask(rng.random(5000) < gaps)))
    shares = model.predict_column_proba(frame, "flag")
    assert list(shares) == [0, 1]
    assert np.abs(shares.iloc[:, 1] - risk).mean() < 0.02
    if dtype is not bool:
        assert model.predict_column(frame, "flag") == pytest.approx(shares[1].to_numpy())
        far = model.predict_column(frame.assign(e=1e3 * frame.e), "flag")
        assert 0 <= far.min() <= far.max() <= 1


def test_a_rating_gets_a_column_for_each_value():
    rows = make_table("latents", 3000, seed=1, label=True)
    shares = fitted("latents").predict_column_proba(rows, "e")
    assert list(shares) == [0, 1, 2, 3, 4]
    for flag in 0, 1:
        found = rows.e[rows.d == flag].value_counts(normalize=True).sort_index()
        assert shares[rows.d == flag].mean().tolist() == pytest.approx(found.tolist(), abs=0.06)


def test_a_quantity_has_no_probabilities_and_the_remedy_works():
    model, rows = fitted("as given"), make_table("as given", 20, label=True)
    with pytest.raises(ValueError, match=r"'c'.*Use predict_column"):
        model.predict_column_proba(rows, "c")
    assert np.isfinite(model.predict_column(rows, "c")).all()


def test_an_unseen_level_counts_as_a_gap():
    model, rows = fitted("as given"), make_table("as given", 20, label=True)
    blank = model.predict_column(rows.assign(site=None), "a")
    with pytest.warns(UserWarning, match="ely"):
        found = model.predict_column(rows.assign(site="ely"), "a")
    assert found == pytest.approx(blank)


def test_a_curve_is_followed_beside_a_gap():
    rows = make_table("curves", 1000, seed=1, label=True)
    found = fitted("curves", 0.1).predict_column(rows.assign(c=np.nan), "f")
    assert np.mean((found - rows.f) ** 2) < 0.45
