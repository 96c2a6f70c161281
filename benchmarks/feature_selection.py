"""Ridge regression on the columns that MarkovBoundarySelector keeps, mean of 10 seeds.

The target is a variable of the simulated model with a boundary of at least five. Half of the rows
are held out.
"""

import networkx as nx
import numpy as np
from sklearn.linear_model import Ridge
from sklearn.metrics import f1_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks._measure import Row, average, tabulate, timed
from benchmarks._workloads import RandomSEM, seeds
from sklearn_rcd.feature_selection import MarkovBoundarySelector

_LEAST_BOUNDARY = 5


def run(quick: bool) -> list[Row]:
    workload = RandomSEM(501, 3, 2000).shrunk(quick)
    runs = [_run_seed(workload, seed) for seed in seeds(quick)]
    scores = {method: average([run[method] for run in runs]) for method in runs[0]}
    return tabulate(str(workload), scores, Ridge="Ridge")


def _run_seed(workload: RandomSEM, seed: int) -> dict[str, Row]:
    sem = workload.draw(seed)
    moral = nx.moral_graph(sem.dag)
    target = next(node for node in sem.dag if moral.degree[node] >= _LEAST_BOUNDARY)
    others = [node for node in sem.dag if node != target]
    boundary = np.isin(others, list(moral[target]))
    X, X_test, y, y_test = train_test_split(
        sem.data[:, others], sem.data[:, target], test_size=0.5, random_state=seed
    )
    selectors = {
        "Ridge": "passthrough",
        "selector, Ridge": MarkovBoundarySelector(),
        "true boundary, Ridge": FunctionTransformer(lambda table: table[:, boundary]),
    }
    masks = {"Ridge": np.ones_like(boundary), "true boundary, Ridge": boundary}
    rows = {}
    for name, selector in selectors.items():
        pipeline = make_pipeline(selector, Ridge())
        seconds = min(timed(pipeline.fit, X, y)[1] for _ in range(2))
        kept = masks[name] if name in masks else selector.get_support()
        rows[name] = {
            "columns kept": kept.sum(),
            "boundary F1": f1_score(boundary, kept),
            "held-out R2": pipeline.score(X_test, y_test),
            "CI tests": getattr(selector, "ci_test_count_", None),
            "seconds": seconds,
        }
    return rows
