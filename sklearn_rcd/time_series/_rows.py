"""From the user's table to series in the order of time."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._table import (
    Clock,
    Series,
    Table,
    Times,
    counted_times,
    read_labels,
    split_dates,
    split_named_times,
    split_off,
)
from sklearn_rcd._typing import Indices


class Layout(NamedTuple):
    """What is known of each row, apart from its values."""

    times: Times | None
    units: Indices
    names: tuple[Hashable, ...]
    """The label of each unit."""
    numbers: Indices | None
    """A pandas index of whole numbers."""


def split_layout(X: Any, groups: Any, times: Any) -> tuple[Any, Layout]:
    """Return X without its times and groups. A string may also name a level of the index."""
    n_rows = read_labels(X)[1]
    index, units = X.index if hasattr(X, "iloc") else None, np.zeros(n_rows, np.intp)
    names: tuple[Hashable, ...] = (None,)
    group_name = isinstance(groups, str) and groups
    if group_name and isinstance(times, str) and times == groups:
        raise ValueError(f"groups and times both name {times!r}. Give the units as groups.")
    if groups is not None:
        if group_name and index is not None and groups in index.names:
            groups = groups if groups in X.columns else index.get_level_values(groups).to_numpy()
        X, column = split_off(X, groups, "groups")
        cells, levels = column.values[:, 0], column.schema.levels[0]
        if n_gaps := np.isnan(cells).sum():
            raise ValueError(
                f"groups is missing in {n_gaps:,} rows. Give every row a label, or drop those rows."
            )
        codes, units = np.unique(cells, return_inverse=True)
        names = tuple(levels[int(code)] if levels else code for code in codes.tolist())
    X, found = split_dates(X, group_name) if times is None else split_named_times(X, times)
    numbers = index.to_numpy() if index is not None and index.dtype.kind == "i" else None
    return X, Layout(found, units, names, numbers)


def with_clock(X: Any, layout: Layout, group_name: Hashable) -> tuple[Layout, Clock | None]:
    """Find the grid of the times. Without any, an index that counts regular steps gives them."""
    if layout.times:
        return layout, Clock.of(layout.times, layout.units)
    with suppress(ValueError):
        if times := counted_times(X, group_name):
            return layout._replace(times=times), Clock.of(times, layout.units)
    return layout, None


def in_order(table: Table, layout: Layout, clock: Clock | None) -> tuple[Series, Indices]:
    """Sort the rows, and return where each came from. Without times, each unit starts at 0."""
    n_rows, units = len(table.values), layout.units
    steps = clock.steps(layout.times, units) if clock and layout.times else np.arange(n_rows)
    order = np.lexsort((steps, units))
    series = Series(table.values[order].astype(float), table.schema, steps[order], units[order])
    if not (clock and layout.times):
        series = replace(series, steps=np.arange(n_rows) - series.firsts[series.units])
    return series, order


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
        steps = known.steps[firsts[match] : lasts[match] + 1]
        starts[unit] = next((steps[start] for start in overlaps), steps[-1] + 1 + skip)
    return replace(new, steps=new.steps + starts[new.units])
