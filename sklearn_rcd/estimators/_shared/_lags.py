"""What changes where the nodes are series at lags, and how the layers below reach such a model."""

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
