# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The search over causal orders, for scores that follow from a correlation matrix.

`Families` fits a node on a set of parents, and remembers the answer under a number. An answer
depends on the question alone, so forgetting changes no result. `OrderSearch` moves one node at a
time through the order. Neither holds the GIL while it works, and each serves one thread at a time.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

import numpy as np

cdef double TIE = 1e-3  # A smaller gain is none.
cdef double PLATEAU = 1e-5  # Costs this close differ by rounding alone.
cdef double MIN_VARIANCE = 1e-13  # A smaller residual variance is rounding alone.
cdef int64_t WORK_PER_CHECK = 1 << 21  # About as many multiplications, so a millisecond or two.
cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL

cdef enum:
    NONE = -1
    FORBIDDEN = 1
    REQUIRED = 2
    # A shake moves up to this many nodes, each across up to a short or a long row of edges.
    MAX_SHAKEN = 4
    SHORT_REACH = 12
    LONG_REACH = 40


cdef struct Addition:
    int node
    float gain


cdef struct Family:
    uint64_t key
    # Bit x % 64 is set for each member x, which rules most nodes out at a glance.
    uint64_t parent_bits
    uint64_t addition_bits
    double cost
    Py_ssize_t first_parent
    Py_ssize_t first_addition
    int node
    int size
    int n_additions  # NONE until it is scanned.
    int pruned  # NONE until it is fitted.


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """The output function of SplitMix64 (Steele et al. 2014)."""
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline uint64_t bit(int node) noexcept nogil:
    return (<uint64_t> 1) << (node & 63)


cdef inline void add_multiple(double* to, double scale, const double* row, int size) noexcept nogil:
    cdef int i
    for i in range(size):
        to[i] += scale * row[i]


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


