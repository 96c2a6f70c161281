"""Fisher's z for every kind of query, read off Cholesky factors."""

from collections.abc import Callable

import numpy as np

from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._gaussian_gaps import GappedCorrelations
from sklearn_rcd.ci_tests._linear._partial_correlation import (
    drop_slopes,
    last_pair_slopes,
    pair_slopes,
    to_log_pvalues,
)
from sklearn_rcd.ci_tests._linear._shortlists import Shortlists
from sklearn_rcd.ci_tests._shared import Queries, Redundancy, chunks, invert_lower

_ROWS_PER_COLUMN = 4
"""From this ratio on, conditioning on all columns costs at most a quarter of the sample."""


class FisherQueries(Queries):
    prefers_refresh = True

    def __init__(
        self, sample: Correlations | GappedCorrelations, redundancies: list[Redundancy]
    ) -> None:
        self._sample, self._redundancies = sample, redundancies

    def can_condition_on_all(self, n_columns: int) -> bool:
        redundant = [redundancy.column for redundancy in self._redundancies]
        columns = np.delete(np.arange(len(self._sample.moments.mean)), redundant)
        return bool(np.all(self._sample.count_rows(columns[None]) >= n_columns + 2))

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._test_factors(queries[:, ::-1], last_pair_slopes, ())

    def drop_each(self, rows: Indices) -> Floats:
        def slopes(lower: Floats) -> Floats:
            return drop_slopes(invert_lower(lower))[:, ::-1]

        return self._test_factors(rows[:, ::-1], slopes, (rows.shape[1] - 1,))

    def pairs_given_rest(self, rows: Indices) -> Floats:
        def slopes(lower: Floats) -> Floats:
            return pair_slopes(invert_lower(lower))

        width = rows.shape[1]
        result = self._test_factors(rows, slopes, (width, width))
        result.reshape(len(rows), width**2)[:, :: width + 1] = 0.0
        return result

    def _test_factors(
        self, rows: Indices, slopes: Callable[[Floats], Floats], shape: tuple[int, ...]
    ) -> Floats:
        """Test pairs given the rest of their row; `slopes` reads `shape` of them off a factor."""
        sample, width = self._sample, rows.shape[1]
        result = np.zeros((len(rows), *shape))
        for block in chunks(len(rows) if width > 1 else 0, sample.cells_per_row(width)):
            dof = sample.count_rows(rows[block]) - (width + 1)
            if not isinstance(dof, int):
                dof = dof.reshape(-1, *[1] * len(shape))
            result[block] = to_log_pvalues(slopes(sample.factor(rows[block])), dof)
        return result

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices:
        return self._sample.dependent_pairs(columns, log_alpha)


class CompleteQueries(FisherQueries):
    """With no gap in the table, all queries share their rows, and many can share a factor."""

    is_cheap = releases_gil = True
    _sample: Correlations

    def __init__(
        self, sample: Correlations, redundancies: list[Redundancy], shortlists: Shortlists | None
    ) -> None:
        super().__init__(sample, redundancies)
        self._shortlists = shortlists

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        return self._sample.n_samples >= _ROWS_PER_COLUMN * n_columns

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        sample = self._sample
        row = np.array([[*given, target]], dtype=np.intp)
        return self._test_gains(sample.addition_gains(row, candidates)[0], len(given))

    def _test_gains(self, gains: Floats, n_given: int) -> Floats:
        return to_log_pvalues(np.sqrt(np.maximum(gains, 0.0)), self._sample.n_samples - n_given - 3)

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        sample = self._sample
        rows = regressions[:, ::-1]
        n_allowed = int(np.count_nonzero(allowed))
        counts = n_allowed - allowed[rows].sum(axis=1)
        if self._shortlists is not None and self._shortlists.are_needed(n_allowed):
            best, gains = np.empty(len(rows), dtype=np.intp), np.empty(len(rows))
            for slot, row in enumerate(rows):
                candidates = self._shortlists.candidates(row, allowed)
                (best[slot],), (gains[slot],) = sample.best_additions(row[None], candidates)
                # Ranking the lists tested every pair given nothing.
                counts[slot] = len(candidates) if len(row) > 1 else counts[slot]
        else:
            best, gains = sample.best_additions(rows, np.flatnonzero(allowed))
        log_pvalues = self._test_gains(gains, rows.shape[1] - 1)
        is_spent = counts == 0
        best[is_spent], log_pvalues[is_spent] = -1, 0.0
        return best, log_pvalues, counts

    def all_subsets(self, queries: Indices, n_fixed: int) -> Floats:
        sample = self._sample
        rows = np.concatenate([queries[:, 2:], queries[:, 1::-1]], axis=1)
        n_subsets = 2 ** (queries.shape[1] - 2 - n_fixed)
        dof = (
            self._sample.n_samples
            - n_fixed
            - 3
            - np.bitwise_count(np.arange(n_subsets)).astype(float)
        )
        result = np.empty((len(rows), n_subsets))
        for block in chunks(len(rows), 4 * n_subsets + sample.cells_per_row(rows.shape[1])):
            result[block] = to_log_pvalues(sample.subset_slopes(rows[block], n_fixed), dof)
        return result
