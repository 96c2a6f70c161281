from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.regression.linear_model import OLS

from sklearn_rcd.ci_tests import UNTESTABLE, MixedLikelihoodRatio, facts_of, queries_of, scores_of

N_LEVELS = [0, 3, 0, 2, 5, 0, 4]
CATEGORICAL = np.flatnonzero(N_LEVELS).tolist()


def make_mixed(gaps=0.0, n_rows=300):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 7)) + 0.7 * rng.normal(size=(n_rows, 1))
    for column in CATEGORICAL:
        X[:, column] = X[:, column].argsort().argsort() * N_LEVELS[column] // n_rows
    X[:, :3][rng.random((n_rows, 3)) < gaps] = np.nan
    return X


def fit(X, categorical=CATEGORICAL):
    return MixedLikelihoodRatio(categorical=categorical, missing="testwise").fit(X)


def design(X, columns):
    blocks = [X[:, [j]] == np.arange(1, N_LEVELS[j]) if N_LEVELS[j] else X[:, [j]] for j in columns]
    return np.hstack([np.empty((len(X), 0)), *blocks])


def manova_pvalue(X, x, y, *z):
    X = X[~np.isnan(X[:, [x, y, *z]]).any(axis=1)]
    narrow, wide = sorted([design(X, [x]), design(X, [y])], key=lambda block: block.shape[1])
    regressors = np.column_stack([narrow, design(X, z), np.ones(len(X))])
    contrast = np.eye(regressors.shape[1])[: narrow.shape[1]]
    if wide.shape[1] == 1:
        return float(OLS(wide, regressors).fit().f_test(contrast).pvalue)
    result = MANOVA(wide, regressors).mv_test([("x", contrast)])
    return result.results["x"]["stat"].loc["Wilks' lambda", "Pr > F"]


@pytest.mark.parametrize("gaps", [0.0, 0.1])
def test_pvalues_match_statsmodels(gaps):
    X = make_mixed(gaps)
    rng = np.random.default_rng(1)
    queries = [
        (x, y, rng.permutation(np.setdiff1d(np.arange(7), [x, y]))[: (x + y) % 4].tolist())
        for x, y in combinations(range(7), 2)
    ]
    expected = [manova_pvalue(X, x, y, *z) for x, y, z in queries]
    np.testing.assert_allclose(fit(X).pvalues(queries), expected, rtol=1e-7)


def test_one_way_layout_is_the_analysis_of_variance():
    X = make_mixed()
    expected = stats.f_oneway(*(X[X[:, 4] == level, 0] for level in range(5))).pvalue
    assert fit(X).pvalue(0, 4) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("gaps", [0.0, 0.1])
@pytest.mark.parametrize("is_singular", [False, True])
def test_bulk_hooks_match_single_queries(gaps, is_singular):
    X = make_mixed(gaps)
    if is_singular:
        X[:, 3] = X[:, 4] > 2
    test = fit(X)

    def ask(x, y, others):
        return queries_of(test).log_pvalues(
            np.array([[x, y, *(j for j in others if j not in (x, y))]])
        )[0]

    for target, given in [(1, []), (0, [3, 4]), (6, [4, 2, 1])]:
        candidates = np.setdiff1d(np.arange(7), [target, *given])
        scanned = queries_of(test).scan(target, np.array(given, dtype=np.intp), candidates)
        np.testing.assert_allclose(scanned, [ask(target, y, given) for y in candidates])
    rows = np.array([[0, 1, 3, 4], [6, 5, 2, 1], [1, 6, 0, 5], [4, 0, 2, 5]])
    expected = [[ask(row[0], y, row) for y in row[1:]] for row in rows]
    np.testing.assert_allclose(queries_of(test).drop_each(rows), expected)
    expected = [[[ask(x, y, row) if x != y else 0 for y in row] for x in row] for row in rows]
    np.testing.assert_allclose(queries_of(test).pairs_given_rest(rows), expected)
    pairs = queries_of(test).dependent_pairs(np.arange(7), -3.0)
    if is_singular:
        assert pairs is None
    else:
        expected = [[x, y] for x, y in combinations(range(7), 2) if ask(x, y, range(7)) <= -3]
        assert pairs.tolist() == expected != []


