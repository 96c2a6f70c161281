"""Holding the units of a panel fixed, without the bias of Nickell (1981).

Taking out a unit's mean also takes out the mean of its own noise, which in a short panel links the
past to the present. The covariance that is lost follows from the dynamics, so it is estimated from
a vector autoregression and put back, as an offset for each unit. The learner then still gets rows,
with their gaps and categories.
"""

from dataclasses import replace

import numpy as np

from sklearn_rcd._statistics import Sample, covariance_of
from sklearn_rcd._table import LaggedTable, Weights
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.time_series._trend_and_seasons import demeaned, unit_means, without_rounding

_ROUNDS = 12
"""The correction is not run until it settles, since near a random walk it never does."""
_MAX_REACH = 100


def within_units(table: LaggedTable, units: Indices, n_series: int) -> LaggedTable:
    """Return the table as if all units had one level."""
    is_kept = np.bincount(units)[units] > 1
    if not is_kept.any():
        raise ValueError(
            "No group has two rows left once the lags are taken, so nothing varies within a group. "
            "Lower max_lag, or give longer groups."
        )
    blocks = np.unique(table.blocks[is_kept], return_inverse=True)[1]
    table = replace(table, values=table.values[is_kept], blocks=blocks)
    _, units, lengths = np.unique(units[is_kept], return_inverse=True, return_counts=True)
    numbers = np.flatnonzero([levels is None for levels in table.schema.levels])
    values = table.values.copy()
    values[:, numbers] = demeaned(values[:, numbers], units)
    by_lag = numbers.reshape(table.shape[1] // n_series, -1)
    # A constant or a counter of the steps equals its own lag by now, and has no noise to lose.
    changes = np.nan_to_num(values[:, by_lag[0]] - values[:, by_lag[1]])
    varies = np.nan_to_num(values).any(axis=0)[by_lag].all(axis=0)
    has_noise = without_rounding(changes, table.values[:, by_lag[0]]).any(axis=0)
    columns = by_lag[:, varies & has_noise].ravel()
    if len(columns) and len(lengths) > 1:
        joint = Sample(replace(table, values=values).take_columns(columns)).as_given
        lost = _lost_covariance(covariance_of(joint), len(columns) // len(by_lag), lengths)
        means = unit_means(table.values[:, columns], units) / joint.std
        values[:, columns] += (_offsets(lost, means, lengths) * joint.std)[units]
    # A unit's mean uses up one of its rows, and the noise of the correction about one more.
    return replace(table, values=values, weights=Weights((1 - 1 / lengths[units]) ** 2))


def _lost_covariance(within: Floats, n_series: int, lengths: Indices) -> Floats:
    """Return the covariance of the units' means that the dynamics alone would give them."""
    distances = np.arange(min(lengths.max(), _MAX_REACH))
    shares = (1 - distances[:, None] / lengths).clip(0).sum(axis=1) / lengths.sum()
    lost, past = np.zeros_like(within), slice(n_series, None)
    for _ in range(_ROUNDS):
        shifted = whole = within + lost
        slopes = np.linalg.lstsq(whole[past, past], whole[past, :n_series], rcond=1e-10)[0].T
        half = shares[0] * whole / 2
        for share in shares[1:]:
            shifted = np.vstack([slopes @ shifted[:-n_series], shifted[:-n_series]])
            if np.abs(shifted).max() > 2 * whole.max():
                return lost  # The fitted process explodes, so it has no covariances.
            half += share * shifted
        lost = half + half.T
    return lost


def _offsets(covariance: Floats, means: Floats, lengths: Indices) -> Floats:
    """Return the offsets with this covariance over the rows that are nearest to the `means`."""
    variances, axes = np.linalg.eigh(covariance)
    rank = min(len(lengths) - 1, len(variances))
    root = axes[:, -rank:] * np.sqrt(variances[-rank:].clip(0))
    roots = np.sqrt(lengths / lengths.sum())[:, None]
    centred = roots * (means - np.average(means, axis=0, weights=lengths))
    left, _, right = np.linalg.svd(centred @ root, full_matrices=False)
    return np.asarray(left @ right @ root.T / roots)
