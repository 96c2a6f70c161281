"""Today's statistics, where a stored fit must answer otherwise than a new one.

A converted fit that is pickled again names these classes, so they must keep their names and module.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._linear_algebra import chunks, invert_lower
from sklearn_rcd._statistics import (
    Correlations,
    CountStatistics,
    Evidence,
    GaussianStatistics,
    TestwiseRows,
    last_pair_slopes,
)
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices


class StoredCounts(CountStatistics):
    """Models learn from the rows with their gaps, and not from imputed ones."""

    @property
    def completed(self) -> Table:
        return self.rows


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredGaussian(GaussianStatistics):
    """Gaps leave no trace in the `evidence`, and the discount is that of 0.2.0."""

    had_gaps: bool

    @property
    def has_gaps(self) -> bool:
        return self.had_gaps

    @property
    def discount(self) -> float:
        n = max(self.joint.n_effective, 2)
        return max(1.0, math.sqrt(n) / 4 / math.log(n)) if self.form.is_curved else 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredEvidence(Evidence):
    """The inflation is at least 1, and takes no account of which gaps fall together."""

    latents: Correlations

    def inflations(self, queries: Indices) -> Floats:
        result = np.empty(len(queries))
        for block in chunks(len(queries), queries.shape[1] ** 2):
            rows = queries[block, ::-1]
            lower = self.latents.factor(rows)
            slopes, inverse = last_pair_slopes(lower)[:, None], invert_lower(lower)
            first = inverse[:, -2]
            second = (inverse[:, -1] + slopes * first) / np.hypot(1, slopes)
            weights = np.stack([first, second], axis=1)
            noise = self.noise[rows[:, :, None], rows[:, None, :]]
            (a, cross), (_, b) = (weights @ noise @ weights.mT).transpose(1, 2, 0)
            own = first * second * noise.diagonal(axis1=1, axis2=2)
            result[block] = (1 + a) * (1 + b) + cross**2 - 2 * np.vecdot(own, own)
        return np.maximum(result, 1)


class StoredTestwise(TestwiseRows):
    """Columns without gaps are tested on the stored `covariance`, whose rare pairs are shrunk."""

    def __init__(
        self, features: NDArray[Any], owners: Indices, table: Table, covariance: Floats
    ) -> None:
        super().__init__(features, owners, table)
        self._covariance, self._incomplete = covariance, table.incomplete

    def covariances(self, rows: Indices, features: Indices) -> Floats:
        stack = self._covariance[features[:, :, None], features[:, None]]
        if (has_gaps := np.isin(rows, self._incomplete).any(axis=1)).any():
            stack[has_gaps] = super().covariances(rows[has_gaps], features[has_gaps])
        return stack
