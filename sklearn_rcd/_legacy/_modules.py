"""The modules that old pickles name, and what stands for their classes today."""

import sys
from importlib import import_module
from types import ModuleType

from sklearn_rcd import _table, ci_tests
from sklearn_rcd._features import Margins
from sklearn_rcd._legacy._records import FormRecord, NamedForm, RankedMixed, Record
from sklearn_rcd._statistics import Redundancy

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
_RENAMED_SINCE_0_3_0 = {
    "_features._encoding": "_blocks",
    "_features._margins": "_normal_scores",
    "_features._splines": "_spline_basis",
    "_reading._reading": "_decision",
    "_statistics._categorical": "_count_statistics",
    "_statistics._summary": "_gaussian_statistics",
    "_statistics._gaussian._block_covariance": "_block_regressions",
    "_statistics._gaussian._collinearity": "_linear_redundancies",
    "_statistics._gaussian._correlations": "_column_regressions",
    "_statistics._gaussian._evidence": "_variance_inflation",
    "_statistics._gaussian._moments": "_sample_moments",
    "_statistics._gaussian._shortlists": "_candidates",
    "_statistics._gaussian._testwise": "_testwise_deletion",
    "_table._groups": "_row_groups",
    "_table._model": "_validated",
    "_table._weights": "_row_weights",
    "_table._notices._suspicions": "_suspicious_columns",
    "ci_tests._kernel._fourier_features": "_feature_map",
}


def register_old_modules() -> None:
    """Give each old module its classes. Any that has no successor loads as a `Record`."""
    for old, new in _RENAMED_SINCE_0_3_0.items():
        today = import_module(f"sklearn_rcd.{old.rpartition('.')[0]}.{new}")
        classes = {name: found for name, found in vars(today).items() if isinstance(found, type)}
        vars(_real_or_stand_in(f"sklearn_rcd.{old}")).update(classes, Form=NamedForm)
    kernel = import_module(ci_tests.RandomFourier.__module__)
    successors = {name: getattr(ci_tests, name) for name in ci_tests.__all__} | {
        "FourierMap": kernel.FourierMap,
        "Marginal": kernel.Marginal,
        "Margins": Margins,
        "RankedMixed": RankedMixed,
        "Reading": FormRecord,
        "Redundancy": Redundancy,
        "Suspicion": _table.Suspicion,
    }
    for path, names in (*_OF_0_1_0.items(), *_OF_0_2_0.items()):
        module = _real_or_stand_in(f"sklearn_rcd.{path}")
        for name in names.split():
            vars(module).setdefault(name, successors.get(name, Record))


def _real_or_stand_in(path: str) -> ModuleType:
    try:
        return import_module(path)
    except ModuleNotFoundError:
        return sys.modules.setdefault(path, ModuleType(path))
