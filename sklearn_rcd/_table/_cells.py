"""One column as it arrives, turned into numbers or into codes and levels."""

import datetime
from collections.abc import Hashable, Sequence
from decimal import Decimal
from numbers import Complex, Real
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._validated import Levels, drop_unused

DOUBLE_EPSILON = float(np.finfo(np.float64).eps)

_NUMBERS = (Real, Decimal)
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_NULL_TYPES = frozenset({"NoneType", "NAType", "NaTType", "MaskedConstant"})


class Cells(NamedTuple):
    """The content of one column."""

    values: NDArray[Any]
    """Numbers, or codes into `levels`; NaN is missing."""
    levels: Levels | None = None
    epsilon: float = DOUBLE_EPSILON
    is_ordered: bool = False


def epsilon_of(dtype: np.dtype[Any]) -> float:
    """Return the relative rounding error of numbers that arrive as `dtype`."""
    return max(float(np.finfo(dtype).eps), DOUBLE_EPSILON) if dtype.kind == "f" else DOUBLE_EPSILON


def read_cells(vector: NDArray[Any], label: Hashable) -> Cells:
    """Read a one-dimensional array of any dtype."""
    kind = vector.dtype.kind
    if kind in "fiu":
        return Cells(vector, None, epsilon_of(vector.dtype))
    if kind == "b":
        return Cells(*drop_unused(vector.astype(float), (False, True)))
    if kind in "mM":
        refuse_times(label)
    return _read_objects(vector.tolist(), label)


def read_categories(
    codes: NDArray[Any], categories: Sequence[Any], label: Hashable, *, ordered: bool = False
) -> Cells:
    """Read integer codes into `categories`, -1 for missing. Unordered levels are sorted."""
    if any(map(_is_time, set(map(type, categories)))):
        refuse_times(label)
    levels = [level.item() if isinstance(level, np.generic) else level for level in categories]
    order = [code for code, level in enumerate(levels) if not _is_null(level)]
    if not ordered:
        order.sort(key=lambda code: _sort_key(levels[code]))
    # Slot 0 stands for a missing value.
    slots = np.asarray(codes, dtype=np.intp) + 1
    is_used = np.bincount(slots, minlength=len(levels) + 1)[1:].tolist()
    order = [code for code in order if is_used[code]]
    new_codes = np.full(len(levels) + 1, np.nan)
    new_codes[1:][order] = np.arange(len(order))
    return Cells(new_codes.take(slots), tuple(levels[code] for code in order), is_ordered=ordered)


def read_names(cells: list[Any], label: Hashable) -> Cells:
    """Read each distinct value as a level, whatever its type: dates, tuples, huge integers."""
    try:
        # NaN and NumPy's NaT are the values that differ from themselves.
        levels = [cell for cell in dict.fromkeys(cells) if not _is_null(cell) and cell == cell]
    except TypeError as error:
        raise TypeError(
            f"{label} must hold hashable values, such as numbers, text or dates: {error}."
        ) from None
    try:
        levels.sort()
    except TypeError:
        levels.sort(key=_sort_key)
    code_of = {level: code for code, level in enumerate(levels)}
    codes = np.array([code_of.get(cell, np.nan) for cell in cells], dtype=float)
    return Cells(codes, tuple(int(x) if isinstance(x, np.integer) else x for x in levels))


def code_numbers(numbers: NDArray[Any], label: Hashable) -> Cells:
    """Read each distinct number as a level."""
    present = ~np.isnan(numbers)
    distinct, inverse = np.unique(numbers[present], return_inverse=True)
    if len(distinct) and float(np.abs(distinct).max()) >= 2**53:
        raise ValueError(
            f"Column {label!r} holds numbers too large to tell apart as category codes. "
            "Give it a categorical dtype."
        )
    codes = np.full(len(numbers), np.nan)
    codes[present] = inverse
    return Cells(codes, tuple(int(x) if x.is_integer() else x for x in distinct.tolist()))


def refuse_times(label: Hashable) -> NoReturn:
    raise ValueError(
        f"Column {label!r} holds dates, times or durations. Drop it, or convert it to a number, "
        "such as days since the first date."
    )


def refuse_type(label: Hashable, type_name: str) -> NoReturn:
    # scikit-learn's checks look for the wording of float()'s own error.
    raise TypeError(
        f"Column {label!r} holds values of type {type_name}, but every cell of the argument must "
        "be a string, a bool or a real number. Drop the column or convert it."
    )


def _read_objects(cells: list[Any], label: Hashable) -> Cells:
    types = set(map(type, cells))
    null_types = {kind for kind in types if kind.__name__ in _NULL_TYPES}
    types -= null_types
    for kind in sorted(types, key=str):
        if _is_time(kind):
            refuse_times(label)
        if issubclass(kind, Complex) and not issubclass(kind, Real):
            raise ValueError(
                f"Complex data not supported: column {label!r} holds complex numbers. "
                "Give the real and imaginary parts as two columns."
            )
        if not issubclass(kind, (*_NUMBERS, str, bytes, np.bool_)):
            refuse_type(label, kind.__name__)
    if null_types:
        cells = [np.nan if type(cell) in null_types else cell for cell in cells]
    if any(issubclass(kind, str | bytes) for kind in types) or _are_flags(cells, types):
        code_of = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(code_of.__getitem__, cells), dtype=np.intp, count=len(cells))
        return read_categories(codes, list(code_of), label)
    epsilons = [epsilon_of(np.dtype(kind)) for kind in types if issubclass(kind, np.floating)]
    try:
        return Cells(np.array(cells, dtype=float), None, max(epsilons, default=DOUBLE_EPSILON))
    except OverflowError:
        raise ValueError(
            f"Column {label!r} holds a value too large for float64. Rescale the column."
        ) from None


def _are_flags(cells: list[Any], types: set[type]) -> bool:
    return bool(types & {bool, np.bool_}) and all(
        isinstance(cell, bool | np.bool_) or _is_null(cell) for cell in cells
    )


def _is_time(kind: type) -> bool:
    return issubclass(kind, _TIMES) or kind.__name__ == "Period"


def _is_null(cell: Any) -> bool:
    return type(cell).__name__ in _NULL_TYPES or (isinstance(cell, _NUMBERS) and cell != cell)


def _sort_key(level: Any) -> tuple[int, Any]:
    if isinstance(level, _NUMBERS):
        return 0, level
    return (1, level) if isinstance(level, str) else (2, repr(level))
