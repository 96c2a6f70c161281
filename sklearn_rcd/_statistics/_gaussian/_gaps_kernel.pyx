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
    cdef Py_ssize_t n_rows = centred.shape[0], size = centred.shape[1], row, m, i, j, k
    shapes = [np.shape(gaps), np.shape(pulls), np.shape(precision), np.shape(shares)]
    if shapes != [(n_rows, size), (n_rows, size), (size, size), (n_rows,)]:
        raise ValueError("The arguments must agree on the numbers of rows and of features.")
    cdef double[:, ::1] total = np.zeros((size, size))
    cdef double[::1] cells = np.empty(size * size + 1), column = np.empty(size + 1)
    cdef Py_ssize_t[::1] missing = np.empty(size + 1, dtype=np.intp)
    cdef double* block = &cells[0]
    cdef double* cross = &column[0]
    cdef double* line
    cdef double scale, weight
    with nogil:
        for row in range(n_rows):
            m = 0
            for j in range(size):
                missing[m] = j
                m += gaps[row, j] != 0
            for i in range(m):
                for j in range(i + 1):
                    block[i * m + j] = precision[missing[i], missing[j]]
            # Sweeping on every pivot leaves minus the inverse (Goodnight 1979).
            for k in range(m):
                scale = 1 / block[k * m + k]
                for i in range(m):
                    cross[i] = block[k * m + i] if i < k else block[i * m + k]
                for i in range(m):
                    line, weight = block + i * m, cross[i] * scale
                    for j in range(i + 1):
                        line[j] -= weight * cross[j]
                for i in range(m):
                    block[k * m + i if i < k else i * m + k] = cross[i] * scale
                block[k * m + k] = -scale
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
