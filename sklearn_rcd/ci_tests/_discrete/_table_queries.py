"""Every kind of query on categorical columns, in few calls of the tallier."""

import numpy as np

from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._discrete._counting import Sample
from sklearn_rcd.ci_tests._discrete._divergences import (
    LikelihoodRatio,
    corrected_log_pvalues,
    textbook_log_pvalues,
)
from sklearn_rcd.ci_tests._discrete._tallies import Detail, PlainTallier, Tallies
from sklearn_rcd.ci_tests._shared import Queries

_FIRST_PAIR = np.array([[0, 1]], dtype=np.intp)
_PIECE_CELLS = 1 << 23
"""Counting this many cells of the table takes a few milliseconds."""


class TableQueries(Queries):
    is_cheap = prefers_refresh = True

    def __init__(
        self, sample: Sample, terms: LikelihoodRatio, *, is_pearson: bool, corrects: bool
    ) -> None:
        self._tallier, self._terms = sample.tallier, terms
        self.releases_gil = not isinstance(self._tallier, PlainTallier)
        self._is_pearson, self._corrects = is_pearson, corrects
        self._detail = Detail.PEARSON if is_pearson else Detail.MEAN if corrects else Detail.GAIN
        self._n_columns, self._n_rows = sample.rows.codes.shape

    def piece_size(self, width: int, is_scan: bool) -> int:
        if is_scan:
            return _PIECE_CELLS // ((self._n_rows + 1000) * (self._n_columns + 30))
        return _PIECE_CELLS // ((self._n_rows + 100 * width) * (width + 4))

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._test_within(queries, _FIRST_PAIR)[:, 0]

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return self._test_against(np.array([[target, *given]], dtype=np.intp), candidates).ravel()

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        candidates, n_rows = np.flatnonzero(allowed), len(regressions)
        # The last place stands for "no column", and wins only if all others are the row's own.
        log_pvalues = np.full((n_rows, len(candidates) + 1), np.finfo(float).max)
        log_pvalues[:, :-1] = self._test_against(regressions, candidates)
        rows, slots = np.nonzero(allowed[regressions])
        log_pvalues[rows, np.searchsorted(candidates, regressions[rows, slots])] = np.inf
        counts = len(candidates) - np.bincount(rows, minlength=n_rows)
        best = np.append(candidates, -1)[log_pvalues.argmin(axis=1)]
        return best, np.where(counts > 0, log_pvalues.min(axis=1), 0.0), counts

    def _given_rest(self, rows: Indices, pairs: Indices) -> Floats:
        return self._test_within(rows, pairs)

    def _test_within(self, sets: Indices, pairs: Indices) -> Floats:
        tallies = self._terms.tally(self._tallier.within, sets, pairs, self._detail)
        return self._judge(tallies, sets.shape[1] == 2)

    def _test_against(self, sets: Indices, candidates: Indices) -> Floats:
        tallies = self._terms.tally(self._tallier.scan, sets, candidates, self._detail)
        return self._judge(tallies, sets.shape[1] == 1)

    def _judge(self, tallies: Tallies, is_marginal: bool) -> Floats:
        if self._corrects:
            return corrected_log_pvalues(tallies, self._is_pearson, is_marginal)
        return textbook_log_pvalues(tallies, self._is_pearson)
