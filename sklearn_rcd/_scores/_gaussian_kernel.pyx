# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The Gaussian score that `Blocks` defines, and the choice of a node's parents under it.

`Families` fits a node on a set of parents, and remembers the answer under a number. An answer
depends on the question alone, so forgetting changes no result. It does not hold the GIL while it
works, and serves one thread at a time.

An edge between two numbers costs the next step of `penalties`. Any other edge adds a surcharge,
which is netted against the variance that it saves, so that all edges compare on one scale.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, log, sqrt
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memmove, memset

from sklearn_rcd._numerics cimport (
    FORBIDDEN, NONE, REQUIRED, add_multiple, cholesky, extend_inverse_factor, poll, scramble
)

import numpy as np

cdef double TIE = 1e-3  # A smaller gain is none.
cdef double PLATEAU = 1e-5  # Costs this close differ by rounding alone.
cdef int64_t WORK_PER_CREDIT = 200_000


@cython.final
cdef class Families:
    """`rules` is indexed by child and parent. Beyond its end, `per_size` stays level."""

    def __cinit__(
        self, blocks, double per_parameter, per_size, int max_parents=0, rules=None, check=None
    ):
        heads, widths, starts = (
            np.array(x, dtype=np.intc) for x in (blocks.heads, blocks.widths, blocks.starts)
        )
        covariance, n = np.ascontiguousarray(blocks.covariance, dtype=float), len(widths)
        if heads.shape != widths.shape or not ((0 < heads) & (heads <= widths)).all():
            raise ValueError("Each block needs a head of at least 1, and at most its width.")
        size = len(covariance)
        is_inside = len(starts) == n and ((0 <= starts) & (starts <= size - widths)).all()
        is_square = covariance.shape == (size, size) and widths.sum() <= size
        if not (is_inside and is_square and np.isfinite(covariance.sum())):
            raise ValueError("covariance must be finite and square, with a row for each feature.")
        if not 0 < blocks.n_effective < INFINITY or max_parents < 0:
            raise ValueError("n_effective must be positive, and max_parents not negative.")
        self.has_rules, self.has_inflation = rules is not None, blocks.inflation is not None
        if self.has_rules and rules.shape != (n, n):
            raise ValueError("rules must have a row and a column for each block.")
        if self.has_inflation:
            self.inflation = inflation = np.ascontiguousarray(blocks.inflation, dtype=float)
            if inflation.shape != (n, n) or not (inflation > 1 - 1e-9).all():
                raise ValueError("inflation must be at least 1 for each pair of blocks.")
        self.covariance, self.heads, self.widths, self.rules = covariance, heads, widths, rules
        self.starts, self.variances = starts, covariance.diagonal().copy()
        # A smaller residual variance is rounding alone, of which wide blocks gather more. It is a
        # floor and no ridge, or a second parent that determines a node would seem to gain.
        self.min_variance = 1e-13 if len(covariance) == n else 1e-10
        self.n_nodes, self.n_features, self.max_parents = n, len(covariance), max_parents
        self.n_effective, self.per_parameter = blocks.n_effective, per_parameter
        self.parameter_weight, self.indicator_share = blocks.parameter_weight, blocks.indicator_share
        self.edge_parameters = blocks.edge_parameters
        self.credit, self.has_credit, self.check = blocks.credit, blocks.credit is not None, check
        sizes = np.arange(n + 2)
        penalties = per_parameter * self.parameter_weight * sizes
        self.penalties = penalties = penalties + np.take(per_size, sizes, mode="clip")
        if not np.isfinite(penalties + self.edge_parameters).all():
            raise ValueError("The penalties must be finite.")
        self.thresholds = np.expm1(np.minimum(np.diff(penalties) / self.n_effective, 100))
        size, widest = self.n_features + 1, widths.max(initial=1)
        self.members, self.used, self.merged = np.zeros((3, size), dtype=np.intc)
        self.features, self.offsets = np.zeros((2, size), dtype=np.intc)
        self.cross, self.explained, self.changes = np.zeros((3, size))
        self.precisions, self.discounts = np.zeros((2, size))
        self.block, self.lower = np.zeros((2, widest, widest))
        self.forget()

    def __dealloc__(self):
        free(self.known)
        free(self.slots)
        free(self.parents)
        free(self.additions)
        free(self.factor)
        free(self.loadings)

    def fit(self, int node, parents):
        """Return the parents that pruning keeps, their cost, and the additions that would gain."""
        cdef int family = self.prune(self.find_checked(node, parents))
        cdef int i, n_additions = self.scan(family)
        helpful = [self.additions_of(family)[i].node for i in range(n_additions)]
        return self.listed(family), self.known[family].cost, helpful

    def deviance(self, int node, parents):
        """Return the deviance without credit, and how many features each parent enters with."""
        cdef int i, size = self.check_family(node, parents)
        return regress(self, node, &self.merged[0], size), [self.used[i] for i in range(size)]

    def select(self, int node):
        """Return the parents that forward selection with pruning finds among all other nodes."""
        cdef int[::1] place = np.zeros(self.n_nodes, dtype=np.intc)
        return self.listed(self.grow(self.prune(self.find_checked(node, ())), &place[0], 1, NONE))

    def adopt(self, Families other not None):
        """Remember just what `other` does. It must score the same blocks under the same rules."""
        if other.n_nodes != self.n_nodes:
            raise ValueError("Only the fits of the same nodes can be adopted.")
        self.n_known, self.n_slots = other.n_known, other.n_slots
        self.n_parents, self.n_additions = other.n_parents, other.n_additions
        copy(&self.known, &self.known_room, other.known, self.n_known, sizeof(Family))
        copy(&self.slots, &self.slot_room, other.slots, self.n_slots, sizeof(int))
        copy(&self.parents, &self.parent_room, other.parents, self.n_parents, sizeof(int))
        copy(
            &self.additions, &self.addition_room, other.additions, self.n_additions, sizeof(Addition)
        )

    cdef list listed(self, int family):
        cdef int i
        return [self.parents_of(family)[i] for i in range(self.known[family].size)]

    cdef int check_family(self, int node, parents) except -1:
        """Put the parents in `merged`, and return their number."""
        cdef int size = 0, parent
        if not 0 <= node < self.n_nodes:
            raise ValueError(f"There is no node {node}.")
        seen = {node}
        for parent in parents:
            if not 0 <= parent < self.n_nodes or parent in seen:
                raise ValueError(f"The parents of node {node} must be distinct other nodes.")
            seen.add(parent)
            self.merged[size] = parent
            size += 1
        return size

    cdef int find_checked(self, int node, parents) except -1:
        return self.find(node, &self.merged[0], self.check_family(node, sorted(parents)))

    cdef int spend(self, int64_t work) except -1 nogil:
        self.work += work
        return poll(self.work, &self.next_check, self.check)

    cdef int rule(self, int parent, int child) noexcept nogil:
        return self.rules[child, parent] if self.has_rules else 0

    cdef int forget(self) except -1 nogil:
        self.n_known = self.n_parents = self.n_additions = 0
        return rehash(self, 1024)

    cdef int find(self, int node, const int* parents, int size) except -1 nogil:
        """Return the number of the family with these sorted parents."""
        cdef uint64_t key = node + 1, bits = 0
        cdef Py_ssize_t slot
        cdef int i
        cdef Family* found
        for i in range(size):
            key = key * 0x9E3779B97F4A7C15ULL + parents[i] + 1
            bits |= 1ULL << (parents[i] & 63)
        key = scramble(key)
        if 2 * self.n_known >= self.n_slots:
            rehash(self, 2 * self.n_slots)
        slot = key & (self.n_slots - 1)
        while self.slots[slot] != NONE:
            found = self.known + self.slots[slot]
            if found.key == key and found.node == node and found.size == size:
                i = 0
                while i < size and self.parents[found.first_parent + i] == parents[i]:
                    i += 1
                if i == size:
                    return self.slots[slot]
            slot = (slot + 1) & (self.n_slots - 1)
        reserve(&self.known, &self.known_room, self.n_known + 1, sizeof(Family))
        reserve(&self.parents, &self.parent_room, self.n_parents + size + 1, sizeof(int))
        memcpy(self.parents + self.n_parents, parents, size * sizeof(int))
        found = self.known + self.n_known
        memset(found, 0, sizeof(Family))
        found.key, found.node, found.size, found.cost = key, node, size, INFINITY
        found.parent_bits, found.first_parent = bits, self.n_parents
        found.n_additions = found.pruned = NONE
        self.slots[slot] = <int> self.n_known
        self.n_parents += size
        self.n_known += 1
        return self.slots[slot]

    cdef int prune(self, int family) except -1 nogil:
        """Drop the least useful parent for as long as that gains, or there are too many."""
        if self.known[family].pruned != NONE:
            return self.known[family].pruned
        cdef int node = self.known[family].node, size = self.known[family].size
        cdef int left = 0, pruned = family, i
        cdef double cost = regress(self, node, self.parents_of(family), size)
        self.n_scores += size + 1
        # Blocks are dropped last and one at a time, as each drop takes a new factor.
        if self.heads[node] > 1 or self.has_splines or not drop_numbers(self, node, size):
            drop_block(self, node, size, cost)
        cost += self.penalties[size]
        for i in range(size):
            if self.members[i] != NONE:
                cost += surcharge(self, self.members[i], node, self.used[i])
                self.members[left] = self.members[i]
                left += 1
        if left < size:
            # What is left is fitted afresh, so that its cost does not depend on the way there.
            pruned = self.prune(self.find(node, &self.members[0], left))
        else:
            if self.has_credit:
                self.spend(WORK_PER_CREDIT)
                with gil:
                    cost -= credit_of(self, family)
            self.known[family].cost = cost
        self.known[family].pruned = pruned
        return pruned

    cdef int list_additions(self, int family) except -1 nogil:
        cdef int node = self.known[family].node, size = self.known[family].size
        cdef int n = self.n_features, i, x, first, count = 0
        # Only a wide block needs more than the last row of the loadings.
        cdef Py_ssize_t stride = n if n > self.n_nodes else 0
        cdef double needed = self.thresholds[size] / (1 + self.thresholds[size]), rest, share
        cdef double* explained = &self.explained[0]
        cdef double* loading = NULL
        cdef const double* variances = &self.variances[0]
        cdef const int* starts = &self.starts[0]
        regress(self, node, self.parents_of(family), size)
        self.spend(<int64_t> n * (self.n_terms + 2) * (self.n_terms + 2) // 4)
        self.n_scores += self.n_nodes - size - 1
        reserve(&self.additions, &self.addition_room, self.n_additions + n, sizeof(Addition))
        reserve(&self.loadings, &self.loading_room, self.n_terms * stride + n, sizeof(double))
        memset(explained, 0, n * sizeof(double))
        for i in range(self.n_terms):
            loading = self.loadings + i * stride
            load(self, i, loading)
            if i < self.n_regressors:
                for x in range(n):
                    explained[x] += loading[x] * loading[x]
        for i in range(self.n_terms):
            explained[self.features[i]] = INFINITY
        # `loading` now holds each feature's covariance with the target's residual.
        self.known[family].first_addition = self.n_additions
        for x in range(self.n_nodes):
            first = starts[x]
            rest, share = variances[first] - explained[first], loading[first] * loading[first]
            if stride and explained[first] < INFINITY and self.widths[x] * self.heads[node] > 1:
                share = -expm1(-best_gain(self, x, node, size) / self.n_effective)
            elif share > needed * rest and rest > self.min_variance:
                share /= rest
                if self.has_inflation:
                    share -= (1 - share) * expm1(surcharge(self, x, node, 1) / self.n_effective)
            else:
                continue
            if needed < share < INFINITY and self.rule(x, node) != FORBIDDEN:
                self.additions_of(family)[count] = Addition(x, <float> share)
                self.known[family].addition_bits[x >> 6 & N_WORDS - 1] |= 1ULL << (x & 63)
                count += 1
        self.known[family].n_additions = count
        self.n_additions += count
        return 0

    cdef int join(self, int family, int other, int added, int dropped) except -1 nogil:
        """Prune the parents of both families, with `added` and without `dropped`."""
        cdef int node = self.known[family].node, end = self.n_nodes, size = 0, x
        cdef int* a = self.parents_of(family)
        cdef int* b = self.parents_of(other)
        cdef int* a_end = a + self.known[family].size
        cdef int* b_end = b + self.known[other].size
        self.work += 100
        if added == NONE:
            added = end
        while True:
            x = min(a[0] if a < a_end else end, b[0] if b < b_end else end, added)
            if x == end:
                return self.prune(self.find(node, &self.merged[0], size))
            a += a < a_end and a[0] == x
            b += b < b_end and b[0] == x
            if x == added:
                added = end
            if x != node and x != dropped and self.rule(x, node) != FORBIDDEN:
                self.merged[size] = x
                size += 1

    cdef int grow(self, int family, const int* place, int limit, int moved) except -1 nogil:
        """Add the best parent placed before `limit`, and prune, for as long as that gains.

        The node `moved` counts as being on the other side of `limit`.
        """
        cdef int i, best, grown, n_additions
        cdef float gain
        cdef Addition option
        while True:
            n_additions, best, gain = self.scan(family), NONE, 0
            self.work += n_additions
            for i in range(n_additions):
                option = self.additions_of(family)[i]
                if option.gain > gain and (place[option.node] < limit) != (option.node == moved):
                    best, gain = option.node, option.gain
            if best == NONE:
                return family
            grown = self.join(family, family, best, NONE)
            if not self.known[grown].cost < self.known[family].cost - TIE:
                return family
            family = grown


cdef int reserve(void* address, Py_ssize_t* room, Py_ssize_t needed, size_t item) except -1 nogil:
    """Make room for `needed` items in the block whose pointer lies at `address`. It may move."""
    cdef void** block = <void**> address
    cdef void* larger
    if needed > room[0]:
        larger = realloc(block[0], 2 * needed * item)
        if larger == NULL:
            with gil:
                raise MemoryError("The order search ran out of memory.")
        block[0], room[0] = larger, 2 * needed
    return 0


cdef int copy(void* address, Py_ssize_t* room, void* source, Py_ssize_t n, size_t item) except -1:
    if n:
        reserve(address, room, n, item)
        memmove((<void**> address)[0], source, n * item)
    return 0


cdef int rehash(Families self, Py_ssize_t n_slots) except -1 nogil:
    cdef Py_ssize_t family, slot
    reserve(&self.slots, &self.slot_room, n_slots, sizeof(int))
    self.n_slots = n_slots
    memset(self.slots, 0xFF, n_slots * sizeof(int))
    for family in range(self.n_known):
        slot = self.known[family].key & (n_slots - 1)
        while self.slots[slot] != NONE:
            slot = (slot + 1) & (n_slots - 1)
        self.slots[slot] = <int> family
    return 0


cdef double credit_of(Families self, int family) except? -1:
    cdef int i, node = self.known[family].node
    widths = [self.used[i] for i in range(self.known[family].size)]
    cdef double credit = self.credit(node, self.listed(family), widths)
    if not -INFINITY < credit < INFINITY:
        raise ValueError(f"The credit of node {node} must be finite; got {credit}.")
    return credit


cdef inline double inflation_of(Families self, int parent, int child) noexcept nogil:
    cdef double inflation = self.inflation[child, parent] if self.has_inflation else 1
    # Knowledge may require an edge of which the rows say nothing.
    return 1 if inflation == INFINITY and self.rule(parent, child) == REQUIRED else inflation


cdef inline double surcharge(Families self, int parent, int child, int width) noexcept nogil:
    """Return by how much the penalty of an edge exceeds that of one between two numbers."""
    cdef double inflation = inflation_of(self, parent, child), edge = self.edge_parameters
    cdef int head = self.heads[child]
    cdef double size = head * width - (1 - self.indicator_share) * (head * self.heads[parent] - 1)
    cdef double weighted = self.parameter_weight * (inflation * size - 1)
    if inflation == INFINITY:
        return INFINITY
    return self.per_parameter * (weighted + (inflation - 1) * edge)


cdef inline double per_feature(Families self, int parent, int child) noexcept nogil:
    """Return the deviance that a spline must save to be used."""
    cdef double n_parameters = self.parameter_weight * self.heads[child]
    return inflation_of(self, parent, child) * n_parameters * log(self.n_effective)


cdef inline bint is_crowded(Families self, int size, int n_more) noexcept nogil:
    """Tell whether the `members` and `n_more` features leave too few rows for splines."""
    cdef int i
    for i in range(size):
        n_more += self.widths[self.members[i]]
    return 2 * n_more > self.n_effective


cdef double regress(Families self, int node, const int* parents, int size) except? -1 nogil:
    """Choose how many features of each parent are `used`, and `factorise` with those."""
    cdef int i, x, n_spare, n_cut
    cdef bint is_cut = False
    cdef double deviance, gain, most
    self.has_splines = False
    for i in range(size):
        self.members[i] = x = parents[i]
        self.used[i] = self.heads[x]
        self.has_splines |= self.widths[x] > self.heads[x]
    if self.has_splines and not is_crowded(self, size, 0):
        for i in range(size):
            self.used[i] = self.widths[parents[i]]
        deviance = factorise(self, node, size)
        for i in range(size):
            x, most = parents[i], 0
            n_spare = self.widths[x] - self.heads[x]
            measure_losses(self, i, n_spare)
            for n_cut in range(1, n_spare + 1):
                gain = n_cut * per_feature(self, x, node) - self.changes[n_cut - 1]
                if gain >= most:
                    self.used[i], most, is_cut = self.widths[x] - n_cut, gain, True
        if not is_cut:
            return deviance
    return factorise(self, node, size)


cdef double factorise(Families self, int node, int size) except? -1 nogil:
    """Return the deviance, and leave the inverse Cholesky factor of the `features` in `factor`.

    Each parent's features are listed backwards, and the node's head comes last.
    """
    cdef int* features = &self.features[0]
    cdef double* cross = &self.cross[0]
    cdef const double* row
    cdef int i, j
    cdef Py_ssize_t n = 0
    cdef double total = 0, variance
    for i in range(size):
        self.offsets[i] = n
        for j in range(self.used[i]):
            features[n] = self.starts[self.members[i]] + self.used[i] - 1 - j
            n += 1
    self.n_regressors = n
    for j in range(self.heads[node]):
        features[n] = self.starts[node] + j
        n += 1
    self.n_terms, self.is_singular = n, False
    self.spend(200 + n * n * (n + 12) // 2)
    reserve(&self.factor, &self.factor_room, 2 * n * n, sizeof(double))
    if n > size + 1 or self.has_splines:
        memset(self.factor, 0, n * n * sizeof(double))
    for i in range(n):
        row = &self.covariance[features[i], 0]
        for j in range(i):
            cross[j] = row[features[j]]
        cross[i] = self.variances[features[i]]
        variance = extend_inverse_factor(
            self.factor, n, i, cross, self.min_variance, i >= self.n_regressors
        )
        self.is_singular |= variance == self.min_variance
        if i >= self.n_regressors:
            total += log(variance)
    return self.n_effective * total


cdef void load(Families self, int term, double* loading) noexcept nogil:
    """Put in `loading` each feature's covariance with the unit residual of a term of `factor`."""
    cdef const double* weights = self.factor + term * <size_t> self.n_terms
    cdef const double* row = &self.covariance[self.features[0], 0]
    cdef const double* next_row
    cdef int n = self.n_features, j, x
    cdef double weight = weights[0], next_weight
    for x in range(n):
        loading[x] = weight * row[x]
    # Two rows in one pass halve the writing, which is most of the time.
    for j in range(1, term, 2):
        row, weight = &self.covariance[self.features[j], 0], weights[j]
        next_row, next_weight = &self.covariance[self.features[j + 1], 0], weights[j + 1]
        for x in range(n):
            loading[x] = loading[x] + weight * row[x] + next_weight * next_row[x]
    if term % 2:
        add_multiple(loading, weights[term], &self.covariance[self.features[term], 0], n)


cdef inline void add_squares(
    Families self, const double* rows, Py_ssize_t stride, int n_rows, int width, double sign
) noexcept nogil:
    """Add the outer square of each of the `rows` to the lower triangle of the `block`."""
    cdef int i, a
    cdef const double* row
    cdef double aa = 0, ba = 0, bb = 0, ca = 0, cb = 0, cc = 0
    if width != 3:
        for i in range(n_rows):
            row = rows + i * stride
            for a in range(width):
                add_multiple(&self.block[a, 0], sign * row[a], row, a + 1)
        return
    # Most blocks of the general reading have three features, whose sums fit in registers.
    for i in range(n_rows):
        row = rows + i * stride
        aa, ba, bb = aa + row[0] * row[0], ba + row[1] * row[0], bb + row[1] * row[1]
        ca, cb, cc = ca + row[2] * row[0], cb + row[2] * row[1], cc + row[2] * row[2]
    self.block[0, 0] += sign * aa
    self.block[1, 0] += sign * ba
    self.block[1, 1] += sign * bb
    self.block[2, 0] += sign * ca
    self.block[2, 1] += sign * cb
    self.block[2, 2] += sign * cc


cdef void compare_pivots(
    Families self, const double* rows, Py_ssize_t stride, int width, double sign
) noexcept nogil:
    """Put in ``changes[k - 1]`` the deviance that hangs on the first k features of a `block`.

    The squares of `rows`, one for each term, are added to the block with `sign`. Its log
    determinant is taken after the regressors' rows and again after the target's. This needs no
    matrix of the target's size, and serves both precisions and covariances.
    """
    cdef int a, n = self.n_regressors
    cdef double total = 0
    self.work += <int64_t> (self.n_terms + width) * width * (width + 8) // 2 + 50 * width
    add_squares(self, rows, stride, n, width, sign)
    factorise_block(self, width)
    for a in range(width):
        self.changes[a] = self.lower[a, a]
    add_squares(self, rows + n * stride, stride, self.n_terms - n, width, sign)
    factorise_block(self, width)
    for a in range(width):
        total += 2 * sign * self.n_effective * log(self.lower[a, a] / self.changes[a])
        self.changes[a] = total


cdef inline void factorise_block(Families self, int width) noexcept nogil:
    cdef int a, b
    for a in range(width):
        for b in range(a + 1):
            self.lower[a, b] = self.block[a, b]
    cholesky(&self.lower[0, 0], self.lower.shape[1], width, self.min_variance)


cdef void measure_losses(Families self, int i, int width) noexcept nogil:
    """Put in `changes` what dropping the last 1 to `width` features of member i would lose."""
    cdef int a
    for a in range(width):
        memset(&self.block[a, 0], 0, width * sizeof(double))
    compare_pivots(self, self.factor + self.offsets[i], self.n_terms, width, 1)


cdef double best_gain(Families self, int x, int node, int size) noexcept nogil:
    """Return what `x` would save with its best number of features, less its surcharge."""
    cdef int first = self.starts[x], best = self.heads[x], a
    cdef int width = best if is_crowded(self, size, self.widths[x]) else self.widths[x]
    cdef double charge = per_feature(self, x, node)
    for a in range(width):
        memcpy(&self.block[a, 0], &self.covariance[first + a, first], a * sizeof(double))
        self.block[a, a] = self.variances[first + a]
    compare_pivots(self, self.loadings + first, self.n_features, width, -1)
    for a in range(best + 1, width + 1):
        if self.changes[a - 1] - self.changes[best - 1] > (a - best) * charge:
            best = a
    return self.changes[best - 1] - surcharge(self, x, node, best)


cdef int drop_block(Families self, int node, int size, double deviance) except -1 nogil:
    """Replace the least useful of the `members` by NONE, if that gains or there are too many."""
    cdef int i, width, weakest = NONE
    cdef bint is_singular = self.is_singular
    cdef double loss, least = INFINITY
    if 0 < size <= self.max_parents:
        least = self.penalties[size] - self.penalties[size - 1]
    for i in range(size):
        width = self.used[i]
        if is_singular:
            # Nested labels can stand in for each other, which only a refit shows.
            self.used[i] = 0
            loss = factorise(self, node, size) - deviance
            self.used[i] = width
        else:
            measure_losses(self, i, width)
            loss = self.changes[width - 1]
        loss -= surcharge(self, self.members[i], node, width)
        if loss < least - PLATEAU and self.rule(self.members[i], node) != REQUIRED:
            weakest, least = i, loss
    if weakest != NONE:
        self.members[weakest] = NONE
    return 0


cdef bint drop_numbers(Families self, int node, int size) noexcept nogil:
    """Like `drop_block` for all parents of width one, by downdates. Tell whether that is enough."""
    cdef int n = self.n_regressors, left = size, i, j, weakest
    cdef Py_ssize_t width = n + 1
    cdef int* members = &self.members[0]
    cdef double* weights = self.factor + n * width
    cdef double* precisions = &self.precisions[0]
    cdef double* discounts = &self.discounts[0]
    cdef double variance = 1, loss, least
    if n > size > self.max_parents:
        return False
    memset(precisions, 0, n * sizeof(double))
    for i in range(n):
        for j in range(i + 1):
            precisions[j] += self.factor[i * width + j] * self.factor[i * width + j]
    for i in range(size if self.has_inflation else 0):
        discounts[i] = exp(-surcharge(self, members[i], node, 1) / self.n_effective)
    while left:
        weakest, least = NONE, INFINITY
        for i in range(size):
            if members[i] != NONE and self.used[i] == 1 and self.rule(members[i], node) != REQUIRED:
                j = self.offsets[i]
                loss = weights[j] * weights[j] / precisions[j] if precisions[j] > 0 else 0
                if self.has_inflation:
                    loss = (variance + loss) * discounts[i] - variance
                if loss < least - variance * PLATEAU / self.n_effective:
                    weakest, least = i, loss
        if weakest == NONE:
            break
        if left <= self.max_parents and least >= variance * self.thresholds[left - 1]:
            break
        members[weakest] = NONE
        variance += downdate(self, self.offsets[weakest], n, size - left)
        left -= 1
    return left < size or n == size


cdef double downdate(Families self, int slot, int size, int n_dropped) noexcept nogil:
    """Take one parent out of the weights and `precisions`, and return the rise in variance.

    The downdates are kept below the factor, whose rows for the parents stay as they are.
    """
    cdef Py_ssize_t width = size + 1
    cdef double* weights = self.factor + size * width
    cdef double* column = self.factor + (width + n_dropped) * width
    cdef double* old
    cdef double scale, weight
    cdef int i
    self.work += width * width
    memset(column, 0, size * sizeof(double))
    if not self.precisions[slot] > 0:
        return 0
    for i in range(slot, size):
        old = self.factor + i * width
        add_multiple(column, old[slot], old, i + 1)
    for i in range(n_dropped):
        old = self.factor + (width + i) * width
        add_multiple(column, -old[slot], old, size)
    scale = 1 / sqrt(self.precisions[slot])
    weight = weights[slot] * scale
    for i in range(size):
        column[i] *= scale
        weights[i] -= weight * column[i]
        self.precisions[i] -= column[i] * column[i]
    return weight * weight
