"""Likelihoods and predictions of the Gaussian tests, missing values, and ranks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression

from sklearn_rcd.ci_tests import (
    UNTESTABLE,
    FisherZ,
    SpearmanZ,
    facts_of,
    models_of,
    queries_of,
    scores_of,
)

pytestmark = pytest.mark.filterwarnings("error")

COMPLETE_DAG = [[], [0], [0, 1], [0, 1, 2]]


def chain(n_samples, seed=0):
    return np.random.default_rng(seed).normal(size=(n_samples, 4)).cumsum(axis=1) * [1, 5, 2, 9] + 3


def with_gaps(X, share):
    return np.where(np.random.default_rng(2).random(X.shape) < share, np.nan, X)


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_predictions_are_least_squares_on_the_observed_regressors(share):
    X, new = chain(200), with_gaps(chain(15, seed=1), share)
    regressors = [[1], [0, 2, 3], [], [2, 0]]
    test = FisherZ(missing="listwise").fit(X)
    found = models_of(test).predict(test._read_like(new), regressors)
    for (row, target), value in np.ndenumerate(found):
        seen = [j for j in regressors[target] if not np.isnan(new[row, j])]
        design, point = (np.column_stack([A[:, seen], np.ones(len(A))]) for A in (X, new[[row]]))
        assert value == pytest.approx(
            LinearRegression().fit(design, X[:, target]).predict(point)[0]
        )


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_likelihood_of_a_complete_dag_is_the_normal_density(share):
    X, new = chain(200), with_gaps(chain(30, seed=1), share)
    mean, covariance = X.mean(axis=0), np.cov(X.T, ddof=0)
    expected = [
        stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(row[seen])
        for row, seen in zip(new, ~np.isnan(new), strict=True)
    ]
    for test in (
        FisherZ(missing="listwise").fit(X),
        FisherZ(missing="listwise").fit_covariance(covariance, 200, mean),
    ):
        found = models_of(test).log_likelihoods(test._read_like(new), COMPLETE_DAG).mean()
        assert found == pytest.approx(np.mean(expected))


def test_likelihood_of_a_sparse_dag_sums_its_regressions():
    X = chain(200)
    test = FisherZ().fit(X)
    errors = X[:, 2] - LinearRegression().fit(X[:, :1], X[:, 2]).predict(X[:, :1])
    expected = sum(stats.norm(e.mean(), e.std()).logpdf(e).mean() for e in (X[:, 0], errors))
    found = models_of(test).log_likelihoods(test._read_like(X), [[], None, [0], None]).mean()
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("kind", [FisherZ, SpearmanZ])
def test_constants_copies_and_categories_are_predicted(kind):
    a = chain(100)[:, 0]
    frame = pd.DataFrame({"a": a, "k": 4.0, "copy": 2 * a + 1, "high": a > 3})
    test = kind().fit(frame)
    table = test._read_like(frame)
    found = models_of(test).predict(table, [[], [], [0], [0, 1, 2]])
    assert_allclose(found[:, 1:3], frame[["k", "copy"]])
    assert set(found[:, 3]) == {0, 1}
    assert (found[:, 3] == frame["high"]).mean() > 0.9
    assert np.isfinite(models_of(test).log_likelihoods(table, [[], [], None, [0]]).mean())


def test_testwise_likelihood_is_the_maximum_likelihood_fit():
    X = chain(2000)[:, :2]
    # With one complete column, the estimate has a closed form even when gaps depend on it.
    is_seen = X[:, 0] < 3.5
    line = stats.linregress(*X[is_seen].T)
    noise = (X[is_seen, 1] - line.intercept - line.slope * X[is_seen, 0]).std()
    test = FisherZ(missing="testwise").fit(np.where(is_seen[:, None], X, X * [1, np.nan]))
    table, fitted = test._read_like(X), line.intercept + line.slope * X[:, 0]
    assert_allclose(models_of(test).predict(table, [[], [0]])[:, 1], fitted, atol=0.02)
    expected = stats.norm(fitted, noise).logpdf(X[:, 1]).mean()
    assert models_of(test).log_likelihoods(table, [None, [0]]).mean() == pytest.approx(
        expected, abs=1e-3
    )


def test_testwise_scores_are_equal_within_a_class():
    test = FisherZ(missing="testwise").fit(with_gaps(chain(300), 0.2))
    none = np.empty(0, dtype=np.intp)
    forward, backward, collider = (
        sum(scores_of(test).fit(j, parents, none).deviance for j, parents in enumerate(dag))
        for dag in ([[], [0], [1]], [[1], [2], []], [[], [0, 2], []])
    )
    assert forward == pytest.approx(backward)
    assert collider > forward + 20


def test_testwise_deletion_without_shared_rows():
    X = chain(100)
    assert queries_of(FisherZ(missing="testwise").fit(X)).is_cheap
    X[:50, 0] = X[50:, 1] = np.nan
    test = FisherZ(missing="testwise").fit(X)
    found = queries_of(test).log_pvalues(np.array([[0, 1], [0, 2]]))
    assert found[0] == UNTESTABLE
    assert found[1] < -5
    assert not queries_of(test).is_cheap
    assert not queries_of(test).can_condition_on_all(4)
    assert not queries_of(test).prefers_total_conditioning(4)
    assert np.isfinite(scores_of(test).fit(2, [0, 1], np.array([0, 3])).toggled_deviances).all()


def test_spearman_is_fisher_on_normal_scores():
    X = chain(150).round()
    scores = stats.norm.ppf(stats.rankdata(X, axis=0) / 151)
    test = SpearmanZ().fit(X)
    assert_allclose(test.transform(X), scores, atol=1e-12)
    z = np.arctanh(stats.pearsonr(scores[:, 0], scores[:, 3]).statistic) * np.sqrt(147)
    assert test.pvalue(0, 3) == pytest.approx(2 * stats.norm.sf(z), rel=1e-9, abs=0)
    assert test.pvalue(0, 2, [1]) == pytest.approx(FisherZ().fit(scores).pvalue(0, 2, [1]))
    assert_array_equal(test.transform(X + 1e6)[0], test.transform(X).max(axis=0))


def test_spearman_is_calibrated_where_fisher_is_not():
    latent = np.random.default_rng(0).normal(size=(300, 600, 3)).cumsum(axis=2).reshape(300, -1)
    queries = [(j, j + 2, [j + 1]) for j in range(0, 1800, 3)]
    pvalues = SpearmanZ().fit(np.exp(latent)).pvalues(queries)
    assert_allclose(pvalues, SpearmanZ().fit(-latent).pvalues(queries))
    assert 0.03 < (pvalues < 0.05).mean() < 0.08
    assert (FisherZ().fit(np.exp(latent)).pvalues(queries) < 0.05).mean() > 0.15


@pytest.mark.parametrize("share", [0.0, 0.1])
def test_monotone_copies_and_sums_are_redundant_for_spearman(share):
    a, b, c, _ = chain(300).T
    X = with_gaps(np.column_stack([a, b, np.exp(a), -(b**3), c, a + c, np.ones(300)]), share)
    found = facts_of(SpearmanZ(missing="testwise").fit(X)).redundancies()
    assert found == [(2, (0,)), (3, (1,)), (5, (0, 4)), (6, ())]
