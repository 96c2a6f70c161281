"""From the value of an estimator's `ci_test` parameter to a fitted test."""

from dataclasses import replace
from typing import Any

from sklearn.base import clone

from sklearn_rcd import ci_tests
from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import Table, is_dask, read_labels, restore
from sklearn_rcd.ci_tests._auto import AutoTest
from sklearn_rcd.ci_tests._callable import CallableTest
from sklearn_rcd.ci_tests._reading import Plan
from sklearn_rcd.ci_tests._shared import BaseCITest

_BY_NAME = {
    "auto": "AutoTest",
    "fisher_z": "FisherZ",
    "spearman_z": "SpearmanZ",
    "latent_correlation": "LatentCorrelation",
    "g_squared": "GSquared",
    "chi_squared": "ChiSquared",
    "mixed_likelihood_ratio": "MixedLikelihoodRatio",
    "additive_splines": "AdditiveSplines",
    "random_fourier": "RandomFourier",
}


def make_test(spec: Any) -> BaseCITest:
    """Return a new, unfitted test from a name, a test or a function."""
    if isinstance(spec, BaseCITest):
        _check_overrides(type(spec))
        return clone(spec)
    if isinstance(spec, str):
        for name, test_class in _BY_NAME.items():
            if spec in (name, test_class):
                return getattr(ci_tests, test_class)()
    elif isinstance(spec, type):
        raise ValueError(f"ci_test is the class {spec.__name__}; give {spec.__name__}() instead.")
    elif callable(spec):
        return CallableTest(spec)
    raise ValueError(
        f"ci_test must be one of {list_names(list(_BY_NAME))}, an instance of a subclass of "
        f"BaseCITest, or a function func(x, y, z, X); got {spec!r}."
    )


def fit_test(spec: Any, X: Any, plan: Plan | None = None) -> BaseCITest:
    """Return a test fitted on `X`, which may be a `Table`.

    `AutoTest` yields its choice. With the `plan` of an earlier one, it chooses the same again.
    """
    test = make_test(spec)
    if plan and type(test) is AutoTest:
        test._fit_by(plan, X)
    elif type(test).fit.__module__.startswith(f"{ci_tests.__name__}."):
        test.fit(X)
    else:
        _run_users_fit(test, X)
    return test.test_ if isinstance(test, AutoTest) else test


def fit_test_covariance(spec: Any, covariance: Any, n_samples: int, mean: Any = None) -> BaseCITest:
    """Return a test fitted on a covariance matrix in place of samples."""
    test: Any = make_test(spec)
    if isinstance(test, AutoTest):
        test = test._gaussian_test("a covariance matrix")
    if not hasattr(test, "fit_covariance"):
        raise ValueError(
            f"{type(test).__name__} cannot work from a covariance matrix. Call fit with the "
            "samples, or use ci_test='fisher_z'."
        )
    test.fit_covariance(covariance, n_samples, mean)
    return test


def _run_users_fit(test: BaseCITest, X: Any) -> None:
    """Call a `fit` that knows nothing of `Table`, and may not call the inherited one."""
    test.fit(restore(X).copy() if isinstance(X, Table) else X)
    inner = test.test_ if isinstance(test, AutoTest) else test
    if not hasattr(inner, "_schema"):
        inner._keep(inner._read(X))
        return
    # The inherited fit may have been handed a bare array, so the labels come from X itself.
    labels = inner._schema.labels if is_dask(X) else read_labels(X)[0]
    if len(labels) != inner.n_features_in_:
        raise ValueError(
            f"{type(test).__name__}.fit turned the {len(labels)} columns of X into "
            f"{inner.n_features_in_}; it must keep one for each."
        )
    inner._set_columns(replace(inner._schema, labels=labels), inner.n_samples_)


def _check_overrides(test_class: type[BaseCITest]) -> None:
    """Refuse a subclass whose answers the searches would never ask for."""
    overridden = None
    for ancestor in test_class.__mro__[: test_class.__mro__.index(BaseCITest)]:
        if "_queries" in vars(ancestor):
            if overridden:
                raise ValueError(
                    f"{test_class.__name__} overrides {overridden}, but {ancestor.__name__} "
                    "answers searches in bulk, without calling it. Subclass BaseCITest, and let "
                    f"its fit create a {ancestor.__name__} to ask."
                )
            return
        overridden = overridden or next(
            (name for name in ("pvalue", "_pvalue") if name in vars(ancestor)), None
        )
    if not overridden:
        raise ValueError(f"{test_class.__name__} must define pvalue(x, y, z) to serve as ci_test.")
