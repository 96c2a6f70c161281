"""The recursive framework: find a removable variable, learn its neighbours, remove it, repeat.

The numbers of sections, theorems and lemmas in this folder are those of the paper that
docs/paper.rst cites. This module holds its Algorithms 1 and 2.

The variables with the smallest boundaries are examined together, in a wave. Removing a removable
variable changes nothing outside its boundary, so a wave of variables that are not in each other's
boundaries gives what examining them one by one would, in far fewer calls of the test.
"""

import heapq
import math
from typing import Protocol

from sklearn_rcd.algorithms._engine import OutOfTime, Search, Tester
from sklearn_rcd.algorithms._recursive._boundaries import Boundaries
from sklearn_rcd.algorithms._recursive._remainder import settle_remainder
from sklearn_rcd.algorithms._recursive._rsl_d import doubt_of_removability, find_coparents
from sklearn_rcd.algorithms._recursive._skeleton import NOT_REMOVABLE, Nodes, Skeleton, Verdict

# A wave also takes boundaries this much larger than the smallest, but none larger than a removed
# node had. So no boundary is examined that exceeds the largest in-degree (Proposition 21).
_WAVE_SPREAD = 4


class Method(Protocol):
    """What tells MARVEL, L-MARVEL and the RSLs apart."""

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        """Judge a node that passed screening. Its boundary is sorted, of two members or more."""


def eliminate(
    tester: Tester,
    boundaries: Boundaries,
    method: Method,
    *,
    refresh: bool,
    max_size: float = math.inf,
) -> Skeleton:
    """Remove all variables, using up `boundaries`.

    Out of time, or once the next boundary exceeds `max_size`, quick tests settle what is left.
    """
    elimination = _Elimination(tester, boundaries, method, refresh)
    skeleton = elimination.skeleton
    try:
        while len(skeleton.order) < tester.n_nodes and elimination.next_size() <= max_size:
            elimination.step()
    except OutOfTime:
        tester.monitor.allow_overtime()
    settle_remainder(tester, skeleton, boundaries.of)
    return skeleton


class _Elimination:
    def __init__(
        self, tester: Tester, boundaries: Boundaries, method: Method, refresh: bool
    ) -> None:
        self.skeleton = Skeleton.empty(tester.n_nodes, boundaries.separators)
        self._tester = tester
        self._boundaries = boundaries
        self._method = method
        self._refresh = refresh
        self._unexamined: dict[int, int] = {}
        """Boundary size by node; entries of the heap that disagree with it are outdated."""
        self._heap: list[tuple[int, int]] = []
        self._rejected: dict[int, tuple[float, int]] = {}
        self._stale: set[int] = set()
        """Nodes whose boundary is to be selected anew before they are examined."""
        if refresh and boundaries.separators.by_all_others:
            # Given all its other children, a hub is all but known, and seems to affect none.
            self._stale.update(range(tester.n_nodes))
        self._largest_removed = 0
        tester.restrict_to(range(tester.n_nodes))
        self._queue(set(range(tester.n_nodes)))

    def step(self) -> None:
        wave, size = self._next_wave()
        if not wave:
            self._force()
            return
        stale = [x for x in wave if x in self._stale]
        if stale:
            # Selecting a large boundary is slow and unreliable, so a node waits for its turn.
            self._stale.difference_update(stale)
            self._queue(self._boundaries.refresh(stale).difference(wave))
            wave = self._keep_apart(wave, size)
        verdicts = self._tester.run(map(self._examine, wave))
        judged = zip(wave, verdicts, strict=True)
        self._remove({x: verdict.separated for x, verdict in judged if verdict.is_removable})

    def next_size(self) -> int:
        """Return the size of the smallest boundary that waits to be examined; 0 if none does."""
        heap = self._heap
        while heap and self._unexamined.get(heap[0][1]) != heap[0][0]:
            heapq.heappop(heap)
        return heap[0][0] if heap else 0

    def _queue(self, nodes: set[int]) -> None:
        for x in nodes:
            size = len(self._boundaries.of[x])
            if self._unexamined.get(x) != size:
                self._unexamined[x] = size
                heapq.heappush(self._heap, (size, x))
            self._rejected.pop(x, None)

    def _next_wave(self) -> tuple[list[int], int]:
        """Take the unexamined nodes with the smallest boundaries; also return their size limit."""
        heap, smallest = self._heap, []
        limit = None
        while heap and (limit is None or heap[0][0] <= limit):
            size, x = heapq.heappop(heap)
            if self._unexamined.get(x) == size:
                del self._unexamined[x]
                smallest.append(x)
                if limit is None:
                    limit = max(size, 1, min(self._largest_removed, size + _WAVE_SPREAD))
        return self._keep_apart(smallest, limit or 0), limit or 0

    def _keep_apart(self, nodes: list[int], limit: int) -> list[int]:
        """Keep nodes with small boundaries that hold no other kept node; queue the rest again."""
        kept: list[int] = []
        blocked: set[int] = set()
        for x in nodes:
            members = self._boundaries.of[x]
            if x not in blocked and len(members) <= limit:
                kept.append(x)
                blocked |= members
        self._queue(set(nodes).difference(kept))
        return kept

    def _examine(self, x: int) -> Search[Verdict]:
        boundary = tuple(sorted(self._boundaries.of[x]))
        if len(boundary) < 2:
            return Verdict(True, {})
        # A likely failure is tested first to save tests, unless refreshing costs far more anyway.
        suspect = None if self._refresh else self._boundaries.unlinked_pair(boundary)
        doubt = yield from doubt_of_removability(self._tester, x, boundary, suspect)
        verdict = NOT_REMOVABLE
        if doubt <= self._tester.log_alpha:
            verdict = yield from self._method.examine(x, boundary)
        if not verdict.is_removable:
            # Two nodes can owe their doubt to one and the same test. Unrounded, its last digits,
            # which depend on the order of the columns, would then choose between them.
            self._rejected[x] = round(doubt, 6), x
        return verdict

    def _force(self) -> None:
        """With no node found removable, some test erred: remove the one that screened best.

        Others that passed screening at the strict level go too, if their boundaries do not meet.
        """
        ranked = sorted(self._rejected.values())
        level = max(ranked[0][0], self._tester.log_boundary_alpha)
        boundaries: dict[int, Nodes] = {}
        taken: set[int] = set()
        for x in [x for doubt, x in ranked if doubt <= level]:
            members = self._boundaries.of[x]
            if x not in taken and taken.isdisjoint(members):
                boundaries[x] = tuple(sorted(members))
                taken |= members | {x}
                del self._rejected[x]
        separated = self._tester.run(
            find_coparents(self._tester, x, members) for x, members in boundaries.items()
        )
        self.skeleton.n_forced += len(boundaries)
        self._remove(dict(zip(boundaries, separated, strict=True)))

    def _remove(self, removals: dict[int, dict[int, Nodes]]) -> None:
        if not removals:
            return
        for x, separated in removals.items():
            self.skeleton.record_removal(x, self._boundaries.of[x], separated)
            self._largest_removed = max(self._largest_removed, len(self._boundaries.of[x]))
        self._tester.monitor.advance(len(removals))
        changed = self._boundaries.remove(list(removals))
        self._queue(changed)
        if self._refresh:
            self._stale |= changed
