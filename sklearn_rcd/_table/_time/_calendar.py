"""From times to whole steps, and back."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._time._frequencies import (
    NO_TICK,
    Frequency,
    as_offset,
    calendar_ticks,
    known_frequency,
    monthly_offset,
)
from sklearn_rcd._table._time._stamps import Times
from sklearn_rcd._typing import Indices, Mask

_MIN_SINGLE_STEPS = 0.25
"""The share of neighbouring rows that must be one step apart, for the times to be regular."""
_JITTER = 0.15
"""How far a time may be from its step, in steps. That lets a weekly row come a day late."""
_DAYS_TO_SEE_A_CLOSURE = 40
"""With this many, one weekday that never occurs is no chance. Two such weekdays need half."""
_SECOND = 10**6
"""Times are counted in microseconds, and so are the lengths below."""
_DAY = 86_400 * _SECOND
_MONTH = round(30.437 * _DAY)
_MONTH_JITTER = 7 * _DAY
"""Months differ in length, and their first or last working day moves by a few days."""
_ROUND_DURATIONS = 3600 * _SECOND, 60 * _SECOND, _SECOND, 1000, 1
"""A step with jitter is rounded to the longest of these that fits, as people choose round steps."""
_MAX_SPAN = 2**31
"""In steps. It keeps the product of a unit and a step within 64 bits."""
_KINDS = {"numbers": "whole numbers", "durations": "durations"}
_REMEDY = "Put the rows on a regular grid first, as with X.resample('D').mean()."


class Clock(NamedTuple):
    """A regular grid of times. Each unit of a panel may have its own place within a step."""

    unit: str
    """Of a tick: "calendar", "months", "weekdays", "days" or "microseconds" for dates, and else
    "durations" or "numbers"."""
    origin: int
    """The tick of step 0, or for a calendar its time in microseconds."""
    size: int
    """The ticks in a step."""
    weekmask: str = "1111100"
    frequency: Frequency | None = None
    shift: int = 0
    """Added to a time before its day is taken, so that jitter at midnight keeps to one date."""

    @property
    def kind(self) -> str:
        return _KINDS.get(self.unit, "dates")

    @classmethod
    def of(cls, times: Times, units: Indices) -> "Clock":
        """Find the grid of these times, which may repeat only in different `units`."""
        rows = _Sorted(times, units)
        for clock in cls._candidates(times, rows):
            steps, is_off = clock.place(times, rows)
            distances = rows.distances(steps)
            share = np.mean(distances == 1) if len(distances) else 1.0
            if not is_off.any() and share >= _MIN_SINGLE_STEPS:
                return clock
        clock.steps(times, units)
        raise ValueError(
            f"The times of X are irregular: only {share:.0%} of the rows follow the one before "
            f"by the shortest step. {clock.remedy}"
        )

    def steps(self, times: Times, units: Indices) -> Indices:
        steps, is_off = self.place(times, _Sorted(times, units))
        if is_off.any():
            raise ValueError(
                f"The times of X are irregular: {times.show(int(is_off.argmax()))} is no whole "
                f"number of steps from the others. {self.remedy}"
            )
        if np.ptp(steps) > _MAX_SPAN:
            raise ValueError(
                f"The times of X span {np.ptp(steps):,} steps, from "
                f"{times.show(int(steps.argmin()))} to {times.show(int(steps.argmax()))}. Drop "
                "the rows whose time is wrong."
            )
        return steps

    def describe(self) -> str:
        """Say how long a step is."""
        if self.unit in ("microseconds", "durations"):
            return f"{self.size / _SECOND:,.10g} s"
        if self.unit == "numbers":
            return f"{self.size:,}"
        if self.frequency:
            return repr((self.size * as_offset(self.frequency)).freqstr)
        return f"{self.size} {self.unit.removesuffix('s' * (self.size == 1))}"

    def after(self, times: Times, rows: Indices, n_steps: Indices) -> Any:
        """Return a pandas index of the times that come `n_steps` after those of `rows`."""
        import pandas as pd

        ticks = n_steps * self.size
        if self.unit in (*_KINDS, "microseconds"):
            index = pd.Index(
                (times.absolute[rows].astype(np.int64) + ticks).astype(times.absolute.dtype)
            )
            if self.kind != "dates":
                return index.rename(times.name)
            index = index.tz_localize("UTC").tz_convert(times.zone)
        else:
            offset, pairs = (
                self._offset(times),
                list(zip(times.local[rows], ticks.tolist(), strict=True)),
            )
            later = {pair: pd.Timestamp(pair[0]) + offset * pair[1] for pair in set(pairs)}
            index = pd.DatetimeIndex([later[pair] for pair in pairs])
            index = index.tz_localize(times.zone, ambiguous=True, nonexistent="shift_forward")
        index = index.as_unit("ns") if index.year.max() < pd.Timestamp.max.year else index
        return (index.to_period(times.frequency) if times.are_periods else index).rename(times.name)

    @property
    def remedy(self) -> str:
        if self.unit == "numbers":
            return "Give times that count the steps, or make dates of them with pd.to_datetime."
        return _REMEDY if self.kind == "dates" else _REMEDY.replace("'D'", "'s'")

    def _offset(self, times: Times) -> Any:
        import pandas as pd

        if self.frequency:
            return as_offset(self.frequency)
        if self.unit == "weekdays":
            return pd.offsets.CustomBusinessDay(weekmask=self.weekmask)
        return monthly_offset(times.local) if self.unit == "months" else pd.offsets.Day()

    @classmethod
    def _candidates(cls, times: Times, rows: "_Sorted") -> Iterator["Clock"]:
        """Yield the grids to try, those that know most of the calendar first."""
        if times.kind == "dates":
            if known := known_frequency(times):
                origin = int(times.local.min().astype(np.int64))
                yield cls("calendar", origin, known[1], frequency=known[0])
            # Thirteen weeks would pass for three months until they had drifted apart.
            if (rows.distances(times.local.astype("M8[D]").astype(np.int64)) % 7).any():
                yield cls("months", 0, 1).sized(times, rows)
            for shift in 0, _DAY // 2:
                if weekmask := _weekmask(times.local + np.timedelta64(shift, "us")):
                    yield cls("weekdays", 0, 1, weekmask, shift=shift).sized(times, rows)
                yield cls("days", 0, 1, shift=shift).sized(times, rows)
        ticks = times.absolute.astype(np.int64)
        distances, origin = rows.distances(ticks), int(ticks.min())
        if times.kind == "whole numbers":
            yield cls("numbers", origin, max(int(np.gcd.reduce(distances)), 1))
            return
        unit, step = "microseconds" if times.kind == "dates" else "durations", _step(distances)
        for size in sorted({round(step / x) * x for x in _ROUND_DURATIONS}, key=_roundness):
            if abs(size - step) <= _JITTER * step:
                yield cls(unit, origin, size)

    def sized(self, times: Times, rows: "_Sorted") -> "Clock":
        ticks = self._ticks(times)
        origin = int(ticks[times.local.argmin()])
        return self._replace(origin=origin, size=round(_step(np.abs(rows.distances(ticks)))))

    def _ticks(self, times: Times) -> NDArray[np.int64]:
        if self.frequency:
            return calendar_ticks(times.local, self.frequency, self.origin)
        if self.unit in (*_KINDS, "microseconds"):
            return times.absolute.astype(np.int64)
        shifted = times.local + np.timedelta64(self.shift, "us")
        dates = shifted.astype("M8[M]" if self.unit == "months" else "M8[D]")
        if self.unit != "weekdays":
            return dates.astype(np.int64)
        ticks = np.busday_count("1970-01-01", dates, self.weekmask)
        return np.where(np.is_busday(dates, self.weekmask), ticks, NO_TICK)

    def place(self, times: Times, rows: "_Sorted") -> tuple[Indices, Mask]:
        """Return the step of each row, and whether the row is too far from it."""
        ticks, jitter = self._ticks(times), 0.0 if self.unit == "numbers" else _JITTER
        places = (ticks - (0 if self.frequency else self.origin)) / self.size
        phases = places[rows.firsts] - np.floor(places[rows.firsts] + jitter)
        steps = np.rint(places - phases).astype(np.intp)
        is_off = (np.abs(places - phases - steps) > jitter + 1e-6) | (ticks == NO_TICK)
        is_off[rows.laters] |= rows.distances(steps) == 0
        if self.unit in ("months", "weekdays", "days"):
            # Times fall into a month or a day wherever they are in it, so that is checked too.
            local = times.local.astype(np.int64) + self.shift
            rests, slack = local % _DAY, _JITTER * self.size * _DAY
            if self.unit == "months":
                rests = local - ticks * _MONTH
                slack = max(_MONTH_JITTER, _JITTER * self.size * _MONTH)
            is_off |= np.abs(rests - rests[rows.firsts]) > slack
        return steps, is_off


class _Sorted:
    """The order of the rows in time, within each unit."""

    def __init__(self, times: Times, units: Indices) -> None:
        order = np.lexsort((times.absolute, units))
        is_within = np.diff(units[order]) == 0
        self._earliers, self.laters = order[:-1][is_within], order[1:][is_within]
        self.firsts = order[np.append(True, ~is_within)][units]
        """For each row, the first of its unit."""
        if (is_same := self.distances(times.absolute.astype(np.int64)) == 0).any():
            raise ValueError(
                f"The time {times.show(self.laters[is_same.argmax()])} is repeated in X. If the "
                "rows belong to several units, name them with groups=. Otherwise keep one row for "
                "each time, as with X.groupby(level=0).mean()."
            )

    def distances(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(values[self.laters] - values[self._earliers])


def _step(distances: NDArray[np.int64]) -> float:
    """Return the shortest common distance, averaged over its jitter."""
    distances = distances[distances > 0]
    if not len(distances):
        return 1.0
    short = np.quantile(distances, _MIN_SINGLE_STEPS / 2, method="lower")
    typical = np.median(distances[np.abs(distances - short) < short / 2])
    return float(distances.sum(dtype=float) / np.rint(distances / typical).sum())


def _roundness(size: int) -> int:
    return [size % duration for duration in _ROUND_DURATIONS].index(0)


def _weekmask(local: NDArray[Any]) -> str:
    """Return the days of the week that daily rows keep to, or "" if they do not plainly."""
    days = np.unique(local.astype("M8[D]")).astype(np.int64)
    # 1 January 1970 was a Thursday.
    is_open = np.bincount((days + 3) % 7, minlength=7) > 0
    n_closed = 7 - is_open.sum()
    is_plain = n_closed <= 3 and n_closed * len(days) >= _DAYS_TO_SEE_A_CLOSURE
    return "".join(map(str, is_open.astype(int))) if is_plain and 1 in np.diff(days) else ""
