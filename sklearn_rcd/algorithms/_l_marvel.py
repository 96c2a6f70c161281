"""L-MARVEL: removability in a MAG."""

from sklearn_rcd.algorithms._exhaustive import ExhaustiveMethod
from sklearn_rcd.algorithms._skeleton import Nodes
from sklearn_rcd.algorithms._subsets import Task, without
from sklearn_rcd.algorithms._tester import Search


class LMarvelMethod(ExhaustiveMethod):
    """A node is removable unless some pair in its boundary is separable only with its help."""

    def _tasks_of_non_neighbours(
        self, x: int, boundary: Nodes, neighbours: Nodes, separated: dict[int, Nodes]
    ) -> Search[list[Task]]:
        tasks = [(y, z, (), without(boundary, y, z)) for y in separated for z in neighbours]
        found = yield from self._subsets.separate(tasks)
        return [(y, z, (x,), pool) for i, (y, z, _, pool) in enumerate(tasks) if i not in found]
