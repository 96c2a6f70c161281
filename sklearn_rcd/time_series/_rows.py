"""From the user's table to series in the order of time."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._table import Clock, Series, Table, Times, split_off, split_times
from sklearn_rcd._typing import Indices


class Layout(NamedTuple):
    """What is known of each row, apart from its values."""

    times: Times | None
    units: Indices | None
    names: tuple[Hashable, ...]
    """The label of each unit."""
    numbers: Indices | None
    """A pandas index of whole numbers."""


def split_layout(X: Any, groups: Any) -> tuple[Any, Layout]:
    """Return X without its dates and groups. A string may also name a level of the index."""
    index, units = X.index if hasattr(X, "iloc") else None, None
    names: tuple[Hashable, ...] = (None,)
    if groups is not None:
        if isinstance(groups, str) and index is not None and groups in index.names:
            groups = groups if groups in X.columns else index.get_level_values(groups).to_numpy()
        X, column = split_off(X, groups, "groups")
        cells, levels = column.values[:, 0], column.schema.levels[0]
        if n_gaps := np.isnan(cells).sum():
            raise ValueError(
                f"groups is missing in {n_gaps:,} rows. Give every row a label, or drop those rows."
            )
        codes, units = np.unique(cells, return_inverse=True)
        names = tuple(levels[int(code)] if levels else code for code in codes.tolist())
    X, times = split_times(X)
    numbers = index.to_numpy() if index is not None and index.dtype.kind == "i" else None
    return X, Layout(times, units, names, numbers)


def in_order(table: Table, layout: Layout, clock: Clock | None) -> tuple[Series, Indices]:
    """Sort the rows, and return where each came from. Without a clock, each unit starts at 0."""
    n_rows = len(table.values)
    units = np.zeros(n_rows, np.intp) if layout.units is None else layout.units
    steps = clock.steps(layout.times, units) if clock and layout.times else np.arange(n_rows)
    order = np.lexsort((steps, units))
    series = Series(table.values[order].astype(float), table.schema, steps[order], units[order])
    if not clock:
        series = replace(series, steps=np.arange(n_rows) - series.firsts[series.units])
    return series, order


def clock_of(layout: Layout) -> Clock | None:
    if layout.times is None or not len(layout.times.local):
        return None
    units = np.zeros(len(layout.times.local), np.intp) if layout.units is None else layout.units
    return Clock.of(layout.times, units)


def placed(new: Series, known: Series, matches: list[int | None], skip: int) -> Series:
    """Give steps to rows without times, by where they stand to the rows `known` from fit.

    A unit that repeats some of its known rows starts at those. Any other follows them, after `skip`
    further steps. `matches` holds the known unit of each new one.
    """
    starts, firsts, lasts = np.zeros(len(matches), np.intp), known.firsts, known.lasts
    for unit, (match, rows) in enumerate(
        zip(matches, np.split(new.values, new.firsts[1:]), strict=True)
    ):
        if match is None:
            continue
        seen = known.values[firsts[match] : lasts[match] + 1]
        is_equal = ((seen == rows[0]) | (np.isnan(seen) & np.isnan(rows[0]))).all(axis=1)
        overlaps = (
            start
            for start in np.flatnonzero(is_equal)
            if np.array_equal(seen[start : start + len(rows)], rows[: len(seen) - start], True)
        )
        starts[unit] = next(overlaps, len(seen) + skip)
    return replace(new, steps=new.steps + starts[new.units])
