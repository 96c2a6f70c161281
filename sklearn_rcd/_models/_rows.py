"""Models of one column given others, for the readings that have labels or curves, or no moments.

Each is fitted when it is first asked for, and kept. So `fit` pays nothing for them.

A continuous target is linear Gaussian. A categorical target has a smoothed conditional table if
its regressors are categorical too, and is multinomial logistic otherwise. Rows that lack the
target are left out of fitting and of the likelihood. A missing regressor is replaced by its mean,
or in a table counts as a level of its own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from sklearn_rcd._features import Margins, SplineBasis, z_scores
from sklearn_rcd._models._protocol import Link, LocalModels, causal_order, table_of_draws
from sklearn_rcd._models._regressions import Logistic, Normal, weights_of
from sklearn_rcd._models._strength import measure_link
from sklearn_rcd._statistics import ConditionalTable
from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats

T = TypeVar("T")

Curves: TypeAlias = Callable[[int, Sequence[int]], dict[int, SplineBasis]]
"""From a target and its regressors to those that need a curve, each with its further features."""


class RowModels(LocalModels):
    """With `sees_curves`, strengths count curved relations too, as the test may.

    With `margins`, the models are of the normal scores of the numbers in `training`.
    """

    _is_tall = False

    def __init__(
        self,
        schema: Schema,
        training: Table | None,
        sees_curves: bool = False,
        curves: Curves | None = None,
        margins: Margins | None = None,
    ) -> None:
        self.schema, self._training, self._margins = schema, training, margins
        self._sees_curves, self._curves = sees_curves, curves
        self._known: dict[tuple[Any, ...], Any] = {}

    def spreads(self, regressors: Sequence[Sequence[int]]) -> Floats:
        """Return each numeric column's standard deviation around its prediction."""
        spreads = np.zeros(len(regressors))
        for target, given in enumerate(regressors):
            if self.schema.levels[target] is None:
                spreads[target] = self._once(self._fit_normal, target, *given).deviation
        return spreads

    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        """Return each column's conditional mean, or the code of its likeliest level."""
        result = np.empty(table.shape)
        for target, given in enumerate(regressors):
            if (shares := self.probabilities(table, target, given)) is None:
                model = self._once(self._fit_normal, target, *given)
                result[:, target] = model.means(table.values.T[list(given)])
            else:
                result[:, target] = shares.argmax(axis=1)
        return result

    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        total = np.zeros(len(table.values))
        for target, given in enumerate(parents):
            if given is None:
                continue
            rows = np.flatnonzero(~np.isnan(table.values[:, target]))
            observed = table.values[rows, target]
            if (shares := self.probabilities(table, target, given)) is None:
                model = self._once(self._fit_normal, target, *given)
                means, deviation = model.means(table.values.T[list(given)]), model.deviation
                squares = z_scores(observed, means[rows], deviation) ** 2
                total[rows] -= 0.5 * (squares + math.log(2 * math.pi)) + math.log(deviation)
            else:
                total[rows] += np.log(shares[rows, observed.astype(np.intp)])
        return total

    def probabilities(self, table: Table, target: int, given: Sequence[int]) -> Floats | None:
        if (levels := self.schema.levels[target]) is None:
            return None
        if len(levels) == 1:
            return np.ones((len(table.values), 1))
        model = self._once(self._fit_levels, target, *given)
        return model.probabilities(table.values.T[list(given)])

    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        return [self._once(self._measure, x, y, *held) for x, y, held in links]

    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        drawn = Table(np.empty((n_rows, len(parents)), order="F"), self.schema)
        for target in causal_order(parents):
            given = list(parents[target])
            if (shares := self.probabilities(drawn, target, given)) is None:
                model = self._once(self._fit_normal, target, *given)
                means = model.means(drawn.values.T[given])
                drawn.values[:, target] = rng.normal(means, model.deviation * model.varies)
            else:
                bounds = shares.cumsum(axis=1)[:, :-1]
                drawn.values[:, target] = (rng.random((n_rows, 1)) > bounds).sum(axis=1)
        return table_of_draws(drawn.values, self.schema)

    def _once(self, method: Callable[..., T], *columns: int) -> T:
        if (key := (method.__name__, *columns)) not in self._known:
            self._known[key] = method(*columns)
        found: T = self._known[key]
        return found

    def _measure(self, *columns: int) -> tuple[float, int]:
        return measure_link(self._take(columns), self._sees_curves)

    def _fit_normal(self, target: int, *given: int) -> Normal:
        return Normal.fit(self._family(target, given), self._bases(target, given))

    def _fit_levels(self, target: int, *given: int) -> Logistic | ConditionalTable:
        family = self._family(target, given)
        if not all(family.schema.levels):
            return Logistic.fit(family, self._bases(target, given), self._is_tall)
        classes, n_classes = family.values[:, 0].astype(np.intp), len(family.schema.levels[0] or ())
        return ConditionalTable(classes, n_classes, family.values.T[1:], weights_of(family))

    def _bases(self, target: int, given: Sequence[int]) -> list[SplineBasis | None]:
        curves = self._curves(target, given) if self._curves and given else {}
        return [None if self.schema.levels[j] else curves.get(j) for j in given]

    def _family(self, target: int, given: Sequence[int]) -> Table:
        """Return the target and then its regressors, in the rows that have the target."""
        family = self._take([target, *given])
        if 0 not in family.incomplete:
            return family
        rows = np.flatnonzero(family.is_complete([0]))
        weights = family.weights and family.weights.take(rows)
        return Table(family.values[rows], family.schema, family.incomplete[1:], weights=weights)

    def _take(self, columns: Sequence[int]) -> Table:
        assert self._training is not None
        table = self._training.take_columns(columns)
        if self._margins is None:
            return table
        return replace(table, values=np.transpose([self._once(self._scores, j) for j in columns]))

    def _scores(self, column: int) -> Floats:
        assert self._training is not None
        assert self._margins is not None
        cells = self._training.values[:, column].astype(float)
        if self.schema.levels[column] is None:
            # Sorted values are found among the knots far faster.
            order = np.argsort(cells)[: len(cells) - np.isnan(cells).sum()]
            cells[order] = np.interp(cells[order], *self._margins.knots[column])
        return cells
