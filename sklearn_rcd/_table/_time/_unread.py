"""Signs that a table holds times which the fit did not go by."""

import re
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._flaws import is_date_text
from sklearn_rcd._table._time._stamps import Times, are_whole, index_levels, is_named_like_time
from sklearn_rcd._table._validated import Table
from sklearn_rcd._typing import Indices

_YEAR_AND_PART = re.compile(
    r"(?i)([a-z]{1,9}\.?\d{0,2}[-/ ]*|\d\d?[-/.])?(1[89]|20)\d\d"
    r"([-/ ]*[a-z]{1,9}\d{0,2}|[-/.]\d\d?)?|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)-\d\d"
)
"""Such as "Jan 2020", "Q1 2020", "2020M01", "2020/21" and "Jan-20"."""
_MIN_PAIRS = 20
"""Fewer neighbouring rows than this may rise or fall together by chance."""
_FIRST_YEAR, _LAST_YEAR = 1800, 2100
"""Whole numbers between these may be years. The range covers records and projections alike."""
_MANY_SKIPS = 0.03
"""From this share of the rows on, taking a skip for one step gives an edge a second lag."""
_EVEN = 0.01
"""As a share of a step. The changes of a measured series differ by far more."""
_GIVEN_ORDER = "but each row is taken as one step after the one before"


def unread_times(X: Any, table: Table, units: Indices, skipped: Hashable) -> Iterator[str]:
    """Yield what to say of an X that has no times. The level named `skipped` holds the units."""
    order = np.argsort(units, kind="stable")
    is_within = np.diff(units[order]) == 0

    def changes(values: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.diff(values[order].astype(float))[is_within])

    for level in index_levels(X, skipped):
        subject = "The index of X" if level.name is None else f"The index level {level.name!r}"
        if level.dtype.kind in "OU" and len(level) and all(map(_looks_like_date, level)):
            yield (
                f"{subject} seems to hold times, such as {level[0]!r}, {_GIVEN_ORDER}. Convert "
                "them with pd.to_datetime(..., format=...)."
            )
        elif level.dtype.kind in "iufm" and _is_out_of_step(level, changes(np.asarray(level))):
            remedy = "sort the rows, oldest first"
            if are_whole(level) and _never_repeats(np.asarray(level), units):
                remedy = f"give times={'X.index' if level.name is None else repr(level.name)}"
            yield (
                f"{subject} may hold times, {_GIVEN_ORDER}, which goes against them. If it does, "
                f"{remedy}. If not, use X.reset_index(drop=True)."
            )
        elif level.dtype.kind in "iu" and _skips_steps(changes(np.asarray(level))):
            yield (
                f"{subject} skips numbers, as after dropna(), {_GIVEN_ORDER}. If steps are "
                f"missing there, give times={'X.index' if level.name is None else repr(level.name)}"
                ". If not, use X.reset_index(drop=True)."
            )
    for j in table.schema.categorical:
        names = table.schema.levels[j] or ()
        if (
            names
            and all(map(_looks_like_date, names))
            and _never_repeats(table.values[:, j], units)
        ):
            yield (
                f"Column {table.schema.labels[j]!r} seems to hold times, such as {names[0]!r}, "
                f"{_GIVEN_ORDER}. Convert them with pd.to_datetime(..., format=...)."
            )
    # The first rows rule most columns out.
    head, labels = table.values[:_MIN_PAIRS], table.schema.labels
    is_suspect = (head == head.round()).all(axis=0) | list(map(is_named_like_time, labels))
    firsts = np.diff(table.values[order[:_MIN_PAIRS]], axis=0)[is_within[: _MIN_PAIRS - 1]]
    is_suspect |= (firsts < 0).all(axis=0)
    for j in np.setdiff1d(np.flatnonzero(is_suspect), table.schema.categorical).tolist():
        label, cells = labels[j], table.values[:, j]
        if len(steps := changes(cells)) < _MIN_PAIRS:
            return
        if _counts_steps(label, cells, units, steps):
            remedy = f"times={label!r}" if isinstance(label, str) else "it as times=, outside X"
            other = "drop it" if steps.min() > 0 else "sort the rows by it and drop it"
            yield (
                f"Column {label!r} seems to hold times, {_GIVEN_ORDER}, and the column as a "
                f"series. Give {remedy}, or {other}."
            )
        elif steps.min() < 0 and steps.max() <= 0 and (is_named_like_time(label) or _ticks(steps)):
            yield (
                f"Column {label!r} seems to hold times that run backwards, {_GIVEN_ORDER}. Sort "
                "the rows, oldest first, and drop the column."
            )


