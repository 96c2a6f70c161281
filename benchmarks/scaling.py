"""How the time of a default fit grows with the rows, with the columns and with hubs.

Each growth is against the same method on the first workload of its pair. For the columns it is
that of the time after boundary discovery.
"""

from dataclasses import replace

from benchmarks._measure import Row, best_run, ours, score
from benchmarks._workloads import LARGE, RandomSEM
from sklearn_rcd import LMarvel, Marvel, RSLBoundedClique, RSLDiamondFree

_AFTER = "seconds after boundaries"


def run(quick: bool) -> list[Row]:
    base = LARGE.shrunk(quick)
    pairs = {
        "rows": (base, replace(base, n=10 * base.n), "seconds"),
        "columns": (replace(base, p=base.p // 5), replace(base, p=2 * base.p), _AFTER),
        "hubs": (base, replace(base, family="scale_free"), "seconds"),
    }
    workloads = dict.fromkeys(workload for pair in pairs.values() for workload in pair[:2])
    scores = {workload: _measure(workload) for workload in workloads}
    return [
        {"change": change, "workload": str(workload), "method": method, **row}
        | {"growth": row[column] / scores[first][method][column]}
        for change, (first, second, column) in pairs.items()
        for workload in (first, second)
        for method, row in scores[workload].items()
    ]


def _measure(workload: RandomSEM) -> dict[str, Row]:
    sem = workload.draw()
    scores = {}
    for estimator in (RSLDiamondFree(), RSLBoundedClique(m=3), Marvel(), LMarvel()):
        result = best_run(ours(estimator), sem.data, patience=2)
        stages = result.model.stage_times_
        after = stages["search"] + stages["orientation"]
        scores[repr(estimator)] = score(result, sem.graph) | {_AFTER: after}
    return scores
