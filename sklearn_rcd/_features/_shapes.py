"""The features that follow a number's normal score under the general reading.

They are functions of the normal score: an indicator of a very common value, such as zero; the
square, which sees U shapes and uneven noise; and a step that sees thresholds and saturation. The
idea is that of the degenerate Gaussian score (Andrews, Ramsey and Cooper 2019) and of
basis-function scores (Ramsey, Andrews and Spirtes 2025).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_rcd._typing import Floats

_MAX_FEATURES = 3
"""Of one number, with its score. Two miss shapes on thousands of rows, and four gain nothing."""
COMMON_SHARE = 0.15
"""A value that fills more of the rows gets an indicator. A rarer one is served by the curves."""
_CLIP = 2.5
"""The square is level beyond this score, so that a few extreme rows cannot decide a test."""
_STEEPNESS = 1.5
"""Of the step, which then rises over the middle two thirds of the rows."""
_RESIDUAL_CLIP = 4
"""About the largest normal score in 30,000 rows, so that a residual weighs as a column does."""
_ROUNDING = 1e-5
"""Sums of weights that differ by less than this share are equal."""
_MIN_NOVELTY = 1e-6
"""A feature is dropped if those before it explain all but this share of its mean square."""
_MIN_SUPPORT = 8
"""A feature is dropped if its variance rests on fewer rows, since those coincide by chance."""


@dataclass(frozen=True, eq=False)
class ShapeBasis:
    """Features that are standardised, and uncorrelated with each other and with the score."""

    common: float
    """The score of the very common value, or NaN if there is none."""
    weights: Floats
    """A row for each feature, and a column for each of the `_candidates`."""

    @classmethod
    def fit(cls, scores: Floats, counts: Floats) -> Self | None:
        """Fit to the scores of a column's distinct values. None means that they say it all."""
        if len(scores) <= 2:
            return None
        total, top = counts.sum(), counts.argmax()
        # Of values that are equally common none stands out, whichever way the column runs.
        stands_out = counts[top] > COMMON_SHARE * total
        stands_out = stands_out and (counts >= counts[top] * (1 - _ROUNDING)).sum() == 1
        common, shares = float(scores[top]) if stands_out else np.nan, counts / total
        candidates = _candidates(scores, common)
        products = (candidates * shares) @ candidates.T
        kept = np.empty((0, len(candidates)))
        for k, unit in enumerate(np.eye(len(candidates))):
            if len(kept) > _MAX_FEATURES or not products[k, k]:
                continue
            weights = unit - (kept @ products[k]) @ kept
            variance = weights @ products @ weights
            if not variance > _MIN_NOVELTY * products[k, k]:
                continue
            weights /= np.sqrt(variance)
            is_further = len(kept) > 1
            kurtosis = shares @ np.square(np.square(weights @ candidates)) if is_further else 0
            if total >= _MIN_SUPPORT * kurtosis:
                kept = np.concatenate([kept, weights[None]])
        return cls(common, kept[2:]) if len(kept) > 2 else None

    def __call__(self, scores: Floats) -> Floats:
        """Return the features, in the shape (k, rows). NaN stays."""
        return self.weights @ _candidates(scores, self.common)

    @property
    def size(self) -> int:
        return len(self.weights)


def shapes_of_residual(z_scores: Floats) -> Floats:
    """Return a block, in the shape (3, rows), for continuous values that were not ranked."""
    bounded = z_scores.clip(-_RESIDUAL_CLIP, _RESIDUAL_CLIP)
    return np.array([bounded, np.minimum(bounded**2, _CLIP**2), np.tanh(_STEEPNESS * bounded)])


def _candidates(scores: Floats, common: float) -> Floats:
    """Return a constant, the score, and the functions of it in the order of their merit."""
    rows = np.empty((5, len(scores)))
    rows[0], rows[1], rows[2] = 1.0, scores, scores == common
    np.square(scores.clip(-_CLIP, _CLIP), out=rows[3])
    np.tanh(_STEEPNESS * scores, out=rows[4])
    return rows
