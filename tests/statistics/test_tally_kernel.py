"""The compiled tallies beside their plain definition, and what the kernel refuses."""

import pickle
from itertools import combinations

import numpy as np
import pytest

from sklearn_rcd import OrderRefiner
from sklearn_rcd._statistics._counts import _counting
from sklearn_rcd._statistics._counts._tallies import Detail, PlainTallier
from sklearn_rcd.ci_tests import ChiSquared
from sklearn_rcd.datasets import make_sem

Tallier = pytest.importorskip("sklearn_rcd._statistics._counts._tally_kernel").Tallier


def random_table(rng):
    """Sizes on both sides of each limit at which the kernel changes its way of counting."""
    n_rows = rng.choice([1, 2, 7, 60, 700, 2500])
    n_levels = rng.choice([1, 2, 2, 3, 3, 5, 32, 33, 400], rng.choice([3, 9, 20]))
    codes = (rng.random((len(n_levels), n_rows)) ** rng.choice([1, 6]) * n_levels[:, None]) // 1
    has_gaps = rng.random(len(n_levels)) < rng.choice([0, 0.3])
    is_gap = has_gaps[:, None] & (rng.random(codes.shape) < rng.choice([0.1, 1], p=[0.9, 0.1]))
    weights = np.where(rng.random(n_rows) < rng.choice([0, 0.3]), rng.integers(1, 600, n_rows), 1)
    terms = np.append(0, rng.integers(-(2**30), 2**30, weights.sum()))
    return (np.where(is_gap, n_levels[:, None], codes).astype(np.uint16), n_levels, weights), terms


@pytest.mark.parametrize("seed", range(60))
def test_the_kernel_agrees_with_the_definition(seed):
    rng = np.random.default_rng(seed)
    table, terms = random_table(rng)
    kernel, plain, n_columns = Tallier(*table), PlainTallier(*table), len(table[1])
    for width in (1, 2, 3, rng.integers(4, 9)):
        sets = rng.integers(n_columns, size=(2, width))
        pairs = np.array(list(combinations(range(width), 2)), dtype=np.intp).reshape(-1, 2)
        candidates = rng.permutation(n_columns)[: rng.choice([1, n_columns, n_columns])]
        for name, others in [("within", rng.permutation(pairs)[:3]), ("scan", candidates)]:
            expected = getattr(plain, name)(sets, others, terms, Detail.PEARSON)
            for detail, n_fields in zip(Detail, [4, 5, 8], strict=True):
                found = getattr(kernel, name)(sets, others, terms, detail)
                np.testing.assert_array_equal(found[:4], expected[:4])
                np.testing.assert_allclose(found[:n_fields], expected[:n_fields], atol=1e-6)


@pytest.mark.parametrize(
    ("codes", "n_levels", "weights"),
    [
        (np.array([[0, 1]]), [2], [1, 1]),
        (np.uint8([[0, 3]]), [2], [1, 1]),
        (np.uint32([[0, 2**16]]), [2], [1, 1]),
        (np.uint8([[0, 1]]), [2.0], [1, 1]),
        (np.uint8([[0, 0]]), [0], [1, 1]),
        (np.uint8([[0, 1]]), [2**16], [1, 1]),
        (np.uint8([[0, 1]]), [2, 2], [1, 1]),
        (np.uint8([[]]), [2], []),
        *(
            (np.uint8([[0, 1]]), [2], weights)
            for weights in ([1], [1, 0], [1, 1.5], [1, np.nan], [1, 2**31], [[1, 1]])
        ),
    ],
)
def test_a_bad_table_is_refused(codes, n_levels, weights):
    with pytest.raises((TypeError, ValueError)):
        Tallier(codes, n_levels, weights)


@pytest.mark.parametrize(
    ("name", "sets", "others", "terms"),
    [
        ("scan", [[2]], [0], [0, 1, 2]),
        ("scan", [[0, -1]], [0], [0, 1, 2]),
        ("scan", [[0]], [2], [0, 1, 2]),
        ("scan", [[0.0]], [1], [0, 1, 2]),
        ("scan", [0], [1], [0, 1, 2]),
        ("scan", np.empty((1, 0), np.intp), [1], [0, 1, 2]),
        ("scan", [[0]], [1], [0, 1]),
        ("scan", [[0]], [1], [1, 1, 2]),
        ("within", [[0, 2]], [[0, 1]], [0, 1, 2]),
        ("within", [[0, 1]], [[0, 2]], [0, 1, 2]),
        ("within", [[0, 1]], [[1, 0]], [0, 1, 2]),
        ("within", [[0, 1]], [[0]], [0, 1, 2]),
    ],
)
def test_a_bad_query_is_refused(name, sets, others, terms):
    tallier = Tallier(np.uint8([[0, 1], [1, 0]]), [2, 2], [1, 1])
    with pytest.raises((IndexError, ValueError)):
        getattr(tallier, name)(np.array(sets), np.array(others), np.array(terms), Detail.MEAN)


def test_a_fit_without_the_kernel_is_the_same_and_opens_a_pickle_made_with_it(monkeypatch):
    X = make_sem(400, 8, categorical="all", random_state=0).data
    compiled = OrderRefiner(ci_test=ChiSquared()).fit(X)
    stored = pickle.dumps(compiled)
    assert b"_tally_kernel" not in stored
    monkeypatch.setattr(_counting, "load_kernel", lambda name: None)
    plain = OrderRefiner(ci_test=ChiSquared()).fit(X)
    assert isinstance(plain.ci_test_._statistics.observed.tallier, PlainTallier)
    assert plain.graph_ == compiled.graph_
    assert plain.graph_.edges
    assert plain.ci_test_count_by_stage_ == compiled.ci_test_count_by_stage_
    expected = compiled.ci_test_.pvalue(0, 1, [2])
    assert pickle.loads(stored).ci_test_.pvalue(0, 1, [2]) == pytest.approx(expected)
