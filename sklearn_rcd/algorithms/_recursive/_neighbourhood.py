"""The neighbourhood of one variable, without learning the rest of the graph."""

from sklearn_rcd.algorithms._engine import Search, Tester
from sklearn_rcd.algorithms._recursive._boundaries import select_boundary
from sklearn_rcd.algorithms._recursive._screening import separate_by_leaving_out
from sklearn_rcd.algorithms._recursive._skeleton import Nodes
from sklearn_rcd.algorithms._recursive._subsets import SubsetSearch, without


def find_neighbours(tester: Tester, x: int, max_exhaustive_size: int) -> Search[Nodes]:
    """Select the boundary of `x`, and keep the members that no subset of it separates from `x`."""
    boundary = yield from select_boundary(tester, x)
    if len(boundary) > max_exhaustive_size:
        tester.monitor.note_cut(len(boundary))
        separated = yield from separate_by_leaving_out(tester, x, boundary)
    else:
        separated = yield from SubsetSearch(tester).separate_members(x, boundary)
    return without(boundary, *separated)
