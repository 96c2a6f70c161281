"""MARVEL: removability in a DAG."""

from sklearn_rcd.algorithms._engine import Search
from sklearn_rcd.algorithms._recursive._exhaustive import ExhaustiveMethod
from sklearn_rcd.algorithms._recursive._skeleton import Nodes
from sklearn_rcd.algorithms._recursive._subsets import Task, without


class MarvelMethod(ExhaustiveMethod):
    """The paper's second condition: a co-parent is adjacent to the parents of a shared child."""

    def _tasks_of_non_neighbours(
        self, x: int, boundary: Nodes, neighbours: Nodes, separated: dict[int, Nodes]
    ) -> Search[list[Task]]:
        if len(neighbours) < 2:
            return []
        children = yield from self._shared_children(x, boundary, neighbours, separated)
        return [
            (y, z, (x, child), without(boundary, y, z, child))
            for y, shared in children.items()
            for child in shared
            for z in neighbours
            if z not in shared
        ]

    def _shared_children(
        self, x: int, boundary: Nodes, neighbours: Nodes, separated: dict[int, Nodes]
    ) -> Search[dict[int, list[int]]]:
        """Return, for each co-parent y, the z of the v-structures x -> z <- y."""
        everyone = tuple(sorted((x, *boundary)))
        tasks = [
            (y, z, (), without(everyone, y, z))
            for y, separator in separated.items()
            for z in neighbours
            if z not in separator
        ]
        found = yield from self._subsets.separate(tasks)
        children: dict[int, list[int]] = {y: [] for y in separated}
        for slot, (y, z, _, _) in enumerate(tasks):
            if slot not in found:
                children[y].append(z)
        return children
