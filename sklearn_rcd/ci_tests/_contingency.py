"""Tests on contingency tables, for categorical data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Tags

from sklearn_rcd._table import Table, read_table
from sklearn_rcd.ci_tests._base import UNTESTABLE, Floats, Indices, LocalFit
from sklearn_rcd.ci_tests._counting import Indicators, Rows
from sklearn_rcd.ci_tests._data_test import DataTest
from sklearn_rcd.ci_tests._divergences import Divergence, LikelihoodRatio, Pearson
from sklearn_rcd.ci_tests._log_tails import log_chi2_tail

_ROWS_PER_DOF = 5
_LANES_PER_QUERY = 24
"""A product with this many indicators costs about as much as counting one query."""
_MAX_PARAMETERS = 1e200
"""Caps a count of parameters, so that a penalty on it stays finite."""


class _ContingencyTest(DataTest):
    """What the tests on contingency tables share: everything but the statistic."""

    _has_likelihood = True
    _is_cheap = True
    _boundary_rule = "or"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    def _read(self, X: Any) -> Table:
        return read_table(super()._read(X), categorical="all", allow_missing=True)

    def _fit(self, table: Table) -> None:
        self._rows = Rows.from_table(table)
        self._indicators = Indicators(self._rows)
        self._likelihood_ratio = LikelihoodRatio(self.n_samples_)

    def _divergence(self) -> Divergence:
        raise NotImplementedError

    def _prefers_total_conditioning(self, n_columns: int) -> bool:
        return False

    def _tie_breakers(self, columns: Indices) -> Floats:
        sums = np.empty(len(columns))
        for slot, column in enumerate(columns):
            scanned = self._measure_scan(self._likelihood_ratio, column, columns[:0], columns)
            sums[slot] = math.fsum(scanned[0])
        return sums

    def _log_pvalues(self, queries: Indices) -> Floats:
        return _to_log_pvalues(self._divergence().of_queries(self._rows, queries))

    def _scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return _to_log_pvalues(self._measure_scan(self._divergence(), target, given, candidates))

    def _measure_scan(
        self, divergence: Divergence, target: int, given: Indices, candidates: Indices
    ) -> Floats:
        results = np.empty((3, len(candidates)))
        is_done = self._indicators.covers[candidates]
        counted = None
        if is_done.sum() * _LANES_PER_QUERY > self._indicators.width:
            counted = self._indicators.count(target, given, candidates[is_done])
        if counted is None:
            is_done[:] = False
        else:
            results[:, is_done] = divergence.of_tables(*counted)
        if not is_done.all():
            rest = candidates[~is_done]
            queries = np.empty((len(rest), 2 + len(given)), dtype=np.intp)
            queries[:, 0], queries[:, 1], queries[:, 2:] = target, rest, given
            results[:, ~is_done] = divergence.of_queries(self._rows, queries)
        return results

    def _local_fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        given = np.array(parents, dtype=np.intp)
        ratio, n_levels = self._likelihood_ratio, self._rows.n_levels
        deviance = ratio.deviance(self._rows, target, given)
        is_drop = (toggles[:, None] == given).any(axis=1)
        deviances = np.empty(len(toggles))
        deviances[~is_drop] = (
            deviance - self._measure_scan(ratio, target, given, toggles[~is_drop])[0]
        )
        deviances[is_drop] = [
            ratio.deviance(self._rows, target, given[given != j]) for j in toggles[is_drop]
        ]
        count = (int(n_levels[target]) - 1) * math.prod(n_levels[given].tolist())
        n_parameters = float(min(count, _MAX_PARAMETERS))
        toggled = np.where(
            is_drop, n_parameters / n_levels[toggles], n_parameters * n_levels[toggles]
        )
        return LocalFit(deviance, n_parameters, deviances, toggled)


def _to_log_pvalues(results: Floats) -> Floats:
    statistics, dofs, n_samples = results
    log_pvalues = log_chi2_tail(statistics, np.maximum(dofs, 1))
    log_pvalues[(dofs == 0) | (n_samples < _ROWS_PER_DOF * dofs)] = UNTESTABLE
    return log_pvalues


class GSquared(_ContingencyTest):
    """Likelihood-ratio test of conditional independence for categorical data."""

    def _divergence(self) -> Divergence:
        return self._likelihood_ratio


class ChiSquared(_ContingencyTest):
    """Pearson's test of conditional independence for categorical data."""

    def _divergence(self) -> Divergence:
        return Pearson()
