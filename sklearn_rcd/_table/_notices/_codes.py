"""Whole numbers that are codes for categories, and no quantity."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._deadline import check_time
from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._table._validated import Table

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
            check_time()
            column = table.values[:, j]
            distinct = np.unique(column[~np.isnan(column)])
            if _MIN_CODES <= len(distinct) <= _MAX_CODES and (distinct == distinct.round()).all():
                groups[j] = distinct
    if not groups or table.shape[1] > _MAX_WITNESSES:
        return {}
    is_whole = table.weights is None and len(table.values) <= _MAX_ROWS
    rows = (table if is_whole else table.subsample(_MAX_ROWS)).values
    ranks = np.column_stack([_standardised_ranks(column) for column in rows.T])
    ranks[:, [j for j in skipped if len(table.schema.levels[j] or ()) > 2]] = 0
    found, suspects = {}, list(groups.items())
    for block in chunks(len(suspects), len(rows)):
        # One product serves many columns, so that the ranks are read few times.
        members = {j: _members(rows[:, j], distinct) for j, distinct in suspects[block]}
        sizes = [len(each) for each in members.values()]
        sums = np.split(np.vstack([*members.values()]) @ ranks, np.cumsum(sizes[:-1], dtype=int))
        for j, totals in zip(members, sums, strict=True):
            if len(totals):
                roughness = _zigzag(totals, members[j].sum(axis=1, keepdims=True)).round(9)
                if roughness.max() > _MIN_ROUGHNESS:
                    best = np.flatnonzero(roughness == roughness.max()).tolist()
                    found[j] = min(best, key=lambda k: str(table.schema.labels[k]))
    return found


def _standardised_ranks(column: NDArray[Any]) -> NDArray[Any]:
    """A gap gets zero."""
    check_time()
    is_seen, ranks = ~np.isnan(column), np.zeros(len(column))
    _, codes, counts = np.unique(column[is_seen], return_inverse=True, return_counts=True)
    ranks[is_seen] = (counts.cumsum() - (counts + len(codes)) / 2)[codes]
    return np.asarray(ranks / max(ranks.std(), 1e-9))


def _members(column: NDArray[Any], distinct: NDArray[Any]) -> NDArray[Any]:
    """Return a mask of the rows for each common value, or none if these cannot be codes."""
    members = column == distinct[:, None]
    sizes = members.sum(axis=1)
    is_common = sizes >= _MIN_PER_CODE
    may_be_codes = is_common.sum() >= _MIN_CODES and not _is_bell_shaped(sizes[sizes > 0])
    return np.asarray(members[is_common & may_be_codes])


def _roughness(series: NDArray[Any]) -> NDArray[Any]:
    steps = np.diff(series, axis=0)
    return (steps**2).mean(axis=0) / np.maximum(series.var(axis=0, ddof=1), 1e-12)


def _is_bell_shaped(sizes: NDArray[Any]) -> bool:
    """Whether the values thin out smoothly on both sides of a peak, as only a quantity's do.

    Means can jump along such a column all the same, when its rare values are a few people who were
    each seen many times.
    """
    return bool(sizes.max() > 4 * max(sizes[0], sizes[-1]) and _roughness(np.log(sizes)) < 1.1)


def _zigzag(sums: NDArray[Any], sizes: NDArray[Any]) -> NDArray[Any]:
    """Return the roughness of each column's group means, or 0 unless they clearly turn twice."""
    means = sums / sizes
    steps = np.diff(means, axis=0)
    is_clear = np.abs(steps) > _CLEAR_STEP * np.sqrt(1 / sizes[1:] + 1 / sizes[:-1])
    turns, heading = np.zeros((2, sums.shape[1]))
    for direction in np.sign(steps) * is_clear:
        turns += direction * heading < 0
        heading = np.where(direction == 0, heading, direction)
    return (turns >= 2) * _roughness(means)
