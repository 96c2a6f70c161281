"""Conditional independence tests, each a scikit-learn transformer that answers queries."""

from sklearn_rcd._storable import publish_names
from sklearn_rcd.ci_tests._access import (
    facts_of,
    models_of,
    predictor_of,
    queries_of,
    reading_of,
    rows_of,
    schema_of,
    scores_of,
    suspicions_of,
    warn_of_doubts,
)
from sklearn_rcd.ci_tests._auto import AutoTest
from sklearn_rcd.ci_tests._base import BaseCITest, codes_of, declarations_of
from sklearn_rcd.ci_tests._callable import CallableTest
from sklearn_rcd.ci_tests._choosable import ChoosableTest
from sklearn_rcd.ci_tests._contingency import ChiSquared, GSquared
from sklearn_rcd.ci_tests._gaussian import (
    AdditiveSplines,
    CanonicalCorrelation,
    FisherZ,
    LatentCorrelation,
    MixedLikelihoodRatio,
    SpearmanZ,
)
from sklearn_rcd.ci_tests._kernel import FourierMap, Marginal, RandomFourier
from sklearn_rcd.ci_tests._oracle import DSeparationOracle
from sklearn_rcd.ci_tests._queries import UNTESTABLE, Queries, QueriesGiven, SubsetQueries
from sklearn_rcd.ci_tests._resampler import Resampler, resampler_of
from sklearn_rcd.ci_tests._resolve import fit_test, fit_test_covariance, make_test

__all__ = [
    "AdditiveSplines",
    "AutoTest",
    "BaseCITest",
    "CallableTest",
    "CanonicalCorrelation",
    "ChiSquared",
    "DSeparationOracle",
    "FisherZ",
    "GSquared",
    "LatentCorrelation",
    "MixedLikelihoodRatio",
    "RandomFourier",
    "SpearmanZ",
]

publish_names(__name__)
