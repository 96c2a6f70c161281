"""Checks that nodes and edges from outside make a graph of the kind they claim to be."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from sklearn_rcd._parameters import check_choice, list_names
from sklearn_rcd.graphs._theory import (
    ARROW,
    CIRCLE,
    TAIL,
    Marks,
    arrows_of,
    cpdag_of,
    dag_of,
    defiant_arrows,
)

KINDS = ("dag", "cpdag", "pdag", "mag", "pag")

# An edge's symbol, by its marks at the left and at the right node.
SYMBOLS = {
    (left, right): f"{left_sign}-{right_sign}"
    for left, left_sign in ((TAIL, "-"), (CIRCLE, "o"), (ARROW, "<"))
    for right, right_sign in ((TAIL, "-"), (CIRCLE, "o"), (ARROW, ">"))
}
_EDGES_OF_KIND = {
    "dag": ("-->",),
    "cpdag": ("-->", "---"),
    "pdag": ("-->", "---"),
    "mag": ("-->", "---", "<->"),
    "pag": ("-->", "---", "<->", "o->", "o-o", "--o"),
}


def edge_list(marks: Marks) -> list[tuple[int, int, str]]:
    """Return each edge once, sorted, and turned so that it points right if it points at all."""
    pull = {TAIL: 0, CIRCLE: 1, ARROW: 2}
    return sorted(
        (i, j, SYMBOLS[marks[j][i], mark])
        for i, row in enumerate(marks)
        for j, mark in row.items()
        if (pull[marks[j][i]], i) < (pull[mark], j)
    )


def plain_label(label: Any) -> Any:
    """Return a NumPy number or string as Python's own."""
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def check_nodes(nodes: Iterable[Hashable] | None, size: int | None) -> tuple[Hashable, ...]:
    """Return distinct labels, `size` of them if that is given."""
    if nodes is None:
        return tuple(range(size or 0))
    if isinstance(nodes, str | bytes) or not isinstance(nodes, Iterable):
        raise ValueError(f"nodes must be a sequence with one label per node; got {nodes!r}.")
    labels = tuple(map(plain_label, nodes))
    if size is not None and len(labels) != size:
        raise ValueError(f"nodes has {len(labels)} labels, but the graph has {size} nodes.")
    try:
        repeated = [label for label, count in Counter(labels).items() if count > 1]
    except TypeError:
        raise ValueError("nodes must be hashable labels, such as strings or integers.") from None
    if repeated:
        raise ValueError(f"nodes must be distinct, but repeats {list_names(repeated)}.")
    return labels


def read_matrix(matrix: Any) -> Marks:
    """Turn a dense or sparse square matrix of mark codes into `Marks`."""
    expected = "marks must be a square matrix of 0 (no edge), 1 (circle), 2 (arrowhead), 3 (tail)"
    try:
        array = (
            sparse.csr_array(matrix, copy=True) if sparse.issparse(matrix) else np.asarray(matrix)
        )
    except ValueError:
        raise ValueError(f"{expected}; its rows differ in length.") from None
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        raise ValueError(f"{expected}; got shape {array.shape}.")
    rows, columns = (array != 0).nonzero()
    codes = array[rows, columns].tolist() if len(rows) else []
    marks: Marks = [{} for _ in range(array.shape[0])]
    for i, j, code in zip(rows.tolist(), columns.tolist(), codes, strict=True):
        if code not in (CIRCLE, ARROW, TAIL):
            raise ValueError(f"{expected}; marks[{i}, {j}] is {code!r}.")
        marks[i][j] = int(code)
    return marks


def check_marks(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> None:
    """Raise a ValueError, naming the nodes at fault, unless `marks` is a graph of this kind."""
    check_choice(kind, "kind", KINDS)
    _check_edges(marks, kind, nodes)
    _check_cycles(marks, kind, nodes)
    if kind == "mag":
        _check_undirected_edges(marks, nodes)
    elif kind == "cpdag":
        _check_completed(marks, nodes)


def _check_edges(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> None:
    for i, row in enumerate(marks):
        for j in row:
            if i == j:
                raise ValueError(f"Node {nodes[i]!r} has an edge to itself.")
            if i not in marks[j]:
                raise ValueError(
                    f"The edge between {nodes[i]!r} and {nodes[j]!r} has a mark at one end only. "
                    "Marks are not an adjacency matrix: i --> j is [i, j] = 2 and [j, i] = 3."
                )
    for i, j, symbol in edge_list(marks):
        if symbol not in _EDGES_OF_KIND[kind]:
            fitting = [other for other in KINDS if symbol in _EDGES_OF_KIND[other]]
            raise ValueError(
                f"A {kind.upper()} cannot have the edge {nodes[i]!r} {symbol} {nodes[j]!r}. "
                f"Kinds that can: {list_names(fitting)}."
            )


def _check_cycles(marks: Marks, kind: str, nodes: Sequence[Hashable]) -> None:
    def route(path: Iterable[int]) -> str:
        return " --> ".join(repr(nodes[node]) for node in path)

    arrows, bidirected = arrows_of(marks), arrows_of(marks, ARROW, ARROW)
    faults = defiant_arrows(len(marks), arrows, bidirected)
    if not faults:
        return
    directed = nx.DiGraph(arrows)
    tail, head = faults[0]
    if nx.has_path(directed, head, tail):
        cycle = route([*nx.shortest_path(directed, head, tail), head])
        raise ValueError(f"A {kind.upper()} cannot have the directed cycle {cycle}.")
    spouse = min(a for a in nx.ancestors(directed, head) if marks[head].get(a) == ARROW)
    raise ValueError(
        f"A {kind.upper()} cannot have the almost directed cycle "
        f"{route(nx.shortest_path(directed, spouse, head))} <-> {nodes[spouse]!r}."
    )


def _check_undirected_edges(marks: Marks, nodes: Sequence[Hashable]) -> None:
    for a, b in arrows_of(marks, TAIL, TAIL):
        if any(marks[other][a] == ARROW for other in marks[a]):
            raise ValueError(
                f"In a MAG no arrowhead meets an undirected edge, but one points at {nodes[a]!r} "
                f"of {nodes[a]!r} --- {nodes[b]!r}."
            )


def _check_completed(marks: Marks, nodes: Sequence[Hashable]) -> None:
    completed = cpdag_of(dag_of(marks))
    for i, j, symbol in edge_list(marks):
        if (expected := SYMBOLS[completed[j][i], completed[i][j]]) != symbol:
            raise ValueError(
                f"This is not the CPDAG of any DAG: the other edges make {nodes[i]!r} {symbol} "
                f"{nodes[j]!r} into {nodes[i]!r} {expected} {nodes[j]!r}. Use kind='pdag' for a "
                "partly directed graph, or dag_to_cpdag for the class of a DAG."
            )