@cython.final
cdef class Families:
    """The cost of a node given parents: ``n_samples * log(variance) + penalties[n_parents]``."""

    cdef const double[:, ::1] correlations
    cdef const unsigned char[:, ::1] rules
    cdef double[::1] penalties
    cdef double[::1] worth  # By size, the share of the variance that one more parent must save.
    cdef double[::1] explained, loading, inflations
    cdef int[::1] members, merged
    cdef double n_samples
    cdef int n_nodes, max_parents
    cdef bint has_rules
    cdef object check
    cdef int64_t next_check
    cdef readonly int64_t work, n_scores

    cdef Family* known
    cdef int* slots  # A hash table of the numbers of the known families.
    cdef int* parents
    cdef Addition* additions
    cdef double* factor
    cdef Py_ssize_t n_known, n_slots, n_parents, n_additions
    cdef Py_ssize_t known_room, slot_room, parent_room, addition_room, factor_room

    def __cinit__(
        self,
        const double[:, ::1] correlations not None,
        double n_samples,
        const double[::1] penalties not None,
        int max_parents,
        const unsigned char[:, ::1] rules,
        check,
    ):
        n = correlations.shape[0]
        if correlations.shape[1] != n or not (np.abs(correlations) <= 1.001).all():
            raise ValueError("correlations must be a square matrix of numbers from -1 to 1.")
        if penalties.shape[0] <= n or not np.isfinite(penalties).all():
            raise ValueError(f"penalties must be finite, and cover 0 to {n} parents.")
        if not 0 < n_samples < INFINITY or max_parents < 0:
            raise ValueError("n_samples must be positive, and max_parents not negative.")
        self.has_rules = rules is not None
        if self.has_rules and (rules.shape[0] != n or rules.shape[1] != n):
            raise ValueError("rules must have the shape of correlations.")
        self.correlations, self.penalties, self.rules = correlations, np.array(penalties), rules
        self.n_nodes, self.n_samples, self.max_parents = n, n_samples, max_parents
        self.check = check
        self.worth = np.expm1(np.minimum(np.diff(penalties) / n_samples, 100))
        self.explained, self.loading, self.inflations = np.zeros((3, n + 1))
        self.members, self.merged = np.zeros((2, n + 1), dtype=np.intc)
        self.forget()

    def __dealloc__(self):
        free(self.known)
        free(self.slots)
        free(self.parents)
        free(self.additions)
        free(self.factor)

    def fit(self, int node, parents):
        """Return the parents that pruning keeps, their cost, and the additions that would gain."""
        cdef int family = self.prune(self.find_checked(node, parents))
        cdef int i, n_additions = self.scan(family)
        helpful = [self.additions_of(family)[i].node for i in range(n_additions)]
        return self.listed(family), self.known[family].cost, helpful

    cdef list listed(self, int family):
        cdef int i
        return [self.parents_of(family)[i] for i in range(self.known[family].size)]

    cdef int find_checked(self, int node, parents) except -1:
        cdef int size = 0, previous = -1, parent
        if not 0 <= node < self.n_nodes:
            raise ValueError(f"There is no node {node}.")
        for parent in sorted(parents):
            if not previous < parent < self.n_nodes or parent == node:
                raise ValueError(f"The parents of node {node} must be distinct other nodes.")
            self.merged[size] = previous = parent
            size += 1
        return self.find(node, &self.merged[0], size)

    cdef int spend(self, int64_t work) except -1 nogil:
        """Count `work`, and now and then let Ctrl-C or the caller's `check` raise."""
        self.work += work
        if self.work > self.next_check:
            self.next_check = self.work + WORK_PER_CHECK
            with gil:
                PyErr_CheckSignals()
                self.check()
        return 0

    cdef inline int rule(self, int parent, int child) noexcept nogil:
        return self.rules[child, parent] if self.has_rules else 0

    cdef inline int* parents_of(self, int family) noexcept nogil:
        return self.parents + self.known[family].first_parent

    cdef inline Addition* additions_of(self, int family) noexcept nogil:
        return self.additions + self.known[family].first_addition

    cdef inline bint has_parent(self, int family, int node) noexcept nogil:
        cdef int i
        if self.known[family].parent_bits & bit(node):
            for i in range(self.known[family].size):
                if self.parents_of(family)[i] == node:
                    return True
        return False

    cdef inline int would_gain(self, int family, int node) except -1 nogil:
        cdef int i, n_additions = self.scan(family)
        if self.known[family].addition_bits & bit(node):
            for i in range(n_additions):
                if self.additions_of(family)[i].node == node:
                    return True
        return False

    cdef inline size_t n_bytes(self) noexcept nogil:
        return (
            self.n_known * sizeof(Family)
            + self.n_parents * sizeof(int)
            + self.n_additions * sizeof(Addition)
        )

    cdef int forget(self) except -1 nogil:
        self.n_known = self.n_parents = self.n_additions = 0
        return self.rehash(1024)

    cdef int rehash(self, Py_ssize_t n_slots) except -1 nogil:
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

    cdef int find(self, int node, const int* parents, int size) except -1 nogil:
        """Return the number of the family with these sorted parents."""
        cdef uint64_t key = node + 1, bits = 0
        cdef Py_ssize_t slot
        cdef int i
        cdef Family* found
        for i in range(size):
            key = key * GOLDEN + parents[i] + 1
            bits |= bit(parents[i])
        key = scramble(key)
        if 2 * self.n_known >= self.n_slots:
            self.rehash(2 * self.n_slots)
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
        self.known[self.n_known] = Family(
            key, bits, 0, INFINITY, self.n_parents, 0, node, size, NONE, NONE
        )
        self.slots[slot] = <int> self.n_known
        self.n_parents += size
        self.n_known += 1
        return self.slots[slot]

    cdef double factorise(self, int family) except -1 nogil:
        """Return the residual variance, and leave the inverse Cholesky factor in `factor`.

        Row i weighs the `members` into the residual of member i on those before it. The parents'
        rows have unit variance, or are zero for one that the others determine. The node is last.
        """
        cdef int size = self.known[family].size, i, j, k
        cdef Py_ssize_t width = size + 1
        cdef int* members = &self.members[0]
        cdef double* cross = &self.loading[0]
        cdef double* new
        cdef double* old
        cdef double variance = 1, loading, scale
        self.spend(200 + width * width * (width + 12) // 2)
        reserve(&self.factor, &self.factor_room, 2 * width * width, sizeof(double))
        memcpy(members, self.parents_of(family), size * sizeof(int))
        members[size] = self.known[family].node
        for i in range(size + 1):
            new = self.factor + i * width
            for j in range(i):
                cross[j], new[j] = self.correlations[members[i], members[j]], 0
            new[i] = variance = 1
            for j in range(i):
                old, loading = self.factor + j * width, 0
                for k in range(j + 1):
                    loading += old[k] * cross[k]
                add_multiple(new, -loading, old, j + 1)
                variance -= loading * loading
            if i < size:
                scale = 1 / sqrt(variance) if variance > MIN_VARIANCE else 0
                for j in range(i + 1):
                    new[j] *= scale
        return variance if variance > MIN_VARIANCE else MIN_VARIANCE

    cdef int prune(self, int family) except -1 nogil:
        """Drop the least useful parent for as long as that gains, or there are too many."""
        if self.known[family].pruned != NONE:
            return self.known[family].pruned
        cdef int node = self.known[family].node, size = self.known[family].size
        cdef int left = size, pruned = family, i, j, weakest
        cdef Py_ssize_t width = size + 1
        cdef double variance = self.factorise(family), loss, least
        cdef int* members = &self.members[0]
        cdef double* weights = self.factor + size * width
        cdef double* inflations = &self.inflations[0]
        self.n_scores += width
        self.known[family].cost = self.n_samples * log(variance) + self.penalties[size]
        memset(inflations, 0, size * sizeof(double))
        for i in range(size):
            for j in range(i + 1):
                inflations[j] += self.factor[i * width + j] * self.factor[i * width + j]
        while left:
            weakest, least = NONE, INFINITY
            for i in range(size):
                if members[i] != NONE and self.rule(members[i], node) != REQUIRED:
                    loss = weights[i] * weights[i] / inflations[i] if inflations[i] > 0 else 0
                    if loss < least - variance * PLATEAU / self.n_samples:
                        weakest, least = i, loss
            if weakest == NONE:
                break
            if left <= self.max_parents and least >= variance * self.worth[left - 1]:
                break
            self.drop(weakest, size, size - left)
            variance += least
            left -= 1
        if left < size:
            j = 0
            for i in range(size):
                if members[i] != NONE:
                    members[j] = members[i]
                    j += 1
            # What is left is fitted afresh, so that its cost does not depend on the way there.
            pruned = self.prune(self.find(node, members, left))
        self.known[family].pruned = pruned
        return pruned

    cdef void drop(self, int slot, int size, int n_dropped) noexcept nogil:
        """Take one parent out of the weights and `inflations`, by a downdate of rank one.

        The downdates are kept below the factor, which itself stays as it is.
        """
        cdef Py_ssize_t width = size + 1
        cdef double* weights = self.factor + size * width
        cdef double* column = self.factor + (width + n_dropped) * width
        cdef double* old
        cdef double scale, weight
        cdef int i
        self.work += width * width
        self.members[slot] = NONE
        memset(column, 0, size * sizeof(double))
        if not self.inflations[slot] > 0:
            return
        for i in range(slot, size):
            old = self.factor + i * width
            add_multiple(column, old[slot], old, i + 1)
        for i in range(n_dropped):
            old = self.factor + (width + i) * width
            add_multiple(column, -old[slot], old, size)
        scale = 1 / sqrt(self.inflations[slot])
        weight = weights[slot] * scale
        for i in range(size):
            column[i] *= scale
            weights[i] -= weight * column[i]
            self.inflations[i] -= column[i] * column[i]

    cdef inline int scan(self, int family) except -1 nogil:
        """Return how many nodes would gain as a further parent. `additions_of` then has them."""
        if self.known[family].n_additions == NONE:
            self.list_additions(family)
        return self.known[family].n_additions

    cdef int list_additions(self, int family) except -1 nogil:
        cdef int node = self.known[family].node, size = self.known[family].size, n = self.n_nodes
        cdef int i, j, x, count = 0
        cdef Py_ssize_t width = size + 1
        cdef double variance = self.factorise(family), rest, square
        cdef double needed = variance * self.worth[size] / (1 + self.worth[size])
        cdef double* explained = &self.explained[0]
        cdef double* loading = &self.loading[0]
        self.spend(n * (width + 2) * (width + 2) // 4)
        reserve(&self.additions, &self.addition_room, self.n_additions + n, sizeof(Addition))
        self.n_scores += n - width
        memset(explained, 0, n * sizeof(double))
        for i in range(size + 1):
            memset(loading, 0, n * sizeof(double))
            for j in range(i + 1):
                add_multiple(
                    loading, self.factor[i * width + j], &self.correlations[self.members[j], 0], n
                )
            if i < size:
                for x in range(n):
                    explained[x] += loading[x] * loading[x]
        for i in range(size + 1):
            explained[self.members[i]] = 1
        # `loading` now holds each node's covariance with the residual.
        self.known[family].first_addition = self.n_additions
        for x in range(n):
            rest, square = 1 - explained[x], loading[x] * loading[x]
            if square > needed * rest and rest > MIN_VARIANCE and self.rule(x, node) != FORBIDDEN:
                self.additions_of(family)[count] = Addition(x, <float> (square / rest))
                self.known[family].addition_bits |= bit(x)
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


@cython.final
cdef class OrderSearch:
    """A causal order and a family for each node. An interruption leaves them no worse."""

    cdef Families fits
    cdef int n, n_waiting
    cdef double setback
    cdef size_t max_bytes
    cdef uint64_t random_state
    cdef bint is_started, is_shaken
    cdef int[::1] order, place, family
    cdef int[::1] waiting, is_waiting  # The nodes that are due for a visit.
    cdef int[::1] kept_order, kept_family  # The state before a shake.
    # What a walk found, by place: the family of the walker, that of the node it passed, the edges
    # it had crossed, and the change in cost.
    cdef int[::1] own, other, crossed
    cdef double[::1] change

    def __cinit__(self, Families fits not None, double setback, size_t max_bytes):
        self.fits, self.n, self.setback, self.max_bytes = fits, fits.n_nodes, setback, max_bytes
        self.order, self.place, self.family = np.zeros((3, self.n), dtype=np.intc)
        self.waiting, self.is_waiting = np.zeros((2, self.n), dtype=np.intc)
        self.kept_order, self.kept_family = np.zeros((2, self.n), dtype=np.intc)
        self.own, self.other, self.crossed = np.zeros((3, self.n), dtype=np.intc)
        self.change = np.zeros(self.n)

    def start(self, order, parents, uint64_t seed):
        """Begin at the DAG with these `parents`, pruned. `order` must be a causal order of it."""
        cdef int at, node, parent
        self.is_started = False
        if sorted(order) != list(range(self.n)) or len(parents) != self.n:
            raise ValueError(f"order and parents must each cover the {self.n} nodes once.")
        for at, node in enumerate(order):
            self.order[at], self.place[node] = node, at
        for node in range(self.n):
            self.family[node] = self.fits.find_checked(node, parents[node])
            for parent in self.fits.listed(self.family[node]):
                if self.place[parent] > self.place[node]:
                    raise ValueError(f"order puts node {node} before its parent {parent}.")
            self.family[node] = self.fits.prune(self.family[node])
        self.is_waiting[:] = False
        self.n_waiting, self.random_state = 0, seed
        self.is_started, self.is_shaken = True, False

    def result(self):
        """Return the order, and each node's parents and cost; None if no start was completed."""
        cdef int family
        if not self.is_started:
            return None
        families = np.asarray(self.kept_family if self.is_shaken else self.family).tolist()
        return (
            np.asarray(self.kept_order if self.is_shaken else self.order).tolist(),
            [self.fits.listed(family) for family in families],
            [self.fits.known[family].cost for family in families],
        )

    def descend(self):
        """Move nodes to their best places until a sweep over all of them gains nothing."""
        cdef int node
        cdef double before = INFINITY
        self.check_started()
        with nogil:
            while self.cost() < before - TIE:
                before = self.cost()
                for node in range(self.n):
                    self.wake(node)
                while self.n_waiting:
                    self.trim_memory()
                    self.visit_next()

    def shake(self, int n_shakes):
        """Disturb the order around a random node and descend from there. Undo it if that loses."""
        cdef int i, at, node
        cdef double before
        self.check_started()
        with nogil:
            for i in range(n_shakes if self.n else 0):
                self.trim_memory()
                before = self.cost()
                self.kept_order[:] = self.order
                self.kept_family[:] = self.family
                self.is_shaken = True
                self.disturb()
                while self.n_waiting:
                    self.trim_memory()
                    self.visit_next()
                if self.cost() > before + PLATEAU:
                    self.order[:] = self.kept_order
                    self.family[:] = self.kept_family
                    for at in range(self.n):
                        self.place[self.order[at]] = at
                self.is_shaken = False

    cdef check_started(self):
        if not self.is_started or self.is_shaken:
            raise ValueError("The search needs a start, and a new one after an interruption.")

    cdef int trim_memory(self) except -1 nogil:
        """Forget all families but those in use, once they take too much room."""
        if self.fits.n_bytes() > self.max_bytes:
            with gil:
                self.renumber()
        return 0

    cdef renumber(self):
        cdef int node
        cdef int[::1] numbers
        in_use = [
            (numbers, node, self.fits.listed(numbers[node]), self.fits.known[numbers[node]].cost)
            for numbers in [self.family, self.kept_family][: 1 + self.is_shaken]
            for node in range(self.n)
        ]
        self.is_started = False
        self.fits.forget()
        for numbers, node, parents, cost in in_use:
            numbers[node] = self.fits.find_checked(node, parents)
            self.fits.known[numbers[node]].cost = cost
        self.is_started = True

    cdef double cost(self) noexcept nogil:
        cdef double total = 0
        cdef int node
        for node in range(self.n):
            total += self.fits.known[self.family[node]].cost
        return total

    cdef inline int draw(self, int bound) noexcept nogil:
        """Return a random integer from 0 to ``bound - 1``."""
        self.random_state += GOLDEN
        return <int> (((scramble(self.random_state) >> 32) * bound) >> 32)

    cdef int disturb(self) except -1 nogil:
        """Force a few neighbouring nodes across some edges. Dense graphs need the long jumps."""
        cdef int i, node = self.draw(self.n), step
        cdef int reach = SHORT_REACH if self.draw(2) else LONG_REACH
        for i in range(1 + self.draw(MAX_SHAKEN)):
            step = 2 * self.draw(2) - 1
            self.move(node, self.walk(node, step, INFINITY, 1 + self.draw(reach)), True)
            if self.n_waiting:
                node = self.waiting[self.draw(self.n_waiting)]
        return 0

    cdef int visit_next(self) except -1 nogil:
        """Move a random one of the waiting nodes to its best place."""
        cdef int slot = self.draw(self.n_waiting)
        cdef int node = self.waiting[slot], first, last, target
        self.n_waiting -= 1
        self.waiting[slot], self.is_waiting[node] = self.waiting[self.n_waiting], False
        self.assign(
            node, self.fits.grow(self.family[node], &self.place[0], self.place[node], NONE), True
        )
        first = self.walk(node, -1, self.setback, self.n)
        last = self.walk(node, 1, self.setback, self.n)
        target = self.best_place(first, last)
        self.move(node, target, self.change[target] < -TIE)
        return 0

    cdef int best_place(self, int first, int last) noexcept nogil:
        """Choose among equal places at random, which lets the search drift through a class.

        The stretch between two edges counts once, however many unrelated nodes lie in it.
        """
        cdef int at, target = first, n_ties = 0, stretch = self.n, previous = self.n
        cdef double best = 0
        for at in range(first, last + 1):
            best = min(best, self.change[at])
        for at in range(first, last + 1):
            if self.change[at] <= best + PLATEAU and self.crossed[at] != previous:
                previous = self.crossed[at]
                n_ties += 1
                if self.draw(n_ties) == 0:
                    stretch = previous
        n_ties = 0
        for at in range(first, last + 1):
            if self.change[at] <= best + PLATEAU and self.crossed[at] == stretch:
                n_ties += 1
                if self.draw(n_ties) == 0:
                    target = at
        return target

    cdef int walk(self, int node, int step, double setback, int max_crossed) except -1 nogil:
        """Try `node` at each place in one direction, changing nothing. Return the last tried."""
        cdef int at = self.place[node], own = self.family[node], n_crossed = 0, passed, old, new
        cdef const int* place = &self.place[0]
        cdef double others = -self.fits.known[own].cost, best = 0
        self.own[at], self.change[at], self.crossed[at] = own, 0, 0
        while 0 <= at + step < self.n and n_crossed < max_crossed:
            passed = self.order[at + step]
            old = new = self.family[passed]
            # Across an edge, both ends start from the parents of either, which loses no likelihood.
            if step < 0:
                if self.fits.has_parent(own, passed):
                    if self.fits.rule(passed, node) == REQUIRED:
                        break
                    new = self.fits.join(old, own, node, NONE)
                    own = self.fits.join(own, old, NONE, passed)
                    n_crossed += 1
                elif self.fits.would_gain(old, node):
                    new = self.fits.grow(old, place, at - 1, node)
            elif self.fits.has_parent(old, node):
                if self.fits.rule(node, passed) == REQUIRED:
                    break
                new = self.fits.join(old, own, NONE, node)
                own = self.fits.join(own, old, passed, NONE)
                n_crossed += 1
            elif not n_crossed and self.fits.would_gain(own, passed):
                own = self.fits.grow(own, place, at + 2, NONE)
            at += step
            others += self.fits.known[new].cost - self.fits.known[old].cost
            self.own[at], self.other[at], self.crossed[at] = own, new, n_crossed * step
            self.change[at] = others + self.fits.known[own].cost
            best = min(best, self.change[at])
            if self.change[at] > best + setback:
                break
        self.fits.spend(20 * (1 + (at - place[node]) * step))
        return at

    cdef void move(self, int node, int target, bint wakes) noexcept nogil:
        """Put `node` at a place that its last walks tried."""
        cdef int at = self.place[node], passed
        cdef int step = 1 if target > at else -1
        self.assign(node, self.own[target], wakes)
        while at != target:
            passed = self.order[at + step]
            self.assign(passed, self.other[at + step], wakes)
            self.order[at], self.place[passed] = passed, at
            at += step
        self.order[at], self.place[node] = node, at

    cdef void assign(self, int node, int new, bint wakes) noexcept nogil:
        cdef int old = self.family[node]
        self.family[node] = new
        if wakes and new != old:
            self.wake(node)
            self.wake_missing(old, new)
            self.wake_missing(new, old)

    cdef void wake_missing(self, int family, int other) noexcept nogil:
        """Wake the parents in `family` that `other` lacks."""
        cdef int i
        for i in range(self.fits.known[family].size):
            if not self.fits.has_parent(other, self.fits.parents_of(family)[i]):
                self.wake(self.fits.parents_of(family)[i])

    cdef inline void wake(self, int node) noexcept nogil:
        if not self.is_waiting[node]:
            self.is_waiting[node], self.waiting[self.n_waiting] = True, node
            self.n_waiting += 1
