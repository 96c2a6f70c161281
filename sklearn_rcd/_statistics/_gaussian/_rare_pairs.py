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


def pilot_of(table: Table) -> Floats:
    """Return a few sorted values of each column, enough to show its usual one."""
    return np.sort(table.subsample(_PILOT_ROWS).values, axis=0)


class RarePairs:
    """The sparse columns of a table, and what G-squared on their coincidences supports."""

    def __init__(self, table: Table, pilot: Floats) -> None:
        n_rows, weights = table.n_effective, table.row_weights
        n_seen = np.isfinite(pilot).sum(axis=0)
        usual = pilot[n_seen // 2, np.arange(len(n_seen))]
        columns = np.flatnonzero((pilot == usual).sum(axis=0) > n_seen / 2)
        flags = (np.abs(table.values[:, columns] - usual[columns]) > 0).astype(np.float32)
        both = (flags.T @ (flags if weights is None else flags * weights[:, None])).astype(float)
        is_sparse = both.diagonal() <= _MAX_SHARE * n_rows
        both = both[np.ix_(is_sparse, is_sparse)]
        first, second = both.diagonal()[:, None], both.diagonal()
        cells = [both, first - both, second - both, n_rows - first - second + both]
        margins = [first, n_rows - first, second, n_rows - second]
        self._columns, self._n_rows = columns[is_sparse], n_rows
        self._supported = 2 * (
            sum(xlogy(cell, np.abs(cell)) for cell in cells)
            - sum(xlogy(margin, margin) for margin in margins)
            + xlogy(n_rows, n_rows)
        )
        self._is_rare = (self._supported < _CONVINCING) & (first * second < _MAX_EXPECTED * n_rows)
        np.fill_diagonal(self._is_rare, False)

    def tempered(self, correlations: Floats, owners: Indices) -> Floats | None:
        """Return the matrix with such correlations shrunk, or None if it has none.

        `owners` gives the column of each feature in the matrix.
        """
        if not self._is_rare.any():
            return None
        listed = np.flatnonzero(np.isin(owners, self._columns))
        widths = np.bincount(owners)[self._columns]
        block, starts = np.ix_(listed, listed), widths.cumsum() - widths
        squares = np.add.reduceat(np.add.reduceat(correlations[block] ** 2, starts), starts, 1)
        claimed = self._n_rows * squares
        allowed = np.maximum(self._supported, _MISLEADING) + np.outer(widths, widths) - 1
        if not (misleads := (claimed > allowed) & self._is_rare).any():
            return None
        factors = np.sqrt(np.divide(allowed, claimed, out=np.ones(claimed.shape), where=misleads))
        correlations = correlations.copy()
        correlations[block] *= factors.repeat(widths, axis=0).repeat(widths, axis=1)
        # Shrinking alone could make a column seem an exact function of others. Noise that the two
        # columns share with opposite signs does the same, and keeps the matrix a covariance.
        variances = np.ones(len(owners))
        variances[listed] += ((1 - factors) * np.sqrt(squares)).sum(axis=1).repeat(widths)
        diagonal = correlations.diagonal().copy()
        correlations /= np.sqrt(np.outer(variances, variances))
        np.fill_diagonal(correlations, diagonal)
        return correlations
