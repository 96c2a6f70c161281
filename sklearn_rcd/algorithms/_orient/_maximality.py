"""Makes an ancestral graph maximal, without adding an edge that the tests ruled out.

Two non-adjacent nodes x and y cannot be separated if a path x <-> a <-> ... <-> b <-> y runs
through their ancestors alone. On it, a is an ancestor of y and b of x. Ending either of these
ancestries closes the path.
"""

from typing import NamedTuple

from sklearn_rcd.algorithms._recursive import Pair
from sklearn_rcd.graphs import ARROW, Marks, anterior, arrows_of, defiant_arrows, inseparable_pairs
from sklearn_rcd.knowledge import Constraints


class Repairs(NamedTuple):
    """The edges that were changed."""

    bidirected: list[Pair]
    dropped: list[tuple[int, int, Pair]]
    """Both ends of an edge, and a required edge that left no other way."""


def make_maximal(mag: Marks, constraints: Constraints | None = None) -> Repairs:
    """Turn --> into <-> until every non-adjacent pair of `mag` can be separated.

    Required edges stay. Where they alone make both ancestries, the edge x <-> a goes instead.
    """
    repairs = Repairs([], [])
    required = sorted(constraints.required) if constraints else []
    while pairs := list(inseparable_pairs(mag)):
        to_end: list[Pair] = []
        for x, y in pairs:
            sides = [_ancestral_spouses(mag, x, y), _ancestral_spouses(mag, y, x)]
            free = [
                [p for p in side if not (constraints and constraints.requires_path(*p))]
                for side in sides
            ]
            if any(free):
                to_end += sorted(filter(None, free), key=len)[0]
            elif all(sides):
                a, _ = sides[0][0]
                del mag[x][a], mag[a][x]
                repairs.dropped.append((x, a, next(edge for edge in required if edge[0] == a)))
        for tail, head in defiant_arrows(len(mag), arrows_of(mag), to_end, firm=required):
            mag[head][tail] = ARROW
            repairs.bidirected.append((tail, head))
    return repairs


def _ancestral_spouses(mag: Marks, x: int, y: int) -> list[Pair]:
    """Return (a, y) for each edge x <-> a whose end a is an ancestor of y."""
    ancestors = anterior(mag, [y])
    return [
        (a, y) for a in sorted(ancestors.intersection(mag[x])) if mag[x][a] == ARROW == mag[a][x]
    ]
