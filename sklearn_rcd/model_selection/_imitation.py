"""Tables that resemble the user's, drawn from a model that was fitted to it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from sklearn_rcd._models import LocalModels
from sklearn_rcd._table import Schema, Table, recode, without_values
from sklearn_rcd.ci_tests import (
    DSeparationOracle,
    FisherZ,
    codes_of,
    models_of,
    reading_of,
    scores_of,
)
from sklearn_rcd.estimators import BaseDiscovery, OrderRefiner, aim_of, fit_learner
from sklearn_rcd.graphs import (
    dag_to_cpdag,
    dag_to_pag,
    factorisation,
    marks_of,
    member_of,
    wrap_marks,
)
from sklearn_rcd.model_selection._random_models import count_hidden, random_models

_PILOT_PENALTY = 2.0
_MIN_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class Imitation:
    """Draws tables that have the gaps of the user's."""

    draw: Callable[[int], Bunch]
    settings: dict[str, Any]
    """Arguments with which `make_sem` draws similar tables."""
    gaps: NDArray[np.bool_] | None
    reading: Any = None
    """How `AutoTest` read the table, if the draws are to be read alike."""

    def __call__(self, random_state: int) -> Bunch:
        drawn = self.draw(random_state)
        if self.gaps is not None:
            incomplete = tuple(np.flatnonzero(self.gaps.any(axis=0)).tolist())
            values = np.where(self.gaps, np.nan, drawn.data.values)
            drawn.data = Table(values, drawn.data.schema, incomplete, True)
        return Bunch(data=drawn.data.compact(), graph=drawn.graph)


def imitate(pilot: BaseDiscovery, table: Table, seed: int) -> Imitation:
    """Use the table's own model where there is one: its weak paths decide which level does best."""
    test = pilot.ci_test_
    table = without_values(table, codes_of(test))
    gaps = np.isnan(table.values) if table.incomplete else None
    if isinstance(test, DSeparationOracle):
        raise ValueError("An oracle knows one graph, so it cannot be tuned on simulated ones.")
    is_plain = isinstance(test, FisherZ) and not (table.incomplete or table.schema.categorical)
    parents: list[list[int]] = []
    if scores_of(test):
        refiner = OrderRefiner(penalty=_PILOT_PENALTY if is_plain else "auto")
        parents = factorisation(member_of(fit_learner(refiner, table, test=test).graph_))
    n_hidden = count_hidden(pilot) if aim_of(pilot).learns_pag else None
    fitted = _FittedModel(models_of(test), parents, table.schema, len(table.values), n_hidden)
    if is_plain and n_hidden is None and any(parents):
        settings = _linear_settings(parents, test.transform(table), table.schema)
        return Imitation(fitted, settings, gaps, reading_of(test))
    similar = random_models(pilot, table, seed)
    if not any(parents):
        return Imitation(similar, similar.settings, gaps)
    return Imitation(fitted, similar.settings, gaps, reading_of(test))


@dataclass(frozen=True, eq=False)
class _FittedModel:
    models: LocalModels
    parents: list[list[int]]
    schema: Schema
    n_rows: int
    n_hidden: int | None
    """None if the truth is a CPDAG."""

    def __call__(self, random_state: int) -> Bunch:
        rng, size = np.random.default_rng(random_state), len(self.parents)
        table = _with_types(self.models.sample(self.parents, self.n_rows, rng), self.schema)
        dag = nx.DiGraph(dict(enumerate(self.parents))).reverse()
        if self.n_hidden is None:
            graph = dag_to_cpdag(dag)
        else:
            # A shuffled column keeps the table's shape, and what it held becomes a hidden cause.
            forks = rng.permutation([node for node in dag if dag.out_degree(node) > 1])
            hidden = {int(node): size + i for i, node in enumerate(forks[: self.n_hidden])}
            for node in hidden:
                rng.shuffle(table.values[:, node])
            widened = nx.empty_graph(size + len(hidden), nx.DiGraph)
            widened.add_edges_from(nx.relabel_nodes(dag, hidden).edges)
            graph = dag_to_pag(widened, latent=list(hidden.values()))
        return Bunch(data=table, graph=wrap_marks(marks_of(graph), graph.kind, self.schema.labels))


def _with_types(drawn: Table, given: Schema) -> Table:
    """Turn numbers that were read as categories back into numbers, for any test to read."""
    levels = list(drawn.schema.levels)
    for column in set(drawn.schema.categorical).difference(given.categorical):
        drawn.values[:, column] = recode(drawn.values[:, column], np.array(levels[column]))
        levels[column] = None
    return Table(drawn.values, replace(drawn.schema, levels=tuple(levels), ordered=given.ordered))


def _linear_settings(parents: list[list[int]], scores: Any, schema: Schema) -> dict[str, Any]:
    dag = nx.DiGraph()
    dag.add_nodes_from(range(len(parents)), noise_scale=1.0)
    for child, given in enumerate(parents):
        if given:
            weights = np.linalg.lstsq(scores[:, given], scores[:, child])[0]
            dag.add_weighted_edges_from(zip(given, repeat(child), weights.tolist()))
            residuals = scores[:, child] - scores[:, given] @ weights
            dag.nodes[child]["noise_scale"] = max(float(residuals.std()), _MIN_NOISE)
    fitted = {"graph": dag, "weight_range": None, "noise_scale_range": None}
    return {"n_samples": len(scores), "feature_names": schema.labels} | fitted
