import math
import tracemalloc
from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_rcd._statistics._counts._tallies import Detail
from sklearn_rcd.ci_tests import UNTESTABLE, ChiSquared, GSquared, queries_of, scores_of

both_tests = pytest.mark.parametrize("test_class", [GSquared, ChiSquared])


def make_codes(n_levels, n_rows=600, gaps=0.0):
    """Skewed columns, each leaning on the one before it."""
    rng = np.random.default_rng(0)
    X, previous = np.empty((n_rows, len(n_levels))), 0
    for column, k in enumerate(n_levels):
        own = rng.choice(k, n_rows, p=rng.dirichlet(np.full(k, 2.0)))
        previous = X[:, column] = np.where(rng.random(n_rows) < 0.25, previous, own) % k
    X[:, ::2][rng.random(X[:, ::2].shape) < gaps] = np.nan
    return X


def scipy_log_pvalue(test_class, X, query):
    rows = X[:, query][~np.isnan(X[:, query]).any(axis=1)]
    strata = defaultdict(list)
    for x, y, *z in rows.tolist():
        strata[tuple(z)].append((x, y))
    power = "log-likelihood" if test_class is GSquared else "pearson"
    statistic = dof = 0
    for pairs in strata.values():
        xs, ys = zip(*pairs, strict=True)
        if len(set(xs)) > 1 and len(set(ys)) > 1:
            table = stats.contingency.crosstab(xs, ys).count
            result = stats.chi2_contingency(table, correction=False, lambda_=power)
            statistic, dof = statistic + result.statistic, dof + result.dof
    return stats.chi2.logsf(statistic, dof) if 0 < 5 * dof <= len(rows) else UNTESTABLE


def count_deviance(X, target, parents):
    strata = Counter(map(tuple, X[:, list(parents)].tolist()))
    cells = Counter(map(tuple, X[:, [*parents, target]].tolist()))
    return -2 * sum(n * math.log(n / strata[cell[:-1]]) for cell, n in cells.items())


@both_tests
@pytest.mark.parametrize("gaps", [0.0, 0.1])
@pytest.mark.parametrize("width", [2, 3, 4, 8])
def test_textbook_pvalues_match_scipy(test_class, gaps, width):
    X = make_codes([2, 3, 4, 2, 12, 1, 3, 30, 2, 9], gaps=gaps)
    rng = np.random.default_rng(width)
    queries = np.array([rng.permutation(10)[:width] for _ in range(10)])
    test = test_class(sparse_correction=False, missing="testwise").fit(X)
    expected = [scipy_log_pvalue(test_class, X, query) for query in queries]
    assert min(expected) < 0
    np.testing.assert_allclose(queries_of(test).log_pvalues(queries), expected, atol=1e-8)


@both_tests
@pytest.mark.parametrize("width", [2, 3, 4, 5])
def test_well_filled_tables_need_no_correction(test_class, width):
    X, query = make_codes([3, 3, 2, 3, 2], 3000), np.arange(width)
    found = queries_of(test_class().fit(X)).log_pvalues(query[None])[0]
    assert found == pytest.approx(scipy_log_pvalue(test_class, X, query))


@both_tests
@pytest.mark.parametrize("n_given", [6, 14])
def test_many_small_strata_keep_the_level(test_class, n_given):
    """Six columns are counted densely, and their repeats tip that into sparse counting."""
    rng = np.random.default_rng(0)
    z = rng.integers(3, size=(1500, 6))[:, np.arange(n_given) % 6]
    X = np.hstack([z, rng.integers(2, size=(1500, 120))])
    test = test_class().fit(X)
    queries = np.array([[x, x + 60, *range(n_given)] for x in range(n_given, n_given + 60)])
    counts = test._statistics.observed
    tallies = counts.of_g.tally(counts.tallier.within, queries, np.array([[0, 1]]), Detail.PEARSON)
    assert tallies.gain.mean() == pytest.approx(tallies.g_mean.mean(), rel=0.03)
    assert tallies.x2.mean() == pytest.approx(tallies.x2_mean.mean(), rel=0.03)
    log_pvalues = queries_of(test).log_pvalues(queries)
    assert log_pvalues.max() < 0
    assert (log_pvalues < math.log(0.05)).mean() <= 0.05
    assert scipy_log_pvalue(test_class, X, queries[0]) < -10


@both_tests
@pytest.mark.parametrize("gaps", [0.0, 0.1])
def test_every_way_of_counting_gives_the_same_answer(test_class, gaps):
    test = test_class(missing="testwise").fit(make_codes([2, 3, 4, 2, 12, 3, 2, 5, 8], 3000, gaps))
    for given in ([], [1], [2, 3], [1, 2, 3, 5], [1, 2, 4, 5, 7, 8]):
        candidates = np.setdiff1d(np.arange(1, 9), given)
        expected = [
            queries_of(test).log_pvalues(np.array([[y, 0, *given[::-1]]]))[0] for y in candidates
        ]
        scanned = queries_of(test).scan(0, np.array(given, dtype=np.intp), candidates)
        np.testing.assert_allclose(scanned, expected, atol=1e-9 * (test_class is ChiSquared))
    pairs = [(0, 1), (1, 0), (0, 4), (8, 7)] * 3
    subsets = np.array([(*pair, *z) for pair in pairs for z in combinations([2, 3, 5, 6], 2)])
    expected = [queries_of(test).log_pvalues(query[None])[0] for query in subsets]
    np.testing.assert_allclose(queries_of(test).log_pvalues(subsets), expected, atol=1e-9)


