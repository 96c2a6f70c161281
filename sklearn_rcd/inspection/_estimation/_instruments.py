"""A slope in a short panel, where a unit's mean is too noisy to be taken for its level.

Each row loses the mean of the later rows of its unit (Arellano and Bover 1995), so its noise holds
nothing from before its cause. What was known by then is thus an instrument for what is left of the
cause and the covariates (Anderson and Hsiao 1981). That is consistent for any number of waves.
"""

import math

import numpy as np

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.inspection._estimation._interval import Estimate
from sklearn_rcd.inspection._estimation._sample import NoVariation, sum_by

_MIN_CLUSTERS = 10
"""With fewer, the spread among clusters is too rough a measure of an error."""
_NOTHING_LEFT = 1e-9
"""As a share of a sum of squares."""


def instrumented_slope(regressors: Floats, effect: Floats, units: Indices) -> Estimate:
    """Return the slope on the first regressor. The rows are sorted by unit, and then in time."""
    _, firsts, units, lengths = np.unique(units, True, True, True)
    n_earlier = (np.arange(len(units)) - firsts[units])[:, None]
    n_later = lengths[units, None] - 1 - n_earlier
    if not (is_used := n_later[:, 0] > 0).any():
        raise NoVariation
    values = np.column_stack([effect, regressors])
    scales = values.std(axis=0).clip(1e-300)
    values = (values - values.mean(axis=0)) / scales
    earlier = values.cumsum(axis=0) - values
    earlier -= earlier[firsts][units]
    later = sum_by(units, values)[units] - earlier - values
    left = (values - later / n_later.clip(1)) * np.sqrt(n_later / (n_later + 1))
    # A value tells much more once its unit's level is known roughly, from the rows before it.
    known, has_past = values[:, 1:], n_earlier > 0
    parts = known * ~has_past, known * has_past, earlier[:, 1:] / n_earlier.clip(1), has_past
    left, basis = left[is_used], _basis(np.hstack([*parts, ~has_past])[is_used])

    predicted = basis @ (basis.T @ left[:, 1:])
    others = _basis(predicted[:, 1:])
    own = predicted[:, 0] - others @ (others.T @ predicted[:, 0])
    if own @ own < _NOTHING_LEFT * len(own):
        raise NoVariation
    slopes = np.linalg.lstsq(predicted, left[:, 0], rcond=_NOTHING_LEFT**0.5)[0]
    influences = own * (left[:, 0] - left[:, 1:] @ slopes) / (own @ own)
    # Runs of steps stand in for units that are too few to show the spread of their errors.
    runs = np.arange(len(own)) * _MIN_CLUSTERS // len(own)
    clusters = units[is_used] if len(lengths) >= _MIN_CLUSTERS else runs
    totals, loads = (np.bincount(clusters, x) for x in (influences, own**2))
    # Satterthwaite's degrees of freedom fall where a few clusters carry most of the weight.
    dofs, n_spare = loads.sum() ** 2 / (loads @ loads) - 1, len(own) - len(slopes)
    inflation = (1 + 1 / dofs) * len(own) / n_spare if min(dofs, n_spare) > 0 else math.nan
    per_unit = scales[0] / scales[1]
    return Estimate(slopes[0] * per_unit, totals @ totals * inflation * per_unit**2, dofs)


def _basis(columns: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(columns.T @ columns)
    is_real = sizes > _NOTHING_LEFT * len(columns)
    return np.asarray(columns @ (axes[:, is_real] / np.sqrt(sizes[is_real])))
