"""MARVEL on the networks of Table 3 in Mokhtarian et al. 2021, mean of 20 runs.

As there, n = 15 p, weights have size 0.5 to 2, the noise has a standard deviation of 1 to sqrt 2,
and the tests counted are those of the search, after boundary discovery.
"""

import math

import networkx as nx

from benchmarks import _reference
from benchmarks._measure import Row, average, ours, score
from benchmarks._workloads import paper_settings, seeds
from sklearn_rcd import Marvel
from sklearn_rcd.datasets import make_sem


def run(quick: bool) -> list[Row]:
    published = _reference.published_table3()
    rows = []
    for label in ("paper's", "default"):
        figures = {}
        for name in _reference.TABLE3[:1] if quick else _reference.TABLE3:
            dag = _reference.network(name, "marvel_table3")
            estimator = Marvel() if label == "default" else Marvel(**paper_settings(len(dag)))
            runs = [_fit(estimator, dag, seed, published[name]) for seed in seeds(quick, 20)]
            figures[name] = average(runs)
        figures["mean"] = average(list(figures.values()))
        rows += [{"network": name, "settings": label, **row} for name, row in figures.items()]
    return rows


def _fit(estimator: Marvel, dag: nx.DiGraph, seed: int, published: dict[str, str]) -> Row:
    sem = make_sem(
        15 * len(dag),
        graph=dag,
        weight_range=(0.5, 2),
        noise_scale_range=(1, math.sqrt(2)),
        random_state=seed,
    )
    result = ours(estimator)(sem.data)
    scores = score(result, sem.graph)
    return {
        "skeleton F1": scores["skeleton F1"],
        "published F1": float(published["f1"]),
        "search tests": result.model.ci_test_count_by_stage_["search"],
        "published tests": int(published["ci_tests"]),
        "SHD": scores["SHD"],
        "seconds": scores["seconds"],
    }
