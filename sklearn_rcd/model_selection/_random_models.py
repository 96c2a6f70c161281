"""Models on random graphs, with the density and the effect sizes that a learner found."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri_exp
from sklearn.utils import Bunch

from sklearn_rcd._table import Table, read_table
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests import BaseCITest, RandomFourier, fit_test, queries_of, schema_of
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.estimators import BaseDiscovery, aim_of, unfitted_test
from sklearn_rcd.graphs import ARROW, CausalGraph, member_of

_HIDDEN_SHARE = 0.1
_MAX_MEASURED_EDGES = 500
_MAX_EFFECT = 5.0


@dataclass(frozen=True, eq=False)
class RandomModels:
    """Draws tables with one shape and set of column types."""

    settings: dict[str, Any]
    """Arguments of `make_sem`."""

    def __call__(self, random_state: int) -> Bunch:
        sem = make_sem(**self.settings, random_state=random_state)
        table = read_table(sem.data)
        schema = replace(table.schema, labels=tuple(sem.feature_names))
        return Bunch(data=replace(table, schema=schema), graph=sem.graph)


def random_models(pilot: BaseDiscovery, table: Table, seed: int) -> RandomModels:
    test, (n_rows, n_columns) = pilot.ci_test_, table.shape
    levels = schema_of(test).levels
    categorical = schema_of(test).categorical
    settings = {
        "n_samples": n_rows,
        "n_features": n_columns,
        "feature_names": schema_of(test).labels,
        "mean_degree": min(max(2 * pilot.graph_.n_edges / n_columns, 1), n_columns - 1),
        "n_latent": count_hidden(pilot),
        "mechanism": "nonlinear" if isinstance(test, RandomFourier) else "linear",
        "standardize": True,
        "categorical": categorical or None,
        "n_levels": [max(len(levels[column] or ()), 2) for column in categorical] or 2,
    }
    # With nothing found, effects are taken to lie at the limit of detection.
    effects = _effects(test, pilot.graph_) if pilot.graph_.n_edges else [2.5 / math.sqrt(n_rows)]
    low, high = np.quantile(effects, [0.05, 0.95])
    imitation = RandomModels(settings | {"weight_range": _weight_range(low, high)})

    # Cutting into categories, and correlated causes, weaken an effect: measure by how much.
    trial = imitation(seed)
    if trial.graph.n_edges:
        achieved = np.median(_effects(fit_test(unfitted_test(pilot), trial.data), trial.graph))
        gain = np.clip(np.median(effects) / max(achieved, 1e-9), 0.5, 3)
        imitation = RandomModels(
            settings | {"weight_range": _weight_range(gain * low, gain * high)}
        )
    return imitation


def count_hidden(pilot: BaseDiscovery) -> int:
    """Return how many variables a simulation hides from this learner."""
    n_columns = pilot.ci_test_.n_features_in_
    return math.ceil(_HIDDEN_SHARE * n_columns) if aim_of(pilot).learns_pag and n_columns > 2 else 0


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
