"""From the value of an estimator's `ci_test` parameter to a fitted test."""

from typing import Any

from sklearn.base import clone

from sklearn_rcd import ci_tests
from sklearn_rcd._parameters import list_names
from sklearn_rcd._reading import Reading
from sklearn_rcd._table import Table, restore
from sklearn_rcd.ci_tests._auto import AutoTest, chosen_test, moments_test
from sklearn_rcd.ci_tests._base import BaseCITest
from sklearn_rcd.ci_tests._callable import CallableTest
from sklearn_rcd.ci_tests._choosable import ChoosableTest

_BY_NAME = {
    "auto": "AutoTest",
    "fisher_z": "FisherZ",
    "spearman_z": "SpearmanZ",
    "latent_correlation": "LatentCorrelation",
    "g_squared": "GSquared",
    "chi_squared": "ChiSquared",
    "mixed_likelihood_ratio": "MixedLikelihoodRatio",
    "additive_splines": "AdditiveSplines",
    "canonical_correlation": "CanonicalCorrelation",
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


def fit_test(spec: Any, X: Any, reading: Reading | None = None) -> BaseCITest:
    """Return a test fitted on `X`, which may be a `Table`.

    `AutoTest` yields its choice. Given the `reading` of an earlier one, it chooses the same again.
    """
    test = make_test(spec)
    if reading and type(test) is AutoTest:
        test = chosen_test(test, reading)
    is_built_in = type(test).fit.__module__.startswith(f"{ci_tests.__name__}.")
    if isinstance(X, Table) and X.groups is not None:
        holds_groups = isinstance(test, AutoTest | ChoosableTest | ci_tests.DSeparationOracle)
        if not (is_built_in and holds_groups):
            raise ValueError(
                f"{type(test).__name__} cannot hold groups fixed. Use ci_test='auto', or leave "
                "groups out and give the group as a column."
            )
    # A user's fit knows nothing of `Table`.
    test.fit(X if is_built_in or not isinstance(X, Table) else restore(X).copy())
    test = test.test_ if isinstance(test, AutoTest) else test
    if not is_built_in:
        test.__after_own_fit__(X)
    return test


def fit_test_covariance(spec: Any, covariance: Any, n_samples: int, mean: Any = None) -> BaseCITest:
    """Return a test fitted on a covariance matrix in place of samples."""
    test: Any = make_test(spec)
    if isinstance(test, AutoTest):
        test = moments_test(test, "a covariance matrix")
    if not hasattr(test, "fit_covariance"):
        raise ValueError(
            f"{type(test).__name__} cannot work from a covariance matrix. Call fit with the "
            "samples, or use ci_test='fisher_z'."
        )
    test.fit_covariance(covariance, n_samples, mean)
    return test


def _check_overrides(test_class: type[BaseCITest]) -> None:
    """Refuse a subclass whose answers the searches would never ask for."""
    overridden = None
    for ancestor in test_class.__mro__[: test_class.__mro__.index(BaseCITest)]:
        if "__parts__" in vars(ancestor):
            if overridden:
                base = next(c for c in test_class.__mro__ if c.__name__ in ci_tests.__all__)
                raise ValueError(
                    f"{test_class.__name__} overrides {overridden}, but {base.__name__} "
                    "answers searches in bulk, without calling it. Subclass BaseCITest, and let "
                    f"its fit create a {base.__name__} to ask."
                )
            return
        overridden = overridden or next(
            (name for name in ("pvalue", "_pvalue") if name in vars(ancestor)), None
        )
    if not overridden:
        raise ValueError(f"{test_class.__name__} must define pvalue(x, y, z) to serve as ci_test.")
