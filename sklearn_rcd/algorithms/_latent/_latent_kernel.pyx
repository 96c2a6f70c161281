# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""A linear Gaussian DAG with hidden nodes, fitted and searched one node at a time.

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
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t

import numpy as np

cdef double TIE = 1e-3  # A smaller gain is none.
cdef double MIN_SHARE = 1e-11  # A smaller share of a variance is rounding alone.
# A larger multiple of a residual variance, borrowed from hidden parents and taken back by a negative
# noise, would cost digits that the running total of the cost needs.
cdef double MAX_BORROWED = 30
cdef double SETTLED = 0.1  # After a smaller gain, a node's siblings need no new fit.
cdef double HOPELESS = 4  # A trial ends once it is behind by the penalty of this many edges.
cdef int64_t WORK_PER_CHECK = 1 << 21  # About as many multiplications, so a few milliseconds.

cdef enum:
    NONE = -1
    # The bits of a rule.
    NO_ANCESTOR = 1
    REQUIRED = 2
    NOT_ADJACENT = 4
    MAX_OFFERED = 64  # Further parents that one update may choose from.
    MAX_ESTIMATES = 24  # Hidden parents, present or offered, in one update.
    # Within a trial: the rounds of choosing parents, and those of fitting before and after each.
    CHOICE_ROUNDS = 5
    FIT_ROUNDS = 5
    MAX_FIT_ROUNDS = 200


@cython.final
cdef class NodeSet:
    """Nodes in the order of their arrival. Emptying it takes no time."""

    cdef int[::1] nodes, slots
    cdef int size

    def __cinit__(self, int n_nodes):
        self.nodes, self.slots = np.zeros((2, n_nodes + 1), dtype=np.intc)

    cdef inline bint has(self, int node) noexcept nogil:
        return self.slots[node] < self.size and self.nodes[self.slots[node]] == node

    cdef inline int add(self, int node) noexcept nogil:
        """Return the slot of `node`, which is added if it is new."""
        if not self.has(node):
            self.slots[node], self.nodes[self.size] = self.size, node
            self.size += 1
        return self.slots[node]

    cdef inline void discard(self, int node) noexcept nogil:
        if self.has(node):
            self.size -= 1
            self.nodes[self.slots[node]] = self.nodes[self.size]
            self.slots[self.nodes[self.size]] = self.slots[node]


