"""The effect of a series on a later step: a regression on a table of lags, in blocks.

Everything between the cause and the effect is left free, as in a local projection. What comes
before the cause in time cannot be affected by it, and so is always safe to adjust for.
"""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd._table import LaggedTable, make_frame
from sklearn_rcd.estimators import LagsRows, read_node
from sklearn_rcd.graphs import ARROW, TAIL, CausalGraph, Marks, marks_of, wrap_marks
from sklearn_rcd.inspection._estimation import NoVariation, instrumented_slope
from sklearn_rcd.inspection._question import RowOptions
from sklearn_rcd.inspection._subject import Subject


def lagging_model(model: Any) -> Any:
    """Return the model of lags that `model` is, or that a search or a bootstrap holds, if any."""
    model = getattr(model, "best_estimator_", model)
    found = (model, getattr(model, "estimator_", None))
    return next((one for one in found if isinstance(one, LagsRows)), None)


def lagged_effect(
    estimate: Callable[..., Any],
    model: Any,
    X: Any,
    cause: Any,
    effect: Any,
    groups: Any,
    unused: dict[str, Any],
    on_treated: bool,
    confidence: float,
) -> Any:
    """`estimate` answers for one DAG, and `unused` holds the arguments that do not apply."""
    check_is_fitted(learner := lagging_model(model))
    if refused := [name for name, value in unused.items() if value is not None]:
        raise ValueError(
            f"An effect among rows in time takes no {list_names(refused)}. Leave it out."
        )
    graph, size = getattr(model, "best_estimator_", model).graph_, learner.n_features_in_
    series, marks = ColumnLookup([node.name for node in graph.nodes[:size]]), marks_of(graph)
    (x, early), (y, late) = read_node(series, cause, "cause"), read_node(series, effect, "effect")
    if (lag := early - late) < 0 or (x == y and not lag):
        raise ValueError(
            f"The cause {cause!r} must not be the effect {effect!r}, nor come after it. Give the "
            "cause as (name, lag), with the number of steps by which it comes first."
        )
    Subject.of(model, ()).check_search(x, y)
    source, earlier = x + lag * size, _earlier_causes(marks, size, y, lag)
    deep = {source, *earlier, *(node + lag * size for node in marks[x])}
    shallow = _shallow_adjustment(marks, size, x, y, lag)
    needed = max(max(shallow | {source} if shallow is not None else deep) // size, 1)
    table = learner.__lagged__(X, groups, (lag + len(marks) // size - 1, needed))
    # An edge that was missed is likeliest to come from the past of the two series themselves.
    own_past = {j + k for j in (x, y) for k in range((lag + 1) * size, table.shape[1], size)}
    # A flag that has lost its season or its level is a number, with one slope for all rows.
    on_treated &= x not in table.flags
    frames = []
    for parents in _possible_parents(marks, x):
        confounders = {node + lag * size for node in parents}
        if not lag and parents & _with_descendants(marks, y):
            frames.append(_frame(0.0, np.nan, np.nan, None, 0))
            continue
        given = confounders | earlier | own_past
        if shallow is not None and max(given, default=0) >= table.shape[1]:
            given = confounders = shallow | own_past
        columns = [source, y, *sorted(given)]
        part = table.take_columns(columns)
        is_slope = part.schema.levels[:2] == (None, None) and not on_treated
        if table.short_panel and is_slope:
            frames.append(_in_short_panel(table, columns, confidence))
            continue
        dag = _star(part.schema.labels, [node in confounders for node in columns])
        found = estimate(dag, part, 0, 1, RowOptions(clusters=table.blocks), on_treated)
        frames.append(found.assign(basis="data"))
    import pandas as pd

    found = pd.concat(frames).astype({"adjustment": object})
    is_new = ~found.duplicated([name for name in ("adjustment", "level") if name in found])
    return found[is_new.to_numpy()].reset_index(drop=True)


def _possible_parents(marks: Marks, x: int) -> Iterator[set[int]]:
    """Direct the open edges at x in each way that makes no new collider (Maathuis et al. 2009)."""
    certain = {node for node, mark in marks[x].items() if mark == TAIL != marks[node][x]}
    siblings = nx.Graph()
    siblings.add_nodes_from(
        sorted(n for n, mark in marks[x].items() if mark == TAIL == marks[n][x])
    )
    siblings.add_edges_from((a, b) for a, b in combinations(siblings, 2) if b in marks[a])
    yield certain
    for clique in nx.enumerate_all_cliques(siblings):
        if all(certain <= marks[node].keys() for node in clique):
            yield certain.union(clique)


def _with_descendants(marks: Marks, node: int) -> set[int]:
    arrows = nx.DiGraph({a: [b for b in ends if ends[b] == ARROW] for a, ends in enumerate(marks)})
    return {node, *nx.descendants(arrows, node)}


def _earlier_causes(marks: Marks, size: int, y: int, lag: int) -> set[int]:
    """Return the causes of y, by way of later steps, that lie before `lag`. They add precision."""
    found, stack = {y}, [y]
    while stack:
        shift, series = divmod(stack.pop(), size)
        new = {node + shift * size for node, mark in marks[series].items() if mark == TAIL} - found
        found |= new
        stack += [node for node in new if node // size <= lag]
    return {node for node in found if node // size > lag}


def _shallow_adjustment(marks: Marks, size: int, x: int, y: int, lag: int) -> set[int] | None:
    """Return a set that spares a wave, if x affects nothing within its own step.

    All of that step is then safe to adjust for, and screens y off from the steps before. The
    series that affect x are in it too, lest an edge into y was missed.
    """
    if not lag or any(marks[node][x] != ARROW for node in marks[x]):
        return None
    beside = {node % size + lag * size for node in (y, *marks[x])}
    return (_earlier_causes(marks, size, y, lag - 1) | beside) - {x + lag * size}


def _star(labels: Any, confounds: list[bool]) -> CausalGraph:
    """Return the DAG in which all nodes cause the second, and the confounders also the first."""
    marks: Marks = [{} for _ in labels]
    for node in (0, *range(2, len(labels))):
        for child in (1, 0)[: 1 + confounds[node]]:
            marks[node][child], marks[child][node] = ARROW, TAIL
    return wrap_marks(marks, "dag", labels)


def _in_short_panel(table: LaggedTable, columns: list[int], confidence: float) -> Any:
    """Estimate from the rows that have all `columns`: the cause, the effect and the covariates."""
    assert table.short_panel is not None
    rows, schema = table.short_panel.take(columns), table.schema.take(columns)
    is_complete = ~np.isnan(rows.values).any(axis=1)
    cause, effect, *covariates = (
        cells if levels is None else cells[:, None] == np.arange(1, len(levels))
        for cells, levels in zip(rows.values[is_complete].T, schema.levels, strict=True)
    )
    try:
        regressors = np.column_stack([cause, *covariates])
        found = instrumented_slope(regressors, effect, rows.units[is_complete])
    except NoVariation:
        raise ValueError(
            f"Nothing is left of {schema.labels[0]!r} within the groups, in the steps that have a "
            "value for the effect and for all that is adjusted for. Give longer groups, or ask for "
            "a shorter lag."
        ) from None
    adjustment = frozenset(schema.labels[2:])
    return _frame(found.value, *found.interval(confidence), adjustment, int(is_complete.sum()))


def _frame(*row: Any) -> Any:
    names = "estimate", "low", "high", "adjustment", "n_rows", "basis"
    cells = zip(names, (*row, "data"), strict=True)
    return make_frame({name: [value] for name, value in cells}, "total_effect")
