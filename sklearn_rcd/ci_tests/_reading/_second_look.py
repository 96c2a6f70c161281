"""A second look at a few columns of a fit, through additive models with noise of any shape."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy.linalg import orth
from scipy.special import chdtri

from sklearn_rcd._table import Table
from sklearn_rcd.ci_tests._reading._readings import AS_GIVEN, CURVES, NORMAL_SCORES, Plan
from sklearn_rcd.ci_tests._shared import BaseCITest, LocalScores

_MIN_ROWS, _MAX_ROWS = 100, 3000
_STRAY_SHARE, _STRAY_CHANCE = 0.01, 1e-8


class Rows:
    """The rows of a fit, as its test read them."""

    def __init__(self, test: BaseCITest, X: Any) -> None:
        plan = getattr(test, "_plan", None) or Plan(AS_GIVEN, ())
        self._table = plan.clean(test._read(X), "testwise")[0]
        self._categorical = {*plan.unordered, *self._table.schema.categorical}

    def splines(self, columns: Sequence[int]) -> BaseCITest | None:
        """Return `AdditiveSplines` on `columns`, or None if too few rows have them all."""
        part, categorical = self._complete(columns)
        return Plan(CURVES, categorical).fit(part, None, "raise") if part else None

    def costs(self, columns: Sequence[int]) -> "AdditiveCosts | None":
        """Return the costs of families within `columns`, or None likewise."""
        part, categorical = self._complete(columns)
        if part is None:
            return None
        rows = np.linspace(0, part.shape[0] - 1, min(part.shape[0], _MAX_ROWS)).astype(int)
        return AdditiveCosts(_without_strays(part.take_rows(rows), categorical), categorical)

    def _complete(self, columns: Sequence[int]) -> tuple[Table | None, tuple[int, ...]]:
        part = self._table.take_columns(columns)
        rows = np.flatnonzero(~np.isnan(part.values).any(axis=1))
        slots = tuple(slot for slot, column in enumerate(columns) if column in self._categorical)
        return part.take_rows(rows) if len(rows) >= _MIN_ROWS else None, slots


def _without_strays(table: Table, categorical: tuple[int, ...]) -> Table:
    """Drop a few rows that lie far beyond a Gaussian's reach, and could decide a direction alone.

    Mahalanobis' distance is the same under every direction, and so favours none.
    """
    numbers = np.delete(table.values, categorical, axis=1).astype(float)
    if not numbers.size:
        return table
    distances = len(numbers) * np.square(orth(numbers - numbers.mean(axis=0))).sum(axis=1)
    reach = max(chdtri(numbers.shape[1], _STRAY_CHANCE), np.quantile(distances, 1 - _STRAY_SHARE))
    return table.take_rows(distances <= reach)


class AdditiveCosts:
    """A BIC that differs between equivalent DAGs. Columns are numbered as in the table given."""

    def __init__(self, table: Table, categorical: tuple[int, ...]) -> None:
        tests: list[Any] = [
            Plan(reading, categorical).fit(table, None, "raise")
            for reading in (CURVES, NORMAL_SCORES)
        ]
        self._additive, self._copula = (test._scores() for test in tests)
        self._charge = math.log(len(table.values))
        self.clear_margin = 2 * self._charge
        """A smaller difference in cost may be chance."""

    def has_density(self, column: int) -> bool:
        """Whether the column's noise has a shape. That of flags and counts has none to go by."""
        return bool(self._additive.residuals.measures(column))

    def cost(self, target: int, parents: Collection[int]) -> float:
        return self._cost(self._additive, target, parents)

    def lead(self, target: int, parents: Collection[int]) -> float:
        """Return how much more the parents explain here than in a Gaussian copula.

        A copula has no direction. Where it explains more, as of Gaussian columns that were
        recorded on a skewed scale, neither additive model holds, and their difference is no
        evidence.
        """
        additive, copula = (
            self._cost(scores, target, ()) - self._cost(scores, target, parents)
            for scores in (self._additive, self._copula)
        )
        return additive - copula

    def _cost(self, scores: LocalScores, target: int, parents: Collection[int]) -> float:
        deviances, counts = scores.without_each(target, sorted(parents))
        return deviances[-1] + self._charge * counts[-1] - scores.credit(target, sorted(parents))
