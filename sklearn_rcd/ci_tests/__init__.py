"""Conditional independence tests, each a scikit-learn transformer that answers queries."""

from sklearn_rcd.ci_tests._auto import AutoTest
from sklearn_rcd.ci_tests._base import BaseCITest
from sklearn_rcd.ci_tests._callable import CallableTest
from sklearn_rcd.ci_tests._contingency import ChiSquared, GSquared
from sklearn_rcd.ci_tests._fisher_z import FisherZ
from sklearn_rcd.ci_tests._mixed import MixedLikelihoodRatio
from sklearn_rcd.ci_tests._oracle import DSeparationOracle
from sklearn_rcd.ci_tests._random_fourier import RandomFourier
from sklearn_rcd.ci_tests._spearman_z import SpearmanZ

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
