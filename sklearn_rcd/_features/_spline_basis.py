"""The curves that a numeric column may enter a regression through."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy.interpolate import PPoly
from scipy.special import ndtr

from sklearn_rcd._deadline import check_time
from sklearn_rcd._table import Table, evenly_spaced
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
    pieces: Floats
    """Polynomials in the column's z-scores, indexed by falling degree, piece and spline."""
    breaks: Floats
    """The ends of the pieces."""

    @classmethod
    def fit(cls, table: Table, column: int, n_splines: int) -> Self | None:
        """Return at most `n_splines` splines, or None if the column has too few values for one."""
        check_time()
        center, scale = (float(spread[column]) for spread in table.spreads)
        scores, weights = table.values[:, column].astype(float), table.row_weights
        if not scale:
            return None
        # Gaps sort last.
        size, scores = len(scores) - np.isnan(scores).sum(), (scores - center) / scale
        if weights is None:
            scores, order = np.sort(scores), np.arange(size)
        else:
            order = np.argsort(scores)[:size]
        ends, scores = scores[order[[0, -1]]], scores[evenly_spaced(order, weights, _MAX_ROWS)]
        knots = _distinct(scores)
        if len(knots) > n_splines + 2:
            places = np.rint(_shares(n_splines + 2) * (len(scores) - 1))
            knots = _distinct(scores[places.astype(int)])
        if len(knots) < 3:
            return None
        waves = _waves(len(knots)).copy()
        waves[:, 1] = knots
        pieces = _natural_splines(knots, waves)
        # Orthogonalising the values also gives the weights that orthogonalise the splines.
        products = _mean_products(pieces, knots, scores)
        lower = np.linalg.cholesky(products + 1e-12 * np.diag(products.diagonal() + 1))
        pieces = pieces @ np.linalg.inv(lower).T[:, 2:]
        breaks = np.concatenate([ends[:1] - 1e-9, knots, ends[1:] + 1e-9])
        # SciPy expands the first piece too about its left end.
        pieces[3, 0] -= pieces[2, 0] * (knots[0] - breaks[0])
        return cls(center, scale, pieces, breaks)

    def __call__(self, column: Floats) -> Floats:
        """Return the features, in the shape (k, rows). NaN stays."""
        scores = (np.asarray(column, dtype=float) - self.center) / self.scale
        return np.asarray(self.splines(scores.clip(*self.breaks[[0, -1]])).T)

    @property
    def splines(self) -> PPoly:
        # It is made anew each time, since some versions of SciPy cannot pickle one.
        return PPoly.construct_fast(self.pieces, self.breaks)

    @property
    def size(self) -> int:
        return self.pieces.shape[-1]

    def first(self, count: int) -> Self:
        return replace(self, pieces=np.ascontiguousarray(self.pieces[..., :count]))


def _distinct(rising: Floats) -> Floats:
    return np.concatenate([rising[:1], rising[1:][rising[1:] - rising[:-1] > 1e-6]])


@cache
def _shares(n_knots: int) -> Floats:
    """Return the share of the rows that lie below each knot."""
    return np.asarray(ndtr(np.linspace(-_OUTER_SCORE, _OUTER_SCORE, n_knots)))


@cache
def _waves(n_knots: int) -> Floats:
    """Return values at the knots, in columns that turn ever more often."""
    places = np.linspace(-1, 1, n_knots)
    return np.asarray(np.polynomial.legendre.legvander(places, n_knots - 1), dtype=float)


def _natural_splines(knots: Floats, values: Floats) -> Floats:
    """Interpolate `values` at the knots, with a line before the first and one after the last.

    The result is indexed by falling degree, piece and spline. Both lines are expanded about their
    knots, and the other pieces about their left ends. SciPy's `CubicSpline` gives the same pieces,
    but its checks of the input take longer than all the rest of a fit.
    """
    steps, size = (knots[1:] - knots[:-1])[:, None], len(knots) - 2
    slopes = (values[1:] - values[:-1]) / steps
    system = np.diag(2 * (steps[:-1, 0] + steps[1:, 0]))
    system.flat[1 :: size + 1] = system.flat[size :: size + 1] = steps[1:-1, 0]
    squares = np.zeros(values.shape)
    squares[1:-1] = np.linalg.solve(system, 3 * (slopes[1:] - slopes[:-1]))
    pieces = np.zeros((4, len(knots) + 1, values.shape[1]))
    pieces[0, 1:-1] = (squares[1:] - squares[:-1]) / (3 * steps)
    pieces[1, 1:], pieces[3, 1:], pieces[3, 0] = squares, values, values[0]
    pieces[2, 1:-1] = slopes - steps * (2 * squares[:-1] + squares[1:]) / 3
    pieces[2, 0], pieces[2, -1] = pieces[2, 1], slopes[-1] + steps[-1] * squares[-2] / 3
    return pieces


def _mean_products(pieces: Floats, knots: Floats, rising: Floats) -> Floats:
    """Return the mean products of the splines over some values, from sums of their powers."""
    starts = np.concatenate([[0], np.searchsorted(rising, knots), [len(rising)]])
    counts, powers = starts[1:] - starts[:-1], np.ones((7, len(rising)))
    offsets = rising - np.concatenate([knots[:1], knots]).repeat(counts)
    for degree in range(1, 7):
        np.multiply(powers[degree - 1], offsets, out=powers[degree])
    sums = np.add.reduceat(powers, starts[:-1][counts > 0], axis=1) / len(rising)
    degrees, used = np.arange(3, -1, -1), pieces[:, counts > 0].transpose(1, 0, 2)
    return np.asarray((used.mT @ sums.T[:, degrees[:, None] + degrees] @ used).sum(axis=0))
