"""How much less than its rows a table knows of a partial correlation.

Gaps, cuts and uneven weights each act like noise that is added to the columns, and whose effect is
then taken out of the correlations. That leaves them unbiased but less certain. With a and b the
noise in the standardised residuals of x and y, their variance is inflated by about (1 + a)(1 + b).
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from sklearn_rcd._linear_algebra import EPSILON, chunks
from sklearn_rcd._typing import Floats, Indices

_N_NEIGHBOURS = 3
_MAX_FACTOR = 3
"""On a column's own noise. Flags that exclude each other would otherwise blind their neighbours."""
_LEAST_FACTOR = 0.01
"""Below this, the estimate of a factor is mostly its own error."""
_BY_DESIGN = 0.5
"""Uneven weights put many factors a little below 1 by chance. Only lower ones cheapen an edge."""
_REACH = 5
"""A pair pays what is typical, but at most this power of the noise in its own residuals."""
_CLEAR = 4.0
"""In standard errors of a correlation."""


@dataclass(frozen=True, eq=False)
class VarianceInflation:
    """The matrices have a row for each column, which one of its features or a mix stands for."""

    correlations: Floats
    noise: Floats
    shared: Floats | None = None
    """The share of the rows that have both columns, if there are gaps."""
    is_of_gaps: bool = False
    """Whether the gaps are all the noise there is."""
    has_weights: bool = False
    """Whether survey weights are among it. They alone can make a factor smaller than 1."""
    keeps_rows: bool = False
    """Whether noise only weakens a test, and never leaves it too few rows, as in fits of 0.2.0."""

    def inflations(self, queries: Indices) -> Floats:
        """Return the factor on the variance for each row of x, y, then the columns held fixed.

        Of those, -1 stands for none. It is infinite if x and y share no row.
        """
        result, width = np.empty(len(queries)), queries.shape[1]
        for block in chunks(len(queries), width**2):
            weights, noise = self._residuals(queries[block], 2)
            (a, cross), (_, b) = (weights @ noise @ weights.mT).transpose(1, 2, 0)
            # A column's noise times itself is no part of any correlation.
            own = weights[:, 0] * weights[:, 1] * noise.diagonal(axis1=1, axis2=2)
            result[block] = self.combine(queries[block, 0], queries[block, 1], a, b) + cross**2
            least = 1.0 if self.keeps_rows else _least(a, b)
            result[block] = np.maximum(result[block] - 2 * np.vecdot(own, own), least)
        if self.is_of_gaps and self.shared is not None:
            # The model of the gaps knows no less than the rows that are complete for a query.
            given = np.where(queries[:, 2:] < 0, 1, self.shared.diagonal()[queries[:, 2:]])
            with np.errstate(divide="ignore"):
                np.minimum(
                    result,
                    1 / (self.shared[queries[:, 0], queries[:, 1]] * given.prod(axis=1)),
                    out=result,
                )
        return result

    def combine(self, x: Indices, y: Indices, a: Floats, b: Floats) -> Floats:
        """Return the factor for columns x and y whose residuals have the noise a and b."""
        factors = (1 + a) * (1 + b)
        if self.shared is None:
            return factors
        # Gaps that avoid each other leave a pair fewer rows than gaps that fall independently.
        both, of_x, of_y = self.shared[x, y], self.shared[x, x], self.shared[y, y]
        excess = 1 / np.maximum(both, EPSILON) - 1 / (of_x * of_y)
        for noise, share in ((a, of_x), (b, of_y)):
            excess = excess * np.clip(noise / np.maximum(1 / share - 1, EPSILON), 0, 1)
        return np.where(both > 0, np.maximum(factors + excess, _least(a, b)), np.inf)

    def of_edges(self, n_effective: float, redundant: list[int]) -> Floats:
        """Return the factor on the penalty of each edge.

        A search would turn arrows round to avoid the edges that cost more than their neighbours.
        So an edge pays for the noise of its own ends, or else for what is typical around it.
        """
        own, columns = self.noise.diagonal(), np.arange(len(self.noise))
        of_ends = of_pairs = self.combine(columns[:, None], columns, own[:, None], own)
        strengths = np.abs(self.correlations) * (1 - np.eye(len(own)))
        strengths *= strengths**2 * n_effective > _CLEAR**2 * of_ends
        of_ends = np.sqrt(of_ends * (1 + np.maximum.outer(own, own)))
        strengths[redundant], strengths[:, redundant] = 0.0, 0.0
        around = np.argsort(-strengths.round(9), axis=1)[:, :_N_NEIGHBOURS]
        around[np.take_along_axis(strengths, around, axis=1) == 0] = -1
        weights, noise = self._residuals(np.column_stack([columns, around]), 1)
        factors = np.minimum(1 + (weights @ noise @ weights.mT)[:, 0, 0], _MAX_FACTOR * (1 + own))
        # Columns that are not related, directly or through others, have no say on each other.
        parts, shares = connected_components(strengths > 0)[1], 1 / (1 + own)
        typical = (np.bincount(parts, shares * factors**2) / np.bincount(parts, shares))[parts]
        # Nor has noise any say on a pair that is far from it.
        local = np.outer(factors, factors)
        charged = np.maximum(
            of_ends, np.where(parts[:, None] == parts, np.minimum(typical, local**_REACH), local)
        ).clip(1)
        if not self.has_weights:
            return charged
        # A design that oversamples a column's rare values, as of cases, knows its edges better than
        # Kish's size says. Two such ends may owe that to the same rows, so only one counts.
        known = np.max([of_pairs, local, np.minimum.outer(factors, factors)], axis=0)
        return np.where(known < _BY_DESIGN, np.maximum(known, _LEAST_FACTOR), charged)

    def _residuals(self, rows: Indices, n_ends: int) -> tuple[Floats, Floats]:
        """Return the weights of the first columns' standardised residuals, and the noise."""
        cells, is_real = (rows[:, :, None], rows[:, None, :]), (rows >= 0)[:, :, None]
        matrices = self.correlations[cells] * (is_real & is_real.mT) + 1e-9 * np.eye(rows.shape[1])
        cross = matrices[:, n_ends:, :n_ends]
        weights = np.zeros((len(rows), n_ends, rows.shape[1])) + np.eye(n_ends, rows.shape[1])
        weights[:, :, n_ends:] = -np.linalg.solve(matrices[:, n_ends:, n_ends:], cross).mT
        variances = np.vecdot(weights, matrices[:, :n_ends])
        return weights / np.sqrt(np.maximum(variances, 1e-9))[:, :, None], self.noise[cells]


def _least(a: Floats, b: Floats) -> Floats:
    """A pair is no better known than its noisier end. Only weights can make noise negative."""
    return np.maximum(np.minimum(1 + np.maximum(a, b), (1 + a) * (1 + b)), EPSILON)
