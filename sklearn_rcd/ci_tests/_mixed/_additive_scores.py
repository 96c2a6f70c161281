"""The likelihood of a column as a sum of curves of its parents, from blocks of one covariance.

A parent's splines come smoothest first, so one Cholesky factor gives the fit of every leading run
of them. Each parent takes the run with the best BIC, given all the features of the other parents.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._mixed._embedding import Embedding
from sklearn_rcd.ci_tests._mixed._residual_credit import ResidualCredit
from sklearn_rcd.ci_tests._shared import Fits, LocalFit, LocalScores, cholesky

_RIDGE = 1e-9
"""Added to every variance, so that features which repeat each other leave a block invertible."""
_MAX_FAMILIES = 2**16


def row_discount(n_rows: int) -> float:
    """Return how many rows should count as one.

    A sum of splines only approximates a mechanism, and many rows reveal the rest as dependence.
    """
    return max(1.0, math.sqrt(n_rows) / 4 / math.log(max(n_rows, 2)))


class _Family(NamedTuple):
    deviance: float
    widths: list[int]
    """How many features each parent enters with."""
    losses: list[float]
    """The deviance that each parent saves."""


class AdditiveScores(LocalScores):
    """With `credit`, a family also gains from its residual. Parents are chosen without that."""

    def __init__(
        self, embedding: Embedding, n_samples: int, credit: ResidualCredit | None = None
    ) -> None:
        self._embedding, self.n_effective, self.residuals = embedding, n_samples, credit
        self._weight = 1.0
        self._gains: dict[tuple[int, ...], float] = {}
        self._covariance = embedding.covariance + _RIDGE * np.eye(len(embedding.covariance))
        self._spans = [list(embedding.span(j)) for j in range(len(embedding.widths))]
        self._heads: list[int] = embedding.heads.tolist()
        self._charge = math.log(max(embedding.n_rows, 2))
        self._family = lru_cache(_MAX_FAMILIES)(self._fit_family)
        self._blocks: dict[int, tuple[Indices, Indices, Floats]] = {}
        for width in set(embedding.widths.tolist()):
            columns = np.flatnonzero(embedding.widths == width)
            features = np.array([self._spans[j] for j in columns])
            own = self._covariance[features[:, :, None], features[:, None]]
            self._blocks[width] = columns, features, own

    def self_charged(self) -> "AdditiveScores":
        scores = AdditiveScores(self._embedding, self.n_effective, self.residuals)
        scores._weight = row_discount(self._embedding.n_rows)
        scores._charge *= scores._weight
        return scores

    def blocks(self) -> Blocks:
        found, credit = self._embedding, self._gain if self.residuals else None
        return Blocks(
            found.covariance[:-1, :-1],
            found.heads,
            found.widths,
            found.n_rows,
            self._weight,
            credit=credit,
        )

    def credit(self, target: int, parents: Sequence[int]) -> float:
        return self._gain(target, list(parents), self.widths(target, parents))

    def _gain(self, target: int, parents: list[int], widths: list[int]) -> float:
        key = target, *parents
        if key not in self._gains and self.residuals and self.residuals.measures(target):
            features, precision, _ = self._regress(target, parents, widths)
            weights = precision[-1, :-1] / -precision[-1, -1]
            self._gains[key] = self.residuals.gain(target, features[:-1], weights, widths)
        return self._gains.get(key, 0.0)

    def widths(self, target: int, parents: Sequence[int]) -> list[int]:
        """Return how many features each parent needs."""
        return self._family(target, tuple(parents)).widths

    def without_each(self, target: int, parents: list[int]) -> Fits:
        deviance, widths, losses = self._family(target, tuple(parents))
        head, total = self._heads[target], sum(widths)
        deviances = [deviance + loss for loss in losses]
        return [*deviances, deviance], [
            self._weight * head * (total - width) for width in (*widths, 0)
        ]

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        deviances, counts = self.without_each(target, list(parents))
        gains, widths = self._additions(target, parents)
        toggled, sizes = (
            deviances[-1] - gains,
            counts[-1] + self._weight * self._heads[target] * widths,
        )
        toggled[list(parents)], sizes[list(parents)] = deviances[:-1], counts[:-1]
        return LocalFit(deviances[-1], counts[-1], toggled[toggles], sizes[toggles])

    def _fit_family(self, target: int, parents: tuple[int, ...]) -> _Family:
        n_rows, head = self._embedding.n_rows, self._heads[target]
        widths = [len(self._spans[j]) for j in parents]
        if 2 * sum(widths) > n_rows:
            widths = [self._heads[j] for j in parents]
        _, precision, log_variance = self._regress(target, parents, widths)
        losses = self._losses(precision, widths, head)
        needed = []
        for parent, width, lost in zip(parents, widths, losses, strict=True):
            # lost[k] is what dropping the last k features costs.
            spare = range(width - self._heads[parent] + 1)
            needed.append(width - min(spare, key=lambda k: lost[k] - k * head * self._charge))
        if needed != widths:
            _, precision, log_variance = self._regress(target, parents, needed)
            losses = self._losses(precision, needed, head)
        deviance = n_rows * log_variance
        return _Family(deviance, needed, [lost[-1] for lost in losses])

    def _features(self, target: int, parents: Sequence[int], widths: Sequence[int]) -> Indices:
        """List the parents' features, each parent's backwards, and then the target's head."""
        spans = self._spans
        given = [
            i for j, width in zip(parents, widths, strict=True) for i in spans[j][width - 1 :: -1]
        ]
        return np.array(given + spans[target][: self._heads[target]])

    def _regress(
        self, target: int, parents: Sequence[int], widths: Sequence[int]
    ) -> tuple[Indices, Floats, float]:
        """Return the features, their precision, and log det of the target's residual covariance."""
        features = self._features(target, parents, widths)
        lower = _factor(self._covariance[features[:, None], features])
        inverse = dtrtri(lower, 1)[0]
        pivots = lower.diagonal()[-self._heads[target] :].tolist()
        return features, inverse.T @ inverse, 2 * sum(map(math.log, pivots))

    def _losses(self, precision: Floats, widths: Sequence[int], head: int) -> list[list[float]]:
        """Return, per parent, the deviance lost with none, one, ... and all of its features."""
        n_rows, losses, start = self._embedding.n_rows, [], 0
        cross = precision[:-head, -head:] @ dtrtri(_factor(precision[-head:, -head:]), 1)[0].T
        for width in widths:
            block = slice(start, start := start + width)
            loadings = dtrtri(_factor(precision[block, block]), 1)[0] @ cross[block]
            share, lost = 0.0, [0.0]
            # For a target of several indicators, the mean share stands in for a determinant.
            for square in np.vecdot(loadings, loadings).tolist():
                share += square / head
                lost.append(-n_rows * head * math.log(max(1 - share, _RIDGE)))
            losses.append(lost)
        return losses

    def _additions(self, target: int, parents: Sequence[int]) -> tuple[Floats, Floats]:
        """Return what each column would save as a further parent, and with how many features."""
        covariance, heads, head = self._covariance, self._embedding.heads, self._heads[target]
        given = self._features(target, parents, self.widths(target, parents))
        loadings = (dtrtri(_factor(covariance[given[:, None], given]), 1)[0] @ covariance[given]).T
        gains, widths = np.empty((2, len(heads)))
        for width, (columns, features, own) in self._blocks.items():
            known = loadings[features]
            stack = np.empty((len(columns), width + head, width + head))
            stack[:, :width, :width] = own - known[..., :-head] @ known[..., :-head].mT
            stack[:, width:, :width] = known[..., -head:].mT
            stack[:, width:, width:] = np.eye(head)
            # Only the cross terms are read. A larger diagonal keeps an exact fit from failing.
            stack += np.diag([100 * _RIDGE] * width + [1.0] * head)
            shares = np.square(cholesky(stack)[:, width:, :width]).mean(axis=1).cumsum(axis=1)
            saved = -self._embedding.n_rows * head * np.log(np.maximum(1 - shares, _RIDGE))
            sizes = np.arange(1, width + 1)
            net = np.where(
                sizes < heads[columns, None], -np.inf, saved - sizes * head * self._charge
            )
            best = net.argmax(axis=1)
            gains[columns], widths[columns] = saved[np.arange(len(best)), best], best + 1
        return gains, widths


def _factor(matrix: Floats) -> Floats:
    """Return a Cholesky factor, with as much more ridge as rounding calls for."""
    lower, failed = dpotrf(matrix, 1)
    if failed:
        return _factor(
            matrix
            + np.diag(
                np.abs(matrix.diagonal()) * 1e-6 + _RIDGE - min(np.linalg.eigvalsh(matrix)[0], 0)
            )
        )
    return lower
