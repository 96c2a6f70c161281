"""How a column of numbers scatters around its prediction."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtrc

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.structural._mechanisms._support import Support

_MIN_POOL = 25
"""A pool has at least this many rows, and at least the root of the number of all rows."""
_POOL_WIDTH = 0.3
"""It also spans this many deviations of the predictions, or of the noise if that is less. Narrower
pools would differ mostly by chance, and send counterfactuals the wrong way."""
_N_HALVINGS = 44
"""The steps of the bisection for a quantile, which ends within 1e-13 of the column's range."""
_BAND_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
"""The quantiles that cut residuals into bands, to test whether all pools have the same noise."""
_UNEVEN_LEVEL = 1e-4
"""The level of that test. It is strict, since additive noise gives exact counterfactuals."""
_TAIL_SHARE = 0.02
"""The rows from which the rate is taken at which a tail goes on falling past the last row."""
_TAIL_SHAPE, _MIN_TAIL_SCALE = 0.1, 0.25
"""That tail is a generalised Pareto's, a little heavier than an exponential one, and starts no
steeper than a Gaussian's at four deviations."""
_STEP = 0.1
"""Within this many deviations past the last row, a value becomes as surprising as one new row."""


class Noise(NamedTuple):
    """The rows of the fit as donors of noise, in pools of similar predictions.

    A donor gives its residual, or its very value if that is an *atom*. The noise at a prediction is
    a mixture of the two nearest pools. Where it is the same for all predictions there is one pool
    and no atom, and the noise is additive.
    """

    centers: Floats
    """The mean prediction in each pool, rising."""
    means: Floats
    """As much of the mean residual in each pool as is chance, and not a flaw of the regression."""
    atoms: Floats
    slots: Indices
    """For each donor, twice its pool, plus one if it gives an atom."""
    gifts: Floats
    """Each donor's residual or atom. Donors are sorted by their slot, and then by this."""
    shares: Floats
    """Each donor's pool, plus the share of the pool's weight up to and including the donor."""

    @classmethod
    def of(cls, column: Floats, fitted: Floats, weights: Floats, support: Support) -> Self:
        pools, atoms = _pools(fitted, column - fitted), support.atoms
        if not len(support.heaps) and _is_even(column - fitted, pools):
            pools, atoms = 0 * pools, atoms[:0]
        totals, is_atom = np.bincount(pools, weights), np.isin(column, atoms)
        slots, gifts = 2 * pools + is_atom, np.where(is_atom, column, column - fitted)
        order = np.lexsort((gifts, slots))
        shares = (weights / totals[pools])[order].cumsum()
        centers = np.bincount(pools, weights * fitted) / totals
        means = _means_by_chance(column - fitted, pools, weights)
        return cls(centers, means, atoms, slots[order], gifts[order], shares)

    @property
    def is_additive(self) -> bool:
        return len(self.centers) == 1 and not len(self.atoms)

    def places(self, predicted: Floats) -> Floats:
        """Return the pool of each prediction, with a fraction for one that lies between two."""
        return np.interp(predicted, self.centers, np.arange(len(self.centers)))

    def correction(self, predicted: Floats, values: Floats) -> Floats:
        """Return what to add to values from the pools, so that their mean follows the prediction.

        Atoms do not follow a prediction past the outermost pools by themselves.
        """
        excess = predicted - predicted.clip(self.centers[0], self.centers[-1])
        return excess * np.isin(values, self.atoms) - np.interp(predicted, self.centers, self.means)

    def draw(self, predicted: Floats, chances: Floats) -> Floats:
        """`chances` are two rows of uniform numbers: one picks the pool, and one the donor."""
        pools = (self.places(predicted) + chances[0]).astype(np.intp).clip(0, len(self.centers) - 1)
        first, end = np.searchsorted(self.slots, [2 * pools, 2 * pools + 2])
        donors = np.searchsorted(self.shares, pools + chances[1]).clip(first, end - 1)
        return self.gifts[donors] + np.where(self.slots[donors] % 2, 0.0, predicted)

    def move(self, values: Floats, before: Floats, after: Floats, chances: Floats) -> Floats:
        """Give each value the same rank under a new prediction. `chances` break ties."""
        if self.is_additive:
            return values + (after - before)
        margin = 1e-9 * np.ptp(self.gifts)
        below, up_to = (self._cdf(before)(values + side * margin) for side in (-1, 1))
        ranks = (below + chances * (up_to - below)).clip(1e-9, 1 - 1e-9)
        start, end = self._quantile(before, ranks), self._quantile(after, ranks)
        # A value lies between two donors or beyond all, and keeps its distance from its own.
        return np.where(np.isin(end, self.atoms) & (up_to > below), end, values + (end - start))

    def _cdf(self, predicted: Floats) -> Callable[[Floats], Floats]:
        """Return the distribution function of each row."""
        lower, fraction = np.divmod(self.places(predicted), 1)
        slots = 2 * lower + np.arange(4)[:, None]
        mixture = np.array([1 - fraction, 1 - fraction, fraction, fraction])
        shifts = np.outer([1, 0, 1, 0], predicted)
        ends = np.append(0.0, self.shares)
        starts = ends[np.searchsorted(self.slots, slots)]
        # Complex numbers sort by their real part first, so one search serves all slots.
        donors = self.slots + 1j * self.gifts

        def cdf(values: Floats) -> Floats:
            found = np.searchsorted(donors, slots + 1j * (values - shifts), "right")
            return np.asarray((mixture * (ends[found] - starts)).sum(axis=0))

        return cdf

    def _quantile(self, predicted: Floats, ranks: Floats) -> Floats:
        cdf, is_atom = self._cdf(predicted), self.slots % 2 == 1
        ends = [np.full(len(ranks), x) for x in (*self.atoms[:1], *self.atoms[-1:])]
        if len(residuals := self.gifts[~is_atom]):
            ends += [predicted + residuals.min(), predicted + residuals.max()]
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        low = low - 1e-6 * (high - low)
        for _ in range(_N_HALVINGS):
            middle = (low + high) / 2
            is_short = cdf(middle) < ranks
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        next_atoms = np.append(self.atoms, np.inf)[np.searchsorted(self.atoms, low)]
        return np.minimum(high, next_atoms)


