"""Correlations that rest on a row or two.

Two rare flags that coincide once have a correlation whose normal tail is tiny, though chance does
that all the time. The same goes for two amounts that are mostly zero.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from sklearn_rcd._typing import Floats

_MAX_SHARE = 0.25
"""A column is sparse if no more of its rows than this differ from its usual value."""
_MAX_EXPECTED = 20
"""Where more coincidences than this are expected, the normal tail is good enough."""
_MISLEADING, _CONVINCING = 6.0, 25.0
"""Chi-squared statistics."""
_PILOT_ROWS = 101


def temper_rare_pairs(
    correlations: Floats, values: NDArray[Any], features: Sequence[Sequence[int]]
) -> bool:
    """Shrink such correlations in place, to what G-squared on the coincidences supports.

    `features` lists each column's positions in the matrix. Returns whether anything changed.
    """
    n_rows = len(values)
    pilot = np.sort(values[:: 1 + n_rows // _PILOT_ROWS], axis=0)
    usual = pilot[len(pilot) // 2]
    columns = np.flatnonzero((pilot == usual).mean(axis=0) > 0.5)
    is_unusual = (values[:, columns] < usual[columns]) | (values[:, columns] > usual[columns])
    is_sparse = is_unusual.mean(axis=0) <= _MAX_SHARE
    columns, flags = columns[is_sparse], is_unusual[:, is_sparse].astype(np.float32)
    both = (flags.T @ flags).astype(float)
    first, second = both.diagonal()[:, None], both.diagonal()
    cells = [both, first - both, second - both, n_rows - first - second + both]
    margins = [first, n_rows - first, second, n_rows - second]
    supported = 2 * (
        sum(xlogy(cell, cell) for cell in cells)
        - sum(xlogy(margin, margin) for margin in margins)
        + xlogy(n_rows, n_rows)
    )
    if len(columns) < 2:
        return False
    listed = [feature for column in columns for feature in features[column]]
    widths = np.array([len(features[column]) for column in columns])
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
