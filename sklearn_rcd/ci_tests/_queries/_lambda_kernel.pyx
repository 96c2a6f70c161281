# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Wilks' lambdas between blocks of features, as `_lambdas` defines them. It releases the GIL."""

cimport cython
from libc.math cimport log, sqrt

from sklearn_rcd._numerics cimport add_multiple

import numpy as np

cdef double EXPLAINED = 1e-12  # A feature with less residual variance is a function of the others.

cdef enum:
    MAX_SCANNED = 256  # So many features share one factor, and still fit in the cache.

cdef struct Span:
    int start, size

cdef struct Fit:
    double log_determinant
    int rank


def of_queries(covariance, heads, widths, const Py_ssize_t[:, ::1] queries not None):
    """Answer rows of x, y, then z. Neighbouring rows that differ only in x share their work."""
    columns = np.asarray(queries)
    if heads.shape != widths.shape or not ((0 < heads) & (heads <= widths)).all():
        raise ValueError("Each block needs a head of at least 1, and at most its width.")
    if min(covariance.shape) < widths.sum():
        raise ValueError("covariance must have a row and a column for each feature.")
    if columns.shape[1] < 2 or ((columns < 0) | (columns >= len(widths))).any():
        raise ValueError("Each query needs two or more positions of blocks.")
    sizes = widths[columns]
    cdef Pair pair = Pair(2 * sizes[:, :2].max(initial=1))
    cdef Panel panel = Panel(covariance, widths, sizes[:, 2:].sum(axis=1).max(initial=0), pair.room)
    cdef const Py_ssize_t[::1] head = heads
    cdef double[:, :, ::1] found = np.zeros((len(columns), 3, 4))
    cdef Py_ssize_t first = 0, stop, slot
    cdef Span x, y, x_head, y_head
    with nogil:
        while first < queries.shape[0]:
            stop = panel.project(queries, first)
            x = y = Span(panel.n_given, panel.widths[queries[first, 1]])
            y_head = Span(y.start, head[queries[first, 1]])
            panel.residuals(y, y, pair, 0, 0)
            for slot in range(first, stop):
                x = Span(x.start + x.size, panel.widths[queries[slot, 0]])
                x_head = Span(x.start, head[queries[slot, 0]])
                # No test sets the splines of one side against those of the other.
                panel.residuals(x, x, pair, y.size, y.size)
                panel.residuals(x_head, y, pair, y.size, 0)
                panel.residuals(y_head, x, pair, 0, y.size)
                pair.compare(
                    Span(y.size, x.size), x_head.size, Span(0, y.size), y_head.size, panel.rank,
                    &found[slot, 0, 0],
                )
            first = stop
    return np.asarray(found)


def of_stack(const double[:, :, :] stack not None, int x_width, int x_head, int y_head):
    """Answer from residual covariances, of shape (features, features, queries), with x first."""
    cdef int size = stack.shape[0], i, j
    if stack.shape[1] != size or not (0 < x_head <= x_width and 0 < y_head <= size - x_width):
        raise ValueError("stack must be square, and hold both sides with their heads.")
    cdef Pair pair = Pair(size)
    cdef double[:, :, ::1] found = np.zeros((stack.shape[2], 3, 4))
    cdef Span x = Span(0, x_width), y = Span(x_width, size - x_width)
    cdef Py_ssize_t slot
    with nogil:
        for slot in range(stack.shape[2]):
            for i in range(size):
                for j in range(size):
                    pair.matrix[i, j] = stack[i, j, slot]
            pair.compare(x, x_head, y, y_head, 0, &found[slot, 0, 0])
    return np.asarray(found)


