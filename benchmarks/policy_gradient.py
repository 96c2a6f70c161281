"""ROLPolicyGradient with an oracle, beside the best of as many random orders as it has episodes.

The cost of an order is the number of edges in its graph, so the least possible cost is the number
of edges in the true PAG. Every other case has two hidden variables. The columns that compare
costs give the share of cases.
"""

from functools import cache

import numpy as np
from sklearn.utils import Bunch

from benchmarks._measure import Row, average, ours
from benchmarks._workloads import seeds
from sklearn_rcd import ROLPolicyGradient, metrics
from sklearn_rcd.ci_tests import DSeparationOracle
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.graphs import latent_projection, marks_of, project

_CASES = {10: 20, 20: 6}
"""The number of cases for each number of columns."""


def run(quick: bool) -> list[Row]:
    return [
        {"workload": f"p={p}, degree 3", "cases": count}
        | average([_solve(p, seed, quick) for seed in seeds(quick, count)])
        for p, count in ({6: 1} if quick else _CASES).items()
    ]


def _solve(p: int, seed: int, quick: bool) -> Row:
    sem = make_sem(10, p, mean_degree=3, n_latent=2 * (seed % 2), random_state=seed)
    oracle = DSeparationOracle(sem.dag, latent=sem.latent)
    estimator = ROLPolicyGradient(ci_test=oracle, random_state=seed)
    if quick:
        estimator.set_params(n_episodes=20)
    result = ours(estimator)(sem.data)
    least, cost = sem.graph.n_edges, result.model.cost_
    random_cost = _least_random_cost(sem, estimator.n_episodes, seed)
    return {
        "least cost": least,
        "policy cost": cost,
        "random cost": random_cost,
        "policy optimal": cost == least,
        "random optimal": random_cost == least,
        "policy below random": cost < random_cost,
        "policy above random": cost > random_cost,
        "skeleton F1": metrics.skeleton_f1(sem.graph, result.graph),
        "CI tests": result.n_tests,
        "seconds": result.seconds,
    }


def _least_random_cost(sem: Bunch, n_orders: int, seed: int) -> int:
    """Cost orders from the true graph: each node's neighbours in the MAG over what is left."""
    mag = marks_of(latent_projection(sem.dag, sem.latent))

    @cache
    def degrees(removed: frozenset[int]) -> dict[int, int]:
        left = [node for node in range(len(mag)) if node not in removed]
        return dict(zip(left, map(len, project(mag, removed)), strict=True))

    # The seed alone would draw the causal order that make_sem drew from it.
    rng = np.random.default_rng([seed, 1])
    orders = (rng.permutation(len(mag)).tolist() for _ in range(n_orders))
    return min(
        sum(degrees(frozenset(order[:step]))[node] for step, node in enumerate(order))
        for order in orders
    )
