"""Taking arrays, lists and the frames of each library apart into labels and numbers."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import (
    get_pyarrow,
    is_pandas_dataframe,
    is_pandas_series,
    is_pyarrow_table,
)
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._cells import (
    Cells,
    epsilon_of,
    read_categories,
    read_cells,
    read_names,
    refuse_times,
    refuse_type,
)
from sklearn_rcd._table._flaws import check_row_numbers, check_separator
from sklearn_rcd._table._memory import require_memory
from sklearn_rcd._table._validated import Schema, Table


def is_dask(X: Any) -> bool:
    """Whether `X` is a Dask array or frame. Dask is not imported."""
    return hasattr(type(X), "__dask_graph__") and type(X).__module__.startswith("dask")


def read_labels(X: Any) -> tuple[tuple[Hashable, ...], int]:
    """Return the column labels and the number of rows of `X`, whatever its cells hold."""
    if isinstance(X, Table):
        return X.schema.labels, len(X.values)
    if sparse.issparse(X) and X.ndim == 2:
        return _check_labels(range(X.shape[1]), X.shape[0]), X.shape[0]
    source, labels = _open(X)
    return labels, len(source)


def load(X: Any) -> Table:
    """Convert `X` by its column types alone. Missing and infinite values are not looked for."""
    source, labels = _open(X)
    n_rows = len(source)
    if n_rows == 0:
        raise ValueError(
            f"Found array with 0 sample(s) (shape={(0, len(labels))}) while a minimum of 1 is "
            "required."
        )
    if len(labels) == 1:
        check_separator(labels[0], _lines(source))
    if isinstance(source, np.ndarray):
        return _load_array(source, labels)
    if isinstance(source, nw.DataFrame):
        if set(source.schema.dtypes()) in ({nw.Float64()}, {nw.Float32()}):
            return _load_array(source.to_numpy(), labels)
        return _assemble(map(_narwhals_cells, source.iter_columns(), labels), labels, n_rows)
    return _load_pandas(source, labels)


def load_vector(y: Any, label: Hashable) -> Table:
    """Convert a series or a one-dimensional array, as `load` converts a table."""
    series = nw.from_native(y, series_only=True, pass_through=True)
    if is_pandas_series(y):
        cells = _pandas_cells(y, label)
    elif isinstance(series, nw.Series):
        cells = _narwhals_cells(series, label)
    else:
        vector = _as_array(y)
        if vector.ndim == 0 or vector.size != len(vector):
            raise ValueError(f"y should be a 1d array, got an array of shape {vector.shape}.")
        cells = read_cells(vector.ravel(), label)
    return _assemble([cells], (label,), len(cells.values))


def load_labels(y: Any, label: Hashable) -> Table:
    """Convert a vector whose cells only name something, and so may be any hashable values."""
    with suppress(TypeError, ValueError):
        table = load_vector(y, label)
        if not (np.abs(table.values) >= 2.0**53).any() or np.isinf(table.values).any():
            return table
    series = nw.from_native(y, series_only=True, pass_through=True)
    cells = series.to_list() if isinstance(series, nw.Series) else list(y)
    return _assemble([read_names(cells, label)], (label,), len(cells))


def _lines(source: Any) -> Iterator[str]:
    """Yield the rows of a one-column frame as they stood in their file."""
    if isinstance(source, nw.DataFrame):
        yield from (str(cell) for (cell,) in source.iter_rows())
    elif is_pandas_dataframe(source):
        # Where lines split at decimal commas, pandas puts all parts but the last in the index.
        is_split = source.index.dtype.kind == "O"
        for index, cell in source.iloc[:, 0].items():
            parts = index if isinstance(index, tuple) else (index,) * is_split
            yield ".".join(map(str, (*parts, cell)))


def _open(X: Any) -> tuple[Any, tuple[Hashable, ...]]:
    """Return `X` as an array, a pandas frame or a narwhals frame, and its labels."""
    if sparse.issparse(X):
        size = " by ".join(f"{length:,}" for length in X.shape)
        n_bytes = math.prod(X.shape) * max(X.dtype.itemsize, 4 if X.dtype.kind == "f" else 8)
        require_memory(n_bytes, f"Making the sparse X of {size} dense")
        X = X.toarray()
    if is_dask(X):
        raise TypeError(
            "X is a Dask collection, which only the fit of FisherZ reads on the cluster. "
            "Call X.compute() first."
        )
    if is_pandas_dataframe(X):
        return X, _check_labels(X.columns.tolist(), len(X))
    if (pyarrow := get_pyarrow()) and isinstance(X, pyarrow.RecordBatch):
        X = pyarrow.Table.from_batches([X])
    if is_pyarrow_table(X):
        _check_labels(X.column_names, len(X))
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError("X is a lazy frame. Call X.collect() first.")
    if isinstance(frame, nw.DataFrame):
        return frame, _check_labels(frame.columns, len(frame))
    array = _as_array(X)
    if array.dtype.names and array.ndim == 1:
        return array, _check_labels(array.dtype.names, len(array))
    if array.ndim != 2:
        found = f"{array.ndim}D array" if array.ndim else f"a {type(X).__name__}"
        raise ValueError(
            f"Expected 2D array, got {found} instead. Reshape your data into an array or a data "
            "frame with one row per sample and one column per variable."
        )
    return array, _check_labels(range(array.shape[1]), len(array))


def refuse_unknown_container(X: Any) -> None:
    """Raise for a container whose items are containers without end, which NumPy would follow."""
    if sparse.issparse(X):
        return
    item, unknown = X, None
    for _ in range(3):
        kind = type(item)
        is_container = hasattr(kind, "__len__") and hasattr(kind, "__getitem__")
        if not is_container or hasattr(kind, "__array__") or isinstance(item, str | bytes | dict):
            return
        if unknown is None and not isinstance(item, list | tuple):
            unknown = item
        try:
            item = item[0]
        except (LookupError, TypeError, NotImplementedError):
            return
    if unknown is not None:
        remedy = "Convert it to an array or a data frame"
        raise TypeError(
            f"A container of type {type(unknown).__name__} cannot be read as a table. "
            + (f"{remedy}, with its to_df()." if hasattr(unknown, "to_df") else f"{remedy}.")
        )


def _as_array(X: Any) -> NDArray[Any]:
    refuse_unknown_container(X)
    if isinstance(X, np.ma.MaskedArray) and X.dtype.names is None and np.ma.is_masked(X):
        return np.where(X.mask, np.nan if X.dtype.kind in "fiu" else np.array(None), X.data)
    if not isinstance(X, list | tuple):
        return np.asarray(X)
    rows = [row for row in X if isinstance(row, list | tuple | np.ndarray)]
    widths = sorted({len(row) for row in rows})
    if len(widths) > 1:
        raise ValueError(f"The rows of X differ in length: they have {list_names(widths)} cells.")
    # NumPy would turn a bool among numbers into a number, and a number among text into text.
    if not (rows and any(isinstance(cell, bool | np.bool_) for cell in rows[0])):
        try:
            array = np.asarray(X)
            if array.dtype.kind not in "US":
                return array
        except ValueError:
            pass  # A cell is a sequence; reading it as an object names the column.
    return np.array(X, dtype=object)


def _check_labels(labels: Sequence[Hashable], n_rows: int) -> tuple[Hashable, ...]:
    if not labels:
        raise ValueError(
            f"Found array with 0 feature(s) (shape={(n_rows, 0)}) while a minimum of 1 is required."
        )
    # Labels are looked up and exported by their text, so 1 and "1" clash, as 1 and 1.0 do.
    for names in (labels, [str(label) for label in labels]):
        if len(set(names)) < len(names):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            raise ValueError(
                f"X has duplicate column names: {list_names(repeated)}. "
                "Rename or drop columns so that each name is unique."
            )
    return tuple(str(label) if isinstance(label, np.str_) else label for label in labels)


def _load_array(array: NDArray[Any], labels: tuple[Hashable, ...]) -> Table:
    if array.dtype.kind not in "fiu":
        vectors = [array[name] for name in array.dtype.names] if array.dtype.names else array.T
        return _assemble(map(read_cells, vectors, labels), labels, len(array))
    epsilons = (epsilon_of(array.dtype),) * len(labels)
    schema = Schema(labels, (None,) * len(labels), epsilons, array.dtype.kind != "f")
    if array.dtype in (np.float32, np.float64):
        return Table(array, schema)
    require_memory(8 * array.size, "Converting X to floats")
    with np.errstate(over="ignore"):
        return Table(array.astype(float), schema, is_detached=True)


def _load_pandas(frame: Any, labels: tuple[Hashable, ...]) -> Table:
    dtypes = frame.dtypes.tolist()
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in dtypes):
        return _assemble(_pandas_columns(frame, dtypes, labels), labels, len(frame))
    # One conversion for the whole frame; it is a view when there is a single block.
    table = _load_array(frame.to_numpy(), labels)
    for column, dtype in enumerate(dtypes):
        if dtype.kind != "f":
            check_row_numbers(table.values[:, column], labels[column])
    epsilons = {dtype: epsilon_of(dtype) for dtype in set(dtypes)}
    schema = replace(table.schema, epsilons=tuple(epsilons[dtype] for dtype in dtypes))
    return replace(table, schema=schema)


def _pandas_columns(frame: Any, dtypes: list[Any], labels: Sequence[Hashable]) -> Iterator[Cells]:
    # Making a Series costs more than reading one, so plain floats are taken in one piece.
    is_plain = [isinstance(dtype, np.dtype) and dtype == np.float64 for dtype in dtypes]
    plain = iter(frame.iloc[:, np.flatnonzero(is_plain)].to_numpy().T)
    for column, label in enumerate(labels):
        yield (
            Cells(next(plain)) if is_plain[column] else _pandas_cells(frame.iloc[:, column], label)
        )


def _pandas_cells(series: Any, label: Hashable) -> Cells:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return read_cells(series.to_numpy(), label)
    if dtype.name == "category":
        codes = series.array.codes
        categories = dtype.categories.tolist()
        return read_categories(codes, categories, label, ordered=bool(dtype.ordered))
    if hasattr(dtype, "pyarrow_dtype"):
        arrow = series.array.__arrow_array__()
        return _narwhals_cells(nw.from_native(arrow, series_only=True), label)
    if dtype.kind in "fiu":
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
        stored = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", float)))
        if dtype.kind != "f":
            check_row_numbers(numbers, label)
        return Cells(numbers, None, epsilon_of(stored))
    return read_cells(series.to_numpy(dtype=object), label)


def _narwhals_cells(series: Any, label: Hashable) -> Cells:
    dtype = series.dtype
    if dtype.is_temporal():
        refuse_times(label)
    if dtype.is_nested():
        refuse_type(label, str(dtype))
    if dtype.is_float() or (dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128)):
        return read_cells(series.to_numpy(), label)
    cells = series.to_list()
    if isinstance(dtype, nw.Enum) or dtype == nw.Categorical:
        ordered = nw.is_ordered_categorical(series) and not (
            series.implementation.is_polars() and dtype == nw.Categorical
        )
        categories = series.cat.get_categories().to_list() if ordered else list(set(cells))
        code_of = {category: code for code, category in enumerate(categories)}
        codes = np.array([code_of.get(cell, -1) for cell in cells])
        return read_categories(codes, categories, label, ordered=ordered)
    return read_cells(np.fromiter(cells, dtype=object, count=len(cells)), label)


def _assemble(columns: Iterable[Cells], labels: tuple[Hashable, ...], n_rows: int) -> Table:
    require_memory(8 * n_rows * len(labels), "Converting X to floats")
    values = np.empty((n_rows, len(labels)), order="F")
    levels, epsilons, ordered, is_integer = [], [], [], True
    for column, cells in enumerate(columns):
        if cells.values.dtype.kind in "iu":
            check_row_numbers(cells.values, labels[column])
        else:
            is_integer = False
        values[:, column] = cells.values
        levels.append(cells.levels)
        epsilons.append(cells.epsilon)
        if cells.is_ordered:
            ordered.append(column)
    schema = Schema(labels, tuple(levels), tuple(epsilons), is_integer, tuple(ordered))
    return Table(values, schema, is_detached=True)
