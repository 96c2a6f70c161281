"""The models of the general reading. Its score is no density, so curves predict in its place."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from sklearn_rcd._linear_algebra import whitening
from sklearn_rcd._models._protocol import Link, LocalModels
from sklearn_rcd._models._regressions import leading_features
from sklearn_rcd._models._strength import has_order, sign_of_trend
from sklearn_rcd._statistics import GaussianStatistics, covariance_of
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats


class GeneralModels(LocalModels):
    """Strengths come from the blocks. The curves are fitted only when rows are to be predicted."""

    def __init__(
        self, statistics: GaussianStatistics, models_of: Callable[[GaussianStatistics], LocalModels]
    ) -> None:
        self.schema, self._statistics, self._models_of = statistics.schema, statistics, models_of

    @cached_property
    def _curves(self) -> LocalModels:
        return self._models_of(self._statistics.as_curves)

    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        return self._curves.predict(table, regressors)

    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        return self._curves.log_likelihoods(table, parents)

    def probabilities(self, table: Table, target: int, given: Sequence[int]) -> Floats | None:
        return self._curves.probabilities(table, target, given)

    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        return self._curves.sample(parents, n_rows, rng)

    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        return [self._measure(x, y, held) for x, y, held in links]

    def _measure(self, x: int, y: int, held: Sequence[int]) -> tuple[float, int]:
        """The largest canonical correlation is the size of a partial correlation, if Gaussian."""
        encoding, joint = self._statistics.encoding, self._statistics.joint
        columns = [x, y, *held]
        widths = encoding.widths[columns]
        matrix = covariance_of(joint, leading_features(encoding, columns, widths))
        size = widths[0] + widths[1]
        explained = matrix[:size, size:] @ whitening(matrix[size:, size:])
        left = matrix[:size, :size] - explained @ explained.T

        def correlations(a: slice, b: slice) -> Floats:
            return whitening(left[a, a]).T @ left[a, b] @ whitening(left[b, b])

        whole = correlations(slice(widths[0]), slice(widths[0], size))
        trend = 0.0
        if has_order(self.schema, (x, y)):
            trend = float(correlations(slice(1), slice(widths[0], widths[0] + 1)).sum())
        if not whole.size:
            return 0.0, 0
        # Each further feature of either side adds this much to the square by chance.
        chance = (sum(whole.shape) - 2) / joint.n_effective
        square = min(float(np.linalg.norm(whole, 2)) ** 2, 1.0)
        strength = math.sqrt(max(square - chance * (1 - square), trend**2))
        return strength, sign_of_trend(trend, strength)
