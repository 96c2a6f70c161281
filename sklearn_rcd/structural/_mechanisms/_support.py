"""The values that a column of numbers can take."""

from typing import NamedTuple, Self

import numpy as np

from sklearn_rcd._typing import Floats, Mask

_FEW_VALUES = 20
"""A column with at most this many values, most of them repeated, is a rating or a small count."""
_MAX_DECIMALS = 4
_HEAP_SHARE, _HEAP_RATIO = 0.02, 3.0
"""A heap, such as no income or 40 hours, holds this share of the rows and this many times those of
its neighbouring values."""
_WALL_SHARE = 0.05
"""The lowest or highest value is the end of a scale if it holds this share of the rows."""
_MIN_REPEATS = 5
"""Fewer equal values than this make neither a heap nor the end of a scale."""


class Support(NamedTuple):
    """What turns any number into one that the column could hold."""

    low: float
    high: float
    """The limits that no value passes. They may be infinite."""
    decimals: int | None
    """The digits that values are rounded to, if they are."""
    values: Floats
    """The distinct values of a column with many ties, and nothing for another."""
    widest_gap: float
    """Between neighbouring `values` that lie further apart than this, other values can occur."""
    heaps: Floats

    @classmethod
    def of(cls, column: Floats, noise: float, is_closed: bool) -> Self:
        """`noise` is the deviation given the parents. `is_closed` rules out any other value."""
        values, counts = np.unique(column, return_counts=True)
        beside = np.pad(counts, 1, mode="reflect")
        shares = np.where(counts >= _MIN_REPEATS, counts / len(column), 0.0)
        is_heap = (shares >= _HEAP_SHARE) & (counts >= _HEAP_RATIO * (beside[:-2] + beside[2:]) / 2)
        is_wall = is_closed | is_heap | (shares >= _WALL_SHARE)
        decimals = _decimals(values)
        low = values[0] if is_wall[0] else _floor(values[0], decimals, noise)
        high = values[-1] if is_wall[-1] else -_floor(-values[-1], decimals, noise)
        is_tied = is_closed or 2 * len(values) <= len(column)
        widest_gap = np.inf if is_closed or (is_tied and len(values) <= _FEW_VALUES) else noise
        kept = values if is_tied else values[:0]
        return cls(float(low), float(high), decimals, kept, widest_gap, values[is_heap])

    @classmethod
    def of_exact(cls, column: Floats) -> Self:
        """An exact function keeps to its formula, and is at most rounded to whole numbers."""
        decimals = 0 if _decimals(column) == 0 else None
        return cls(
            0.0 if column.min() >= 0 else -np.inf, np.inf, decimals, column[:0], 0.0, column[:0]
        )

    @property
    def atoms(self) -> Floats:
        """The values that have a chance of their own: all of a rating's, or else the heaps."""
        return self.values if np.isinf(self.widest_gap) else self.heaps

    def allows(self, numbers: Floats) -> Mask:
        return (self.low <= numbers) & (numbers <= self.high)

    def round(self, numbers: Floats, chances: Floats) -> Floats:
        """Round each number up or down at random, so that small shifts count on average."""
        if self.decimals is None:
            return numbers
        factor = 10.0**self.decimals
        return np.asarray(np.floor((numbers * factor).round(6) + chances) / factor)

    def snap(self, numbers: Floats, chances: Floats, may_pass: Mask) -> Floats:
        """Return values that the column could hold, each near its number.

        A rating or a small count keeps to its range, except in the rows that `may_pass` it.
        """
        rounded = self.round(numbers, chances).clip(self.low, self.high)
        numbers = numbers.clip(self.low, self.high)
        if len(values := self.values) < 2:
            return rounded
        slots = np.searchsorted(values, numbers).clip(1, len(values) - 1)
        below, above = values[slots - 1], values[slots]
        nearby = np.where(numbers - below >= (1 - chances) * (above - below), above, below)
        is_inside = (values[0] <= numbers) & (numbers <= values[-1])
        is_held = np.isinf(self.widest_gap) & ~may_pass
        return np.where(is_held | (is_inside & (above - below <= self.widest_gap)), nearby, rounded)


def _floor(least: float, decimals: int | None, noise: float) -> float:
    """Keep the sign of a column whose `least` value has it, and give it no zero if it has none."""
    if least <= 0:
        return -np.inf if least < 0 else 0.0
    return min(least, noise or least) / 2 if decimals is None else min(10.0**-decimals, least)


def _decimals(values: Floats) -> int | None:
    for decimals in range(_MAX_DECIMALS + 1):
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = values.round(decimals)
            if (rounded == values).all() or (
                decimals and (rounded.astype(np.float32) == values).all()
            ):
                return decimals
    return None