@cython.final
cdef class Model:
    """The graph and its parameters. Nodes from `n_observed` on are hidden, or unused if childless.

    The cost is the deviance, less that of the empty graph, plus `per_edge` for each free weight
    and `per_hidden` for each hidden node.
    """

    cdef const double[:, ::1] correlations
    cdef const unsigned char[:, ::1] rules
    cdef bint has_rules
    cdef double n_samples, per_edge, per_hidden
    cdef int n_observed, n_nodes, width, max_district
    cdef object check
    cdef int64_t next_check
    cdef readonly int64_t work, n_scores
    cdef readonly double cost
    cdef public int largest_refused

    # Edge ``node * width + i`` comes from the node's i-th parent. The edges out of a node are a
    # doubly linked list.
    cdef int[::1] n_parents, n_children, first_out, source, next_out, previous_out
    cdef double[::1] weight, noise

    # The families as they were at the last `commit`.
    cdef NodeSet changed
    cdef int[::1] old_n_parents, old_source
    cdef double[::1] old_weight, old_noise
    cdef double old_cost

    # One regression. Its terms are the nodes of `terms`, and last its target.
    cdef NodeSet wanted, terms, support, district, hidden, above, below
    cdef int n_estimates
    cdef int[::1] estimate_of, chosen, new_source
    cdef unsigned char[::1] has_row, is_barred
    cdef double[::1] new_weight, squares, scratch
    cdef double[:, ::1] estimates, estimate_cross, uncertainty, lower, solved, gram, factor

    def __cinit__(
        self,
        const double[:, ::1] correlations not None,
        double n_samples,
        double per_edge,
        double per_hidden,
        int max_parents,
        int max_district,
        const unsigned char[:, ::1] rules,
        check,
    ):
        p = correlations.shape[0]
        if correlations.shape[1] != p or not (np.abs(correlations) <= 1.001).all():
            raise ValueError("correlations must be a square matrix of numbers from -1 to 1.")
        if not (0 < n_samples < INFINITY and fabs(per_edge) + fabs(per_hidden) < INFINITY):
            raise ValueError("n_samples must be positive, and the penalties finite.")
        if not (0 < max_parents * (3 * p + 4) < 2**31 - 1000 and 2 <= max_district < 2**15):
            raise ValueError("max_parents or max_district is out of range.")
        self.has_rules = rules is not None
        if self.has_rules and (rules.shape[0] != p or rules.shape[1] != p):
            raise ValueError("rules must have the shape of correlations.")
        self.correlations, self.rules, self.check = correlations, rules, check
        self.n_samples, self.per_edge, self.per_hidden = n_samples, per_edge, per_hidden
        self.n_observed, self.width, self.max_district = p, max_parents, max_district
        n = self.n_nodes = 3 * p + 4
        self.n_parents, self.n_children, self.old_n_parents = np.zeros((3, n), dtype=np.intc)
        self.first_out = np.full(n, NONE, dtype=np.intc)
        self.source, self.old_source = np.zeros((2, n * max_parents), dtype=np.intc)
        self.next_out, self.previous_out = np.zeros((2, n * max_parents), dtype=np.intc)
        self.weight, self.old_weight = np.zeros((2, n * max_parents))
        self.noise, self.old_noise = np.ones((2, n))
        self.changed, self.wanted, self.terms, self.support = [NodeSet(n) for _ in range(4)]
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

    # The graph.

    cdef inline bint is_hidden(self, int node) noexcept nogil:
        return node >= self.n_observed

    cdef inline int parent(self, int node, int i) noexcept nogil:
        return self.source[node * self.width + i]

    cdef inline bint has_edge(self, int parent, int child) noexcept nogil:
        cdef int i
        for i in range(self.n_parents[child]):
            if self.parent(child, i) == parent:
                return True
        return False

    cdef inline int rule(self, int parent, int child) noexcept nogil:
        if not self.has_rules or self.is_hidden(parent) or self.is_hidden(child):
            return 0
        return self.rules[child, parent]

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
        self.above.size = 0
        self.above.add(parent)
        while i < self.above.size:
            self.add_parents(self.above, self.above.nodes[i])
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
                if self.rule(self.above.nodes[j], self.below.nodes[i]) & NO_ANCESTOR:
                    return False
            self.add_children(self.below, self.below.nodes[i])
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
            if self.rule(self.below.nodes[i], child) & NOT_ADJACENT:
                return False
        return True

    cdef inline double hidden_price(self, int n_children, int n_parents) noexcept nogil:
        if n_children < 2:
            return self.per_edge * n_parents * n_children
        # Two loadings alone show only as their product.
        return self.per_hidden + self.per_edge * (
            1 if n_children + n_parents == 2 else n_children + n_parents
        )

    cdef double price(self, int parent, int child, int n_out, int n_in) noexcept nogil:
        """The penalty of an edge, if its ends have this many other children and other parents."""
        if self.is_hidden(parent):
            n_in = self.n_parents[parent]
            return self.hidden_price(n_out + 1, n_in) - self.hidden_price(n_out, n_in)
        if self.is_hidden(child):
            n_out = self.n_children[child]
            return self.hidden_price(n_out, n_in + 1) - self.hidden_price(n_out, n_in)
        return self.per_edge

    cdef void link(self, int parent, int child, double weight) noexcept nogil:
        cdef int edge = child * self.width + self.n_parents[child]
        self.cost += self.price(parent, child, self.n_children[parent], self.n_parents[child])
        self.source[edge], self.weight[edge] = parent, weight
        self.next_out[edge], self.previous_out[edge] = self.first_out[parent], NONE
        if self.first_out[parent] != NONE:
            self.previous_out[self.first_out[parent]] = edge
        self.first_out[parent] = edge
        self.n_parents[child] += 1
        self.n_children[parent] += 1

    cdef void unlink_all(self, int child) noexcept nogil:
        cdef int edge, parent
        while self.n_parents[child]:
            self.n_parents[child] -= 1
            edge = child * self.width + self.n_parents[child]
            parent = self.source[edge]
            self.n_children[parent] -= 1
            self.cost -= self.price(parent, child, self.n_children[parent], self.n_parents[child])
            if self.previous_out[edge] == NONE:
                self.first_out[parent] = self.next_out[edge]
            else:
                self.next_out[self.previous_out[edge]] = self.next_out[edge]
            if self.next_out[edge] != NONE:
                self.previous_out[self.next_out[edge]] = self.previous_out[edge]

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
                self.link(self.old_source[edge], node, self.old_weight[edge])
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
        self.link(new, node, loading)
        for i in range(size):
            x = self.new_source[i]
            if takes_parents and not self.is_hidden(x) and not self.rule(x, node) & REQUIRED:
                self.link(x, new, self.new_weight[i] / loading)
            else:
                self.link(x, node, self.new_weight[i])
        self.noise[new] = 1
        self.noise[node] -= loading * loading
        return new

    # The estimates of hidden nodes, as weighted sums of the observed nodes of `support`.

    cdef int gather(self, int start, int without) noexcept nogil:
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

    cdef bint factorise_district(self) noexcept nogil:
        """Put the Cholesky factor of the residuals' covariance in `lower`; tell if there is one."""
        cdef int size = self.district.size, i, j, k, a, b, node
        cdef double total
        cdef double* row
        cdef double* other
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
        for i in range(size):
            row = &self.lower[i, 0]
            for j in range(i + 1):
                other, total = &self.lower[j, 0], row[j]
                for k in range(j):
                    total -= row[k] * other[k]
                if j < i:
                    row[j] = total / other[j]
                elif total > MIN_SHARE:
                    row[j] = sqrt(total)
                else:
                    return False
        return True

    cdef void whiten(self, int node, int slot) noexcept nogil:
        """Put the loadings of the hidden `node`, divided by `lower`, in row `slot` of `solved`."""
        cdef int i, j, edge = self.first_out[node]
        cdef double* row = &self.solved[slot, 0]
        for i in range(self.district.size):
            row[i] = 0
        while edge != NONE:
            if self.district.has(edge // self.width):
                row[self.district.slots[edge // self.width]] = self.weight[edge]
            edge = self.next_out[edge]
        for i in range(self.district.size):
            for j in range(i):
                row[i] -= self.lower[i, j] * row[j]
            row[i] /= self.lower[i, i]

    cdef double overlap(self, int a, int b) noexcept nogil:
        cdef int i
        cdef double total = 0
        for i in range(self.district.size):
            total += self.solved[a, i] * self.solved[b, i]
        return total

    cdef void add_mean(self, int slot, int node, double scale) noexcept nogil:
        """Add what the observed nodes contribute to `node` through its parents, scaled."""
        cdef int edge, parent
        for edge in range(node * self.width, node * self.width + self.n_parents[node]):
            parent = self.source[edge]
            if self.is_hidden(parent):
                self.add_mean(slot, parent, scale * self.weight[edge])
            else:
                self.estimates[slot, self.support.slots[parent]] += scale * self.weight[edge]

    cdef void estimate(self, int node, int slot, double scale) noexcept nogil:
        """Estimate `node` by its mean, plus `scale` times what its children's residuals say."""
        cdef int i, j, child
        cdef double* row = &self.solved[slot, 0]
        cdef double* cross = &self.estimate_cross[slot, 0]
        cdef const int* support = &self.support.nodes[0]
        cdef const double* correlations
        cdef double weight
        for i in range(self.support.size):
            self.estimates[slot, i] = cross[i] = 0
        self.add_mean(slot, node, 1)
        for i in range(self.district.size - 1, -1, -1):
            row[i] /= self.lower[i, i]
            if row[i] != 0:
                for j in range(i):
                    row[j] -= self.lower[i, j] * row[i]
                child = self.district.nodes[i]
                self.estimates[slot, self.support.slots[child]] += scale * row[i]
                self.add_mean(slot, child, -scale * row[i])
        for i in range(self.support.size):
            weight = self.estimates[slot, i]
            if weight != 0:
                correlations = &self.correlations[support[i], 0]
                for j in range(self.support.size):
                    cross[j] += weight * correlations[support[j]]
                self.work += self.support.size + 20

    cdef bint prepare(self, int node) noexcept nogil:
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
        if not self.factorise_district():
            return False
        self.support.size = 0
        for i in range(last + 1):
            if self.estimate_of[i] == NONE:
                self.support.add(self.terms.nodes[i])
            else:
                self.whiten(self.terms.nodes[i], self.estimate_of[i])
        for i in range(self.hidden.size):
            self.add_parents(self.support, self.hidden.nodes[i])
        for i in range(self.district.size):
            x = self.district.nodes[i]
            self.support.add(x)
            for j in range(self.n_parents[x]):
                if not self.is_hidden(self.parent(x, j)):
                    self.support.add(self.parent(x, j))
        if self.is_hidden(node):
            if not self.overlap(0, 0) > MIN_SHARE:
                return False
            self.uncertainty[0, 0] = 1 / self.overlap(0, 0) - self.noise[node]
            self.estimate(node, 0, 1 / self.overlap(0, 0))
            return True
        for i in range(last):
            if self.estimate_of[i] != NONE:
                a, x = self.estimate_of[i], self.terms.nodes[i]
                for j in range(i, last):
                    if self.estimate_of[j] != NONE:
                        b = self.estimate_of[j]
                        self.uncertainty[a, b] = self.uncertainty[b, a] = self.noise[x] * (
                            (a == b) - self.noise[self.terms.nodes[j]] * self.overlap(a, b)
                        )
                self.estimate(x, a, self.noise[x])
        return True

    # One regression.

    cdef double covariance(self, int a, int b) noexcept nogil:
        cdef int i
        cdef double total = 0
        if self.estimate_of[a] == NONE:
            if self.estimate_of[b] == NONE:
                return self.correlations[self.terms.nodes[a], self.terms.nodes[b]]
            a, b = b, a
        if self.estimate_of[b] == NONE:
            return self.estimate_cross[self.estimate_of[a], self.support.slots[self.terms.nodes[b]]]
        a, b = self.estimate_of[a], self.estimate_of[b]
        for i in range(self.support.size):
            total += self.estimate_cross[a, i] * self.estimates[b, i]
        return total

    cdef inline double* row_of(self, int term) noexcept nogil:
        """Return the covariances of a term with all terms."""
        cdef int i
        if not self.has_row[term]:
            self.has_row[term] = True
            for i in range(self.terms.size + 1):
                self.gram[term, i] = self.covariance(term, i)
        return &self.gram[term, 0]

    cdef double regress(self, int size) noexcept nogil:
        """Return the residual variance of the target on the first `size` of the `chosen` terms.

        Row i of `factor` weighs them into the residual of the i-th on those before it, which has
        unit variance, or is zero if they determine it. Row `size` is the target's, and not scaled.
        """
        cdef int i, j, k
        cdef double variance = 1, least = 0, loading, scale
        cdef double* cross
        cdef double* new
        cdef double* old
        self.chosen[size] = self.terms.size
        self.work += 100 + size * size * (size + 20) // 3
        self.n_scores += 1
        for i in range(size + 1):
            cross, new = self.row_of(self.chosen[i]), &self.factor[i, 0]
            variance = cross[self.chosen[i]]
            least = MIN_SHARE * max(variance, MIN_SHARE)
            for j in range(i):
                new[j] = 0
            new[i] = 1
            for j in range(i):
                old, loading = &self.factor[j, 0], 0
                for k in range(j + 1):
                    loading += old[k] * cross[self.chosen[k]]
                for k in range(j + 1):
                    new[k] -= loading * old[k]
                variance -= loading * loading
            if i < size:
                scale = 1 / sqrt(variance) if variance > least else 0
                for j in range(i + 1):
                    new[j] *= scale
        return variance if variance > least else least

    cdef inline double term_price(self, int term, int node, int n_others) noexcept nogil:
        cdef int parent = self.terms.nodes[term]
        cdef bint is_present = term < self.n_parents[node]
        return self.price(parent, node, self.n_children[parent] - is_present, n_others)

    cdef int best_drop(self, int node, int size, double variance) noexcept nogil:
        """Return the place in `chosen` of the term whose loss would gain most, or NONE."""
        cdef int i, j, best = NONE
        cdef double inflation, loss, gain, most = -TIE
        for i in range(size):
            if not self.rule(self.terms.nodes[self.chosen[i]], node) & REQUIRED:
                inflation = 0
                for j in range(i, size):
                    inflation += self.factor[j, i] * self.factor[j, i]
                loss = self.factor[size, i] ** 2 / inflation if inflation > 0 else 0
                gain = self.term_price(self.chosen[i], node, size - 1)
                gain -= self.n_samples * log(1 + loss / variance)
                if gain > most + TIE / 100:
                    best, most = i, gain
        return best

    cdef int best_addition(self, int node, int size, double variance) noexcept nogil:
        """Return the term that would gain most as a further parent, or NONE."""
        cdef int n_terms = self.terms.size, i, j, term, best
        cdef double* gains = &self.squares[0]
        cdef double* loading = &self.scratch[0]
        cdef double* row
        cdef double own, rest, share, weight
        self.work += n_terms * (size + 4) * (size + 4) // 2
        self.n_scores += n_terms - size
        for term in range(n_terms):
            gains[term] = 0
        for i in range(size + 1):
            for term in range(n_terms):
                loading[term] = 0
            for j in range(i + 1):
                row, weight = self.row_of(self.chosen[j]), self.factor[i, j]
                for term in range(n_terms):
                    loading[term] += weight * row[term]
            if i < size:
                for term in range(n_terms):
                    gains[term] += loading[term] * loading[term]
        for term in range(n_terms):
            own, share = self.covariance(term, term), 0
            rest = own - gains[term]
            if not self.is_barred[term] and rest > 100 * MIN_SHARE * max(own, MIN_SHARE):
                share = loading[term] * loading[term] / rest / variance
            gains[term] = 0
            if 2 * share * self.n_samples > self.per_edge and share < 1:
                gains[term] = -self.n_samples * log(1 - share) - self.term_price(term, node, size)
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

    cdef double borrowed_noise(self, int node, int size) noexcept nogil:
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

    cdef double present_deviance(self, int node) noexcept nogil:
        """Return that of the regression under the node's present parameters."""
        cdef int size = self.n_parents[node], i, j
        cdef double actual = 0, expected
        cdef double* row
        for i in range(size):
            self.chosen[i], self.new_weight[i] = i, self.weight[node * self.width + i]
        self.chosen[size], self.new_weight[size] = self.terms.size, -1
        for i in range(size + 1):
            row = self.row_of(self.chosen[i])
            for j in range(size + 1):
                actual += self.new_weight[i] * self.new_weight[j] * row[self.chosen[j]]
        expected = self.noise[node] + self.borrowed_noise(node, size)
        return self.n_samples * (log(expected) + actual / expected)

    cdef void offer(self, int parent, int node, bint is_wanted) noexcept nogil:
        """Make `parent` a term, if there is room for it and for its district."""
        cdef int n_observed = self.district.size, n_hidden = self.hidden.size
        if parent == node or self.terms.has(parent) or self.terms.size + 1 == self.gram.shape[0]:
            return
        if self.is_hidden(parent):
            if self.is_hidden(node) or self.n_estimates >= MAX_ESTIMATES:
                return
            if self.gather(parent, node) >= self.max_district:
                if is_wanted:
                    self.largest_refused = max(self.largest_refused, self.district.size + 1)
                self.district.size, self.hidden.size = n_observed, n_hidden
                return
            self.n_estimates += 1
        self.terms.add(parent)

    cdef int update(self, int node, NodeSet offered) except -1 nogil:
        """Fit `node` on the `wanted` parents that it may have, and tell whether they are new.

        If further parents are `offered`, even none, it then drops and adds while that gains.
        """
        cdef int n_old = self.n_parents[node], size = 0, i, x
        cdef double before, variance, expected, borrowed, noise
        cdef bint is_new = False
        self.work += 500
        if self.work > self.next_check:
            self.next_check = self.work + WORK_PER_CHECK
            with gil:
                PyErr_CheckSignals()
                self.check()
        self.terms.size = self.district.size = self.hidden.size = self.n_estimates = 0
        if self.is_hidden(node) and not 0 < self.gather(node, NONE) <= self.max_district:
            return False
        for i in range(n_old):
            self.offer(self.parent(node, i), node, False)
        if self.terms.size < n_old:
            return False
        for i in range(self.wanted.size):
            self.offer(self.wanted.nodes[i], node, True)
        if offered is not None:
            for i in range(min(offered.size, MAX_OFFERED)):
                self.offer(offered.nodes[i], node, False)
        if not self.prepare(node):
            return False
        before = self.present_deviance(node)
        if not fabs(before) < INFINITY:
            return False
        for i in range(self.terms.size):
            x = self.terms.nodes[i]
            if self.wanted.has(x) or (i < n_old and self.rule(x, node) & REQUIRED):
                if size < self.width and (i < n_old or self.may_add(x, node)):
                    self.chosen[size] = i
                    size += 1
        variance = self.regress(size)
        while offered is not None:
            i = self.best_drop(node, size, variance)
            if i != NONE:
                size -= 1
                self.chosen[i] = self.chosen[size]
            else:
                i = self.best_addition(node, size, variance) if size < self.width else NONE
                if i == NONE:
                    break
                self.chosen[size] = i
                size += 1
            variance = self.regress(size)
        for i in range(size):
            self.new_weight[i] = -self.factor[size, i]
            is_new |= self.chosen[i] >= n_old
        borrowed = self.borrowed_noise(node, size)
        noise = variance - borrowed
        if not self.is_hidden(node) and not fabs(borrowed) < MAX_BORROWED * variance:
            return False
        if self.is_hidden(node):
            # A hidden node's variance may fade, but never turns negative.
            noise = max(noise, self.noise[node] / 4)
        expected = noise + borrowed
        self.cost += self.n_samples * (log(expected) + variance / expected) - before
        self.remember(node)
        self.unlink_all(node)
        for i in range(size):
            self.link(self.terms.nodes[self.chosen[i]], node, self.new_weight[i])
        self.noise[node] = noise
        return is_new or size != n_old

    cdef inline void want_present(self, int node) noexcept nogil:
        self.wanted.size = 0
        self.add_parents(self.wanted, node)


@cython.final
cdef class LatentSearch:
    """Random local changes to a `Model`, each followed by a descent, and undone if it loses."""

    cdef Model model
    cdef uint64_t random_state
    cdef NodeSet active  # Due to choose their parents.
    cdef NodeSet unsettled  # Due to be fitted again.
    cdef NodeSet offered, group, others  # Scratch space.

    def __cinit__(self, Model model not None, uint64_t seed):
        self.model, self.random_state = model, seed
        self.active, self.unsettled = NodeSet(model.n_nodes), NodeSet(model.n_nodes)
        self.offered, self.group, self.others = [NodeSet(model.n_nodes) for _ in range(3)]

    def add_parents(self, int node, parents):
        """Add those of `parents` that the rules and the room allow. Return the others."""
        cdef Model model = self.model
        cdef int parent
        parents = list(parents)
        if not all(0 <= x < model.n_nodes for x in [node, *parents]):
            raise ValueError("There is no such node.")
        model.undo()
        model.want_present(node)
        for parent in parents:
            model.wanted.add(parent)
        model.update(node, None)
        model.commit()
        return [parent for parent in parents if not model.has_edge(parent, node)]

    def add_hidden(self, children, parents=()):
        """Add a hidden node, with those of the edges that the rules and the room allow."""
        cdef Model model = self.model
        children, parents = list(children), list(parents)
        if not children or not all(0 <= x < model.n_observed for x in [*children, *parents]):
            raise ValueError("A hidden node needs children, and its neighbours must be observed.")
        model.undo()
        new = model.split(children[0], False)
        model.commit()
        if new != NONE:
            for child in children[1:]:
                self.add_parents(child, [new])
            self.add_parents(new, parents)
            if model.n_children[new] < 2:
                self.dissolve(new, NONE)
                model.commit()

    def result(self):
        """Return the parents of the observed nodes and then of the hidden ones, and the cost."""
        cdef Model model = self.model
        cdef int node, i
        model.undo()
        nodes = [x for x in range(model.n_nodes) if x < model.n_observed or model.n_children[x]]
        number = {node: i for i, node in enumerate(nodes)}
        return [
            sorted([number[model.parent(node, i)] for i in range(model.n_parents[node])])
            for node in nodes
        ], model.cost

    def fit(self, double tolerance, int max_rounds, bint may_choose):
        """Update all nodes until none gains `tolerance`, and if it `may_choose`, their parents."""
        cdef int node
        with nogil:
            self.model.undo()
            self.active.size = self.unsettled.size = 0
            for node in range(self.model.n_nodes):
                self.touch(node)
            self.converge(tolerance, max_rounds, -INFINITY)
            if may_choose:
                self.descend(INFINITY)
                self.converge(tolerance, max_rounds, -INFINITY)
            self.model.commit()

    def sweep(self, double temperature, int64_t max_work):
        """Try a change at each edge that may be wrong, and at some others."""
        cdef int child, i
        with nogil:
            self.model.undo()
            for child in range(self.model.n_nodes):
                i = 0
                while i < self.model.n_parents[child] and self.model.work < max_work:
                    if self.draw(4) == 0 or self.is_suspect(self.model.parent(child, i), child):
                        self.try_change(self.model.parent(child, i), child, temperature)
                    i += 1

    cdef int try_change(self, int parent, int child, double temperature) except -1 nogil:
        cdef double allowed = -temperature * log((1 + self.draw(1 << 30)) / <double> (1 << 30))
        cdef double goal = self.model.old_cost + allowed + TIE
        self.active.size = self.unsettled.size = 0
        self.disturb(parent, child)
        if self.draw(3) == 0:
            self.disturb_again()
        self.converge(SETTLED, FIT_ROUNDS, goal)
        self.descend(goal)
        if self.model.cost < goal:
            # A loose fit would let the next trial take credit for tightening it.
            self.converge(SETTLED / 10, 6 * FIT_ROUNDS, self.model.cost - self.model.per_edge)
            self.model.commit()
        else:
            self.model.undo()
        return 0

    cdef inline int draw(self, int bound) noexcept nogil:
        """Return a random integer below `bound`, by Knuth's linear congruential generator."""
        self.random_state = self.random_state * 6364136223846793005ULL + 1442695040888963407ULL
        return <int> (((self.random_state >> 32) * bound) >> 32)

    cdef inline void touch(self, int node) noexcept nogil:
        if not self.model.is_hidden(node) or self.model.n_children[node]:
            self.active.add(node)
            self.unsettled.add(node)

    cdef void add_siblings(self, NodeSet found, int node) noexcept nogil:
        """Add the nodes whose best parameters depend most on those of `node`."""
        cdef int i
        if self.model.is_hidden(node):
            self.model.add_children(found, node)
        for i in range(self.model.n_parents[node]):
            if self.model.is_hidden(self.model.parent(node, i)):
                found.add(self.model.parent(node, i))
                self.model.add_children(found, self.model.parent(node, i))

    cdef int change(self, int node, NodeSet offered) except -1 nogil:
        """Update `node`, and note who is affected."""
        cdef int i, is_changed
        cdef double before = self.model.cost
        self.others.size = 0
        self.add_siblings(self.others, node)
        is_changed = self.model.update(node, offered)
        if is_changed:
            self.add_siblings(self.others, node)
            for i in range(self.others.size):
                self.touch(self.others.nodes[i])
            self.active.add(node)
        elif self.model.cost < before - SETTLED:
            self.add_siblings(self.unsettled, node)
        return is_changed

    cdef int converge(self, double tolerance, int n_rounds, double goal) except -1 nogil:
        """Fit the unsettled nodes on their present parents, until none gains `tolerance`.

        After `n_rounds`, go on only at a pace that would soon cover the distance to `goal`.
        """
        cdef int i, node, done
        cdef double before, last = INFINITY
        for done in range(n_rounds + MAX_FIT_ROUNDS):
            if not self.unsettled.size:
                break
            if done >= n_rounds and 20 * (last - self.model.cost) < fabs(self.model.cost - goal):
                break
            last = self.model.cost
            self.group.size = 0
            for i in range(self.unsettled.size):
                self.group.add(self.unsettled.nodes[i])
            for i in range(self.group.size):
                node, before = self.group.nodes[i], self.model.cost
                self.model.want_present(node)
                self.model.update(node, None)
                if self.model.cost < before - tolerance:
                    self.add_siblings(self.unsettled, node)
                self.unsettled.discard(node)
        return 0

    cdef int descend(self, double goal) except -1 nogil:
        """Let the active nodes choose their parents, until none changes."""
        cdef int i, _round
        for _round in range(CHOICE_ROUNDS):
            if not self.active.size:
                break
            self.group.size = 0
            for i in range(self.active.size):
                self.group.add(self.active.nodes[i])
            for i in range(self.group.size):
                self.choose(self.group.nodes[i])
            self.converge(SETTLED, FIT_ROUNDS, goal)
            if self.model.cost > goal + HOPELESS * self.model.per_edge:
                break
        return 0

    cdef void add_neighbours(self, NodeSet found, NodeSet nodes) noexcept nogil:
        cdef int i
        for i in range(nodes.size):
            self.model.add_parents(found, nodes.nodes[i])
            self.model.add_children(found, nodes.nodes[i])

    cdef int choose(self, int node) except -1 nogil:
        """Let `node` choose its parents among the nodes near it."""
        if self.model.is_hidden(node) and self.model.n_children[node] < 2:
            self.active.discard(node)
            return self.dissolve(node, NONE)
        self.offered.size = 0
        self.offered.add(node)
        self.add_neighbours(self.offered, self.offered)
        self.add_siblings(self.offered, node)
        self.add_neighbours(self.offered, self.offered)
        self.model.want_present(node)
        self.change(node, self.offered)
        self.active.discard(node)
        return 0

    cdef int dissolve(self, int hidden, int heir) except -1 nogil:
        """Take a hidden node out. Its children get its parents, and `heir` if that is a node."""
        cdef int i, child
        self.offered.size = 0
        if heir != NONE:
            self.offered.add(heir)
        self.model.add_children(self.offered, hidden)
        for i in range(self.offered.size):
            child = self.offered.nodes[i]
            self.model.want_present(child)
            self.model.wanted.discard(hidden)
            self.model.add_parents(self.model.wanted, hidden)
            if heir != NONE and child != heir:
                self.model.add_parents(self.model.wanted, heir)
                self.model.wanted.add(heir)
            self.change(child, None)
        if not self.model.n_children[hidden]:
            self.model.remember(hidden)
            self.model.unlink_all(hidden)
        return 0

    cdef int replace(self, int node, int old, int new) except -1 nogil:
        self.model.want_present(node)
        if old != NONE:
            self.model.wanted.discard(old)
        if new != NONE:
            self.model.wanted.add(new)
        self.change(node, None)
        self.touch(node)
        return 0

    cdef int adopt(self, int hidden, int node) except -1 nogil:
        """Give `node` the hidden parent in place of its edges with that one's other children."""
        cdef int i
        self.offered.size = 0
        self.model.add_children(self.offered, hidden)
        for i in range(self.offered.size):
            if self.model.has_edge(node, self.offered.nodes[i]):
                self.replace(self.offered.nodes[i], node, NONE)
        self.model.want_present(node)
        for i in range(self.offered.size):
            self.model.wanted.discard(self.offered.nodes[i])
        self.model.wanted.add(hidden)
        self.change(node, None)
        return 0

    cdef int reverse(self, int parent, int child) except -1 nogil:
        """Turn an edge round. Both ends start from the parents of either."""
        self.model.want_present(child)
        self.model.wanted.discard(parent)
        self.model.add_parents(self.model.wanted, parent)
        self.change(child, None)
        self.model.want_present(parent)
        self.model.add_parents(self.model.wanted, child)
        self.model.wanted.add(child)
        self.change(parent, None)
        return 0

    cdef int hidden_parent(self, int node) noexcept nogil:
        """Return a random one of the hidden parents of `node`, or NONE."""
        cdef int i, count = 0, found = NONE
        for i in range(self.model.n_parents[node]):
            if self.model.is_hidden(self.model.parent(node, i)):
                count += 1
                if self.draw(count) == 0:
                    found = self.model.parent(node, i)
        return found

    cdef bint is_suspect(self, int parent, int child) noexcept nogil:
        """Tell whether an edge touches a hidden node, or lies in a triangle as imitations do."""
        cdef int i
        if self.model.is_hidden(parent) or self.model.is_hidden(child):
            return True
        self.offered.size = self.others.size = 0
        self.model.add_parents(self.offered, parent)
        self.model.add_children(self.offered, parent)
        self.model.add_parents(self.others, child)
        self.model.add_children(self.others, child)
        for i in range(self.others.size):
            if self.offered.has(self.others.nodes[i]):
                return True
        return False

    cdef int merge(self, int kept, int other) except -1 nogil:
        """Let one hidden node do the work of another."""
        cdef int i
        self.group.size = 0
        self.model.add_children(self.group, other)
        for i in range(self.group.size):
            self.replace(self.group.nodes[i], other, kept)
        self.model.want_present(kept)
        self.model.add_parents(self.model.wanted, other)
        self.change(kept, None)
        return self.dissolve(other, NONE)

    cdef int hoist(self, int hidden, int parent) except -1 nogil:
        """Let the parents that children of `hidden` share, and `parent`, act through it."""
        cdef int i, j, child, x
        self.group.size = self.offered.size = self.others.size = 0
        self.model.add_children(self.group, hidden)
        if parent != NONE:
            self.offered.add(parent)
        for i in range(self.group.size):
            child = self.group.nodes[i]
            for j in range(self.model.n_parents[child]):
                x = self.model.parent(child, j)
                if self.others.has(x) and self.model.may_add(x, hidden):
                    self.offered.add(x)
                self.others.add(x)
        for i in range(self.group.size):
            self.model.want_present(self.group.nodes[i])
            for j in range(self.offered.size):
                self.model.wanted.discard(self.offered.nodes[j])
            self.change(self.group.nodes[i], None)
        self.model.want_present(hidden)
        for j in range(self.offered.size):
            self.model.wanted.add(self.offered.nodes[j])
        self.change(hidden, None)
        return 0

    cdef int disturb_again(self) except -1 nogil:
        """Disturb an edge near the last disturbance, as some gains take two changes."""
        cdef int node, i, other
        if self.active.size:
            node = self.active.nodes[self.draw(self.active.size)]
            self.offered.size = 0
            self.model.add_parents(self.offered, node)
            self.model.add_children(self.offered, node)
            if self.offered.size:
                i = self.draw(self.offered.size)
                other = self.offered.nodes[i]
                if i < self.model.n_parents[node]:
                    self.disturb(other, node)
                else:
                    self.disturb(node, other)
        return 0

    cdef int disturb(self, int parent, int child) except -1 nogil:
        """Explain one edge in another way, chosen at random."""
        cdef int kind = self.draw(6), hidden = self.hidden_parent(child)
        if self.model.is_hidden(parent) and hidden != parent and self.draw(3) == 0:
            return self.merge(hidden, parent)
        if self.model.is_hidden(parent) or self.model.is_hidden(child):
            if kind < 2:
                return self.replace(child, parent, NONE)
            if kind < 4 or self.model.is_hidden(child):
                return self.reverse(parent, child)
            return self.dissolve(parent, child)
        if hidden != NONE and self.draw(3) == 0 and self.model.may_add(parent, hidden):
            return self.hoist(hidden, parent)
        if kind < 2:
            return self.reverse(parent, child)
        if kind == 2:
            return self.share_hidden(parent, child)
        # A new hidden node replaces the edge. It may take over parents, and further children.
        hidden = self.model.split(parent, kind == 3)
        if hidden == NONE:
            return 0
        self.replace(child, parent, hidden)
        if kind != 4:
            return self.adopt_common_neighbours(hidden, parent, child)
        return self.hoist(hidden, NONE) if self.draw(2) else 0

    cdef int share_hidden(self, int parent, int child) except -1 nogil:
        """Extend a hidden parent of one end to the other, or else add one beside the edge."""
        cdef int one = parent if self.draw(2) else child
        cdef int hidden = self.hidden_parent(one)
        if hidden != NONE:
            return self.adopt(hidden, parent + child - one)
        hidden = self.model.split(parent, False)
        return 0 if hidden == NONE else self.replace(child, NONE, hidden)

    cdef int adopt_common_neighbours(self, int hidden, int a, int b) except -1 nogil:
        cdef int i, x
        self.group.size = 0
        self.model.add_children(self.group, a)
        self.model.add_parents(self.group, a)
        for i in range(self.group.size):
            x = self.group.nodes[i]
            if self.model.has_edge(x, b) or self.model.has_edge(b, x):
                if not self.model.is_hidden(x) and self.draw(3):
                    self.adopt(hidden, x)
        return 0
