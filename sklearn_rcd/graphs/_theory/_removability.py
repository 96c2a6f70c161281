"""The graphical criterion of removability (Mokhtarian et al. 2025; Akbari et al. 2021)."""

from collections.abc import Iterable

from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks
from sklearn_rcd.graphs._theory._separation import walk


def is_removable(marks: Marks, x: int) -> bool:
    """Tell whether deleting x from a DAG or MAG keeps the separations among the other nodes.

    For each edge x --> z or x --- z, z must be adjacent to every node that x reaches by one edge
    or by a path whose inner nodes are all colliders and parents of z.
    """
    for z in marks[x]:
        if marks[z][x] == TAIL:
            parents = {v for v, mark in marks[z].items() if mark == TAIL and marks[v][z] == ARROW}
            if any(y != z and y not in marks[z] for y in walk(marks, x, parents, ())):
                return False
    return True


def is_r_order(marks: Marks, order: Iterable[int]) -> bool:
    """Tell whether each node is removable once those before it are gone."""
    remaining = [row.copy() for row in marks]
    for x in order:
        if not is_removable(remaining, x):
            return False
        for other in remaining[x]:
            del remaining[other][x]
    return True
