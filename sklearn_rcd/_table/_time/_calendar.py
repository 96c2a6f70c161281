"""From dates to whole steps, and back."""

import re
from collections.abc import Hashable
from datetime import date
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import list_names
from sklearn_rcd._typing import Indices

_MIN_SINGLE_STEPS = 0.25
"""The share of neighbouring rows that must be one step apart, for the times to be regular."""
_MIN_WEEKDAYS = 20
_MICROSECOND, _DAY, _MONTH = np.timedelta64(1, "us"), np.timedelta64(1, "D"), np.timedelta64(1, "M")
_ISO_DATE = re.compile(r"[12]\d{3}-(0\d|1[0-2])($|-[0-3]\d)")
_REMEDY = "Put the rows on a regular grid first, as with X.resample('D').mean()."


class Times(NamedTuple):
    """When each row was measured."""

    local: NDArray[np.datetime64]
    """As a clock on the wall shows it, which keeps days and months whole."""
    absolute: NDArray[np.datetime64]
    name: Hashable
    zone: Any = None
    frequency: Any = None
    """That of a PeriodIndex."""


def split_times(X: Any) -> tuple[Any, Times | None]:
    """Return X without its column of dates, and the times from that column or from its index."""
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        columns = [j for j, t in enumerate(X.dtypes) if t.kind in "MO" and _are_times(X.iloc[:, j])]
        names = [X.columns[j] for j in columns]
        found = [X.iloc[:, j] for j in columns]
        levels = map(X.index.get_level_values, range(X.index.nlevels))
        found = found or [
            level for level in levels if level.dtype.kind in "MO" and _are_times(level)
        ]
        _check_one(names or [level.name for level in found])
        return (X.drop(columns=names), _of_pandas(found[0])) if found else (X, None)
    frame = nw.from_native(X, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return X, None
    names = [name for name, dtype in frame.schema.items() if dtype in (nw.Date, nw.Datetime)]
    _check_one(names)
    if not names:
        return X, None
    column = local = frame[names[0]]
    if getattr(column.dtype, "time_zone", None):
        local = column.dt.replace_time_zone(None)
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    return frame.drop(names).to_native(), _checked(local.to_numpy(), column.to_numpy(), names[0])


def _are_times(cells: Any) -> bool:
    """Text counts if it is in the ISO format, which leaves no doubt about the month and the day."""
    if cells.dtype.kind == "M" or str(cells.dtype).startswith("period"):
        return True
    seen = cells.dropna().tolist()
    return bool(seen) and all(isinstance(x, date) or _ISO_DATE.match(str(x)) for x in seen)


def _check_one(names: list[Any]) -> None:
    if len(names) > 1:
        raise ValueError(f"X has dates in {list_names(names)}. Keep one, and drop the others.")


def _of_pandas(cells: Any) -> Times:
    import pandas as pd

    index, frequency = pd.Index(cells.array), None
    if isinstance(index, pd.PeriodIndex):
        index, frequency = index.to_timestamp(), index.freq
    index = pd.DatetimeIndex(index)
    absolute = index if index.tz is None else index.tz_convert(None)
    times = _checked(index.tz_localize(None).to_numpy(), absolute.to_numpy(), cells.name)
    return times._replace(zone=index.tz, frequency=frequency)


def _checked(local: Any, absolute: Any, name: Hashable) -> Times:
    local, absolute = (np.asarray(times, dtype="M8[us]") for times in (local, absolute))
    if n_gaps := np.isnat(local).sum():
        raise ValueError(f"The time is missing in {n_gaps:,} rows of X. Drop those rows.")
    return Times(local, absolute, name)


class Clock(NamedTuple):
    """A regular grid of times. It ticks in months, weekdays, days or microseconds."""

    unit: str
    origin: int
    size: int
    """The ticks in a step."""

    @classmethod
    def of(cls, times: Times, units: Indices) -> "Clock":
        """Find the grid of these times, which may repeat only in different `units`."""
        order = np.lexsort((times.absolute, units))
        is_within = np.diff(units[order]) == 0
        unit = _unit_of(times.local)
        ticks = _ticks(times, unit)
        distances = np.diff(ticks[order])[is_within]
        size = int(distances[distances > 0].min()) if distances.any() else 1
        clock = cls(unit, int(ticks.min()), size)
        clock.steps(times, units)
        if len(distances) and (share := np.mean(distances == size)) < _MIN_SINGLE_STEPS:
            raise ValueError(
                f"The times of X are irregular: only {share:.0%} of the rows follow the one before "
                f"by the shortest step. {_REMEDY}"
            )
        return clock

    def steps(self, times: Times, units: Indices) -> Indices:
        steps, rests = np.divmod(_ticks(times, self.unit) - self.origin, self.size)
        order = np.lexsort((times.absolute, units))
        is_same = (np.diff(units[order]) == 0) & (np.diff(times.absolute[order]).astype(int) == 0)
        if is_same.any():
            raise ValueError(
                f"The time {_show(times, order[is_same.argmax()])} is repeated in X. If the rows "
                "belong to several units, name them with groups=. Otherwise keep one row for each "
                "time, as with X.groupby(level=0).mean()."
            )
        is_off = rests != 0
        is_off[order[1:]] |= (np.diff(units[order]) == 0) & (np.diff(steps[order]) == 0)
        if self.unit == "weekdays":
            is_off |= ~np.is_busday(times.local.astype("M8[D]"))
        if is_off.any():
            raise ValueError(
                f"The times of X are irregular: {_show(times, int(is_off.argmax()))} is no whole "
                f"number of steps from the others. {_REMEDY}"
            )
        return np.asarray(steps, dtype=np.intp)

    def after(self, times: Times, rows: Indices, n_steps: Indices) -> Any:
        """Return a pandas index of the times that come `n_steps` after those of `rows`."""
        import pandas as pd

        ticks, start = n_steps * self.size, times.local[rows]
        day, month = start.astype("M8[D]"), start.astype("M8[M]")
        if self.unit == "microseconds":
            index = pd.DatetimeIndex(times.absolute[rows] + ticks * _MICROSECOND)
            index = index.tz_localize("UTC").tz_convert(times.zone)
        else:
            later = day + ticks * _DAY
            if self.unit == "weekdays":
                later = np.busday_offset(day, ticks)
            elif self.unit == "months":
                later_month = month + ticks * _MONTH
                later = (later_month + _MONTH).astype("M8[D]") - _DAY
                if not _are_month_ends(times.local):
                    later = np.minimum(later, later_month + (day - month))
            index = pd.DatetimeIndex(later + (start - day))
            index = index.tz_localize(times.zone, ambiguous=True, nonexistent="shift_forward")
        index = index.as_unit("ns") if index.year.max() < pd.Timestamp.max.year else index
        return (index.to_period(times.frequency) if times.frequency else index).rename(times.name)


def _unit_of(local: NDArray[np.datetime64]) -> str:
    distinct = np.unique(local)
    days, months = distinct.astype("M8[D]"), distinct.astype("M8[M]")
    if np.ptp((distinct - days).astype(int)):
        return "microseconds"
    # The first or the last working day of a month moves by a few days.
    places = (days - months).astype(int), (months + _MONTH - days).astype(int)
    if len(np.unique(months)) == len(days) and min(map(np.ptp, places)) <= 4:
        return "months"
    is_daily = len(days) >= _MIN_WEEKDAYS and np.diff(days).astype(int).min() == 1
    return "weekdays" if is_daily and np.is_busday(days).all() else "days"


def _ticks(times: Times, unit: str) -> NDArray[np.int64]:
    if unit == "microseconds":
        return times.absolute.astype(np.int64)
    if unit == "weekdays":
        return np.asarray(np.busday_count("1970-01-01", times.local.astype("M8[D]")), np.int64)
    return times.local.astype("M8[M]" if unit == "months" else "M8[D]").astype(np.int64)


def _are_month_ends(local: NDArray[np.datetime64]) -> bool:
    return bool(((local.astype("M8[D]") + _DAY).astype("M8[M]") > local.astype("M8[M]")).all())


def _show(times: Times, row: int) -> str:
    return str(np.datetime_as_string(times.local[row], unit="auto"))
