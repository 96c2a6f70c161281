"""What the other packages need of a `CausalGraph`, and its users do not."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from sklearn_rcd.graphs._graph import CausalGraph
from sklearn_rcd.graphs._theory import Adjustment, Marks, adjustment_in_pag, adjustments_by_subclass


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


def possible_adjustments(graph: CausalGraph, x: int, y: int) -> Iterator[Adjustment]:
    """Yield one for each part of the class that agrees on the effect. A PAG is not split."""
    if graph._is_ancestral:
        return iter([adjustment_in_pag(graph._marks, graph._member(), x, y)])
    return adjustments_by_subclass(graph._marks, x, y)
