"""The adjacency matrices of other packages. Each coding is one table, used both ways."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._parameters import check_choice
from sklearn_rcd.graphs._formats._edges import Draft, list_edges
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, TAIL, Marks
from sklearn_rcd.graphs._validation import check_nodes

PGMPY_MARKS = {TAIL: "-", ARROW: ">", CIRCLE: "o"}

_Table = dict[tuple[Any, Any], tuple[int, int]]


@dataclass(frozen=True)
class _Coding:
    """`table` maps the entries ``([i, j], [j, i])`` to the marks (at i, at j)."""

    table: _Table
    dtype: type = np.int64
    also_read: _Table = field(default_factory=dict)


def _by_mark(codes: dict[int, Any], *, mark_at_row: bool = False) -> _Table:
    return {
        (codes[at_i], codes[at_j]) if mark_at_row else (codes[at_j], codes[at_i]): (at_i, at_j)
        for at_i, at_j in product(codes, repeat=2)
    }


def _by_edge(directed: tuple[int, int], undirected: int) -> _Table:
    return {
        directed: (TAIL, ARROW),
        directed[::-1]: (ARROW, TAIL),
        (undirected, undirected): (TAIL, TAIL),
    }


_CODINGS = {
    "pcalg-cpdag": _Coding(_by_edge((0, 1), 1)),
    "pcalg-pag": _Coding(_by_mark({CIRCLE: 1, ARROW: 2, TAIL: 3})),
    "causal-learn": _Coding(_by_mark({TAIL: -1, ARROW: 1, CIRCLE: 2}, mark_at_row=True)),
    "pgmpy": _Coding(_by_edge((1, 0), 1)),
    "pgmpy-ancestral": _Coding(_by_mark(PGMPY_MARKS), object),
    "gadjid": _Coding(_by_edge((1, 0), 2), np.int8, {(2, 0): (TAIL, TAIL), (0, 2): (TAIL, TAIL)}),
}


def _look_up(coding: str, kind: str | None) -> _Coding:
    found = _CODINGS[check_choice(coding, "coding", list(_CODINGS))]
    if kind in ("mag", "pag") and (ARROW, ARROW) not in found.table.values():
        raise ValueError(
            f"The {coding!r} coding cannot hold a {kind.upper()}: it has no bidirected edges or "
            "circles, and its arrows assume that nothing is hidden. Use 'pcalg-pag', "
            "'causal-learn' or 'pgmpy-ancestral'."
        )
    return found


def write_matrix(marks: Marks, kind: str, coding: str) -> NDArray[Any]:
    found = _look_up(coding, kind)
    entries = {ends: pair for pair, ends in found.table.items()}
    matrix: NDArray[Any] = np.zeros((len(marks), len(marks)), dtype=found.dtype)
    for i, j, at_i, at_j in list_edges(marks):
        matrix[i, j], matrix[j, i] = entries[at_i, at_j]
    return matrix


def read_matrix(
    matrix: Any, coding: str, kind: str | None, nodes: Iterable[Hashable] | None
) -> Draft:
    found = _look_up(coding, kind)
    table = found.table | found.also_read
    size, entries = _nonzero_entries(matrix)
    columns = _frame_labels(matrix)
    labels = check_nodes((columns or None) if nodes is None else nodes, size)
    draft = Draft(labels)
    for (i, j), entry in entries.items():
        a, b, mirrored = labels[i], labels[j], entries.get((j, i), 0)
        if not isinstance(entry, Hashable) or not isinstance(mirrored, Hashable):
            raise ValueError(f"matrix must hold one code per cell; see [{a!r}, {b!r}].")
        if (entry, mirrored) not in table:
            raise ValueError(
                f"The entries [{a!r}, {b!r}] = {entry!r} and [{b!r}, {a!r}] = {mirrored!r} are no "
                f"edge in the {coding!r} coding, whose pairs are {list(table)}. Check `coding`."
            )
        draft.add_edge(a, b, *table[entry, mirrored], "The matrix")
    return draft


def _nonzero_entries(matrix: Any) -> tuple[int, dict[tuple[int, int], Any]]:
    if not sparse.issparse(matrix):
        # A list that mixes 0 with pgmpy's symbols must not be turned into strings.
        matrix = np.asarray(matrix, dtype=object if isinstance(matrix, list | tuple) else None)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"matrix must be square; got shape {matrix.shape}.")
    if sparse.issparse(matrix):
        rows, columns, values = sparse.find(matrix.copy())
    else:
        rows, columns = np.nonzero(matrix != 0)
        values = matrix[rows, columns]
    cells = zip(rows.tolist(), columns.tolist(), strict=True)
    return matrix.shape[0], dict(zip(cells, values.tolist(), strict=True))


def _frame_labels(matrix: Any) -> Sequence[Hashable]:
    """Return a data frame's column names, having checked that its rows are in their order."""
    if not hasattr(matrix, "columns"):
        return []
    columns = list(matrix.columns)
    rows = list(getattr(matrix, "index", columns))
    names, row_names = list(map(str, columns)), list(map(str, rows))
    if row_names != names and rows != list(range(len(rows))):
        raise ValueError(
            "The rows and the columns of the frame must list the same nodes in the same order. "
            "Use frame.loc[frame.columns]."
        )
    return columns
