"""The time of each reading and of LatentRefiner, against a baseline in the same run, on one thread.

The floor of a categorical table is one float32 Gram matrix of its one-hot columns.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.preprocessing import scale
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from benchmarks import _peers, _reference, _tables
from benchmarks._measure import Learner, Result, Row, best_run, floor, ours, score, timed
from benchmarks._workloads import LARGE
from sklearn_rcd import LatentRefiner, Marvel, OrderRefiner, RSLDiamondFree
from sklearn_rcd.ci_tests import AutoTest, RandomFourier
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.graphs import CausalGraph

_PATIENCE_WITH_FOURIER = 20
"""RandomFourier is stopped once it has taken this many times as long as AdditiveSplines."""


def run(quick: bool) -> list[Row]:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", IncompleteSearchWarning)
        parts = _everyday, _ranks, _many_causes, _curves, _categories, _deadlines, _hidden
        return [row for part in parts for row in part(quick)]


def _row(
    workload: str, method: str, learner: Learner, table: Bunch, baseline: str, seconds: float
) -> Row:
    row = score(best_run(learner, table.data, patience=10), table.graph)
    del row["CI tests"]
    return {
        "workload": workload,
        "method": method,
        **row,
        "baseline": baseline,
        "time / baseline": row["seconds"] / seconds,
    }


def _seconds(learner: Learner, X: Any) -> float:
    return best_run(learner, X, patience=10).seconds


def _everyday(quick: bool) -> Iterator[Row]:
    for name, load in [("wine", load_wine), ("breast cancer", load_breast_cancer)][: 2 - quick]:
        table = Bunch(data=load().data, graph=None)
        flop = _seconds(_peers.flop, table.data)
        yield _row(name, "OrderRefiner", ours(OrderRefiner()), table, "FLOP", flop)


def _ranks(quick: bool) -> Iterator[Row]:
    workload, learner = LARGE.shrunk(quick), ours(RSLDiamondFree())
    sem = workload.draw()
    yield (
        clean := _row(
            str(workload), "RSLDiamondFree", learner, sem, "floor", _seconds(floor, sem.data)
        )
    )
    skewed = Bunch(data=np.exp(scale(sem.data)), graph=sem.graph)
    yield _row("the same, skewed", "RSLDiamondFree", learner, skewed, "clean", clean["seconds"])


def _many_causes(quick: bool) -> Iterator[Row]:
    p, n = (30, 1000) if quick else (200, 5000)
    X, name = np.random.default_rng(0).normal(size=(n, p + 1)), f"{p} causes of one outcome, n={n}"
    X[:, p] += X[:, :p].sum(axis=1)
    truth = CausalGraph.from_edges([(cause, p) for cause in range(p)], nodes=range(p + 1))
    table, refiner = Bunch(data=X, graph=truth), ours(OrderRefiner())
    sparse = make_sem(n, p + 1, mean_degree=2, random_state=0)
    yield _row(name, "OrderRefiner", refiner, table, "sparse", _seconds(refiner, sparse.data))
    yield _row(
        name, "OrderRefiner(max_time=0.5)", ours(OrderRefiner(max_time=0.5)), table, "max_time", 0.5
    )


def _curves(quick: bool) -> Iterator[Row]:
    p, n = (6, 300) if quick else (100, 5000)
    table, taller = (_tables.curved("smooth", 0, p, rows) for rows in (n, 10 * n))
    name, refiner = f"smooth, p={p}, n={n}", ours(OrderRefiner())
    linear = _seconds(ours(OrderRefiner(ci_test=AutoTest(reading="raw"))), table.data)
    yield (first := _row(name, "OrderRefiner", refiner, table, "raw reading", linear))
    yield _row(
        f"smooth, p={p}, n={10 * n}", "OrderRefiner", refiner, taller, f"n={n}", first["seconds"]
    )
    splines = ours(Marvel(ci_test="additive_splines"))
    yield (fast := _row(name, "Marvel, AdditiveSplines", splines, table, "raw reading", linear))
    allowed = _PATIENCE_WITH_FOURIER * fast["seconds"]
    fourier = ours(Marvel(ci_test=RandomFourier(random_state=0), max_time=allowed))
    yield _row(name, "Marvel, RandomFourier", fourier, table, "AdditiveSplines", fast["seconds"])


def _categories(quick: bool) -> Iterator[Row]:
    sizes = [(500, 10)] if quick else [(100_000, 50), (10_000, 500)]
    tables = {
        f"categorical, p={p}, n={n}": make_sem(n, p, categorical="all", random_state=0)
        for n, p in sizes
    }
    if _reference.is_available() and not quick:
        tables["pigs, n=5000"] = _tables.network("pigs", 0)
    for name, table in tables.items():
        yield _row(
            name, "OrderRefiner", ours(OrderRefiner()), table, "floor", _seconds(_gram, table.data)
        )


def _deadlines(quick: bool) -> Iterator[Row]:
    p = 10 if quick else 1000
    categories = make_sem(300, 3 * p, categorical="all", random_state=0)
    for name, table, limit in [
        (f"categorical, p={3 * p}, n=300", categories, 2),
        (f"ratings, p={p}, n=3000", _tables.rough("likert", 0, p, 3000), 1),
    ]:
        stopped = ours(OrderRefiner(max_time=limit))
        yield _row(name, f"OrderRefiner(max_time={limit})", stopped, table, "max_time", limit)


def _gram(X: pd.DataFrame) -> Result:
    one_hot = pd.get_dummies(X).to_numpy(np.float32)
    return Result(None, timed(np.matmul, one_hot.T, one_hot)[1])


def _hidden(quick: bool) -> Iterator[Row]:
    small, large = ("20 + 3", "40 + 5") if quick else ("100 + 10", "500 + 25")
    learner, rows = ours(LatentRefiner()), []
    for seed in range(1 if quick else 4):
        table = _tables.hidden(small, seed)
        flop = _seconds(_peers.flop, table.data)
        rows.append(
            _row(f"{small}, worst of 4 seeds", "LatentRefiner", learner, table, "FLOP", flop)
        )
    yield max(rows, key=lambda row: row["time / baseline"])
    yield _row(large, "LatentRefiner", learner, _tables.hidden(large, 0), small, rows[0]["seconds"])
