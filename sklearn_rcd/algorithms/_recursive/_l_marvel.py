"""L-MARVEL: removability in a MAG."""

from sklearn_rcd.algorithms._engine import Search
from sklearn_rcd.algorithms._recursive._exhaustive import ExhaustiveMethod
from sklearn_rcd.algorithms._recursive._skeleton import Nodes
from sklearn_rcd.algorithms._recursive._subsets import Task, without


class LMarvelMethod(ExhaustiveMethod):
    """A node is removable unless some pair in its boundary is separable only with its help."""

    def _tasks_of_non_neighbours(
        self, x: int, boundary: Nodes, neighbours: Nodes, separated: dict[int, Nodes]
    ) -> Search[list[Task]]:
        tasks = [(y, z, (), without(boundary, y, z)) for y in separated for z in neighbours]
        found = yield from self._subsets.separate(tasks)
        return [(y, z, (x,), pool) for i, (y, z, _, pool) in enumerate(tasks) if i not in found]
