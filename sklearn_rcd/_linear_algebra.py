"""Matrix products and factors, in sizes that suit the cache and the BLAS."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._deadline import check_time
from sklearn_rcd._typing import Floats, Indices

EPSILON = float(np.finfo(np.float64).eps)
EXPLAINED = 1e-12
"""A standardised feature with less residual variance than this is a function of the others."""

_CHUNK_CELLS = 2**17
"""The size of a temporary array that stays in the processor's cache."""

_PANEL = 4096
"""The most rows multiplied by their own transpose; some OpenBLAS builds crash on far more."""
_MAX_PRODUCTS = 2**33
"""In one call of the BLAS, which neither the deadline nor Ctrl-C can interrupt."""
_STRIP = 96
"""The rows of a triangle that are multiplied at once: few enough to skip most of its zeros."""


def chunks(n_items: int, cells_per_item: int, cells: int = _CHUNK_CELLS) -> Iterator[slice]:
    """Cut a range into slices of about `cells` cells, and heed the deadline between them."""
    step = max(1, cells // max(1, cells_per_item))
    for start in range(0, n_items, step):
        check_time()
        yield slice(start, start + step)


def gram(vectors: NDArray[Any]) -> Floats:
    """Return the inner products of the rows of `vectors`."""
    size, length = vectors.shape
    if size <= _PANEL and size**2 * length <= 2 * _MAX_PRODUCTS:
        return vectors @ vectors.T
    if size <= min(_PANEL, length):
        parts = (vectors[:, part] for part in chunks(length, size**2, _MAX_PRODUCTS))
        return cast("Floats", sum(part @ part.T for part in parts))
    result = np.empty((size, size))
    for panel in chunks(size, 1, min(max(_MAX_PRODUCTS // (size * length), 64), _PANEL)):
        result[panel, panel] = vectors[panel] @ vectors[panel].T
        np.matmul(vectors[panel], vectors[: panel.start].T, out=result[panel, : panel.start])
        result[: panel.start, panel] = result[panel, : panel.start].T
    return result


def submatrix(matrix: Floats, kept: Indices) -> Floats:
    """Return these rows and columns. A strip at a time, the rows are still in the cache."""
    result = np.empty((len(kept), len(kept)))
    for start in range(0, len(kept), _STRIP):
        rows = slice(start, start + _STRIP)
        result[rows] = matrix.take(kept[rows], axis=0).take(kept, axis=1)
    return result


def cholesky(matrices: Floats) -> Floats:
    """Return the lower factor of a matrix, or of each of a stack; LinAlgError if one has none."""
    return cast("Floats", np.linalg.cholesky(matrices))


def upper_factor(matrix: Floats) -> Floats:
    """Return the R of a QR decomposition."""
    return cast("Floats", np.linalg.qr(matrix, mode="r"))


def orthonormal_basis(columns: Floats) -> Floats:
    """Return unit vectors that span `columns`, of which there may be none."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return cast("Floats", vectors[:, sizes > 1e-9 * sizes.max(initial=0)])


def invert_lower(lower: Floats) -> Floats:
    """Invert a lower triangular matrix, or a stack of them.

    NumPy alone does it: SciPy has its own pool of BLAS threads, and the two pools slow each other.
    """
    size = lower.shape[-1]
    if size <= _STRIP // 2:
        # Elimination swaps no rows of an upper triangle, so this is plain back substitution.
        return cast("Floats", np.linalg.inv(lower.mT).mT)
    inverse, step = np.zeros(lower.shape), min(_STRIP, (size + 1) // 2)
    for start in range(0, size, step):
        rows = slice(start, start + step)
        corner = inverse[..., rows, rows] = invert_lower(lower[..., rows, rows])
        weights = -corner @ lower[..., rows, :start]
        for first in range(0, start, step):
            columns = slice(first, first + step)
            above = inverse[..., first:start, columns]
            np.matmul(weights[..., first:], above, out=inverse[..., rows, columns])
    return inverse


def precision_from(lower: Floats) -> Floats:
    """Return the inverse of the matrix that has this Cholesky factor."""
    inverse, precision = invert_lower(lower), np.empty(lower.shape)
    for rows in chunks(len(lower), 1, _STRIP):
        strip, before = inverse[rows.start :, rows].T, slice(rows.start)
        precision[rows, rows] = gram(strip)
        np.matmul(strip, inverse[rows.start :, before], out=precision[rows, before])
        precision[before, rows] = precision[rows, before].T
    return precision


def whitening(covariance: Floats) -> Floats:
    """Return weights that give uncorrelated unit variables. A single feature keeps its sign."""
    variances, directions = np.linalg.eigh(covariance)
    is_kept = variances > EXPLAINED * max(variances.max(initial=0), 1)
    return np.asarray(directions[:, is_kept] / np.sqrt(variances[is_kept]))
