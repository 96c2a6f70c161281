"""The fit of a column whose mechanism may change in some groups.

The slopes are common. A group shares the intercept and the noise of the others, or has a mean of
its own, or also a variance, or is cut from the parents. Or else every group has its own intercept.
The ideas are those of Hauser and Bühlmann (2012), Mooij et al. (2020) and Gamella et al. (2022).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.special import chdtrc

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._scores._protocol import Fits, LocalFit, LocalScores
from sklearn_rcd._statistics import GroupMoments
from sklearn_rcd._typing import Floats, Indices, Mask

KINDS = ("", "mean", "variance", "cut")
_SHARED, _MEAN, _VARIANCE, _CUT = range(4)
_MAX_ROUNDS = 6
_MIN_ROWS = 10
"""A group with fewer has no variance of its own."""
_BARTLETT_ROWS = 4
_FLOOR = 1e-6
"""Of a variance, as a share of the column's own. It bounds the gain from a value held constant."""
_RIDGE = 1e-9
"""Added to the scatter of the parents, so that collinear ones still get slopes."""
_MAX_CANDIDATES = 4
"""Of the columns that may join or leave a family, this many of the likeliest are fitted in full."""
_LEVEL = 1e-4


class Mechanism(NamedTuple):
    """The best account of one family."""

    cost: float
    kinds: Indices
    """For each group, a position in `KINDS`."""
    slopes: Floats
    offsets: Floats
    """The mean residual of each group, from the shared intercept."""
    variances: Floats
    """Of the residuals within each group."""
    noise: float
    """The shared variance."""


