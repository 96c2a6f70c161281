"""Default fits on the tables that ship with scikit-learn, whose true graphs are unknown."""

import warnings

from sklearn.datasets import load_breast_cancer, load_digits, load_wine

from benchmarks._measure import Row, best_run, ours
from sklearn_rcd import (
    LatentRefiner,
    LMarvel,
    Marvel,
    OrderRefiner,
    RSLBoundedClique,
    RSLDiamondFree,
)
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning

_LOADERS = {"wine": load_wine, "breast cancer": load_breast_cancer, "digits": load_digits}


def run(quick: bool) -> list[Row]:
    rows = []
    for name in ["wine"] if quick else _LOADERS:
        X = _LOADERS[name]().data
        for method in (
            RSLDiamondFree,
            RSLBoundedClique,
            Marvel,
            LMarvel,
            OrderRefiner,
            LatentRefiner,
        ):
            with warnings.catch_warnings():
                # Digits has constant pixels, and the table says which searches were cut.
                warnings.simplefilter("ignore", DataWarning)
                warnings.simplefilter("ignore", IncompleteSearchWarning)
                result = best_run(ours(method()), X, patience=0.5)
            adjacency = result.model.adjacency_
            rows.append(
                {
                    "table": f"{name}, p={X.shape[1]}, n={len(X)}",
                    "method": method.__name__,
                    "edges": int((adjacency | adjacency.T).sum()) // 2,
                    "complete": bool(result.model.complete_),
                    "CI tests": result.n_tests,
                    "seconds": result.seconds,
                }
            )
    return rows
