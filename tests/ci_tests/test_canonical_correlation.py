"""The general reading keeps its level on awkward columns, and sees more than a trend."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, rankdata

from sklearn_rcd import LatentRefiner, Marvel, OrderRefiner
from sklearn_rcd.ci_tests import CanonicalCorrelation, SpearmanZ

RECORDS = {
    "skewed": np.exp,
    "mostly zero": lambda x: np.expm1(np.maximum(x - 0.8, 0)),
    "rating": lambda x: np.digitize(x, [-1, 0, 0.7, 1.5]),
    "rare flag": lambda x: 1.0 * (x > 1.8),
}


def pairs(model):
    return {" ".join(sorted(edge[:2])) for edge in model.graph_.edges}


@pytest.mark.parametrize("n_given", [0, 2])
@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
def test_the_level_holds_on_skewed_and_tied_columns(record, n_given):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(15):
        z = np.maximum(rng.normal(size=(600, n_given)), -0.5)
        X = record(0.5 * z.sum(axis=1, keepdims=True) + rng.normal(size=(600, 40)))
        given = range(40, 40 + n_given)
        test = CanonicalCorrelation().fit(np.hstack([X, z]))
        pvalues += [*test.pvalues([(j, j + 20, given) for j in range(20)])]
    assert np.mean(np.array(pvalues) < 0.05) < 0.095
    assert np.mean(np.array(pvalues) < 0.5) > 0.3


def test_the_level_holds_between_effects_of_a_product():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(3000, 2))
    X = (z.sum(axis=1) + z.prod(axis=1) / 2)[:, None] + rng.normal(size=(3000, 80))
    test = CanonicalCorrelation().fit(np.hstack([X, z]))
    assert np.mean(test.pvalues([(j, j + 40, [80, 81]) for j in range(40)]) < 0.01) < 0.2


@pytest.mark.parametrize("effect", [lambda x, e: x**2 + 3 * e, lambda x, e: e * np.exp(x / 3)])
def test_u_shapes_and_uneven_noise_are_dependence(effect):
    x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    X = np.column_stack([x, effect(x, noise)])
    assert CanonicalCorrelation().fit(X).pvalue(0, 1) < 1e-8 < SpearmanZ().fit(X).pvalue(0, 1)


def test_monotone_transformations_change_nothing():
    X = np.random.default_rng(0).normal(size=(400, 3)).cumsum(axis=1).clip(-1)
    tests = [CanonicalCorrelation().fit(Y) for Y in (X, -np.exp(X), X**3)]
    assert [t.pvalue(0, 2, [1]) for t in tests] == pytest.approx([tests[0].pvalue(0, 2, [1])] * 3)


def test_the_strength_is_the_largest_canonical_correlation():
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    X = np.column_stack([x, x**2 + x / 4 + noise])
    scores = norm.ppf(rankdata(X, axis=0) / (len(X) + 1)).T
    blocks = (np.array([s, s.clip(-2.5, 2.5) ** 2, np.tanh(1.5 * s)]).T for s in scores)
    a, b = (np.linalg.qr(block - block.mean(axis=0))[0] for block in blocks)
    edges = OrderRefiner(ci_test="canonical_correlation").fit(X).edge_table()
    assert edges["strength"][0] == pytest.approx(np.linalg.norm(a.T @ b, 2), abs=1e-3)
    assert edges["sign"][0] == 0


def test_siblings_get_no_edge_for_the_product_of_their_causes():
    a, b, *noise = np.random.default_rng(0).normal(size=(4, 20_000))
    X = pd.DataFrame({"a": a, "b": b, "c": a + b + noise[0], "d": a + b + a * b + noise[1]})
    model = OrderRefiner(ci_test="canonical_correlation").fit(X)
    assert pairs(model) == {"a c", "a d", "b c", "b d"}


def test_hidden_causes_are_not_made_of_missing_products():
    causes = np.random.default_rng(0).normal(size=(3, 10_000))
    noise = np.random.default_rng(1).normal(size=(3, 10_000))
    total = causes.sum(axis=0) + causes[0] * causes[1]
    X = pd.DataFrame(dict(zip("abcxyz", [*causes, *(total + noise)], strict=True)))
    model = LatentRefiner(ci_test="canonical_correlation").fit(X)
    assert pairs(model) == {f"{cause} {effect}" for cause in "abc" for effect in "xyz"}


@pytest.mark.parametrize(("n_others", "is_kept"), [(1, True), (4, False)])
def test_a_faint_edge_into_a_large_family_is_put_down_to_misfit(n_others, is_kept):
    # The columns are exactly uncorrelated, so that the faint edge saves a deviance of 80.
    draws = np.random.default_rng(0).normal(size=(10_000, n_others + 2))
    faint, noise, *others = 100 * np.linalg.qr(draws)[0].T
    X = np.column_stack([faint, sum(others) + noise + 0.09 * faint, *others])
    model = OrderRefiner(ci_test="canonical_correlation").fit(X)
    assert model.graph_.n_edges == n_others + is_kept


@pytest.mark.parametrize("learner", [OrderRefiner, LatentRefiner, Marvel])
def test_causes_that_act_only_through_their_product_are_found(learner):
    a, b, other, noise = np.random.default_rng(0).normal(size=(4, 3000))
    X = pd.DataFrame({"a": a, "b": b, "c": a * b + noise, "other": other})
    assert pairs(learner().fit(X)) == {"a c", "b c"}


def test_predictions_follow_a_curve():
    x, noise = np.random.default_rng(0).normal(size=(2, 3000))
    X = pd.DataFrame({"x": x, "y": np.exp(x**2 / 3 + noise / 5)})
    model = OrderRefiner(ci_test="canonical_correlation").fit(X[:2000])
    assert np.corrcoef(np.log([model.predict_column(X[2000:], "y"), X.y[2000:]]))[0, 1] > 0.8
    assert model.score(X[2000:]) > model.score(X[2000:].assign(y=X.y[:1000].to_numpy()))
