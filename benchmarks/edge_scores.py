"""Average precision of rankings of all pairs on 150 rows, mean of 10 seeds."""

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import _reference
from benchmarks._measure import Row, average
from benchmarks._workloads import seeds
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.ensemble import BootstrapDiscovery

_ROWS = 150


def run(quick: bool) -> list[Row]:
    return [
        {"network": name} | average([_precisions(name, seed, quick) for seed in seeds(quick)])
        for name in _reference.GAUSSIAN
    ]


def _precisions(name: str, seed: int, quick: bool) -> Row:
    dag = _reference.gaussian_network(name)
    sem = make_sem(_ROWS, graph=dag, weight_range=None, noise_scale_range=None, random_state=seed)
    bootstrap = BootstrapDiscovery(n_resamples=2) if quick else BootstrapDiscovery()
    rankings = {
        "edge_scores\\_": bootstrap.fit(sem.data).edge_scores_,
        "edge_frequency\\_": bootstrap.edge_frequency_,
        "absolute correlation": np.abs(np.corrcoef(sem.data.T)),
    }
    pairs = np.triu_indices(len(dag), 1)
    is_edge = sem.graph.to_marks()[pairs] > 0
    return {key: average_precision_score(is_edge, found[pairs]) for key, found in rankings.items()}
