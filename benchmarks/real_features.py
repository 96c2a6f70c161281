"""What extra trees lose against all features after each selector, on real tables.

The loss is in R2, or in AUC for a class, over three folds of up to 3,000 rows. SelectKBest and RFE
are told to keep as many features as MarkovBoundarySelector did. The L1 model chooses its penalty by
cross-validation, and keeps a column if it keeps any of its indicators.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.feature_selection import RFE, SelectKBest, f_classif, f_regression
from sklearn.linear_model import LassoCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold
from sklearn.preprocessing import scale

from benchmarks._measure import Row, average, timed
from benchmarks._studies import TARGETS, with_target
from sklearn_rcd.feature_selection import MarkovBoundarySelector

_MAX_ROWS = 3000


class _Fold(NamedTuple):
    X: pd.DataFrame
    codes: np.ndarray
    """X for those who take only numbers: codes for text, and medians in the gaps."""
    y: np.ndarray
    trees: Any


def run(quick: bool) -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        tables = {name: _measure(name, quick) for name in (["auto-mpg"] if quick else TARGETS)}
    return [
        {"selector": method}
        | {name: f"{found[method]['mean loss']:.3f}" for name, found in tables.items()}
        | (means := average([found[method] for found in tables.values()]))
        | {"mean loss": f"{means['mean loss']:.3f}", "kept": f"{means['kept']:.0%}"}
        for method in _SELECTORS
    ]


def _measure(name: str, quick: bool) -> dict[str, Row]:
    X, target, is_class = with_target(name)
    X = X.sample(min(len(X), _MAX_ROWS), random_state=0)
    y = pd.factorize(target[X.index], sort=True)[0] if is_class else target[X.index].to_numpy()
    texts = X.select_dtypes(exclude=["number", "bool"])
    numbers = X.assign(**{j: pd.factorize(texts[j], sort=True)[0] for j in texts}).astype(float)
    codes = numbers.fillna(numbers.median()).to_numpy()
    kind = ExtraTreesClassifier if is_class else ExtraTreesRegressor
    trees = kind(10 if quick else 100, min_samples_leaf=3, random_state=0)
    scorer = get_scorer("roc_auc" if is_class else "r2")

    rows: dict[str, list[Row]] = {method: [] for method in _SELECTORS}
    for train, test in KFold(3).split(X):
        fold, masks = _Fold(X.iloc[train], codes[train], y[train], trees), {}
        for method, select in _SELECTORS.items():
            size = masks[_OURS][0].sum() if masks else 0
            masks[method] = timed(select, fold, int(size))
        masks["all"] = np.full(X.shape[1], True), 0.0
        scores = {
            method: scorer(trees.fit(fold.codes[:, kept], fold.y), codes[test][:, kept], y[test])
            for method, (kept, _) in masks.items()
        }
        for method, found in rows.items():
            kept, seconds = masks[method]
            loss = scores["all"] - scores[method]
            found.append({"mean loss": loss, "kept": kept.mean(), "seconds": seconds})
    return {method: average(found) for method, found in rows.items()}


def _ours(fold: _Fold, size: int) -> np.ndarray:
    return MarkovBoundarySelector().fit(fold.X, fold.y).support_


def _k_best(fold: _Fold, size: int) -> np.ndarray:
    test = f_classif if isinstance(fold.trees, ExtraTreesClassifier) else f_regression
    return SelectKBest(test, k=size).fit(fold.codes, fold.y).get_support()


def _rfe(fold: _Fold, size: int) -> np.ndarray:
    return RFE(fold.trees, n_features_to_select=size).fit(fold.codes, fold.y).support_


def _lasso(fold: _Fold, size: int) -> np.ndarray:
    blocks = [
        cells[:, None] if pd.api.types.is_numeric_dtype(dtype) else pd.get_dummies(cells).to_numpy()
        for cells, dtype in zip(fold.codes.T, fold.X.dtypes, strict=True)
    ]
    owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    slopes = LassoCV(cv=3).fit(scale(np.hstack(blocks).astype(float)), fold.y).coef_
    return np.bincount(owners, slopes != 0) > 0


_OURS = "MarkovBoundarySelector"
_SELECTORS: dict[str, Callable[[_Fold, int], np.ndarray]] = {
    _OURS: _ours,
    "SelectKBest": _k_best,
    "RFE of the trees": _rfe,
    "lasso": _lasso,
}