@both_tests
def test_a_huge_product_of_levels_costs_no_memory_and_does_not_overflow(test_class):
    rng = np.random.default_rng(0)
    stratum = rng.integers(8, size=800)
    # Only the first of z tells the strata apart, and a wrapped 64-bit code would lose it.
    z = np.column_stack([stratum // 2] + [stratum % 2] * 70)
    X = stratum[:, None] // 2 + rng.integers(2, size=(800, 2))
    test = test_class().fit(np.hstack([X, z]))
    query = np.arange(73)
    tracemalloc.start()
    found = queries_of(test).log_pvalues(query[None])[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    expected = scipy_log_pvalue(test_class, np.hstack([X, z]), query)
    assert found == pytest.approx(expected)
    assert queries_of(test).scan(0, query[2:], query[1:2])[0] == pytest.approx(expected)
    assert peak < 1e6


@both_tests
def test_thousands_of_vouched_levels_are_counted_sparsely(test_class):
    ids = np.arange(6000) // 2
    X = np.column_stack([ids, ids[::-1], ids // 2, np.arange(6000) % 2])
    test = test_class(categorical=[0, 1, 2]).fit(X)
    tracemalloc.start()
    pvalues = test.pvalues([(0, 1, []), (0, 1, [2]), (0, 3, [1, 2])])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert pvalues[0] < 1e-9  # The second column is the first under other names.
    assert pvalues[1] < 1e-9
    assert pvalues[2] == 1
    assert peak < 3e6


@both_tests
def test_strong_dependences_stay_finite_and_ordered(test_class):
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=70_000)
    X = np.column_stack([x ^ (rng.random(len(x)) < flips) for flips in (0, 0.01, 0.02, 0.3)])
    log_pvalues = queries_of(test_class().fit(X)).scan(0, np.arange(0), np.arange(1, 4))
    assert -np.inf < log_pvalues[0] < log_pvalues[1] < log_pvalues[2] < -1000


@both_tests
def test_the_rule_for_untestable_queries(test_class):
    def ask(X, corrects=True):
        test = test_class(missing="testwise", sparse_correction=corrects).fit(X)
        return queries_of(test).log_pvalues(np.array([[0, 1]]))[0]

    diagonal = np.repeat(np.arange(20)[:, None] % 3, 2, axis=1)
    assert ask(diagonal, corrects=False) < -10
    assert ask(diagonal[:19], corrects=False) == UNTESTABLE
    assert ask(diagonal[:19]) < -10
    assert ask(np.column_stack(np.divmod(np.arange(18) % 9, 3))) == UNTESTABLE
    assert ask(diagonal * [1, 0]) == UNTESTABLE
    assert ask([[0, np.nan], [1, np.nan], [np.nan, 0], [np.nan, 1]]) == UNTESTABLE


@both_tests
def test_fractions_are_refused_by_name(test_class):
    frame = pd.DataFrame({"code": [1.0, 2.0] * 10, "height": [1.5, 2.0] * 10})
    with pytest.raises(ValueError, match=r"'height'.*MixedLikelihoodRatio"):
        test_class().fit(frame)
    assert test_class(categorical=["height"]).fit(frame).pvalue("code", "height") < 0.001


def test_the_correction_must_be_a_flag():
    with pytest.raises(ValueError, match="sparse_correction"):
        GSquared(sparse_correction="no").fit(make_codes([2, 2]))


def test_transform_gives_codes():
    frame = pd.DataFrame({"a": [-5, 10**9, 7, 7], "b": ["no", "yes", "no", "yes"]})
    assert GSquared().fit_transform(frame).tolist() == [[0, 0], [2, 1], [1, 0], [1, 1]]


@both_tests
@pytest.mark.parametrize("gaps", [0.0, 0.05])
@pytest.mark.parametrize("parents", [(), (3,), (5, 0, 2)])
def test_local_fit_is_the_multinomial_deviance_on_all_rows(test_class, gaps, parents):
    n_levels = [2, 3, 4, 2, 12, 3]
    X = make_codes(n_levels, gaps=gaps)
    toggles = np.array([5, 0, 2, 4, 3])
    test = test_class(missing="testwise").fit(X)
    fit = scores_of(test).fit(1, parents, toggles)
    sets = [set(parents), *(set(parents) ^ {toggle} for toggle in toggles)]
    complete = test._statistics.completed.values if gaps else X
    assert complete.shape == X.shape
    expected = [count_deviance(complete, 1, members) for members in sets]
    np.testing.assert_allclose([fit.deviance, *fit.toggled_deviances], expected)
    counts = [2 * math.prod(n_levels[j] for j in members) for members in sets]
    surcharges = np.subtract([fit.n_parameters, *fit.toggled_n_parameters], counts)
    assert 0 <= surcharges.min() <= surcharges.max() <= 25 * gaps


def test_a_likelihood_needs_no_complete_rows():
    test = GSquared(missing="testwise").fit(make_codes([2] * 12, gaps=0.6))
    assert test.pvalue(0, 1) < 1
    assert np.isfinite(scores_of(test).fit(1, (), np.array([0])).toggled_deviances).all()
