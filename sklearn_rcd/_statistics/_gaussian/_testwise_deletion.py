"""The moments of each set of columns over the rows that are complete for that set."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._features import z_scores
from sklearn_rcd._linear_algebra import EPSILON, chunks
from sklearn_rcd._statistics._gaussian._column_regressions import factor_checked
from sklearn_rcd._statistics._gaussian._linear_redundancies import MAX_ROUNDING, rounding_errors
from sklearn_rcd._statistics._gaussian._partial_correlation import orthogonalise
from sklearn_rcd._table import Table, centers_and_scales, require_memory
from sklearn_rcd._typing import Floats, Indices


class TestwiseRows:
    """Standardised features, and which rows have each column."""

    __test__ = False  # pytest would take it for a test class

    of_complete: Floats | None = None
    """If set, the padded covariance that answers for columns without gaps, as in fits of 0.2.0."""

    def __init__(self, features: NDArray[Any], owners: Indices, table: Table) -> None:
        n_rows, self._weights = len(features), table.row_weights
        require_memory(8 * 5 * features.size, f"Testwise deletion on {n_rows:,} rows")
        mean, std = centers_and_scales(features, self._weights)
        # The last feature is zero, and pads sets to one width.
        self._scores = np.zeros((len(owners) + 1, n_rows))
        self._scores[:-1] = z_scores(features, mean, np.where(std > 0, std, 1.0)).T
        self._observed = np.ascontiguousarray(~np.isnan(table.values.T))
        self._rounding = rounding_errors(mean, std, np.take(table.schema.epsilons, owners))

    def cells_per_row(self, width: int) -> int:
        return width * self._scores.shape[1]

    def sizes(self, rows: Indices) -> Floats:
        """Return the effective sample size behind each row of columns."""
        blocks = chunks(len(rows), self.cells_per_row(rows.shape[1]))
        return np.concatenate([np.empty(0), *(self._shares(rows[b]).sum(axis=1) for b in blocks)])

    def covariances(self, rows: Indices, features: Indices) -> Floats:
        """Return the covariance of each row of `features`, which belong to that row of columns."""
        blocks = chunks(len(rows), self.cells_per_row(features.shape[1]))
        found = np.concatenate([self._covariances(rows[b], features[b]) for b in blocks])
        if self.of_complete is not None:
            is_whole = np.asarray(self._observed.all(axis=1))[rows].all(axis=1)
            found[is_whole] = self.of_complete[features[:, :, None], features[:, None]][is_whole]
        return found

    def factor(self, rows: Indices) -> Floats:
        """Return the lower Cholesky factor for each row of columns, all of width one."""
        vectors, floors = self._vectors(rows), np.minimum(self._rounding[rows], MAX_ROUNDING)
        return factor_checked(
            vectors @ vectors.mT, lambda slots: orthogonalise(vectors[slots], floors[slots])
        )

    def _shares(self, rows: Indices) -> Floats:
        complete = self._observed[rows].all(axis=1)
        return np.asarray(complete * (1.0 if self._weights is None else self._weights))

    def _covariances(self, rows: Indices, features: Indices) -> Floats:
        """Sum over pieces of the samples that stay in the cache, and centre afterwards."""
        shares, width = self._shares(rows)[:, None], features.shape[1]
        roots = np.sqrt(shares / np.maximum(shares.sum(axis=2, keepdims=True), EPSILON))
        means, products = np.zeros((len(rows), width, 1)), np.zeros((len(rows), width, width))
        for piece in chunks(roots.shape[2], features.size):
            vectors = self._scores[features, piece]
            vectors *= roots[..., piece]
            means += vectors @ roots[..., piece].mT
            products += vectors @ vectors.mT
        return products - means * means.mT

    def _vectors(self, rows: Indices) -> Floats:
        shares = self._shares(rows)[:, None]
        shares /= np.maximum(shares.sum(axis=2, keepdims=True), EPSILON)
        vectors = self._scores[rows]
        vectors -= np.vecdot(vectors, shares)[:, :, None]
        vectors *= np.sqrt(shares)
        return vectors
