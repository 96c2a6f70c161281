"""The ways into FisherZ: rows of every kind, batches, Dask and covariance matrices."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_rcd import _linear_algebra
from sklearn_rcd._statistics._gaussian import _sample_moments
from sklearn_rcd.ci_tests import FisherZ, SpearmanZ, facts_of, queries_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUERIES = np.array([[0, 1, 2], [0, 2, 1], [0, 3, 2], [1, 3, 0]])


@pytest.fixture
def X():
    return np.random.default_rng(0).normal(size=(400, 4)).cumsum(axis=1)


def assert_same_answers(test, other, rtol=1e-8):
    assert_allclose(
        queries_of(test).log_pvalues(QUERIES), queries_of(other).log_pvalues(QUERIES), rtol=rtol
    )
    assert facts_of(test).redundancies() == facts_of(other).redundancies()
    assert test.n_samples_ == other.n_samples_


@parametrize_with_checks([FisherZ(), SpearmanZ(), FisherZ(missing="testwise")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    "change",
    [
        lambda X: X + 1e9,
        lambda X: X * [1e-150, 1e150, 1, -1],
        lambda X: X * 1e300,
        lambda X: X * 1e-300,
        lambda X: X.astype(np.float32),
        np.asfortranarray,
        lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    ],
)
def test_offset_scale_and_layout_change_nothing(X, change, missing):
    if missing:
        X[::7, 1] = np.nan
    changed = change(X)
    changed.flags.writeable = False
    test, plain = (FisherZ(missing="testwise").fit(table) for table in (changed, X))
    assert_same_answers(test, plain, rtol=1e-4)
    assert_allclose(np.abs(test.transform(changed)), np.abs(plain.transform(X)), atol=1e-5)


def test_transform_gives_z_scores(X):
    X[:, 2] = 0.1
    assert_allclose(FisherZ().fit_transform(X), StandardScaler().fit_transform(X), atol=1e-12)


@pytest.mark.parametrize("kind", [FisherZ, SpearmanZ])
@pytest.mark.parametrize("shape", [(400, 4), (8, 30)])
@pytest.mark.parametrize("hole", [0.0, np.nan])
def test_later_changes_to_the_input_do_not_reach_the_test(kind, shape, hole):
    X = np.asfortranarray(np.random.default_rng(0).normal(size=shape))
    X[0, 0] = hole
    original = X.copy()
    test = kind(missing="testwise").fit(X)
    assert_array_equal(X, original)
    before = queries_of(test).log_pvalues(QUERIES)
    X[:] = 0
    assert_array_equal(queries_of(test).log_pvalues(QUERIES), before)


@pytest.mark.parametrize(("dtype", "copy"), [(float, False), (np.float32, False), (float, True)])
def test_memory_map_is_neither_copied_nor_kept(tmp_path, monkeypatch, dtype, copy):
    monkeypatch.setattr(_sample_moments, "_BLOCK_CELLS", 2**12)
    X = np.random.default_rng(0).normal(size=(20000, 20)).astype(dtype)
    X[:, -1] = X[:, 0] if copy else X[:, -1]
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    test = FisherZ().fit(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4
    assert len(pickle.dumps(test)) < 20000
    assert_same_answers(test, FisherZ().fit_covariance(np.cov(X.T), len(X)))


def test_products_in_panels_equal_one_product(monkeypatch):
    monkeypatch.setattr(_linear_algebra, "_PANEL", 4)
    vectors = np.random.default_rng(0).normal(size=(11, 6))
    assert_allclose(_linear_algebra.gram(vectors), vectors @ vectors.T)


def test_wide_table_forms_no_square_matrix():
    X = np.random.default_rng(0).normal(size=(44, 5000))
    tracemalloc.start()
    test = FisherZ().fit(X)
    facts_of(test).tie_breakers(np.arange(5000))
    best = queries_of(test).strongest_additions(np.arange(50)[:, None], np.ones(5000, dtype=bool))[
        0
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2
    scores = test.transform(X)
    assert_array_equal(best, np.abs(scores[:, :50].T @ scores).argsort(axis=1)[:, -2])


def test_table_too_large_for_memory_is_refused():
    with pytest.raises(MemoryError, match=r"1,000,000 columns .* needs about 48,000\.0 GB"):
        _sample_moments.compute_moments(np.broadcast_to(0.0, (10**7, 10**6)))


@pytest.mark.parametrize("kind", [FisherZ, SpearmanZ])
def test_two_levels_are_numbers_and_more_are_refused(X, kind):
    frame = pd.DataFrame(X, columns=list("abcd")).assign(b=np.where(X[:, 1] > 0, "yes", "no"))
    X[:, 1] = X[:, 1] > 0
    assert_same_answers(kind().fit(frame), kind().fit(X))
    with pytest.raises(ValueError, match=r"column 'b'.*MixedLikelihoodRatio"):
        kind().fit(frame.assign(b=np.resize(["x", "y", "z"], len(X))))


@pytest.mark.parametrize("cuts", [[200], [1, 2, 3, 5, 9], [399], range(50, 400, 50)])
@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1e9, 1), (0, 1e-200)])
def test_partial_fit_equals_fit(X, cuts, offset, scale):
    step = np.arange(400) >= 200
    X = np.column_stack([X, step, np.full(400, 0.1), X[:, 0] + X[:, 3]]) * scale + offset
    test, whole = FisherZ(), FisherZ().fit(X)
    for batch in np.split(X, cuts):
        test.partial_fit(batch)
    assert facts_of(test).redundancies() == [(5, ()), (6, (0, 3))]
    assert_same_answers(test, whole, rtol=1e-4)
    assert_allclose(test.transform(X), whole.transform(X), atol=1e-5)


def test_partial_fit_joins_levels_and_skips_incomplete_rows(X):
    frame = pd.DataFrame(X, columns=list("abcd")).sort_values("b", ascending=False)
    frame["b"] = np.where(frame["b"] > 0, "yes", "no")
    frame.iloc[40:90, 0] = np.nan
    test, whole = FisherZ(missing="listwise"), FisherZ(missing="listwise").fit(frame)
    for start in range(0, 400, 40):
        test.partial_fit(frame[start : start + 40])
    assert_same_answers(test, whole)
    assert_allclose(test.transform(frame), whole.transform(frame))


def test_refused_batches_leave_the_test_as_it_was(X):
    frame = pd.DataFrame(X, columns=list("abcd")).assign(b=["u", "v"] * 200)
    test = FisherZ(missing="testwise").partial_fit(frame)
    for batch, message in [
        (frame.rename(columns={"a": "z"}), "feature names should match"),
        (frame.assign(b="w"), "more than two categories in column 'b'"),
        (frame.assign(b=0.5), "numbers in column 'b'"),
        (frame.assign(a=np.nan), r"column 'a'.*listwise"),
    ]:
        with pytest.raises(ValueError, match=message):
            test.partial_fit(batch)
    assert_same_answers(test, FisherZ().fit(frame))


def test_dask_array_is_read_once(X):
    da = pytest.importorskip("dask.array")
    X = np.column_stack([X, X[:, 0] - X[:, 1]]) + 1e3
    reads = []

    def note(block):
        reads.append(block.size)
        return block

    array = da.from_array(X, chunks=(90, 2)).map_blocks(note, meta=np.empty((0, 0)))
    assert_same_answers(FisherZ().fit(array), FisherZ().fit(X))
    assert sum(reads) == X.size
    assert_same_answers(FisherZ().fit(X).partial_fit(array), FisherZ().fit(np.vstack([X, X])))
    with pytest.raises(ValueError, match="2D Dask array"):
        FisherZ().fit(array[:, 0])


def test_dask_frame_with_gaps_and_empty_partitions(X):
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame(X, columns=list("abcd")).assign(c=X[:, 2] > 0)
    frame.loc[::9, "d"] = np.nan
    lazy = dd.from_pandas(frame.assign(row=range(400)), npartitions=5)
    lazy = lazy[lazy.row >= 100].drop(columns="row")
    test = FisherZ(missing="listwise").fit(lazy)
    assert_same_answers(test, FisherZ(missing="listwise").fit(frame[100:]))
    assert list(test.feature_names_in_) == list("abcd")
    with pytest.raises(ValueError, match=r"missing values .* column 'd'"):
        FisherZ().fit(lazy)


def test_covariance_stands_in_for_the_rows(X):
    frame = pd.DataFrame(X + 5, columns=list("abcd")).assign(k=2.0, s=X[:, 0] + X[:, 2])
    test = FisherZ().fit_covariance(frame.cov(ddof=0), len(frame), frame.mean()[::-1])
    assert_same_answers(test, FisherZ().fit(frame))
    assert facts_of(test).redundancies() == [(4, ()), (5, (0, 2))]
    assert_allclose(test.transform(frame), FisherZ().fit_transform(frame), atol=1e-10)


def test_exact_covariance_has_no_sampling_noise():
    covariance = np.minimum.outer(*[np.arange(1.0, 7)] * 2)
    test = FisherZ().fit_covariance(covariance, 1e9)
    assert test.pvalue(0, 5, [2]) > 0.999
    assert -1e10 < queries_of(test).log_pvalues(np.array([[0, 5]]))[0] < -1e7
    assert queries_of(test).dependent_pairs(np.arange(6), -5.0).tolist() == [
        [i, i + 1] for i in range(5)
    ]


@pytest.mark.parametrize(
    ("covariance", "n_samples", "mean", "message"),
    [
        (np.ones((3, 2)), 9, None, "square"),
        (np.ones(3), 9, None, "square"),
        ([[1, np.nan], [np.nan, 1]], 9, None, "finite"),
        ([[1, np.inf], [np.inf, 1]], 9, None, "finite"),
        ([[1, 0.5], [0.2, 1]], 9, None, "not symmetric"),
        ([[1, 2], [2, 1]], 9, None, "eigenvalue -1"),
        ([[1, 0], [0, -1]], 9, None, "negative.*column 1"),
        ([[0, 0.1], [0.1, 1]], 9, None, "zero beside"),
        (pd.DataFrame(np.eye(2), ["b", "a"], ["a", "b"]), 9, None, "same labels"),
        (np.eye(2), 0, None, "n_samples"),
        (np.eye(2), 9.5, None, "n_samples"),
        (np.eye(2), np.nan, None, "n_samples"),
        (np.eye(2), np.inf, None, "n_samples"),
        (np.eye(2), 9, [0], "mean must hold 2"),
        (np.eye(2), 9, [0, np.nan], "mean must hold 2"),
    ],
)
def test_bad_covariance_input_is_refused(covariance, n_samples, mean, message):
    with pytest.raises(ValueError, match=message):
        FisherZ().fit_covariance(covariance, n_samples, mean)
