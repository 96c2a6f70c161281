"""Whole numbers that are codes for categories, and no quantity."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from sklearn_rcd._table._model import Table

_MIN_CODES, _MAX_CODES = 4, 50
_MIN_PER_CODE = 10
_MAX_ROWS, _MAX_WITNESSES = 5000, 2000
_CLEAR_STEP = 4.5
"""In standard errors."""
_MIN_ROUGHNESS = 1.3
"""Von Neumann's ratio, which is about 2 for means in random order and near 0 along a curve."""


def find_codes(table: Table, skipped: Collection[int]) -> dict[int, int]:
    """Return the columns of whole numbers along which another column's mean jumps up and down.

    Each is mapped to the column that shows it best. The `skipped` ones are categories already.
    """
    head = np.nan_to_num(table.values[:20])
    groups = {}
    for j in np.flatnonzero((head == head.round()).all(axis=0)).tolist():
        if table.schema.levels[j] is None:
            column = table.values[:, j]
            distinct = np.unique(column[~np.isnan(column)])
            if _MIN_CODES <= len(distinct) <= _MAX_CODES and (distinct == distinct.round()).all():
                groups[j] = distinct
    if not groups or table.shape[1] > _MAX_WITNESSES:
        return {}
    is_whole = table.weights is None and len(table.values) <= _MAX_ROWS
    rows = (table if is_whole else table.subsample(_MAX_ROWS)).values
    ranks = rankdata(rows, axis=0, nan_policy="omit" if table.incomplete else "propagate")
    ranks = np.nan_to_num(ranks - np.nansum(ranks, axis=0) / np.maximum((ranks > 0).sum(axis=0), 1))
    ranks /= np.maximum(ranks.std(axis=0), 1e-9)
    ranks[:, [j for j in skipped if len(table.schema.levels[j] or ()) > 2]] = 0
    found = {}
    for j, distinct in groups.items():
        members = (rows[:, j] == distinct[:, None]).astype(float)
        sizes = members.sum(axis=1)
        is_common = sizes >= _MIN_PER_CODE
        if is_common.sum() >= _MIN_CODES and not _is_bell_shaped(sizes[sizes > 0]):
            roughness = _zigzag(members[is_common], ranks).round(9)
            if roughness.max() > _MIN_ROUGHNESS:
                best = np.flatnonzero(roughness == roughness.max()).tolist()
                found[j] = min(best, key=lambda k: str(table.schema.labels[k]))
    return found


def _roughness(series: NDArray[Any]) -> NDArray[Any]:
    steps = np.diff(series, axis=0)
    return (steps**2).mean(axis=0) / np.maximum(series.var(axis=0, ddof=1), 1e-12)


def _is_bell_shaped(sizes: NDArray[Any]) -> bool:
    """Whether the values thin out smoothly on both sides of a peak, as only a quantity's do.

    Means can jump along such a column all the same, when its rare values are a few people who were
    each seen many times.
    """
    return bool(sizes.max() > 4 * max(sizes[0], sizes[-1]) and _roughness(np.log(sizes)) < 1.1)


def _zigzag(members: NDArray[Any], scores: NDArray[Any]) -> NDArray[Any]:
    """Return the roughness of each column's group means, or 0 unless they clearly turn twice."""
    sizes = members.sum(axis=1, keepdims=True)
    means = members @ scores / sizes
    steps = np.diff(means, axis=0)
    is_clear = np.abs(steps) > _CLEAR_STEP * np.sqrt(1 / sizes[1:] + 1 / sizes[:-1])
    turns, heading = np.zeros((2, scores.shape[1]))
    for direction in np.sign(steps) * is_clear:
        turns += direction * heading < 0
        heading = np.where(direction == 0, heading, direction)
    return (turns >= 2) * _roughness(means)
