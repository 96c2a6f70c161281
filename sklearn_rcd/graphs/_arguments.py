"""From the nodes and edges that users name to positions."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd.graphs._theory import Marks
from sklearn_rcd.graphs._validation import SYMBOLS, check_nodes, plain_label

_MARKS_OF_SYMBOL = {symbol: ends for ends, symbol in SYMBOLS.items()}


def read_nodes(index: ColumnLookup, nodes: Any, where: str) -> list[int]:
    """Return the distinct positions of one node or of several, in the order given."""
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        nodes = [nodes]
    return list(dict.fromkeys(index.position(node, where) for node in nodes))


def read_query(index: ColumnLookup, x: Any, y: Any, z: Any) -> tuple[int, int, list[int]]:
    """Return the positions in a question about x and y given z."""
    i, j, given = index.position(x, "x"), index.position(y, "y"), read_nodes(index, z, "z")
    if i == j:
        raise ValueError(f"x and y must be different nodes; both are {x!r}.")
    if i in given or j in given:
        raise ValueError(f"z must hold neither x nor y, but holds {x if i in given else y!r}.")
    return i, j, given


def read_edges(
    edges: Iterable[Sequence[Hashable]], nodes: Iterable[Hashable] | None
) -> tuple[Marks, tuple[Hashable, ...]]:
    """Return the marks and the labels of a graph given as (a, b) or (a, b, symbol) edges."""
    triples = [_read_edge(edge) for edge in edges]
    if nodes is None:
        nodes = dict.fromkeys(label for a, b, _ in triples for label in (a, b))
    labels = check_nodes(nodes, None)
    position = {label: i for i, label in enumerate(labels)}
    marks: Marks = [{} for _ in labels]
    for a, b, symbol in triples:
        if unknown := [label for label in (a, b) if label not in position]:
            raise ValueError(f"edges names {list_names(unknown)}, which nodes lacks.")
        i, j = position[a], position[b]
        at_i, at_j = _MARKS_OF_SYMBOL[symbol]
        if j in marks[i] and (marks[j][i], marks[i][j]) != (at_i, at_j):
            raise ValueError(
                f"Two nodes share at most one edge, but both {a!r} "
                f"{SYMBOLS[marks[j][i], marks[i][j]]} {b!r} and {a!r} {symbol} {b!r} are given."
            )
        marks[j][i], marks[i][j] = at_i, at_j
    return marks, labels


def _read_edge(edge: Any) -> tuple[Hashable, Hashable, str]:
    is_ordered = isinstance(edge, Iterable) and not isinstance(edge, str | bytes | set | frozenset)
    parts = [plain_label(part) for part in edge] if is_ordered else []
    if len(parts) == 2:
        parts.append("-->")
    if len(parts) != 3 or not isinstance(parts[2], str) or parts[2] not in _MARKS_OF_SYMBOL:
        raise ValueError(
            "Each edge must be (a, b) or (a, b, symbol), with a symbol among "
            f"{list_names(list(_MARKS_OF_SYMBOL))}; got {edge!r}."
        )
    return parts[0], parts[1], parts[2]
