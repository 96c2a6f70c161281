"""The curves that a numeric column may enter a regression through."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline, PPoly
from scipy.special import ndtr

from sklearn_rcd._features._z_scores import center_and_scale
from sklearn_rcd._table import evenly_spaced
from sklearn_rcd._typing import Floats

_OUTER_SCORE = 2.6
"""The outer knots are at this normal score, so that half a percent of the rows lie beyond each."""
_MAX_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """Natural cubic splines of one column, the smoothest first.

    On the rows that they were fitted on, they are standardised and uncorrelated with each other
    and with the column. Beyond the range of those rows they are constant.
    """

    center: float
    scale: float
    splines: PPoly
    """Of the column's z-scores."""

    @classmethod
    def fit(
        cls, column: NDArray[Any], n_splines: int, weights: Floats | None = None
    ) -> Self | None:
        """Return at most `n_splines` splines, or None if the column has too few values for one."""
        center, scale = center_and_scale(column, weights)
        is_present = ~np.isnan(column)
        scores = (column[is_present].astype(float) - center) / scale
        ends, order = np.array([scores.min(), scores.max()]), np.argsort(scores)
        scores = scores[
            evenly_spaced(order, None if weights is None else weights[is_present], _MAX_ROWS)
        ]
        knots = scores[np.append(True, np.diff(scores) > 1e-6)]
        if len(knots) > n_splines + 2:
            shares = ndtr(np.linspace(-_OUTER_SCORE, _OUTER_SCORE, n_splines + 2))
            knots = scores[np.rint(shares * (len(scores) - 1)).astype(int)]
            knots = knots[np.append(True, np.diff(knots) > 1e-6)]
        if len(knots) < 3:
            return None
        waves = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(knots)), len(knots) - 1)
        waves[:, 1] = knots
        splines = _with_straight_ends(CubicSpline(knots, waves, bc_type="natural"), ends)
        # Orthogonalising the values also gives the weights that orthogonalise the splines.
        values = splines(scores)
        products = values.T @ values / len(values)
        lower = np.linalg.cholesky(products + 1e-12 * np.diag(products.diagonal() + 1))
        return cls(center, scale, PPoly(splines.c @ np.linalg.inv(lower).T[:, 2:], splines.x))

    def __call__(self, column: Floats) -> Floats:
        """Return the features, in the shape (k, rows). NaN stays."""
        scores = (np.asarray(column, dtype=float) - self.center) / self.scale
        return np.asarray(self.splines(scores.clip(*self.splines.x[[0, -1]])).T)

    @property
    def size(self) -> int:
        return int(self.splines.c.shape[-1])

    def first(self, count: int) -> Self:
        return type(self)(
            self.center, self.scale, PPoly(self.splines.c[..., :count], self.splines.x)
        )


def _with_straight_ends(splines: CubicSpline, ends: Floats) -> PPoly:
    """Continue `splines` as lines from their outer knots to the `ends` of the column."""
    (first, last), (low, high) = splines.x[[0, -1]], ends + np.array([-1e-9, 1e-9])
    before, after = np.zeros((2, 4, 1, splines.c.shape[-1]))
    before[2], after[2] = splines([first, last], 1)
    before[3], after[3] = splines(first) + before[2] * (low - first), splines(last)
    return PPoly(np.hstack([before, splines.c, after]), [low, *splines.x, high])
