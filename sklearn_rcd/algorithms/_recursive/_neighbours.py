"""Which members of a Markov boundary are neighbours."""

from sklearn_rcd.algorithms._engine import Search, Tester
from sklearn_rcd.algorithms._recursive._rsl_d import find_coparents
from sklearn_rcd.algorithms._recursive._skeleton import Nodes
from sklearn_rcd.algorithms._recursive._subsets import SubsetSearch, Task, without


def find_non_neighbours(subsets: SubsetSearch, x: int, boundary: Nodes) -> Search[dict[int, Nodes]]:
    """Return a separator from `x` for each member of its boundary that is no neighbour.

    Lemma 27: a member is a neighbour exactly if no proper subset of the other members separates
    it from x. A boundary too large for that search gets RSL-D's rule, which may keep too many.
    """
    if len(boundary) > subsets.max_size:
        return (yield from find_coparents(subsets.tester, x, boundary))
    tasks = [Task(x, y, (), without(boundary, y)) for y in boundary if len(boundary) > 1]
    found = yield from subsets.separate(tasks, proper=True)
    return {boundary[slot]: separator for slot, separator in found.items()}


def find_neighbours(
    tester: Tester, x: int, boundary: Nodes, max_exhaustive_size: int
) -> Search[Nodes]:
    """Return the neighbours of `x` among its `boundary`, without learning the rest of the graph."""
    subsets = SubsetSearch(tester, max_exhaustive_size)
    subsets.note_if_cut(len(boundary))
    return without(boundary, *(yield from find_non_neighbours(subsets, x, boundary)))
