"""The MAG that remains when some nodes are hidden and others are conditioned on."""

from collections.abc import Collection
from functools import lru_cache

from sklearn_rcd.graphs._theory._marks import ARROW, TAIL, Marks
from sklearn_rcd.graphs._theory._separation import anterior, walk


def project(marks: Marks, latent: Collection[int], selection: Collection[int] = ()) -> Marks:
    """Return the MAG over the other nodes of a DAG or MAG, renumbered in their order.

    Two nodes are adjacent if an inducing path joins them: its colliders are ancestors of an end
    or of a selection node, and its other inner nodes are latent. An end has a tail if it is an
    ancestor of the other end or of a selection node (Richardson and Spirtes 2002).
    """
    latent, everything = set(latent), range(len(marks))
    observed = sorted(set(everything).difference(latent, selection))
    new_id = {node: position for position, node in enumerate(observed)}
    selected = anterior(marks, selection)

    @lru_cache(maxsize=256)
    def causes(node: int) -> set[int]:
        return anterior(marks, [node]) | selected

    mag: Marks = [{} for _ in observed]
    for x in observed:
        for y in set(walk(marks, x, everything, latent) if latent or selection else marks[x]):
            if y < x or y not in new_id:
                continue
            if y in marks[x]:
                at_x = TAIL if x in selected else marks[y][x]
                at_y = TAIL if y in selected else marks[x][y]
            elif y in walk(marks, x, causes(x) | causes(y), latent):
                at_x = TAIL if x in causes(y) else ARROW
                at_y = TAIL if y in causes(x) else ARROW
            else:
                continue
            mag[new_id[x]][new_id[y]], mag[new_id[y]][new_id[x]] = at_y, at_x
    return mag
