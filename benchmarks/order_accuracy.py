"""OrderRefiner beside FLOP, BOSS and PC, mean of 10 seeds, each on one thread.

FLOP and BOSS have penalty 2, and PC level 0.01. "OrderRefiner, restarts" restarts until the time
that FLOP's 20 restarts took on the same table is up. A total covers the workloads its method ran,
and is shown beside the totals of the others on those same workloads; its F1 is a mean.
"""

import warnings
from functools import partial

from joblib import Parallel, delayed, parallel_config

from benchmarks import _peers, _reference
from benchmarks._measure import Row, average, best_run, ours, score, tabulate, total
from benchmarks._workloads import FittedNetwork, RandomSEM, seeds
from sklearn_rcd import OrderRefiner
from sklearn_rcd.exceptions import IncompleteSearchWarning

_FLOP = "FLOP"
_RANDOM = (
    RandomSEM(100, 4, 1000),
    RandomSEM(100, 6, 5000),
    RandomSEM(200, 3, 300),
    RandomSEM(500, 4, 5000),
    RandomSEM(100, 4, 1000, "scale_free"),
)
_MOST_COLUMNS_FOR_RESTARTS = 200
_MOST_COLUMNS_FOR_BOSS = 100
_ENDLESS = 10**9


def run(quick: bool) -> list[Row]:
    workloads: list[RandomSEM | FittedNetwork] = [*_RANDOM]
    if _reference.is_available():
        workloads += [FittedNetwork(name, 1000) for name in _reference.GAUSSIAN]
    else:
        print("The fitted networks are left out: RCD_REFERENCE_DATA is not set.")
    if quick:
        workloads = [_RANDOM[0].shrunk(quick), *workloads[len(_RANDOM) :][:1]]

    rows, tables = [], []
    with parallel_config("loky", n_jobs=1 if quick else 2, inner_max_num_threads=1):
        for workload in workloads:
            runs = Parallel()(delayed(_run_seed)(workload, seed) for seed in seeds(quick))
            tables.append({method: average([run[method] for run in runs]) for method in runs[0]})
            rows += _with_ratios(str(workload), tables[-1])
    return rows + _totals(tables)


def _run_seed(workload: RandomSEM | FittedNetwork, seed: int) -> dict[str, Row]:
    sem = workload.draw(seed)
    p = sem.data.shape[1]
    learners = {
        "OrderRefiner": ours(OrderRefiner(random_state=seed)),
        _FLOP: _peers.flop,
        "PC": _peers.pc,
    }
    if p <= _MOST_COLUMNS_FOR_BOSS:
        learners["BOSS"] = _peers.boss
    if p <= _MOST_COLUMNS_FOR_RESTARTS:
        learners["FLOP, 20 restarts"] = partial(_peers.flop, restarts=20)
    results = {name: best_run(learn, sem.data, patience=0.2) for name, learn in learners.items()}
    if p <= _MOST_COLUMNS_FOR_RESTARTS:
        allowed = results["FLOP, 20 restarts"].seconds
        estimator = OrderRefiner(n_restarts=_ENDLESS, max_time=allowed, random_state=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IncompleteSearchWarning)
            results["OrderRefiner, restarts"] = ours(estimator)(sem.data)
    return {name: score(result, sem.graph) for name, result in results.items()}


def _with_ratios(label: str, scores: dict[str, Row]) -> list[Row]:
    return [
        row | {"SHD - FLOP": row["SHD"] - scores[_FLOP]["SHD"]}
        for row in tabulate(label, scores, FLOP=_FLOP)
    ]


def _totals(tables: list[dict[str, Row]]) -> list[Row]:
    """Sum up all workloads, then each smaller set that a slow method ran."""
    rows = []
    methods = dict.fromkeys(method for table in tables for method in table)
    coverages = {tuple(i for i, table in enumerate(tables) if name in table) for name in methods}
    for coverage in sorted(coverages, key=len, reverse=True):
        covered = [tables[i] for i in coverage]
        totals = {
            method: total([table[method] for table in covered])
            for method in methods
            if all(method in table for table in covered)
        }
        rows += _with_ratios(f"total of {len(covered)} workloads", totals)
    return rows
