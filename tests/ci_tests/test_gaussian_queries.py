"""Every query of FisherZ against least squares on the rows, on each kind of table."""

import itertools
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_rcd._statistics._gaussian import _candidates, _sample_moments
from sklearn_rcd.ci_tests import (
    UNTESTABLE,
    AdditiveSplines,
    FisherZ,
    SubsetQueries,
    facts_of,
    queries_of,
    scores_of,
)
from sklearn_rcd.datasets import make_sem

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sklearn_rcd.exceptions.DataWarning"
)


def correlated(n_samples, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    mixing = np.eye(n_columns) + np.triu(rng.normal(size=(n_columns, n_columns)), 1) * 0.3
    return rng.normal(size=(n_samples, n_columns)) @ mixing


def residuals(X, columns, given):
    X = X - X.mean(axis=0)
    basis = np.linalg.qr(X[:, list(given)])[0]
    return X[:, columns] - basis @ (basis.T @ X[:, columns])


def log_pvalue(X, x, y, given):
    X = X[~np.isnan(X[:, [x, y, *given]]).any(axis=1)]
    a, b = residuals(X, [x, y], given).T
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    # arctanh(a @ b), in a form that keeps its digits near 1.
    z = np.log(np.linalg.norm(a + b) / np.linalg.norm(a - b))
    return np.log(2) + stats.norm.logsf(abs(z) * np.sqrt(len(X) - len(given) - 3))


def random_rows(n_rows, width, n_columns=9):
    rng = np.random.default_rng(width)
    return np.array([rng.permutation(n_columns)[:width] for _ in range(n_rows)])


@pytest.fixture(params=["tall", "ill-conditioned", "with copies", "short", "wide", "testwise"])
def case(request, monkeypatch):
    """A table, whose first nine columns are queried, and the test fitted on it."""
    kind, rng = request.param, np.random.default_rng(1)
    X = correlated(40 if kind in ("short", "wide") else 120, 9)
    if kind == "ill-conditioned":
        X[:, 3] = X[:, 0] + 1e-8 * X[:, 3]
        X[:, 7] = X[:, 1] - X[:, 2] + 1e-6 * X[:, 7]
    elif kind == "with copies":
        X = np.column_stack([X, X[:, 2], np.ones(len(X)), X[:, 0] + X[:, 5]])
    elif kind == "testwise":
        X[rng.random(X.shape) < 0.05] = np.nan
    elif kind != "tall":
        X = np.hstack([X, rng.normal(size=(40, 50))])
        monkeypatch.setattr(_sample_moments, "WIDE_COLUMNS", 10 if kind == "wide" else 100)
    return X, FisherZ(missing="testwise").fit(X)


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("width", [2, 3, 6, 9])
def test_log_pvalues_match_least_squares_in_any_batch(case, width):
    X, test = case
    rows = random_rows(25, width)
    expected = [log_pvalue(X, x, y, z) for x, y, *z in rows]
    assert_close(queries_of(test).log_pvalues(rows), expected)
    assert_close([queries_of(test).log_pvalues(row[None])[0] for row in rows], expected)


@pytest.mark.parametrize("width", [1, 2, 5])
def test_drops_and_pairs_match_least_squares(case, width):
    X, test = case
    rows = random_rows(8, width)
    expected = np.zeros((8, width, width))
    for slot, row in enumerate(rows):
        for i, j in itertools.permutations(range(width), 2):
            expected[slot, i, j] = log_pvalue(X, row[i], row[j], np.delete(row, [i, j]))
    assert_close(queries_of(test).drop_each(rows), expected[:, 0, 1:])
    found = queries_of(test).pairs_given_rest(rows)
    # Correlations within rounding of 1 are capped, far beyond any level.
    assert_close(np.maximum(found, -2000), np.maximum(expected, -2000))


@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("n_allowed", [1, 3, 8])
def test_scans_and_additions_match_least_squares(case, width, n_allowed):
    X, test = case
    rows, allowed = random_rows(10, width), np.arange(X.shape[1]) < n_allowed
    answers = zip(rows, *queries_of(test).strongest_additions(rows, allowed), strict=True)
    for row, best, found, count in answers:
        candidates = np.setdiff1d(np.arange(n_allowed), row)
        expected = [log_pvalue(X, row[0], other, row[1:]) for other in candidates]
        assert count == len(candidates)
        assert_close(queries_of(test).scan(row[0], row[1:], candidates), expected)
        assert_close(found, min(expected, default=0.0))
        assert_close(log_pvalue(X, row[0], best, row[1:]) if count else best + 1, found)


@pytest.mark.parametrize(("n_fixed", "n_pool"), [(0, 0), (0, 4), (2, 3), (3, 0)])
def test_all_subsets_match_least_squares(case, n_fixed, n_pool):
    X, test = case
    rows = random_rows(6, 2 + n_fixed + n_pool)
    if np.isnan(X).any():
        assert not isinstance(queries_of(test), SubsetQueries)
        return
    found = queries_of(test).all_subsets(rows, n_fixed)
    for (x, y, *rest), answers in zip(rows, found, strict=True):
        fixed, pool = rest[:n_fixed], rest[n_fixed:]
        sets = [[c for i, c in enumerate(pool) if bits >> i & 1] for bits in range(2**n_pool)]
        assert_close(answers, [log_pvalue(X, x, y, fixed + subset) for subset in sets])


@pytest.mark.parametrize("size", [5, 9])
def test_total_conditioning_matches_least_squares(case, size):
    X, test = case
    columns = random_rows(1, size)[0]
    expected = {
        (i, j)
        for i, j in itertools.combinations(range(size), 2)
        if log_pvalue(X, columns[i], columns[j], np.delete(columns, [i, j])) <= np.log(0.1)
    }
    assert expected
    queries = queries_of(test)
    if (found := queries.dependent_pairs(columns, np.log(0.1))) is None:
        found = np.argwhere(np.triu(queries.pairs_given_rest(columns[None])[0] <= np.log(0.1)))
    assert sorted(map(tuple, found)) == sorted(expected)


@pytest.mark.parametrize("width", [1, 2, 5])
def test_local_fits_match_least_squares(case, width):
    X, test = case
    if np.isnan(X).any():
        X = np.nan_to_num(X)
        test.fit(X)

    def deviance(target, parents):
        return len(X) * np.log(residuals(X, target, parents).var() / X[:, target].var())

    for target, *parents in random_rows(12, width).tolist():
        toggles = np.delete(np.arange(9), target)
        sets = [set(parents) ^ {toggle} for toggle in toggles]
        fit = scores_of(test).fit(target, parents, toggles)
        assert_close(fit.deviance, deviance(target, parents))
        assert_close(fit.toggled_deviances, [deviance(target, other) for other in sets])
        assert fit.n_parameters == len(parents)
        assert_array_equal(fit.toggled_n_parameters, list(map(len, sets)))
        assert scores_of(test).fit(target, parents, toggles[:0]).deviance == pytest.approx(
            fit.deviance
        )


def test_tie_breakers_ignore_order_and_scale(case):
    X, test = case
    order = np.random.default_rng(0).permutation(X.shape[1])
    other = FisherZ(missing="testwise").fit((X * np.arange(1, X.shape[1] + 1))[:, order])
    found = facts_of(test).tie_breakers(np.arange(9))
    assert_allclose(facts_of(other).tie_breakers(np.argsort(order)[:9]), found)
    assert len(set(found)) == 9
    if not np.isnan(X).any():
        assert_allclose(found, (np.corrcoef(X[:, :9].T) ** 2).sum(axis=0) - 1)


def test_empty_batches_and_pickling(case):
    X, test = case
    none = np.empty((0, 4), dtype=np.intp)
    assert queries_of(test).log_pvalues(none).shape == (0,)
    assert queries_of(test).drop_each(none).shape == (0, 3)
    assert queries_of(test).pairs_given_rest(none).shape == (0, 4, 4)
    assert queries_of(test).strongest_additions(none, np.ones(X.shape[1], dtype=bool))[0].shape == (
        0,
    )
    nothing = queries_of(test).strongest_additions(
        random_rows(1, 2), np.zeros(X.shape[1], dtype=bool)
    )
    assert_array_equal(nothing, [[-1], [0], [0]])
    assert pickle.loads(pickle.dumps(test)).pvalue(0, 1, [2]) == test.pvalue(0, 1, [2])


def test_large_batches_equal_small_ones():
    test = FisherZ().fit(correlated(300, 60))
    rows = np.random.default_rng(0).random((6000, 60)).argsort(axis=1)[:, :6]
    allowed = np.arange(60) > 5
    for ask in (
        queries_of(test).log_pvalues,
        queries_of(test).drop_each,
        lambda part: queries_of(test).all_subsets(part, 1),
        lambda part: np.column_stack(queries_of(test).strongest_additions(part, allowed)),
    ):
        assert_close(ask(rows), np.concatenate([ask(part) for part in np.split(rows, 60)]))


def test_total_conditioning_on_many_columns_matches_one_inverse():
    X = correlated(1000, 250) + np.random.default_rng(1).normal(size=(1000, 250))
    precision = np.linalg.inv(np.cov(X.T))
    partial = np.triu(precision / np.sqrt(np.outer(*[precision.diagonal()] * 2)), 1)
    expected = np.argwhere(np.arctanh(np.abs(partial)) * np.sqrt(749) > stats.norm.isf(0.005))
    found = queries_of(FisherZ().fit(X)).dependent_pairs(np.arange(250), np.log(0.01))
    assert sorted(found.tolist()) == expected.tolist()


def test_pvalues_agree_with_statsmodels():
    X = correlated(80, 5)
    t = sm.OLS(X[:, 0], sm.add_constant(X[:, 1:])).fit().tvalues[1]
    z = np.arctanh(t / np.sqrt(t**2 + 75)) * np.sqrt(74)
    assert FisherZ().fit(X).pvalue(0, 1, [2, 3, 4]) == pytest.approx(2 * stats.norm.sf(abs(z)))


@pytest.mark.parametrize("method", ["fisherz", "mv_fisherz"])
def test_pvalues_agree_with_causal_learn(method):
    cit = pytest.importorskip("causallearn.utils.cit")
    X = correlated(150, 9)
    if method == "mv_fisherz":
        X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    queries = [(x, y, z) for width in (2, 3, 5) for x, y, *z in random_rows(5, width).tolist()]
    reference = cit.CIT(X, method)
    found = FisherZ(missing="testwise").fit(X).pvalues(queries)
    assert_allclose(found, [reference(*query) for query in queries], atol=1e-10)


def test_too_few_rows_are_untestable():
    test = FisherZ().fit(correlated(6, 9))
    assert (queries_of(test).log_pvalues(random_rows(4, 4)) < 0).all()
    for width in (5, 9):
        rows = random_rows(4, width)
        assert (queries_of(test).log_pvalues(rows) == UNTESTABLE).all()
        assert (queries_of(test).drop_each(rows) == UNTESTABLE).all()
        assert (
            queries_of(test).strongest_additions(rows[:, 1:], np.ones(9, bool))[1] == UNTESTABLE
        ).all()
    sizes = np.bitwise_count(np.arange(2**7))
    assert ((queries_of(test).all_subsets(random_rows(2, 9), 0) == UNTESTABLE) == (sizes > 2)).all()
    assert test.pvalue(0, 1, [2, 3, 4]) == 1
    assert np.isfinite(scores_of(test).fit(0, range(1, 8), np.arange(1, 9)).toggled_deviances).all()
    assert not queries_of(test).can_condition_on_all(9)
    assert queries_of(test).can_condition_on_all(4)


def test_queries_that_involve_redundant_columns():
    a, b, c = correlated(20000, 3).T
    test = FisherZ().fit(np.column_stack([a, b, c, a, a + b, np.full(len(a), 0.1), 2 * a + 1]))
    assert test.pvalue(0, 3) == test.pvalue(0, 4, [1]) == 0
    for x, y, z in [(0, 2, [3]), (2, 0, [3]), (3, 6, [0]), (2, 4, [0, 1]), (5, 0, []), (0, 5, [1])]:
        assert test.pvalue(x, y, z) == 1
    assert test.pvalue(1, 2, [0, 3, 5, 6]) == pytest.approx(test.pvalue(1, 2, [0]))
    rows = random_rows(30, 5, 7)
    assert_close(queries_of(test).all_subsets(rows, 0)[:, -1], queries_of(test).log_pvalues(rows))
    assert np.isfinite(queries_of(test).pairs_given_rest(rows)).all()
    assert np.isfinite(queries_of(test).strongest_additions(rows, np.ones(7, bool))[1]).all()


def test_shortlists_find_what_a_full_scan_finds(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 900))
    X[:, 2::3] += X[:, ::3] + X[:, 1::3]
    dense = FisherZ().fit(X)
    monkeypatch.setattr(_sample_moments, "WIDE_COLUMNS", 100)
    monkeypatch.setattr(_candidates, "_FULL_SCAN_CELLS", 0)
    wide = FisherZ().fit(X)
    allowed = np.arange(900) < 600
    first = np.arange(0, 600, 3)
    # The second parent is uncorrelated with the first: only the child's list has it.
    for rows in (first[:, None], np.column_stack([first, first + 2])):
        found, expected = (
            queries_of(test).strongest_additions(rows, allowed) for test in (wide, dense)
        )
        assert_array_equal(found[0], expected[0])
        assert_close(found[1], expected[1])
    assert_array_equal(found[0], first + 1)
    assert found[2].max() <= 64


