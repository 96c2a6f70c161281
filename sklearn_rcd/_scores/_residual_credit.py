"""What a likelihood gains from the residual of an additive fit, which the covariance cannot show.

With skewed or heavy-tailed noise, the regression of a cause on its effect is curved, and a Gaussian
likelihood then prefers that backward direction. The true one wins once each residual is credited
with its negentropy: how much less entropy it has than a Gaussian of its variance. Likewise, causes
that interact leave a residual that another order would explain away, so products of the parents'
contributions are tried on it, as in Tukey's test for non-additivity.
"""

import math
from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv
from scipy.special import ndtr, ndtri

from sklearn_rcd._features import z_scores
from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._statistics import GaussianStatistics, within_groups
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

Singles: TypeAlias = NDArray[np.float32]

_MAX_TIED_SHARE = 0.25
"""A column that has one value more often than this has no density to speak of."""
_MIN_WIDTH = 0.02
"""A bin counts as at least this share of a Gaussian's, which bounds what near ties can gain."""


class ResidualCredit:
    """Measures residuals on a subsample of the complete rows."""

    def __init__(self, statistics: GaussianStatistics, part: Table) -> None:
        self._statistics, self._part = statistics, part
        self._n_rows, size = statistics.joint.n_effective, len(part.values)
        n_bins = round(1.5 * size ** (1 / 3))
        reach = -ndtri(min(5 / size, 0.25))
        inner = np.rint(ndtr(np.linspace(-reach, reach, n_bins - 1)) * (size - 1)).astype(int)
        self._edges = np.unique([0, *inner, size - 1])
        self._shares = np.diff(self._edges) / (size - 1)
        gaussian = ndtri((np.arange(size) + 0.5) / size)
        self._widths = np.diff(gaussian[self._edges]) / gaussian.std()
        # Gaussian noise gains about this much by chance, and must gain nothing.
        self._chance = (n_bins + 3 * math.sqrt(2 * n_bins)) / size

    @cached_property
    def _features(self) -> Singles:
        encoding, joint, part = self._statistics.encoding, self._statistics.joint, self._part
        rows = within_groups(encoding.features(encoding.numbers(part)), part)[0]
        features = np.empty(rows.T.shape, dtype=np.float32)
        scales = np.where(joint.std > 0, joint.std, 1.0)
        for block in chunks(len(features), len(rows)):
            features[block] = z_scores(rows[:, block], joint.mean[block], scales[block]).T
        return features

    @cached_property
    def _targets(self) -> dict[int, Singles]:
        encoding, size, targets = self._statistics.encoding, self._features.shape[1], {}
        # Spreading tied values over their cell gives rounded columns a density.
        jitter = np.arange(size) * (math.sqrt(5) - 1) / 2 % 1 - 0.5
        for j in np.flatnonzero(encoding.heads == 1).tolist():
            scores = self._features[encoding.starts[j]]
            distinct, counts = np.unique(scores, return_counts=True)
            if counts.max() <= _MAX_TIED_SHARE * size:
                targets[j] = (scores + np.diff(distinct).min() * jitter).astype(np.float32)
        return targets

    def measures(self, target: int) -> bool:
        return target in self._targets

    def gain(self, target: int, features: Indices, weights: Floats, widths: list[int]) -> float:
        """Return the deviance saved on a regression, whose parents have `widths` features each."""
        if not self.measures(target):
            return 0.0
        by_parent = np.zeros((len(widths), len(features)), dtype=np.float32)
        for slot, stop in enumerate(accumulate(widths)):
            by_parent[slot, stop - widths[slot] : stop] = weights[stop - widths[slot] : stop]
        parts = by_parent @ self._features[features]
        fitted = parts.sum(axis=0)
        residuals = self._targets[target] - fitted
        saved = self._remove_interactions(residuals, parts, fitted) if len(widths) > 1 else 0.0
        return saved + self._shape_gain(residuals)

    def _remove_interactions(self, residuals: Singles, parts: Singles, fitted: Singles) -> float:
        """Fit the cross terms of the fit's square and cube, and subtract them if BIC agrees."""
        squares, square = parts * parts, fitted * fitted
        terms = np.ones((4, len(fitted)), dtype=np.float32)
        terms[1], terms[2] = fitted, square - squares.sum(axis=0)
        terms[3] = square * fitted - (squares * parts).sum(axis=0)
        pulls = terms @ residuals
        _, slopes, failed = dposv(terms @ terms.T.copy(), pulls)
        left = 1 - float(slopes @ pulls) / max(float(residuals @ residuals), 1e-30)
        if failed or not left > 1e-4:
            return 0.0
        saved = -self._n_rows * (math.log(left) + 2 * math.log(len(fitted)) / len(fitted))
        if saved > 0:
            residuals -= slopes.astype(np.float32) @ terms
        return max(saved, 0.0)

    def _shape_gain(self, residuals: Singles) -> float:
        residuals.sort()
        size, mean = len(residuals), float(residuals.sum()) / len(residuals)
        variance = float(residuals @ residuals) / size - mean**2
        if variance < 1e-10:
            return 0.0
        edges = residuals[self._edges]
        ratios = (edges[1:] - edges[:-1]) / (self._widths * math.sqrt(variance))
        negentropy = -float(self._shares @ np.log(np.maximum(ratios, _MIN_WIDTH)))
        return self._n_rows * max(2 * negentropy - self._chance, 0.0)
