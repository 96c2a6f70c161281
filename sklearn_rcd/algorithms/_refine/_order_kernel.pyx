# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The search over causal orders, which moves one node at a time.

It does not hold the GIL while it works, and serves one thread at a time.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from sklearn_rcd._numerics cimport NONE, REQUIRED, random_below
from sklearn_rcd._scores._gaussian_kernel cimport Families

import numpy as np

cdef double TIE = 1e-3  # A smaller gain is none.
cdef double PLATEAU = 1e-5  # Costs this close differ by rounding alone.

cdef enum:
    # A perturbation moves up to this many nodes, each across up to a short or a long row of edges.
    MAX_MOVED = 4
    SHORT_REACH = 12
    LONG_REACH = 40
    # It turns no edge into a node with more parents than this. That would give the other end all
    # of them, and to undo it takes a fit of cubic cost for each.
    MAX_FORCED_PARENTS = 64


@cython.final
cdef class OrderSearch:
    """A causal order and a family for each node. An interruption leaves them no worse."""

    cdef Families fits
    cdef int n, n_waiting
    cdef double setback
    cdef size_t max_bytes
    cdef uint64_t random_state
    cdef bint is_started, is_perturbed
    cdef int[::1] order, place, family
    cdef int[::1] waiting, is_waiting  # The nodes that are due for a visit.
    cdef int[::1] kept_order, kept_family  # The state before a perturbation.
    # What the two walks of a node found, in runs of places where nothing changes. The runs lie from
    # left to right, and the one that the node is in has the number of its place. Each has its ends,
    # the family of the walker, that of the node passed to enter it, the edges crossed, and the
    # change in cost.
    cdef int[::1] low, high, own, other, crossed
    cdef double[::1] change

    def __cinit__(self, Families fits not None, double setback, size_t max_bytes):
        self.fits, self.n, self.setback, self.max_bytes = fits, fits.n_nodes, setback, max_bytes
        self.order, self.place, self.family = np.zeros((3, self.n), dtype=np.intc)
        self.waiting, self.is_waiting = np.zeros((2, self.n), dtype=np.intc)
        self.kept_order, self.kept_family = np.zeros((2, self.n), dtype=np.intc)
        self.low, self.high, self.own, self.other, self.crossed = np.zeros((5, self.n), dtype=np.intc)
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
        self.is_started, self.is_perturbed = True, False

    def result(self):
        """Return the order, and each node's parents and cost; None if no start was completed."""
        cdef int family
        if not self.is_started:
            return None
        families = np.asarray(self.kept_family if self.is_perturbed else self.family).tolist()
        return (
            np.asarray(self.kept_order if self.is_perturbed else self.order).tolist(),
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

    def perturb(self, int n_times, among=None):
        """Change the order around a random node and descend from there. Undo it if that loses.

        The node is one of those that `among` lists, or else any.
        """
        listed = np.array(range(self.n) if among is None else among, dtype=np.intc)
        if ((listed < 0) | (listed >= self.n)).any():
            raise ValueError(f"among must list some of the {self.n} nodes.")
        cdef const int[::1] nodes = listed
        cdef int i, at, node
        cdef double before
        self.check_started()
        with nogil:
            for i in range(n_times if nodes.shape[0] else 0):
                self.trim_memory()
                before = self.cost()
                self.kept_order[:] = self.order
                self.kept_family[:] = self.family
                self.is_perturbed = True
                self.force_moves(nodes[self.draw(nodes.shape[0])])
                while self.n_waiting:
                    self.trim_memory()
                    self.visit_next()
                if self.cost() > before + PLATEAU:
                    self.order[:] = self.kept_order
                    self.family[:] = self.kept_family
                    for at in range(self.n):
                        self.place[self.order[at]] = at
                self.is_perturbed = False

    cdef check_started(self):
        if not self.is_started or self.is_perturbed:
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
            for numbers in [self.family, self.kept_family][: 1 + self.is_perturbed]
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
        return random_below(&self.random_state, bound)

    cdef int force_moves(self, int node) except -1 nogil:
        """Force a few neighbouring nodes across some edges. Dense graphs need the long jumps."""
        cdef int i, step, run
        cdef int reach = SHORT_REACH if self.draw(2) else LONG_REACH
        for i in range(1 + self.draw(MAX_MOVED)):
            step = 2 * self.draw(2) - 1
            run = self.walk(node, step, INFINITY, 1 + self.draw(reach))
            self.move(node, run, self.high[run] if step > 0 else self.low[run], True)
            if self.n_waiting:
                node = self.waiting[self.draw(self.n_waiting)]
        return 0

    cdef int visit_next(self) except -1 nogil:
        """Move a random one of the waiting nodes to its best place."""
        cdef int slot = self.draw(self.n_waiting)
        cdef int node = self.waiting[slot], first, last, run, target
        self.n_waiting -= 1
        self.waiting[slot], self.is_waiting[node] = self.waiting[self.n_waiting], False
        self.assign(
            node, self.fits.grow(self.family[node], &self.place[0], self.place[node], NONE), True
        )
        first = self.walk(node, -1, self.setback, self.n)
        last = self.walk(node, 1, self.setback, self.n)
        run, target = self.best_place(first, last)
        self.move(node, run, target, self.change[run] < -TIE)
        return 0

    cdef (int, int) best_place(self, int first, int last) noexcept nogil:
        """Return the best run and a place in it.

        Choosing among equal places at random lets the search drift through a class. The stretch
        between two edges counts once, however many unrelated nodes lie in it.
        """
        cdef int run, at, chosen = first, target = self.low[first]
        cdef int n_ties = 0, stretch = self.n, previous = self.n
        cdef double best = 0
        for run in range(first, last + 1):
            best = min(best, self.change[run])
        for run in range(first, last + 1):
            if self.change[run] <= best + PLATEAU and self.crossed[run] != previous:
                previous = self.crossed[run]
                n_ties += 1
                if self.draw(n_ties) == 0:
                    stretch = previous
        n_ties = 0
        for run in range(first, last + 1):
            if self.change[run] <= best + PLATEAU and self.crossed[run] == stretch:
                for at in range(self.low[run], self.high[run] + 1):
                    n_ties += 1
                    if self.draw(n_ties) == 0:
                        chosen, target = run, at
        return chosen, target

    cdef int walk(self, int node, int step, double setback, int max_crossed) except -1 nogil:
        """Try `node` at each place in one direction, changing nothing. Return the last run.

        A walk that bears any `setback` is a forced one.
        """
        cdef int at = self.place[node], run = at, own = self.family[node], n_crossed = 0
        cdef int passed, old, new, most = MAX_FORCED_PARENTS if setback == INFINITY else self.n
        cdef const int* place = &self.place[0]
        cdef int* ends = &self.high[0] if step > 0 else &self.low[0]
        cdef double others = -self.fits.known[own].cost, best = 0
        self.own[run], self.change[run], self.crossed[run], ends[run] = own, 0, 0, at
        while n_crossed < max_crossed:
            ends[run] = at = self.last_unrelated(node, own, at, step, n_crossed == 0)
            if not 0 <= at + step < self.n:
                break
            passed = self.order[at + step]
            old = new = self.family[passed]
            # Across an edge, both ends start from the parents of either, which loses no likelihood.
            if step < 0:
                if self.fits.has_parent(own, passed):
                    if self.fits.rule(passed, node) == REQUIRED or self.fits.known[own].size > most:
                        break
                    new = self.fits.join(old, own, node, NONE)
                    own = self.fits.join(own, old, NONE, passed)
                    n_crossed += 1
                else:
                    new = self.fits.grow(old, place, at - 1, node)
            elif self.fits.has_parent(old, node):
                if self.fits.rule(node, passed) == REQUIRED or self.fits.known[old].size > most:
                    break
                new = self.fits.join(old, own, NONE, node)
                own = self.fits.join(own, old, passed, NONE)
                n_crossed += 1
            else:
                own = self.fits.grow(own, place, at + 2, NONE)
            at, run = at + step, run + step
            others += self.fits.known[new].cost - self.fits.known[old].cost
            self.low[run] = self.high[run] = at
            self.own[run], self.other[run], self.crossed[run] = own, new, n_crossed * step
            self.change[run] = others + self.fits.known[own].cost
            best = min(best, self.change[run])
            if self.change[run] > best + setback:
                break
        self.fits.spend(20 * (1 + (at - place[node]) * step))
        return run

    cdef inline int last_unrelated(
        self, int node, int own, int at, int step, bint may_grow
    ) except -1 nogil:
        """Return how far `node`, with the family `own`, gets from `at` before a family changes."""
        cdef const int* order = &self.order[0]
        cdef const int* family = &self.family[0]
        if step < 0:
            while at > 0 and not (
                self.fits.has_parent(own, order[at - 1])
                or self.fits.would_gain(family[order[at - 1]], node)
            ):
                at -= 1
        else:
            while at + 1 < self.n and not (
                self.fits.has_parent(family[order[at + 1]], node)
                or may_grow and self.fits.would_gain(own, order[at + 1])
            ):
                at += 1
        return at

    cdef void move(self, int node, int run, int target, bint wakes) noexcept nogil:
        """Put `node` at a place of a run that its last walks found."""
        cdef int at = self.place[node], entered = at, passed
        cdef int step = 1 if target > at else -1
        cdef const int* ends = &self.high[0] if step > 0 else &self.low[0]
        self.assign(node, self.own[run], wakes)
        while at != target:
            passed = self.order[at + step]
            if at == ends[entered]:
                entered += step
                self.assign(passed, self.other[entered], wakes)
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
