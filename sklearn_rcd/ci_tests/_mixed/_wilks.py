"""Wilks' lambda between blocks of features, for stacks of covariance matrices.

A stack has shape (m, m, queries). Blocks may be rank deficient, as the indicators of nested
categories are, so ranks are counted instead of assumed.
"""

import numpy as np

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._shared import UNTESTABLE, cholesky, log_beta_tail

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


def log_additive_tail(
    residuals: Floats, x_width: int, dofs: Indices, x_head: int, y_head: int
) -> Floats:
    """Test x against y, where the features after each one's head are curves of it.

    Three tests are nearly independent under the null: the heads against each other, and each
    side's curves against the other's head. The smallest p-value decides, by Sidak's rule. The
    heads get half of the level, so that a straight line loses little power.
    """
    if x_head + y_head == len(residuals):
        return log_wilks_tail(residuals, x_width, dofs)
    x, y = np.split(np.arange(len(residuals)), [x_width])
    heads = np.concatenate([x[:x_head], y[:y_head]])
    straight = log_wilks_tail(residuals[np.ix_(heads, heads)], x_head, dofs)
    # The p-value of the heads stands for the smaller of two tests' p-values.
    pvalues = np.exp(np.minimum(straight, 0))
    smallest, n_tests = straight - np.log1p(np.sqrt(1 - pvalues)), np.full(len(dofs), 2)
    for bent, head, other in ((x, x_head, y[:y_head]), (y, y_head, x[:x_head])):
        if len(bent) > head:
            features = np.concatenate([bent, other])
            stack, rank = partial_out(residuals[np.ix_(features, features)], head)
            curved = log_wilks_tail(stack, len(bent) - head, dofs - rank)
            smallest, n_tests = np.minimum(smallest, curved), n_tests + (curved <= 0)
    share = np.exp(np.clip(smallest, -30, -1e-12))
    combined = np.log(-np.expm1(n_tests * np.log1p(-share)))
    return np.where(straight <= 0, combined + np.minimum(smallest + 30, 0), UNTESTABLE)
