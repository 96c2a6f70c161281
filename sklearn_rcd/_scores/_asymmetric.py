"""Costs that differ between equivalent DAGs: those of additive models with noise of any shape."""

import math
from collections.abc import Collection
from typing import cast

import numpy as np
from scipy.special import chdtri

from sklearn_rcd._features import CURVES, NORMAL_SCORES, standardize
from sklearn_rcd._linear_algebra import orthonormal_basis
from sklearn_rcd._scores._gaussian import BlockScores, gaussian_scores
from sklearn_rcd._scores._protocol import LocalScores
from sklearn_rcd._statistics import Sample
from sklearn_rcd._table import Table

_MIN_ROWS, _MAX_ROWS = 100, 3000
_OUTLIER_SHARE, _OUTLIER_CHANCE = 0.01, 1e-8


def additive_costs(table: Table) -> "AdditiveCosts | None":
    """Return the costs of families within `table`, or None if too few rows are complete."""
    table = table.complete_rows()
    if table.n_effective < _MIN_ROWS:
        return None
    return AdditiveCosts(_without_outliers(table.subsample(_MAX_ROWS)))


def _without_outliers(table: Table) -> Table:
    """Drop a few rows that lie far beyond a Gaussian's reach, and could decide a direction alone.

    Mahalanobis' distance is the same under every direction, and so favours none.
    """
    numbers = np.delete(table.values, table.schema.categorical, axis=1).T
    if not len(numbers):
        return table
    basis = orthonormal_basis(np.transpose([standardize(column) for column in numbers]))
    distances = len(basis) * np.vecdot(basis, basis)
    reach = max(chdtri(len(numbers), _OUTLIER_CHANCE), np.quantile(distances, 1 - _OUTLIER_SHARE))
    return table.take_rows(distances <= reach)


class AdditiveCosts:
    """A BIC that differs between equivalent DAGs. Columns are numbered as in the table given."""

    def __init__(self, table: Table) -> None:
        sample = Sample(table)
        self._additive, self._copula = (
            cast(
                "BlockScores", gaussian_scores(sample.gaussian(form, in_blocks=True, has_ties=True))
            )
            for form in (CURVES, NORMAL_SCORES)
        )
        self._charge = math.log(len(table.values))
        self.clear_margin = 2 * self._charge
        """A smaller difference in cost may be chance."""

    def has_density(self, column: int) -> bool:
        """Whether the column's noise has a shape. That of flags and counts has none to go by."""
        return bool(self._additive.residuals and self._additive.residuals.measures(column))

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
        fit = scores.fit(target, list(parents), np.empty(0, dtype=np.intp))
        return fit.deviance + self._charge * fit.n_parameters - scores.credit(target, list(parents))
