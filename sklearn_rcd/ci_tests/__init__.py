"""Conditional independence tests, each a scikit-learn transformer that answers queries."""

from sklearn_rcd.ci_tests._auto import AutoTest
from sklearn_rcd.ci_tests._callable import CallableTest
from sklearn_rcd.ci_tests._copula import LatentCorrelation, SpearmanZ
from sklearn_rcd.ci_tests._discrete import ChiSquared, GSquared
from sklearn_rcd.ci_tests._kernel import RandomFourier
from sklearn_rcd.ci_tests._linear import FisherZ
from sklearn_rcd.ci_tests._mixed import AdditiveSplines, Bends, MixedLikelihoodRatio
from sklearn_rcd.ci_tests._oracle import DSeparationOracle
from sklearn_rcd.ci_tests._parts import (
    facts_of,
    models_of,
    plan_of,
    queries_of,
    schema_of,
    scores_of,
    suspicions_of,
    warn_of_doubts,
)
from sklearn_rcd.ci_tests._reading import AdditiveCosts, Rows
from sklearn_rcd.ci_tests._resolve import fit_test, fit_test_covariance, make_test
from sklearn_rcd.ci_tests._shared import (
    UNTESTABLE,
    BaseCITest,
    ColumnFacts,
    LocalModels,
    LocalScores,
    Queries,
    Redundancy,
    SubsetQueries,
    causal_order,
    center_and_scale,
    standardize,
)

__all__ = [
    "AdditiveSplines",
    "AutoTest",
    "BaseCITest",
    "CallableTest",
    "ChiSquared",
    "DSeparationOracle",
    "FisherZ",
    "GSquared",
    "LatentCorrelation",
    "MixedLikelihoodRatio",
    "RandomFourier",
    "SpearmanZ",
]
