# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The expectation step across gaps, which inverts a small block of the precision for each row."""

import numpy as np


def expect(
    double[:, ::1] centred not None,
    const unsigned char[:, ::1] gaps not None,
    const double[:, ::1] precision not None,
    const double[:, ::1] pulls not None,
    const double[::1] shares not None,
):
    """Fill the gaps of `centred`, and return the lower half of their mean covariance.

    `pulls` is `centred` times `precision`, with zeros in the gaps.
    """
    cdef Py_ssize_t n_rows = centred.shape[0], size = centred.shape[1], row, m, i, j
    shapes = [np.shape(gaps), np.shape(pulls), np.shape(precision), np.shape(shares)]
    if shapes != [(n_rows, size), (n_rows, size), (size, size), (n_rows,)]:
        raise ValueError("The arguments must agree on the numbers of rows and of features.")
    cdef double[:, ::1] total = np.zeros((size, size))
    cdef double[::1] cells = np.empty(size * size + 1), column = np.empty(4 * size + 1)
    cdef Py_ssize_t[::1] missing = np.empty(size + 1, dtype=np.intp)
    cdef double* block = &cells[0]
    cdef double* cross = &column[0]
    cdef double* line
    cdef double weight
    with nogil:
        for row in range(n_rows):
            m = 0
            for j in range(size):
                missing[m] = j
                m += gaps[row, j] != 0
            for i in range(m):
                for j in range(i + 1):
                    block[i * m + j] = precision[missing[i], missing[j]]
            sweep(block, m, cross)
            for i in range(m):
                line, weight, cross[i] = block + i * m, pulls[row, missing[i]], 0
                for j in range(i):
                    cross[i] += line[j] * pulls[row, missing[j]]
                    cross[j] += line[j] * weight
                cross[i] += line[i] * weight
                for j in range(i + 1):
                    total[missing[i], missing[j]] -= shares[row] * line[j]
            for i in range(m):
                centred[row, missing[i]] = cross[i]
    return np.asarray(total)


cdef void sweep(double* block, Py_ssize_t m, double* crosses) noexcept nogil:
    """Turn the lower half of a matrix into minus that of its inverse (Goodnight 1979).

    A sweep clears the pivot's row and column, and subtracts an outer product. Four of those
    products wait in `crosses` and are subtracted together, which saves passes over the matrix.
    """
    cdef Py_ssize_t i, j, k, slot, earlier
    cdef double[4] scales
    cdef double a, b, c, d
    cdef double* line
    cdef double* cross
    for k in range(m):
        slot = k % 4
        cross = crosses + slot * m
        for i in range(k):
            cross[i], block[k * m + i] = block[k * m + i], 0
        for i in range(k, m):
            cross[i], block[i * m + k] = block[i * m + k], 0
        for earlier in range(slot):
            line = crosses + earlier * m
            a = line[k] * scales[earlier]
            for i in range(m):
                cross[i] -= a * line[i]
            line[k] = 0
        scales[slot], cross[k] = 1 / cross[k], -1
        if slot == 3:
            for i in range(m):
                line, a, b = block + i * m, crosses[i] * scales[0], crosses[m + i] * scales[1]
                c, d = crosses[2 * m + i] * scales[2], cross[i] * scales[3]
                for j in range(i + 1):
                    line[j] -= (
                        a * crosses[j] + b * crosses[m + j] + c * crosses[2 * m + j] + d * cross[j]
                    )
    for slot in range(m % 4):
        cross = crosses + slot * m
        for i in range(m):
            line, a = block + i * m, cross[i] * scales[slot]
            for j in range(i + 1):
                line[j] -= a * cross[j]
