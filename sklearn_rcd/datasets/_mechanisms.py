"""Drawing samples from the structural equations that a DAG's attributes describe."""

import math
from collections.abc import Callable
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from sklearn_rcd.datasets._groups import Grouping

Floats: TypeAlias = NDArray[np.float64]

NOISES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "gaussian": lambda rng, n: rng.standard_normal(n),
    "uniform": lambda rng, n: rng.uniform(-math.sqrt(3), math.sqrt(3), n),
    "laplace": lambda rng, n: rng.laplace(0, math.sqrt(0.5), n),
    "exponential": lambda rng, n: rng.standard_exponential(n) - 1,
    "gumbel": lambda rng, n: (rng.gumbel(size=n) - np.euler_gamma) * math.sqrt(6) / math.pi,
    "student_t": lambda rng, n: rng.standard_t(5, n) * math.sqrt(3 / 5),
}
"""Each has mean 0 and variance 1."""

FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "tanh": lambda x: np.tanh(2 * x),
    "sin": lambda x: np.sin(1.5 * x),
    "cos": lambda x: np.cos(1.5 * x),
    "abs": np.abs,
}
"""Of a standardised cause. Two are even, so that correlation misses them."""

_LEVEL_BALANCE = 8.0
"""The Dirichlet concentration of the shares of a column's levels: uneven, but none is rare."""


def draw_samples(
    dag: nx.DiGraph,
    n_samples: int,
    noise: str,
    standardize: bool,
    model_rng: np.random.Generator,
    noise_rng: np.random.Generator,
    grouping: Grouping | None = None,
) -> Floats:
    """Return a column per node, in the DAG's node order; categories as codes.

    `model_rng` serves draws that belong to the model, so that they do not depend on `n_samples`.
    """
    position = {node: column for column, node in enumerate(dag)}
    values = np.empty((n_samples, len(dag)), order="F")
    for node in nx.topological_sort(dag):
        total = dag.nodes[node]["noise_scale"] * NOISES[noise](noise_rng, n_samples)
        own = total.copy()
        for parent, edge in dag.pred[node].items():
            cause = values[:, position[parent]]
            if "n_levels" in dag.nodes[parent]:
                # Distinct scores make every level matter; shuffling them makes levels nominal.
                scores = model_rng.permutation(dag.nodes[parent]["n_levels"])
                cause = scores[cause.astype(np.intp)].astype(float)
            elif "function" in edge:
                cause = FUNCTIONS[edge["function"]](_standardize(cause))
            total += edge["weight"] * (_standardize(cause) if standardize else cause)
        if grouping:
            total = grouping.apply(node, total, own, dag.nodes[node]["noise_scale"])
        if "n_levels" in dag.nodes[node]:
            total = _cut(total, dag.nodes[node]["n_levels"], model_rng)
        values[:, position[node]] = total
    return values


def _standardize(column: Floats) -> Floats:
    return (column - column.mean()) / (column.std() or 1.0)


def _cut(column: Floats, n_levels: int, rng: np.random.Generator) -> Floats:
    """Cut at random quantiles, and number the intervals in random order."""
    shares = rng.dirichlet(np.full(n_levels, _LEVEL_BALANCE))
    intervals = np.searchsorted(np.quantile(column, shares.cumsum()[:-1]), column)
    return rng.permutation(n_levels).astype(float)[intervals]
