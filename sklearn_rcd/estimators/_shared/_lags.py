"""What changes where the nodes are series at lags, and how the layers below reach such a model."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from sklearn_rcd._parameters import ColumnLookup, check_integer
from sklearn_rcd._table import LaggedTable, are_lagged
from sklearn_rcd.algorithms import Pair
from sklearn_rcd.graphs import TAIL, CausalGraph, marks_of, member_of, topological_order


@runtime_checkable
class LagsRows(Protocol):
    """A meta-estimator whose fitted ``estimator_`` has learned from a table of lags."""

    def __lagged__(
        self, X: Any = None, groups: Any = None, lags: tuple[int, int] = (1, 1)
    ) -> LaggedTable:
        """Return that table. Given X, prepare those rows for an effect.

        That has the wanted number of `lags`, or in a short panel at least the second one.
        """

    def __score__(self, graph: CausalGraph, X: Any) -> float:
        """Score the rows X as the model does, but under another `graph` of the same nodes."""


def explain_series(graph: CausalGraph, explain: Callable[[int, int], str], a: Any, b: Any) -> str:
    """Have the edges between two series, or pairs (name, lag), `explain`ed by their positions."""
    nodes: Any = graph.nodes
    size = len(nodes) // ((max_lag := nodes[-1].lag) + 1)
    index = ColumnLookup([node.name for node in nodes[:size]])
    (i, lag_i), (j, lag_j) = (read_node(index, node, "explain") for node in (a, b))
    if abs(lag_i - lag_j) > max_lag:
        raise ValueError(
            f"{a!r} and {b!r} are more than max_lag={max_lag} steps apart, so no edge was sought "
            "between them."
        )
    shift = min(lag_i, lag_j)
    pairs = [(i + (lag_i - shift) * size, j + (lag_j - shift) * size)]
    if not (is_pair(index, a) or is_pair(index, b)):
        marks = marks_of(graph)
        edges = {(x, y) for y in (i, j) for x in marks[y] if {x % size, y} == {i, j}}
        pairs = sorted({(max(edge), min(edge)) for edge in edges})
        if not pairs:
            gap = explain(i + size, j)
            return f"The graph has no edge between these series at any lag. At lag 1: {gap}"
    return "\n\n".join(explain(*pair) for pair in pairs)


def arrows_in_time(graph: CausalGraph) -> list[Pair]:
    """Return the edges that lead from an earlier step to a later one."""
    nodes: Any = graph.nodes
    marks = marks_of(graph) if are_lagged(nodes) else []
    return [(a, b) for a, ends in enumerate(marks) for b in ends if nodes[a].lag > nodes[b].lag]


def parents_of_later(graph: CausalGraph, i: int, j: int) -> list[int]:
    """Return a separator that holds although the graph leaves out the edges within the past."""
    nodes: Any = graph.nodes
    member = member_of(graph)
    order = list(topological_order(member))
    later = max(i, j, key=lambda node: (-nodes[node].lag, order.index(node)))
    return [node for node, mark in member[later].items() if mark == TAIL]


def with_lag_column(columns: dict[str, Any]) -> dict[str, Any]:
    """Name the series in the columns of an edge table, and give the lags a column."""
    lags = np.array([source.lag for source in columns["source"]], dtype=int)
    names = {end: [label.name for label in columns[end]] for end in ("source", "target")}
    pairs = zip(columns["reason"], lags, strict=True)
    reasons = ["time" if lag else reason for reason, lag in pairs]
    return columns | names | {"reason": reasons, "lag": lags}


def is_pair(series: ColumnLookup, node: Any) -> bool:
    """Whether `node` is a (name, lag), and not a series that is itself named by a tuple."""
    if not isinstance(node, tuple | list) or len(node) != 2:
        return False
    try:
        series.position(node, "")
    except ValueError:
        return True
    return False


def read_node(series: ColumnLookup, node: Any, where: str) -> tuple[int, int]:
    """Return the position of a series and a lag. A series alone is at lag 0."""
    name, lag = node if is_pair(series, node) else (node, 0)
    return series.position(name, where), check_integer(lag, f"The lag in {where}", 0)
