"""Regressions among the columns of one sample, many at a time.

Each starts from a small matrix of correlations. Those that turn out nearly singular are done again
on the columns' vectors, which keep twice the digits, so no answer needs a ridge.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from sklearn_rcd._linear_algebra import cholesky, chunks, gram, invert_lower, precision_from
from sklearn_rcd._statistics._gaussian._candidates import Shortlists
from sklearn_rcd._statistics._gaussian._linear_redundancies import (
    MAX_ROUNDING,
    Screening,
    screen_columns,
)
from sklearn_rcd._statistics._gaussian._partial_correlation import (
    careful_subset_slopes,
    drop_slopes,
    last_pair_slopes,
    orthogonalise,
    subset_slopes,
)
from sklearn_rcd._statistics._gaussian._sample_moments import MAX_INFLATION, Moments
from sklearn_rcd._typing import Floats, Indices

_MIN_PIVOT = MAX_ROUNDING
"""A factor with a smaller residual standard deviation is computed again from the vectors."""
_TRUSTED_VARIANCE = 1e-10
"""Times the squared norm of an inverse factor: the least residual variance left with 6 digits."""


class Correlations:
    """The correlations of a complete sample. In every row of columns, the target comes last."""

    def __init__(
        self, moments: Moments, rounding: Floats, screening: Screening | None = None
    ) -> None:
        self.moments = moments
        self.n_effective, self.mean, self.std = moments.n_effective, moments.mean, moments.std
        self._matrix, self._vectors = moments.matrix, moments.vectors
        self.rounding, self._floors = rounding, np.minimum(rounding, MAX_ROUNDING)
        self.screening = screening or screen_columns(moments, rounding)
        self.redundancies, self._inverted, self._precision = self.screening
        # Where the whole matrix is far from singular, so is every part, and nothing is checked.
        self._is_regular = moments.precision is not None and not self.redundancies

    @cached_property
    def shortlists(self) -> Shortlists | None:
        """What spares a pass over all columns, if the table is too wide for a matrix."""
        return None if self._matrix is not None else Shortlists(self._vectors, self.n_effective)

    @cached_property
    def regular_matrix(self) -> Floats | None:
        """The correlations, if no regression among them needs the vectors."""
        is_usable = self._is_regular and self._matrix is not None
        return np.ascontiguousarray(self._matrix) if is_usable else None

    def nearly_determined(self) -> Indices:
        """Return the columns that are not redundant, but that the others predict almost exactly."""
        if self._precision is None:
            return self._inverted[:0]
        return self._inverted[self._precision.diagonal() > MAX_INFLATION]

    def cells_per_row(self, width: int) -> int:
        """Return the size of the temporary arrays that factoring `width` columns takes."""
        return width * (width if self._matrix is not None else self._vectors.shape[1])

    def sizes(self, rows: Indices) -> float:
        """Return the effective sample size behind each row of columns."""
        return self.n_effective

    def factor(self, rows: Indices) -> Floats:
        """Return the lower Cholesky factor of the correlations of each row of columns."""
        return factor_checked(
            self.among(rows), lambda slots: self._factor_vectors(rows[slots]), self._is_regular
        )

    def addition_gains(self, rows: Indices, candidates: Indices) -> Floats:
        """Return the squared slope of each target on each candidate, given the rest of its row.

        A candidate that is in the row gets a negative number.
        """
        is_own = (rows[:, :, None] == candidates).any(axis=1)
        return self._gains(rows, invert_lower(self.factor(rows)), candidates, is_own)

    def best_additions(self, rows: Indices, candidates: Indices) -> tuple[Indices, Floats]:
        """Return each row's candidate with the largest gain, and that gain."""
        n_rows, width = rows.shape
        n_columns = len(self._vectors)
        best, gains = np.full(n_rows, -1, dtype=np.intp), np.zeros(n_rows)
        if not len(candidates):
            return best, gains
        # Whole rows of the matrix are copied several times faster than cells are picked.
        if self._matrix is not None and 2 * len(candidates) > n_columns:
            is_barred = np.ones(n_columns, dtype=bool)
            is_barred[candidates] = False
            columns, size = None, n_columns
        else:
            columns, size = candidates, len(candidates)
        for batch in chunks(n_rows, self.cells_per_row(width)):
            inverses = invert_lower(self.factor(rows[batch]))
            for block in chunks(len(inverses), (width + 2) * size):
                part = rows[batch][block]
                slots = np.arange(len(part))
                if columns is None:
                    is_own = np.repeat(is_barred[None], len(part), axis=0)
                    is_own[slots[:, None], part] = True
                else:
                    is_own = (part[:, :, None] == columns).any(axis=1)
                found = self._gains(part, inverses[block], columns, is_own)
                winners = found.argmax(axis=1)
                best[batch][block], gains[batch][block] = winners, found[slots, winners]
        return (best if columns is None else columns[best]), gains

    def _gains(
        self, rows: Indices, inverse: Floats, columns: Indices | None, is_barred: NDArray[np.bool_]
    ) -> Floats:
        loadings = inverse @ self._across(rows, columns)
        residuals = 1 - np.einsum("rkc,rkc->rc", loadings, loadings)
        np.putmask(residuals, is_barred, np.inf)
        gains = np.square(loadings[:, -1])
        if not self._is_regular:
            limits = _TRUSTED_VARIANCE * np.square(inverse).sum(axis=(1, 2))
            doubtful = residuals < limits[:, None]
            residuals[doubtful] = 1.0
            for slot in np.flatnonzero(doubtful.any(axis=1)):
                where = np.flatnonzero(doubtful[slot])
                redone = where if columns is None else columns[where]
                gains[slot, where] = self._gains_from_vectors(rows[slot], redone)
        gains /= residuals
        gains -= is_barred
        return gains

    def toggle_fits(
        self, target: int, parents: Sequence[int], toggles: Indices
    ) -> tuple[float, Floats, Indices]:
        """Return the log residual variance, its change by each toggle, and which toggles drop."""
        row = np.array([*parents, target], dtype=np.intp)
        width = len(row)
        slots, dropped = (row[:-1, None] == toggles).nonzero()
        if self._matrix is not None:
            block = self._matrix.take(row, axis=0).take(np.concatenate((row, toggles)), axis=1)
        else:
            block = self._across(row[None], np.concatenate((row, toggles)))[0]
        # On one small matrix, LAPACK itself takes a fifth of the time of NumPy's wrappers.
        lower, failed = dpotrf(block[:, :width], 1)
        if not failed:
            inverse = dtrtri(lower, 1)[0]
            loadings = inverse @ block[:, width:]
            residuals = 1 - np.vecdot(loadings.mT, loadings.mT)
            residuals[dropped] = 1.0
            failed = not self._is_regular and (
                residuals.min(initial=1.0) < _TRUSTED_VARIANCE * np.square(inverse).sum()
            )
        if failed:
            lower = self.factor(row[None])[0]
            inverse = invert_lower(lower)
            gains = np.maximum(self.addition_gains(row[None], toggles)[0], 0.0)
        else:
            gains = loadings[-1] ** 2 / residuals
        changes = -np.log1p(gains)
        if len(dropped):
            changes[dropped] = np.log1p(drop_slopes(inverse)[slots] ** 2)
        return 2 * math.log(lower[-1, -1]), changes, dropped

    def subset_slopes(self, rows: Indices, n_fixed: int) -> Floats:
        """Relate each row's last two columns, given its first `n_fixed` and any of the others."""
        lower = self.factor(rows)
        doubtful = _has_small_pivot(lower)
        free = lower[:, n_fixed:, n_fixed:]
        if self._is_regular or not doubtful.any():
            return subset_slopes(free)
        slopes = np.empty((len(rows), 2 ** (free.shape[1] - 2)))
        slopes[~doubtful] = subset_slopes(free[~doubtful])
        for slot in np.flatnonzero(doubtful):
            residuals = self._residuals(rows[slot, :n_fixed], rows[slot, n_fixed:])
            slopes[slot] = careful_subset_slopes(residuals, self._floors[rows[slot, n_fixed:]])
        return slopes

    def precision_of(self, columns: Indices) -> Floats:
        """Return the inverse of the correlations of some sorted columns."""
        if self._precision is not None and np.array_equal(columns, self._inverted):
            return self._precision
        return precision_from(self.factor(columns[None])[0])

    def total_dependence(self, columns: Indices) -> Floats:
        """Return, for each of `columns`, the sum of its squared correlations with the others."""
        if self._matrix is None:
            vectors = self._vectors[np.sort(columns)]
            scatter = gram(vectors.T)
            blocks = (self._vectors[columns[block]] for block in chunks(len(columns), 1, 1024))
            sums = [np.vecdot(block @ scatter - block, block) for block in blocks]
            return np.concatenate([np.empty(0), *sums])
        is_chosen = np.zeros(len(self._matrix))
        is_chosen[columns] = 1.0
        blocks = (self._matrix[block] for block in chunks(len(is_chosen), len(is_chosen), 2**15))
        return np.concatenate([np.square(block) @ is_chosen for block in blocks])[columns] - 1

    def among(self, rows: Indices) -> Floats:
        if self._matrix is not None:
            return self._matrix.take(rows[:, :, None] * len(self._matrix) + rows[:, None, :])
        vectors = self._vectors[rows]
        return vectors @ vectors.mT

    def _across(self, rows: Indices, columns: Indices | None) -> Floats:
        """Return the correlations of each of `rows` with `columns`; None stands for all."""
        if self._matrix is None:
            others = self._vectors if columns is None else self._vectors[columns]
            return (self._vectors[rows.ravel()] @ others.T).reshape(*rows.shape, len(others))
        if columns is None:
            return self._matrix.take(rows, axis=0)
        return self._matrix.take(rows[:, :, None] * len(self._matrix) + columns)

    def _factor_vectors(self, rows: Indices) -> Floats:
        lower = np.empty((*rows.shape, rows.shape[1]))
        for block in chunks(len(rows), rows.shape[1] * self._vectors.shape[1]):
            lower[block] = orthogonalise(self._vectors[rows[block]], self._floors[rows[block]])
        return lower

    def _residuals(self, given: Indices, columns: Indices) -> Floats:
        """Return the vectors of `columns`, less what `given` explains."""
        vectors = self._vectors[np.concatenate([given, columns])]
        for slot, floor in enumerate(self._floors[given]):
            head, rest = vectors[slot], vectors[slot + 1 :]
            if (square := head @ head) > floor**2:
                rest -= np.outer(rest @ head / square, head)
        return vectors[len(given) :]

    def _gains_from_vectors(self, row: Indices, candidates: Indices) -> Floats:
        columns = np.append(candidates, row[-1])
        pairs = np.column_stack([np.arange(len(candidates)), np.full(len(candidates), -1)])
        residuals = self._residuals(row[:-1], columns)
        return last_pair_slopes(orthogonalise(residuals[pairs], self._floors[columns][pairs])) ** 2


def factor_checked(
    matrices: Floats, from_vectors: Callable[[Any], Floats], is_regular: bool = False
) -> Floats:
    """Factor a stack, calling `from_vectors` with an index of those that are nearly singular."""
    try:
        lower = cholesky(matrices)
    except np.linalg.LinAlgError:
        return from_vectors(slice(None))
    if not is_regular and (doubtful := _has_small_pivot(lower)).any():
        lower[doubtful] = from_vectors(doubtful)
    return lower


def _has_small_pivot(lower: Floats) -> NDArray[np.bool_]:
    return lower.diagonal(axis1=1, axis2=2).min(axis=1) <= _MIN_PIVOT
