"""Fisher's z for every kind of query, read off Cholesky factors."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._linear_algebra import chunks, invert_lower
from sklearn_rcd._statistics import (
    Correlations,
    GaussianStatistics,
    TestwiseRows,
    VarianceInflation,
    drop_slopes,
    last_pair_slopes,
    pair_slopes,
)
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries, additions_in_bulk

_ROWS_PER_COLUMN = 4
"""From this ratio on, conditioning on all columns costs at most a quarter of the sample."""
_LITTLE_NOISE = 0.2
_FEW_CANDIDATES = 32
_MAX_COMPILED_WIDTH = 32
"""On longer rows of columns, the BLAS makes up for the cost of calling it."""


def fisher_queries(statistics: GaussianStatistics) -> Queries:
    joint = statistics.latents or statistics.joint
    assert isinstance(joint, Correlations)
    redundant = [found.column for found in statistics.redundancies]
    columns = np.delete(np.arange(len(joint.mean)), redundant)
    if statistics.testwise:
        return _FactorQueries(statistics.testwise, columns)
    if statistics.evidence:
        return _InflatedQueries(joint, statistics.evidence)
    return _CompleteQueries(joint, columns)


def to_log_pvalues(slopes: Floats, dof: float | Floats) -> Floats:
    """Return two-sided log p-values, where `dof` is n - |z| - 3."""
    if isinstance(dof, np.ndarray):
        return np.where(dof < 1, UNTESTABLE, _log_tails(slopes, np.sqrt(np.maximum(dof, 0))))
    return np.full(slopes.shape, UNTESTABLE) if dof < 1 else _log_tails(slopes, math.sqrt(dof))


def _log_tails(slopes: Floats, roots: float | Floats) -> Floats:
    return np.asarray(np.minimum(log_ndtr(np.arcsinh(np.abs(slopes)) * -roots) + math.log(2), 0.0))


class _FactorQueries(Queries):
    """Each query, or row of them, has a factor of its own, as under testwise deletion."""

    kind = "linear"

    def __init__(self, sample: Correlations | TestwiseRows, searched: Indices) -> None:
        self._sample, self._searched = sample, searched

    def can_condition_on_all(self, n_columns: int) -> bool:
        return bool(np.all(self._sample.sizes(self._searched[None]) >= n_columns + 2))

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
            dof = sample.sizes(rows[block]) - (width + 1)
            if isinstance(dof, np.ndarray):
                dof = dof.reshape(-1, *[1] * len(shape))
            result[block] = to_log_pvalues(slopes(sample.factor(rows[block])), dof)
        return result


class _CompleteQueries(_FactorQueries):
    """With no gap in the table, all queries share their rows, and many can share a factor."""

    is_cheap = releases_gil = True
    _sample: Correlations

    def _kernel_for(self, rows: Indices) -> Any:
        """Return the compiled module, if there is one and it suits `rows`."""
        if rows.shape[1] > _MAX_COMPILED_WIDTH or self._sample.regular_matrix is None:
            return None
        return load_kernel(f"{__package__}._fisher_kernel")

    def log_pvalues(self, queries: Indices) -> Floats:
        if kernel := self._kernel_for(queries):
            return self._drop_first(kernel, queries, 1)[:, 0]
        return super().log_pvalues(queries)

    def drop_each(self, rows: Indices) -> Floats:
        if kernel := self._kernel_for(rows):
            return self._drop_first(kernel, rows, rows.shape[1] - 1)
        return super().drop_each(rows)

    def _drop_first(self, kernel: Any, rows: Indices, count: int) -> Floats:
        slopes = kernel.drop_slopes(self._sample.regular_matrix, rows, count)
        return to_log_pvalues(slopes, self._sample.n_effective - (rows.shape[1] + 1))

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices:
        return _dependent_pairs(self._sample, columns, log_alpha, None)

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        return self._sample.n_effective >= _ROWS_PER_COLUMN * n_columns

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        sample = self._sample
        row = np.array([[*given, target]], dtype=np.intp)
        return self._test_gains(sample.addition_gains(row, candidates)[0], len(given))

    def _test_gains(self, gains: Floats, n_given: int) -> Floats:
        return to_log_pvalues(
            np.sqrt(np.maximum(gains, 0.0)), self._sample.n_effective - n_given - 3
        )

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        sample = self._sample
        rows = regressions[:, ::-1]
        n_allowed = int(np.count_nonzero(allowed))
        counts = n_allowed - allowed[rows].sum(axis=1)
        if sample.shortlists is not None and sample.shortlists.are_needed(n_allowed):
            best, gains = np.empty(len(rows), dtype=np.intp), np.empty(len(rows))
            for slot, row in enumerate(rows):
                candidates = sample.shortlists.candidates(row, allowed)
                (best[slot],), (gains[slot],) = sample.best_additions(row[None], candidates)
                # Ranking the lists tested every pair given nothing.
                counts[slot] = len(candidates) if len(row) > 1 else counts[slot]
        elif kernel := self._kernel_for(rows):
            best, gains = kernel.best_additions(sample.regular_matrix, regressions, allowed)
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
            self._sample.n_effective
            - n_fixed
            - 3
            - np.bitwise_count(np.arange(n_subsets)).astype(float)
        )
        result = np.empty((len(rows), n_subsets))
        for block in chunks(len(rows), 4 * n_subsets + sample.cells_per_row(rows.shape[1])):
            result[block] = to_log_pvalues(sample.subset_slopes(rows[block], n_fixed), dof)
        return result


class _InflatedQueries(Queries):
    """Tests correlations that were estimated across gaps, cuts or uneven weights."""

    is_cheap, kind = True, "linear"

    def __init__(self, joint: Correlations, evidence: VarianceInflation) -> None:
        self._joint, self._evidence = joint, evidence

    def can_condition_on_all(self, n_columns: int) -> bool:
        return self._joint.n_effective >= n_columns + 2

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        """Each noisy column that is held fixed adds its noise, so there must be little of it."""
        is_tall = self._joint.n_effective >= _ROWS_PER_COLUMN * n_columns
        return is_tall and self._evidence.noise.diagonal().max() < _LITTLE_NOISE

    def log_pvalues(self, queries: Indices) -> Floats:
        slopes, width = np.empty(len(queries)), queries.shape[1]
        for block in chunks(len(queries), width**2):
            slopes[block] = last_pair_slopes(self._joint.factor(queries[block, ::-1]))
        dof, factors = self._joint.n_effective - width - 1, self._evidence.inflations(queries)
        if self._evidence.keeps_rows:
            return to_log_pvalues(np.sinh(np.arcsinh(slopes) / np.sqrt(factors)), dof)
        return to_log_pvalues(slopes, dof / factors)

    def piece_size(self, width: int, is_scan: bool) -> int:
        return super().piece_size(width, False) // (
            len(self._joint.mean) // 8 + 1 if is_scan else 1
        )

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        """Noise weakens a test, so most candidates lose even with no allowance made for it."""
        joint, candidates = self._joint, np.flatnonzero(allowed)
        if len(candidates) <= _FEW_CANDIDATES or self._evidence.has_weights:
            return additions_in_bulk(self.log_pvalues, regressions, allowed)
        gains = joint.addition_gains(regressions[:, ::-1], candidates)
        leaders = candidates[gains.argmax(axis=1)]
        to_beat = self.log_pvalues(np.column_stack([leaders, regressions])).clip(max=0)
        root = math.sqrt(max(joint.n_effective - regressions.shape[1] - 2, 1))
        needed = np.sinh(-ndtri_exp(to_beat - math.log(2)) / root) ** 2
        may_win = np.zeros((len(regressions), len(allowed)), dtype=bool)
        may_win[:, candidates] = gains >= np.minimum(needed, gains.max(axis=1))[:, None]
        best, log_pvalues, _ = additions_in_bulk(self.log_pvalues, regressions, may_win)
        return best, log_pvalues, len(candidates) - allowed[regressions].sum(axis=1)

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices:
        return _dependent_pairs(self._joint, columns, log_alpha, self._evidence)


def _dependent_pairs(
    joint: Correlations, columns: Indices, log_alpha: float, evidence: VarianceInflation | None
) -> Indices:
    """Return the positions of the pairs of `columns` that are dependent given the others."""
    dof, order = joint.n_effective - len(columns) - 1, np.argsort(columns)
    if dof < 1 or len(columns) < 2:
        return np.empty((0, 2), dtype=np.intp)
    precision = joint.precision_of(columns := columns[order])
    scales, critical = np.sqrt(precision.diagonal()), -ndtri_exp(log_alpha - math.log(2))
    if evidence:
        noise = (
            np.vecdot(precision @ evidence.noise[np.ix_(columns, columns)], precision) / scales**2
        )
    pairs = []
    for block in chunks(len(columns), len(columns), 2**15):
        done, factors = slice(block.stop), np.ones(1)
        if evidence:
            factors = evidence.combine(
                columns[block, None], columns[done], noise[block, None], noise[done]
            )
        limits = scales[block, None] * np.tanh(critical * np.sqrt(factors / dof)) * scales[done]
        later, earlier = np.divmod(
            np.flatnonzero(np.abs(precision[block, done]) >= limits), limits.shape[1]
        )
        later += block.start
        pairs.append(np.column_stack([earlier, later])[earlier < later])
    return np.sort(order[np.concatenate(pairs)], axis=1)
