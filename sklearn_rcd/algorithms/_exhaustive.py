"""What MARVEL and L-MARVEL share: the search of all subsets of a boundary, up to a size."""

from abc import ABC, abstractmethod
from itertools import combinations

from sklearn_rcd.algorithms._rsl import DiamondFree
from sklearn_rcd.algorithms._skeleton import Nodes
from sklearn_rcd.algorithms._subsets import SubsetSearch, without
from sklearn_rcd.algorithms._tester import Search, Tester


class ExhaustiveMethod(ABC):
    """Learns a node's neighbours first, then checks it. RSL-D takes over past the size bound."""

    def __init__(self, tester: Tester, max_exhaustive_size: int) -> None:
        self._subsets = SubsetSearch(tester)
        self._monitor = tester.monitor
        self._max_size = max_exhaustive_size
        self._fallback = DiamondFree(tester)
        self._separated: dict[int, dict[int, Nodes]] = {}

    def violation(self, x: int, boundary: Nodes) -> Search[float | None]:
        if len(boundary) > self._max_size:
            self._monitor.note_cut(len(boundary))
            return (yield from self._fallback.violation(x, boundary))
        self._separated[x] = separated = yield from self._subsets.separate_members(x, boundary)
        neighbours = without(boundary, *separated)
        # Two neighbours that a set with x separates have x as a non-collider between them.
        tasks = [(y, z, (x,), without(boundary, y, z)) for y, z in combinations(neighbours, 2)]
        violation = yield from self._subsets.worst_violation(tasks)
        if violation is None and separated:
            return (yield from self._distant_violation(x, boundary, neighbours, separated))
        return violation

    def separate(self, x: int, boundary: Nodes, forced: bool) -> Search[dict[int, Nodes]]:
        if len(boundary) > self._max_size:
            return (yield from self._fallback.separate(x, boundary, forced))
        return self._separated.pop(x)

    @abstractmethod
    def _distant_violation(
        self, x: int, boundary: Nodes, neighbours: Nodes, separated: dict[int, Nodes]
    ) -> Search[float | None]:
        """Check the pairs of a neighbour of `x` and a member that is `separated` from it."""
