"""Multinomial logistic regression on many rows, in a few passes over them.

The penalty is that of scikit-learn's default. A part of the rows gives the start and the curvature,
which decide only how soon the optimum for all rows is reached.
"""

import numpy as np

from sklearn_rcd._linear_algebra import chunks, gram
from sklearn_rcd._typing import Floats, Indices

_PILOT_ROWS = 3000
_TOLERANCE = 0.05
"""The squared length, in standard errors, of a step that may be the last."""
_MAX_STEPS = 100


def fit_softmax(features: Floats, classes: Indices, n_classes: int, weights: Floats) -> Floats:
    """Return a row of coefficients for each class. `features` has a row each, the first of ones."""
    # Of two classes, scikit-learn penalises the difference of their coefficients.
    ridge = np.full(len(features), 2.0 if n_classes == 2 else 1.0)
    ridge[0] = 1e-6
    stride = max(len(classes) // _PILOT_ROWS, 1)
    pilot = features[:, ::stride].copy(), classes[::stride], weights[::stride]
    start = _newton(*pilot, np.maximum(ridge, 1.0), np.zeros((n_classes, len(features))), 1)
    return _newton(features, classes, weights, ridge, start, stride)


def _newton(
    features: Floats, classes: Indices, weights: Floats, ridge: Floats, start: Floats, stride: int
) -> Floats:
    """Measure the curvature on every `stride`-th row, and on more if progress is slow."""
    observed = ((classes == np.arange(len(start))[:, None]) * weights) @ features.T

    def evaluate(coefficients: Floats) -> tuple[float, Floats]:
        shares = coefficients @ features
        shares -= (peaks := shares.max(axis=0))
        totals = np.exp(shares, out=shares).sum(axis=0)
        shares /= totals
        linear = np.vdot(coefficients, ridge * coefficients / 2 - observed)
        return float(weights @ (peaks + np.log(totals)) + linear), shares

    coefficients, (loss, shares), previous = start, evaluate(start), np.inf
    for _ in range(_MAX_STEPS):
        gradient = (shares * weights) @ features.T - observed + ridge * coefficients
        hessian = _curvature(features[:, ::stride], shares[:, ::stride], stride * weights[::stride])
        # The classes' intercepts can shift together at no cost, which rounding must not exploit.
        floor = np.tile(ridge, len(start)) + 1e-12 * hessian.diagonal().max()
        step = np.linalg.solve(hessian + np.diag(floor), gradient.ravel()).reshape(start.shape)
        if (distance := np.vdot(step, gradient)) < _TOLERANCE:
            return np.asarray(coefficients - step)
        while (trial := evaluate(coefficients - step))[0] > loss:
            step /= 2
        if distance > previous / 4:
            stride = max(stride // 4, 1)
        coefficients, (loss, shares), previous = coefficients - step, trial, distance
    return coefficients


def _curvature(features: Floats, shares: Floats, weights: Floats) -> Floats:
    size, total = len(features), len(shares) * len(features)
    hessian = np.zeros((total, total))
    for rows in chunks(len(weights), total):
        scaled = features[:, rows] * np.sqrt(weights[rows])
        products = (shares[:, None, rows] * scaled).reshape(total, -1)
        hessian -= gram(products)
        own = products @ scaled.T
        for start in range(0, total, size):
            hessian[start : start + size, start : start + size] += own[start : start + size]
    return hessian
