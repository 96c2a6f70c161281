"""Predicting a column from whatever a row has.

Given its whole Markov boundary, a column needs nothing else, and the local model predicts it. Where
a member is missing, that member's own boundary tells of it, and so on. The features of all those
columns are then taken for jointly Gaussian, which gives its distribution given any of them.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy.special import softmax

from sklearn_rcd._features import AS_GIVEN, z_scores
from sklearn_rcd._linear_algebra import cholesky, precision_from
from sklearn_rcd._models._of_statistics import curves_of
from sklearn_rcd._models._protocol import LocalModels
from sklearn_rcd._models._regressions import leading_features
from sklearn_rcd._models._rows import Curves
from sklearn_rcd._statistics import Gaps, GaussianStatistics, Sample, covariance_of
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

_MAX_REACH = 40
"""A prediction looks no further once it has this many columns."""
_ROWS_PER_COLUMN = 10
_RIDGE = 1e-8

Boundaries: TypeAlias = Sequence[frozenset[int]]


class JointModel:
    """Takes the features of a column and its regressors for jointly Gaussian."""

    def __init__(self, statistics: GaussianStatistics) -> None:
        self.statistics = statistics
        self._families: dict[tuple[int, ...], tuple[Indices, Floats]] = {}

    @classmethod
    def of_rows(cls, rows: Table) -> Self:
        """Return what a `Predictor` needs of a test that keeps rows, and no moments."""
        return cls(Sample(rows).gaussian(AS_GIVEN, in_blocks=True))

    def family(self, target: int, given: Sequence[int]) -> tuple[Indices, Floats]:
        """Return the features that the regressors need, then the target's, and their precision."""
        if (key := (target, *given)) not in self._families:
            encoding, joint = self.statistics.encoding, self.statistics.joint
            bases = self._curves(target, given) if self._curves else {}
            widths = [encoding.heads[j] + (bases[j].size if j in bases else 0) for j in given]
            features = leading_features(
                encoding, [*given, target], [*widths, encoding.heads[target]]
            )
            matrix = covariance_of(joint, features) + _RIDGE * np.eye(len(features))
            self._families[key] = features, precision_from(cholesky(matrix))
        return self._families[key]

    @cached_property
    def _curves(self) -> Curves | None:
        return curves_of(self.statistics)


