"""Correlations that rest on a row or two.

Two rare flags that coincide once have a correlation whose normal tail is tiny, though chance does
that all the time. The same goes for two amounts that are mostly zero.
"""

import numpy as np
from scipy.special import xlogy

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

_MAX_SHARE = 0.25
"""A column is sparse if no more of its rows than this differ from its usual value."""
_MAX_EXPECTED = 20
"""Where more coincidences than this are expected, the normal tail is good enough."""
_MISLEADING, _CONVINCING = 6.0, 25.0
"""Chi-squared statistics."""
_PILOT_ROWS = 101


def temper_rare_pairs(correlations: Floats, table: Table, owners: Indices) -> bool:
    """Shrink such correlations in place, to what G-squared on the coincidences supports.

    `owners` gives the column of each feature in the matrix. Returns whether anything changed.
    """
    n_rows, weights = table.n_effective, table.row_weights
    pilot = np.sort(table.subsample(_PILOT_ROWS).values, axis=0)
    usual = np.nanquantile(np.vstack([pilot, table.spreads[0]]), 0.5, axis=0, method="lower")
    columns = np.flatnonzero((pilot == usual).mean(axis=0) > np.isfinite(pilot).mean(axis=0) / 2)
    flags = (np.abs(table.values[:, columns] - usual[columns]) > 0).astype(np.float32)
    both = (flags.T @ (flags if weights is None else flags * weights[:, None])).astype(float)
    is_sparse = both.diagonal() <= _MAX_SHARE * n_rows
    columns, both = columns[is_sparse], both[np.ix_(is_sparse, is_sparse)]
    if len(columns) < 2:
        return False
    first, second = both.diagonal()[:, None], both.diagonal()
    cells = [both, first - both, second - both, n_rows - first - second + both]
    margins = [first, n_rows - first, second, n_rows - second]
    supported = 2 * (
        sum(xlogy(cell, np.abs(cell)) for cell in cells)
        - sum(xlogy(margin, margin) for margin in margins)
        + xlogy(n_rows, n_rows)
    )
    listed, widths = np.flatnonzero(np.isin(owners, columns)), np.bincount(owners)[columns]
    block, starts = np.ix_(listed, listed), widths.cumsum() - widths
    claimed = n_rows * np.add.reduceat(np.add.reduceat(correlations[block] ** 2, starts), starts, 1)
    allowed = np.maximum(supported, _MISLEADING) + np.outer(widths, widths) - 1
    misleads = (
        (claimed > allowed) & (supported < _CONVINCING) & (first * second < _MAX_EXPECTED * n_rows)
    )
    np.fill_diagonal(misleads, False)
    factors = np.sqrt(np.divide(allowed, claimed, out=np.ones(claimed.shape), where=misleads))
    correlations[block] *= factors.repeat(widths, axis=0).repeat(widths, axis=1)
    return bool(misleads.any())
