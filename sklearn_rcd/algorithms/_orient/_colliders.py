"""Decides which unshielded triples are colliders.

The middle node of such a triple is in every set that separates its ends, or in none. A single
separating set is a noisy witness of that, so it is tried with and without the middle node. Unless
just one of the two separates, small sets of neighbours are tried in the same way. The side with
the larger p-value wins, and the gap between the sides says how sure that is.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, compress

import numpy as np

from sklearn_rcd._typing import Floats
from sklearn_rcd.algorithms._engine import Ask, OutOfTime, Row, Tester
from sklearn_rcd.algorithms._orient._orientation import Triple
from sklearn_rcd.algorithms._recursive import Nodes, Skeleton

_BATCH_SIZE = 1 << 14
_DOUBTED_BATCH_SIZE = 1 << 10
"""Such a triple takes up to 90 queries, and the deadline is not heeded while they are listed."""
_MAX_POOL_SIZE = 6
_CLEARLY_APART = math.log(0.1)
"""Two paths that nearly cancel imitate a collider, but often leave a p-value below this."""


class ColliderJudge:
    """Weighs triples (x, middle, y) with x < y, whose ends are not adjacent in `skeleton`."""

    def __init__(self, tester: Tester, skeleton: Skeleton) -> None:
        self._tester = tester
        self._skeleton = skeleton
        self._clear: set[Triple] = set()

    def unshielded_colliders(self) -> list[Triple]:
        """Return the colliders, surest first."""
        triples = list(self._unshielded_triples())
        margins: list[float] = []
        for start in range(0, len(triples), _BATCH_SIZE):
            margins += self._margins(triples[start : start + _BATCH_SIZE])
        ranked = sorted((-m, triple) for m, triple in zip(margins, triples, strict=True) if m > 0)
        return [triple for _, triple in ranked]

    def is_clear(self, collider: Triple) -> bool:
        """Whether the ends of a judged triple clearly separate, and only without its middle."""
        return collider in self._clear

    def is_collider(self, path: Sequence[int]) -> bool:
        """Whether the last but one node of a discriminating path is a collider on it."""
        x, y = sorted((path[0], path[-1]))
        if max(x, y, path[-2]) >= self._tester.n_nodes or y in self._skeleton.neighbours[x]:
            return False
        return self._margins([(x, path[-2], y)])[0] > 0

    def _unshielded_triples(self) -> Iterator[Triple]:
        neighbours, undecided = self._skeleton.neighbours, self._skeleton.undecided
        for middle, adjacent in enumerate(neighbours):
            for x, y in combinations(sorted(adjacent), 2):
                if y not in neighbours[x] and y not in undecided.get(x, ()):
                    yield x, middle, y

    def _margins(self, triples: list[Triple]) -> list[float]:
        """Return, per triple, how much better its ends separate without the middle than with it."""
        separators = [self._skeleton.local_separator(x, y) for x, _, y in triples]
        level = self._tester.log_alpha
        try:
            self._tester.monitor.check_time()
            best = self._best_sides(triples, zip(separators))
            unclear = np.flatnonzero((best[:, 0] > level) == (best[:, 1] > level))
            for start in range(0, len(unclear), _DOUBTED_BATCH_SIZE):
                slots = unclear[start : start + _DOUBTED_BATCH_SIZE]
                doubted = [triples[i] for i in slots]
                further = self._best_sides(doubted, map(self._further_sets, doubted))
                best[slots] = np.maximum(best[slots], further)
        except OutOfTime:
            return [float(t[1] not in s) for t, s in zip(triples, separators, strict=True)]
        apart, joined = best.T
        self._clear.update(compress(triples, (apart > _CLEARLY_APART) & (joined <= level)))
        # A side that could not be tested is no evidence for the other.
        is_judged = (apart > level) | (joined > -np.inf)
        return list(np.subtract(apart, joined, out=np.zeros(len(best)), where=is_judged).tolist())

    def _further_sets(self, triple: Triple) -> list[Nodes]:
        x, middle, y = triple
        sets: list[Nodes] = [()]
        for end in (x, y):
            pool = sorted(self._skeleton.neighbours[end] - {middle})
            if len(pool) > _MAX_POOL_SIZE:
                rank = self._skeleton.rank
                pool = sorted(sorted(pool, key=rank.__getitem__)[-_MAX_POOL_SIZE:])
            sets += [tuple(pool), *combinations(pool, 1), *combinations(pool, 2)]
        return sets

    def _best_sides(self, triples: list[Triple], candidates: Iterable[Sequence[Nodes]]) -> Floats:
        """Return the largest log p-values of each triple's sets without and with its middle."""
        rows: list[Row] = []
        starts = []
        for (x, middle, y), sets in zip(triples, candidates, strict=True):
            starts.append(len(rows) // 2)
            for given in sets:
                members = sorted(given if middle in given else (*given, middle))
                joined = (x, y, *members)
                members.remove(middle)
                rows += (x, y, *members), joined
        log_pvalues = np.reshape(self._tester.ask(Ask.QUERIES, rows), (-1, 2))
        return np.asarray(np.maximum.reduceat(log_pvalues, starts))
