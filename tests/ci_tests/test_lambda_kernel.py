"""The compiled Wilks' lambdas beside determinants and the plain path, and what they refuse."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reading_cases import make_table

from sklearn_rcd.ci_tests import AdditiveSplines, queries_of
from sklearn_rcd.ci_tests._queries import _lambdas

kernel = pytest.importorskip("sklearn_rcd.ci_tests._queries._lambda_kernel")


def random_blocks(rng, n_blocks):
    widths = rng.integers(1, 8, n_blocks)
    heads = np.where(rng.random(n_blocks) < 0.7, 1, widths)
    size = widths.sum()
    features = rng.normal(size=(3 * size, size)) + rng.normal(size=(3 * size, 1))
    return np.corrcoef(features.T).copy(), heads, widths


def log_lambda(matrix, a, b, held):
    def log_determinant(*parts):
        features = np.concatenate(parts)
        return np.linalg.slogdet(matrix[np.ix_(features, features)])[1]

    together = log_determinant(a, b, held) + log_determinant(held)
    return together - log_determinant(a, held) - log_determinant(b, held)


@pytest.mark.parametrize("n_given", [0, 1, 5])
@pytest.mark.parametrize("n_blocks", [8, 100])
def test_lambdas_are_ratios_of_determinants(n_given, n_blocks):
    """A scan of 100 blocks has too many features to share one factor."""
    rng = np.random.default_rng(n_given)
    matrix, heads, widths = random_blocks(rng, n_blocks)
    blocks = np.split(np.arange(len(matrix)), widths.cumsum()[:-1])
    scan = [[x, *range(1 + n_given)] for x in range(1 + n_given, n_blocks)]
    queries = np.array(scan + [rng.permutation(n_blocks)[: 2 + n_given] for _ in range(10)])
    answers = kernel.of_queries(matrix, heads, widths, queries)
    for (x, y, *given), found in zip(queries, answers, strict=True):
        held = np.array([feature for z in given for feature in blocks[z]], dtype=int)
        (x_head, x_rest), (y_head, y_rest) = (np.split(blocks[j], [heads[j]]) for j in (x, y))
        expected = [
            log_lambda(matrix, x_head, y_head, held),
            log_lambda(matrix, x_rest, y_head, np.append(held, x_head)),
            log_lambda(matrix, y_rest, x_head, np.append(held, y_head)),
        ]
        assert_allclose(found[:, 0], expected, atol=1e-9)
        assert found[0, 1:].tolist() == [len(x_head), len(y_head), len(held)]
        assert found[1:, 1].tolist() == [len(x_rest), len(y_rest)]


@pytest.mark.parametrize(("missing", "gaps"), [("raise", 0), ("auto", 0.1), ("testwise", 0.1)])
@pytest.mark.filterwarnings("ignore::sklearn_rcd.exceptions.DataWarning")
def test_the_plain_path_gives_the_same_pvalues(missing, gaps, monkeypatch):
    X = make_table("curves", n=400, label=True, gaps=gaps)
    # A copy leaves some features with no variance of their own.
    X = X.drop(columns=["d", "e"]).assign(copy=X["b"], flag=X["c"] > 0)
    rows = [np.array(list(permutations(range(7), size)))[::3].copy() for size in (2, 3, 4)]

    def answers():
        queries = queries_of(AdditiveSplines(missing=missing).fit(X))
        return np.concatenate([queries.log_pvalues(each) for each in rows])

    compiled = answers()
    monkeypatch.setattr(_lambdas, "load_kernel", lambda name: None)
    plain = answers()
    assert (compiled < -5).any() and (compiled > -1).any()
    assert_allclose(compiled.clip(min=-200), plain.clip(min=-200), rtol=1e-4, atol=1e-4)


def test_the_kernel_refuses_what_lies_outside_its_arrays():
    matrix, heads, widths = random_blocks(np.random.default_rng(0), 4)
    pair = np.array([[0, 1]])
    for arguments, message in [
        ((matrix, widths + 1, widths, pair), "head"),
        ((matrix, heads[1:], widths, pair), "head"),
        ((matrix[1:, 1:].copy(), heads, widths, pair), "each feature"),
        ((matrix, heads, widths, pair + 3), "positions"),
        ((matrix, heads, widths, pair - 1), "positions"),
        ((matrix, heads, widths, pair[:, :1].copy()), "positions"),
    ]:
        with pytest.raises(ValueError, match=message):
            kernel.of_queries(*arguments)
    for shape, sizes in [((3, 2, 1), (1, 1, 1)), ((3, 3, 1), (3, 1, 1)), ((3, 3, 1), (1, 2, 1))]:
        with pytest.raises(ValueError, match="stack"):
            kernel.of_stack(np.ones(shape), *sizes)
