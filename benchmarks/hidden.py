"""LatentRefiner beside LMarvel and FCI where confounders are hidden, mean of 6 seeds."""

from functools import partial

import numpy as np
from sklearn.utils import Bunch

from benchmarks import _peers, _reference, _tables
from benchmarks._measure import Learner, Row, average, ours, score
from benchmarks._workloads import seeds
from sklearn_rcd import LatentRefiner, LMarvel
from sklearn_rcd.graphs import ARROW, TAIL


def run(quick: bool) -> list[Row]:
    names = list(_tables.HIDDEN)[: 1 if quick else None]
    draws = {name: partial(_tables.hidden, name) for name in names}
    draws["skewed, 27 + 3"] = lambda seed: _tables.hide(_tables.rough("skewed", seed), 3, seed)
    categorical = ("alarm", "insurance") if _reference.is_available() and not quick else ()
    for network in categorical:
        draws[network] = partial(_network, network)
    rows = []
    for name, draw in draws.items():
        tables = [draw(seed) for seed in seeds(quick, 6)]
        learners = {"LatentRefiner": ours(LatentRefiner()), "LMarvel": ours(LMarvel())}
        learners["FCI"] = partial(_peers.fci, test="chisq" if name in categorical else "fisherz")
        for method, learner in learners.items():
            runs = [_measure(learner, table) for table in tables]
            rows.append({"workload": name, "method": method} | average(runs))
    for method in learners:
        errors = [r["SHD"] for r in rows if r["method"] == method and r["workload"] in names]
        rows.append({"workload": "total, Gaussian", "method": method, "SHD": sum(errors)})
    return rows


def _network(name: str, seed: int) -> Bunch:
    return _tables.hide(_tables.network(name, seed, 5000), 3, seed)


def _measure(learner: Learner, table: Bunch) -> Row:
    result = learner(table.data)
    row, true, found = score(result, table.graph), table.graph.to_marks(), result.graph.to_marks()
    precisions = {
        f"{name} precision": float(np.mean(true[found == mark] == mark)) if mark in found else 1.0
        for name, mark in (("arrowhead", ARROW), ("tail", TAIL))
    }
    return {
        "SHD": row["SHD"],
        "skeleton F1": row["skeleton F1"],
        **precisions,
        "seconds": row["seconds"],
    }
