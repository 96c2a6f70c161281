"""Background knowledge on integer nodes, as the algorithms see it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

Pair: TypeAlias = tuple[int, int]

NO_TIER = -1


@dataclass(frozen=True)
class Constraints:
    """What `Knowledge` says about the nodes 0 to ``len(tier) - 1``. False if that is nothing.

    `tier` gives each node's tier or `NO_TIER`. `nonadjacent` pairs are (low, high). If
    `ancestral`, what is forbidden is being an ancestor, and otherwise being a parent. `forbidden`
    holds all that `roots` and `sinks` rule out; they only serve to name the statement.
    """

    tier: tuple[int, ...]
    required: frozenset[Pair] = frozenset()
    forbidden: frozenset[Pair] = frozenset()
    nonadjacent: frozenset[Pair] = frozenset()
    forbid_within: frozenset[int] = frozenset()
    ancestral: bool = False
    roots: frozenset[int] = frozenset()
    sinks: frozenset[int] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.required or self.forbidden or self.nonadjacent) or self._tiers_matter

    def objection(self, a: int, b: int) -> str | None:
        """Name the kind of statement that rules out the edge a -> b, if one does."""
        if ((a, b) if a < b else (b, a)) in self.nonadjacent:
            return "nonadjacent"
        if (a, b) in self.forbidden:
            return "roots" if b in self.roots else "sinks" if a in self.sinks else "forbidden"
        if self._tiers_forbid(self.tier[a], self.tier[b]):
            return "tiers"
        return "required" if (b, a) in self.required else None

    def forbids(self, a: int, b: int) -> bool:
        """Tell whether any statement rules out the edge a -> b."""
        return self.objection(a, b) is not None

    def allowed_parents(self, node: int) -> NDArray[np.bool_]:
        """Return a new mask of the other nodes whose edge into `node` nothing forbids."""
        own = self.tier[node]
        if own == NO_TIER:
            allowed = np.ones(len(self.tier), dtype=bool)
        else:
            allowed = self._tier_array <= own - (own in self.forbid_within)
        allowed[[node, *self._banned_parents.get(node, ())]] = False
        return allowed

    def requires_path(self, a: int, b: int) -> bool:
        """Tell whether required edges lead from a to b."""
        return bool(self._required_ancestors.get(b, 0) >> a & 1)

    def banned_tiers(self) -> list[int]:
        """Return, per tier, a bit set of the tiers that may not cause it."""
        n_tiers = max(self.tier, default=NO_TIER) + 1
        return [
            (1 << n_tiers) - (1 << (tier + (tier not in self.forbid_within)))
            for tier in range(n_tiers)
        ]

    def relabel(self, new_id_of_old: Iterable[int | None] | Mapping[int, int]) -> "Constraints":
        """Renumber the nodes. One sent to None or -1, or missing from a mapping, is dropped."""
        items = (
            new_id_of_old.items()
            if isinstance(new_id_of_old, Mapping)
            else enumerate(new_id_of_old)
        )
        new_id = {int(old): int(new) for old, new in items if new is not None and new >= 0}
        tier = [NO_TIER] * (max(new_id.values(), default=-1) + 1)
        for old, new in new_id.items():
            tier[new] = self.tier[old]

        def renumber(pairs: Iterable[Pair]) -> frozenset[Pair]:
            return frozenset(
                (new_id[a], new_id[b]) for a, b in pairs if a in new_id and b in new_id
            )

        return Constraints(
            tuple(tier),
            renumber(self.required),
            renumber(self.forbidden),
            unordered(renumber(self.nonadjacent)),
            self.forbid_within,
            self.ancestral,
            frozenset(new_id[node] for node in self.roots if node in new_id),
            frozenset(new_id[node] for node in self.sinks if node in new_id),
        )

    def check(self, labels: Sequence[Hashable]) -> None:
        """Raise a ValueError, naming the columns, if no graph can meet the constraints."""
        graph = nx.DiGraph(sorted(self.required))

        def refuse(path: Iterable[int], flaw: str) -> ValueError:
            route = " -> ".join(repr(labels[node]) for node in path)
            return ValueError(
                f"The knowledge contradicts itself: it requires {route}, {flaw}. "
                "Drop one of these statements."
            )

        if not nx.is_directed_acyclic_graph(graph):
            cycle = [a for a, _ in nx.find_cycle(graph)]
            raise refuse([*cycle, cycle[0]], "which is a cycle")
        for a, b in graph.edges:
            if objection := self.objection(a, b):
                raise refuse([a, b], f"but {objection} rules that out")
        # Per node, its required ancestor of the latest tier.
        latest: dict[int, int] = {}
        for b in nx.topological_sort(graph):
            ancestors = [latest[parent] for parent in graph.predecessors(b)]
            a = max(ancestors, key=self.tier.__getitem__, default=b)
            is_ordered = self.ancestral or self.tier[a] != self.tier[b]
            if a != b and is_ordered and self._tiers_forbid(self.tier[a], self.tier[b]):
                raise refuse(nx.shortest_path(graph, a, b), "but tiers rules that out")
            latest[b] = max(a, b, key=self.tier.__getitem__)
        for a, b in sorted(self.forbidden) if self.ancestral else ():
            if self.requires_path(a, b):
                flaw = f"but in a PAG forbidden says {labels[a]!r} is no ancestor of {labels[b]!r}"
                raise refuse(nx.shortest_path(graph, a, b), flaw)

    def _tiers_forbid(self, source: int, target: int) -> bool:
        return source > target > NO_TIER or (source == target and source in self.forbid_within)

    @cached_property
    def _tiers_matter(self) -> bool:
        used = set(self.tier) - {NO_TIER}
        return len(used) > 1 or not used.isdisjoint(self.forbid_within)

    @cached_property
    def _tier_array(self) -> NDArray[np.intp]:
        return np.array(self.tier, dtype=np.intp)

    @cached_property
    def _banned_parents(self) -> dict[int, list[int]]:
        banned: dict[int, list[int]] = {}
        for a, b in self.forbidden | self.nonadjacent:
            banned.setdefault(b, []).append(a)
        for a, b in self.required | self.nonadjacent:
            banned.setdefault(a, []).append(b)
        return banned

    @cached_property
    def _required_ancestors(self) -> dict[int, int]:
        graph = nx.DiGraph(list(self.required))
        ancestors = dict.fromkeys(graph, 0)
        for node in nx.topological_sort(graph):
            for parent in graph.predecessors(node):
                ancestors[node] |= ancestors[parent] | 1 << parent
        return ancestors


def unordered(pairs: Iterable[Pair]) -> frozenset[Pair]:
    """Return the pairs as (low, high)."""
    return frozenset((min(pair), max(pair)) for pair in pairs)
