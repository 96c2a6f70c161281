import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import pearsonr
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from sklearn_rcd._table import read_like, read_table
from sklearn_rcd.ci_tests import (
    BaseCITest,
    CallableTest,
    facts_of,
    models_of,
    queries_of,
    schema_of,
)
from sklearn_rcd.ci_tests._queries import _protocol as _queries
from sklearn_rcd.ci_tests._resolve import fit_test

X = np.random.default_rng(0).normal(size=(40, 5)).cumsum(axis=1)
FRAME = pd.DataFrame(X, columns=["alpha", "b", "c", "d", "e"])


def partial(x, y, z, X):
    design = np.column_stack([np.ones(len(X)), X[:, list(z)]])
    residuals = X[:, [x, y]] - design @ np.linalg.lstsq(design, X[:, [x, y]])[0]
    return pearsonr(*residuals.T).pvalue


class Private(BaseCITest):
    def _pvalue(self, x, y, z):
        return partial(x, y, z, self.get_samples())


class Public(BaseCITest):
    def pvalue(self, x, y, z=()):
        return partial(x, y, z, self.get_samples())


class Both(Private):
    def pvalue(self, x, y, z=()):
        return super().pvalue(x, y, z)


class OwnFit(BaseCITest):
    def fit(self, X, y=None):
        self.X_ = np.asarray(X)
        return self

    def pvalue(self, x, y, z=()):
        return partial(x, y, z, self.X_)


class ExtendedFit(OwnFit):
    def fit(self, X, y=None):
        self.X_ = np.asarray(X)
        return BaseCITest.fit(self, self.X_)


class PartialFunction:
    """Has no memory address in its repr, so that test ids are the same in every xdist worker."""

    __call__ = staticmethod(partial)

    def __repr__(self):
        return "partial"


@parametrize_with_checks([Private(), CallableTest(PartialFunction())])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_column_names_are_checked_as_in_scikit_learn():
    check_dataframe_column_names_consistency("Private", Private())


@pytest.mark.parametrize("spec", [Private(), Public(), Both(), OwnFit(), ExtendedFit(), partial])
@pytest.mark.parametrize("source", [FRAME, read_table(FRAME)])
def test_every_way_to_write_a_test_serves_the_searches(spec, source):
    test = pickle.loads(pickle.dumps(fit_test(spec, source)))
    expected = partial(0, 3, [1, 2], X)
    assert_allclose(queries_of(test).log_pvalues(np.array([[0, 3, 1, 2]])), np.log(expected))
    assert_allclose(test.pvalues([("alpha", "d", ["b", 2])]), expected)
    assert test.feature_names_in_.tolist() == list(FRAME)
    assert np.isfinite(
        models_of(test)
        .log_likelihoods(
            read_like(FRAME, schema_of(test), owner="Model", allow_missing=True, allow_unseen=True),
            [[], [0], [1], [], []],
        )
        .mean()
    )


@pytest.mark.parametrize("batch_cells", [1, 2**20])
def test_default_hooks_ask_the_right_queries(batch_cells, monkeypatch):
    monkeypatch.setattr(_queries, "_BATCH_CELLS", batch_cells)
    test, rows = Private().fit(X), np.array([[4, 0, 2, 1], [1, 2, 3, 4]])
    expected = np.zeros((2, 4, 4))
    for slot, row in enumerate(rows):
        for i, j in permutations(range(4), 2):
            expected[slot, i, j] = np.log(partial(row[i], row[j], np.delete(row, [i, j]), X))
    assert_allclose(queries_of(test).pairs_given_rest(rows), expected)
    assert_allclose(queries_of(test).drop_each(rows), expected[:, 0, 1:])


def test_queries_come_in_many_forms():
    test, expected = Private().fit(FRAME), partial(1, 2, [0], X)
    for z in ("alpha", 0, {0}, np.array([0]), iter(["alpha"]), [0, "alpha"]):
        assert test.pvalue("b", np.int64(2), z) == pytest.approx(expected)
    mixed = test.pvalues(iter([(1, 2, [0]), (1, 2), (1, 2, "alpha")]))
    assert_allclose(mixed, [expected, partial(1, 2, [], X), expected])
    assert test.pvalues([]).shape == (0,)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (("b", 1, []), "different columns"),
        (("b", "c", [2]), "'c' is both tested and in"),
        ((0, 5, []), "position 5"),
        ((0, 1, ["zz"]), "unknown column 'zz'"),
        (0, "must be a tuple"),
    ],
)
def test_bad_queries_are_refused(query, message):
    with pytest.raises(ValueError, match=message):
        Private().fit(FRAME).pvalues([query])


