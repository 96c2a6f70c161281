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
from sklearn_rcd._table import make_frame
from sklearn_rcd.estimators import LagsRows, read_node
from sklearn_rcd.graphs import ARROW, TAIL, CausalGraph, Marks, marks_of, wrap_marks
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
) -> Any:
    """`estimate` answers for one DAG, and `unused` holds the arguments that do not apply."""
    check_is_fitted(learner := lagging_model(model))
    if given := [name for name, value in unused.items() if value is not None]:
        raise ValueError(
            f"An effect among rows in time takes no {list_names(given)}. Leave it out."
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
    table = learner.__lagged__(X, groups, lag + len(marks) // size - 1)
    source, earlier = x + lag * size, _earlier_causes(marks, size, y, lag)
    # An edge that was missed is likeliest to come from the past of the two series themselves.
    own_past = {j + k for j in (x, y) for k in range((lag + 1) * size, table.shape[1], size)}
    frames = []
    for parents in _possible_parents(marks, x):
        confounders = {node + lag * size for node in parents}
        if not lag and parents & _with_descendants(marks, y):
            frames.append(_no_effect())
            continue
        columns = [source, y, *sorted(confounders | earlier | own_past)]
        part = table.take_columns(columns)
        dag = _star(part.schema.labels, [node in confounders for node in columns])
        frames.append(
            estimate(dag, part, 0, 1, RowOptions(clusters=table.blocks)).assign(basis="data")
        )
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


def _star(labels: Any, confounds: list[bool]) -> CausalGraph:
    """Return the DAG in which all nodes cause the second, and the confounders also the first."""
    marks: Marks = [{} for _ in labels]
    for node in (0, *range(2, len(labels))):
        for child in (1, 0)[: 1 + confounds[node]]:
            marks[node][child], marks[child][node] = ARROW, TAIL
    return wrap_marks(marks, "dag", labels)


def _no_effect() -> Any:
    row = {"estimate": 0.0, "low": np.nan, "high": np.nan, "adjustment": None, "n_rows": 0}
    return make_frame({name: [value] for name, value in row.items()}, "total_effect").assign(
        basis="data"
    )
