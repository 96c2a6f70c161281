"""Giving answers the type and the dtypes of the user's table."""

from collections.abc import Hashable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Self

import numpy as np
from narwhals.dependencies import get_pyarrow, is_pandas_dataframe, is_polars_dataframe
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._table import read_labels
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd.structural._dtypes import ColumnType, describe, make_column


class Template(NamedTuple):
    """What a table looks like, apart from its rows."""

    library: str
    """One of "pandas", "polars", "pyarrow", "numpy", and "records" for a structured array."""
    labels: list[Hashable]
    types: list[ColumnType]

    @classmethod
    def of(cls, X: Any) -> Self:
        library, labels = _library_of(X), list(read_labels(X)[0])
        if library == "numpy":
            dtypes = [_as_array(X).dtype] * len(labels)
        elif library == "records":
            dtypes = [X.dtype[label] for label in labels]
        else:
            dtypes = X.schema.types if library == "pyarrow" else X.dtypes
        return cls(library, labels, [describe(library, dtype) for dtype in dtypes])

    def build(self, cells: Mapping[Hashable, NDArray[Any]]) -> Any:
        """Return a table of those of its columns that are given."""
        columns = {
            label: make_column(self.library, cells[label], kind)
            for label, kind in zip(self.labels, self.types, strict=True)
            if label in cells
        }
        return _assemble(self.library, columns)


def decode_column(values: NDArray[Any], levels: Sequence[Hashable] | None) -> NDArray[Any]:
    """Replace codes by their levels. Flags and numbers get NumPy's own types."""
    if levels is None:
        return values
    is_plain = {type(level) for level in levels} in ({bool}, {int}, {float}, {int, float})
    lookup = np.array(levels) if is_plain else np.fromiter(levels, dtype=object)
    return np.asarray(lookup[values.astype(np.intp)])


def with_cells(X: Any, changes: Mapping[int, tuple[Mask, NDArray[Any]]]) -> Any:
    """Return a copy of X in which, by column position, the masked rows take the given cells."""
    library, labels, types = Template.of(X)
    X = _as_array(X) if library == "numpy" else X
    columns = {
        label: X.iloc[:, j] if library == "pandas" else X[:, j] if library == "numpy" else X[label]
        for j, label in enumerate(labels)
    }
    for j, (rows, cells) in changes.items():
        if not rows.all():
            cells = np.where(rows, cells.astype(object), _as_objects(columns[labels[j]]))
        columns[labels[j]] = make_column(library, cells, types[j])
    if library != "pandas":
        return _assemble(library, columns)
    frame = X.copy()
    for j in changes:
        frame.isetitem(j, columns[labels[j]].set_axis(X.index))
    return frame


def frame_like(X: Any, labels: Sequence[Hashable], values: Floats) -> Any:
    """Return the numbers in a frame of X's library and with its index, or as an array."""
    library = _library_of(X)
    if library == "pandas":
        pd = import_module("pandas")
        return pd.DataFrame(values, X.index, pd.Index(labels))
    if library in ("numpy", "records"):
        return values
    columns = dict(zip(map(str, labels), values.T, strict=True))
    if library == "polars":
        return import_module("polars").DataFrame(columns, nan_to_null=True)
    pa = import_module("pyarrow")
    return pa.table({name: pa.array(cells, from_pandas=True) for name, cells in columns.items()})


def _library_of(X: Any) -> str:
    if is_pandas_dataframe(X):
        return "pandas"
    if is_polars_dataframe(X):
        return "polars"
    if (pa := get_pyarrow()) and isinstance(X, pa.Table | pa.RecordBatch):
        return "pyarrow"
    return "records" if isinstance(X, np.ndarray) and X.dtype.names else "numpy"


def _assemble(library: str, columns: dict[Hashable, Any]) -> Any:
    arrays = list(columns.values())
    if library == "numpy":
        return (np.ma if any(map(np.ma.is_masked, arrays)) else np).column_stack(arrays)
    if library == "records":
        fields = [(str(label), cells.dtype) for label, cells in columns.items()]
        return np.asarray(np.rec.fromarrays(arrays, fields))
    module = import_module(library)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)


def _as_array(X: Any) -> NDArray[Any]:
    if isinstance(X, list | tuple):
        # NumPy would turn a number among text into text, and a bool among numbers into a number.
        cells = np.array(X, dtype=object)
        has_labels = any(isinstance(cell, str | bytes | bool | None) for cell in cells.flat)
        return cells if has_labels else np.array(X)
    return np.asanyarray(X.toarray() if sparse.issparse(X) else X)


def _as_objects(column: Any) -> NDArray[Any]:
    if isinstance(column, np.ndarray):
        return np.ma.filled(column.astype(object), np.nan)
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column.to_list()
    return np.fromiter(cells, dtype=object)
