"""StructuralModel and DoWhy on twins of 20 real tables, given 3,000 rows and the true graph."""

import time
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import gcm
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from benchmarks._measure import Row, average
from benchmarks._studies import STUDIES
from benchmarks._twins import Twin, all_twins
from sklearn_rcd.structural import StructuralModel

_Sampler: TypeAlias = Callable[[int, Mapping[Hashable, Any]], pd.DataFrame]

_ROWS_FOR_MEANS = 20_000
"""Chance alone then adds less than 0.01 deviations to the error of a mean."""


def run(quick: bool) -> list[Row]:
    n, n_drawn = (300, 300) if quick else (3000, _ROWS_FOR_MEANS)
    methods = {"StructuralModel": _ours, "DoWhy's gcm": _dowhy}
    scores: dict[str, list[Row]] = {name: [] for name in methods}
    rng = np.random.default_rng(0)
    for twin in all_twins(rng, ["cps"] if quick else STUDIES).values():
        table, (do, moved) = twin.table(n, rng), _what_if(twin)
        fresh, truth = twin.sample(n, rng), twin.sample(n_drawn, rng, do)[moved].mean()
        for name, fit in methods.items():
            with warnings.catch_warnings(action="ignore"):
                start = time.process_time()
                sample = fit(table.data, table.dag)
                seconds = time.process_time() - start
                errors = (sample(n_drawn, do)[moved].mean() - truth) / twin.real[moved].std()
                auc = _told_apart(sample(n, {})[fresh.columns], fresh)
            scores[name].append(
                {"error of the means": errors.abs().mean(), "AUC": auc, "CPU seconds": seconds}
            )
    means = {name: average(rows) for name, rows in scores.items()}
    ours = means["StructuralModel"]["CPU seconds"]
    return [
        {"method": name, **row, "time / ours": row["CPU seconds"] / ours}
        for name, row in means.items()
    ]


def _what_if(twin: Twin) -> tuple[dict[Hashable, Any], list[Hashable]]:
    """Return a high value for the column that moves most numbers, and the names of those.

    A column with causes counts double, since only there does setting differ from conditioning.
    """
    real = twin.real

    def moved(node: int) -> list[Hashable]:
        return list(real.iloc[:, sorted(nx.descendants(twin.dag, node))].select_dtypes("number"))

    cause = max(twin.dag, key=lambda node: len(moved(node)) * (2 if twin.dag.pred[node] else 1))
    ordered = real.iloc[:, cause].sort_values()
    return {ordered.name: ordered.iloc[int(0.85 * len(ordered))]}, moved(cause)


def _told_apart(drawn: pd.DataFrame, true: pd.DataFrame) -> float:
    """Return the AUC on half of the rows, of boosted trees that learned from the other half."""
    X = pd.get_dummies(pd.concat([drawn.astype(_plain(true)), true.astype(_plain(true))]))
    X, is_true = X.to_numpy(float), np.repeat([False, True], [len(drawn), len(true)])
    trees = HistGradientBoostingClassifier(random_state=0).fit(X[::2], is_true[::2])
    return float(roc_auc_score(is_true[1::2], trees.predict_proba(X[1::2])[:, 1]))


def _plain(frame: pd.DataFrame) -> dict[Hashable, type]:
    numbers = frame.select_dtypes("number")
    return {name: float if name in numbers else str for name in frame}


def _ours(X: pd.DataFrame, dag: nx.DiGraph) -> _Sampler:
    model = StructuralModel(dag).fit(X)
    return lambda n, do: model.sample(n, do=do)


def _dowhy(X: pd.DataFrame, dag: nx.DiGraph) -> _Sampler:
    gcm.config.disable_progress_bars()
    gcm.config.set_default_n_jobs(1)
    gcm.util.general.set_random_seed(0)
    types = _plain(X)
    X = X.astype(types).astype({name: object for name in X if types[name] is str})
    model = gcm.StructuralCausalModel(dag.copy())
    gcm.auto.assign_causal_mechanisms(model, X)
    gcm.fit(model, X)

    def sample(n: int, do: Mapping[Hashable, Any]) -> pd.DataFrame:
        values = {name: types[name](value) for name, value in do.items()}
        setters = {name: lambda _, x=x: x for name, x in values.items()}
        return gcm.interventional_samples(model, setters, num_samples_to_draw=n)

    return sample
