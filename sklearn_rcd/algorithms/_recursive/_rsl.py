"""RSL: removability in polynomial time, for diamond-free graphs or a bounded clique number."""

from itertools import combinations
from math import comb

import networkx as nx

from sklearn_rcd.algorithms._engine import Ask, Search, Tester
from sklearn_rcd.algorithms._recursive._boundaries import Boundaries
from sklearn_rcd.algorithms._recursive._elimination import Verdict, eliminate
from sklearn_rcd.algorithms._recursive._screening import separate_by_leaving_out
from sklearn_rcd.algorithms._recursive._skeleton import Nodes, Skeleton


class DiamondFree:
    """RSL-D. Screening decides, and a co-parent shares just one child with a removable node."""

    def __init__(self, tester: Tester) -> None:
        self._tester = tester

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        return separate_by_leaving_out(self._tester, x, boundary)


class BoundedClique:
    """RSL-omega for cliques of at most `m` nodes, which share at most m - 1 children."""

    def __init__(self, tester: Tester, m: int, max_exhaustive_size: int) -> None:
        self._tester = tester
        self._m = m
        self._max_subsets = 2 ** min(max_exhaustive_size, 62)

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        tester, m, size = self._tester, self._m, len(boundary)
        if m > 2 and sum(comb(size, k) for k in range(min(m, size))) > self._max_subsets:
            tester.monitor.note_cut(size)
            return (yield from separate_by_leaving_out(tester, x, boundary))
        # With nothing left out, both conditions hold already: by screening, and as a boundary.
        for n_left_out in range(1, min(m - 1, size)):
            rows = [(0, x, *kept) for kept in combinations(boundary, size - n_left_out)]
            if max((yield Ask.PAIRS_GIVEN_REST, rows)) > tester.log_alpha:
                return None
        return (yield from separate_by_leaving_out(tester, x, boundary, m - 1))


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

    True edges survive under any m, so a bound that is too small always shows. No clique outgrows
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
