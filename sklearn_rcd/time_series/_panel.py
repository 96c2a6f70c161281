"""Holding the units of a panel fixed, without the bias of Nickell (1981).

Taking out a unit's mean also takes out the mean of its own noise, which in a short panel links the
past to the present. The covariance that is lost follows from the dynamics, so it is estimated from
a vector autoregression and put back, as an offset for each unit. The learner then still gets rows,
with their gaps and categories.
"""

from dataclasses import replace

import numpy as np

from sklearn_rcd._statistics import Sample, covariance_of
from sklearn_rcd._table import LaggedTable, Series, Weights, find_missing
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.time_series._trend_and_seasons import demeaned, unit_means, without_rounding

_TOLERANCE = 1.0
"""In standard errors of a correlation. The last rounds would mostly magnify sampling noise, so
stopping here keeps a small panel steady, while the bias still vanishes as the units grow many."""
_FREE_ROUNDS, _MAX_ROUNDS = 12, 300
"""After the free rounds, each must change less than the last. Near a random walk none does."""
_MAX_REACH = 100
_SHORT = 30
"""The mean of more rows than this is as good as known."""


def count_waves(series: Series) -> int:
    """Return the number of rows in the unit of a typical row."""
    return int(np.median(np.bincount(series.units)[series.units]))


def is_short(series: Series) -> bool:
    return count_waves(series) <= _SHORT


def within_units(series: Series, max_lag: int) -> tuple[LaggedTable, Indices]:
    """Return the table of lags as if all units had one level, and its rows in the series."""
    table, rows = series.lagged(max_lag)
    is_absent = np.isnan(table.values).reshape(len(rows), max_lag + 1, -1).all(axis=2)
    is_kept = _usable_rows(series.units[rows], ~is_absent.any(axis=1))
    blocks = np.unique(table.blocks[is_kept], return_inverse=True)[1]
    rows, n_series = rows[is_kept], series.values.shape[1]
    table = replace(table, values=table.values[is_kept], blocks=blocks)
    table = replace(table, incomplete=find_missing(table).incomplete)
    _, units, lengths = np.unique(series.units[rows], return_inverse=True, return_counts=True)
    # A unit's mean uses up one of its rows, and the noise of the correction about two more.
    weights = (1 - 1 / lengths) ** 3
    table = replace(table, weights=Weights(weights[units]))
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
        order = np.argsort(rows)
        shares = _shares_by_distance(series.steps[rows][order], units[order], lengths, weights)
        tolerance = _TOLERANCE / np.sqrt(len(rows) - len(lengths))
        lost = _lost_covariance(
            covariance_of(joint), len(columns) // len(by_lag), shares, tolerance
        )
        means = unit_means(table.values[:, columns], units) / joint.std
        values[:, columns] += (_offsets(lost, means, weights * lengths) * joint.std)[units]
    return replace(table, values=values), rows


def _usable_rows(units: Indices, has_lags: Mask) -> Mask:
    """Leave out a unit's only row, and in a short unit those that lack an earlier step."""
    is_long = np.bincount(units)[units] > _SHORT
    # Where most rows lack a step, they are needed all the same.
    for is_kept, share in (has_lags | is_long, 1 / 3), (np.full(len(units), True), 0):
        is_kept &= np.bincount(units, is_kept)[units] > 1
        if is_kept.mean() > share:
            return np.asarray(is_kept)
    raise ValueError(
        "No group has two rows left once the lags are taken, so nothing varies within a group. "
        "Lower max_lag, or give longer groups."
    )


def _shares_by_distance(
    steps: Indices, units: Indices, lengths: Indices, weights: Floats
) -> Floats:
    """Return the weight that a row's mean gives to the row so many steps later, on average."""
    shares, weights = np.zeros(_MAX_REACH), (weights / lengths / (weights @ lengths))[units]
    for k in range(min(lengths.max(), _MAX_REACH)):
        distances = steps[k:] - steps[: len(steps) - k]
        is_near = (units[k:] == units[: len(units) - k]) & (distances < _MAX_REACH)
        shares += np.bincount(distances[is_near], weights[k:][is_near], _MAX_REACH)
    return np.trim_zeros(shares, "b")


def _lost_covariance(within: Floats, n_series: int, shares: Floats, tolerance: float) -> Floats:
    """Return the covariance of the units' means that the dynamics alone would give them."""
    lost, past = np.zeros_like(within), slice(n_series, None)
    change = np.inf
    for n_done in range(_MAX_ROUNDS):
        shifted = whole = within + lost
        slopes = np.linalg.lstsq(whole[past, past], whole[past, :n_series], rcond=1e-10)[0].T
        half = shares[0] * whole / 2
        for share in shares[1:]:
            shifted = np.vstack([slopes @ shifted[:-n_series], shifted[:-n_series]])
            if np.abs(shifted).max() > 2 * whole.max():
                return lost  # The fitted process explodes, so it has no covariances.
            half += share * shifted
        previous, change = change, np.abs(half + half.T - lost).max()
        if n_done >= _FREE_ROUNDS and change > previous:
            break
        lost = half + half.T
        if change < tolerance * whole.max():
            break
    return lost


def _offsets(covariance: Floats, means: Floats, weights: Floats) -> Floats:
    """Return the offsets with this covariance over the rows that are nearest to the `means`."""
    variances, axes = np.linalg.eigh(covariance)
    rank = min(len(weights) - 1, len(variances))
    root = axes[:, -rank:] * np.sqrt(variances[-rank:].clip(0))
    roots = np.sqrt(weights / weights.sum())[:, None]
    centred = roots * (means - np.average(means, axis=0, weights=weights))
    left, _, right = np.linalg.svd(centred @ root, full_matrices=False)
    return np.asarray(left @ right @ root.T / roots)
