"""Cholesky factors of stacks of covariance matrices.

A stack has shape (m, m, queries). Blocks may be rank deficient, as the indicators of nested
categories are, so ranks are counted instead of assumed.
"""

import numpy as np

from sklearn_rcd._linear_algebra import cholesky
from sklearn_rcd._typing import Floats, Indices

_EXPLAINED = 1e-12
"""A standardised feature with less residual variance than this is a function of the others."""
_LAPACK_WIDTH = 8
"""From this many features on, a matrix at a time is faster than a feature at a time."""


def factorize(panels: Floats) -> tuple[Floats, Floats]:
    """Return the Cholesky factors of the first k columns of a stack, and their pivots.

    Shapes are (m, k, queries) in and out, and (k, queries). A feature that the earlier ones
    explain gets a column of zeros, and the smallest pivot that there is.
    """
    factors = np.zeros(panels.shape)
    pivots = np.empty(panels.shape[1:])
    for j in range(len(pivots)):
        column = panels[j:, j] - np.einsum("ikq,kq->iq", factors[j:, :j], factors[j, :j])
        pivots[j] = np.maximum(column[0], _EXPLAINED)
        factors[j:, j] = column * ((column[0] > _EXPLAINED) / np.sqrt(pivots[j]))
    return factors, pivots


def count_rank(pivots: Floats) -> Indices:
    return np.asarray((pivots > _EXPLAINED).sum(axis=0))


def partial_out(stack: Floats, width: int) -> tuple[Floats, Indices]:
    """Return the covariances of the rest given the first `width` features, and their rank."""
    if width >= _LAPACK_WIDTH and (found := _partial_out_regular(stack, width)):
        return found
    factors, pivots = factorize(stack[:, :width])
    explained = np.einsum("ikq,jkq->ijq", factors[width:], factors[width:])
    return stack[width:, width:] - explained, count_rank(pivots)


def _partial_out_regular(stack: Floats, width: int) -> tuple[Floats, Indices] | None:
    """Do it through LAPACK, or return None if some feature, padding aside, is redundant."""
    matrices, diagonal = stack.T.copy(), np.arange(width)
    is_padding = matrices[:, diagonal, diagonal] == 0
    matrices[:, diagonal, diagonal] += is_padding
    try:
        lower = cholesky(matrices)
    except np.linalg.LinAlgError:
        return None
    if lower[:, diagonal, diagonal].min() ** 2 <= _EXPLAINED:
        return None
    rest = lower[:, width:, width:]
    return (rest @ rest.mT).T, width - is_padding.sum(axis=1)