class Tails(NamedTuple):
    """How rare a residual is, by those of held-out rows, each scaled as in its pool."""

    means: Floats
    deviations: Floats
    scores: Floats
    """Scaled residuals, rising."""
    surprises: Floats
    """Minus the log of the two-sided tail probability of each."""
    tail_scales: Floats
    """For the lower tail and the upper."""

    @classmethod
    def of(cls, residuals: Floats, places: Floats, weights: Floats, precision: float) -> Self:
        """`places` are those among the pools of a `Noise`. Below `precision` is only rounding."""
        pools = places.round().astype(np.intp)
        totals, counts = np.bincount(pools, weights), np.bincount(pools).clip(1)
        totals[totals == 0] = 1.0
        means = np.bincount(pools, weights * residuals) / totals
        sizes = np.sqrt(np.pi / 2) * np.abs(residuals - means[pools])
        # One more row of the usual size keeps a pool of equal values from a deviation of zero.
        usual = np.average(sizes, weights=weights) / np.sqrt(counts)
        deviations = np.hypot(np.bincount(pools, weights * sizes) / totals, usual).clip(precision)
        scaled = _scale(residuals, places, means, deviations, 0.0)
        scores, slots = np.unique(scaled, return_inverse=True)
        shares = np.bincount(slots, weights) / weights.sum()
        rarest = 1 / (len(residuals) + 1)
        tails = 2 * np.minimum(shares.cumsum(), shares[::-1].cumsum()[::-1])
        size = min(max(round(_TAIL_SHARE * len(scaled)), 5), len(scaled) - 1) + 1
        ends = (np.sort(sign * scaled)[-size:] for sign in (-1, 1))
        return cls(
            means,
            deviations,
            np.concatenate([scores[:1] - _STEP, scores, scores[-1:] + _STEP]),
            np.log(1 / np.pad(tails, 1).clip(rarest, 1)),
            np.array([max(end.mean() - end[0], _MIN_TAIL_SCALE) for end in ends]),
        )

    def surprise(self, residuals: Floats, places: Floats, spreads: Floats) -> Floats:
        """`spreads` are the deviations of the predictions, where parents are in doubt."""
        scaled = _scale(residuals, places, self.means, self.deviations, spreads)
        below, above = np.array([self.scores[0] - scaled, scaled - self.scores[-1]]).clip(0)
        excess = below / self.tail_scales[0] + above / self.tail_scales[1]
        beyond = np.log1p(_TAIL_SHAPE * excess) / _TAIL_SHAPE
        return np.interp(scaled, self.scores, self.surprises) + beyond


def _scale(
    residuals: Floats, places: Floats, means: Floats, deviations: Floats, spreads: Floats | float
) -> Floats:
    """Rounding keeps equal residuals tied, whatever the order in which a prediction was summed."""
    mean, deviation = (np.interp(places, np.arange(len(x)), x) for x in (means, deviations))
    return np.asarray(((residuals - mean) / np.hypot(deviation, spreads)).round(3))


def _pools(fitted: Floats, residuals: Floats) -> Indices:
    """Return each row's pool. Equal predictions are never parted."""
    ordered, size = np.sort(fitted), max(int(len(fitted) ** 0.5), _MIN_POOL)
    spread = min(np.abs(x - x.mean()).mean() for x in (fitted, residuals)) * np.sqrt(np.pi / 2)
    is_apart = np.diff(ordered) > 1e-9 * np.ptp(ordered) + 1e-14 * np.abs(ordered[1:])
    cuts, firsts = 1 + np.flatnonzero(is_apart), [0]
    while True:
        wide_enough = np.searchsorted(ordered, ordered[firsts[-1]] + _POOL_WIDTH * spread)
        slot = np.searchsorted(cuts, max(firsts[-1] + size, wide_enough))
        if slot == len(cuts) or len(fitted) - cuts[slot] < _MIN_POOL:
            return np.searchsorted(ordered[firsts[1:]], fitted, "right")
        firsts.append(int(cuts[slot]))


def _means_by_chance(residuals: Floats, pools: Indices, weights: Floats) -> Floats:
    """Return each pool's mean, shrunk by the share of the means' spread that chance explains."""
    totals = np.bincount(pools, weights)
    means = np.bincount(pools, weights * residuals) / totals
    variances = np.bincount(pools, np.square(weights * (residuals - means[pools]))) / totals**2
    spread = totals @ np.square(means)
    return means * min(float(totals @ variances / spread), 1.0) if spread else means


def _is_even(residuals: Floats, pools: Indices) -> bool:
    """Test whether residuals fall into the same bands in every pool, and in every fifth of them."""
    bands = np.searchsorted(np.quantile(residuals, _BAND_SHARES), residuals)
    for parts in pools, 5 * pools // (pools.max() + 1):
        counts = np.zeros((parts.max() + 1, len(_BAND_SHARES) + 1))
        np.add.at(counts, (parts, bands), 1)
        counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(residuals)
        dofs = (len(counts) - 1) * (counts.shape[1] - 1)
        if dofs and chdtrc(dofs, (np.square(counts - expected) / expected).sum()) < _UNEVEN_LEVEL:
            return False
    return True