def test_a_spent_shortlist_gives_way_to_a_full_scan(monkeypatch):
    monkeypatch.setattr(_sample_moments, "WIDE_COLUMNS", 10)
    monkeypatch.setattr(_candidates, "_FULL_SCAN_CELLS", 0)
    monkeypatch.setattr(_candidates, "_STORED", 5)
    X = np.random.default_rng(0).normal(size=(30, 60))
    by_strength = np.abs(np.corrcoef(X.T)[0]).argsort()
    allowed = np.isin(np.arange(60), by_strength[:20])
    best, _, counts = queries_of(FisherZ().fit(X)).strongest_additions(np.array([[0]]), allowed)
    assert (best[0], counts[0]) == (by_strength[19], 20)


@pytest.mark.parametrize("trouble", ["gaps", "survey weights"])
def test_candidates_that_are_skipped_could_not_have_won(trouble):
    rng = np.random.default_rng(0)
    X = make_sem(600, 50, mean_degree=3, random_state=0).data
    weights = rng.lognormal(size=600) if trouble == "survey weights" else None
    if weights is None:
        X[rng.random(X.shape) < rng.uniform(0, 0.6, 50)] = np.nan
    queries = queries_of(FisherZ(missing="auto").fit(X, survey_weight=weights))
    allowed = np.arange(50) != 7
    for width in (1, 2, 4):
        regressions = np.array([rng.permutation(50)[:width] for _ in range(40)])
        found = queries.strongest_additions(regressions, allowed)
        for (target, *given), best, log_pvalue, count in zip(regressions, *found, strict=True):
            others = [j for j in np.flatnonzero(allowed) if j not in (target, *given)]
            each = queries.log_pvalues(np.array([[j, target, *given] for j in others]))
            assert (best, count) == (others[each.argmin()], len(others))
            assert log_pvalue == pytest.approx(each.min())


@pytest.mark.parametrize("seed", range(3))
def test_the_strongest_of_hundreds_of_blocks_is_that_of_a_scan(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 260))
    X[:, 100:200] = X[:, 100:200] > 0
    X[:, 0] += X[:, 5] ** 2 / 4 + X[:, 150] / 2
    queries = queries_of(AdditiveSplines().fit(X))
    rows, allowed = np.column_stack([np.arange(20), np.arange(20, 40)]), np.arange(260) != 7
    for row, best, found, count in zip(
        rows, *queries.strongest_additions(rows, allowed), strict=True
    ):
        candidates = np.setdiff1d(np.flatnonzero(allowed), row)
        scanned = queries.scan(row[0], row[1:], candidates)
        assert (best, count) == (candidates[scanned.argmin()], len(candidates))
        assert found == pytest.approx(scanned.min())
