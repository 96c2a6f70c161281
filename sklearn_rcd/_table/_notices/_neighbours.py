"""Rows that are alike their neighbours. This is the one notice that reads the order of the rows."""

import math

import numpy as np
from scipy import linalg

from sklearn_rcd._table._validated import Table
from sklearn_rcd._typing import Floats

_MIN_ROWS, _PILOT_ROWS, _MAX_ROWS, _MAX_COLUMNS = 50, 256, 2000, 24
_FAR = 50
_ALIKE, _ALIKE_IN_TWO_WAYS = 0.3, 0.4
"""How much less neighbours differ than rows up to `_FAR` apart: an autocorrelation of ranks."""
_MIN_CHANGES = 0.15
"""A column that changes in fewer rows is a setting of an experiment, or a rare flag."""


def find_alike_neighbours(table: Table) -> list[int]:
    """Return columns in which neighbouring rows are alike, if that holds for most of the table."""
    n_rows, unordered = len(table.values), table.schema.unordered
    columns = np.delete(np.arange(table.shape[1]), unordered)
    if n_rows < _MIN_ROWS or len(columns) < 2 or table.groups is not None:
        return []
    columns = columns[:: math.ceil(len(columns) / min(_MAX_COLUMNS, n_rows // 10))]
    rows = table.values[max(n_rows - _MAX_ROWS, 0) // 2 :][:_MAX_ROWS]
    if not _have_runs(rows[:_PILOT_ROWS, columns]):
        return []
    # Copies of a row are a flaw of their own.
    filled = np.nan_to_num(rows[:, columns])
    changes = filled[1:] != filled[:-1]
    rows = rows[np.append(True, changes.any(axis=1))]
    if len(rows) < _MIN_ROWS:
        return []
    ranks = _unsorted(rows[:, columns].astype(float), rows[:, unordered])
    varies = ranks.std(axis=0) > 1e-6
    moves = varies & (changes.sum(axis=0) > _MIN_CHANGES * len(rows))
    ranks, distances = ranks[:, moves], np.linspace(2, min(_FAR, len(rows) // 4), 12)
    near = _differences(ranks, 1)
    far = np.mean([_differences(ranks, int(distance)) for distance in distances], axis=0)
    is_alike = near.diagonal() < (1 - _ALIKE) * far.diagonal()
    if is_alike.sum() < max(2, varies.sum() / 2):
        return []
    # Rows that are sorted by something unrecorded are alike along one direction only.
    second = 1 - linalg.eigvalsh(near, far)[1]
    is_plain = second > _ALIKE_IN_TWO_WAYS + math.sqrt(len(near) / len(rows))
    return list(columns[moves][is_alike].tolist()) if is_plain else []


def _have_runs(pilot: Floats) -> bool:
    """Whether two columns seldom cross a typical value. It clears most tables without ranking."""
    is_high = pilot > np.fmax.reduce(np.sort(pilot[::8], axis=0)[: len(pilot) // 16])
    shares = is_high.mean(axis=0)
    crossings = (is_high[1:] != is_high[:-1]).mean(axis=0)
    return bool((crossings < (2 - _ALIKE) * shares * (1 - shares)).sum() >= 2)


def _differences(ranks: Floats, distance: int) -> Floats:
    """Return the moments of the differences between rows. A ridge allows for equal columns."""
    steps = ranks[distance:] - ranks[:-distance]
    return np.asarray(steps.T @ steps / len(steps) + 1e-9 * np.eye(ranks.shape[1]))


def _unsorted(values: Floats, labels: Floats) -> Floats:
    """Return centred ranks, without what the columns that the rows are sorted by explain."""
    ranks = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        is_seen = ~np.isnan(column)
        _, codes, counts = np.unique(column[is_seen], return_inverse=True, return_counts=True)
        ranks[is_seen, j] = (counts.cumsum() - counts / 2)[codes] / max(is_seen.sum(), 1) - 0.5
    keys = [np.ones((len(values), 1))]
    for j, column in enumerate(np.hstack([values, labels]).T):
        seen = column[~np.isnan(column)]
        distinct = np.unique(seen)
        if len(distinct) < 2 or np.count_nonzero(np.diff(seen)) >= len(distinct):
            continue
        if len(distinct) <= 20:
            keys.append(column[:, None] == distinct)
        elif j < values.shape[1] and abs(np.sign(np.diff(seen)).sum()) == len(distinct) - 1:
            keys.append(np.column_stack([ranks[:, j, None] ** [1, 2, 3], np.isnan(column)]))
    design = np.hstack(keys)
    return np.asarray(ranks - design @ np.linalg.lstsq(design, ranks)[0])
