"""Columns that name a repeated unit, and columns that groups leave nothing of."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from sklearn_rcd._table._row_groups import Groups
from sklearn_rcd._table._validated import Table

_MIN_UNITS = 25
_MAX_COLUMNS = 40
"""So many columns are tried as the unit, and so many as its witnesses."""
_MIN_SHARE = 0.15
"""Of a witness's variance."""
_LEVEL = 1e-6


def constant_within_groups(table: Table) -> list[int]:
    """Return the columns that vary, but only from one group to another."""
    if table.groups is None:
        return []
    columns = np.flatnonzero(table.groups.are_constant(table.values)).tolist()
    return [j for j in columns if table.spreads[1][j] > 0]


def find_unit_column(table: Table, pilot: NDArray[Any]) -> tuple[int, int] | None:
    """Return a column that looks like the number of a unit, and how many units it has.

    `pilot` holds the first rows, each column sorted.
    """
    if table.groups is not None:
        return None
    is_whole = (pilot == pilot.round()).all(axis=0)
    n_steps = (pilot[1:] > pilot[:-1]).sum(axis=0)
    # The first rows show many units, or else the rows are sorted and show long runs.
    head = table.values[: len(pilot)]
    is_open = (n_steps >= 10) | ((head[1:] != head[:-1]).sum(axis=0) == n_steps)
    found = []
    for column in np.flatnonzero(is_whole & is_open)[:_MAX_COLUMNS].tolist():
        cells = table.values[:, column]
        values, sizes = np.unique(cells, return_counts=True)
        if not _MIN_UNITS <= len(values) <= len(cells) / 2 or (values % 1 != 0).any():
            continue
        if np.count_nonzero(np.diff(cells)) >= len(values) and _are_of_a_quantity(values, sizes):
            continue
        groups = Groups(np.searchsorted(values, cells), tuple(values))
        if _rows_are_alike(table, column, groups):
            found.append((len(values), values[0] - values[-1], column))
    return (max(found)[2], max(found)[0]) if found else None


def _are_of_a_quantity(values: NDArray[Any], sizes: NDArray[Any]) -> bool:
    """Whether some values are far commoner than others, in a way that their order explains.

    Units may differ in size too. But they are numbered in a row, and neighbours are not alike.
    """
    if sizes.std() <= sizes.mean() / 2:
        return False
    logs = np.log(sizes)
    # Unrelated neighbours give a mean squared step of twice the variance.
    is_smooth = np.square(np.diff(logs)).mean() < logs.var()
    return bool(is_smooth or np.median(np.diff(values)) > 1)


def _rows_are_alike(table: Table, column: int, groups: Groups) -> bool:
    """Whether the means of other columns jump from unit to unit, as no curve would."""
    skipped = {column, *table.schema.unordered}
    others = [j for j in range(table.shape[1]) if j not in skipped][:_MAX_COLUMNS]
    n_witnesses = 0
    for other in others:
        is_seen = ~np.isnan(table.values[:, other])
        cells, codes = table.values[is_seen, other].astype(float), groups.codes[is_seen]
        sizes = np.bincount(codes)
        means = np.bincount(codes, cells) / np.maximum(sizes, 1)
        squares = np.square(cells - means[codes]).sum()
        means, sizes = means[sizes > 0], sizes[sizes > 0]
        if not _MIN_UNITS <= len(sizes) < len(cells) or not cells.var() > 0:
            continue
        within = max(squares / (len(cells) - len(sizes)), 1e-12 * cells.var())
        jumps, by_chance = np.diff(means) ** 2, within * (1 / sizes[1:] + 1 / sizes[:-1])
        between = (jumps - by_chance).mean() / 2
        pvalue = fdtrc(len(jumps) / 1.5, len(cells) - len(sizes), (jumps / by_chance).mean())
        n_witnesses += between > max(_MIN_SHARE * cells.var(), means.var() / 4) and pvalue < _LEVEL
    return n_witnesses >= max(2, len(others) / 4)
