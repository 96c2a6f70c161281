"""Taking the edges that are weaker than `min_strength` out of a graph."""

from collections.abc import Callable

from sklearn_rcd.algorithms import Orientation, Pair, pair
from sklearn_rcd.ci_tests import models_of
from sklearn_rcd.estimators._fitting._problem import Problem
from sklearn_rcd.estimators._shared import link_of
from sklearn_rcd.graphs import ARROW, TAIL, Marks, edge_list
from sklearn_rcd.knowledge import Constraints


def without_weak_edges(
    orientation: Orientation,
    problem: Problem,
    constraints: Constraints | None,
    min_strength: float,
    member_of: Callable[[Marks], Marks],
    class_of: Callable[[list[frozenset[int]]], Orientation],
) -> Orientation:
    """Drop them from a member of the class, and return the class of what is left.

    `class_of` takes a DAG in which a further node causes both ends of each bidirected edge.
    """
    if not min_strength:
        return orientation
    models, columns = models_of(problem.test), problem.columns.tolist()
    # A PAG may have to keep an edge to be valid, so each is dropped only once.
    settled: set[Pair] = {pair(*edge) for edge in constraints.required} if constraints else set()
    while True:
        marks = orientation.marks
        edges = [pair(x, y) for x, y, _ in edge_list(marks) if pair(x, y) not in settled]
        links = (link_of(marks, *edge) for edge in edges)
        strengths = models.strengths(
            [(columns[x], columns[y], [columns[z] for z in held]) for x, y, held in links]
        )
        member, touched = [dict(ends) for ends in member_of(marks)], set[int]()
        for (strength, _), (x, y) in sorted(zip(strengths, edges, strict=True)):
            # Dropping an edge changes the strengths of those beside it, which wait for a new look.
            if strength < min_strength and touched.isdisjoint((x, y)):
                del member[x][y], member[y][x]
                touched |= {x, y}
                settled.add((x, y))
        if not touched:
            return orientation
        orientation = class_of(_as_dag(member))


def _as_dag(member: Marks) -> list[frozenset[int]]:
    parents = [{x for x, mark in ends.items() if mark == TAIL} for ends in member]
    for x, y, _ in edge_list(member):
        if member[x][y] == member[y][x] == ARROW:
            parents[x].add(len(parents))
            parents[y].add(len(parents))
            parents.append(set())
    return list(map(frozenset, parents))
