"""Latent correlations against the bivariate normal, and the test's level against simulation."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import Marvel, OrderRefiner
from sklearn_rcd.ci_tests import LatentCorrelation, SpearmanZ

CUTS = {"flag": [0.3], "rating": [-1.2, -0.4, 0.4, 1.2], "number": None}


def record(latent, form):
    return np.exp(latent) if CUTS[form] is None else np.digitize(latent, CUTS[form])


@parametrize_with_checks([LatentCorrelation(), LatentCorrelation(missing="testwise")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("truth", [-0.7, 0.2, 0.85])
def test_two_flags_get_their_tetrachoric_correlation(truth):
    rng = np.random.default_rng(0)
    X = rng.multivariate_normal([0, 0], [[1, truth], [truth, 1]], 5000) > [0.5, -0.2]
    cuts, both = norm.ppf((~X).mean(axis=0)), (~X).all(axis=1).mean()
    exact = brentq(
        lambda r: multivariate_normal.cdf(cuts, cov=[[1, r], [r, 1]]) - both, -0.99, 0.99
    )
    edge = Marvel(ci_test="latent_correlation").fit(X).edge_table().iloc[0]
    assert edge["strength"] * edge["sign"] == pytest.approx(exact, abs=0.005)


@pytest.mark.parametrize("given_as", ["rating", "number"])
@pytest.mark.parametrize("n_given", range(4))
def test_level(n_given, given_as):
    rng, pvalues = np.random.default_rng(n_given), []
    for _ in range(80):
        z = rng.normal(size=(1000, n_given))
        ends = z @ rng.uniform(0.3, 0.8, (n_given, 18)) + rng.normal(size=(1000, 18))
        columns = [record(end, list(CUTS)[i % 3]) for i, end in enumerate(ends.T)]
        test = LatentCorrelation().fit(np.column_stack([*columns, record(z, given_as)]))
        pvalues += list(test.pvalues((i, 17 - i, range(18, 18 + n_given)) for i in range(9)))
    assert 0.03 <= np.mean(np.less(pvalues, 0.05)) <= 0.08


def test_without_ties_it_is_spearman_z():
    X = np.exp(np.random.default_rng(0).normal(size=(300, 3)).cumsum(axis=1))
    latent, ranks = (test().fit(X).pvalue(0, 2, [1]) for test in (LatentCorrelation, SpearmanZ))
    assert latent == pytest.approx(ranks)


@pytest.mark.parametrize("share", [0, 0.1])
def test_a_clipped_column_separates(share):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 3)).cumsum(axis=1)
    X[:, 1] = X[:, 1].clip(0)
    X[rng.random(X.shape) < share] = np.nan
    model = OrderRefiner(ci_test=LatentCorrelation(missing="testwise")).fit(X)
    assert model.graph_.edges == ((0, 1, "---"), (1, 2, "---"))
