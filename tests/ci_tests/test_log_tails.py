import math

import numpy as np
import pytest
from scipy import special, stats

from sklearn_rcd.ci_tests._queries._log_tails import log_beta_tail, log_chi2_tail


@pytest.mark.parametrize("dof", [2, 10, 400, 20_000])
def test_chi2_tail_equals_the_poisson_sum(dof):
    statistics = dof + np.geomspace(0.1, 1e8, 80)
    terms = stats.poisson.logpmf(np.arange(dof // 2), statistics[:, None] / 2)
    found = log_chi2_tail(statistics, np.full(80, dof))
    np.testing.assert_allclose(found, special.logsumexp(terms, axis=1), rtol=1e-9)


def test_chi2_tail_with_one_dof_equals_the_normal_tail():
    statistics = np.geomspace(1e-3, 1e9, 80)
    expected = math.log(2) + special.log_ndtr(-np.sqrt(statistics))
    np.testing.assert_allclose(log_chi2_tail(statistics, np.ones(80)), expected, rtol=1e-10)


@pytest.mark.parametrize(("a", "b"), [(30, 1), (250, 3), (5000, 8), (100_000, 200)])
def test_beta_tail_equals_the_negative_binomial_sum(a, b):
    log_x = -np.geomspace(1e-3, 40, 80)
    terms = stats.nbinom.logpmf(np.arange(b), a, np.exp(log_x)[:, None])
    found = log_beta_tail(log_x, np.full(80, float(a)), np.full(80, float(b)))
    np.testing.assert_allclose(found, special.logsumexp(terms, axis=1), rtol=1e-8, atol=1e-9)