@cython.final
cdef class Panel:
    """The features of z, of y and of several x, each with its loadings on the factor of z."""

    cdef const double[:, ::1] covariance
    cdef const Py_ssize_t[::1] starts, widths
    cdef double[:, ::1] loadings
    cdef int[::1] features
    cdef int size, n_given, rank

    def __cinit__(self, covariance, widths, int most_given, int widest_pair):
        self.covariance, self.widths, self.starts = covariance, widths, widths.cumsum() - widths
        self.features = np.empty(most_given + widest_pair + MAX_SCANNED, dtype=np.intc)
        self.loadings = np.empty((most_given + 1, len(self.features)))

    cdef void append(self, Py_ssize_t column) noexcept nogil:
        cdef int i
        for i in range(self.widths[column]):
            self.features[self.size + i] = self.starts[column] + i
        self.size += self.widths[column]

    cdef Py_ssize_t project(
        self, const Py_ssize_t[:, ::1] queries, Py_ssize_t first
    ) noexcept nogil:
        """Take in the query `first` and those that share its y and z. Return where they end."""
        cdef Py_ssize_t stop = first, j
        cdef int k, i, most
        cdef bint is_alike = True
        cdef double pivot
        cdef double* row
        self.size = self.rank = 0
        for j in range(2, queries.shape[1]):
            self.append(queries[first, j])
        self.n_given = self.size
        self.append(queries[first, 1])
        most = self.size + MAX_SCANNED
        while is_alike and self.size < most:
            self.append(queries[stop, 0])
            stop += 1
            is_alike = stop < queries.shape[0]
            for j in range(1, queries.shape[1]):
                is_alike = is_alike and queries[stop, j] == queries[first, j]
        for k in range(self.n_given):
            row = &self.loadings[self.rank, 0]
            for i in range(k, self.size):
                row[i] = self.covariance[self.features[k], self.features[i]]
            pivot = eliminate(&self.loadings[0, 0], self.loadings.shape[1], self.rank, k, self.size)
            self.rank += pivot > EXPLAINED
        return stop

    cdef void residuals(self, Span rows, Span columns, Pair pair, int top, int left) noexcept nogil:
        """Write the covariances of two spans given z into the pair's matrix."""
        cdef int i, j
        cdef double* line
        cdef const double* source
        for i in range(rows.size):
            line = &pair.matrix[top + i, left]
            source = &self.covariance[self.features[rows.start + i], self.features[columns.start]]
            for j in range(columns.size):
                line[j] = source[j]
            subtract(
                line, &self.loadings[0, rows.start + i], &self.loadings[0, columns.start],
                self.loadings.shape[1], self.rank, columns.size,
            )


@cython.final
cdef class Pair:
    """The covariance of the features of x and y, given z."""

    cdef double[:, ::1] matrix, factor
    cdef int room

    def __cinit__(self, int room):
        self.matrix, self.factor, self.room = np.zeros((room, room)), np.empty((room, room)), room

    cdef void compare(
        self, Span x, int x_head, Span y, int y_head, int rank, double* found
    ) noexcept nogil:
        """Write the three tests: of the heads, of the splines of x, and of those of y."""
        cdef Span hx = Span(x.start, x_head), hy = Span(y.start, y_head)
        self.add(Span(x.start, 0), hx, hy, rank, found)
        if x.size > x_head:
            self.add(hx, x, hy, rank, found + 4)
        if y.size > y_head:
            self.add(hy, y, hx, rank, found + 8)

    cdef void add(self, Span few, Span many, Span target, int rank, double* found) noexcept nogil:
        """Test whether `many` features explain the target better than the first `few` of them."""
        cdef int small_rank, large_rank
        cdef Fit small = self.fit(few, target, &small_rank)
        cdef Fit large = self.fit(many, target, &large_rank)
        found[0] = min(large.log_determinant - small.log_determinant, 0)
        found[1], found[2], found[3] = large_rank - small_rank, small.rank, rank + small_rank

    cdef Fit fit(self, Span given, Span target, int* given_rank) noexcept nogil:
        """Return what is left of the target, given some features."""
        cdef Fit left = Fit(0, 0)
        cdef int size = given.size + target.size, rank = 0, k, i, own
        cdef double pivot
        cdef double* row
        for k in range(size):
            row = &self.factor[rank, 0]
            own = given.start + k if k < given.size else target.start + k - given.size
            for i in range(k, given.size):
                row[i] = self.matrix[own, given.start + i]
            for i in range(max(k, given.size), size):
                row[i] = self.matrix[target.start + i - given.size, own]
            pivot = eliminate(&self.factor[0, 0], self.room, rank, k, size)
            rank += pivot > EXPLAINED
            if k >= given.size:
                left.log_determinant += log(max(pivot, EXPLAINED))
                left.rank += pivot > EXPLAINED
        given_rank[0] = rank - left.rank
        return left


cdef inline double eliminate(
    double* factor, Py_ssize_t stride, int rank, int k, int size
) noexcept nogil:
    """Turn the covariances of feature k, in row `rank`, into loadings. Return its pivot."""
    cdef double* row = factor + rank * stride
    cdef double pivot, scale
    cdef int i
    subtract(row + k, factor + k, factor + k, stride, rank, size - k)
    pivot = row[k]
    if pivot > EXPLAINED:
        scale = 1 / sqrt(pivot)
        for i in range(k, size):
            row[i] *= scale
    return pivot


cdef inline void subtract(
    double* to, const double* scales, const double* rows, Py_ssize_t stride, int n_rows, int size
) noexcept nogil:
    """Subtract `n_rows` rows, each times its scale. Four at a time spare most loads and stores."""
    cdef int i, j = 0
    cdef double a, b, c, d
    cdef const double* row
    while j + 4 <= n_rows:
        a, b = scales[j * stride], scales[(j + 1) * stride]
        c, d = scales[(j + 2) * stride], scales[(j + 3) * stride]
        row = rows + j * stride
        for i in range(size):
            to[i] -= (a * row[i] + b * row[i + stride]) + (
                c * row[i + 2 * stride] + d * row[i + 3 * stride]
            )
        j += 4
    for j in range(j, n_rows):
        add_multiple(to, -scales[j * stride], rows + j * stride, size)
