"""L-MARVEL (section 4.3): removability in a MAG.

Theorem 32: x is removable exactly if each member y of its boundary meets one of two conditions
with each other neighbour z of x. Where y is a neighbour too, only the second matters (Remark 33).
"""

from collections.abc import Iterable
from itertools import combinations, product

from sklearn_rcd.algorithms._engine import Search, Tester
from sklearn_rcd.algorithms._recursive._neighbours import find_non_neighbours
from sklearn_rcd.algorithms._recursive._skeleton import NOT_REMOVABLE, Nodes, Pair, Verdict
from sklearn_rcd.algorithms._recursive._subsets import SubsetSearch, Task, without


class LMarvelMethod:
    """A node is removable unless some pair in its boundary is separable only with its help."""

    def __init__(self, tester: Tester, max_exhaustive_size: int) -> None:
        self._subsets = SubsetSearch(tester, max_exhaustive_size)

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        others = yield from find_non_neighbours(self._subsets, x, boundary)
        if self._subsets.note_if_cut(len(boundary)):
            return Verdict(True, others)
        neighbours = without(boundary, *others)
        if not (yield from self._meet_condition_2(x, boundary, combinations(neighbours, 2))):
            return NOT_REMOVABLE
        pairs = yield from self._failing_condition_1(boundary, product(others, neighbours))
        return Verdict((yield from self._meet_condition_2(x, boundary, pairs)), others)

    def _failing_condition_1(self, boundary: Nodes, pairs: Iterable[Pair]) -> Search[list[Pair]]:
        """Theorem 32, condition 1: some subset of the boundary separates the pair."""
        tasks = [Task(y, z, (), without(boundary, y, z)) for y, z in pairs]
        return [(task.x, task.y) for task in (yield from self._subsets.inseparable(tasks))]

    def _meet_condition_2(self, x: int, boundary: Nodes, pairs: Iterable[Pair]) -> Search[bool]:
        """Theorem 32, condition 2: no subset of the boundary, with x added, separates the pair."""
        tasks = [Task(y, z, (x,), without(boundary, y, z)) for y, z in pairs]
        return self._subsets.separates_none(tasks)
