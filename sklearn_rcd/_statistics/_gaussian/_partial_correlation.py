"""Partial correlations read off stacks of Cholesky factors.

A partial correlation r is carried as its *slope* ``r / sqrt(1 - r**2)``. A factor gives that
without a subtraction, so it stays accurate as r nears 1, and Fisher's z is its inverse sinh.
"""

import numpy as np

from sklearn_rcd._linear_algebra import EPSILON, upper_factor
from sklearn_rcd._typing import Floats

_STAND_IN_NOISE = 1e-10
"""The residual given to an exact function of other columns, large enough to drown rounding."""


def to_slopes(correlations: Floats) -> Floats:
    return correlations / np.sqrt(np.maximum(1 - correlations**2, EPSILON))


def orthogonalise(vectors: Floats, floors: Floats) -> Floats:
    """Factor stacks of `vectors` (rows, k, d) without forming their inner products.

    This is modified Gram-Schmidt, in place. A residual within `floors` (rows, k) is rounding
    error: it explains nothing of later vectors, and nothing explains it.
    """
    n_rows, width, _ = vectors.shape
    lower = np.zeros((n_rows, width, width))
    for slot in range(width):
        rest = vectors[:, slot:]
        norms = np.sqrt(np.vecdot(rest, rest))
        is_real = norms > floors[:, slot:]
        pivots = np.where(is_real[:, 0], norms[:, 0], np.maximum(floors[:, slot], _STAND_IN_NOISE))
        direction = rest[:, :1] * (is_real[:, 0] / pivots)[:, None, None]
        loadings = np.vecdot(rest, direction) * is_real
        rest -= loadings[:, :, None] * direction
        lower[:, slot:, slot] = loadings
        lower[:, slot, slot] = pivots
    return lower


def last_pair_slopes(lower: Floats) -> Floats:
    """Relate the last two variables of each factor, given the others."""
    return lower[:, -1, -2] / lower[:, -1, -1]


def drop_slopes(inverse: Floats) -> Floats:
    """Relate the last variable of each inverse factor to each other one, given the rest."""
    others = inverse[..., :-1, :-1]
    return inverse[..., -1, :-1] / np.sqrt(np.vecdot(others.mT, others.mT))


def pair_slopes(inverse: Floats) -> Floats:
    """Relate every pair of variables of each inverse factor, given the rest."""
    unit = inverse / np.sqrt(np.vecdot(inverse.mT, inverse.mT))[:, None, :]
    return to_slopes((unit.mT @ unit) * (1 - np.eye(inverse.shape[-1])))


def subset_slopes(lower: Floats) -> Floats:
    """Relate the last two variables of each factor, given every subset of the others.

    Each sweep doubles the stack of covariances: a variable is ignored, or regressed out.
    """
    covariance = (lower @ lower.mT).transpose(1, 2, 0)[:, :, None, :]
    while len(covariance) > 2:
        ignored = covariance[1:, 1:]
        explained = covariance[1:, :1] * (covariance[:1, 1:] / covariance[0, 0])
        covariance = np.concatenate([ignored, ignored - explained], axis=2)
    return to_slopes(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])).T


def careful_subset_slopes(vectors: Floats, floors: Floats) -> Floats:
    """Do what `subset_slopes` does on the residuals of k `vectors`, which loses fewer digits."""
    stack = upper_factor(vectors.T).T[None]
    for floor in floors[:-2]:
        head, ignored = stack[:, :1], stack[:, 1:]
        squares = np.vecdot(head, head)
        weights = np.vecdot(ignored, head) / np.where(squares > floor**2, squares, np.inf)
        stack = np.concatenate([ignored, ignored - weights[:, :, None] * head])
    return last_pair_slopes(orthogonalise(stack, floors[None, -2:]))
