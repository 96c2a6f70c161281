"""From rows in time to a table that has each step beside the steps before it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_rcd._table._memory import require_memory
from sklearn_rcd._table._read import find_missing
from sklearn_rcd._table._validated import Schema, Table
from sklearn_rcd._typing import Floats, Indices, Mask

_MIN_BLOCKS = 10


class Lagged(NamedTuple):
    """The label of a series some steps ago. It equals, and prints as, a plain pair."""

    name: Hashable
    lag: int

    def __repr__(self) -> str:
        return repr(tuple(self))


def are_lagged(labels: Sequence[Hashable]) -> bool:
    return bool(labels) and all(isinstance(label, Lagged) for label in labels)


@dataclass(frozen=True, eq=False)
class LaggedTable(Table):
    """Series j of p, at lag k, is column ``k * p + j``."""

    blocks: Indices = field(kw_only=True)
    """For each row, its run of steps or its unit. Different blocks are nearly independent."""
    flags: tuple[int, ...] = field(default=(), kw_only=True)
    """The series that had two levels, and are now numbers."""
    short_panel: "Series | None" = field(default=None, kw_only=True)
    """For an effect among short units, the same rows in order, with the units' levels left in."""

    def resample(
        self, share: float, rng: np.random.Generator, repeats: bool
    ) -> tuple[Table, Indices]:
        """Draw a `share` of the blocks, each with all its rows."""
        n_blocks = int(self.blocks.max()) + 1
        drawn = rng.choice(n_blocks, max(round(share * n_blocks), 1), replace=repeats)
        counts = np.bincount(drawn, minlength=n_blocks)[self.blocks]
        rows = np.repeat(np.arange(len(counts)), counts)
        return self.take_rows(rows), rows


@dataclass(frozen=True, eq=False)
class Series:
    """Rows that are sorted by unit, and then by step."""

    values: Floats
    schema: Schema
    steps: Indices
    units: Indices
    """Numbered from 0. Rows that are no panel have one unit."""

    @property
    def firsts(self) -> Indices:
        """The first row of each unit."""
        return np.flatnonzero(np.diff(self.units, prepend=-1))

    @property
    def lasts(self) -> Indices:
        """The last row of each unit."""
        return np.append(self.firsts[1:], len(self.units)) - 1

    def at(self, units: Indices, steps: Indices) -> Floats:
        """Return the values of these units at these steps; NaN where there is no such row."""
        low = min(self.steps.min(), steps.min())
        span = max(self.steps.max(), steps.max()) - low + 1
        keys, wanted = self.units * span + self.steps - low, units * span + steps - low
        rows = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where((keys[rows] == wanted)[..., None], self.values[rows], np.nan)

    def lagged(self, max_lag: int) -> tuple[LaggedTable, Indices]:
        """Return the steps that have a value and `max_lag` steps before them, and their rows."""
        ages = self.steps - self.steps[self.firsts][self.units]
        rows = np.flatnonzero((ages >= max_lag) & ~np.isnan(self.values).all(axis=1))
        if not len(rows):
            raise ValueError(
                f"Looking {max_lag} steps back needs a series or a group with more than {max_lag} "
                f"steps, but the longest has {ages.max() + 1} sample(s). Give more rows, or a "
                "smaller lag."
            )
        n_series = self.values.shape[1]
        require_memory(16 * len(rows) * n_series * (max_lag + 1), "The table of lags")
        # Given their lags the rows are independent. In their own order, they would not seem so.
        rows = np.random.default_rng(0).permutation(rows)
        values = self.at(self.units[rows, None], self.steps[rows, None] - np.arange(max_lag + 1))
        labels = [Lagged(name, lag) for lag in range(max_lag + 1) for name in self.schema.labels]
        ordered = set(self.schema.ordered)
        schema = Schema(
            tuple(labels),
            self.schema.levels * (max_lag + 1),
            self.schema.epsilons * (max_lag + 1),
            ordered=tuple(j for j in range(len(labels)) if j % n_series in ordered),
        )
        table = find_missing(Table(values.reshape(len(rows), -1), schema))
        blocks = self._blocks(rows, max_lag)
        return LaggedTable(table.values, schema, table.incomplete, True, blocks=blocks), rows

    def follows(self, n_steps: int) -> Mask:
        """Tell for each row whether its unit has all of the `n_steps` steps before it."""
        found = np.zeros(len(self.steps), dtype=bool)
        is_within = self.units[n_steps:] == self.units[:-n_steps]
        found[n_steps:] = is_within & (self.steps[n_steps:] - self.steps[:-n_steps] == n_steps)
        return found

    def take(self, columns: list[int]) -> "Series":
        return replace(self, values=self.values[:, columns], schema=self.schema.take(columns))

    def with_values(self, values: Floats) -> "Series":
        return replace(self, values=values)

    def _blocks(self, rows: Indices, max_lag: int) -> Indices:
        """Many units are blocks themselves. Otherwise the rows are cut into runs."""
        units = np.unique(self.units[rows], return_inverse=True)[1]
        if units.max() + 1 >= _MIN_BLOCKS:
            return units
        length = min(max(math.isqrt(len(rows)), 4 * max_lag), len(rows) // _MIN_BLOCKS)
        return np.argsort(np.argsort(rows)) * (len(rows) // max(length, 1)) // len(rows)
