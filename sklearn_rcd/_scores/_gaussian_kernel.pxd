cimport cython
from libc.stdint cimport int64_t, uint64_t


cdef enum:
    N_WORDS = 4  # A node of a sparse graph has some dozens of additions, which would fill one word.


cdef struct Addition:
    int node
    float gain  # The share of the variance that it saves, net of its surcharge.


cdef struct Family:
    uint64_t key
    # Bit x, modulo their number, is set for each member x. That rules most nodes out at a glance.
    uint64_t parent_bits
    uint64_t addition_bits[N_WORDS]
    double cost  # Known only for a family that pruning leaves as it is.
    Py_ssize_t first_parent
    Py_ssize_t first_addition
    int node
    int size
    int n_additions  # NONE until it is scanned.
    int pruned  # NONE until it is fitted.


@cython.final
cdef class Families:
    cdef const double[:, ::1] covariance, inflation
    cdef const unsigned char[:, ::1] rules
    cdef const int[::1] starts, heads, widths
    cdef const double[::1] variances, penalties
    cdef const double[::1] thresholds  # By size, the rise in variance that equals one more penalty.
    cdef double n_effective, per_parameter, parameter_weight, edge_parameters, min_variance
    cdef double indicator_share
    cdef int n_nodes, n_features, max_parents
    cdef bint has_rules, has_inflation, has_credit
    cdef object credit, check
    cdef int64_t next_check
    cdef readonly int64_t work, n_scores

    # One regression: its parents, how many features each enters with, and where those lie.
    cdef int[::1] members, used, offsets, features, merged
    cdef int n_regressors, n_terms
    cdef bint has_splines, is_singular
    cdef double[::1] cross, explained, precisions, discounts, changes
    cdef double[:, ::1] block, lower
    cdef double* factor
    cdef double* loadings

    cdef Family* known
    cdef int* slots  # A hash table of the numbers of the known families.
    cdef int* parents
    cdef Addition* additions
    cdef Py_ssize_t n_known, n_slots, n_parents, n_additions
    cdef Py_ssize_t known_room, slot_room, parent_room, addition_room, factor_room, loading_room

    cdef list listed(self, int family)
    cdef int check_family(self, int node, parents) except -1
    cdef int find_checked(self, int node, parents) except -1
    cdef int spend(self, int64_t work) except -1 nogil
    cdef int rule(self, int parent, int child) noexcept nogil
    cdef int forget(self) except -1 nogil
    cdef int find(self, int node, const int* parents, int size) except -1 nogil
    cdef int prune(self, int family) except -1 nogil
    cdef int list_additions(self, int family) except -1 nogil
    cdef int join(self, int family, int other, int added, int dropped) except -1 nogil
    cdef int grow(self, int family, const int* place, int limit, int moved) except -1 nogil

    cdef inline int* parents_of(self, int family) noexcept nogil:
        return self.parents + self.known[family].first_parent

    cdef inline Addition* additions_of(self, int family) noexcept nogil:
        return self.additions + self.known[family].first_addition

    cdef inline bint has_parent(self, int family, int node) noexcept nogil:
        cdef int i
        if self.known[family].parent_bits >> (node & 63) & 1:
            for i in range(self.known[family].size):
                if self.parents_of(family)[i] == node:
                    return True
        return False

    cdef inline int scan(self, int family) except -1 nogil:
        """Return how many nodes would gain as a further parent. `additions_of` then has them."""
        if self.known[family].n_additions < 0:
            self.list_additions(family)
        return self.known[family].n_additions

    cdef inline int would_gain(self, int family, int node) except -1 nogil:
        cdef int i, n_additions = self.scan(family)
        if self.known[family].addition_bits[node >> 6 & N_WORDS - 1] >> (node & 63) & 1:
            for i in range(n_additions):
                if self.additions_of(family)[i].node == node:
                    return True
        return False

    cdef inline size_t n_bytes(self) noexcept nogil:
        cdef size_t n_listed = self.n_parents * sizeof(int) + self.n_additions * sizeof(Addition)
        return self.n_known * sizeof(Family) + n_listed
