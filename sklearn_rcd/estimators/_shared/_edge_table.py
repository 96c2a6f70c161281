"""A learned graph as a table with a row per edge, and the strength of each edge."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sklearn_rcd._table import are_lagged, make_frame
from sklearn_rcd.algorithms import Pair, pair
from sklearn_rcd.ci_tests import DSeparationOracle, models_of
from sklearn_rcd.estimators._shared._lags import with_lag_column
from sklearn_rcd.graphs import ARROW, CIRCLE, TAIL, CausalGraph, Marks, edge_list, marks_of

_MARK_NAMES = {TAIL: "tail", CIRCLE: "circle", ARROW: "arrow"}


def edge_strengths(
    model: Any, edges: Iterable[Pair] | None = None
) -> dict[Pair, tuple[float, int]]:
    """Return the strength and sign of a fitted learner's edges, by positions, the lower first.

    A test that reads no samples gives NaN and 0.
    """
    learner = getattr(model, "best_estimator_", model)
    marks = marks_of(learner.graph_)
    pairs = [pair(i, j) for i, j, _ in edge_list(marks)] if edges is None else list(edges)
    if isinstance(learner.ci_test_, DSeparationOracle):
        return dict.fromkeys(pairs, (np.nan, 0))
    links = [link_of(marks, *edge) for edge in pairs]
    return dict(zip(pairs, models_of(learner.ci_test_).strengths(links), strict=True))


def link_of(marks: Marks, x: int, y: int) -> tuple[int, int, list[int]]:
    """Return an edge's cause, its effect, and the other causes that are held fixed to measure it.

    Where the direction is open both ends count as effects. A neighbour that the graph leaves open
    counts as a cause if it is adjacent to both. So no member of the class has to be picked.
    """
    if marks[x][y] != ARROW and marks[y][x] == ARROW:
        x, y = y, x
    is_directed = marks[x][y] == ARROW and marks[y][x] != ARROW
    held = {
        z
        for cause, effect in ([(x, y)] if is_directed else [(x, y), (y, x)])
        for z, at_z in marks[effect].items()
        if at_z != ARROW and (marks[z][effect] == ARROW or z in marks[cause])
    }
    return x, y, sorted(held - {x, y})


def make_edge_table(
    graph: CausalGraph,
    largest_pvalues: Mapping[Pair, float],
    reasons: Mapping[Pair, str],
    strengths: Mapping[Pair, tuple[float, int]],
    bases: Mapping[Pair, str],
) -> Any:
    """The mappings are keyed by column positions, the lower first."""
    marks, names = marks_of(graph), graph.nodes
    listed = edge_list(marks)
    edges = [(i, j) for i, j, _ in listed]
    columns = {
        "source": [names[i] for i, _ in edges],
        "edge": [symbol for _, _, symbol in listed],
        "target": [names[j] for _, j in edges],
        "source_mark": [_MARK_NAMES[marks[j][i]] for i, j in edges],
        "target_mark": [_MARK_NAMES[marks[i][j]] for i, j in edges],
        "max_pvalue": [largest_pvalues.get(pair(i, j), np.nan) for i, j in edges],
        "reason": [reasons.get(pair(i, j), "") for i, j in edges],
        "strength": np.array([strengths[pair(i, j)][0] for i, j in edges], dtype=float),
        "sign": np.array([strengths[pair(i, j)][1] for i, j in edges], dtype=int),
        "basis": [bases[pair(i, j)] for i, j in edges],
    }
    return make_frame(with_lag_column(columns) if are_lagged(names) else columns, "edge_table")
