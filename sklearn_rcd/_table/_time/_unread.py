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
    # The first rows rule most columns out.
    head, labels = table.values[:_MIN_PAIRS], table.schema.labels
    is_suspect = (head == head.round()).all(axis=0) | list(map(is_named_like_time, labels))
    for j in np.setdiff1d(np.flatnonzero(is_suspect), table.schema.categorical).tolist():
        label, cells = labels[j], table.values[:, j]
        if len(steps := changes(cells)) < _MIN_PAIRS:
            return
        if _counts_steps(label, cells, units, steps):
            remedy = f"times={label!r}" if isinstance(label, str) else "it as times=, outside X"
            yield (
                f"Column {label!r} seems to hold times, {_GIVEN_ORDER}, and the column as a "
                f"series. Give {remedy}, or drop it."
            )
        elif is_named_like_time(label) and steps.min() < 0 and steps.max() <= 0:
            yield (
                f"Column {label!r} seems to hold times that run backwards, {_GIVEN_ORDER}. Sort "
                "the rows, oldest first, and drop the column."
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
