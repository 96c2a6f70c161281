"""Conditional independence tests, each a scikit-learn transformer that answers queries."""

from sklearn_rcd.ci_tests._auto import AutoTest
from sklearn_rcd.ci_tests._callable import CallableTest
from sklearn_rcd.ci_tests._discrete import ChiSquared, GSquared
from sklearn_rcd.ci_tests._kernel import RandomFourier
from sklearn_rcd.ci_tests._linear import FisherZ, SpearmanZ, family_fits
from sklearn_rcd.ci_tests._mixed import MixedLikelihoodRatio
from sklearn_rcd.ci_tests._oracle import DSeparationOracle
from sklearn_rcd.ci_tests._resolve import fit_test, fit_test_covariance, make_test
from sklearn_rcd.ci_tests._shared import UNTESTABLE, BaseCITest, Redundancy

__all__ = [
    "AutoTest",
    "BaseCITest",
    "CallableTest",
    "ChiSquared",
    "DSeparationOracle",
    "FisherZ",
    "GSquared",
    "MixedLikelihoodRatio",
    "RandomFourier",
    "SpearmanZ",
]
