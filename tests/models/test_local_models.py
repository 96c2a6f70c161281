from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from scipy.stats import norm
from statsmodels.formula.api import ols

from sklearn_rcd._table import read_like
from sklearn_rcd.ci_tests import CallableTest, models_of, schema_of
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

PARENTS = [[], [], [0, 1], [0], [1, 3]]


def sample(n, seed):
    rng = np.random.default_rng(seed)
    x, group = rng.normal(size=n), rng.integers(3, size=n)
    flag = rng.random(n) < expit(2 * x)
    return pd.DataFrame(
        {
            "x": x,
            "group": pd.Categorical(group),
            "y": 2 * x + (group == 1) + rng.normal(size=n),
            "flag": flag,
            "xor": flag ^ (group == 1) ^ (rng.random(n) < 0.1),
        }
    )


TRAIN, NEW = sample(4000, 0), sample(2000, 1)


def score(train, new, parents):
    test = CallableTest(max, missing="testwise").fit(train)
    return (
        models_of(test)
        .log_likelihoods(
            read_like(new, schema_of(test), owner="Model", allow_missing=True, allow_unseen=True),
            parents,
        )
        .mean()
    )


def predict(train, new, regressors):
    test = CallableTest(max, missing="testwise").fit(train)
    return models_of(test).predict(
        read_like(new, schema_of(test), owner="Model", allow_missing=True, allow_unseen=True),
        regressors,
    )


def only(target):
    return [given if column == target else None for column, given in enumerate(PARENTS)]


def test_a_continuous_target_is_least_squares():
    fit = ols("y ~ x + group", TRAIN).fit()
    means = fit.predict(NEW)
    assert_allclose(predict(TRAIN, NEW, PARENTS)[:, 2], means)
    expected = norm.logpdf(NEW["y"], means, fit.resid.std(ddof=0)).mean()
    assert score(TRAIN, NEW, only(2)) == pytest.approx(expected)


def test_a_logistic_target_nears_the_true_model():
    chance = expit(2 * NEW["x"])
    expected = np.log(np.where(NEW["flag"], chance, 1 - chance)).mean()
    assert score(TRAIN, NEW, only(3)) == pytest.approx(expected, abs=0.005)
    assert np.mean(predict(TRAIN, NEW, PARENTS)[:, 3] == (chance > 0.5)) > 0.97


def test_a_table_learns_an_interaction():
    rule = NEW["flag"] ^ (NEW["group"] == 1)
    assert_array_equal(predict(TRAIN, NEW, PARENTS)[:, 4], rule)
    expected = np.log(np.where(NEW["xor"] == rule, 0.9, 0.1)).mean()
    assert score(TRAIN, NEW, only(4)) == pytest.approx(expected, abs=0.005)


def test_a_table_is_a_distribution_in_seen_and_unseen_strata():
    train = pd.DataFrame([list("axu")] * 9 + [list("byv")] * 5 + [list("bxv")])
    parents = [None, None, [0, 1]]
    for stratum in product("ab", "xy"):
        u, v = (np.exp(score(train, [[*stratum, level]], parents)) for level in "uv")
        assert u + v == pytest.approx(1)
        assert (u > v) == (stratum[0] == "a")


def test_true_parents_score_above_too_few_and_too_many():
    everything = [list(range(column)) for column in range(5)]
    true, empty, full = (score(TRAIN[:100], NEW, dag) for dag in (PARENTS, [[]] * 5, everything))
    assert true > max(empty, full)


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_rescaling_only_shifts_the_likelihood(scale):
    train, new = (frame.assign(x=frame["x"] * scale) for frame in (TRAIN, NEW))
    assert score(train, new, PARENTS) + np.log(scale) == pytest.approx(score(TRAIN, NEW, PARENTS))


def test_gaps_cost_little_accuracy():
    rng = np.random.default_rng(2)
    train, new = (frame.mask(rng.random(frame.shape) < 0.03) for frame in (TRAIN, NEW))
    assert score(train, NEW, PARENTS) == pytest.approx(score(TRAIN, NEW, PARENTS), abs=0.02)
    assert np.isfinite(predict(train, new, PARENTS)).all()
    assert np.isfinite(score(train, new, PARENTS))


def test_an_unseen_level_counts_as_missing():
    train = TRAIN[TRAIN["group"] != 2]
    with pytest.warns(DataWarning, match="unknown categories 2 in column 'group'"):
        unseen = score(train, NEW, PARENTS)
    masked = NEW.assign(group=NEW["group"].cat.remove_categories(2))
    assert unseen == pytest.approx(score(train, masked, PARENTS))


def test_degenerate_fits_stay_finite():
    train = TRAIN[:50].assign(y=lambda t: 2 * t["x"], flag=lambda t: t["x"] > 0, xor=True, k=1.0)
    new = NEW.assign(x=NEW["x"] * 1e200, xor=True, k=2.0)
    parents = [[], [], [0, 1, 5], [0, 2], [0], [0]]
    assert np.isfinite(score(train, new, parents))
    assert np.isfinite(predict(train, new, parents)).all()
