"""The dtypes of NumPy, pandas, polars and Arrow as plain data, and columns that have them."""

import re
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class ColumnType(NamedTuple):
    """A dtype that a later release of its library can still read."""

    name: str
    """As its library writes it. That of a pandas category is the dtype of its categories."""
    categories: list[Any] | None = None
    """All that the dtype declares, whether or not a row has them."""
    is_ordered: bool = False


def describe(library: str, dtype: Any) -> ColumnType:
    if library == "polars" and type(dtype).__name__ == "Enum":
        return ColumnType("Enum", dtype.categories.to_list())
    if library == "pandas" and dtype.name == "category":
        name = describe(library, dtype.categories.dtype).name
        return ColumnType(name, dtype.categories.tolist(), bool(dtype.ordered))
    if library == "pandas" and dtype.name == "string":
        return ColumnType(f"string:{dtype.storage}")
    return ColumnType(str(dtype))


def make_column(library: str, cells: NDArray[Any], kind: ColumnType) -> Any:
    """Give the cells their dtype, or a wider one where that cannot hold what `do` has set."""
    if kind.categories is not None:
        known = set(kind.categories)
        new = [x for x in dict.fromkeys(cells.tolist()) if x not in known and not is_gap(x)]
        kind = kind._replace(categories=kind.categories + new)
    held = cells if kind.categories is None else np.fromiter(kind.categories, dtype=object)
    if not _can_hold(kind.name, held):
        is_nullable = library == "polars" or kind.name.startswith(("Int", "UInt"))
        suffix = "[pyarrow]" * kind.name.endswith("[pyarrow]")
        kind = kind._replace(name="Float64" if is_nullable else f"float64{suffix}")
    makers = {"pandas": _pandas_column, "polars": _polars_column, "pyarrow": _arrow_column}
    return makers.get(library, _numpy_column)(cells, kind)


def is_gap(cell: Any) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or cell != cell


def _can_hold(name: str, cells: NDArray[Any]) -> bool:
    """Whether a dtype of whole numbers can hold the cells. Any other is taken to."""
    if not (found := re.match(r"(?:sparse\[)?(u?int(8|16|32|64))\b", name.lower())):
        return True
    if cells.dtype == object:
        cells = np.array([cell for cell in cells if not is_gap(cell)], dtype=float)
    limits = np.iinfo(found[1])
    return bool(((cells % 1 == 0) & (limits.min <= cells) & (cells <= limits.max)).all())


def _numpy_column(cells: NDArray[Any], kind: ColumnType) -> NDArray[Any]:
    dtype = np.dtype(kind.name)
    if dtype.kind in "iu" and cells.dtype == object and any(map(is_gap, cells)):
        dtype = np.dtype(float)
    if dtype.kind in "US":
        dtype = np.promote_types(dtype, cells.astype(dtype.kind).dtype)
    return cells.astype(dtype)


def _pandas_column(cells: NDArray[Any], kind: ColumnType) -> Any:
    pd = import_module("pandas")
    if kind.categories is not None:
        categories = np.fromiter(kind.categories, dtype=object)
        codes = pd.Index(categories, dtype=object).get_indexer(pd.Index(cells, dtype=object))
        categories = pd.Index(_pandas_column(categories, ColumnType(kind.name)))
        return pd.Series(pd.Categorical.from_codes(codes, categories, kind.is_ordered))
    if kind.name.endswith("[pyarrow]"):
        arrow = _arrow_column(cells, ColumnType(kind.name.removesuffix("[pyarrow]")))
        return pd.Series(pd.arrays.ArrowExtensionArray(arrow))
    name, _, storage = kind.name.partition(":")
    return pd.Series(cells, dtype=cells.dtype).astype(pd.StringDtype(storage) if storage else name)


def _polars_column(cells: NDArray[Any], kind: ColumnType) -> Any:
    pl = import_module("polars")
    name, _, details = kind.name.partition("(")
    if kind.categories is not None:
        dtype = pl.Enum(kind.categories)
    else:
        digits = map(int, re.findall(r"\d+", details)) if name == "Decimal" else ()
        dtype = getattr(pl, name)(*digits)
    return pl.Series(_typed(cells, dtype.is_numeric())).cast(dtype)


def _arrow_column(cells: NDArray[Any], kind: ColumnType) -> Any:
    pa = import_module("pyarrow")
    if found := re.fullmatch(r"dictionary<values=(.+), indices=(\w+), ordered=(\d)>", kind.name):
        values = _arrow_column(cells, ColumnType(found[1]))
        dtype = pa.dictionary(pa.type_for_alias(found[2]), values.type, found[3] == "1")
        return values.dictionary_encode().cast(dtype)
    if found := re.fullmatch(r"(decimal\d+)\((\d+), (\d+)\)", kind.name):
        dtype = getattr(pa, found[1])(int(found[2]), int(found[3]))
    else:
        dtype = pa.type_for_alias(kind.name)
    is_numeric = bool(re.match("u?int|float|double|half|decimal", kind.name))
    return pa.array(_typed(cells, is_numeric)).cast(dtype, safe=False)


def _typed(cells: NDArray[Any], is_numeric: bool) -> Any:
    """Return what polars and Arrow can read: values of one type, with None for a gap."""
    if cells.dtype != object:
        return cells
    listed = [None if is_gap(cell) else cell for cell in cells.tolist()]
    return [x if x is None else float(x) for x in listed] if is_numeric else listed
