"""Tests across gaps for the readings in which a model of the gaps is only approximate.

Testwise deletion has the right level if gaps fall at random, and finds false dependence if they
depend on other columns. The model has the opposite faults. So deletion gives the p-value, unless
the model clearly sees no dependence.
"""

import math
from collections.abc import Callable

import numpy as np

from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries, additions_of, strongest_of

_LOG_VETO = math.log(4)
"""The model's p-value counts once it is this many times that of deletion."""
_LOG_PLAIN = math.log(0.2)
"""A larger p-value of the model stands as it is, which spares most of the slower tests."""


class ConfirmedQueries(Queries):
    is_cheap = True

    def __init__(self, modelled: Queries, deleted: Queries) -> None:
        self._modelled, self._deleted, self.kind = modelled, deleted, modelled.kind

    def for_search(self) -> Queries:
        return self if self._deleted.for_search() is self._deleted else self._modelled

    def for_draft(self) -> Queries:
        """A score of curves reads the model anyway, while one of counts keeps near its start."""
        return self._modelled if self.kind == "curves" else self.for_search()

    def for_selection(self) -> Queries:
        return self if self.for_search() is self else self._modelled.for_selection()

    def can_condition_on_all(self, n_columns: int) -> bool:
        return self._modelled.can_condition_on_all(n_columns)

    def piece_size(self, width: int, is_scan: bool) -> int:
        return self._modelled.piece_size(width, is_scan)

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._confirmed(queries, self._modelled.log_pvalues(queries))

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        found = self._modelled.scan(target, given, candidates)
        return _confirm(found, lambda slots: self._deleted.scan(target, given, candidates[slots]))

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        """Confirm candidates in the model's order, for as long as one can still be the best."""
        modelled = additions_of(self._modelled.log_pvalues, regressions, allowed)
        found, is_open = np.full(modelled.shape, np.inf), modelled < np.inf
        ranks, step = modelled.argsort(axis=1, kind="stable").argsort(axis=1), 1
        while is_open.any():
            slots, candidates = cells = np.nonzero(is_open & (ranks < step))
            queries = np.column_stack([candidates, regressions[slots]])
            found[cells], is_open[cells] = self._confirmed(queries, modelled[cells]), False
            is_open &= modelled - _LOG_VETO <= found.min(axis=1, keepdims=True)
            step *= 2
        return strongest_of(found, (modelled < np.inf).sum(axis=1))

    def drop_each(self, rows: Indices) -> Floats:
        """The tests of a row keep the same samples, so one pass over those serves them all."""
        found = self._modelled.drop_each(rows)

        def deleted(slots: Indices) -> Floats:
            owners, members = np.divmod(slots, found.shape[1])
            used, places = np.unique(owners, return_inverse=True)
            return self._deleted.drop_each(rows[used])[places, members]

        return _confirm(found.ravel(), deleted).reshape(found.shape)

    def _confirmed(self, queries: Indices, modelled: Floats) -> Floats:
        return _confirm(modelled, lambda slots: self._deleted.log_pvalues(queries[slots]))

    def scan_given_causes(self, target: int, causes: Indices, candidates: Indices) -> Floats:
        found, again = self._modelled.scan_given_causes, self._deleted.scan_given_causes
        return _confirm(
            found(target, causes, candidates),
            lambda slots: again(target, causes, candidates[slots]),
        )


def _confirm(modelled: Floats, deleted: Callable[[Indices], Floats]) -> Floats:
    if len(slots := np.flatnonzero(modelled < _LOG_PLAIN)):
        second = deleted(slots)
        confirmed = np.maximum(second, modelled[slots] - _LOG_VETO)
        modelled[slots] = np.where(second == UNTESTABLE, modelled[slots], confirmed)
    return modelled
