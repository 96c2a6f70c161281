"""MARVEL (section 4.2): removability in a DAG, by the two conditions of Theorem 18."""

from itertools import combinations

from sklearn_rcd.algorithms._engine import Search, Tester
from sklearn_rcd.algorithms._recursive._neighbours import find_non_neighbours
from sklearn_rcd.algorithms._recursive._skeleton import NOT_REMOVABLE, Nodes, Verdict
from sklearn_rcd.algorithms._recursive._subsets import SubsetSearch, Task, without


class MarvelMethod:
    """Learns a node's neighbours and v-structures, then checks both conditions."""

    def __init__(self, tester: Tester, max_exhaustive_size: int) -> None:
        self._subsets = SubsetSearch(tester, max_exhaustive_size)

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        coparents = yield from find_non_neighbours(self._subsets, x, boundary)
        if self._subsets.note_if_cut(len(boundary)):
            return Verdict(True, coparents)
        neighbours = without(boundary, *coparents)
        if not (yield from self._meets_condition_1(x, boundary, neighbours)):
            return NOT_REMOVABLE
        if coparents and len(neighbours) > 1:
            children = yield from self._find_v_structures(x, boundary, neighbours, coparents)
            if not (yield from self._meets_condition_2(x, boundary, neighbours, children)):
                return NOT_REMOVABLE
        return Verdict(True, coparents)

    def _find_v_structures(
        self, x: int, boundary: Nodes, neighbours: Nodes, coparents: dict[int, Nodes]
    ) -> Search[dict[int, list[int]]]:
        """Return, for each co-parent y, the z of the v-structures x -> z <- y.

        Lemma 28: these are the neighbours of x that are not in its separator from y, and that no
        subset of x and its boundary separates from y.
        """
        everyone = tuple(sorted((x, *boundary)))
        tasks = [
            Task(y, z, (), without(everyone, y, z))
            for y, separator in coparents.items()
            for z in neighbours
            if z not in separator
        ]
        children: dict[int, list[int]] = {y: [] for y in coparents}
        for task in (yield from self._subsets.inseparable(tasks)):
            children[task.x].append(task.y)
        return children

    def _meets_condition_1(self, x: int, boundary: Nodes, neighbours: Nodes) -> Search[bool]:
        """Whether each child of x is adjacent to all its other neighbours.

        Lemma 29: exactly if no two neighbours are separated by x and a subset of its boundary.
        """
        pairs = combinations(neighbours, 2)
        return self._subsets.separates_none(
            [Task(y, z, (x,), without(boundary, y, z)) for y, z in pairs]
        )

    def _meets_condition_2(
        self, x: int, boundary: Nodes, neighbours: Nodes, children: dict[int, list[int]]
    ) -> Search[bool]:
        """Whether, where one child of x is a parent of another, its own parents are too.

        Lemma 30: given condition 1, exactly if for no v-structure x -> v <- y a set with x and v
        separates y from another neighbour of x. A child of y is adjacent to it, and needs no test.
        """
        tasks = [
            Task(y, z, (x, v), without(boundary, y, z, v))
            for y, shared in children.items()
            for v in shared
            for z in neighbours
            if z not in shared
        ]
        return self._subsets.separates_none(tasks)
