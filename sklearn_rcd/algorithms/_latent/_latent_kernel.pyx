# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Simulated annealing among linear Gaussian DAGs with hidden nodes."""

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t, uint64_t

from sklearn_rcd._numerics cimport NONE, random_below
from sklearn_rcd.algorithms._latent._likelihood_kernel cimport Model, NodeSet

cdef double TIE = 1e-3  # A smaller gain is none.
cdef double SETTLED = 0.1  # After a smaller gain, a node's siblings need no new fit.
cdef double HOPELESS = 4  # A trial ends once it is behind by the penalty of this many edges.

cdef enum:
    # Within a trial: the rounds of choosing parents, and those of fitting before and after each.
    CHOICE_ROUNDS = 5
    FIT_ROUNDS = 5
    MAX_FIT_ROUNDS = 200

cdef enum Move:
    REMOVE, REVERSE, MERGE, DISSOLVE, HOIST, SHARE_HIDDEN, CONFOUND_PAIR, CONFOUND_CLIQUE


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
        cdef int child, parent, i
        with nogil:
            self.model.undo()
            for child in range(self.model.n_nodes):
                i = 0
                while i < self.model.n_parents[child] and self.model.work < max_work:
                    parent = self.model.parent(child, i)
                    if self.is_turn_of(parent, child):
                        self.try_change(parent, child, temperature)
                    i += 1

    cdef bint is_turn_of(self, int parent, int child) noexcept nogil:
        """Draw whether to try an edge. All edges between two blocks share one turn."""
        cdef int n_edges = self.model.stop[parent] - self.model.first[parent]
        n_edges *= self.model.stop[child] - self.model.first[child]
        if self.model.first[parent] == self.model.first[child] or self.draw(n_edges):
            return False
        return self.draw(4) == 0 or self.is_suspect(parent, child)

    cdef int try_change(self, int parent, int child, double temperature) except -1 nogil:
        cdef double allowed = -temperature * log((1 + self.draw(1 << 30)) / <double> (1 << 30))
        cdef double goal = self.model.old_cost + allowed + TIE
        self.active.size = self.unsettled.size = 0
        self.perturb(parent, child)
        if self.draw(3) == 0:
            self.perturb_again()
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
        return random_below(&self.random_state, bound)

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
        """Swap one parent for another, throughout the block of `node`. Either may be NONE."""
        cdef int member
        for member in range(self.model.first[node], self.model.stop[node]):
            self.model.want_present(member)
            if old != NONE:
                self.discard_block(old)
            if new != NONE:
                self.model.wanted.add(new)
            self.change(member, None)
            self.touch(member)
        return 0

    cdef void discard_block(self, int node) noexcept nogil:
        cdef int member
        for member in range(self.model.first[node], self.model.stop[node]):
            self.model.wanted.discard(member)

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
        """Turn round the edges between two blocks. Both start from the parents of either."""
        cdef int member, other
        for member in range(self.model.first[child], self.model.stop[child]):
            self.model.want_present(member)
            self.model.add_parents(self.model.wanted, parent)
            self.discard_block(parent)
            self.change(member, None)
        for member in range(self.model.first[parent], self.model.stop[parent]):
            self.model.want_present(member)
            for other in range(self.model.first[child], self.model.stop[child]):
                self.model.add_parents(self.model.wanted, other)
                self.model.wanted.add(other)
            self.change(member, None)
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

    cdef int perturb_again(self) except -1 nogil:
        """Perturb an edge near the last perturbation, as some gains take two changes."""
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
                    self.perturb(other, node)
                else:
                    self.perturb(node, other)
        return 0

    cdef Move draw_move(self, int parent, int child, int hidden) noexcept nogil:
        """Choose a move that suits an edge. `hidden` is a hidden parent of its child, or NONE."""
        if self.model.is_hidden(child):
            return REVERSE if self.draw(3) else REMOVE
        if self.model.is_hidden(parent):
            if hidden != parent and self.draw(3) == 0:
                return MERGE
            return REVERSE if self.draw(3) == 0 else REMOVE if self.draw(2) else DISSOLVE
        if hidden != NONE and self.draw(3) == 0 and self.model.may_add(parent, hidden):
            return HOIST
        if self.draw(2):
            return REVERSE if self.draw(3) else SHARE_HIDDEN
        return CONFOUND_CLIQUE if self.draw(3) else CONFOUND_PAIR

    cdef int perturb(self, int parent, int child) except -1 nogil:
        """Explain one edge in another way, chosen at random."""
        cdef int hidden = self.hidden_parent(child)
        cdef Move move = self.draw_move(parent, child, hidden)
        if move == REMOVE:
            return self.replace(child, parent, NONE)
        if move == REVERSE:
            return self.reverse(parent, child)
        if move == MERGE:
            return self.merge(hidden, parent)
        if move == DISSOLVE:
            return self.dissolve(parent, child)
        if move == HOIST:
            return self.hoist(hidden, parent)
        if move == SHARE_HIDDEN:
            return self.share_hidden(parent, child)
        if move == CONFOUND_PAIR:
            return self.confound_pair(parent, child)
        return self.confound_clique(parent, child)

    cdef int share_hidden(self, int parent, int child) except -1 nogil:
        """Extend a hidden parent of one end to the other, or else add one beside the edge."""
        cdef int one = parent if self.draw(2) else child
        cdef int hidden = self.hidden_parent(one)
        if hidden != NONE:
            return self.adopt(hidden, parent + child - one)
        hidden = self.model.split(parent, False)
        return 0 if hidden == NONE else self.replace(child, NONE, hidden)

    cdef int confound_pair(self, int parent, int child) except -1 nogil:
        """Replace an edge by a new hidden node, which may take over the parents of both ends."""
        cdef int hidden = self.model.split(parent, False)
        if hidden == NONE:
            return 0
        self.replace(child, parent, hidden)
        return self.hoist(hidden, NONE) if self.draw(2) else 0

    cdef int confound_clique(self, int a, int b) except -1 nogil:
        """Replace the edge from `a` to `b` by a new hidden node, which adopts common neighbours."""
        cdef int hidden = self.model.split(a, self.draw(2)), i, x
        if hidden == NONE:
            return 0
        self.replace(b, a, hidden)
        self.group.size = 0
        self.model.add_children(self.group, a)
        self.model.add_parents(self.group, a)
        for i in range(self.group.size):
            x = self.group.nodes[i]
            if self.model.has_edge(x, b) or self.model.has_edge(b, x):
                if not self.model.is_hidden(x) and self.draw(3):
                    self.adopt(hidden, x)
        return 0
