"""Finding and reading the time of each row: dates, durations or whole numbers."""

import re
from collections.abc import Hashable
from datetime import date, datetime, timedelta
from numbers import Integral
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._row_facts import without_columns
from sklearn_rcd._table._sources import read_labels

_ISO_DATE = re.compile(r"[12]\d{3}-(0\d|1[0-2])($|-[0-3]\d)")
_QUARTER = re.compile(r"([12]\d{3})[- ]?Q([1-4])")
_TIME_NAME = re.compile(
    r"(?i)(.*[ _.-])?(t|time|time_?stamp|time_?step|step|date|period|wave|round|visit|f?year|yr"
    r"|quarter|month|week|day|hour|minute)([ _.-]?(id|no|num(ber)?|idx|index))?"
)


class Times(NamedTuple):
    """When each row was measured."""

    local: NDArray[Any]
    """Whole numbers, durations, or dates as a clock on the wall shows them."""
    absolute: NDArray[Any]
    """The same, with dates in UTC."""
    name: Hashable
    zone: Any = None
    frequency: Any = None
    """That of a pandas index, if it has one."""
    are_periods: bool = False

    @property
    def kind(self) -> str:
        return {"M": "dates", "m": "durations", "i": "whole numbers"}[self.local.dtype.kind]

    def show(self, row: int) -> str:
        if self.kind == "dates":
            return str(np.datetime_as_string(self.local[row], unit="auto"))
        return str(self.local[row].item())


def is_named_like_time(name: Hashable) -> bool:
    return isinstance(name, str) and bool(_TIME_NAME.fullmatch(name))


def index_levels(X: Any, skipped: Hashable = False) -> list[Any]:
    """Return the levels of a pandas index, but for one with the name `skipped`."""
    levels = map(X.index.get_level_values, range(X.index.nlevels)) if hasattr(X, "iloc") else ()
    return [level for level in levels if not skipped or level.name != skipped]


def split_named_times(X: Any, given: Any) -> tuple[Any, Times]:
    """Return X without a column that `given` names, and the times that `given` names or holds."""
    (labels, n_rows), name = read_labels(X), getattr(given, "name", None)
    if isinstance(given, str):
        levels = {level.name: level for level in index_levels(X) if level.name is not None}
        if (name := given) in labels:
            X, given = without_columns(X, [name]), X[name]
        elif name in levels:
            given = levels[name]
        else:
            raise ValueError(
                f"times={name!r} names no column of X and no level of its index. Give an array "
                f"with a time for each row, or one of {list_names([*levels, *labels])}."
            )
    if (shape := np.shape(given)) != (n_rows,):
        raise ValueError(
            "times must be the name of a column or an index level, or hold one time for each of "
            f"the {n_rows:,} rows of X; got shape {shape}."
        )
    return X, read_times(given, name)


def split_dates(X: Any, skipped: Hashable = False) -> tuple[Any, Times | None]:
    """Return X without its column of dates, and the times from that column or from its index."""
    columns = []
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        columns = [X.iloc[:, j] for j, dtype in enumerate(X.dtypes) if dtype.kind in "MOU"]
    elif isinstance(frame := nw.from_native(X, pass_through=True), nw.DataFrame):
        columns = [frame[name] for name, dtype in frame.schema.items() if not dtype.is_numeric()]
    columns = [cells for cells in columns if _are_dates(cells)]
    found = columns or [level for level in index_levels(X, skipped) if _are_dates(level)]
    if len(found) > 1:
        raise ValueError(
            f"X has dates in {list_names([cells.name for cells in found])}. Keep one, and drop "
            "the others."
        )
    if not found:
        return X, None
    return without_columns(X, [cells.name for cells in columns]), read_times(
        found[0], found[0].name
    )


def counted_times(X: Any, skipped: Hashable = False) -> Times | None:
    """Return the one level of the index that has durations, or whole numbers named like a time."""
    found = [
        level
        for level in index_levels(X, skipped)
        if level.dtype.kind == "m" or (is_named_like_time(level.name) and are_whole(level))
    ]
    return read_times(found[0], found[0].name) if len(found) == 1 else None


def are_whole(cells: Any) -> bool:
    values = np.asarray(cells)
    is_float = values.dtype.kind == "f" and (np.abs(values) < 2**53).all()
    return bool(values.dtype.kind in "iu" or (is_float and not (values % 1).any()))


