# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
cimport cython
from libc.stdint cimport int64_t


@cython.final
cdef class NodeSet:
    # Nodes in the order of their arrival. Emptying it takes no time.
    cdef int[::1] nodes, slots
    cdef int size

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
    cdef const double[:, ::1] correlations, surcharges
    cdef const unsigned char[:, ::1] rules
    cdef bint has_rules, has_surcharges
    cdef int[::1] first, stop  # The range of the nodes in each node's block.
    cdef double n_effective, per_edge, per_hidden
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
    cdef NodeSet wanted, terms, support, district, hidden, above, below, ends
    cdef int n_estimates
    cdef int[::1] estimate_of, chosen, new_source
    cdef unsigned char[::1] has_row, is_barred
    cdef double[::1] new_weight, squares, scratch
    cdef double[:, ::1] estimates, estimate_cross, uncertainty, lower, solved, gram, factor

    cdef bint has_edge(self, int parent, int child) noexcept nogil
    cdef void add_parents(self, NodeSet found, int node) noexcept nogil
    cdef void add_children(self, NodeSet found, int node) noexcept nogil
    cdef bint may_add(self, int parent, int child) noexcept nogil
    cdef void unlink_all(self, int child) noexcept nogil
    cdef void remember(self, int node) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef void undo(self) noexcept nogil
    cdef int split(self, int node, bint takes_parents) noexcept nogil
    cdef int update(self, int node, NodeSet offered) except -1 nogil
    cdef void want_present(self, int node) noexcept nogil

    cdef inline bint is_hidden(self, int node) noexcept nogil:
        return node >= self.n_observed

    cdef inline int parent(self, int node, int i) noexcept nogil:
        return self.source[node * self.width + i]
