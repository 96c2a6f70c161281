"""The record of one fit's tests: how many were made, and what they said of each pair."""

from collections.abc import Sequence

import numpy as np

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.ci_tests import UNTESTABLE

_EVIDENCE_LIMIT = 1 << 19


class Ledger:
    """Books each test under the stage that the monitor is in."""

    def __init__(self, n_nodes: int, monitor: Monitor) -> None:
        self.counts = {"boundary": 0, "search": 0, "orientation": 0}
        self.n_untestable = 0
        self._n_nodes = n_nodes
        self._monitor = monitor
        self._evidence: list[tuple[Indices, Indices, Floats]] = []
        self._evidence_size = 0

    def count(self, n_tests: int, n_untestable: int = 0) -> None:
        stage = self._monitor.current
        self.counts[stage] = self.counts.get(stage, 0) + n_tests
        self.n_untestable += n_untestable

    def admit(self, log_pvalues: Floats) -> Floats:
        """Count a test's answers, and return them with minus infinity for the untestable."""
        if log_pvalues.max() < UNTESTABLE:
            self.count(log_pvalues.size)
            return log_pvalues
        untestable = log_pvalues == UNTESTABLE
        self.count(log_pvalues.size, int(untestable.sum()))
        return np.where(untestable, -np.inf, log_pvalues)

    def note_evidence(self, xs: Indices, ys: Indices, log_pvalues: Floats) -> None:
        # Views would keep whole batches alive.
        self._evidence.append((xs.copy(), ys.copy(), log_pvalues))
        self._evidence_size += len(xs)
        if self._evidence_size > _EVIDENCE_LIMIT:
            seen, largest = self._fold_evidence()
            self._evidence = [(seen // self._n_nodes, seen % self._n_nodes, largest)]
            self._evidence_size = 0

    def largest_log_pvalues(self, pairs: Sequence[tuple[int, int]]) -> Floats:
        """Return the largest log p-value of each pair (low, high); NaN if it had no real test."""
        seen, largest = self._fold_evidence()
        wanted = np.array([x * self._n_nodes + y for x, y in pairs], dtype=np.intp)
        if not len(seen):
            return np.full(len(wanted), np.nan)
        slots = np.minimum(np.searchsorted(seen, wanted), len(seen) - 1)
        return np.where(seen[slots] == wanted, largest[slots], np.nan)

    def _fold_evidence(self) -> tuple[Indices, Floats]:
        """Return the sorted codes of the pairs tested so far, and their largest log p-values."""
        if not self._evidence:
            return np.empty(0, dtype=np.intp), np.empty(0)
        xs, ys, log_pvalues = map(np.concatenate, zip(*self._evidence, strict=True))
        codes = np.minimum(xs, ys) * self._n_nodes + np.maximum(xs, ys)
        is_real = log_pvalues != UNTESTABLE
        seen, slots = np.unique(codes[is_real], return_inverse=True)
        largest = np.full(len(seen), -np.inf)
        np.maximum.at(largest, slots, log_pvalues[is_real])
        return seen, largest
