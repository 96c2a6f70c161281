"""What a search for the skeleton leaves behind, for orientation and for the user."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

Pair = tuple[int, int]
Nodes = tuple[int, ...]


def pair(x: int, y: int) -> Pair:
    return (x, y) if x < y else (y, x)


class Verdict(NamedTuple):
    """What a method finds of a node."""

    is_removable: bool
    separated: dict[int, Nodes]
    """If so, a separator from each member of its boundary that is no neighbour."""


NOT_REMOVABLE = Verdict(False, {})


@dataclass
class Separators:
    """The separating sets that testing established, without an entry for every pair."""

    by_pair: dict[Pair, Nodes] = field(default_factory=dict)
    by_node: dict[int, Nodes] = field(default_factory=dict)
    """A node's last selected boundary: it separates the node from the rest still present."""
    by_all_others: bool = False
    """Whether total conditioning separated every pair that nothing else speaks of."""

    def copy(self) -> "Separators":
        return Separators(dict(self.by_pair), dict(self.by_node), self.by_all_others)


@dataclass
class Skeleton:
    """The undirected graph, built by removing one node at a time."""

    neighbours: list[set[int]]
    separators: Separators
    order: list[int] = field(default_factory=list)
    rank: dict[int, int] = field(default_factory=dict)
    last_boundary: dict[int, Nodes] = field(default_factory=dict)
    """Each node's boundary among the nodes that were left when it was removed."""
    n_forced: int = 0
    undecided: dict[int, set[int]] = field(default_factory=dict)
    """By node, the higher nodes that an unfinished search neither joined to it nor separated."""

    @classmethod
    def empty(cls, n_nodes: int, separators: Separators) -> "Skeleton":
        return cls([set() for _ in range(n_nodes)], separators)

    def record_removal(self, x: int, boundary: Iterable[int], separated: dict[int, Nodes]) -> None:
        """Join `x` to the members of `boundary` that are not `separated` from it."""
        self.rank[x] = len(self.order)
        self.order.append(x)
        self.last_boundary[x] = tuple(boundary)
        for y in self.last_boundary[x]:
            if y in separated:
                self.separators.by_pair[pair(x, y)] = separated[y]
            else:
                self.neighbours[x].add(y)
                self.neighbours[y].add(x)

    def may_join(self, x: int, y: int) -> bool:
        """Tell whether a pair is an edge or undecided."""
        return y in self.neighbours[x] or max(x, y) in self.undecided.get(min(x, y), ())

    def local_separator(self, x: int, y: int) -> Nodes:
        """Return a small set that separates a non-adjacent pair, if the boundaries are right."""
        if self.rank[y] < self.rank[x]:
            x, y = y, x
        boundary = self.last_boundary[x]
        if y not in boundary:
            return boundary
        separator = self.separators.by_pair.get(pair(x, y))
        return tuple(z for z in boundary if z != y) if separator is None else separator