class Predictor:
    """Predicts columns of the new rows `table`. `joint` is called only if it is needed."""

    def __init__(
        self,
        models: LocalModels,
        joint: Callable[[], JointModel],
        table: Table,
        boundaries: Boundaries,
    ) -> None:
        self._models, self._joint = models, joint
        self._table, self._boundaries = table, boundaries

    def predict(self, targets: Iterable[int]) -> Floats:
        """Return means, or the codes of the likeliest levels. Only the `targets` are meaningful."""
        levels, wanted = self._models.schema.levels, set(targets)
        numbers = {j for j in wanted if levels[j] is None}
        flags = {j for j in numbers if len(self._linear().levels.get(j, [()])[0]) == 2}
        numbers -= flags
        given = [sorted(self._boundaries[j]) if j in numbers else [] for j in range(len(levels))]
        # A local model that learned from rows with gaps took each of them for the mean.
        has_local = bool(numbers) and not self._learned_from_gaps
        result = (
            self._models.predict(self._table, given) if has_local else np.zeros(self._table.shape)
        )
        for j in wanted - numbers:
            values, shares = self.probabilities(j)
            result[:, j] = shares @ values if j in flags else values[shares.argmax(axis=1)]
        for j in numbers:
            is_local = self._table.is_complete(given[j]) & has_local
            if len(rows := np.flatnonzero(~is_local)):
                result[rows, j] = self._mean(j, rows)
        return result

    def probabilities(self, target: int) -> tuple[Floats, Floats]:
        """Return the values or codes of a column that has few, and each row's probabilities."""
        given, table = sorted(self._boundaries[target]), self._table
        shares = self._models.probabilities(table, target, given)
        if shares is not None and table.is_complete(given).all():
            return np.arange(shares.shape[1], dtype=float), shares
        if target not in self._linear().levels:
            return self._without_levels(target)
        values, priors = self._linear().levels[target]
        rows = np.flatnonzero(~table.is_complete(given) | (shares is None))
        shares = np.empty((len(table.values), len(values))) if shares is None else shares
        shares[rows] = self._discriminate(target, values, priors, rows)
        return values, shares

    def _linear(self) -> GaussianStatistics:
        return self._joint().statistics

    def _without_levels(self, target: int) -> tuple[Floats, Floats]:
        """Moments alone give the shares of two categories, and of nothing else."""
        statistics, schema = self._linear(), self._models.schema
        if schema.levels[target] is None:
            raise ValueError(
                f"Column {schema.list_names([target])} was not read as a few levels, so it has no "
                "probabilities. Use predict_column for its mean."
            )
        values, share = (
            np.arange(len(schema.levels[target] or ()), dtype=float),
            statistics.joint.mean[target],
        )
        priors = np.array([1 - share, share])[: len(values)]
        return values, self._discriminate(
            target, values, priors, np.arange(len(self._table.values))
        )

    @property
    def _learned_from_gaps(self) -> bool:
        return self._linear().has_gaps and self._linear().rows is not None

    @cached_property
    def _features(self) -> Floats:
        return self._standardised(self._table)

    def _standardised(self, table: Table) -> Floats:
        encoding, joint = self._linear().encoding, self._linear().joint
        features = encoding.features(encoding.numbers(table))
        scores = z_scores(features, joint.mean, np.where(joint.std > 0, joint.std, np.inf))
        return np.where(np.isnan(features), np.nan, scores)

    def _mean(self, target: int, rows: Indices) -> Floats:
        statistics = self._linear()
        means, covariances = self._conditional(target, rows)
        feature, margins = statistics.encoding.starts[target], statistics.encoding.margins
        center, scale = statistics.joint.mean[feature], statistics.joint.std[feature]
        scores = center + scale * means[:, 0]
        if margins is None:
            return np.asarray(scores)
        if not statistics.gives_means:
            return margins.median(target, scores)
        return margins.mean(target, scores, scale * np.sqrt(covariances[:, 0, 0]))

    def _discriminate(self, target: int, values: Floats, priors: Floats, rows: Indices) -> Floats:
        """Weigh each level's share by how much likelier the row makes it, as LDA does."""
        statistics, (means, covariances) = self._linear(), self._conditional(target, rows)
        cells = np.full((len(values), self._table.shape[1]), np.nan)
        cells[:, target] = values
        head = statistics.encoding.starts[target] + np.arange(statistics.encoding.heads[target])
        points = self._standardised(Table(cells, self._table.schema))[:, head]
        alone = covariance_of(statistics.joint, head) + _RIDGE * np.eye(len(head))
        gaps = points - means[:, None]
        given_row = np.vecdot(gaps, np.linalg.solve(covariances, gaps.mT).mT)
        given_nothing = np.vecdot(points, np.linalg.solve(alone, points.T).T)
        return np.asarray(softmax(np.log(priors) + (given_nothing - given_row) / 2, axis=1))

    def _conditional(self, target: int, rows: Indices) -> tuple[Floats, Floats]:
        """Return the mean and covariance of the target's standardised head in each row."""
        head, boundary = self._linear().encoding.heads[target], sorted(self._boundaries[target])
        means, covariances = np.empty((len(rows), head)), np.empty((len(rows), head, head))
        is_whole = self._table.is_complete(boundary)[rows]
        if is_whole.any():
            means[is_whole], covariances[is_whole] = self._regress(target, boundary, rows[is_whole])
        if not is_whole.all():
            found = self._regress(target, self._reach(target), rows[~is_whole])
            means[~is_whole], covariances[~is_whole] = found
        return means, covariances

    def _regress(self, target: int, given: list[int], rows: Indices) -> tuple[Floats, Floats]:
        features, precision = self._joint().family(target, given)
        head = self._linear().encoding.heads[target]
        scores = self._features[np.ix_(rows, features)]
        scores[:, -head:] = np.nan
        covariances = np.empty((len(rows), head, head))
        for some, _, stack in Gaps(np.isnan(scores)).fill(scores, precision):
            covariances[some] = stack[:, -head:, -head:]
        return scores[:, -head:], covariances

    def _reach(self, target: int) -> list[int]:
        """Return the boundary of `target`, then those of its members, and so on."""
        most = min(_MAX_REACH, self._linear().joint.n_effective / _ROWS_PER_COLUMN)
        seen, front = {target}, {target}
        while front and len(seen) <= max(most, 1):
            front = set().union(*(self._boundaries[j] for j in front)) - seen
            seen |= front
        return sorted(seen - {target})
