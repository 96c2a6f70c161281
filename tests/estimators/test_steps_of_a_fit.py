"""A fit changes the estimator only when it has succeeded, and counts only what it says it does."""

import copy
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import sklearn_rcd
from sklearn_rcd import Knowledge, LatentRefiner, Marvel, OrderRefiner, ci_tests
from sklearn_rcd.algorithms._engine._ledger import Ledger
from sklearn_rcd.ci_tests import AutoTest, BaseCITest, CallableTest, DSeparationOracle
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.feature_selection import MarkovBoundarySelector
from sklearn_rcd.model_selection import SyntheticGridSearch
from sklearn_rcd.time_series import LaggedDiscovery

PACKAGE = str(Path(sklearn_rcd.__file__).parent)
FRAME = make_sem(200, 4, as_frame=True, random_state=0).data
ARRAY = make_sem(150, 5, random_state=1).data
ESTIMATORS = [
    *(getattr(sklearn_rcd, name)() for name in sklearn_rcd.estimators.__all__),
    BootstrapDiscovery(Marvel(), n_resamples=2),
    SyntheticGridSearch(Marvel(), {"alpha": [0.01]}, n_simulations=1),
    MarkovBoundarySelector(),
    LaggedDiscovery(max_lag=1),
]
CI_TESTS = [
    CallableTest(lambda x, y, z, X: abs(X[:, x] @ X[:, y]) / len(X)),
    DSeparationOracle(nx.path_graph(4, nx.DiGraph)),
    *(
        test()
        for test in map(vars(ci_tests).get, ci_tests.__all__)
        if test not in (BaseCITest, CallableTest, DSeparationOracle)
    ),
]
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)


def fit(estimator, X):
    return estimator.fit(X, np.asarray(X)[:, 0] + np.sin(np.arange(len(X))))


@contextmanager
def watching_calls(on_call):
    """Run `on_call` whenever a plain function of the package is entered."""

    def trace(frame, event, argument):
        # Python drops an exception in a generator that is being collected.
        is_generator = frame.f_code.co_flags & 0x20
        if frame.f_code.co_filename.startswith(PACKAGE) and not is_generator:
            on_call()

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(earlier)


def interrupted_after(n_calls):
    left = iter(range(n_calls))

    def interrupt():
        if next(left, None) is None:
            raise KeyboardInterrupt

    return watching_calls(interrupt)


def identities(estimator):
    return {name: id(value) for name, value in vars(estimator).items()}


@every_estimator
@pytest.mark.filterwarnings("ignore")
def test_nothing_is_set_until_the_work_is_done(estimator):
    model = fit(clone(estimator), FRAME)
    kept, before, changes = dict(vars(model)), identities(model), []
    with watching_calls(lambda: changes.append(identities(model) != before)):
        fit(model, ARRAY)
    assert changes and not any(changes)
    assert (kept["n_features_in_"], model.n_features_in_) == (4, 5)
    assert not hasattr(model, "feature_names_in_")


@every_estimator
@pytest.mark.parametrize("is_fitted", [False, True])
@pytest.mark.filterwarnings("ignore")
def test_ctrl_c_leaves_the_estimator_as_it_was(estimator, is_fitted):
    calls = []
    with watching_calls(lambda: calls.append(None)):
        fit(clone(estimator), ARRAY)
    model = fit(clone(estimator), FRAME) if is_fitted else clone(estimator)
    kept = dict(vars(model))
    for share in (0.01, 0.2, 0.5):
        with pytest.raises(KeyboardInterrupt), interrupted_after(int(share * len(calls))):
            fit(model, ARRAY)
        assert identities(model) == {name: id(value) for name, value in kept.items()}


@every_estimator
def test_a_warning_that_is_an_error_leaves_no_fit(estimator):
    model = clone(estimator)
    with warnings.catch_warnings(action="error"), pytest.raises(DataWarning):
        fit(model, np.column_stack([ARRAY, np.ones(len(ARRAY))]))
    with pytest.raises(NotFittedError):
        check_is_fitted(model)


