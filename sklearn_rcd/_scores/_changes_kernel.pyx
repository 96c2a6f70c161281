# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The best account of one family across groups. `_Family` of _changes.py takes the same steps."""

cimport cython
from libc.math cimport INFINITY, log
from libc.string cimport memmove

import numpy as np

from sklearn_rcd._numerics cimport add_multiple, cholesky, dot

cdef enum:
    SHARED, MEAN, VARIANCE, CUT, N_KINDS

cdef enum:
    # The rows of `Mechanisms._rows`, each with a number for each group.
    OWN, CUT_COSTS, FREE, WEIGHTS, SHARES, OFFSETS, VARIANCES, N_ROWS


@cython.final
cdef class Mechanisms:
    """Fits families from `GroupMoments`. It keeps working memory, so it serves one thread."""

    cdef const double[:, :, ::1] _covariances
    cdef const double[:, ::1] _means, _charges
    cdef const double[::1] _sizes
    cdef const unsigned char[:, ::1] _is_set
    cdef double _floor, _ridge
    cdef int _max_rounds, _n_groups
    cdef bint _has_variances
    # The family, with the target last among its features.
    cdef int _target, _width
    cdef Py_ssize_t[::1] _features
    cdef double[:, ::1] _rows, _apart, _matrix
    # The fit at hand. Its direction is minus the slopes, and then 1.
    cdef double[::1] _direction
    cdef Py_ssize_t[::1] _kinds
    cdef double _noise
    # The best fit so far.
    cdef double _best_cost, _best_noise
    cdef double[::1] _best
    cdef Py_ssize_t[::1] _best_kinds

    def __init__(self, moments, is_set, charges, floor, ridge, max_rounds, has_variances):
        self._covariances, self._means = moments.covariances, moments.means
        self._sizes, self._is_set, self._charges = moments.sizes, is_set, charges
        size, n_groups = np.shape(self._means)
        shapes = [np.shape(x) for x in (moments.covariances, moments.sizes, charges, is_set.T)]
        if shapes != [(size, size, n_groups), (n_groups,), (4, n_groups), (n_groups, len(is_set))]:
            raise ValueError("The arguments must agree on the numbers of features and of groups.")
        self._floor, self._ridge, self._max_rounds = floor, ridge, max_rounds
        self._n_groups, self._has_variances = n_groups, has_variances
        self._features, self._direction = np.empty(size, np.intp), np.empty(size)
        self._rows, self._apart = np.empty((N_ROWS, n_groups)), np.empty((size, n_groups))
        self._matrix, self._best = np.empty((size, size)), np.empty(size + 2 * n_groups)
        self._kinds, self._best_kinds = np.empty((2, n_groups), np.intp)

    def best(self, int target, list features):
        """Return the fields of the `Mechanism` of a column whose own feature comes last."""
        cdef int n = self._n_groups
        self._choose(target, features)
        with nogil:
            self._search()
        numbers = np.array(self._best[: 2 * n + self._width - 1])
        parts = numbers[2 * n :], numbers[:n], numbers[n : 2 * n]
        return self._best_cost, np.array(self._best_kinds), *parts, self._best_noise

    def without_each(self, int target, list features, int n_refitted):
        """Return the cost without each of the parents' features in turn, and last with all.

        Only the `n_refitted` weakest are refitted. The others are charged what their slopes save.
        """
        cdef int slot, k = len(features) - 1
        cdef Py_ssize_t* kept = &self._features[0]
        self._choose(target, features)
        with nogil:
            self._search()
            self._weigh_slopes()
        costs = [self._best_cost + self._direction[slot] for slot in range(k)] + [self._best_cost]
        for slot in sorted(range(k), key=costs.__getitem__)[:n_refitted]:
            self._choose(target, features)
            memmove(kept + slot, kept + slot + 1, (k - slot) * sizeof(Py_ssize_t))
            self._width = k
            with nogil:
                self._search()
            costs[slot] = self._best_cost
        return costs

    cdef int _choose(self, int target, list features) except -1:
        cdef int i, size = self._features.shape[0]
        if not (0 <= target < self._is_set.shape[0] and 0 < len(features) <= size):
            raise IndexError("The target or the number of features is out of range.")
        self._target, self._width = target, len(features)
        for i in range(self._width):
            self._features[i] = features[i]
            if not 0 <= self._features[i] < size:
                raise IndexError("A feature is out of range.")
        return 0

    cdef void _search(self) noexcept nogil:
        cdef int g, n = self._n_groups, n_free = 0, n_changed = 0, norm = 0
        cdef double* own = &self._rows[OWN, 0]
        cdef double* free = &self._rows[FREE, 0]
        cdef double* offsets = &self._rows[OFFSETS, 0]
        cdef double* variances = &self._rows[VARIANCES, 0]
        cdef const unsigned char* is_set = &self._is_set[self._target, 0]
        cdef double size, gain, cost = 0, total = 0, logs = 0, dearest = 0, most = -INFINITY
        for g in range(n):
            size = self._sizes[g]
            own[g] = max(self._within(self._width - 1, self._width - 1)[g], self._floor)
            self._rows[CUT_COSTS, g] = size * (log(own[g]) + 1)
            free[g] = 0 if is_set[g] else size
            if is_set[g]:
                cost += self._rows[CUT_COSTS, g]
            else:
                n_free, total, logs = n_free + 1, total + size, logs + log(size)
                dearest = max(dearest, self._charges[MEAN, g])
        self._sum_up(free, NULL)
        self._regress()
        self._noise = dot(free, variances, n) / total if n_free else 1
        cost += total * (log(self._noise) + 1)
        if n_free > 1:
            cost += dearest + (logs / n_free + 1) * (n_free - 2) + 1
        for g in range(n):
            self._kinds[g] = CUT if is_set[g] else MEAN if n_free > 1 else SHARED
            if not is_set[g]:
                gain = free[g] * log(own[g] / variances[g])
                if gain > most:
                    most, norm = gain, g
        self._keep(cost, 0)
        if n_free < 2:
            return
        if self._has_variances:
            self._noise = self._median(variances, total)
        self._reweight(self._median(offsets, total))
        for g in range(n):
            n_changed += not is_set[g] and self._kinds[g] != SHARED
        self._hand_shifts_on()
        if n_changed > 1:
            for g in range(n):
                self._rows[WEIGHTS, g] = g == norm
            self._sum_up(&self._rows[WEIGHTS, 0], NULL)
            self._regress()
            self._noise = variances[norm]
            self._reweight(offsets[norm])

    cdef void _reweight(self, double intercept) noexcept nogil:
        """Give each group its cheapest kind, fit again, and repeat. The intercept is taken out."""
        cdef int g, k, kind, rounds_left, n = self._n_groups
        cdef double* weights = &self._rows[WEIGHTS, 0]
        cdef double* shares = &self._rows[SHARES, 0]
        cdef double* offsets = &self._rows[OFFSETS, 0]
        cdef double* variances = &self._rows[VARIANCES, 0]
        cdef double size, least, log_noise, shared, alike, squares, cost = 0
        cdef double[N_KINDS] costs
        cdef bint has_moved
        for rounds_left in range(self._max_rounds, -1, -1):
            has_moved, log_noise = rounds_left == self._max_rounds, log(self._noise)
            cost = shared = alike = squares = 0
            for g in range(n):
                size = self._sizes[g]
                kind, least = CUT, self._rows[CUT_COSTS, g] + 1e-6
                if not self._is_set[self._target, g]:
                    costs[MEAN] = size * (log_noise + variances[g] / self._noise)
                    costs[SHARED] = size * square(offsets[g] - intercept) / self._noise
                    costs[SHARED] += costs[MEAN]
                    costs[VARIANCE], costs[CUT] = size * (log(variances[g]) + 1), least
                    least = INFINITY
                    for k in range(<int> N_KINDS):
                        if costs[k] + self._charges[k, g] < least:
                            kind, least = k, costs[k] + self._charges[k, g]
                has_moved |= kind != self._kinds[g]
                self._kinds[g], shares[g] = kind, size * (kind == SHARED)
                weights[g] = size * (kind <= MEAN)
                cost, shared, alike = cost + least, shared + shares[g], alike + weights[g]
                if kind == VARIANCE:
                    weights[g] = size * self._noise / variances[g]
            if not (rounds_left and has_moved and shared):
                break
            self._sum_up(weights, shares)
            self._regress()
            intercept = dot(offsets, shares, n) / shared
            for g in range(n):
                squares += self._sizes[g] * (self._kinds[g] <= MEAN) * variances[g]
                squares += shares[g] * square(offsets[g] - intercept)
            self._noise = squares / alike
        if cost < self._best_cost:
            self._keep(cost, intercept)
        for g in range(n):
            offsets[g] -= intercept

    cdef void _hand_shifts_on(self) noexcept nogil:
        """Fit again if the error of the slopes can explain a group's own mean."""
        cdef int g, i, n = self._n_groups, k = self._width - 1
        cdef double* weights = &self._rows[WEIGHTS, 0]
        cdef double* shares = &self._rows[SHARES, 0]
        cdef double* solved = &self._direction[0]
        cdef double size, gain, shared = 0, joined = 0
        cdef bint is_moved = False
        for g in range(n):
            weights[g] = self._sizes[g] * (self._kinds[g] != CUT)
            shared, is_moved = shared + shares[g], is_moved or self._kinds[g] == MEAN
        if not (k and is_moved and shared):
            return
        self._sum_up(weights, NULL)
        self._factorise()
        self._set_apart(shares)
        for g in range(n):
            size = self._sizes[g]
            weights[g] = size * (self._kinds[g] <= MEAN)
            if self._kinds[g] == MEAN:
                for i in range(k):
                    solved[i] = self._apart[i, g] - dot(&self._matrix[i, 0], solved, i)
                    solved[i] /= self._matrix[i, i]
                gain = size * square(self._rows[OFFSETS, g]) / self._noise
                if gain / (1 + size * dot(solved, solved, k)) < self._charges[MEAN, g]:
                    shares[g], joined = size, joined + size
        if joined:
            self._sum_up(weights, shares)
            self._regress()
            self._reweight(dot(&self._rows[OFFSETS, 0], shares, n) / (shared + joined))

    cdef void _weigh_slopes(self) noexcept nogil:
        """Put in `_direction` the deviance that each slope saves within the best fit's groups."""
        cdef int g, i, j, k = self._width - 1
        cdef double* weights = &self._rows[WEIGHTS, 0]
        cdef double* solved = &self._direction[0]
        cdef double size = 0, left, along
        for g in range(self._n_groups):
            weights[g] = self._sizes[g] * (self._best_kinds[g] != CUT)
            size += weights[g]
            if self._best_kinds[g] == VARIANCE:
                weights[g] *= self._best_noise / self._best[self._n_groups + g]
        self._sum_up(weights, NULL)
        self._factorise()
        left = square(self._matrix[k, k])
        for i in range(k):
            # This is column i of the inverse factor, which is zero above the diagonal.
            solved[i] = 1 / self._matrix[i, i]
            for j in range(i + 1, k):
                solved[j] = -dot(&self._matrix[j, i], solved + i, j - i) / self._matrix[j, j]
            along = dot(&self._matrix[k, i], solved + i, k - i)
            solved[i] = size * log(1 + square(along) / dot(solved + i, solved + i, k - i) / left)

    cdef inline const double* _within(self, int i, int j) noexcept nogil:
        return &self._covariances[self._features[i], self._features[j], 0]

    cdef void _set_apart(self, const double* shares) noexcept nogil:
        """Find each group's means, less their weighted mean."""
        cdef int g, i
        cdef double mean, total = 0
        for g in range(self._n_groups):
            total += shares[g]
        for i in range(self._width):
            mean = dot(&self._means[self._features[i], 0], shares, self._n_groups) / total
            for g in range(self._n_groups):
                self._apart[i, g] = self._means[self._features[i], g] - mean

    cdef void _sum_up(self, const double* weights, const double* shares) noexcept nogil:
        """Fill the lower half of the matrix with the scatter within groups, and between some."""
        cdef int g, i, j
        cdef double total
        if shares != NULL:
            self._set_apart(shares)
        for i in range(self._width):
            for j in range(i + 1):
                total = dot(self._within(i, j), weights, self._n_groups)
                if shares != NULL:
                    for g in range(self._n_groups):
                        total += self._apart[i, g] * shares[g] * self._apart[j, g]
                self._matrix[i, j] = total

    cdef void _factorise(self) noexcept nogil:
        cdef int i
        for i in range(self._width):
            self._matrix[i, i] += self._ridge
        cholesky(&self._matrix[0, 0], self._matrix.shape[1], self._width, self._ridge)

    cdef void _regress(self) noexcept nogil:
        """Find the direction, and the mean and the variance of each group's residuals."""
        cdef int g, i, j, n = self._n_groups, k = self._width - 1
        cdef double* direction = &self._direction[0]
        cdef double* offsets = &self._rows[OFFSETS, 0]
        cdef double* variances = &self._rows[VARIANCES, 0]
        self._factorise()
        for i in range(k):
            direction[i] = -self._matrix[k, i]
        direction[k] = 1
        for i in range(k - 1, -1, -1):
            direction[i] /= self._matrix[i, i]
            add_multiple(direction, -direction[i], &self._matrix[i, 0], i)
        for g in range(n):
            offsets[g] = variances[g] = 0
        for i in range(k + 1):
            add_multiple(offsets, direction[i], &self._means[self._features[i], 0], n)
            add_multiple(variances, square(direction[i]), self._within(i, i), n)
            for j in range(i):
                add_multiple(variances, 2 * direction[i] * direction[j], self._within(i, j), n)
        for g in range(n):
            variances[g] = max(variances[g], self._floor)

    cdef double _median(self, const double* values, double total) noexcept nogil:
        """Return the least of `values` at or below which lies half of the free rows."""
        cdef int g, low = 0, high = self._n_groups, start, end
        cdef double* keys = &self._rows[SHARES, 0]
        cdef double* weights = &self._rows[WEIGHTS, 0]
        cdef double pivot = 0, below, equal, wanted = total / 2
        for g in range(high):
            keys[g], weights[g] = values[g], self._rows[FREE, g]
        while low < high:
            # Those from `start` to `end` come to equal the pivot, as in quickselect.
            pivot, start, g, end, below, equal = keys[(low + high) // 2], low, low, high, 0, 0
            while g < end:
                if keys[g] > pivot:
                    end -= 1
                    keys[g], keys[end] = keys[end], keys[g]
                    weights[g], weights[end] = weights[end], weights[g]
                    continue
                if keys[g] < pivot:
                    below += weights[g]
                    keys[g], keys[start] = keys[start], keys[g]
                    weights[g], weights[start] = weights[start], weights[g]
                    start += 1
                else:
                    equal += weights[g]
                g += 1
            if below >= wanted:
                high = start
            elif below + equal >= wanted:
                break
            else:
                low, wanted = end, wanted - below - equal
        return pivot

    cdef void _keep(self, double cost, double intercept) noexcept nogil:
        cdef int g, i, n = self._n_groups
        self._best_cost, self._best_noise = cost, self._noise
        for g in range(n):
            self._best_kinds[g] = self._kinds[g]
            self._best[g] = self._rows[OFFSETS, g] - intercept
            self._best[n + g] = self._rows[VARIANCES, g]
        for i in range(self._width - 1):
            self._best[2 * n + i] = -self._direction[i]


cdef inline double square(double x) noexcept nogil:
    return x * x