def _are_dates(cells: Any) -> bool:
    """Text counts if it is in the ISO format, which leaves no doubt about the month and the day."""
    if isinstance(cells, nw.Series):
        cells = cells.drop_nulls()
    elif cells.dtype.kind not in "MOU":
        return False
    else:
        cells = cells.dropna()
        if cells.dtype.kind == "M" or str(cells.dtype).startswith("period"):
            return True
    return bool(len(cells)) and all(isinstance(x, date) or _is_date_text(x) for x in cells)


def _is_date_text(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_ISO_DATE.match(cell) or _QUARTER.fullmatch(cell))


def read_times(cells: Any, name: Hashable = None) -> Times:
    if type(cells).__module__.startswith("pandas"):
        return _of_pandas(cells, name)
    column = nw.from_native(cells, series_only=True, pass_through=True)
    if not isinstance(column, nw.Series):
        return _of_array(np.asarray(cells), name)
    if not getattr(column.dtype, "time_zone", None):
        return _of_array(column.to_numpy(), name)
    absolute = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
    local = _of_array(column.dt.replace_time_zone(None).to_numpy(), name)
    return local._replace(absolute=absolute.astype("M8[us]"))


def _of_pandas(cells: Any, name: Hashable) -> Times:
    import pandas as pd

    _refuse_gaps(np.asarray(pd.isna(cells)))
    index = pd.Index(cells)
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pd.PeriodIndex):
        starts = _of_array(index.to_timestamp().to_numpy(), name)
        return starts._replace(frequency=index.freq, are_periods=True)
    if index.dtype.kind != "M":
        return _of_array(index.to_numpy(), name)
    index = pd.DatetimeIndex(index)
    absolute = (index if index.tz is None else index.tz_convert(None)).to_numpy("M8[us]")
    return Times(index.tz_localize(None).to_numpy("M8[us]"), absolute, name, index.tz, index.freq)


def _of_array(values: NDArray[Any], name: Hashable) -> Times:
    if values.dtype.kind in "OUT":
        return _of_objects(values.tolist(), name)
    if values.dtype.kind in "Mmf":
        _refuse_gaps(np.isnan(values))
    if values.dtype.kind in "Mm":
        values = values.astype(f"{values.dtype.kind}8[us]")
    elif are_whole(values):
        values = values.astype(np.int64)
    else:
        raise ValueError(
            f"times must hold dates, durations or whole numbers; got {values.dtype} values that "
            "are not whole. Count the steps, as with (12 * years).round() for months."
        )
    return Times(values, values, name)


def _of_objects(cells: list[Any], name: Hashable) -> Times:
    _refuse_gaps(np.array([cell is None or cell != cell for cell in cells], dtype=bool))
    for kind, dtype in (timedelta, "m8[us]"), (Integral, "i8"):
        if all(isinstance(cell, kind) for cell in cells):
            return _of_array(np.array(cells, dtype=dtype), name)
    if all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        return _of_array(np.array(cells, dtype=float), name)
    codes: dict[Any, int] = {}
    # Equal instants with different offsets hash alike, and so do two that differ only by `fold`.
    keys = [cell.isoformat() if isinstance(cell, date) else cell for cell in cells]
    rows = [codes.setdefault(key, len(codes)) for key in keys]
    stamps = [_parsed(text) for text in codes]
    local = np.array([stamp.replace(tzinfo=None) for stamp in stamps], dtype="M8[us]")
    offsets = np.array([stamp.utcoffset() or timedelta(0) for stamp in stamps], dtype="m8[us]")
    absolute = local - offsets
    return Times(local[rows], absolute[rows], name, stamps[absolute.argmax()].tzinfo)


def _parsed(cell: Any) -> datetime:
    text = str(cell)
    if quarter := _QUARTER.fullmatch(text):
        return datetime(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
    try:
        if _ISO_DATE.match(text):
            return datetime.fromisoformat(f"{text}-01" if len(text) == len("2000-01") else text)
    except ValueError:
        pass
    raise ValueError(
        f"The time {cell!r} is no date in the ISO format, no duration and no whole number. "
        "Convert the times first, as with pd.to_datetime(..., format=...)."
    )


def _refuse_gaps(is_gap: NDArray[np.bool_]) -> None:
    if n_gaps := is_gap.sum():
        raise ValueError(f"The time is missing in {n_gaps:,} rows of X. Drop those rows.")
