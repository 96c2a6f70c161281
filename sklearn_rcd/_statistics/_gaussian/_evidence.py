"""How much less than its rows a table knows of a partial correlation.

Gaps, cuts and uneven weights each act like noise that is added to the columns, and whose effect is
then taken out of the correlations. That leaves them unbiased but less certain. With a and b the
noise in the standardised residuals of x and y, their variance is inflated by about (1 + a)(1 + b).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_rcd._linear_algebra import EPSILON, chunks
from sklearn_rcd._typing import Floats, Indices

_N_NEIGHBOURS = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """The matrices have a row for each column, which its first feature stands for."""

    correlations: Floats
    noise: Floats
    shared: Floats | None = None
    """The share of the rows that have both columns, if there are gaps."""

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
            result[block] = np.maximum(result[block] - 2 * np.vecdot(own, own), _least(a, b))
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

    @cached_property
    def of_edges(self) -> Floats:
        """The factor for each pair, given the columns that are most correlated with either."""
        strengths, size = np.abs(self.correlations), len(self.correlations)
        np.fill_diagonal(strengths, 2.0)
        around = np.argsort(-strengths.round(9), axis=1)[:, : 1 + _N_NEIGHBOURS]
        weights, noise = self._residuals(around, 1)
        own, columns = (weights @ noise @ weights.mT)[:, 0, 0], np.arange(size)
        factors = self.combine(columns[:, None], columns, own[:, None], own)
        # Residuals that have a column in common need the whole formula.
        members = np.zeros((size, size), dtype=np.float32)
        members[columns[:, None], around] = 1.0
        x, y = np.nonzero(np.triu(members @ members.T, 1))
        given = np.sort(np.hstack([around[x, 1:], around[y, 1:]]))
        given[
            (given == x[:, None]) | (given == y[:, None]) | (np.diff(given, prepend=-1) == 0)
        ] = -1
        factors[x, y] = factors[y, x] = self.inflations(np.column_stack([x, y, given]))
        return factors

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
