# cython: cdivision=True
"""What the kernels share: Cholesky factors, random numbers and the count of work."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    NONE = -1
    # The bits of a rule on an edge.
    FORBIDDEN = 1
    REQUIRED = 2
    NOT_ADJACENT = 4


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """The output function of SplitMix64 (Steele et al. 2014)."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline int random_below(uint64_t* state, int bound) noexcept nogil:
    state[0] += 0x9E3779B97F4A7C15ULL
    return <int> (((scramble(state[0]) >> 32) * bound) >> 32)


cdef inline int poll(int64_t work, int64_t* next_check, check) except -1 nogil:
    """Let Ctrl-C or `check` raise every few milliseconds. Work counts multiplications, roughly."""
    if work > next_check[0]:
        next_check[0] = work + (1 << 21)
        with gil:
            PyErr_CheckSignals()
            if check is not None:
                check()
    return 0


cdef inline void add_multiple(double* to, double scale, const double* row, int size) noexcept nogil:
    cdef int i
    for i in range(size):
        to[i] += scale * row[i]


cdef inline double dot(const double* a, const double* b, int size) noexcept nogil:
    cdef int i
    cdef double total = 0
    for i in range(size):
        total += a[i] * b[i]
    return total


cdef inline bint cholesky(double* lower, Py_ssize_t stride, int size, double least) noexcept nogil:
    """Factorise a lower triangle in place. Tell whether no pivot had to be raised to `least`."""
    cdef int i, j
    cdef bint is_regular = True
    cdef double* row
    cdef double pivot
    for i in range(size):
        row = lower + i * stride
        for j in range(i):
            row[j] = (row[j] - dot(row, lower + j * stride, j)) / lower[j * stride + j]
        pivot = row[i] - dot(row, row, i)
        is_regular &= pivot > least
        row[i] = sqrt(pivot if pivot > least else least)
    return is_regular


cdef inline double extend_inverse_factor(
    double* factor, Py_ssize_t stride, int i, const double* cross, double least, bint is_target
) noexcept nogil:
    """Add row i to an inverse Cholesky factor, from term i's covariances with terms 0 to i.

    The row weighs those terms into the residual of term i on the others, scaled to unit variance.
    It is zero for a regressor that the others determine. Return that variance, at least `least`.
    """
    cdef int j
    cdef double* new = factor + i * stride
    cdef double variance = cross[i], loading, scale
    for j in range(i):
        new[j] = 0
    new[i] = 1
    for j in range(i):
        loading = dot(factor + j * stride, cross, j + 1)
        add_multiple(new, -loading, factor + j * stride, j + 1)
        variance -= loading * loading
    scale = 1 / sqrt(variance) if variance > least else is_target / sqrt(least)
    for j in range(i + 1):
        new[j] *= scale
    return variance if variance > least else least
