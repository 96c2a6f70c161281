"""The compiled Fisher's z beside least squares and the plain path, and what it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from sklearn_rcd import Marvel, RSLDiamondFree
from sklearn_rcd.ci_tests import FisherZ, queries_of
from sklearn_rcd.ci_tests._queries import _fisher
from sklearn_rcd.datasets import make_sem

kernel = pytest.importorskip("sklearn_rcd.ci_tests._queries._fisher_kernel")


def by_least_squares(X, x, y, given):
    design = np.column_stack([np.ones(len(X)), X[:, given]])
    residuals = X[:, [x, y]] - design @ np.linalg.lstsq(design, X[:, [x, y]])[0]
    z = np.arctanh(np.corrcoef(residuals.T)[0, 1]) * np.sqrt(len(X) - len(given) - 3)
    return np.log(2) + norm.logsf(abs(z))


@pytest.mark.parametrize("width", [2, 3, 8, 32, 33])
@pytest.mark.parametrize("noise", [1, 1e-3])
def test_each_kind_of_query_agrees_with_least_squares(width, noise):
    rng = np.random.default_rng(width)
    X = noise * rng.normal(size=(300, 45)) + rng.normal(size=(300, 2)) @ rng.normal(size=(2, 45))
    rows = np.array([rng.permutation(45)[:width] for _ in range(4)])
    allowed = rng.random(45) < 0.9
    queries = queries_of(FisherZ().fit(X))
    dropped = [
        [by_least_squares(X, row[0], y, row[1:][row[1:] != y]) for y in row[1:]] for row in rows
    ]
    assert_allclose(queries.drop_each(rows), dropped, rtol=1e-6, atol=1e-6)
    assert_allclose(queries.log_pvalues(rows), np.array(dropped)[:, 0], rtol=1e-6, atol=1e-6)
    for row, *found in zip(rows, *queries.strongest_additions(rows, allowed), strict=True):
        others = np.setdiff1d(np.flatnonzero(allowed), row)
        expected = [by_least_squares(X, row[0], y, row[1:]) for y in others]
        assert_allclose(found, [others[np.argmin(expected)], min(expected), len(others)], rtol=1e-6)


@pytest.mark.parametrize("learner", [RSLDiamondFree, Marvel])
def test_the_plain_path_makes_the_same_tests_and_finds_the_same_graph(learner, monkeypatch):
    X = make_sem(2000, 120, mean_degree=3, random_state=0).data
    compiled = learner().fit(X)
    monkeypatch.setattr(_fisher, "load_kernel", lambda name: None)
    plain = learner().fit(X)
    assert_array_equal(compiled.adjacency_, plain.adjacency_)
    assert compiled.ci_test_count_ == plain.ci_test_count_


@pytest.mark.parametrize("allowed", [[False, False, False], [True, True, False]])
def test_a_row_is_no_addition_to_itself(allowed):
    best, gains = kernel.best_additions(np.eye(3), np.array([[0, 1]]), np.array(allowed))
    assert (best.tolist(), gains.tolist()) == ([-1], [0])


def test_the_kernel_refuses_what_lies_outside_its_arrays():
    matrix, pair, allowed = np.eye(3), np.array([[0, 1]]), np.ones(3, dtype=bool)
    for arguments, message in [
        ((matrix[1:], pair), "square"),
        ((matrix, pair[:, :0]), "target"),
        ((matrix, pair + 2), "positions"),
        ((matrix, pair - 1), "positions"),
    ]:
        with pytest.raises(ValueError, match=message):
            kernel.drop_slopes(*arguments, 1)
        with pytest.raises(ValueError, match=message):
            kernel.best_additions(*arguments, allowed)
    for n_dropped in (-1, 2):
        with pytest.raises(ValueError, match="n_dropped"):
            kernel.drop_slopes(matrix, pair, n_dropped)
    with pytest.raises(ValueError, match="allowed"):
        kernel.best_additions(matrix, pair, allowed[1:])
