"""Gaps and rare values claim the evidence that they have: no more, and not much less."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from benchmarks._tables import rough
from sklearn_rcd import OrderRefiner
from sklearn_rcd._features import AS_GIVEN, LATENT
from sklearn_rcd._statistics import Sample, covariance_of
from sklearn_rcd._statistics._counts._imputation import impute
from sklearn_rcd._table import read_table
from sklearn_rcd.ci_tests import AutoTest, FisherZ, GSquared, LatentCorrelation
from sklearn_rcd.metrics import shd


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def with_gaps(X, shares, seed=0):
    return np.where(np.random.default_rng([1, seed]).random(X.shape) < shares, np.nan, X)


def fisher_z(X):
    return FisherZ(missing="auto").fit(X)


def statistics(X, form=AS_GIVEN):
    return Sample(read_table(X, allow_missing=True)).gaussian(form, in_blocks=True)


def edge_factors(X, form=AS_GIVEN):
    found = statistics(X, form)
    return found.evidence.of_edges(len(X), [copy.column for copy in found.redundancies])


def inflation(X, *query):
    return statistics(X).evidence.inflations(np.array([query]))[0]


def fork(n, weight, seed=0):
    X = normal(n, 3, seed=seed)
    X[:, :2] += weight * X[:, 2:]
    return X


def chain(n, p, seed=0):
    X = normal(n, p, seed=seed)
    for j in range(1, p):
        X[:, j] = 0.6 * X[:, j - 1] + 0.8 * X[:, j]
    return X


def test_a_common_cause_that_is_cut_in_two_leaves_the_statistic_its_variance():
    tables = (fork(1000, 1, seed) for seed in range(300))
    tests = (LatentCorrelation().fit(np.column_stack([X[:, :2], X[:, 2] > 0])) for X in tables)
    pvalues = [test.pvalue(0, 1, [2]) for test in tests]
    assert chi2.isf(pvalues, 1).mean() == pytest.approx(1, abs=0.12)


def test_a_flag_given_its_near_copy_is_not_always_found_dependent():
    pvalues = []
    for seed in range(40):
        X = normal(2000, 3, seed=seed)
        X[:, 1] = X[:, 0] + 0.2 * X[:, 1]
        X[:, 2] += X[:, 1]
        flags = 1.0 * (np.array([1, 1, 0]) < X)
        pvalues.append(LatentCorrelation().fit(flags).pvalue(0, 2, [1]))
    assert np.median(pvalues) > 0.05


def test_a_query_has_at_least_the_evidence_of_its_complete_rows():
    X = with_gaps(fork(400, 3), [0, 0, 0.7])
    assert inflation(X, 0, 1, 2) <= 1.001 / np.isfinite(X[:, 2]).mean()


def test_unrelated_columns_have_the_evidence_of_the_rows_that_they_share():
    X = normal(20_000, 2)
    X[11_000:, 0] = X[:9000, 1] = np.nan
    assert inflation(X, 0, 1) == pytest.approx(10, rel=0.05)


def test_columns_that_share_no_row_are_unrelated_given_the_rest():
    X = fork(300, 2)
    X[150:, 0] = X[:150, 1] = np.nan
    assert np.linalg.inv(statistics(X).evidence.correlations)[0, 1] == pytest.approx(0, abs=1e-6)


def test_a_column_with_fewer_rows_than_regressors_claims_no_more_than_its_rows():
    X = normal(500, 30)
    X[25:, 0] = np.nan
    assert inflation(X, 0, 1) * 1.001 >= 20
    assert statistics(X).evidence.noise[0, 1:] == pytest.approx(0)


def test_columns_that_are_seldom_seen_together_keep_the_level():
    queries = [(x, y, []) for x, y in combinations(range(20), 2)]
    tests = (fisher_z(with_gaps(normal(200, 20, seed=seed), 0.6, seed)) for seed in range(8))
    assert np.mean([test.pvalues(queries) < 0.05 for test in tests]) < 0.06


def test_uneven_gaps_turn_few_arrows_round():
    errors = []
    for seed in range(8):
        table = rough("clean", seed, 20, 1000)
        X = with_gaps(table.data, np.resize([0, 0, 0.02, 0.1, 0.5, 0.9], 20), seed)
        errors.append(shd(table.graph, OrderRefiner().fit(X).graph_))
    assert np.mean(errors) <= 5


def test_an_edge_pays_nothing_for_gaps_far_down_a_chain():
    X = with_gaps(chain(2000, 12), [0] * 8 + [0.6] * 4)
    factors = edge_factors(X)
    assert factors[0, 1] == pytest.approx(1, abs=0.05)
    assert factors[6, 7] > 1.2


def test_an_edge_pays_nothing_for_gaps_in_unrelated_columns():
    X = with_gaps(chain(2000, 3), 0.1)
    others = with_gaps(chain(2000, 6, seed=1), 0.6, seed=1)
    beside = edge_factors(np.column_stack([X, others]))
    assert beside[0, 1] == pytest.approx(edge_factors(X)[0, 1], rel=0.05)


def test_an_edge_pays_nothing_for_a_copy_of_a_column():
    X = with_gaps(chain(2000, 4), [0, 0.2, 0, 0.2])
    beside = edge_factors(np.column_stack([X, X[:, 1]]))
    assert beside[2, 3] == pytest.approx(edge_factors(X)[2, 3], rel=0.2)


def test_flags_that_exclude_each_other_do_not_blind_their_neighbours():
    X = rough("clean", 1, 8, 2000).data.to_numpy()
    flags = np.digitize(X[:, :1], [-0.5, 0.5]) == np.arange(3)
    flags[:5] = False
    assert edge_factors(np.column_stack([X[:, 1:], flags]), LATENT)[:7, :7].max() < 10


def test_two_seldom_measured_neighbours_pay_about_what_the_edges_around_them_pay():
    factors = edge_factors(with_gaps(chain(4000, 8), [0, 0, 0, 0.9, 0.9, 0, 0, 0]))
    assert factors[3, 4] < 2 * factors[2, 3]


def test_the_prior_adds_little_to_the_spread_of_a_seldom_measured_column():
    X = normal(400, 2)
    X[20:, 1] = np.nan
    assert statistics(X).joint.std[1] == pytest.approx(np.nanstd(X[:, 1]), rel=0.2)


def test_indicators_of_single_rows_do_not_weaken_a_link():
    X = chain(300, 3)
    X[:30, 0] = np.nan
    X[:, 1] = with_gaps(X[:, 1], 0.3)
    beside = np.column_stack([X, np.eye(300, 30)])
    with_them, alone = (statistics(table).evidence.correlations[0, 1] for table in (beside, X))
    assert with_them == pytest.approx(alone, abs=0.02)


def test_rare_amounts_that_rise_together_are_linked():
    rng = np.random.default_rng(0)
    is_set, sizes = rng.random((1000, 2)) < 0.2, fork(1000, 3)[:, :2]
    assert AutoTest().fit(is_set * sizes).pvalue(0, 1) < 1e-4


def correlations_are_kept(X):
    sample = Sample(read_table(X))
    plain, tempered = (
        covariance_of(sample.gaussian(AS_GIVEN, in_blocks=True, has_ties=has_ties).joint)
        for has_ties in (False, True)
    )
    return np.allclose(plain, tempered)


def test_correlations_are_kept_unless_they_rest_on_a_few_rows():
    often, once = np.zeros((2, 1000, 2))
    often[:12, 0] = often[2:14, 1] = once[:3, 0] = once[2:5, 1] = 1
    assert correlations_are_kept(often)
    assert not correlations_are_kept(once)


def test_a_correlation_that_rests_on_a_large_share_of_few_rows_is_kept():
    rng = np.random.default_rng(2)
    assert correlations_are_kept((rng.random((40, 2)) < 0.42) * rng.choice([-1, 1], (40, 1)))


def test_a_correlation_of_rare_amounts_that_misleads_no_test_is_kept():
    rng = np.random.default_rng(0)
    assert correlations_are_kept((rng.random((1000, 2)) < 0.1) * rng.normal(size=(1000, 2)))


def test_chance_correlations_of_rare_labels_are_kept():
    rng = np.random.default_rng(0)
    codes = np.where(rng.random((600, 2)) < 0.15, rng.integers(1, 6, (600, 2)), 0)
    assert correlations_are_kept(pd.DataFrame(codes).astype("category"))


@pytest.mark.parametrize("seed", range(4))
def test_gaps_that_depend_on_a_common_effect_do_not_link_its_causes(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(2, size=(2, 4000))
    effect = np.where(rng.random(4000) < 0.9, a + b, rng.integers(3, size=4000))
    X = np.column_stack([np.where((effect == 2) & (rng.random(4000) < 0.8), np.nan, a), b, effect])
    assert GSquared(missing="testwise").fit(X).pvalue(0, 1) < 1e-20
    assert GSquared(missing="auto").fit(X).pvalue(0, 1) > 0.01


def chain_of_labels(n, p, share, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(n, p))
    for j in range(1, p):
        X[:, j] = np.where(rng.random(n) < 0.7, X[:, j - 1], X[:, j])
    return with_gaps(X, share, seed)


def test_labels_with_random_gaps_keep_the_level():
    queries = [(x, y, [z]) for x, z, y in combinations(range(8), 3)]
    tests = (GSquared(missing="auto").fit(chain_of_labels(1000, 8, 0.4, seed)) for seed in range(8))
    assert 0.03 < np.mean([test.pvalues(queries) < 0.05 for test in tests]) < 0.07


def test_filled_labels_agree_as_often_as_recorded_ones():
    X = chain_of_labels(3000, 6, 0.6)
    filled, is_linked = impute(read_table(X, categorical=range(6), allow_missing=True))
    assert np.mean(np.diff(filled.values) == 0) == pytest.approx(0.7 + 0.3 / 3, abs=0.02)
    assert is_linked.diagonal(1).all()
    assert not is_linked[0, 5]