@pytest.mark.parametrize("test", CI_TESTS, ids=lambda test: type(test).__name__)
@pytest.mark.parametrize("is_fitted", [False, True])
@pytest.mark.filterwarnings("ignore")
def test_ctrl_c_at_any_point_leaves_a_ci_test_as_it_was(test, is_fitted):
    first, second = (np.sign(X) for X in (FRAME, ARRAY[:, :4]))
    refits = {"fit": (second,), "partial_fit": (-first,), "fit_covariance": (np.cov(ARRAY.T), 150)}
    for method, arguments in refits.items():
        model, calls = clone(test).fit(first) if is_fitted else clone(test), []
        if not hasattr(model, method):
            continue
        # The first run fills caches, so the calls of a second one are counted.
        warm_up, refit = (getattr(copy.deepcopy(model), method) for _ in range(2))
        warm_up(*arguments)
        with watching_calls(lambda calls=calls: calls.append(None)):
            refit(*arguments)
        expected = is_fitted and model.pvalue(0, 1, [2])
        kept, before = dict(vars(model)), identities(model)
        # The last calls come after the first attributes were set.
        for n_calls in len(calls) // 4, len(calls) // 2, len(calls) - 3, len(calls) - 1:
            with pytest.raises(KeyboardInterrupt), interrupted_after(n_calls):
                getattr(model, method)(*arguments)
            assert identities(model) == before, (method, kept)
        assert not is_fitted or model.pvalue(0, 1, [2]) == expected


def test_a_refused_refit_keeps_the_answers_of_a_ci_test():
    test = AutoTest().fit(np.exp(FRAME)).test_
    moments, pvalue = test.get_moments()[0], test.pvalue(0, 1)
    with pytest.raises(ValueError, match="reading must be"):
        test.set_params(reading="ranks").fit(ARRAY)
    with warnings.catch_warnings(action="error"), pytest.raises(DataWarning, match="ill-cond"):
        test.fit_covariance([[1, 1 - 1e-11], [1 - 1e-11, 1]], 100)
    assert test.pvalue(0, 1) == pvalue and np.array_equal(test.get_moments()[0], moments)


def test_a_late_failure_keeps_the_earlier_fit():
    model = OrderRefiner().fit(FRAME)
    edges, inner = model.edge_table(), model.estimator_
    model.set_params(knowledge=Knowledge(required=[(0, 2), (1, 2)]), max_parents=1)
    with pytest.raises(ValueError, match="max_parents"):
        model.fit(ARRAY)
    model.set_params(knowledge=None, max_time=0)
    with warnings.catch_warnings(action="error"), pytest.raises(IncompleteSearchWarning):
        model.fit_covariance(np.cov(ARRAY.T), len(ARRAY))
    assert model.estimator_ is inner and model.edge_table().equals(edges)


@pytest.mark.parametrize("refiner", [OrderRefiner, LatentRefiner])
@pytest.mark.parametrize("ci_test", ["fisher_z", "additive_splines"])
@pytest.mark.parametrize("knowledge", [None, Knowledge(roots=[0])])
def test_a_refiner_counts_tests_and_no_scores(refiner, ci_test, knowledge, monkeypatch):
    evaluated, count = [], Ledger.count

    def spy(ledger, n_tests, n_untestable=0):
        evaluated.append(n_tests)
        count(ledger, n_tests, n_untestable)

    monkeypatch.setattr(Ledger, "count", spy)
    X = make_sem(300, 8, mean_degree=4, random_state=0).data
    model = refiner(ci_test=ci_test, knowledge=knowledge).fit(X)
    later = model.ci_test_count_by_stage_["refinement"]
    assert model.ci_test_count_ == model.estimator_.ci_test_count_ + later == sum(evaluated)