def refuse_unread_column(X: Any) -> None:
    """Such a column is refused anyway, but to drop it could leave the rows in the wrong order."""
    dtypes = X.dtypes if hasattr(X, "iloc") and hasattr(X, "columns") else ()
    for cells in (X.iloc[:, j] for j, dtype in enumerate(dtypes) if dtype.kind in "mOU"):
        label = cells.name
        if cells.dtype.kind == "m":
            raise ValueError(
                f"Column {label!r} holds durations. If they are the times of the rows, give "
                f"times={label!r}. If they are a series, convert them with .dt.total_seconds()."
            )
        is_text = cells.dtype != "category"
        if is_text and all(map(_looks_like_date, cells)) and cells.nunique() >= _MIN_PAIRS:
            raise ValueError(
                f"Column {label!r} seems to hold times, such as {cells.iloc[0]!r}. Convert them "
                "with pd.to_datetime(..., format=...), and they will put the rows in order."
            )


def packed_dates(times: Times) -> Iterator[str]:
    """Yield a message if whole numbers such as 202312 are dates, whose next step is not 1 more."""
    if times.kind != "whole numbers":
        return
    for months, pattern in (times.local, "%Y%m"), (times.local // 100, "%Y%m%d"):
        year, month = np.divmod(months, 100)
        is_date = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
        if is_date.all() and np.ptp(times.local // 100):
            yield (
                f"The times look like dates, such as {times.show(0)}, but whole numbers count "
                "steps, so the end of a month or a year is taken for a long gap. Convert them with "
                f"pd.to_datetime(times.astype(str), format={pattern!r})."
            )


def _looks_like_date(cell: Any) -> bool:
    return isinstance(cell, str) and bool(is_date_text(cell) or _YEAR_AND_PART.fullmatch(cell))


def _is_out_of_step(level: Any, changes: NDArray[Any]) -> bool:
    """Any index that falls throughout counts, and one that is plainly time if it is uneven."""
    if len(changes) >= _MIN_PAIRS and (changes < 0).all():
        return True
    if not len(changes) or (changes[0] > 0 and np.allclose(changes, changes[0], rtol=0.15, atol=0)):
        return False
    if level.dtype.kind == "m" or is_named_like_time(level.name):
        return bool(np.sign(changes).sum() < 0 or level.is_unique or changes.min() > 0)
    return bool(level.min() >= _FIRST_YEAR and level.max() <= _LAST_YEAR)


def _skips_steps(changes: NDArray[Any]) -> bool:
    if len(changes) < _MIN_PAIRS or changes.min() < 1:
        return False
    return bool(_MANY_SKIPS < np.mean(changes > 1) < 1 / 2)


def _ticks(changes: NDArray[Any]) -> bool:
    """Whether most changes are as even as only a clock's are."""
    typical = np.median(changes)
    return bool(np.mean(np.abs(changes - typical) < _EVEN * abs(typical)) > 1 / 2)


def _counts_steps(
    label: Hashable, cells: NDArray[Any], units: Indices, changes: NDArray[Any]
) -> bool:
    if not are_whole(cells) or not changes.all():
        return False
    is_steady = abs(np.sign(changes).mean()) == 1 and np.mean(changes == np.median(changes)) > 1 / 2
    if is_steady or not is_named_like_time(label):
        return bool(is_steady)
    return _never_repeats(cells, units)


def _never_repeats(cells: NDArray[Any], units: Indices) -> bool:
    return len(np.unique(np.column_stack([units, cells]), axis=0)) == len(cells)
