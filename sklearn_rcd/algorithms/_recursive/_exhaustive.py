"""What MARVEL and L-MARVEL share: the search of all subsets of a boundary, up to a size."""

from abc import ABC, abstractmethod
from itertools import combinations

from sklearn_rcd.algorithms._engine import Search, Tester
from sklearn_rcd.algorithms._recursive._elimination import Verdict
from sklearn_rcd.algorithms._recursive._screening import separate_by_leaving_out
from sklearn_rcd.algorithms._recursive._skeleton import Nodes
from sklearn_rcd.algorithms._recursive._subsets import SubsetSearch, Task, without


class ExhaustiveMethod(ABC):
    """Learns a node's neighbours first, then checks it. RSL-D takes over past the size bound."""

    def __init__(self, tester: Tester, max_exhaustive_size: int) -> None:
        self._subsets = SubsetSearch(tester)
        self._tester = tester
        self._max_size = max_exhaustive_size

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        if len(boundary) > self._max_size:
            self._tester.monitor.note_cut(len(boundary))
            return (yield from separate_by_leaving_out(self._tester, x, boundary))
        separated = yield from self._subsets.separate_members(x, boundary)
        neighbours = without(boundary, *separated)
        # Two neighbours that a set with x separates have x as a non-collider between them.
        tasks: list[Task] = [
            (y, z, (x,), without(boundary, y, z)) for y, z in combinations(neighbours, 2)
        ]
        if (yield from self._subsets.separates_any(tasks)):
            return None
        if separated:
            tasks = yield from self._tasks_of_non_neighbours(x, boundary, neighbours, separated)
            if (yield from self._subsets.separates_any(tasks)):
                return None
        return separated

    @abstractmethod
    def _tasks_of_non_neighbours(
        self, x: int, boundary: Nodes, neighbours: Nodes, separated: dict[int, Nodes]
    ) -> Search[list[Task]]:
        """Return the searches on a neighbour and a `separated` member that must all fail."""
