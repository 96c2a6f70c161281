"""RSL: removability in polynomial time, for diamond-free graphs or a bounded clique number."""

from itertools import combinations
from math import comb

import networkx as nx

from sklearn_rcd.algorithms._boundaries import Boundaries
from sklearn_rcd.algorithms._elimination import eliminate
from sklearn_rcd.algorithms._skeleton import Nodes, Skeleton
from sklearn_rcd.algorithms._subsets import without
from sklearn_rcd.algorithms._tester import Ask, Search, Tester, query


def _separate_by_leaving_out(
    tester: Tester, x: int, boundary: Nodes, sizes: range
) -> Search[dict[int, Nodes]]:
    """Separate members from `x` by the rest of the boundary, less a set of one of `sizes`."""
    kept_sets = [
        kept
        for size in sizes
        if size < len(boundary)
        for kept in combinations(boundary, len(boundary) - size)
    ]
    if not kept_sets:
        return {}
    answers = yield Ask.DROP_EACH, [(x, *kept) for kept in kept_sets]
    best: dict[int, tuple[float, Nodes]] = {}
    for kept, log_pvalues in zip(kept_sets, answers, strict=True):
        if max(log_pvalues) > tester.log_alpha:
            for y, log_pvalue in zip(kept, log_pvalues, strict=True):
                if log_pvalue > best.get(y, (tester.log_alpha,))[0]:
                    best[y] = log_pvalue, kept
    return {y: without(kept, y) for y, (_, kept) in best.items()}


class DiamondFree:
    """RSL-D. A co-parent shares one child with a removable node; leaving it out separates them."""

    def __init__(self, tester: Tester) -> None:
        self._tester = tester

    def violation(self, x: int, boundary: Nodes) -> Search[float | None]:
        everyone = {x, *boundary}
        rows = [query(y, z, everyone - {y, z}) for y, z in combinations(boundary, 2)]
        worst = max((yield Ask.QUERIES, rows))
        return worst if worst > self._tester.log_alpha else None

    def separate(self, x: int, boundary: Nodes, forced: bool) -> Search[dict[int, Nodes]]:
        return _separate_by_leaving_out(self._tester, x, boundary, range(1, 2))


class BoundedClique:
    """RSL-omega for cliques of at most `m` nodes, which share at most m - 1 children."""

    def __init__(self, tester: Tester, m: int, max_exhaustive_size: int) -> None:
        self._tester = tester
        self._m = m
        self._max_subsets = 2 ** min(max_exhaustive_size, 62)
        self._fallback = DiamondFree(tester)

    def violation(self, x: int, boundary: Nodes) -> Search[float | None]:
        if self._is_too_large(boundary):
            return (yield from self._fallback.violation(x, boundary))
        for size in range(min(self._m - 1, len(boundary))):
            rows = [(x, *kept) for kept in combinations(boundary, len(boundary) - size)]
            worst = max((yield Ask.PAIRS_GIVEN_REST, rows))
            if worst > self._tester.log_alpha:
                return float(worst)
        return None

    def separate(self, x: int, boundary: Nodes, forced: bool) -> Search[dict[int, Nodes]]:
        if self._is_too_large(boundary):
            return self._fallback.separate(x, boundary, forced)
        # A node that passed the check is known to need all m - 1 left out.
        sizes = range(0 if forced else self._m - 1, self._m)
        return _separate_by_leaving_out(self._tester, x, boundary, sizes)

    def _is_too_large(self, boundary: Nodes) -> bool:
        sizes = range(min(self._m, len(boundary)))
        if self._m <= 2 or sum(comb(len(boundary), size) for size in sizes) <= self._max_subsets:
            return False
        self._tester.monitor.note_cut(len(boundary))
        return True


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