class ChangeScores(LocalScores):
    """`is_set` says for each column and group whether the column was set from outside."""

    def __init__(self, moments: GroupMoments, is_set: Mask) -> None:
        self._moments, self._is_set, sizes = moments, is_set, moments.sizes
        self.n_effective, self._has_targets = float(sizes.sum()), is_set.any()
        self.of_choice = 2 * math.log(is_set.size)
        """The charge for picking one pair of a group and a column."""
        of_parameter = np.log(sizes) + 1
        of_two = np.where(sizes >= _MIN_ROWS, 2 * of_parameter + self.of_choice, np.inf)
        # In few rows, a variance strays further than the chi-squared law says (Bartlett 1937).
        of_two *= 1 + _BARTLETT_ROWS / sizes
        # A mean has one parameter to pay for, so a margin keeps its false alarms as rare.
        self._charges = np.array([0 * sizes, of_parameter + self.of_choice + 2, of_two, of_two])
        self._features = [np.flatnonzero(moments.owners == j).tolist() for j in range(len(is_set))]
        self._known: dict[tuple[int, frozenset[int]], Mechanism] = {}
        kernel, has_variances = (
            load_kernel(f"{__package__}._changes_kernel"),
            sizes.min() >= _MIN_ROWS,
        )
        settings = self._charges, _FLOOR, _RIDGE, _MAX_ROUNDS, has_variances
        self._kernel = kernel and kernel.Mechanisms(moments, is_set.view(np.uint8), *settings)

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        given = frozenset(parents)
        sets = [given, *(given ^ {toggle} for toggle in toggles.tolist())]
        fits = [self.mechanism(target, members) for members in sets]
        costs, counts = np.array([(fit.cost, len(fit.slopes)) for fit in fits]).T
        return LocalFit(costs[0], counts[0], costs[1:], counts[1:])

    def without_each(self, target: int, parents: list[int]) -> Fits:
        features, count = [f for x in parents for f in self._features[x]], len(parents)
        if not self._kernel or len(features) > count:
            return super().without_each(target, parents)
        features.append(self._features[target][0])
        # A refit's time grows as the square of the family, so a large one gets fewer. Beside
        # declared targets the search has far to go, and keeps them all.
        most = _MAX_CANDIDATES if self._has_targets else max(_MAX_CANDIDATES**2 // (count or 1), 1)
        costs = self._kernel.without_each(target, features, min(most, _MAX_CANDIDATES))
        return costs, [count - 1.0] * count + [count]

    def candidates(self, target: int, parents: list[int], allowed: Mask) -> Indices:
        """Shortlist the columns that go with the residual. Every column must be of width one."""
        fit, moments = self.mechanism(target, frozenset(parents)), self._moments
        noises = np.where(fit.kinds == _VARIANCE, fit.variances, fit.noise)
        weights = moments.sizes * (fit.kinds != _CUT) / noises
        given = sorted(parents)
        rows = moments.covariances[[*given, target]] @ weights
        own = np.einsum("iig,g->i", moments.covariances, weights)
        among = rows[:-1, given] + _RIDGE * np.eye(len(given))
        left = own - (rows[:-1] * np.linalg.solve(among, rows[:-1])).sum(axis=0)
        gains = (rows[-1] - fit.slopes @ rows[:-1]) ** 2 / np.maximum(left, 1e-9)
        # A cause may show in one group alone, if the target is cut in the others.
        shared = moments.covariances[target] - np.tensordot(
            fit.slopes, moments.covariances[given], 1
        )
        spreads = np.maximum(np.einsum("iig->ig", moments.covariances), _FLOOR) * fit.variances
        alone = (shared**2 / spreads * moments.sizes * ~self._is_set[target]).max(axis=1)
        gains = np.maximum(gains, alone) * allowed
        best = np.argsort(-gains)[:_MAX_CANDIDATES]
        return best[gains[best] > math.log(self.n_effective)]

    def mechanism(self, target: int, parents: frozenset[int]) -> Mechanism:
        if (target, parents) not in self._known:
            self._known[target, parents] = (
                Mechanism(*self._kernel.best(target, self._features_of(target, parents)))
                if self._kernel
                else self._family(target, parents).best()
            )
        return self._known[target, parents]

    def kinds(self, target: int, parents: frozenset[int]) -> Indices:
        """Return each group's kind of change. Many small shifts count as a change in all groups."""
        fit = self.mechanism(target, parents)
        is_shared, sizes = fit.kinds == _SHARED, self._moments.sizes
        kinds, charges = fit.kinds, self._charges[_MEAN]
        if (kinds == _VARIANCE).any() and is_shared.any():
            # Beside a changed mean a variance comes cheap, so it must be clear alone to be named.
            ratios = fit.variances / fit.noise
            is_slight = (kinds == _VARIANCE) & (sizes * (ratios - 1 - np.log(ratios)) < charges)
            is_moved = self._family(target, parents).gains_of_means(fit) > charges
            kinds = np.where(is_slight & is_moved, _MEAN, kinds)
        between, within = (sizes @ (is_shared * part) for part in (fit.offsets**2, fit.variances))
        if (n_shared := is_shared.sum()) > 1:
            statistic = between / within * (sizes[is_shared].sum() - n_shared)
            if chdtrc(n_shared - 1, statistic) < _LEVEL / len(self._is_set):
                return np.where(is_shared, _MEAN, kinds)
        return kinds

    def gains_of_parents(self, target: int, parents: frozenset[int]) -> Floats:
        """Return the deviance that the common slopes save within each group."""
        own = np.maximum(self._moments.covariances[(self._features[target][0],) * 2], _FLOOR)
        return self._moments.sizes * np.log(own / self.mechanism(target, parents).variances)

    def _features_of(self, target: int, parents: frozenset[int]) -> list[int]:
        return [f for x in sorted(parents) for f in self._features[x]] + self._features[target][:1]

    def _family(self, target: int, parents: frozenset[int]) -> "_Family":
        features = np.array(self._features_of(target, parents))
        return _Family(self._moments, features, self._is_set[target], self._charges)


class _Family:
    """The moments of a target, which comes last, and of its parents."""

    def __init__(
        self, moments: GroupMoments, features: Indices, is_set: Mask, charges: Floats
    ) -> None:
        self._within = moments.covariances[features[:, None], features]
        self._means, self._sizes, self._is_set = moments.means[features], moments.sizes, is_set
        self._own = np.maximum(self._within[-1, -1], _FLOOR)
        self._cut = self._sizes * (np.log(self._own) + 1)
        self._charges = np.where(is_set, [[np.inf]] * _CUT + [[0.0]], charges)
        self._ridge = _RIDGE * np.eye(len(features) - 1)

    def best(self) -> Mechanism:
        sizes, is_set = self._sizes, self._is_set
        free = sizes * ~is_set
        slopes, offsets, variances = pooled = self._regress(self._within @ free)
        noise = float(free @ variances / free.sum()) if free.any() else 1.0
        cost = free.sum() * (math.log(noise) + 1) + self._cut @ is_set
        # All intercepts cost what one changed mean does, and a parameter for each further one.
        if (n_free := np.count_nonzero(free)) > 1:
            each = np.log(sizes[~is_set]).mean() + 1
            cost += self._charges[_MEAN, ~is_set].max() + each * (n_free - 2) + 1
        kinds = np.where(is_set, _CUT, _MEAN if n_free > 1 else _SHARED)
        found = [Mechanism(cost, kinds, slopes, offsets, variances, noise)]
        if n_free > 1:
            # Medians start the rounds from what most rows share.
            noise = _median(variances, free) if sizes.min() >= _MIN_ROWS else noise
            found.append(self._reweight(*pooled, _median(offsets, free), noise))
            is_mixed = np.count_nonzero(found[-1].kinds[~is_set]) > 1
            found += self._with_shifts_handed_on(found[-1])
            if is_mixed:
                # Where most groups are cut, the few that the parents explain best are the norm.
                norm = (free * np.log(self._own / variances) - 1e300 * is_set).argmax()
                slopes, offsets, variances = self._regress(self._within[:, :, norm])
                found.append(
                    self._reweight(slopes, offsets, variances, offsets[norm], variances[norm])
                )
        return min(found, key=lambda fit: fit.cost)

    def gains_of_means(self, fit: Mechanism) -> Floats:
        """Return the deviance that each group's own mean saves, if the slopes are free to move."""
        sizes, leverages = self._sizes, np.zeros(len(self._sizes))
        if len(fit.slopes):
            within = self._within[:-1, :-1] @ (sizes * (fit.kinds != _CUT))
            apart = self._apart(sizes * (fit.kinds == _SHARED))[:-1]
            leverages = sizes * (apart * dposv(within + self._ridge, apart)[1]).sum(axis=0)
        return sizes * fit.offsets**2 / fit.noise / (1 + leverages)

    def _with_shifts_handed_on(self, fit: Mechanism) -> list[Mechanism]:
        """Fit again if the error of the slopes can explain a group's own mean.

        A large shift of a parent magnifies that error, which the rounds take for a change.
        """
        sizes, is_moved, is_shared = self._sizes, fit.kinds == _MEAN, fit.kinds == _SHARED
        if not (len(fit.slopes) and is_moved.any() and is_shared.any()):
            return []
        if not (joins := is_moved & (self.gains_of_means(fit) < self._charges[_MEAN])).any():
            return []
        within = self._within @ (sizes * (fit.kinds <= _MEAN))
        apart = self._apart(shared := sizes * (is_shared | joins))
        slopes, offsets, variances = self._regress(within + (apart * shared) @ apart.T)
        intercept = float(offsets @ shared / shared.sum())
        return [self._reweight(slopes, offsets, variances, intercept, fit.noise)]

    def _apart(self, weights: Floats) -> Floats:
        """Return each group's means, less their weighted mean."""
        return np.asarray(self._means - (self._means @ weights / weights.sum())[:, None])

    def _regress(self, matrix: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the slopes, and the mean and the variance of each group's residuals."""
        direction = np.ones(len(matrix))
        if len(matrix) > 1:
            direction[:-1] = -dposv(matrix[:-1, :-1] + self._ridge, matrix[:-1, -1])[1]
        variances = np.maximum(direction @ (direction @ self._within), _FLOOR)
        return -direction[:-1], direction @ self._means, variances

    def _reweight(
        self, slopes: Floats, offsets: Floats, variances: Floats, intercept: float, noise: float
    ) -> Mechanism:
        """Give each group its cheapest kind, fit again, and repeat."""
        sizes = self._sizes
        costs, kinds = np.zeros((4, len(sizes))), np.full(len(sizes), -1)
        for rounds_left in range(_MAX_ROUNDS, -1, -1):
            costs[_MEAN] = math.log(noise) + variances / noise
            costs[_SHARED] = costs[_MEAN] + (offsets - intercept) ** 2 / noise
            costs[_VARIANCE] = np.log(variances) + 1
            costs *= sizes
            costs[_CUT] = self._cut + 1e-6
            costs += self._charges
            previous, kinds = kinds, costs.argmin(axis=0)
            shared, alike = sizes * (kinds == _SHARED), sizes * (kinds <= _MEAN)
            if not rounds_left or (kinds == previous).all() or not shared.any():
                break
            apart = self._apart(shared)
            weights = alike + sizes * (kinds == _VARIANCE) * (noise / variances)
            matrix = self._within @ weights + (apart * shared) @ apart.T
            slopes, offsets, variances = self._regress(matrix)
            intercept = float(offsets @ shared / shared.sum())
            noise = (alike @ variances + shared @ (offsets - intercept) ** 2) / alike.sum()
        cost = costs.min(axis=0).sum()
        return Mechanism(cost, kinds, slopes, offsets - intercept, variances, noise)


def _median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    below = weights[order].cumsum()
    return float(values[order[below.searchsorted(below[-1] / 2)]])
