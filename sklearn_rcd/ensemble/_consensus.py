"""Votes among graphs on the same nodes.

Voting on each mark apart could give cycles, or a pattern that is no class at all. So the votes
decide the edges and the colliders alone, and the usual rules orient the rest.
"""

from collections.abc import Sequence
from itertools import combinations

from sklearn_rcd.algorithms import Triple
from sklearn_rcd.graphs import ARROW, Marks


def collider_share(graphs: Sequence[Marks], x: int, middle: int, y: int) -> float:
    """Return how many of the graphs with both edges have a collider there, as a share."""
    votes = [
        marks[x][middle] == marks[y][middle] == ARROW
        for marks in graphs
        if x in marks[middle] and y in marks[middle]
    ]
    return sum(votes) / len(votes) if votes else 0.0


def majority_colliders(graphs: Sequence[Marks], neighbours: list[set[int]]) -> list[Triple]:
    """Return the unshielded triples of `neighbours` that are mostly colliders, surest first."""
    shares = {
        (x, middle, y): collider_share(graphs, x, middle, y)
        for middle, adjacent in enumerate(neighbours)
        for x, y in combinations(sorted(adjacent), 2)
        if y not in neighbours[x]
    }
    return sorted((t for t in shares if shares[t] > 0.5), key=shares.__getitem__, reverse=True)
