import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sklearn_rcd.ci_tests import UNTESTABLE, FisherZ, RandomFourier, queries_of

QUERIES = [(0, 1, []), (0, 1, [2]), (0, 1, [2, 3, 4]), (1, 5, [4, 3, 2]), (4, 0, [3])]


def make_columns(n_rows=300):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 6))
    X[:, :2] += X[:, [2]] ** 2
    X[:, 4] = rng.integers(9, size=n_rows)
    return X


def null_pvalues(draw_z, n_given, n_draws, **params):
    """Test pairs that share a bent function of z, and nothing else."""
    rng = np.random.default_rng(n_given)
    pvalues = []
    for _ in range(n_draws):
        z = draw_z(rng, (400, n_given))
        ends = np.cos(2 * z).sum(axis=1, keepdims=True) + 0.7 * rng.normal(size=(400, 20))
        test = RandomFourier(**params).fit(np.hstack([z, ends]))
        firsts = range(n_given, n_given + 20, 2)
        pvalues += list(test.pvalues([(x, x + 1, range(n_given)) for x in firsts]))
    return pvalues


@pytest.mark.parametrize("n_given", [0, 1, 2, 3])
def test_pvalues_are_uniform_under_a_nonlinear_null(n_given):
    pvalues = null_pvalues(lambda rng, shape: rng.normal(size=shape), n_given, 15)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_pvalues_are_uniform_given_categories():
    pvalues = null_pvalues(
        lambda rng, shape: rng.integers(4, size=shape), 2, 15, categorical=[0, 1]
    )
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_marginal_pvalue_matches_a_permutation_test():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 2))
    X[:, 1] += 0.1 * X[:, 0] ** 2
    test = RandomFourier().fit(X)
    features = test.transform(X)
    x, y = np.hsplit(features - features.mean(axis=0), 2)
    shuffled = [np.square(rng.permutation(x).T @ y).sum() for _ in range(2000)]
    expected = np.mean(shuffled >= np.square(x.T @ y).sum())
    assert 0.01 < expected < 0.9
    assert test.pvalue(0, 1) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "effect",
    [lambda x, e: x**2 + e, lambda x, e: np.cos(2 * x) + e, lambda x, e: 3 * np.abs(x) * e],
    ids=["square", "wave", "spread"],
)
def test_it_sees_dependence_that_correlation_misses(effect):
    x, z, noise = np.random.default_rng(0).normal(size=(3, 500))
    # Mirrored rows cancel the correlation exactly.
    x, y, z = np.concatenate([x, -x]), np.tile(effect(x, noise) + z, 2), np.tile(z, 2)
    X = np.column_stack([x, y, z])
    assert RandomFourier().fit(X).pvalue(0, 1, [2]) < 1e-6
    assert FisherZ().fit(X).pvalue(0, 1, [2]) > 0.9


@pytest.mark.parametrize("n_levels", [3, 12, 30])
def test_it_sees_the_effect_of_a_category(n_levels):
    rng = np.random.default_rng(0)
    group, z = rng.integers(n_levels, size=800), rng.normal(size=800)
    frame = pd.DataFrame({"group": pd.Categorical(group), "z": z})
    frame["y"] = group % 2 + z + rng.normal(size=800)
    assert RandomFourier().fit(frame).pvalue("group", "y", ["z"]) < 1e-6


def test_an_answer_depends_on_its_columns_alone_to_the_last_bit():
    X = make_columns()
    expected = RandomFourier(categorical=[4]).fit(X).pvalues(QUERIES)
    scales = np.array([-3, 1e150, 1e-150, -1, 1, 7])
    for (x, y, z), pvalue in zip(QUERIES, expected, strict=True):
        columns = [*z[::-1], y, x]
        alone = RandomFourier(categorical=[j == 4 for j in columns]).fit((X * scales)[:, columns])
        assert alone.pvalue(len(z), len(z) + 1, range(len(z))) == pvalue


def test_another_process_gives_the_same_answer():
    code = (
        "import numpy as np; from sklearn_rcd.ci_tests import RandomFourier;"
        "X = np.random.default_rng(0).normal(size=(200, 4));"
        "print(RandomFourier().fit(X).pvalue(0, 1, [2, 3]))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    X = np.random.default_rng(0).normal(size=(200, 4))
    assert float(printed) == RandomFourier().fit(X).pvalue(0, 1, [2, 3])


@pytest.mark.parametrize("random_state", [None, 1, np.random.default_rng(0)])
def test_frequencies_are_drawn_once_in_fit(random_state):
    X = make_columns()
    test = RandomFourier(random_state=random_state).fit(X)
    default = RandomFourier().fit(X).pvalue(0, 3, [2, 5])
    assert test.pvalue(0, 3, [2, 5]) == test.pvalue(0, 3, [2, 5])
    assert (test.pvalue(0, 3, [2, 5]) == default) == isinstance(random_state, np.random.Generator)


def test_testwise_deletion_drops_only_the_rows_of_the_query():
    X = make_columns(1000)
    complete = RandomFourier().fit(X).pvalue(0, 1, [3])
    X[::2, 2] = np.nan
    test = RandomFourier(missing="testwise").fit(X)
    assert test.pvalue(0, 1, [3]) == complete < 1e-10
    expected = RandomFourier().fit(X[1::2]).pvalue(0, 1, [2])
    assert test.pvalue(0, 1, [2]) == pytest.approx(expected, abs=0.05)


def test_untestable_queries():
    X = make_columns()
    X[:, 3], X[:, 5] = X[:, 4] > 3, 1.0
    test = RandomFourier(categorical=[3, 4]).fit(X)
    assert (queries_of(test).log_pvalues(np.array([[3, 0, 4], [5, 0, 2]])) == UNTESTABLE).all()
    assert queries_of(RandomFourier().fit(X[:8])).log_pvalues(np.array([[0, 1]]))[0] == UNTESTABLE


def test_transform_names_its_features():
    frame = pd.DataFrame({"a": [0.5, 1.0, np.nan, 4.0], "b": ["u", "v", "v", "v"]})
    result = RandomFourier(missing="testwise").set_output(transform="pandas").fit_transform(frame)
    assert list(result) == [*(f"a_{i}" for i in range(6)), "b_0", "b_1"]
    assert result["b_0"].tolist() == [0, 1, 1, 1]
    np.testing.assert_allclose(result["a_0"] ** 2 + result["a_3"] ** 2, [1, 1, np.nan, 1], 1e-6)


@pytest.mark.parametrize(("name", "value"), [("n_components", 0), ("random_state", "seed")])
def test_bad_parameters_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        RandomFourier(**{name: value}).fit(make_columns())
