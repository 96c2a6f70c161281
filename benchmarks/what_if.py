"""Root causes, counterfactuals and growth of StructuralModel."""

import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from benchmarks import _tables
from benchmarks._measure import Row
from benchmarks._workloads import seeds
from sklearn_rcd.structural import StructuralModel

_N_SEEDS = 5
_CURVES: dict[str, Callable[[Any, Any], Any]] = {
    "2 sin(1.5 a) + b": lambda a, b: 2 * np.sin(1.5 * a) + b,
    "a^2 + a b": lambda a, b: a**2 + a * b,
    "2 tanh(2 a) b": lambda a, b: 2 * np.tanh(2 * a) * b,
    "2 tanh(a + b)": lambda a, b: 2 * np.tanh(a + b),
    "exp(a) + b": lambda a, b: np.exp(a) + b,
    "2 (a > 0.3) + b": lambda a, b: 2 * (a > 0.3) + b,
}


def run(quick: bool) -> list[Row]:
    n, all_seeds = 300 if quick else 3000, seeds(quick, _N_SEEDS)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        runs = [_faults(seed, n) | _linear(seed, n) | _curves(seed, n) for seed in all_seeds]
        figures = {key: np.mean([one[key] for one in runs]) for key in runs[0]} | _growth(n)
    return [{"measure": key[0], "case": key[1], "value": x} for key, x in figures.items()]


def _faults(seed: int, n: int) -> dict[tuple[str, str], float]:
    table = _tables.faults(seed, n=n)
    scores = {
        "learned graph": StructuralModel().fit(table.data).root_causes(table.faulty),
        "true graph": StructuralModel(table.dag).fit(table.data).root_causes(table.faulty),
        "plain z-score": ((table.faulty - table.data.mean()) / table.data.std()).abs(),
    }
    return {
        ("fault named first", name): (found.idxmax(axis=1) == table.at_fault).mean()
        for name, found in scores.items()
    }


def _linear(seed: int, n: int, p: int = 10) -> dict[tuple[str, str], float]:
    rng = np.random.default_rng(seed)
    weights = np.triu(rng.uniform(-1, 1, (p, p)) * (rng.random((p, p)) < 0.5), 1)
    noise = rng.normal(size=(n, p))
    X = noise @ np.linalg.inv(np.eye(p) - weights)
    model = StructuralModel(dag := nx.DiGraph(weights != 0)).fit(X)
    cause = max(dag, key=lambda node: len(nx.descendants(dag, node)))
    moved, do = list(nx.descendants(dag, cause)), {cause: 1.0}
    weights[:, cause], noise[:, cause] = 0, 1.0
    totals = np.linalg.inv(np.eye(p) - weights)
    of_rows = model.counterfactual(X, do) - noise @ totals
    of_means = model.sample(10 * n, do=do).mean(axis=0) - totals[cause]
    return {
        ("error of a mean", "linear"): np.abs(of_means[moved]).mean(),
        ("error of a counterfactual", "linear"): np.abs(of_rows[:, moved]).mean(),
    }


def _curves(seed: int, n: int) -> dict[tuple[str, str], float]:
    rng, errors = np.random.default_rng(seed), {}
    for name, function in _CURVES.items():
        a, b, noise = rng.normal(size=(3, n))
        X, other = np.column_stack([a, b, function(a, b) + noise / 2]), rng.permutation(a)
        model = StructuralModel(nx.DiGraph([(0, 2), (1, 2)])).fit(X)
        error = model.counterfactual(X, {0: other})[:, 2] - function(other, b) - noise / 2
        errors["error of a counterfactual", name] = 2 * np.abs(error).mean()
    return errors


def _growth(n: int, p: int = 15) -> dict[tuple[str, str], float]:
    table = _tables.faults(0, p, 10 * n)
    X = table.data.to_numpy()
    # Ten small tables, one below another or side by side, are exactly ten times the work.
    wide = nx.disjoint_union_all([table.dag] * 10), np.hstack(np.split(X, 10))
    small = [partial(StructuralModel(table.dag).fit, rows) for rows in np.split(X, 10)]
    large = (
        partial(StructuralModel(table.dag).fit, X),
        partial(StructuralModel(wide[0]).fit, wide[1]),
    )
    # The small fits are timed before and after the large ones, since the machine's speed drifts.
    seconds = [_cpu_seconds(fit) for fit in (*small[:5], *large, *small[5:])]
    times = [np.mean(seconds[:5] + seconds[7:]), *seconds[5:7]]
    peaks = [_peak_memory(fit) for fit in (small[0], *large)]
    scoring = _cpu_seconds(partial(small[0]().score_samples, X[:10_000]))
    return {
        ("CPU seconds of a fit", f"{n:,} rows, {p} columns"): times[0],
        ("time / that fit", "scoring 10,000 rows"): scoring / times[0],
        ("time / that fit", "10 times the rows"): times[1] / times[0],
        ("time / that fit", "10 times the columns"): times[2] / times[0],
        ("memory / that fit", "10 times the rows"): peaks[1] / peaks[0],
        ("memory / that fit", "10 times the columns"): peaks[2] / peaks[0],
    }


def _cpu_seconds(call: Callable[[], Any]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def _peak_memory(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
