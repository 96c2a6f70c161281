"""Columns that only tell the time, such as the number of the month, and so are known ahead."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table import Series
from sklearn_rcd._typing import Floats, Indices

_DATE_PARTS = {
    "weekday": ("D", "W", 7),
    "month": ("M", "Y", 12),
    "hour": ("h", "D", 24),
    "day": ("D", "M", 31),
}
"""The unit that each counts, the one that it starts again in, and how many values it has."""
_MAX_VALUES = 60
"""The minutes of an hour and the weeks of a year have no more, so others need no search."""
_MIN_CHANGES = 4
"""A column that changes less often may keep to whole months by chance."""
_MIN_REPEATS = 20
"""So many steps must have the value of an earlier one at the same place in the cycle."""


class Cycle(NamedTuple):
    column: int
    part: str
    """Of the date, or "" for the step."""
    values: Floats
    """At each place in the cycle; NaN where no row was."""

    def at(self, steps: Indices, dates: NDArray[Any] | None) -> Floats:
        if self.part and dates is None:
            return np.full(len(steps), np.nan)
        return self.values[_places(self.part, len(self.values), steps, dates)]


def find_cycles(series: Series, dates: NDArray[Any] | None) -> Iterator[Cycle]:
    """Yield the columns that a part of the rows' `dates`, or their step, decides exactly."""
    # The first rows rule most columns out.
    head = np.sort(series.values[: _MAX_VALUES + 1], axis=0)
    for j in np.flatnonzero((head[1:] > head[:-1]).sum(axis=0) < _MAX_VALUES).tolist():
        rows = np.flatnonzero(~np.isnan(series.values[:, j]))
        cells, steps = series.values[rows, j], series.steps[rows]
        n_values, firsts = len(np.unique(cells)), np.unique(steps, return_index=True)[1]
        if n_values > _MAX_VALUES or np.count_nonzero(np.diff(cells[firsts])) < _MIN_CHANGES:
            continue
        parts = {} if dates is None else {part: found[2] for part, found in _DATE_PARTS.items()}
        for part, length in (parts | {"": n_values}).items():
            places = _places(part, length, steps, None if dates is None else dates[rows])
            values = np.full(length, np.nan)
            values[places] = cells
            n_repeats = len(firsts) - len(np.unique(places))
            if n_repeats >= min(_MIN_REPEATS, 2 * length) and (values[places] == cells).all():
                # A column that counts the places goes on counting where it was not seen.
                is_count = not np.ptp(cells - places)
                yield Cycle(
                    j, part, np.arange(length) + cells[0] - places[0] if is_count else values
                )
                break


def _places(part: str, length: int, steps: Indices, dates: Any) -> Indices:
    if not part:
        return steps % length
    unit, whole, _ = _DATE_PARTS[part]
    starts = dates.astype(f"M8[{whole}]").astype(f"M8[{unit}]")
    return np.asarray((dates.astype(f"M8[{unit}]") - starts).astype(np.intp))
