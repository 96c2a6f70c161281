"""What a careful analyst would notice in a table that can be read: IDs, and repeated rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._model import Table
from sklearn_rcd._table._read import name_columns
from sklearn_rcd._typing import Indices

_PILOT_ROWS = 30
_MIN_MISSING_TIES = 14
"""So many ties are expected, and none is found, by a chance of under one in a million."""
_MIN_REPEATED_SHARE = 0.2
_MIN_DISTINCT_ROWS = 20


def find_suspicions(table: Table) -> list[str]:
    """Return a message for each kind of flaw found. A clean table costs about one column."""
    if len(table.values) < _PILOT_ROWS:
        return []
    pilot = np.sort(table.values[:_PILOT_ROWS], axis=0)
    never_repeats = (pilot[1:] > pilot[:-1]).all(axis=0)
    suspects = np.flatnonzero(never_repeats & (pilot == pilot.round()).all(axis=0)).tolist()
    ids = [j for j in suspects if table.schema.levels[j] is None and _is_id(table.values[:, j])]
    messages = []
    # A table that is mostly such columns holds ranks.
    if ids and 2 * len(ids) <= table.shape[1]:
        messages.append(
            f"A row number or an ID may be in {name_columns(table.schema, ids)}: the values are "
            "whole, evenly spread and never repeat. It is read as a quantity, and so links to "
            "whatever the rows are sorted by. Drop it, unless it stands for time."
        )
    if n_repeats := _count_wholesale_repeats(table, int(never_repeats.argmax())):
        messages.append(
            f"{n_repeats:,} of the {len(table.values):,} rows repeat an earlier row in every "
            "column, far more than chance explains. Each counts as new evidence, which makes "
            "false edges. Keep one of each, as pandas' drop_duplicates() does."
        )
    return messages


def _is_id(column: NDArray[Any]) -> bool:
    values = np.sort(column[~np.isnan(column)]).astype(float)
    n_rows, steps = len(values), np.diff(values)
    # Beyond this size every float is a whole number.
    is_exact = np.abs(values).max() < 1 / np.finfo(column.dtype).eps
    if not is_exact or not steps.all() or (values != values.round()).any():
        return False
    span = values[-1] - values[0]
    expected_ties = n_rows**2 / 2 * np.gcd.reduce(steps.astype(np.int64)) / span
    # IDs drawn from a long range have no ties to miss, but are flat where measurements are not.
    unevenness = np.abs((values - values[0]) / span - np.linspace(0, 1, n_rows)).max()
    return bool(expected_ties > _MIN_MISSING_TIES or (n_rows >= 500 and unevenness**2 * n_rows < 3))


def _count_wholesale_repeats(table: Table, probe: int) -> int:
    """Return the number of rows that repeat another, or 0 if chance may explain them."""
    values, n_rows = table.values, len(table.values)
    most_distinct = (1 - _MIN_REPEATED_SHARE) * n_rows
    if _count_distinct(values[:, probe]) > most_distinct:
        return 0
    weights = np.random.default_rng(0).random(values.shape[1]) + 1
    keys = np.zeros(n_rows)
    # Column by column, so that equal rows are rounded alike.
    for j in range(values.shape[1]):
        column = values[:, j]
        keys += weights[j] * (
            np.nan_to_num(column, nan=-np.pi) if j in table.incomplete else column
        )
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    if not _MIN_DISTINCT_ROWS <= len(counts) <= most_distinct:
        return 0
    # Measurements fine enough to tell the distinct rows apart do not coincide by chance.
    numeric = [j for j, levels in enumerate(table.schema.levels) if levels is None]
    n_fine = sum(_count_distinct(values[firsts, j]) > 0.9 * len(firsts) for j in numeric)
    if n_fine < 2 and not _has_spike(counts):
        return 0
    # Keys can collide where one column dwarfs the others, so the rows themselves are counted.
    n_distinct = len(np.unique(np.nan_to_num(values, nan=np.inf), axis=0))
    return n_rows - n_distinct if n_distinct <= most_distinct else 0


def _count_distinct(column: NDArray[Any]) -> int:
    return int((np.diff(np.sort(column)) > 0).sum()) + 1


def _has_spike(counts: Indices) -> bool:
    """Whether far more rows occur exactly k times than k - 1 or k + 1 times.

    Under sampling from any distribution, those three numbers are nearly log-convex.
    """
    rows = np.append(np.bincount(counts), 0).astype(float)
    fewer, exactly, more = rows[1:-2], rows[2:-1], rows[3:]
    return bool(
        ((exactly >= _MIN_DISTINCT_ROWS) & (exactly**2 > 6 * (fewer + 3) * (more + 3))).any()
    )
