"""From a DAG to a PAG by a few targeted tests, for scores that have no joint likelihood.

The best DAG claims no false independence, but it must add edges to imitate a hidden cause, and
those close triangles. So only edges in triangles are tested, and the DAG's own separations answer
all other questions. The idea is that of GFCI (Ogarrio et al. 2016) and FCIT (Ramsey et al. 2025).
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations, islice

from sklearn_rcd.algorithms._engine import Ask, OutOfTime, Search, Tester, query
from sklearn_rcd.algorithms._orient import Orientation, orient_pag
from sklearn_rcd.algorithms._recursive import Pair, pair
from sklearn_rcd.graphs import marks_of_dag, minimal_separator
from sklearn_rcd.knowledge import Constraints

_CLEARLY_APART = math.log(0.1)
"""The score kept the edge and many sets are tried, so a p-value just over alpha is no reason."""
_MAX_SIZE = 4
_MAX_SETS = 128
"""Per edge and size. Those of the child's other parents come first."""


def prune_and_orient(
    tester: Tester, parents: Sequence[frozenset[int]], constraints: Constraints | None
) -> Orientation:
    """Return a PAG. Out of time, the edges that only the score has judged stay."""
    dag = marks_of_dag(parents)
    neighbours = [set(ends) for ends in dag]
    separators: dict[Pair, frozenset[int]] = {}  # In the end: the nodes that are no colliders.
    required = constraints.required if constraints else frozenset()
    suspects = [
        (x, y)
        for y, given in enumerate(parents)
        for x in sorted(given)
        if max(x, y) < tester.n_nodes and neighbours[x] & neighbours[y] and (x, y) not in required
    ]

    def candidates(x: int, y: int, size: int) -> Iterator[tuple[int, ...]]:
        pool = [z for z in (parents[y] | parents[x]) - {x} if z < tester.n_nodes]
        pool.sort(key=lambda z: (z not in parents[y], z))
        for given in islice(combinations(pool, size), _MAX_SETS):
            # An edge that the DAG had to add hides a collider, which the set must leave out.
            if not set(given) >= dag[x].keys() & dag[y].keys():
                yield given

    def weigh(x: int, y: int, size: int) -> Search[tuple[float, frozenset[int]]]:
        rows = list(dict.fromkeys(query(x, y, given) for given in candidates(x, y, size)))
        log_pvalues = (yield Ask.QUERIES, rows) if rows else []
        found = [(p, frozenset(row[2:])) for p, row in zip(log_pvalues, rows, strict=True)]
        return max(found, key=lambda entry: entry[0], default=(-math.inf, frozenset()))

    with suppress(OutOfTime):
        for size in range(_MAX_SIZE + 1):
            suspects = [(x, y) for x, y in suspects if y in neighbours[x]]
            verdicts = tester.run(weigh(x, y, size) for x, y in suspects)
            for (x, y), (log_pvalue, given) in zip(suspects, verdicts, strict=True):
                if log_pvalue > _CLEARLY_APART:
                    neighbours[x].remove(y)
                    neighbours[y].remove(x)
                    separators[pair(x, y)] = given
        # A set may leave out a common cause that a near copy stands in for. Only a node that makes
        # the pair dependent again is a collider.
        left_out = [
            (x, y, z)
            for (x, y), given in separators.items()
            for z in sorted((neighbours[x] | neighbours[y]) - given)
            if z < tester.n_nodes
        ]
        rows = [query(x, y, separators[x, y] | {z}) for x, y, z in left_out]
        for (x, y, z), log_pvalue in zip(left_out, tester.ask(Ask.QUERIES, rows), strict=True):
            if log_pvalue > tester.log_alpha:
                separators[x, y] |= {z}

    def is_collider(path: Sequence[int]) -> bool:
        x, middle, y = path[0], path[-2], path[-1]
        if pair(x, y) in separators:
            return middle not in separators[pair(x, y)]
        if len(path) == 3:
            return {x, y} <= parents[middle]
        given = minimal_separator(dag, x, y)
        return given is not None and middle not in given

    colliders = [
        (x, middle, y)
        for middle, adjacent in enumerate(neighbours)
        for x, y in combinations(sorted(adjacent), 2)
        if y not in neighbours[x] and is_collider((x, middle, y))
    ]
    return orient_pag(neighbours, colliders, is_collider, constraints)
