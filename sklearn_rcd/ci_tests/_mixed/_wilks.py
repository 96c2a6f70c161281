"""Wilks' lambda between blocks of features, for stacks of covariance matrices.

A stack has shape (m, m, queries). Blocks may be rank deficient, as the indicators of nested
categories are, so ranks are counted instead of assumed.
"""

import numpy as np

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._shared import UNTESTABLE, log_beta_tail

_EXPLAINED = 1e-12
"""A standardised feature with less residual variance than this is a function of the others."""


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
    factors, pivots = factorize(stack[:, :width])
    explained = np.einsum("ikq,jkq->ijq", factors[width:], factors[width:])
    return stack[width:, width:] - explained, count_rank(pivots)


def log_determinant(stack: Floats, width: int) -> Floats:
    """Return log det of the covariance of the other features given the first `width`."""
    return np.asarray(np.log(factorize(stack)[1][width:]).sum(axis=0))


def log_wilks_tail(residuals: Floats, x_width: int, dofs: Indices) -> Floats:
    """Test the first `x_width` features against the rest, by Rao's F approximation.

    `dofs` are the residual degrees of freedom: the rows, less one, less the rank partialled out.
    """
    pivots = factorize(residuals)[1]
    y_pivots = factorize(residuals[x_width:, x_width:])[1]
    log_lambda = np.minimum(np.log(pivots[x_width:] / y_pivots).sum(axis=0), 0.0)
    p, q = count_rank(pivots[:x_width]), count_rank(y_pivots)
    result = np.full(len(p), UNTESTABLE)
    testable = (p * q > 0) & (dofs >= p + q)
    p, q, dofs = p[testable], q[testable], dofs[testable]
    root = np.sqrt(np.maximum((p * q) ** 2.0 - 4, 1) / np.maximum(p**2 + q**2 - 5, 1))
    denominator_dofs = (dofs - (p + q + 1) / 2) * root - p * q / 2 + 1
    result[testable] = log_beta_tail(log_lambda[testable] / root, denominator_dofs / 2, p * q / 2)
    return result
