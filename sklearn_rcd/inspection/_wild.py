"""The few rows whose value of a covariate lies far from all others.

Such a row has no counterpart, and it flattens the covariate's line for all the other rows. If its
effect is an ordinary one, no mean needs it. If that is extreme too, it is the tail of the data.
"""

import numpy as np

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Mask

_MAX_ROWS, _MAX_SHARE = 10, 0.02
"""More rows than this, of all or of one level of the cause, are a part of the data."""
_FAR = 0.75
"""In ranges of the other rows. For Gaussian values, that is some eight standard deviations out."""


def find_wild_rows(table: Table, n_used: int, counts: Floats, values: Floats | None) -> Mask:
    """The table holds the cause, the effect and the covariates, which make `n_used`.

    `counts` says how many rows each stands for, which is 0 for those that are not used.
    For a curve at some `values` of a numeric cause, that is looked at too.
    """
    is_wild, most = np.zeros(len(counts), bool), min(_MAX_ROWS, _MAX_SHARE * counts.sum())
    cause, effect = table.values[:, :2].T
    for j in [0] * (values is not None) + list(range(2, n_used)):
        rows = np.flatnonzero(~np.isnan(table.values[:, j]) & (counts > 0))
        if table.schema.levels[j] is None and counts[rows].sum() > 2 * most:
            cells = table.values[rows, j]
            low, high = _usual_range(cells, counts[rows], most)
            if low < high and (j or values is None or low <= min(values) <= max(values) <= high):
                is_wild[rows] |= (cells < low) | (cells > high)
    if not is_wild.any() or not len(others := effect[~is_wild & (counts > 0)]):
        return np.zeros(len(counts), bool)
    is_wild &= (others.min() <= effect) & (effect <= others.max())
    for level in range(len(table.schema.levels[0] or ())):
        is_at = cause == level
        if counts @ (is_at & is_wild) > _MAX_SHARE * (counts @ is_at):
            is_wild &= ~is_at
    return is_wild


def _usual_range(cells: Floats, counts: Floats, most: float) -> tuple[float, float]:
    """Grow a range from all but the `most` extreme rows, for as long as a value is within reach."""
    order = np.argsort(cells)
    before = counts[order].cumsum()
    low = cells[order[np.searchsorted(before, most, side="right")]]
    high = cells[order[np.searchsorted(before, before[-1] - most)]]
    rest = cells[(cells < low) | (cells > high)]
    while (is_near := np.maximum(low - rest, rest - high) <= _FAR * (high - low)).any():
        low, high = min(low, rest[is_near].min()), max(high, rest[is_near].max())
        rest = rest[~is_near]
    return low, high
