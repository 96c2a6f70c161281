"""Today's statistics, where a stored fit must answer otherwise than a new one.

A converted fit that is pickled again names these classes, so they must keep their names and module.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._linear_algebra import invert_lower
from sklearn_rcd._statistics import (
    Correlations,
    CountStatistics,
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


class StoredLatents(TestwiseRows):
    """Tests latent correlations as 0.2.0 did, which shrank the statistic and kept every row.

    Today the rows are discounted instead, and may become too few to test. Only the last two columns
    of a factor are related rightly, which is all that a fitted model asks.
    """

    def __init__(self, latents: Correlations, noise: Floats) -> None:
        self._latents, self._noise = latents, noise

    def cells_per_row(self, width: int) -> int:
        return width**2

    def sizes(self, rows: Indices) -> Floats:
        return np.full(len(rows), self._latents.n_effective)

    def factor(self, rows: Indices) -> Floats:
        lower = self._latents.factor(rows)
        slopes, inverse = last_pair_slopes(lower), invert_lower(lower)
        first = inverse[:, -2]
        second = (inverse[:, -1] + slopes[:, None] * first) / np.hypot(1, slopes)[:, None]
        weights = np.stack([first, second], axis=1)
        noise = self._noise[rows[:, :, None], rows[:, None, :]]
        (a, cross), (_, b) = (weights @ noise @ weights.mT).transpose(1, 2, 0)
        own = first * second * noise.diagonal(axis1=1, axis2=2)
        inflations = np.maximum((1 + a) * (1 + b) + cross**2 - 2 * np.vecdot(own, own), 1)
        lower[:, -1, -2] = lower[:, -1, -1] * np.sinh(np.arcsinh(slopes) / np.sqrt(inflations))
        return lower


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
