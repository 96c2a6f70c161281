"""Structural equation models that resemble the table a learner was fitted on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri_exp
from sklearn.utils import Bunch

from sklearn_rcd._table import Table, read_table
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests import (
    BaseCITest,
    DSeparationOracle,
    FisherZ,
    RandomFourier,
    fit_test,
    queries_of,
    schema_of,
)
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.estimators import BaseDiscovery, OrderRefiner, aim_of, fit_from_test, unfitted_test
from sklearn_rcd.graphs import ARROW, CausalGraph, member_of

_HIDDEN_SHARE = 0.1
_MAX_MEASURED_EDGES = 500
_MAX_EFFECT = 5.0
_PILOT_PENALTY = 2.0
_MIN_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Imitation:
    """Draws tables with one shape, set of column types and pattern of missing values."""

    settings: dict[str, Any]
    """Arguments of `make_sem`."""
    gaps: NDArray[np.bool_] | None = None

    def __call__(self, random_state: int) -> Bunch:
        sem = make_sem(**self.settings, random_state=random_state)
        table = read_table(sem.data)
        table = replace(table, schema=replace(table.schema, labels=tuple(sem.feature_names)))
        if self.gaps is not None:
            incomplete = tuple(np.flatnonzero(self.gaps.any(axis=0)).tolist())
            table = Table(np.where(self.gaps, np.nan, table.values), table.schema, incomplete, True)
        return Bunch(data=table, graph=sem.graph)


def imitate(pilot: BaseDiscovery, table: Table, seed: int) -> Imitation:
    """Fit a model to `table`, or draw random ones with the density and effects of `pilot`."""
    test, (n_rows, n_columns) = pilot.ci_test_, table.shape
    if isinstance(test, DSeparationOracle):
        raise ValueError("An oracle knows one graph, so it cannot be tuned on simulated ones.")
    is_plain = isinstance(test, FisherZ) and not (table.incomplete or schema_of(test).categorical)
    if is_plain and not aim_of(pilot).learns_pag and (dag := _fit_linear_sem(test, table)).edges:
        fitted = {"graph": dag, "weight_range": None, "noise_scale_range": None}
        return Imitation({"n_samples": n_rows, "feature_names": schema_of(test).labels} | fitted)
    levels = schema_of(test).levels
    categorical = schema_of(test).categorical
    n_latent = (
        math.ceil(_HIDDEN_SHARE * n_columns) if aim_of(pilot).learns_pag and n_columns > 2 else 0
    )
    settings = {
        "n_samples": n_rows,
        "n_features": n_columns,
        "feature_names": schema_of(test).labels,
        "mean_degree": min(max(2 * pilot.graph_.n_edges / n_columns, 1), n_columns - 1),
        "n_latent": n_latent,
        "mechanism": "nonlinear" if isinstance(test, RandomFourier) else "linear",
        "standardize": True,
        "categorical": categorical or None,
        "n_levels": [max(len(levels[column] or ()), 2) for column in categorical] or 2,
    }
    # With nothing found, effects are taken to lie at the limit of detection.
    effects = _effects(test, pilot.graph_) if pilot.graph_.n_edges else [2.5 / math.sqrt(n_rows)]
    low, high = np.quantile(effects, [0.05, 0.95])
    imitation = Imitation(settings | {"weight_range": _weight_range(low, high)})

    # Cutting into categories, and correlated causes, weaken an effect: measure by how much.
    trial = imitation(seed)
    if trial.graph.n_edges:
        achieved = np.median(_effects(fit_test(unfitted_test(pilot), trial.data), trial.graph))
        gain = np.clip(np.median(effects) / max(achieved, 1e-9), 0.5, 3)
        imitation = Imitation(settings | {"weight_range": _weight_range(gain * low, gain * high)})
    return replace(imitation, gaps=np.isnan(table.values) if table.incomplete else None)


def _fit_linear_sem(test: FisherZ, table: Table) -> nx.DiGraph:
    """Return the table's own model: its paths that nearly cancel decide which level does best."""
    refiner = fit_from_test(OrderRefiner(penalty=_PILOT_PENALTY), lambda: test, table)
    marks, scores = member_of(refiner.graph_), test.transform(table)
    dag = nx.DiGraph()
    dag.add_nodes_from(range(len(marks)), noise_scale=1.0)
    for child, ends in enumerate(marks):
        if parents := [x for x in ends if marks[x][child] == ARROW]:
            weights = np.linalg.lstsq(scores[:, parents], scores[:, child])[0]
            dag.add_weighted_edges_from(zip(parents, repeat(child), weights.tolist()))
            residuals = scores[:, child] - scores[:, parents] @ weights
            dag.nodes[child]["noise_scale"] = max(float(residuals.std()), _MIN_NOISE)
    return dag


def _weight_range(low: float, high: float) -> tuple[float, float]:
    """Reach below the weakest effect seen, since a pilot misses the ones that are weaker still."""
    low = min(max(0.75 * low, 1e-3), _MAX_EFFECT)
    return float(low), float(min(max(high, low), _MAX_EFFECT))


def _effects(test: BaseCITest, graph: CausalGraph) -> Floats | Sequence[float]:
    """Return, per edge, the standardised weight that would give its p-value in Gaussian data."""
    marks = member_of(graph)
    parents = [[x for x in ends if marks[x][y] == ARROW] for y, ends in enumerate(marks)]
    edges = [
        (x, y) for y, ends in enumerate(marks) for x in ends if (marks[y][x], x) > (marks[x][y], y)
    ]
    measured = edges[:: math.ceil(len(edges) / _MAX_MEASURED_EDGES)]
    rows = [[x, y, *(z for z in parents[y] if z != x)] for x, y in measured]
    log_pvalues = np.array([queries_of(test).log_pvalues(np.array([row]))[0] for row in rows])
    scores = -ndtri_exp(np.clip(log_pvalues, -1e9, 0) - math.log(2))
    return np.sinh(np.minimum(scores / math.sqrt(test.n_samples_), math.asinh(_MAX_EFFECT)))
