# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A linear Gaussian DAG with hidden nodes, fitted one node at a time.

Hidden nodes have observed parents and children. Those that share children, with all their children,
are a district, within which the residuals are correlated. With all else held fixed, the likelihood
of one node's parameters is that of a plain regression, as in residual iterative conditional fitting
(Drton et al. 2009). For an observed node, a hidden parent enters as its expectation given the other
children. For a hidden node, the target is its estimate from its children alone. So each update is
exact, can choose the parents too, and tells how much it changed the cost.

Only the covariance of a district must be positive definite, not each child's own noise. So a hidden
node with two children is exactly a bidirected edge.
"""

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt

from sklearn_rcd._numerics cimport FORBIDDEN, NONE, NOT_ADJACENT, REQUIRED, poll
from sklearn_rcd._numerics cimport add_multiple, cholesky, dot, extend_inverse_factor

import numpy as np

cdef double TIE = 1e-3  # A smaller gain is none.
cdef double MIN_SHARE = 1e-11  # A smaller share of a variance is rounding alone.
# A larger multiple of a residual variance, borrowed from hidden parents and taken back by a
# negative noise, would cost digits that the running total of the cost needs.
cdef double MAX_BORROWED = 30

cdef enum:
    MAX_OFFERED = 64  # Further parents that one update may choose from.
    MAX_ESTIMATES = 24  # Hidden parents, present or offered, in one update.


@cython.final
cdef class NodeSet:
    def __cinit__(self, int n_nodes):
        self.nodes, self.slots = np.zeros((2, n_nodes + 1), dtype=np.intc)


@cython.final
cdef class Model:
    """The graph and its parameters. Nodes from `n_observed` on are hidden, or unused if childless.

    The cost is the deviance, less that of the empty graph, plus `per_edge` for each free weight
    and `per_hidden` for each hidden node. A rule that forbids an edge forbids a directed path too.

    Consecutive nodes with the same one of `owners` are a block, such as a label. The rules must
    require each to have those before it as parents, and those edges are free. No path that leaves a
    block returns to it. An edge also pays its pair's entry in the symmetric `surcharges`.
    """

    def __cinit__(
        self,
        const double[:, ::1] correlations not None,
        double n_effective,
        double per_edge,
        double per_hidden,
        int max_parents,
        int max_district,
        const unsigned char[:, ::1] rules,
        check,
        owners=None,
        const double[:, ::1] surcharges=None,
    ):
        p = correlations.shape[0]
        if correlations.shape[1] != p or not (np.abs(correlations) <= 1.001).all():
            raise ValueError("correlations must be a square matrix of numbers from -1 to 1.")
        if not (0 < n_effective < INFINITY and fabs(per_edge) + fabs(per_hidden) < INFINITY):
            raise ValueError("n_effective must be positive, and the penalties finite.")
        if not (0 < max_parents * (3 * p + 4) < 2**31 - 1000 and 2 <= max_district < 2**15):
            raise ValueError("max_parents or max_district is out of range.")
        self.has_rules = rules is not None
        if self.has_rules and (rules.shape[0] != p or rules.shape[1] != p):
            raise ValueError("rules must have the shape of correlations.")
        self.has_surcharges, self.surcharges = surcharges is not None, surcharges
        if self.has_surcharges and np.shape(surcharges) != (p, p):
            raise ValueError("surcharges must have the shape of correlations.")
        owners = np.arange(p) if owners is None else np.asarray(owners)
        if owners.shape != (p,) or (np.diff(owners) < 0).any():
            raise ValueError("owners must be sorted, with one for each node.")
        self.correlations, self.rules, self.check = correlations, rules, check
        self.n_effective, self.per_edge, self.per_hidden = n_effective, per_edge, per_hidden
        self.n_observed, self.width, self.max_district = p, max_parents, max_district
        n = self.n_nodes = 3 * p + 4
        self.n_parents, self.n_children, self.old_n_parents = np.zeros((3, n), dtype=np.intc)
        self.first = np.r_[owners.searchsorted(owners), p:n].astype(np.intc)
        self.stop = np.r_[owners.searchsorted(owners, "right"), p + 1 : n + 1].astype(np.intc)
        self.first_out = np.full(n, NONE, dtype=np.intc)
        self.source, self.old_source = np.zeros((2, n * max_parents), dtype=np.intc)
        self.next_out, self.previous_out = np.zeros((2, n * max_parents), dtype=np.intc)
        self.weight, self.old_weight = np.zeros((2, n * max_parents))
        self.noise, self.old_noise = np.ones((2, n))
        self.changed, self.wanted, self.terms, self.support = [NodeSet(n) for _ in range(4)]
        self.ends = NodeSet(n)
        self.district, self.hidden, self.above, self.below = [NodeSet(n) for _ in range(4)]
        n_terms = 2 * max_parents + MAX_OFFERED + 1
        self.estimate_of = np.zeros(n_terms, dtype=np.intc)
        self.has_row, self.is_barred = np.zeros((2, n_terms), dtype=np.uint8)
        self.chosen, self.new_source = np.zeros((2, max_parents + 1), dtype=np.intc)
        self.new_weight = np.zeros(max_parents + 1)
        self.squares, self.scratch = np.zeros((2, max(n, n_terms)))
        self.estimates, self.estimate_cross = np.zeros((2, MAX_ESTIMATES, p + 1))
        self.uncertainty = np.zeros((MAX_ESTIMATES, MAX_ESTIMATES))
        self.lower = np.zeros((max_district, max_district))
        self.solved = np.zeros((MAX_ESTIMATES, max_district))
        self.gram = np.zeros((n_terms, n_terms))
        self.factor = np.zeros((max_parents + 1, max_parents + 1))

    cdef bint has_edge(self, int parent, int child) noexcept nogil:
        cdef int i
        for i in range(self.n_parents[child]):
            if self.parent(child, i) == parent:
                return True
        return False

    cdef void add_parents(self, NodeSet found, int node) noexcept nogil:
        cdef int i
        for i in range(self.n_parents[node]):
            found.add(self.parent(node, i))

    cdef void add_children(self, NodeSet found, int node) noexcept nogil:
        cdef int edge = self.first_out[node]
        while edge != NONE:
            found.add(edge // self.width)
            edge = self.next_out[edge]

    cdef bint may_add(self, int parent, int child) noexcept nogil:
        """Tell whether the edge would close no cycle and break no rule."""
        cdef int i = 0, j
        if self.is_hidden(parent) and self.is_hidden(child):
            return False
        if self.first[parent] == self.first[child]:
            return parent < child
        self.above.size = 0
        self.above.add(parent)
        while i < self.above.size:
            self.add_parents(self.above, self.above.nodes[i])
            self.above.add(self.stop[self.above.nodes[i]] - 1)
            i += 1
        self.work += 10 * i
        if self.above.has(child):
            return False
        if not self.has_rules:
            return True
        self.below.size = i = 0
        self.below.add(child)
        while i < self.below.size:
            for j in range(self.above.size):
                if rule(self, self.above.nodes[j], self.below.nodes[i]) & FORBIDDEN:
                    return False
            self.add_children(self.below, self.below.nodes[i])
            self.below.add(self.first[self.below.nodes[i]])
            i += 1
        # A hidden node joins its children to each other and to its parents.
        self.below.size = 0
        self.below.add(parent)
        if self.is_hidden(parent):
            self.add_parents(self.below, parent)
            self.add_children(self.below, parent)
        elif self.is_hidden(child):
            self.below.size = 0
            self.add_children(self.below, child)
            child = parent
        for i in range(self.below.size):
            if rule(self, self.below.nodes[i], child) & NOT_ADJACENT:
                return False
        return True

    cdef void unlink_all(self, int child) noexcept nogil:
        cdef int edge, parent
        while self.n_parents[child]:
            self.n_parents[child] -= 1
            edge = child * self.width + self.n_parents[child]
            parent = self.source[edge]
            self.n_children[parent] -= 1
            if self.previous_out[edge] == NONE:
                self.first_out[parent] = self.next_out[edge]
            else:
                self.next_out[self.previous_out[edge]] = self.next_out[edge]
            if self.next_out[edge] != NONE:
                self.previous_out[self.next_out[edge]] = self.previous_out[edge]
            self.cost -= price(self, parent, child, self.n_children[parent], self.n_parents[child])

    cdef void remember(self, int node) noexcept nogil:
        """Note the family of `node`, which is about to change."""
        cdef int edge
        if not self.changed.has(node):
            self.changed.add(node)
            self.old_n_parents[node], self.old_noise[node] = self.n_parents[node], self.noise[node]
            for edge in range(node * self.width, node * self.width + self.n_parents[node]):
                self.old_source[edge], self.old_weight[edge] = self.source[edge], self.weight[edge]

    cdef void commit(self) noexcept nogil:
        self.changed.size, self.old_cost = 0, self.cost

    cdef void undo(self) noexcept nogil:
        cdef int i, node, edge
        for i in range(self.changed.size):
            node = self.changed.nodes[i]
            self.unlink_all(node)
            for edge in range(node * self.width, node * self.width + self.old_n_parents[node]):
                link(self, self.old_source[edge], node, self.old_weight[edge])
            self.noise[node] = self.old_noise[node]
        self.changed.size, self.cost = 0, self.old_cost

    cdef int split(self, int node, bint takes_parents) noexcept nogil:
        """Give half of the noise of `node` to a new hidden parent, and return that, or NONE.

        The likelihood stays as it is, also if the new node `takes_parents`, the observed ones.
        """
        cdef int new = self.n_observed, size = self.n_parents[node], i, x
        cdef double loading = sqrt(fabs(self.noise[node]) / 2)
        while new < self.n_nodes and self.n_children[new]:
            new += 1
        if new == self.n_nodes or size == self.width or not loading > 0:
            return NONE
        self.remember(new)
        self.remember(node)
        self.unlink_all(new)
        for i in range(size):
            self.new_source[i] = self.parent(node, i)
            self.new_weight[i] = self.weight[node * self.width + i]
        self.unlink_all(node)
        link(self, new, node, loading)
        for i in range(size):
            x = self.new_source[i]
            if takes_parents and not self.is_hidden(x) and not rule(self, x, node) & REQUIRED:
                link(self, x, new, self.new_weight[i] / loading)
            else:
                link(self, x, node, self.new_weight[i])
        self.noise[new] = 1
        self.noise[node] -= loading * loading
        return new

    cdef int update(self, int node, NodeSet offered) except -1 nogil:
        """Fit `node` on the `wanted` parents that it may have, and tell whether they are new.

        If further parents are `offered`, even none, it then drops and adds while that gains.
        """
        cdef int n_old = self.n_parents[node], size = 0, i, x
        cdef double before, variance, expected, borrowed, noise
        cdef bint is_new = False
        self.work += 500
        poll(self.work, &self.next_check, self.check)
        self.terms.size = self.district.size = self.hidden.size = self.n_estimates = 0
        if self.is_hidden(node) and not 0 < gather(self, node, NONE) <= self.max_district:
            return False
        for i in range(n_old):
            offer(self, self.parent(node, i), node, False)
        if self.terms.size < n_old:
            return False
        for i in range(self.wanted.size):
            offer(self, self.wanted.nodes[i], node, True)
        if offered is not None:
            for i in range(min(offered.size, MAX_OFFERED)):
                offer(self, offered.nodes[i], node, False)
        if not prepare(self, node):
            return False
        before = present_deviance(self, node)
        if not fabs(before) < INFINITY:
            return False
        for i in range(self.terms.size):
            x = self.terms.nodes[i]
            if self.wanted.has(x) or (i < n_old and rule(self, x, node) & REQUIRED):
                if size < self.width and (i < n_old or self.may_add(x, node)):
                    self.chosen[size] = i
                    size += 1
        variance = regress(self, size)
        while offered is not None:
            i = best_drop(self, node, size)
            if i != NONE:
                size -= 1
                self.chosen[i] = self.chosen[size]
            else:
                i = best_addition(self, node, size) if size < self.width else NONE
                if i == NONE:
                    break
                self.chosen[size] = i
                size += 1
            variance = regress(self, size)
        for i in range(size):
            self.new_weight[i] = -self.factor[size, i] / self.factor[size, size]
            is_new |= self.chosen[i] >= n_old
        borrowed = borrowed_noise(self, node, size)
        noise = variance - borrowed
        if not self.is_hidden(node) and not fabs(borrowed) < MAX_BORROWED * variance:
            return False
        if self.is_hidden(node):
            # A hidden node's variance may fade, but never turns negative.
            noise = max(noise, self.noise[node] / 4)
        expected = noise + borrowed
        self.cost += self.n_effective * (log(expected) + variance / expected) - before
        self.remember(node)
        self.unlink_all(node)
        for i in range(size):
            link(self, self.terms.nodes[self.chosen[i]], node, self.new_weight[i])
        self.noise[node] = noise
        return is_new or size != n_old

    cdef void want_present(self, int node) noexcept nogil:
        self.wanted.size = 0
        self.add_parents(self.wanted, node)


cdef inline int rule(Model self, int parent, int child) noexcept nogil:
    if not self.has_rules or self.is_hidden(parent) or self.is_hidden(child):
        return 0
    return self.rules[child, parent]


cdef inline double hidden_price(Model self, int n_children, int n_parents) noexcept nogil:
    if n_children < 2:
        return self.per_edge * n_parents * n_children
    # Two loadings alone show only as their product.
    return self.per_hidden + self.per_edge * (
        1 if n_children + n_parents == 2 else n_children + n_parents
    )


cdef double hidden_surcharge(Model self, int hidden, int node) noexcept nogil:
    """Return what joining `node` adds to the surcharge of a hidden node.

    With k neighbours, that is k - 1 times their pairs' mean, so with two it equals a plain edge's.
    """
    cdef int i, j, k
    cdef double others = 0, own = 0
    if not self.has_surcharges:
        return 0
    self.ends.size = 0
    self.add_parents(self.ends, hidden)
    self.add_children(self.ends, hidden)
    self.ends.discard(node)
    k = self.ends.size
    self.work += k * k
    for i in range(k):
        own += self.surcharges[node, self.ends.nodes[i]]
        for j in range(i):
            others += self.surcharges[self.ends.nodes[i], self.ends.nodes[j]]
    return 2 * (others + own) / (k + 1) - 2 * others / max(k, 1)


cdef double price(Model self, int parent, int child, int n_out, int n_in) noexcept nogil:
    """The penalty of an edge, if its ends have this many other children and other parents."""
    cdef double rise
    if self.is_hidden(parent):
        n_in = self.n_parents[parent]
        rise = hidden_price(self, n_out + 1, n_in) - hidden_price(self, n_out, n_in)
        return rise + hidden_surcharge(self, parent, child)
    if self.is_hidden(child):
        n_out = self.n_children[child]
        rise = hidden_price(self, n_out, n_in + 1) - hidden_price(self, n_out, n_in)
        return rise + hidden_surcharge(self, child, parent)
    if self.first[parent] == self.first[child]:
        return 0
    return self.per_edge + (self.surcharges[child, parent] if self.has_surcharges else 0)


cdef void link(Model self, int parent, int child, double weight) noexcept nogil:
    cdef int edge = child * self.width + self.n_parents[child]
    self.cost += price(self, parent, child, self.n_children[parent], self.n_parents[child])
    self.source[edge], self.weight[edge] = parent, weight
    self.next_out[edge], self.previous_out[edge] = self.first_out[parent], NONE
    if self.first_out[parent] != NONE:
        self.previous_out[self.first_out[parent]] = edge
    self.first_out[parent] = edge
    self.n_parents[child] += 1
    self.n_children[parent] += 1


# The estimates of hidden nodes, as weighted sums of the observed nodes of `support`.


cdef int gather(Model self, int start, int without) noexcept nogil:
    """Extend `district` and `hidden` by what hangs on the hidden node `start`."""
    cdef int i = self.hidden.size, j, edge, child
    self.hidden.add(start)
    while i < self.hidden.size:
        edge = self.first_out[self.hidden.nodes[i]]
        while edge != NONE:
            child = edge // self.width
            if child != without and not self.district.has(child):
                self.district.add(child)
                for j in range(self.n_parents[child]):
                    if self.is_hidden(self.parent(child, j)):
                        self.hidden.add(self.parent(child, j))
            edge = self.next_out[edge]
        i += 1
    return self.district.size


cdef bint factorise_district(Model self) noexcept nogil:
    """Put the Cholesky factor of the residuals' covariance in `lower`; tell if there is one."""
    cdef int size = self.district.size, i, j, k, a, b, node
    cdef double total
    for i in range(size):
        for j in range(i):
            self.lower[i, j] = 0
        self.lower[i, i] = self.noise[self.district.nodes[i]]
    for k in range(self.hidden.size):
        node = self.hidden.nodes[k]
        a = self.first_out[node]
        while a != NONE:
            if self.district.has(a // self.width):
                i, b = self.district.slots[a // self.width], a
                while b != NONE:
                    if self.district.has(b // self.width):
                        j = self.district.slots[b // self.width]
                        total = self.weight[a] * self.weight[b] * self.noise[node]
                        self.lower[max(i, j), min(i, j)] += total
                    b = self.next_out[b]
            a = self.next_out[a]
    self.work += size * size * (size + 30) // 6
    return cholesky(&self.lower[0, 0], self.max_district, size, MIN_SHARE)


cdef void whiten(Model self, int node, int slot) noexcept nogil:
    """Put the loadings of the hidden `node`, divided by `lower`, in row `slot` of `solved`."""
    cdef int i, edge = self.first_out[node]
    cdef double* row = &self.solved[slot, 0]
    for i in range(self.district.size):
        row[i] = 0
    while edge != NONE:
        if self.district.has(edge // self.width):
            row[self.district.slots[edge // self.width]] = self.weight[edge]
        edge = self.next_out[edge]
    for i in range(self.district.size):
        row[i] = (row[i] - dot(&self.lower[i, 0], row, i)) / self.lower[i, i]


cdef double overlap(Model self, int a, int b) noexcept nogil:
    return dot(&self.solved[a, 0], &self.solved[b, 0], self.district.size)


cdef void add_mean(Model self, int slot, int node, double scale) noexcept nogil:
    """Add what the observed nodes contribute to `node` through its parents, scaled."""
    cdef int edge, parent
    for edge in range(node * self.width, node * self.width + self.n_parents[node]):
        parent = self.source[edge]
        if self.is_hidden(parent):
            add_mean(self, slot, parent, scale * self.weight[edge])
        else:
            self.estimates[slot, self.support.slots[parent]] += scale * self.weight[edge]


cdef void estimate(Model self, int node, int slot, double scale) noexcept nogil:
    """Estimate `node` by its mean, plus `scale` times what its children's residuals say."""
    cdef int i, j, child
    cdef double* row = &self.solved[slot, 0]
    cdef double* cross = &self.estimate_cross[slot, 0]
    cdef const int* support = &self.support.nodes[0]
    cdef const double* correlations
    cdef double weight
    for i in range(self.support.size):
        self.estimates[slot, i] = cross[i] = 0
    add_mean(self, slot, node, 1)
    for i in range(self.district.size - 1, -1, -1):
        row[i] /= self.lower[i, i]
        if row[i] != 0:
            add_multiple(row, -row[i], &self.lower[i, 0], i)
            child = self.district.nodes[i]
            self.estimates[slot, self.support.slots[child]] += scale * row[i]
            add_mean(self, slot, child, -scale * row[i])
    for i in range(self.support.size):
        weight = self.estimates[slot, i]
        if weight != 0:
            correlations = &self.correlations[support[i], 0]
            for j in range(self.support.size):
                cross[j] += weight * correlations[support[j]]
            self.work += self.support.size + 20


cdef bint prepare(Model self, int node) noexcept nogil:
    """Estimate the hidden ones among the terms and `node`, whose district is gathered."""
    cdef int i, j, x, a, b, last = self.terms.size
    self.terms.nodes[last] = node
    self.n_estimates = 0
    for i in range(last + 1):
        self.has_row[i], self.is_barred[i], self.estimate_of[i] = False, False, NONE
        if self.is_hidden(self.terms.nodes[i]):
            self.estimate_of[i] = self.n_estimates
            self.n_estimates += 1
    if not self.n_estimates:
        return True
    if not factorise_district(self):
        return False
    self.support.size = 0
    for i in range(last + 1):
        if self.estimate_of[i] == NONE:
            self.support.add(self.terms.nodes[i])
        else:
            whiten(self, self.terms.nodes[i], self.estimate_of[i])
    for i in range(self.hidden.size):
        self.add_parents(self.support, self.hidden.nodes[i])
    for i in range(self.district.size):
        x = self.district.nodes[i]
        self.support.add(x)
        for j in range(self.n_parents[x]):
            if not self.is_hidden(self.parent(x, j)):
                self.support.add(self.parent(x, j))
    if self.is_hidden(node):
        if not overlap(self, 0, 0) > MIN_SHARE:
            return False
        self.uncertainty[0, 0] = 1 / overlap(self, 0, 0) - self.noise[node]
        estimate(self, node, 0, 1 / overlap(self, 0, 0))
        return True
    for i in range(last):
        if self.estimate_of[i] != NONE:
            a, x = self.estimate_of[i], self.terms.nodes[i]
            for j in range(i, last):
                if self.estimate_of[j] != NONE:
                    b = self.estimate_of[j]
                    self.uncertainty[a, b] = self.uncertainty[b, a] = self.noise[x] * (
                        (a == b) - self.noise[self.terms.nodes[j]] * overlap(self, a, b)
                    )
            estimate(self, x, a, self.noise[x])
    return True


# One regression.


cdef double covariance(Model self, int a, int b) noexcept nogil:
    if self.estimate_of[a] == NONE:
        if self.estimate_of[b] == NONE:
            return self.correlations[self.terms.nodes[a], self.terms.nodes[b]]
        a, b = b, a
    if self.estimate_of[b] == NONE:
        return self.estimate_cross[self.estimate_of[a], self.support.slots[self.terms.nodes[b]]]
    a, b = self.estimate_of[a], self.estimate_of[b]
    return dot(&self.estimate_cross[a, 0], &self.estimates[b, 0], self.support.size)


cdef inline double* row_of(Model self, int term) noexcept nogil:
    """Return the covariances of a term with all terms."""
    cdef int i
    if not self.has_row[term]:
        self.has_row[term] = True
        for i in range(self.terms.size + 1):
            self.gram[term, i] = covariance(self, term, i)
    return &self.gram[term, 0]


cdef double regress(Model self, int size) noexcept nogil:
    """Return the residual variance of the target on the first `size` of the `chosen` terms.

    Their inverse Cholesky factor, with the target last, is left in `factor`.
    """
    cdef int i, j
    cdef double variance = 1, least
    cdef double* row
    cdef double* cross = &self.scratch[0]
    self.chosen[size] = self.terms.size
    self.work += 100 + size * size * (size + 20) // 3
    self.n_scores += 1
    for i in range(size + 1):
        row = row_of(self, self.chosen[i])
        for j in range(i + 1):
            cross[j] = row[self.chosen[j]]
        least = MIN_SHARE * max(cross[i], MIN_SHARE)
        variance = extend_inverse_factor(
            &self.factor[0, 0], self.width + 1, i, cross, least, i == size
        )
    return variance


cdef inline double term_price(Model self, int term, int node, int n_others) noexcept nogil:
    cdef int parent = self.terms.nodes[term]
    cdef bint is_present = term < self.n_parents[node]
    return price(self, parent, node, self.n_children[parent] - is_present, n_others)


cdef int best_drop(Model self, int node, int size) noexcept nogil:
    """Return the place in `chosen` of the term whose loss would gain most, or NONE."""
    cdef int i, j, best = NONE
    cdef double inflation, loss, gain, most = -TIE
    for i in range(size):
        if not rule(self, self.terms.nodes[self.chosen[i]], node) & REQUIRED:
            inflation = 0
            for j in range(i, size):
                inflation += self.factor[j, i] * self.factor[j, i]
            loss = self.factor[size, i] ** 2 / inflation if inflation > 0 else 0
            gain = term_price(self, self.chosen[i], node, size - 1)
            gain -= self.n_effective * log(1 + loss)
            if gain > most + TIE / 100:
                best, most = i, gain
    return best


cdef int best_addition(Model self, int node, int size) noexcept nogil:
    """Return the term that would gain most as a further parent, or NONE."""
    cdef int n_terms = self.terms.size, i, j, term, best
    cdef double* gains = &self.squares[0]
    cdef double* loading = &self.scratch[0]
    cdef double own, rest, share
    self.work += n_terms * (size + 4) * (size + 4) // 2
    self.n_scores += n_terms - size
    for term in range(n_terms):
        gains[term] = 0
    for i in range(size + 1):
        for term in range(n_terms):
            loading[term] = 0
        for j in range(i + 1):
            add_multiple(loading, self.factor[i, j], row_of(self, self.chosen[j]), n_terms)
        if i < size:
            for term in range(n_terms):
                gains[term] += loading[term] * loading[term]
    for term in range(n_terms):
        own, share = covariance(self, term, term), 0
        rest = own - gains[term]
        if not self.is_barred[term] and rest > 100 * MIN_SHARE * max(own, MIN_SHARE):
            share = loading[term] * loading[term] / rest
        gains[term] = 0
        if 2 * share * self.n_effective > self.per_edge and share < 1:
            gains[term] = -self.n_effective * log(1 - share) - term_price(self, term, node, size)
    for i in range(size):
        gains[self.chosen[i]] = 0
    while True:
        best, share = NONE, 2 * TIE
        for term in range(n_terms):
            if gains[term] > share + TIE / 100:
                best, share = term, gains[term]
        if best == NONE:
            return NONE
        # A term gets one chance, so that rounding cannot make the choice go in circles.
        gains[best], self.is_barred[best] = 0, True
        if best < self.n_parents[node] or self.may_add(self.terms.nodes[best], node):
            return best


cdef double borrowed_noise(Model self, int node, int size) noexcept nogil:
    """Return the part of the residual variance that is due to the estimates' errors."""
    cdef int i, j, a, b
    cdef double total = 0
    if self.is_hidden(node):
        return self.uncertainty[0, 0]
    for i in range(size):
        a = self.estimate_of[self.chosen[i]]
        for j in range(size if a != NONE else 0):
            b = self.estimate_of[self.chosen[j]]
            if b != NONE:
                total += self.new_weight[i] * self.new_weight[j] * self.uncertainty[a, b]
    return total


cdef double present_deviance(Model self, int node) noexcept nogil:
    """Return that of the regression under the node's present parameters."""
    cdef int size = self.n_parents[node], i, j
    cdef double actual = 0, expected
    cdef double* row
    for i in range(size):
        self.chosen[i], self.new_weight[i] = i, self.weight[node * self.width + i]
    self.chosen[size], self.new_weight[size] = self.terms.size, -1
    for i in range(size + 1):
        row = row_of(self, self.chosen[i])
        for j in range(size + 1):
            actual += self.new_weight[i] * self.new_weight[j] * row[self.chosen[j]]
    expected = self.noise[node] + borrowed_noise(self, node, size)
    return self.n_effective * (log(expected) + actual / expected)


cdef void offer(Model self, int parent, int node, bint is_wanted) noexcept nogil:
    """Make `parent` a term, if there is room for it and for its district."""
    cdef int n_observed = self.district.size, n_hidden = self.hidden.size
    if parent == node or self.terms.has(parent) or self.terms.size + 1 == self.gram.shape[0]:
        return
    if self.is_hidden(parent):
        if self.is_hidden(node) or self.n_estimates >= MAX_ESTIMATES:
            return
        if gather(self, parent, node) >= self.max_district:
            if is_wanted:
                self.largest_refused = max(self.largest_refused, self.district.size + 1)
            self.district.size, self.hidden.size = n_observed, n_hidden
            return
        self.n_estimates += 1
    self.terms.add(parent)