def test_a_test_must_be_fitted():
    with pytest.raises(NotFittedError):
        Private().pvalue(0, 1)
    with pytest.raises(NotFittedError, match=r"super\(\)\.fit"):
        OwnFit().fit(X).pvalues([(0, 1, [])])


@pytest.mark.parametrize("answer", [np.nan, -0.1, 1.5, None, "yes", (2.0, 0.3), np.ones(2)])
def test_an_answer_that_is_no_pvalue_is_refused(answer):
    test = CallableTest(lambda *_: answer).fit(FRAME)
    with pytest.raises(ValueError, match=r"for 'b' against 'c' given \['d'\].*between 0 and 1"):
        queries_of(test).log_pvalues(np.array([[1, 2, 3]]))


@pytest.mark.parametrize("answer", [True, np.False_, 1, 0, 0.3, np.array(0.25)])
def test_verdicts_and_pvalues_come_back_exactly(answer):
    assert CallableTest(lambda *_: answer).fit(X).pvalue(0, 1) == answer


def arguments_seen(data, query=(0, 1, [2]), **options):
    calls = []
    CallableTest(lambda *call: calls.append(call) is None, **options).fit(data).pvalue(*query)
    return calls[0]


def test_a_function_gets_positions_a_list_and_the_data_as_given():
    frame = pd.DataFrame({"a": [3, 1], "b": [2, 2], "c": [7, 8]})
    *query, data = arguments_seen(frame, ("a", "b", ("c",)))
    assert query == [0, 1, [2]]
    assert_array_equal(data, frame.to_numpy(), strict=True)
    assert not data.flags.writeable
    assert arguments_seen(frame.assign(c=["y", "x"]))[3][:, 2].tolist() == ["y", "x"]


@pytest.mark.parametrize(("missing", "dropped"), [("testwise", [0]), ("listwise", [0, 1])])
def test_incomplete_rows_are_left_out(missing, dropped):
    data = X.copy()
    data[0, 2] = data[1, 4] = np.nan
    assert_array_equal(arguments_seen(data, missing=missing)[3], np.delete(data, dropped, axis=0))


@pytest.mark.parametrize(
    ("frame", "missing", "message"),
    [
        (FRAME.assign(b=[np.nan, *X[1:, 1]]), "raise", "NaN.*'b'.*testwise"),
        (FRAME.assign(b=np.nan), "testwise", "Every value is missing.*'b'"),
        (FRAME.assign(b=[1, None] * 20, c=[None, 1] * 20), "listwise", "leaves 0 of 40.*'b', 'c'"),
        (FRAME, "drop", "missing must be one of"),
    ],
)
def test_missing_values_that_cannot_be_handled_are_refused(frame, missing, message):
    with pytest.raises(ValueError, match=message):
        CallableTest(partial, missing=missing).fit(frame)


@pytest.mark.parametrize("spec", [Private(), partial])
def test_later_changes_to_the_data_do_not_reach_the_test(spec):
    data = X.copy()
    test = fit_test(spec, read_table(data))
    data[:] = 0
    assert test.pvalue(0, 4, [2]) == pytest.approx(partial(0, 4, [2], X))


def test_constants_are_screened_unless_the_data_are_a_placeholder():
    assert facts_of(Private().fit(FRAME.assign(c=1.0))).redundancies() == [(2, ())]
    assert facts_of(Private().fit(np.zeros((10, 4)))).redundancies() == []


def test_tie_breakers_are_sums_of_squared_correlations():
    columns = np.array([3, 0, 4])
    expected = (np.corrcoef(X[:, columns].T) ** 2).sum(axis=1)
    assert_allclose(
        facts_of(Private().fit(X * [1e-170, 1, 1, -3, 1e170])).tie_breakers(columns), expected
    )


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 3, 2, 1], [0, 2, 1, 3]])
def test_tied_additions_are_not_picked_by_position(order):
    chain = np.random.default_rng(0).normal(size=(500, 4)).cumsum(axis=1)
    test = CallableTest(lambda x, y, z, X: False).fit(chain[:, order])
    best, _, _ = queries_of(test).strongest_additions(np.array([[0]]), np.ones(4, dtype=bool))
    assert order[best[0]] == 1
