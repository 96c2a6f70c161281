"""What the other packages need of a `CausalGraph`, and its users do not."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from sklearn_rcd.graphs._arguments import read_nodes
from sklearn_rcd.graphs._graph import CausalGraph
from sklearn_rcd.graphs._theory import Adjustment, Limits, Marks, adjustments_by_subclass


def wrap_marks(marks: Marks, kind: str, nodes: Iterable[Hashable] | None = None) -> CausalGraph:
    """Return the graph of `marks`, without checking or copying them."""
    return CausalGraph._from_sparse(marks, kind, nodes)


def marks_of(graph: CausalGraph) -> Marks:
    """Return the graph's own marks. They are shared, so callers must not change them."""
    return graph._marks


def member_of(graph: CausalGraph) -> Marks:
    """Return one DAG or MAG of the graph's class. It is shared too."""
    return graph._member()


def position_of(graph: CausalGraph, node: Any, where: str) -> int:
    """Return the position of a node given by position or name; `where` names it in an error."""
    return graph._index.position(node, where)


def limits_of(graph: CausalGraph, unmeasured: Any) -> Limits:
    """Return the nodes that have no column: those named here, and those marked in the graph."""
    named = read_nodes(graph._index, unmeasured, "unmeasured")
    return Limits(graph._roles.latent.union(named), graph._roles.selected)


def possible_adjustments(
    graph: CausalGraph, x: int, y: int, limits: Limits
) -> Iterator[Adjustment]:
    """Yield one for each part of the class that agrees on the effect. A PAG is not split."""
    if graph._is_ancestral:
        return iter([graph._adjustment(x, y, limits)])
    return adjustments_by_subclass(graph._marks, x, y, limits)
