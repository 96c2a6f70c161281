"""Logistic regression with a penalty for each term, and the odds of rows that it did not see."""

import numpy as np
from scipy.special import expit, logit

from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd.inspection._estimation._features import Features
from sklearn_rcd.inspection._estimation._ridge import MAX_LEVERAGE, Ridge
from sklearn_rcd.inspection._estimation._sample import Design

_MIN_PENALTY = 0.1
"""It keeps the slopes finite where the features separate the two kinds of row."""
_MAX_STEPS, _MAX_HALVINGS = 30, 20
_TOLERANCE = 0.01
"""In log-likelihood. A Newton step that gains less has left far less to gain."""


def fit_odds(features: Features, is_at: Mask, rows: Mask, design: Design) -> tuple[Floats, Floats]:
    """Fit on the `rows`. Return the held-out log odds of all rows, and the penalties used.

    Those are scaled for least squares. The design's units get no intercepts.
    """
    design, flags = design.take(rows), is_at[rows]
    share = float(design.mean(flags))
    if not features.terms.size:
        return np.full(len(rows), logit(share)), np.empty(0)
    values = features.values.take(rows).kept()
    intercept, slopes, odds = (
        logit(share),
        np.zeros(values.width),
        np.full(len(flags), logit(share)),
    )

    def linearize() -> tuple[Ridge, Floats]:
        """Return the weighted regression of a Newton step, and its residuals."""
        chances = expit(odds)
        curvature = np.maximum(chances * (1 - chances), 1e-3 * share * (1 - share))
        step = Design(design.weights * curvature, design.copies, design.clusters)
        return Ridge(values, step), (flags - chances) / curvature

    def loss(odds: Floats, slopes: Floats) -> float:
        misfit = design.weights @ np.logaddexp(0, np.where(flags, -odds, odds))
        return float(misfit + penalties @ slopes**2 / 2)

    ridge, residuals = linearize()
    # The penalties depend on the curvature, so they are tuned again at the first fit.
    for _ in range(2):
        tuned = ridge.tune(features, odds + residuals, np.full(values.width, np.inf), noise=1.0)
        penalties = np.maximum(tuned, _MIN_PENALTY)
        for _ in range(_MAX_STEPS):
            target, before = odds + residuals, loss(odds, slopes)
            change = ridge.penalized(penalties).slopes(ridge.design.centered(target)) - slopes
            moved = values @ change
            rise = float(ridge.design.mean(residuals - moved))
            sizes = (0.5**k for k in range(_MAX_HALVINGS))
            size = next(
                (s for s in sizes if loss(odds + s * (moved + rise), slopes + s * change) < before),
                0.0,
            )
            intercept, slopes = intercept + size * rise, slopes + size * change
            odds = odds + size * (moved + rise)
            ridge, residuals = linearize()
            if before - loss(odds, slopes) < _TOLERANCE:
                break
    found = np.empty(len(rows)) if rows.all() else features.values @ slopes + intercept
    found[rows] = odds + residuals - ridge.penalized(penalties).held_out(residuals, MAX_LEVERAGE)
    return found, penalties * design.weights.sum() / ridge.design.weights.sum()
