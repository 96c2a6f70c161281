"""Exact functions are found and named; merely ill-conditioned columns are kept."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_rcd._statistics._gaussian._linear_redundancies import find_linear_redundancies
from sklearn_rcd.ci_tests import FisherZ, facts_of, queries_of
from sklearn_rcd.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def messy_table(dtype=float):
    rng = np.random.default_rng(0)
    a, b, noise, last = rng.normal(size=(4, 500)).astype(dtype)
    c = a + b + noise
    one_hot = np.eye(3, dtype=dtype)[rng.integers(3, size=500)]
    table = np.column_stack([a, b, c, c, np.full_like(a, 0.1), 2 * c + 1, a + b, one_hot, last])
    return table, [(3, (2,)), (4, ()), (5, (2,)), (6, (0, 1)), (9, (7, 8))]


def deep_chain(length, n_samples=1000):
    X = np.random.default_rng(0).normal(size=(n_samples, length))
    for column in range(1, length):
        X[:, column] += 2 * X[:, column - 1]
    return X


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        (float, 1, 0),
        (float, 1, 1e9),
        (float, 1e-150, 0),
        (float, 1e150, 0),
        (np.float32, 1, 0),
        (np.float32, 1, 1000),
    ],
)
def test_each_kind_is_named_with_its_fewest_sources(dtype, scale, offset):
    X, expected = messy_table(dtype)
    assert facts_of(FisherZ().fit(X * scale + offset)).redundancies() == expected


def test_relations_are_found_among_gaps():
    X, expected = messy_table()
    X[np.random.default_rng(1).random(X.shape) < 0.1] = np.nan
    assert find_linear_redundancies(X) == expected


def test_copies_are_found_with_no_complete_row():
    X = np.random.default_rng(0).normal(size=(200, 4))
    X[:, 3] = 1 - 3 * X[:, 1]
    X[:100, 0] = X[100:, 2] = X[::5, 3] = np.nan
    assert find_linear_redundancies(X) == [(3, (1,))]


def test_a_relation_on_the_complete_rows_alone_is_none():
    X = np.random.default_rng(0).normal(size=(200, 4))
    X[:100, 0], X[100:, 1], X[100:, 3] = np.nan, 7.0, X[100:, 2]
    assert find_linear_redundancies(X) == []


def test_a_column_that_varies_by_rounding_alone_is_constant():
    shares = np.random.default_rng(0).dirichlet(np.ones(5), size=300)
    X = np.column_stack([shares[:, :2], shares.sum(axis=1)])
    assert X[:, 2].std() > 0
    assert find_linear_redundancies(X) == [(2, ())]


def test_short_tables_show_only_copies():
    X = np.random.default_rng(0).normal(size=(44, 2000))
    X[:, 7], X[:, 900], X[:, 1500], X[:, 1999] = 3, 1 - X[:, 5], X[:, 5], X[:, 0] + X[:, 1]
    assert facts_of(FisherZ().fit(X)).redundancies() == [(7, ()), (900, (5,)), (1500, (5,))]


@pytest.mark.parametrize("n_samples", [1, 2, 3])
def test_a_few_rows_prove_no_relation(n_samples):
    X = np.random.default_rng(0).normal(size=(n_samples, 3))
    assert find_linear_redundancies(X) == [(j, ()) for j in range(3) if n_samples == 1]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([np.float32, np.float64]))
def test_planted_functions_are_recovered(seed, dtype):
    rng = np.random.default_rng(seed)
    columns, free, expected = [], [], []
    for column in range(14):
        if len(free) > 1 and rng.random() < 0.3:
            sources = np.sort(rng.permutation(free)[: rng.integers(1, 8)]).tolist()
            values = sum(columns[j] * (rng.uniform(0.5, 2) / columns[j].std()) for j in sources)
            expected.append((column, tuple(sources)))
        else:
            values = rng.normal(size=80) if rng.random() < 0.5 else rng.integers(3, size=80)
            free.append(column)
        columns.append(((values + rng.normal() * 10) * 10 ** rng.uniform(-3, 3)).astype(dtype))
    assert find_linear_redundancies(np.column_stack(columns)) == expected


@pytest.mark.parametrize("length", [18, 26, 38])
def test_deep_chains_keep_their_columns_and_their_structure(length):
    X = deep_chain(length)
    with pytest.warns(DataWarning, match="ill-conditioned"):
        test = FisherZ().fit(X)
    assert facts_of(test).redundancies() == []
    pairs = queries_of(test).dependent_pairs(np.arange(length), np.log(1e-5))
    assert pairs.tolist() == [[j, j + 1] for j in range(length - 1)]


def test_a_copy_is_told_from_the_deep_chain_around_it():
    X = deep_chain(30)
    with pytest.warns(DataWarning, match="ill-conditioned"):
        test = FisherZ().fit(np.column_stack([X, 3 * X[:, 27], X[:, 2] - X[:, 9]]))
    assert facts_of(test).redundancies() == [(30, (27,)), (31, (2, 9))]


def test_covariance_of_a_deep_chain_keeps_its_columns():
    with pytest.warns(DataWarning, match="ill-conditioned"):
        test = FisherZ().fit_covariance(np.cov(deep_chain(22).T), 1000)
    assert facts_of(test).redundancies() == []
    pairs = queries_of(test).dependent_pairs(np.arange(22), np.log(1e-5))
    assert pairs.tolist() == [[j, j + 1] for j in range(21)]
