"""The penalised likelihood of a node given its parents, and the choice of those parents.

One fit scores a parent set and all the sets one change away. Only the changes that help are kept,
so choosing parents again, after the order has changed, is mostly a matter of look-ups.
"""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from sklearn_rcd.algorithms._monitor import Monitor
from sklearn_rcd.ci_tests._base import BaseCITest, Indices
from sklearn_rcd.knowledge import Constraints

TIE = 1e-3
"""Costs this close count as equal, so that rounding errors decide nothing."""

_CACHE_LIMIT = 1 << 22
"""In machine words, roughly."""
_WORDS_PER_FAMILY = 64


class Penalty(NamedTuple):
    """What is added to the deviance."""

    per_parameter: float
    per_edge: float


class Family(NamedTuple):
    """A node's parents, their cost, and the single changes that would lower it."""

    parents: frozenset[int]
    cost: float
    drop: int | None
    additions: list[int]
    """Best first."""


class LocalScores:
    """Caches and counts the fits of one search. Node i is the column ``columns[i]``.

    Nodes past those of `columns` are redundant: they have the edges that are required, at no cost.
    """

    def __init__(
        self,
        test: BaseCITest,
        columns: Indices,
        penalty: Penalty,
        constraints: Constraints | None,
        monitor: Monitor,
    ) -> None:
        self.penalty = penalty
        self.monitor = monitor
        self.n_scores = 0
        self.n_fits = 0
        # Near as many parents as rows, any further column fits the residual by chance.
        self.max_parents = int(test.n_samples_ / math.log(max(test.n_samples_, 3)))
        self._test = test
        self._columns = columns
        self._nodes = np.arange(len(columns))
        self._constraints = constraints
        self._required: dict[int, set[int]] = {}
        for parent, child in constraints.required if constraints else ():
            self._required.setdefault(child, set()).add(parent)
        self._cache: dict[tuple[int, frozenset[int]], Family] = {}
        self._cache_size = 0

    def is_required(self, parent: int, child: int) -> bool:
        return parent in self._required.get(child, ())

    def admissible(self, node: int, parents: frozenset[int]) -> frozenset[int]:
        """Return `parents` with those that knowledge requires, and without those it forbids."""
        if self._constraints is None:
            return parents
        size, forbids = len(self._columns), self._constraints.forbids
        kept = [x for x in parents if max(x, node) < size and not forbids(x, node)]
        return frozenset(kept).union(self._required.get(node, ()))

    def select(self, node: int, start: frozenset[int], barred: Container[int]) -> Family:
        """Drop and add parents, from `start` on, while that helps. Never add one of `barred`."""
        family = self.family(node, start)
        while True:
            if family.drop is not None:
                changed = self.family(node, family.parents - {family.drop})
            else:
                for addition in family.additions:
                    if addition not in barred:
                        changed = self.family(node, family.parents | {addition})
                        break
                else:
                    return family
            if changed.cost >= family.cost:
                return family
            family = changed

    def family(self, node: int, parents: frozenset[int]) -> Family:
        """Score `node` given `parents`."""
        family = self._cache.get((node, parents))
        if family is None:
            self.monitor.check_time()
            if self._cache_size > _CACHE_LIMIT:
                self._cache.clear()
                self._cache_size = 0
            family = self._cache[node, parents] = self._fit(node, parents)
            self._cache_size += _WORDS_PER_FAMILY + len(family.additions)
        return family

    def _fit(self, node: int, parents: frozenset[int]) -> Family:
        columns, size = self._columns, len(self._columns)
        if node >= size:
            return Family(parents, 0.0, None, [])
        given = sorted(x for x in parents if x < size)
        toggles = self._toggles(node, given)
        fit = self._test._local_fit(int(columns[node]), columns[given].tolist(), columns[toggles])
        self.n_scores += 1 + len(toggles)
        self.n_fits += 1

        per_parameter, per_edge = self.penalty
        cost = fit.deviance + per_parameter * fit.n_parameters
        changes = fit.toggled_deviances + per_parameter * fit.toggled_n_parameters
        changes += per_edge - cost
        changes[toggles.searchsorted(given)] -= 2 * per_edge
        slots = (changes < -TIE).nonzero()[0]
        helpful = toggles[slots[(changes[slots] / TIE).round().argsort(kind="stable")]].tolist()
        drops = [x for x in helpful if x in parents and not self.is_required(x, node)]
        additions = [x for x in helpful if x not in parents]
        if len(given) >= self.max_parents:
            additions = []
        return Family(parents, cost + per_edge * len(given), drops[0] if drops else None, additions)

    def _toggles(self, node: int, given: list[int]) -> Indices:
        """Return, sorted, the nodes that may be parents of `node`."""
        if self._constraints is None:
            return np.concatenate([self._nodes[:node], self._nodes[node + 1 :]])
        return self._constraints.allowed_parents(node)[: len(self._nodes)].nonzero()[0]
