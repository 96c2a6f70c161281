"""The calendars that pandas knows, such as business month ends or a week with holidays."""

from contextlib import suppress
from datetime import time
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._time._stamps import Times

Frequency: TypeAlias = tuple[str, dict[str, Any]]
"""The class and the keywords of a pandas offset, as plain data that a stored fit can hold."""

NO_TICK = np.iinfo(np.int64).min // 4
"""Stands for a time that is not in the calendar."""
_MIN_TO_INFER = 3
"""The fewest dates from which pandas infers a frequency."""


def known_frequency(times: Times) -> tuple[Frequency, int] | None:
    """Return the calendar that the index declares or pandas infers, and its ticks in a step.

    Fixed durations need no calendar, and are left out.
    """
    if find_spec("pandas") is None:
        return None
    import pandas as pd

    offset, distinct = None if times.are_periods else times.frequency, np.unique(times.local)
    if offset is None and len(distinct) >= _MIN_TO_INFER:
        offset = pd.DatetimeIndex(distinct, freq="infer").freq
    if offset is None or isinstance(offset, pd.offsets.Tick | pd.offsets.Day):
        return None
    keywords = {key: _plain(value) for key, value in offset.kwds.items() if key != "calendar"}
    keywords.pop("offset", None)
    frequency = type(offset).__name__, keywords
    # A user's own offset, or one with a calendar of its own, cannot be stored as plain data.
    with suppress(AttributeError, TypeError, ValueError):
        is_plain = all(isinstance(x, int | str | list | None) for x in keywords.values())
        if is_plain and as_offset(frequency) == offset.base:
            return frequency, abs(offset.n)
    return None


def as_offset(frequency: Frequency) -> Any:
    import pandas as pd

    return getattr(pd.offsets, frequency[0])(**frequency[1])


def calendar_ticks(local: NDArray[Any], frequency: Frequency, origin: int) -> NDArray[np.int64]:
    """Count the times of a calendar from the `origin`, which is in microseconds."""
    import pandas as pd

    times = np.append(local, np.datetime64(origin, "us"))
    grid = pd.date_range(times.min(), times.max(), freq=as_offset(frequency), unit="us").to_numpy()
    places, is_on = np.searchsorted(grid, times), np.isin(times, grid)
    return np.where(is_on & is_on[-1], places - places[-1], NO_TICK)[:-1]


def monthly_offset(local: NDArray[Any]) -> Any:
    """Return the offset of a month that keeps these dates at their place in it."""
    import pandas as pd

    dates, offsets = pd.DatetimeIndex(np.unique(local)), pd.offsets
    kinds = offsets.MonthEnd, offsets.MonthBegin, offsets.BMonthEnd, offsets.BMonthBegin
    anchored = (kind() for kind in kinds if all(map(kind().is_on_offset, dates)))
    return next(anchored, pd.DateOffset(months=1))


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [item.strftime("%H:%M") if isinstance(item, time) else str(item) for item in value]
    return value
