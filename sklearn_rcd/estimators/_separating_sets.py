"""The mapping behind ``sepsets_``."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from numbers import Integral
from typing import Self

from sklearn_rcd.algorithms import Pair, Skeleton, pair
from sklearn_rcd.graphs import (
    CausalGraph,
    Marks,
    marks_of,
    member_of,
    minimal_separator,
    position_of,
)


class SeparatingSets(Mapping[Pair, frozenset[int] | None]):
    """For each non-adjacent pair of column positions, a set of positions that separates it.

    Entries are worked out when asked for, from what the search recorded per node.
    """

    _member: Marks | None = None
    """A member of the graph's class, found when a set is first read off the graph."""

    def __init__(self, graph: CausalGraph, skeleton: Skeleton, columns: list[int]) -> None:
        separators = skeleton.separators
        self._graph = graph
        self._rank = {columns[x]: rank for x, rank in skeleton.rank.items()}
        self._by_all_others = separators.by_all_others
        self._by_column = {
            columns[x]: [columns[z] for z in given] for x, given in separators.by_node.items()
        }
        self._by_pair: dict[Pair, list[int] | None] = {
            pair(columns[x], columns[y]): [columns[z] for z in given]
            for (x, y), given in separators.by_pair.items()
        }
        # Edges that the tests kept, but knowledge or a score took out.
        for x, adjacent in enumerate(skeleton.neighbours):
            kept = marks_of(graph)[columns[x]]
            for y in adjacent:
                if columns[y] not in kept:
                    self._by_pair[pair(columns[x], columns[y])] = None

    def after_refining(self, graph: CausalGraph) -> Self:
        """Return the sets for a `graph` that a score search made of this one."""
        old, new = marks_of(self._graph), marks_of(graph)
        dropped = {pair(i, j): None for i, ends in enumerate(old) for j in ends if j not in new[i]}
        return self._copy(_graph=graph, _by_pair=self._by_pair | dropped)

    def implied_by(self, graph: CausalGraph) -> Self:
        """Return the sets that `graph` itself implies, whatever the tests had found."""
        return self._copy(_graph=graph, _rank={}, _by_column={}, _by_pair={})

    def _copy(self, **changed: object) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _member=None, **changed)
        return twin

    def __getitem__(self, key: Pair) -> frozenset[int] | None:
        found = self._locate(key)
        if found is None:
            raise KeyError(key)
        i, j = found
        established = self._established(i, j)
        if established is not None:
            return frozenset(established)
        if self._member is None:
            self._member = member_of(self._graph)
        return minimal_separator(self._member, i, j)

    def _established(self, i: int, j: int) -> list[int] | None:
        if (i, j) in self._by_pair:
            return self._by_pair[i, j]
        if i not in self._rank or j not in self._rank:
            return None
        first, later = sorted((i, j), key=self._rank.__getitem__)
        if first in self._by_column and later not in self._by_column[first]:
            return self._by_column[first]
        return [k for k in self._rank if k not in (i, j)] if self._by_all_others else None

    def _locate(self, key: object) -> Pair | None:
        """Return the positions of a non-adjacent pair, given by position or name."""
        if not isinstance(key, tuple) or len(key) != 2:
            return None
        try:
            i, j = map(self._position, key)
        except ValueError:
            return None
        return pair(i, j) if i != j and j not in marks_of(self._graph)[i] else None

    def _position(self, column: object) -> int:
        # The keys are positions, so an integer needs no warning that it is one.
        if isinstance(column, Integral) and 0 <= int(column) < len(self._graph.nodes):
            return int(column)
        return position_of(self._graph, column, "sepsets_")

    def __contains__(self, key: object) -> bool:
        return self._locate(key) is not None

    def __iter__(self) -> Iterator[Pair]:
        marks = marks_of(self._graph)
        return ((i, j) for i, j in combinations(range(len(marks)), 2) if j not in marks[i])

    def __len__(self) -> int:
        n_nodes = len(self._graph.nodes)
        return n_nodes * (n_nodes - 1) // 2 - self._graph.n_edges

    def __repr__(self) -> str:
        return f"<separating sets of {len(self)} non-adjacent pairs>"
