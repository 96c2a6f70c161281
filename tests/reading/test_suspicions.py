"""Each flaw of a table gets one warning, its remedy works, and sound tables get none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets

from benchmarks import _tables
from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd.ci_tests import AutoTest
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
N = 1000
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 4)), columns=list("abcd"))
SITE = np.random.default_rng(1).integers(6, size=N)
BY_SITE = NOISE[["a", "b"]] + np.array([2, -2, 0, -2, 2, 0.5])[SITE, None]


def fit_with_one_warning(X, match, learner=OrderRefiner):
    before = X.copy()
    with pytest.warns(DataWarning, match=match) as caught:
        model = learner().fit(X)
    assert len(caught) == 1
    assert X.equals(before)
    return model


def pairs(model):
    return {" ".join(sorted(edge[:2])) for edge in model.graph_.edges}


def test_rows_of_sentinels():
    X = NOISE.copy()
    X.iloc[[5, 400, 900]] = -999
    assert not pairs(fit_with_one_warning(X, r"-999 .* 'a', 'b', 'c', 'd'.* read as missing"))
    cleaned = OrderRefiner(ci_test=AutoTest(missing="listwise")).fit(X.replace(-999, np.nan))
    assert not pairs(cleaned)
    assert pairs(OrderRefiner(ci_test=AutoTest(reading="raw")).fit(X))


def test_a_common_sentinel_costs_no_whole_rows():
    X = NOISE.assign(b=NOISE.a + NOISE.b, c=NOISE.c.mask(NOISE.index % 3 == 0, 9999))
    model = fit_with_one_warning(X, "9999 .* column 'c'.* read as missing")
    assert pairs(model) == {"a b"}
    assert "9999 for a missing value" in model.column_table()["note"][2]
    assert np.isfinite(model.score(X))


@pytest.mark.parametrize("ids", [np.arange(N), np.random.default_rng(0).permutation(5 * N)[:N]])
def test_an_id(ids):
    X = NOISE.assign(visit=ids)
    fit_with_one_warning(X, "ID may be in column 'visit'")
    assert not pairs(OrderRefiner().fit(X.drop(columns="visit")))


def test_codes_that_are_no_quantity():
    X, expected = BY_SITE.assign(site=SITE), {"a site", "b site"}
    assert (
        pairs(fit_with_one_warning(X, r"'site' look like codes.*categorical=\['site'\]"))
        == expected
    )
    assert pairs(OrderRefiner().fit(X.astype({"site": "category"}))) == expected
    for test in (AutoTest(categorical=["site"]), "additive_splines"):
        assert pairs(OrderRefiner(ci_test=test).fit(X)) == expected


@pytest.mark.parametrize("drop_first", [False, True])
@pytest.mark.parametrize("dtype", [int, bool])
def test_one_hot_columns(drop_first, dtype):
    region = pd.Series(SITE % 4).map("nesw".__getitem__)
    flags = pd.get_dummies(region, drop_first=drop_first, dtype=dtype)
    fit_with_one_warning(NOISE.join(flags), "'n', 's', 'w' look like one-hot.*one categorical")
    assert not pairs(OrderRefiner().fit(NOISE.assign(region=region)))


def test_repeated_rows():
    X = pd.concat([NOISE[:100]] * 10)
    fit_with_one_warning(X, "900 of the 1,000 rows repeat.*drop_duplicates")
    assert not pairs(OrderRefiner().fit(X.drop_duplicates()))


@pytest.mark.parametrize("place", range(4))
def test_a_total_is_set_aside_wherever_it_stands(place):
    X = pd.DataFrame(
        np.random.default_rng(0).gamma(4, size=(N, 3)), columns=["rent", "food", "fuel"]
    )
    X.insert(place, "total", X.sum(axis=1))
    model = fit_with_one_warning(X.assign(soot=X.fuel + NOISE.a), "'total' is an exact function")
    assert pairs(model) == {"fuel soot"}
    assert model.column_table()["read_as"][place] == "set aside"


def test_pairs_with_too_many_levels_to_test():
    codes = np.random.default_rng(0).integers(30, size=(150, 2))
    X = pd.DataFrame(codes, columns=["ward", "team"])
    fit_with_one_warning(X.astype("category"), "'ward', 'team' are untestable.*Merge", Marvel)
    assert not pairs(Marvel().fit((X // 10).astype("category")))


@pytest.mark.parametrize("kind", [kind for kind in _tables.ROUGH if kind != "sentinel"])
def test_no_alarm_on_sound_simulations(kind):
    for seed, (p, n) in enumerate([(5, 100), (10, 500), (8, 4000)]):
        assert Marvel().fit(_tables.rough(kind, seed, p, n).data).complete_


@pytest.mark.parametrize(
    "name", ["iris", "wine", "diabetes", "breast_cancer", "digits", "linnerud"]
)
def test_no_alarm_on_bundled_tables(name):
    X = getattr(datasets, f"load_{name}")().data
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert not AutoTest().fit(X).test_._suspicions
    assert not caught


@pytest.mark.parametrize(
    ("codes", "dtype"),
    [((-9999, -999), float), ((-999, -99), float), ((-999.9,), np.float32)],
)
def test_every_code_of_a_column_is_found(codes, dtype):
    X = NOISE.cumsum(axis=1).astype(dtype)
    for start, code in enumerate(codes):
        X.loc[start::50, "b"] = dtype(code)
    model = fit_with_one_warning(X, ", ".join(map(str, codes)) + " stands")
    assert pairs(model) == {"a b", "b c", "c d"}


def test_a_sentinel_is_read_as_a_gap_is():
    X = NOISE.cumsum(axis=1)
    X.loc[X.index < 0.6 * N, "b"] = -999
    model = fit_with_one_warning(X, "Replace it by NaN")
    advised = OrderRefiner(ci_test=AutoTest(missing="testwise")).fit(X.replace(-999, np.nan))
    assert pairs(model) == pairs(advised) == {"a b", "b c", "c d"}


@pytest.mark.parametrize(
    "scale", [(0, 1, 12, 52, 365), (0, 1, 10, 100, 1000), (199, 299, 399, 999)]
)
def test_the_top_of_a_scale_that_grows_by_factors_is_no_code(scale):
    X = NOISE.cumsum(axis=1).apply(lambda z: np.take(scale, pd.qcut(z, len(scale), labels=False)))
    assert OrderRefiner().fit(X).ci_test_.n_samples_ == N


def test_too_many_ordered_levels_can_be_given_as_codes():
    X = NOISE.cumsum(axis=1).assign(b=lambda f: pd.qcut(f.b, 120))
    with pytest.raises(ValueError, match=r"'b' has 120 distinct.*cat\.codes"):
        OrderRefiner().fit(X)
    assert pairs(OrderRefiner().fit(X.assign(b=X.b.cat.codes))) == {"a b", "b c", "c d"}


@pytest.mark.parametrize("levels", [(0, 1), (False, True), ("no", "yes"), ("x", "y", "z")])
def test_a_total_has_no_say_in_the_reading(levels):
    X = np.exp(NOISE.cumsum(axis=1) / 2).assign(total=lambda f: f.a + f.b + f.c)
    model = fit_with_one_warning(X.assign(kind=np.take(levels, SITE % len(levels))), "'total'")
    assert model.column_table()["read_as"][0] == "normal scores"
    assert pairs(model) == {"a b", "b c", "c d"}
