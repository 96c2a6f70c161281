"""Gaussian statistics of a table with missing values."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table import require_memory
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._linear._correlations import Correlations, factor_checked
from sklearn_rcd.ci_tests._linear._partial_correlation import orthogonalise
from sklearn_rcd.ci_tests._redundancy import MAX_ROUNDING, find_linear_redundancies, rounding_errors
from sklearn_rcd.ci_tests._shared import Moments, cholesky, chunks, compute_moments, gram, normalise

_MAX_EM_STEPS = 200


class GappedCorrelations:
    """Correlations of each set of columns over the rows that are complete for that set."""

    def __init__(self, values: NDArray[Any], epsilons: Sequence[float]) -> None:
        n_samples, n_columns = values.shape
        require_memory(8 * 5 * values.size, f"Testwise deletion on {n_samples:,} rows")
        self.redundancies = find_linear_redundancies(values, epsilons)
        self._observed = np.ascontiguousarray(~np.isnan(values.T))
        low, high = np.nanmin(values, axis=0).astype(float), np.nanmax(values, axis=0).astype(float)
        unit = np.where(high > low, high - low, 1.0)
        scaled = (values - low) / unit
        mean, std = np.nanmean(scaled, axis=0), np.nanstd(scaled, axis=0)
        self.moments = Moments(
            n_samples, low + mean * unit, std * unit, np.empty((n_columns, 0)), None
        )
        """Each column's mean and standard deviation over its own observed rows."""
        self._scores = np.where(self._observed, self.moments.standardise(values).T, 0.0).copy()
        self._rounding = rounding_errors(self.moments, epsilons)

    def cells_per_row(self, width: int) -> int:
        return width * self.moments.n_samples

    def count_rows(self, rows: Indices) -> Indices:
        """Return the number of samples behind each row of columns."""
        blocks = (rows[block] for block in chunks(len(rows), self.cells_per_row(rows.shape[1])))
        counts = [self._observed[block].all(axis=1).sum(axis=1) for block in blocks]
        return np.concatenate([np.empty(0, dtype=np.intp), *counts])

    def factor(self, rows: Indices) -> Floats:
        """Return the lower Cholesky factor of the covariances of each row of columns."""
        complete = self._observed[rows].all(axis=1, keepdims=True)
        counts = np.maximum(complete.sum(axis=2, keepdims=True), 1)
        vectors = self._scores[rows] * complete
        vectors -= vectors.sum(axis=2, keepdims=True) / counts
        vectors *= complete / np.sqrt(counts)
        floors = np.minimum(self._rounding[rows], MAX_ROUNDING)
        return factor_checked(
            vectors @ vectors.mT, lambda slots: orthogonalise(vectors[slots], floors[slots])
        )

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices:
        """Return the positions of the pairs of `columns` that are dependent given the others."""
        scores = self._scores[columns][:, self._observed[columns].all(axis=0)]
        if not scores.size:
            return np.empty((0, 2), dtype=np.intp)
        complete = Correlations(compute_moments(scores.T), self._rounding[columns])
        return complete.dependent_pairs(np.arange(len(columns)), log_alpha)

    def total_dependence(self, columns: Indices) -> Floats:
        """Measure how strongly each of `columns` depends on the others, with gaps at the mean."""
        filled = Correlations(compute_moments(self._scores.T), self._rounding)
        return filled.total_dependence(columns)

    @cached_property
    def joint(self) -> Correlations:
        """One Gaussian for all columns, fitted by expectation-maximisation on first use."""
        n_columns, n_samples = self._scores.shape
        require_memory(8 * 6 * n_columns**2, f"A likelihood of {n_columns:,} incomplete columns")
        # Too few rows leave the likelihood unbounded; one imaginary uncorrelated row bounds it.
        is_short = self._observed.sum(axis=1).min() <= 2 * n_columns
        mean, covariance = _maximise_likelihood(
            self._scores.T, ~self._observed.T, 1 / n_samples if is_short else 1e-8
        )
        std = normalise(covariance)
        # A coefficient is informed by the rows that have both of its columns.
        n_effective = max(1, round(n_samples * self._observed.mean() ** 2))
        own = self.moments
        moments = Moments(
            n_effective,
            own.mean + mean * own.std,
            std * own.std,
            cholesky(covariance),
            covariance,
        )
        return Correlations(moments, self._rounding)


def fill_gaps(
    centred: Floats, gaps: NDArray[np.bool_], precision: NDArray[Any]
) -> Iterator[tuple[Indices, NDArray[Any]]]:
    """Replace the `gaps` by their conditional means, in place, a stack of rows at a time.

    Yields the missing columns of each stack (rows, k) and their covariances given the rest.
    """
    centred[gaps] = 0.0
    pulls = centred @ precision
    counts = gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for block in chunks(len(alike), count**2):
            rows = alike[block, None]
            columns = np.nonzero(gaps[alike[block]])[1].reshape(-1, count)
            covariances = np.linalg.inv(precision[columns[:, :, None], columns[:, None, :]])
            centred[rows, columns] = -np.vecdot(covariances, pulls[rows, columns][:, None, :])
            yield columns, covariances


def _maximise_likelihood(
    scores: Floats, gaps: NDArray[np.bool_], ridge: float
) -> tuple[Floats, Floats]:
    n_samples, n_columns = scores.shape
    mean, covariance = np.zeros(n_columns), np.eye(n_columns)
    # The error of the fit need only be small beside that of the sample.
    tolerance = 1e-3 / math.sqrt(n_samples)
    for _ in range(_MAX_EM_STEPS):
        centred = scores - mean
        unseen = np.zeros_like(covariance)
        for columns, covariances in fill_gaps(centred, gaps, np.linalg.inv(covariance)):
            cells = columns[:, :, None] * n_columns + columns[:, None, :]
            np.add.at(unseen.reshape(-1), cells.ravel(), covariances.ravel())
        step = centred.mean(axis=0)
        mean += step
        previous = covariance
        covariance = (gram((centred - step).T) + (unseen + unseen.T) / 2) / n_samples
        covariance += ridge * np.eye(n_columns)
        if np.abs(covariance - previous).max() < tolerance:
            break
    return mean, covariance
