"""How often total_effect's intervals cover the truth, and check_graph flags a graph at 0.05."""

import networkx as nx
import numpy as np

from benchmarks import _tables
from benchmarks._measure import Row, timed
from benchmarks._workloads import LARGE, RandomSEM, seeds
from sklearn_rcd import RSLDiamondFree
from sklearn_rcd.inspection import check_graph, total_effect

_WORKLOAD = RandomSEM(12, 3, 500)
_KINDS = ("clean", "skewed", "likert", "counts", "smooth")


def run(quick: bool) -> list[Row]:
    covered: dict[bool, list[bool]] = {True: [], False: []}
    for seed in seeds(quick, 150):
        sem = _WORKLOAD.draw(seed)
        weights = nx.to_numpy_array(sem.dag, nodelist=range(_WORKLOAD.p))
        truth = np.linalg.inv(np.eye(_WORKLOAD.p) - weights)
        for x, y in list(nx.transitive_closure_dag(sem.dag).edges)[::3]:
            found = total_effect(sem.graph, sem.data, x, y)
            is_inside = (found["low"] <= truth[x, y]) & (truth[x, y] <= found["high"])
            covered[len(found) == 1].append(is_inside.any())
    cases = {
        "the one interval covers the effect": covered[True],
        "one of several intervals does": covered[False],
    }
    for kind in _KINDS:
        verdicts = [_verdicts(kind, seed) for seed in seeds(quick, 400 if kind == "clean" else 100)]
        (
            cases[f"{kind}: the true graph is flagged"],
            cases[f"{kind}: with an edge deleted, it is"],
        ) = zip(*verdicts, strict=True)
    rows: list[Row] = [
        {"event": name, "cases": len(found), "share": float(np.mean(found))}
        for name, found in cases.items()
        if found
    ]
    workload = LARGE.shrunk(quick)
    sem = workload.draw()
    table, seconds = timed(check_graph, sem.graph, sem.data)
    fit = timed(RSLDiamondFree().fit, sem.data)[1]
    return [
        *rows,
        {
            "event": f"check_graph on {workload}",
            "cases": len(table),
            "time / RSLDiamondFree": seconds / fit,
        },
    ]


def _verdicts(kind: str, seed: int) -> list[bool]:
    """The edge that is deleted is the one whose ends go together most."""
    table = (_tables.curved if kind in _tables.CURVED else _tables.rough)(kind, seed, 12, 2000)
    ties, lacking = np.abs(np.corrcoef(np.transpose(table.data))), table.dag.copy()
    lacking.remove_edge(*max(lacking.edges, key=ties.__getitem__))
    return [
        check_graph(dag, table.data)["adjusted_pvalue"].min() < 0.05 for dag in (table.dag, lacking)
    ]
