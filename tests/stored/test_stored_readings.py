"""Fits of 0.2.0 on gaps, codes and labels answer as they did, and have today's methods.

Running this file under 0.2.0 wrote the pickle. Never rewrite it.
"""

import gzip
import pickle
from copy import deepcopy
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from stored_files import load, loads_public

from sklearn_rcd import Marvel, ci_tests
from sklearn_rcd.inspection import total_effect

FILE = Path(__file__).with_name("readings-0.2.0.pickle.gz")
QUERIES = [(0, 1, []), (0, 2, [1]), (3, 4, []), (1, 4, [0, 3]), (0, 3, [4])]
approx = partial(pytest.approx, rel=1e-6, abs=0, nan_ok=True)
pytestmark = pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")


class OwnFisherZ(ci_tests.FisherZ):
    def __init__(self, label="own"):
        super().__init__(missing="testwise")
        self.label = label


class OwnTest(ci_tests.BaseCITest):
    """Its attribute has the name of one that the built-in tests had."""

    def fit(self, X, y=None):
        self._sample = np.corrcoef(np.transpose(X))
        return super().fit(X)

    def _pvalue(self, x, y, z):
        return (1 - abs(self._sample[x, y])) ** 8


CASES = {
    "numbers with gaps": OwnFisherZ(),
    "numbers": OwnTest(),
    "skewed": ci_tests.AutoTest(),
    "skewed with gaps": ci_tests.AutoTest(missing="testwise"),
    "sentinels": ci_tests.AutoTest(),
    "ordered with gaps": ci_tests.LatentCorrelation(missing="testwise"),
    "rare flags": ci_tests.LatentCorrelation(),
    "rare flags and labels with gaps": ci_tests.AutoTest(missing="testwise"),
    "ordered and labels": ci_tests.AutoTest(),
    "short, ordered and labels": ci_tests.AutoTest(),
    "curves and labels with gaps": ci_tests.AdditiveSplines(missing="testwise"),
    "tall curves": ci_tests.AutoTest(),
    "categories with gaps": ci_tests.ChiSquared(missing="testwise"),
}


def make_table(name, noise):
    """Return the table that the words of `name` describe."""
    noise = noise[: None if "tall" in name else 48 if "short" in name else 120].astype(float)
    X = pd.DataFrame(noise.cumsum(axis=1), columns=list("abcde"))
    if "skewed" in name:
        X = np.exp(X)
    if "sentinels" in name:
        X.loc[:24, "b"] = -999
    if "curves" in name:
        X["c"] = X["b"] ** 2 + noise[:, 2]
    if "ordered" in name:
        X["b"] = pd.Categorical(np.digitize(X["b"], [-1, 0, 1]), ordered=True)
    if "rare flags" in name:
        X["d"], X["e"] = (X.index.isin(rows).astype(float) for rows in ([1, 5], [1, 9]))
    for column in "abcde" if "categories" in name else "a" if "labels" in name else "":
        codes = np.digitize(noise.cumsum(axis=1)[:, X.columns.get_loc(column)], [-0.5, 0.5])
        X[column] = pd.Categorical.from_codes(codes, list("pqr"))
    if "gaps" in name:
        X.loc[X.index % 7 == 0, "b"] = X.loc[X.index % 9 == 0, "c"] = np.nan
    return X


def answers(model, X):
    """Return what a user can ask of `model`, as lists of words and numbers."""
    test, new = model.ci_test_, X[:12]
    found = {
        "pvalues": test.pvalues(QUERIES),
        "transform": test.transform(new),
        "predict": model.predict(new),
        "predict a blank column": model.predict_column(new.assign(c=np.nan), "c"),
        "score": [model.score(X)],
        "edges": model.edge_table()[["source", "edge", "target", "strength"]],
        "columns": model.column_table()[["read_as", "note"]],
    }
    if hasattr(test, "get_moments"):
        covariance, n_samples, mean = test.get_moments()
        found["moments"] = [*covariance.ravel(), n_samples, *mean]
        if not (X.isna() | X.eq(-999)).to_numpy().any():
            found["partial_fit"] = deepcopy(test).partial_fit(new).pvalues(QUERIES)
        found["effect"] = total_effect(model, X, "b", "c").select_dtypes("number").iloc[:, 0]
    return {key: np.asarray(value, dtype=object).ravel().tolist() for key, value in found.items()}


@cache
def stored():
    return load("readings-0.2.0")


def case(name):
    model, expected = stored()["fits"][name]
    return model, make_table(name, stored()["noise"]), expected


def assert_answers_as_at_first(model, name):
    _, X, expected = case(name)
    found = answers(model, X)
    for key, values in expected.items():
        close = [v if isinstance(v, str) else approx(v) for v in values]
        if (name, key) == ("tall curves", "effect"):
            # This effect has covariates, so 0.2.0's least squares is another estimator.
            close = pytest.approx(values, rel=0.1)
        elif key == "effect" and name in ("numbers with gaps", "skewed with gaps", "sentinels"):
            # Least squares on the complete rows is another estimator too.
            close = pytest.approx(values, rel=0.03)
        elif (name, key) == ("skewed", "effect"):
            # One row decided 0.2.0's slope, and now counts for less.
            rest = X.drop(index=X["b"].idxmax())
            close = pytest.approx([values[0], np.polyfit(rest["b"], rest["c"], 1)[0]], rel=0.2)
        assert found[key] == close, key


@pytest.mark.parametrize("name", CASES)
def test_a_stored_fit_answers_as_it_did_and_pickles_again(name):
    assert_answers_as_at_first(loads_public(pickle.dumps(case(name)[0])), name)


@pytest.mark.parametrize("name", CASES)
def test_a_stored_fit_has_the_new_methods_and_its_test_fits_again(name):
    model, X, _ = case(name)
    assert model.n_samples_ == len(X)
    counts = np.arange(len(X)) % 3
    repeated = X.loc[X.index.repeat(counts)]
    assert model.score(X, sample_weight=counts) == pytest.approx(model.score(repeated))
    for column in X.columns[X.nunique() <= 4]:
        shares = model.predict_column_proba(X, column)
        observed = X[column].value_counts(normalize=True)[shares.columns]
        assert_allclose(shares.mean(), observed, atol=0.05)
    refitted = deepcopy(model.ci_test_).fit(X[:40]).pvalues(QUERIES)
    assert_allclose(refitted, clone(model.ci_test_).fit(X[:40]).pvalues(QUERIES))


def test_an_unfitted_test_of_ranks_beside_labels_still_ranks():
    test, X = stored()["unfitted"], make_table("labels", stored()["noise"])
    assert type(test) is ci_tests.MixedLikelihoodRatio
    pvalues = [clone(test).fit(rows).pvalues(QUERIES) for rows in (X, X.assign(b=np.exp(X["b"])))]
    assert_allclose(*pvalues)


if __name__ == "__main__":
    # Pickles name the module of a user's test, which must be the one that pytest imports.
    import test_stored_readings as this

    noise, fits = np.random.default_rng(0).normal(size=(900, 5)).astype(np.float16), {}
    for name, test in this.CASES.items():
        model = pickle.dumps(Marvel(ci_test=test).fit(X := make_table(name, noise)))
        # Asking fills caches, so a copy is asked.
        fits[name] = pickle.loads(model), answers(pickle.loads(model), X)
    unfitted = clone(fits["short, ordered and labels"][0].ci_test_)
    with gzip.open(FILE, "xb") as file:
        pickle.dump({"noise": noise, "fits": fits, "unfitted": unfitted}, file)
