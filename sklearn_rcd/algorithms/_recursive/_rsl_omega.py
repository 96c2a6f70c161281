"""RSL-omega (section 4.4.1): removability in polynomial time, in a DAG with small cliques."""

from itertools import combinations
from math import comb

import networkx as nx

from sklearn_rcd.algorithms._engine import Ask, Search, Tester
from sklearn_rcd.algorithms._recursive._boundaries import Boundaries
from sklearn_rcd.algorithms._recursive._elimination import eliminate
from sklearn_rcd.algorithms._recursive._rsl_d import find_coparents
from sklearn_rcd.algorithms._recursive._skeleton import NOT_REMOVABLE, Nodes, Skeleton, Verdict
from sklearn_rcd.algorithms._recursive._subsets import separate_by_leaving_out


class BoundedClique:
    """For cliques of at most `m` nodes. RSL-D takes over where the subsets are too many."""

    def __init__(self, tester: Tester, m: int, max_exhaustive_size: int) -> None:
        self._tester = tester
        self._m = m
        self._max_subsets = 2 ** min(max_exhaustive_size, 62)

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        m, size = self._m, len(boundary)
        if m > 2 and sum(comb(size, k) for k in range(min(m, size))) > self._max_subsets:
            self._tester.monitor.note_cut(size)
            return Verdict(True, (yield from find_coparents(self._tester, x, boundary)))
        if not (yield from self._is_removable(x, boundary)):
            return NOT_REMOVABLE
        return Verdict(True, (yield from self._find_coparents(x, boundary)))

    def _is_removable(self, x: int, boundary: Nodes) -> Search[bool]:
        """Theorem 36: x is removable if any two of it and its members are dependent given the rest.

        That must also hold with up to m - 2 members left out. With none, screening has shown it.
        """
        for n_left_out in range(1, min(self._m - 1, len(boundary))):
            rows = [(0, x, *kept) for kept in combinations(boundary, len(boundary) - n_left_out)]
            if max((yield Ask.PAIRS_GIVEN_REST, rows)) > self._tester.log_alpha:
                return False
        return True

    def _find_coparents(self, x: int, boundary: Nodes) -> Search[dict[int, Nodes]]:
        """Proposition 37: the other members separate a co-parent, less m - 1 shared children."""
        return separate_by_leaving_out(self._tester, x, boundary, self._m - 1)


def has_clique_above(neighbours: list[set[int]], m: int) -> bool:
    """Whether more than `m` nodes are all adjacent."""
    crowded = {x for x, adjacent in enumerate(neighbours) if len(adjacent) >= m}
    graph = nx.Graph(
        (x, y)
        for x in crowded
        for y in neighbours[x] & crowded
        if x < y and len(neighbours[x] & neighbours[y]) >= m - 1
    )
    return any(len(clique) > m for clique in nx.find_cliques(graph))


def search_clique_bound(
    tester: Tester, boundaries: Boundaries, max_exhaustive_size: int, *, refresh: bool
) -> tuple[Skeleton, int]:
    """Raise m until the skeleton learned under it has no larger clique.

    Proposition 42: a skeleton that agrees with its bound is the true one. No clique outgrows
    the number of nodes, so the search ends on any data.
    """
    m = 2 if any(boundaries.of) else 1
    while True:
        tester.monitor.largest_cut = 0
        method = BoundedClique(tester, m, max_exhaustive_size)
        with tester.monitor.stage("search", tester.n_nodes):
            skeleton = eliminate(tester, boundaries.copy(), method, refresh=refresh)
        if tester.monitor.ran_out_of_time or not has_clique_above(skeleton.neighbours, m):
            return skeleton, m
        m += 1