def test_nested_categories_count_ranks():
    X = make_mixed()
    X[:, 3] = X[:, 4] > 2
    test = fit(X)
    assert test.pvalue(0, 2, [3, 4]) == pytest.approx(test.pvalue(0, 2, [4]))
    assert queries_of(test).log_pvalues(np.array([[3, 0, 4]]))[0] == UNTESTABLE
    assert -np.inf < queries_of(test).log_pvalues(np.array([[3, 4]]))[0] < -1000


def test_total_conditioning_is_preferred_only_for_a_regular_tall_complete_table():
    X = make_mixed()
    assert queries_of(fit(X)).prefers_total_conditioning(7)
    assert queries_of(fit(np.column_stack([X, 2 * X[:, 0]]))).prefers_total_conditioning(7)
    assert not queries_of(fit(np.column_stack([X, X[:, 4] > 2]))).prefers_total_conditioning(8)
    assert not queries_of(fit(X[:100])).prefers_total_conditioning(7)
    assert not queries_of(fit(make_mixed(0.1))).prefers_total_conditioning(7)


def test_rows_must_outnumber_features():
    X = np.random.default_rng(0).normal(size=(5, 5))
    test = fit(X, None)
    assert queries_of(test).log_pvalues(np.array([[0, 1, 2, 3]]))[0] < 0
    assert queries_of(test).log_pvalues(np.array([[0, 1, 2, 3, 4]]))[0] == UNTESTABLE
    assert queries_of(test).can_condition_on_all(4)
    assert not queries_of(test).can_condition_on_all(5)


@pytest.mark.parametrize("parents", [(), (0,), (4, 2, 3)])
def test_local_fit_is_the_multivariate_regression(parents):
    X = make_mixed()
    toggles = np.array([4, 0, 6, 2])
    found = scores_of(fit(X)).fit(1, parents, toggles)
    deviances, counts = [], []
    for members in [set(parents), *(set(parents) ^ {toggle} for toggle in toggles)]:
        regressors, target = np.column_stack([design(X, members), np.ones(len(X))]), design(X, [1])
        residuals = target - regressors @ np.linalg.lstsq(regressors, target)[0]
        deviances.append(len(X) * np.linalg.slogdet(residuals.T @ residuals)[1])
        counts.append(2 * (regressors.shape[1] - 1))
    changes = np.subtract(deviances[1:], deviances[0])
    np.testing.assert_allclose(found.toggled_deviances - found.deviance, changes)
    assert [found.n_parameters, *found.toggled_n_parameters] == counts


def test_transform_gives_z_scores_and_codes():
    X = make_mixed()
    expected = np.where(np.array(N_LEVELS) > 0, X, stats.zscore(X))
    np.testing.assert_allclose(fit(X).transform(X[:9]), expected[:9])


@pytest.mark.parametrize(
    ("name", "categorical", "dependent"),
    [
        ("sachs.2005.continuous", None, ("raf", "mek")),
        ("auto-mpg.data.mixed.max.3.categories", ["origin"], ("origin", "weight")),
        ("abalone.mixed.maximum.3", None, ("Sex", "Rings")),
    ],
)
def test_real_tables(reference_data, name, categorical, dependent):
    frame = pd.read_csv(reference_data / "real" / f"{name}.txt", sep="\t")
    test = MixedLikelihoodRatio(categorical=categorical).fit(frame)
    assert facts_of(test).redundancies() == []
    assert test.pvalue(*dependent) < 1e-10
    log_pvalues = queries_of(test).pairs_given_rest(np.arange(frame.shape[1])[None])
    assert ((log_pvalues <= 0) & np.isfinite(log_pvalues)).all()
