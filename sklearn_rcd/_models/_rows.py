"""Models of one column given others, for tests that keep their rows.

Each is fitted when it is asked for, so `fit` pays nothing for `predict` and `score`.

A continuous target is linear Gaussian. A categorical target has a smoothed conditional table if
its regressors are categorical too, and is multinomial logistic otherwise. Rows that lack the
target are left out of fitting and of the likelihood. A missing regressor is replaced by its mean,
or in a table counts as a level of its own.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from sklearn.linear_model import LogisticRegression

from sklearn_rcd._features import SplineBasis, center_and_scale, z_scores
from sklearn_rcd._models._protocol import Link, LocalModels, causal_order, table_of_draws
from sklearn_rcd._models._strength import measure_link
from sklearn_rcd._statistics import conditional_table
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats

_MIN_VARIANCE = 1e-16
"""The floor of a residual variance, relative to the target's own: an exact fit stays finite."""

Curves: TypeAlias = Callable[[int, Sequence[int]], dict[int, SplineBasis]]
"""From a target and its regressors to those that need a curve, each with its further features."""


class RowModels(LocalModels):
    """With `sees_curves`, strengths count curved relations too, as the test may."""

    def __init__(
        self, training: Table, sees_curves: bool = False, curves: Curves | None = None
    ) -> None:
        self.schema, self._training = training.schema, training
        self._sees_curves, self._curves = sees_curves, curves

    def spreads(self, regressors: Sequence[Sequence[int]]) -> Floats:
        """Return each numeric column's standard deviation around its prediction."""
        spreads = np.zeros(len(regressors))
        for target, given in enumerate(regressors):
            if self.schema.levels[target] is None:
                spreads[target] = self._model(self._training, target, given).normal()[1]
        return spreads

    def _model(self, new: Table, target: int, given: Sequence[int]) -> "_LocalModel":
        curves = self._curves(target, given) if self._curves else {}
        return _LocalModel(self._training, new, target, given, curves)

    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        """Return each column's conditional mean, or the code of its likeliest level."""
        result = np.empty(table.shape)
        for target, given in enumerate(regressors):
            model = self._model(table, target, given)
            if self.schema.levels[target] is None:
                result[:, target] = model.normal()[0]
            else:
                result[:, target] = model.probabilities().argmax(axis=1)
        return result

    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        total = np.zeros(len(table.values))
        for target, given in enumerate(parents):
            if given is None:
                continue
            model = self._model(table, target, given)
            rows = np.flatnonzero(~np.isnan(table.values[:, target]))
            observed = table.values[rows, target]
            if self.schema.levels[target] is None:
                means, deviation = model.normal()
                squares = z_scores(observed, means[rows], deviation) ** 2
                total[rows] -= 0.5 * (squares + math.log(2 * math.pi)) + math.log(deviation)
            else:
                total[rows] += np.log(model.probabilities()[rows, observed.astype(np.intp)])
        return total

    def probabilities(self, table: Table, target: int, given: Sequence[int]) -> Floats | None:
        is_categorical = self.schema.levels[target] is not None
        return self._model(table, target, given).probabilities() if is_categorical else None

    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        return [measure_link(self._training, link, self._sees_curves) for link in links]

    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        drawn = Table(np.empty((n_rows, len(parents)), order="F"), self.schema)
        for target in causal_order(parents):
            model = self._model(drawn, target, parents[target])
            if self.schema.levels[target] is None:
                means, deviation = model.normal()
                varies = np.nanmax(self._training.values[:, target]) > np.nanmin(
                    self._training.values[:, target]
                )
                drawn.values[:, target] = rng.normal(means, deviation * varies)
            else:
                bounds = model.probabilities().cumsum(axis=1)[:, :-1]
                drawn.values[:, target] = (rng.random((n_rows, 1)) > bounds).sum(axis=1)
        return table_of_draws(drawn.values, self.schema)


class _LocalModel:
    """The distribution of `target` in the rows of `new`, as learned from `training`."""

    def __init__(
        self,
        training: Table,
        new: Table,
        target: int,
        given: Sequence[int],
        curves: dict[int, SplineBasis],
    ) -> None:
        rows = ~np.isnan(training.values[:, target])
        self._target = training.values[rows, target]
        self._weights = training.weights.values[rows] if training.weights else np.ones(rows.sum())
        self._n_classes = len(training.schema.levels[target] or ())
        self._n_old, self._n_new = len(self._target), len(new.values)
        # Training rows stand above the new rows, so that both are encoded alike.
        self._regressors = [
            np.concatenate([training.values[rows, j], new.values[:, j]], dtype=float) for j in given
        ]
        self._n_levels = [len(training.schema.levels[j] or ()) for j in given]
        for slot, j in enumerate(given):
            if j in curves and not self._n_levels[slot]:
                features = curves[j](self._regressors[slot])
                self._regressors += list(features)
                self._n_levels += [0] * len(features)

    def normal(self) -> tuple[Floats, float]:
        """Return the mean for each new row, and the maximum-likelihood standard deviation."""
        center, scale = center_and_scale(self._target, self._weights)
        scores = z_scores(self._target, center, scale)
        old, new = self._designs()
        roots = np.sqrt(self._weights)
        slopes = np.linalg.lstsq(old * roots[:, None], scores * roots, rcond=None)[0]
        squares = np.average((scores - old @ slopes) ** 2, weights=self._weights)
        variance = max(float(squares), _MIN_VARIANCE)
        return center + scale * (new @ slopes), scale * math.sqrt(variance)

    def probabilities(self) -> Floats:
        """Return the probability of each level for each new row. None is zero."""
        classes = self._target.astype(np.intp)
        if self._n_classes == 1:
            return np.ones((self._n_new, 1))
        if all(self._n_levels):
            return conditional_table(
                classes, self._n_classes, self._regressors, self._weights, self._n_new
            )
        old, new = self._designs()
        # In scikit-learn 1.6 the default solver passes options that newer SciPy deprecates.
        model = LogisticRegression(solver="newton-cg", max_iter=1000)
        fitted = model.fit(old, classes, self._weights).predict_proba(new)
        total = self._weights.sum()
        return (total * fitted + 1 / self._n_classes) / (total + 1)

    def _designs(self) -> list[Floats]:
        """Return the centred design matrices of the training rows and of the new rows."""
        blocks = [np.empty((self._n_old + self._n_new, 0))]
        for column, n_levels in zip(self._regressors, self._n_levels, strict=True):
            if n_levels:
                indicators = column[:, None] == np.arange(n_levels)
                present = ~np.isnan(column)
                n_present = self._weights @ present[: self._n_old]
                shares = self._weights @ indicators[: self._n_old] / (n_present or 1)
                blocks.append((indicators - shares) * present[:, None])
            else:
                scores = z_scores(column, *center_and_scale(column[: self._n_old], self._weights))
                blocks.append(scores[:, None])
        return np.split(np.hstack(blocks), [self._n_old])
