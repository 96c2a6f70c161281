# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Small regressions within a correlation matrix that is far from singular. It releases the GIL.

A row is a target, then its regressors. Its factor is in the reverse order, with the target last.
A slope is r / sqrt(1 - r**2), for a partial correlation r.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport sqrt

from sklearn_rcd._numerics cimport NONE, add_multiple, cholesky, dot

import numpy as np


def drop_slopes(
    const double[:, ::1] matrix not None, const Py_ssize_t[:, :] rows not None, int n_dropped
):
    """Relate each target to each of its first `n_dropped` regressors, given all the others."""
    check_rows(matrix, rows)
    cdef int width = rows.shape[1], last = width - 1, dropped, first, i
    if not 0 <= n_dropped < width:
        raise ValueError("n_dropped must be at most the number of regressors.")
    slopes = np.empty((rows.shape[0], n_dropped))
    cdef double[:, ::1] found = slopes, work = np.empty((width + 1, width))
    cdef double* lower = &work[0, 0]
    cdef double* column = &work[width, 0]
    cdef double* line
    cdef Py_ssize_t slot
    with nogil:
        for slot in range(rows.shape[0]):
            factor(matrix, rows, slot, lower)
            for dropped in range(n_dropped):
                # This is the regressor's column of the inverse factor, from the diagonal down.
                first = last - 1 - dropped
                for i in range(width - first):
                    line = lower + (first + i) * width + first
                    column[i] = ((i == 0) - dot(line, column, i)) / line[i]
                found[slot, dropped] = column[dropped + 1] / sqrt(dot(column, column, dropped + 1))
    return slopes


def best_additions(
    const double[:, ::1] matrix not None, const Py_ssize_t[:, :] rows not None, allowed
):
    """Return each target's best further regressor, or -1 if none is left, and its squared slope."""
    check_rows(matrix, rows)
    if allowed.shape != (matrix.shape[0],):
        raise ValueError("allowed must have an entry for each column.")
    cdef const Py_ssize_t[::1] candidates = allowed.nonzero()[0]
    cdef int width = rows.shape[1], size = candidates.shape[0], i, j
    columns, gains = np.full(rows.shape[0], NONE, dtype=np.intp), np.zeros(rows.shape[0])
    if not size:
        return columns, gains
    cdef Py_ssize_t[::1] best = columns
    cdef double[::1] largest = gains
    cdef double[:, ::1] lower = np.empty((width, width)), loadings = np.empty((width + 1, size))
    cdef double* residuals = &loadings[width, 0]
    cdef double* line = NULL
    cdef const double* across
    cdef double gain, scale, to_beat
    cdef Py_ssize_t slot
    with nogil:
        for slot in range(rows.shape[0]):
            factor(matrix, rows, slot, &lower[0, 0])
            for j in range(size):
                residuals[j] = 1
            for i in range(width):
                line, across = &loadings[i, 0], &matrix[rows[slot, width - 1 - i], 0]
                for j in range(size):
                    line[j] = across[candidates[j]]
                for j in range(i):
                    add_multiple(line, -lower[i, j], &loadings[j, 0], size)
                scale = 1 / lower[i, i]
                for j in range(size):
                    line[j] *= scale
                    residuals[j] -= line[j] * line[j]
            to_beat = -1
            for j in range(size):
                gain = line[j] * line[j] / max(residuals[j], DBL_EPSILON)
                if gain > to_beat and not is_in(candidates[j], rows, slot):
                    best[slot], largest[slot], to_beat = candidates[j], gain, gain
    return columns, gains


cdef int check_rows(const double[:, ::1] matrix, const Py_ssize_t[:, :] rows) except -1:
    cdef Py_ssize_t slot, i
    if matrix.shape[0] != matrix.shape[1] or not rows.shape[1]:
        raise ValueError("matrix must be square, and each row needs a target.")
    for slot in range(rows.shape[0]):
        for i in range(rows.shape[1]):
            if not 0 <= rows[slot, i] < matrix.shape[0]:
                raise ValueError("rows must hold positions of columns.")
    return 0


cdef inline void factor(
    const double[:, ::1] matrix, const Py_ssize_t[:, :] rows, Py_ssize_t slot, double* lower
) noexcept nogil:
    cdef int width = rows.shape[1], i, j
    for i in range(width):
        for j in range(i + 1):
            lower[i * width + j] = matrix[rows[slot, width - 1 - i], rows[slot, width - 1 - j]]
    cholesky(lower, width, width, DBL_EPSILON)


cdef inline bint is_in(
    Py_ssize_t column, const Py_ssize_t[:, :] rows, Py_ssize_t slot
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(rows.shape[1]):
        if rows[slot, i] == column:
            return True
    return False
