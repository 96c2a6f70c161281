"""From a regression of the effect to a debiased estimate and its interval."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from sklearn_rcd._typing import Floats
from sklearn_rcd.inspection._estimation._features import LINEAR, Features
from sklearn_rcd.inspection._estimation._ridge import FREE, Ridge, Smoother
from sklearn_rcd.inspection._estimation._sample import Design, EffectSample

_ROWS_PER_FREE_TERM = 4


class Estimate(NamedTuple):
    value: float
    variance: float
    dofs: float
    shift: float = 0.0
    """From the estimate to the centre of its interval."""

    @property
    def has_interval(self) -> bool:
        """False where the rows show nothing of the noise."""
        return self.variance > 0 and self.dofs > 0

    def interval(self, confidence: float) -> tuple[float, float]:
        if not self.has_interval:
            return math.nan, math.nan
        reach = math.sqrt(self.variance) * float(stats.t.isf((1 - confidence) / 2, self.dofs))
        center = self.value + self.shift
        return min(center - reach, self.value), max(center + reach, self.value)


def plain_mean(sample: EffectSample) -> Estimate:
    """Return the mean of the effect."""
    design = sample.design
    mean = float(design.mean(sample.effect))
    shift, variance = design.settle((sample.effect - mean) / design.weights.sum())
    dofs = design.count_draws(design.weights > 0) - 1
    return Estimate(mean + shift, variance * (1 + 1 / max(dofs, 1)), dofs)


def linear_ceilings(features: Features, design: Design) -> Floats:
    """Leave the covariates' straight lines unpenalised, as long as they are few for the rows."""
    is_linear = features.families == LINEAR
    are_few = _ROWS_PER_FREE_TERM * is_linear.sum() <= design.weights.sum()
    return np.where(is_linear & are_few, FREE, np.inf)


class Outcome:
    """The effect's regression on the cause and the covariates."""

    def __init__(self, smoother: Smoother, effect: Floats) -> None:
        self.smoother, self.design = smoother, smoother.design
        self._mean, self._is_constant = self.design.mean(effect), not np.ptp(effect)
        self.slopes = smoother.slopes(self.design.centered(effect))
        self.residuals = smoother.residuals(effect)
        self._held_out = smoother.held_out(self.residuals)

    @classmethod
    def fit(cls, features: Features, ceilings: list[float], effect: Floats, design: Design) -> Self:
        """Tune and fit, with `ceilings` on the penalties of the first features.

        A term that the cause needs must be kept for the effect too. Otherwise the cause absorbs it.
        """
        limits = np.full(len(features.terms), np.inf)
        limits[: len(ceilings)] = ceilings
        ridge = Ridge(features.values, design)
        return cls(ridge.penalized(ridge.tune(features, effect, limits)), effect)

    def debias(
        self, contrast: Floats, balance: Floats, spread: Floats | float = 0, base: float = 0
    ) -> Estimate:
        """Estimate ``contrast @ slopes``, corrected by the residuals weighted by `balance`.

        The result is a weighted sum of the effect's values. Its variance follows from those
        weights, so it grows where the regression has to extrapolate. `spread` is each row's
        influence by way of its covariates. `base` times the effect's mean is added.
        """
        design, smoother = self.design, self.smoother
        balance = design.centered(balance)
        value = (
            base * self._mean + contrast @ self.slopes + (design.weights * balance) @ self.residuals
        )
        unbalanced = contrast - smoother.values.total(design.weights * balance)
        loadings = balance + smoother.values @ smoother.solve(unbalanced)
        loadings += base / design.weights.sum()
        if self._is_constant:
            return Estimate(base * float(self._mean), 0, 0)
        # A row that is left out leaves the mean too, so its own prediction's error cancels there.
        own_error = base / design.weights.sum() * (self._held_out - self.residuals)
        shift, variance = design.settle(loadings * self._held_out - own_error + spread)
        # Satterthwaite's degrees of freedom fall where a few draws carry most of the weight.
        loads, counts = design.draws(design.own_weights * (loadings / np.abs(loadings).max()) ** 2)
        n_effective = float((counts @ loads) ** 2 / (counts @ loads**2))
        dofs = min(max(n_effective - 1, 1), float(counts.sum()) - 1)
        return Estimate(float(value) + shift, variance, dofs)
