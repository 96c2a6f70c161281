"""The classes that old pickles name, by module. No live private class may take such a path."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from sklearn_rcd._storage._legacy._stand_ins import HandedOut, LaggedLabel, RankedMixed, StandIn
from sklearn_rcd._storage._records import LAYOUTS

_OF_0_1_0 = {
    "ci_tests._base": "Redundancy",
    "ci_tests._complete_cases": "CompleteCases",
    "ci_tests._correlations": "Correlations",
    "ci_tests._counting": "Rows Sample",
    "ci_tests._divergences": "LikelihoodRatio Pearson",
    "ci_tests._embedding": "Embedding",
    "ci_tests._fisher_z": "FisherZ",
    "ci_tests._fourier_features": "FourierMap Marginal",
    "ci_tests._gaussian_gaps": "GappedCorrelations",
    "ci_tests._mixed": "MixedLikelihoodRatio",
    "ci_tests._moments": "Moments",
    "ci_tests._random_fourier": "RandomFourier",
    "ci_tests._spearman_z": "SpearmanZ",
    "ci_tests._wide": "Shortlists",
}
_OF_0_2_0 = {
    "_table._suspicions": "Suspicion",
    "ci_tests._copula._latent_correlation": "LatentCorrelation",
    "ci_tests._copula._margins": "Margins",
    "ci_tests._copula._ranked_mixed": "RankedMixed",
    "ci_tests._copula._spearman_z": "SpearmanZ",
    "ci_tests._discrete._contingency": "ChiSquared GSquared",
    "ci_tests._discrete._counting": "Rows Sample",
    "ci_tests._discrete._divergences": "LikelihoodRatio",
    "ci_tests._linear._correlations": "Correlations",
    "ci_tests._linear._fisher_z": "FisherZ",
    "ci_tests._linear._gaussian_gaps": "GappedCorrelations",
    "ci_tests._linear._shortlists": "Shortlists",
    "ci_tests._mixed._additive_splines": "AdditiveSplines",
    "ci_tests._mixed._embedding": "Embedding",
    "ci_tests._mixed._likelihood_ratio": "MixedLikelihoodRatio",
    "ci_tests._mixed._splines": "Bends",
    "ci_tests._reading._readings": "Plan Reading",
    "ci_tests._shared._base": "BaseCITest",
    "ci_tests._shared._complete_cases": "CompleteCases",
    "ci_tests._shared._moments": "Moments",
    "ci_tests._shared._protocols": "Redundancy",
}
_OF_0_3_0 = {
    "_features._encoding": "Encoding Form",
    "_features._margins": "Margins",
    "_features._splines": "SplineBasis",
    "_legacy._statistics": "StoredCounts StoredGaussian StoredLatents StoredTestwise",
    "_parameters": "ColumnIndex",
    "_reading._reading": "Reading",
    "_statistics._categorical": "CountStatistics",
    "_statistics._gaussian._block_covariance": "BlockCovariance",
    "_statistics._gaussian._collinearity": "Redundancy",
    "_statistics._gaussian._correlations": "Correlations",
    "_statistics._gaussian._evidence": "Evidence",
    "_statistics._gaussian._moments": "Moments",
    "_statistics._gaussian._shortlists": "Shortlists",
    "_statistics._gaussian._testwise": "TestwiseRows",
    "_statistics._summary": "GaussianStatistics",
    "_table._groups": "Groups",
    "_table._model": "Schema Table",
    "_table._notices._suspicions": "Suspicion",
    "_table._time._clock": "Clock",
    "_table._time._lags": "Lagged LaggedTable Series",
    "_table._weights": "Weights",
    "ci_tests._auto": "AutoTest",
    "ci_tests._base": "BaseCITest",
    "ci_tests._callable": "CallableTest",
    "ci_tests._contingency": "ChiSquared GSquared",
    "ci_tests._gaussian": (
        "AdditiveSplines FisherZ LatentCorrelation MixedLikelihoodRatio SpearmanZ"
    ),
    "ci_tests._kernel._fourier_features": "FourierMap Marginal",
    "ci_tests._kernel._random_fourier": "RandomFourier",
    "ci_tests._oracle": "DSeparationOracle",
    "datasets._sem": "make_sem",
    "ensemble._bootstrap": "BootstrapDiscovery",
    "estimators._latent_refiner": "LatentRefiner",
    "estimators._marvel": "LMarvel Marvel",
    "estimators._order_refiner": "OrderRefiner",
    "estimators._rol": "ROLHillClimb ROLPolicyGradient ROLValueIteration",
    "estimators._rsl": "RSLBoundedClique RSLDiamondFree",
    "estimators._sepsets": "SeparatingSets",
    "estimators._shared._fit_record": "FitRecord",
    "feature_selection._selector": "MarkovBoundarySelector",
    "graphs._graph": "CausalGraph",
    "knowledge._knowledge": "Knowledge",
    "metrics": "_GraphScorer",
    "model_selection._search": "SyntheticGridSearch",
    "time_series._baseline": "Baseline",
    "time_series._discovery": "LaggedDiscovery",
    "time_series._preparation": "Preparation",
}

_MADE_AS_SUCCESSORS = {"Lagged": LaggedLabel, "RankedMixed": RankedMixed}
_HANDED_OUT = {
    "_reading._reading.Reading": LAYOUTS["reading"].live_class,
    "estimators._sepsets.SeparatingSets": LAYOUTS["sepsets"].live_class,
    "metrics._GraphScorer": object,
}
"""Python lets an object change its class only to one that is laid out like these."""


def register_old_names() -> None:
    """Put a class at each old path: a public one as it is today, and otherwise a stand-in."""
    for path, names in (*_OF_0_1_0.items(), *_OF_0_2_0.items(), *_OF_0_3_0.items()):
        public = _public_names(path.partition(".")[0])
        # A module that still exists was imported with its package.
        module = sys.modules.setdefault(full := f"sklearn_rcd.{path}", ModuleType(full))
        for name in names.split():
            vars(module).setdefault(name, public.get(name) or _stand_in(path, name))


def _public_names(package: str) -> dict[str, Any]:
    if package.startswith("_"):
        return {}
    module = import_module(f"sklearn_rcd.{package}")
    return {name: getattr(module, name) for name in module.__all__}


def _stand_in(path: str, name: str) -> type:
    if name in _MADE_AS_SUCCESSORS:
        return _MADE_AS_SUCCESSORS[name]
    if (base := _HANDED_OUT.get(f"{path}.{name}")) is not None:
        bases = (HandedOut,) if base is object else (base, HandedOut)
        return type(name, bases, {"old_name": name})
    # What 0.2.0 called a reading was a tuple, which nothing reads today.
    return type(name, (StandIn,), {"old_name": "" if name == "Reading" else name})
