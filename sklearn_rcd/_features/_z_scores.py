"""Numbers in standard deviations from their mean."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table import centers_and_scales
from sklearn_rcd._typing import Floats

_MAX_SCORE = 1e100
"""The bound on z-scores of new rows, so that their squares stay finite."""


def center_and_scale(column: NDArray[Any], weights: Floats | None = None) -> tuple[float, float]:
    """Return the mean and standard deviation of the values present; a constant has scale 1."""
    (center,), (scale,) = centers_and_scales(column[:, None], weights)
    return float(center), float(scale) or 1.0


def z_scores(column: NDArray[Any], center: float | Floats, scale: float | Floats) -> Floats:
    """Return z-scores, with 0 for a missing value."""
    with np.errstate(over="ignore"):
        scores = np.subtract(column, center, dtype=float)
        scores /= scale
    scores.clip(-_MAX_SCORE, _MAX_SCORE, out=scores)
    scores[np.isnan(scores)] = 0.0
    return np.asarray(scores)


def standardize(column: NDArray[Any]) -> Floats:
    """Return a column's own z-scores, which are 0 throughout a constant."""
    return z_scores(column, *center_and_scale(column))
