"""CPU time of OrderRefiner on 50 columns with a trouble, over that on the table without it."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from benchmarks import _tables
from benchmarks._measure import Result, Row, best_run
from sklearn_rcd import OrderRefiner
from sklearn_rcd.datasets import make_sem

Study = dict[str, Any]
"""The arguments of a fit."""


def run(quick: bool) -> list[Row]:
    p, n = (6, 300) if quick else (50, 2000)
    rows: dict[str, Row] = {name: {"trouble": name} for name in TROUBLES}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for kind, draw in list(KINDS.items())[:: 3 if quick else 1]:
            table = draw(0, p, n)
            plain = best_run(_fit, {"X": pd.DataFrame(table.data)}).seconds
            for name, trouble in TROUBLES.items():
                study = trouble(table, np.random.default_rng(1))
                rows[name][kind] = best_run(_fit, study, patience=1).seconds / plain
    return list(rows.values())


def _fit(study: Study) -> Result:
    start = time.process_time()
    OrderRefiner().fit(**study)
    return Result(None, time.process_time() - start)


def _gaps(table: Bunch, rng: np.random.Generator) -> Study:
    return {"X": pd.DataFrame(table.data).mask(rng.random(table.data.shape) < 0.1)}


def _weights(name: str, table: Bunch, rng: np.random.Generator) -> Study:
    return {"X": pd.DataFrame(table.data), name: rng.uniform(0.3, 1.7, len(table.data))}


def _label(n_levels: int, table: Bunch, rng: np.random.Generator) -> Study:
    """Cut the column with the most children into levels, which come in no order."""
    X = pd.DataFrame(table.data).copy()
    hub = X.columns[np.argmax([count for _, count in table.dag.out_degree])]
    ranks = np.lexsort((rng.random(len(X)), X[hub].to_numpy(float))).argsort()
    X.insert(0, "label", pd.Categorical(rng.permutation(n_levels)[ranks * n_levels // len(X)]))
    return {"X": X.drop(columns=hub).rename(columns=str)}


def _groups(n_groups: int, table: Bunch, rng: np.random.Generator) -> Study:
    X = _label(min(n_groups, len(table.data) // 10), table, rng)["X"]
    return {"groups": X.pop("label"), "X": X}


def _experiments(table: Bunch, rng: np.random.Generator) -> Study:
    """In each group but the first, a column without children is set at random."""
    X = pd.DataFrame(table.data).copy()
    sinks = [j for j, node in enumerate(table.dag) if not table.dag.succ[node]][:4]
    groups = np.arange(len(X)) % (len(sinks) + 1)
    for group, j in enumerate(sinks, 1):
        X.iloc[groups == group, j] = rng.permutation(X.iloc[groups == group, j])
    return {"X": X, "groups": groups, "interventions": {k: [j] for k, j in enumerate(sinks, 1)}}


KINDS: dict[str, Callable[[int, int, int], Bunch]] = {
    "Gaussian": partial(_tables.rough, "clean"),
    "skewed": partial(_tables.rough, "skewed"),
    "ratings": partial(_tables.rough, "likert"),
    "curves": partial(_tables.curved, "smooth"),
    "products": partial(_tables.curved, "products"),
    "categories": lambda seed, p, n: make_sem(n, p, categorical="all", random_state=seed),
}
TROUBLES: dict[str, Callable[[Bunch, np.random.Generator], Study]] = {
    "a tenth of gaps": _gaps,
    "sample weights": partial(_weights, "sample_weight"),
    "survey weights": partial(_weights, "survey_weight"),
    "3 groups": partial(_groups, 3),
    "200 groups": partial(_groups, 200),
    "4 experiments": _experiments,
    "a label of 4 levels": partial(_label, 4),
    "a label of 100 levels": partial(_label, 100),
}
