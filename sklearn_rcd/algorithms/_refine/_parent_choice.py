"""The penalised likelihood of a node given its parents, and the choice of those parents.

Dropping parents looks at the family alone, so its cost does not grow with the table. Adding one
takes a scan of the columns, which is asked for far less often. Both are cached.
"""

import math
from collections.abc import Iterable, Sequence, Set
from typing import NamedTuple

import numpy as np

from sklearn_rcd._typing import Mask
from sklearn_rcd.algorithms._engine import BoundedCache, Monitor
from sklearn_rcd.algorithms._refine._objective import TIE, Objective

_MAX_FAMILIES = 1 << 18
_MAX_SCANS = 1 << 16
_MAX_ADDITIONS = 128
"""Per scan. Those ranked lower hardly ever get their turn."""


class Family(NamedTuple):
    """A node's parents, and their cost."""

    parents: frozenset[int]
    cost: float


class ParentChoice:
    """Caches and counts the fits of one search."""

    def __init__(
        self, objective: Objective, start: Sequence[Iterable[int]], monitor: Monitor
    ) -> None:
        columns, constraints = objective.columns, objective.constraints
        self.penalty = objective.penalty
        self.monitor = monitor
        self.n_scores = 0
        self.most_fitted, self._thorough_work = objective.most_fitted, objective.thorough_work
        self._max_parents = math.inf if objective.max_parents is None else objective.max_parents
        self._fits = objective.scores
        self._columns: list[int] = columns.tolist()
        self._node_of = np.full(objective.n_columns, -1, dtype=np.intp)
        self._node_of[columns] = np.arange(len(columns))
        self._is_searched = self._node_of >= 0
        self._constraints = constraints
        # Where the true table is too large for the rows, held-out scores find a far column with few
        # levels the cheaper stand-in for it. The tests behind `start` are not misled in that way.
        self._may_join = _within_two_steps(start) if objective.scores.is_held_out else None
        if objective.blocks is not None and objective.blocks.inflation is not None:
            self._may_join = np.pad(
                objective.blocks.inflation < math.inf, (0, len(start) - len(columns))
            )
        self._required: dict[int, set[int]] = {}
        for parent, child in constraints.required if constraints else ():
            self._required.setdefault(child, set()).add(parent)
        self._pruned = BoundedCache[tuple[int, frozenset[int]], Family](_MAX_FAMILIES)
        self._scanned = BoundedCache[tuple[int, frozenset[int]], list[int]](_MAX_SCANS)

    @property
    def is_thorough(self) -> bool:
        """Whether the search can still afford the moves that seldom gain."""
        return self.n_scores < self._thorough_work

    def is_required(self, parent: int, child: int) -> bool:
        return parent in self._required.get(child, ())

    def admissible(self, node: int, parents: frozenset[int]) -> frozenset[int]:
        """Return `parents` with those that knowledge requires, and without those it forbids."""
        if self._may_join is not None:
            parents = frozenset(filter(self._may_join[node].__getitem__, parents))
        if self._constraints is None:
            return parents
        size, forbids = len(self._columns), self._constraints.forbids
        kept = [x for x in parents if max(x, node) < size and not forbids(x, node)]
        return frozenset(kept).union(self._required.get(node, ()))

    def first_family(self, node: int, parents: frozenset[int]) -> Family:
        """Prune `parents`, or start from none if there are too many to fit."""
        if len(parents) > self.most_fitted:
            parents = self.admissible(node, frozenset())
        return self.prune(node, parents)

    def prune(self, node: int, parents: frozenset[int]) -> Family:
        """Drop the least useful of `parents` for as long as that gains, or there are too many."""
        if family := self._pruned.get((node, parents)):
            return family
        passed = []
        while family is None:
            passed.append(parents)
            cost, drop = self._best_drop(node, parents)
            if drop is None:
                family = Family(parents, cost - self._credit(node, parents))
            else:
                parents = parents - {drop}
                family = self._pruned.get((node, parents))
        self._pruned.make_room(len(passed))
        for start in passed:
            self._pruned[node, start] = family
        return family

    def additions(self, node: int, parents: frozenset[int]) -> list[int]:
        """Return the nodes that would lower the cost as a further parent, best first."""
        found = self._scanned.get((node, parents))
        if found is None:
            self._scanned.make_room()
            found = self._scanned[node, parents] = self._scan(node, parents)
        return found

    def grow(self, node: int, family: Family, barred: Set[int]) -> Family:
        """Add parents other than `barred`, pruning after each, while that lowers the cost."""
        while True:
            best = next((x for x in self.additions(node, family.parents) if x not in barred), None)
            if best is None:
                return family
            grown = self.prune(node, family.parents | {best})
            if not grown.cost < family.cost:
                return family
            family = grown

    def _credit(self, node: int, parents: frozenset[int]) -> float:
        columns, size = self._columns, len(self._columns)
        given = [columns[x] for x in sorted(parents) if x < size]
        return self._fits.credit(columns[node], given) if node < size else 0.0

    def _best_drop(self, node: int, parents: frozenset[int]) -> tuple[float, int | None]:
        """Return the cost of `parents`, and the one whose loss would lower it most, if any."""
        columns, size = self._columns, len(self._columns)
        if node >= size:
            return 0.0, None
        self.monitor.check_time()
        given = sorted([x for x in parents if x < size])
        deviances, counts = self._fits.without_each(columns[node], [columns[x] for x in given])
        self.n_scores += len(deviances)
        per_parameter, per_size = self.penalty
        cost = deviances.pop() + per_parameter * counts.pop()
        drop, to_beat = None, cost + per_size[len(given)] - per_size[len(given) - 1] - TIE
        if len(parents) > self._max_parents:
            to_beat = math.inf
        for parent, deviance, count in zip(given, deviances, counts, strict=True):
            without = deviance + per_parameter * count
            if without < to_beat and not self.is_required(parent, node):
                drop, to_beat = parent, without - TIE
        return cost + per_size[len(given)], drop

    def _scan(self, node: int, parents: frozenset[int]) -> list[int]:
        columns, size = self._columns, len(self._columns)
        if node >= size or len(parents) >= self.most_fitted:
            return []
        self.monitor.check_time()
        target, given = columns[node], [columns[x] for x in sorted(parents) if x < size]
        allowed = self._is_searched.copy()
        if self._constraints is not None:
            allowed &= self._constraints.allowed_parents(node)[self._node_of]
        if self._may_join is not None:
            allowed &= self._may_join[node][self._node_of]
        allowed[[target, *given]] = False
        candidates = self._fits.candidates(target, given, allowed)
        if not len(candidates):
            return []
        fit = self._fits.fit(target, given, candidates)
        self.n_scores += len(candidates)
        per_parameter, per_size = self.penalty
        changes = fit.toggled_deviances + per_parameter * fit.toggled_n_parameters
        per_edge = per_size[len(given) + 1] - per_size[len(given)]
        changes += per_edge - fit.deviance - per_parameter * fit.n_parameters
        helpful = (changes < -TIE).nonzero()[0]
        nodes = self._node_of[candidates[helpful]]
        ranked = nodes[np.lexsort((nodes, np.rint(changes[helpful] / TIE)))]
        return list(ranked[:_MAX_ADDITIONS].tolist())


def _within_two_steps(parents: Sequence[Iterable[int]]) -> Mask:
    """Return which pairs are that near in a DAG."""
    around = [list(given) for given in parents]
    for child, given in enumerate(parents):
        for parent in given:
            around[parent].append(child)
    is_near = np.zeros((len(around),) * 2, dtype=bool)
    for node, others in enumerate(around):
        is_near[np.ix_([node, *others], [node, *others])] = True
    return is_near
