"""A numeric cause: its slope in a partially linear model, and its curve."""

import numpy as np
from scipy import stats

from sklearn_rcd._typing import Floats
from sklearn_rcd.inspection._estimation._features import (
    DETAIL,
    LINEAR,
    Basis,
    Features,
    expand_all,
)
from sklearn_rcd.inspection._estimation._interval import Estimate, Outcome, linear_ceilings
from sklearn_rcd.inspection._estimation._ridge import FREE, MAX_LEVERAGE, Ridge
from sklearn_rcd.inspection._estimation._sample import Design, EffectSample, NoVariation

_NOTHING_LEFT = 1e-9
"""As a share of the cause's variance."""
_DOUBT_LEVEL = 1e-3
_MATERIAL_SHARE = 0.3
"""A departure from the one slope matters if it is this large beside the slope's own part."""
_N_CHECKED_CURVES, _N_FREE_CURVES = 3, 6
_MAX_ROW_SHARE = 0.05
"""Of the cause's variation. A slope then rests on some twenty rows, which is enough for a t."""
_ORDINARY = 5.0
"""In standard deviations. A row within this keeps its weight, however small the table."""
_N_BOUNDINGS, _N_FIXED_POINT_STEPS = 3, 12
_DECISIVE, _CLEAR_MOVE = 0.25, 3.0
"""A warning needs a row to keep less of its weight, and the slope to move so many errors."""


class SlopeModel:
    """Regress what the covariates leave of the effect on what they leave of the cause.

    The slope is consistent if either regression on the covariates is right (Robinson 1988;
    Chernozhukov et al. 2018).
    """

    def __init__(self, sample: EffectSample) -> None:
        cause, effect, covariates, design, *_ = self._sample = sample
        if not np.ptp(cause):
            raise NoVariation
        targets = np.column_stack([cause, effect])
        self._features = expand_all(covariates, design.weights, targets)
        self._fit_cause(design)

    def _fit_cause(self, design: Design) -> None:
        self._sample = self._sample._replace(design=design)
        self._basis = Basis(cause := self._sample.cause, design.weights)
        self._cause = self._basis(cause)
        features, scores = self._features, self._cause.linear[:, 0]
        self._per_unit = np.ptp(scores) / np.ptp(cause)
        ridge = Ridge(features.values, design)
        self._ceilings = ridge.tune(features, scores, linear_ceilings(features, design))
        self._of_cause = ridge.penalized(self._ceilings)
        self._left = self._of_cause.residuals(scores)
        if design.mean(self._left**2) < _NOTHING_LEFT * design.mean(
            (scores - design.mean(scores)) ** 2
        ):
            raise NoVariation

    def _regress(self, own: Floats, *further: Features) -> Outcome:
        """Fit the effect on the cause's `own` features, the covariates' and any `further` ones."""
        effect, design = self._sample.effect, self._sample.design
        parts = [Features.term(own, LINEAR), self._features, *further]
        features, limited = (
            Features.join(parts, len(own)),
            [*[FREE] * own.shape[1], *self._ceilings],
        )
        return Outcome.fit(features, limited, effect, design)

    def slope(self) -> tuple[Estimate, str | None]:
        """Return the slope, and "curved", "uneven" or "leverage" if it needs a word of warning."""
        cause, effect, _, given, *_ = self._sample
        plain = given.mean(self._left * effect) / given.mean(self._left * cause)
        factors = np.ones(len(cause))
        # An extreme row distorts the cause's regression, so its bound is set again after a refit.
        for _ in range(_N_BOUNDINGS):
            found = _bound_leverage(self._left, cause, given)
            if np.allclose(found, factors, rtol=0.1, atol=0):
                break
            self._fit_cause(given.discounted(factors := found))
        estimate, doubt = self._weighted_slope()
        has_moved = (estimate.value - plain) ** 2 > _CLEAR_MOVE**2 * estimate.variance
        is_decisive = factors.min() < _DECISIVE and has_moved
        return estimate, doubt or ("leverage" if is_decisive else None)

    def _weighted_slope(self) -> tuple[Estimate, str | None]:
        design, outcome = self._sample.design, self._regress(self._cause.linear)
        # The cause's own leverage inflates nothing, so without covariates this is least squares.
        balance = self._of_cause.held_out(self._left, MAX_LEVERAGE)
        balance /= design.weights @ (self._left * self._cause.linear[:, 0])
        contrast = np.eye(1, len(outcome.slopes))[0] * self._per_unit
        if whole := self._sample.whole_units:
            found = self._average_slope(whole.says, balance)
        else:
            found = outcome.debias(contrast, balance * self._per_unit)
        return found, self._doubt(outcome, found.value / self._per_unit)

    def _average_slope(self, says: Floats, balance: Floats) -> Estimate:
        """Let the slope differ with the covariates, and give the rows back their `says`."""
        design, linear = self._sample.design, self._cause.linear
        parts = self._left**2, says, design.says
        by_variation, wanted, left = (part / (design.weights @ part) for part in parts)
        modifiers, target = self._features.modifiers(design), by_variation + wanted - left
        outcome = self._regress(linear, modifiers.times(linear[:, 0]))
        means, n_shared = modifiers.values.total(design.weights * target), len(self._ceilings)
        contrast = np.concatenate([[1], np.zeros(n_shared), means])
        changes = outcome.slopes[1 + n_shared :]
        spread = target * (modifiers.values @ changes - means @ changes)
        scale = self._per_unit
        return outcome.debias(contrast * scale, balance * scale, spread * scale)

    def _doubt(self, outcome: Outcome, slope: float) -> str | None:
        design, variance = self._sample.design, self._sample.design.mean(self._left**2)

        def is_curved(fit: Outcome) -> bool:
            curves = fit.smoother.residuals(self._cause.curves()[:, :_N_CHECKED_CURVES])
            curve = curves @ _clear_slopes(curves, fit.residuals, design)
            return bool(design.mean(curve**2) > (_MATERIAL_SHARE * slope) ** 2 * variance)

        # Slopes that differ with a confounder pass for a curve, until they are allowed for.
        linear = self._cause.linear
        if is_curved(outcome) and is_curved(
            self._regress(linear, self._features.modifiers(design).times(linear[:, 0]))
        ):
            return "curved"
        # Rows count by how much the cause varies there, which matters if their slopes differ too.
        squares = self._left**2
        weight = design.centered(squares) - self._of_cause.residuals(squares)
        tilt = outcome.smoother.residuals((self._cause.linear[:, 0] * weight)[:, None])
        change = _clear_slopes(tilt, outcome.residuals, design)[0]
        excess = change * design.mean(squares * weight) / variance
        return "uneven" if abs(excess) > _MATERIAL_SHARE * abs(slope) else None

    def means(self, values: Floats) -> list[Estimate]:
        """Return the mean prediction for the rows, with the cause set to each value."""
        effect, design = self._sample.effect, self._sample.design
        modifiers = self._features.modifiers(design)
        seen, at = (
            np.column_stack([one.linear, one.curves()])
            for one in (self._cause, self._basis(values))
        )
        # The line and the first curve may differ with the covariates. Only fine detail is shrunk.
        parts = [modifiers.times(column) for column in seen.T[:2]]
        detail = Features.term(seen[:, _N_FREE_CURVES:], DETAIL)
        outcome = self._regress(seen[:, :_N_FREE_CURVES], *parts, detail)
        n_free, width = min(seen.shape[1], _N_FREE_CURVES), len(modifiers.terms)
        start = n_free + len(self._ceilings)
        stop = start + len(parts) * width
        own = np.r_[:n_free, stop : len(outcome.slopes)]
        changes = modifiers.values @ outcome.slopes[start:stop].reshape(len(parts), width).T
        without_cause = effect - outcome.residuals - seen @ outcome.slopes[own]
        without_cause -= np.vecdot(changes, seen[:, :2])
        contrast, found = np.zeros(len(outcome.slopes)), []
        contrast[start:stop] = -np.concatenate([part.values.mean(design) for part in parts])
        for row in at:
            contrast[own] = row - design.mean(seen)
            spread = without_cause + changes @ row[:2]
            spread = (spread - design.mean(spread)) / design.weights.sum()
            found.append(outcome.debias(contrast, np.zeros(len(effect)), spread, base=1))
        return found


def _bound_leverage(left: Floats, cause: Floats, design: Design) -> Floats:
    """Return factors on the weights by which no row holds much of the variation that is `left`.

    They depend on the cause and the covariates alone, so a true slope stays what it is (Mallows).
    """
    squares, total = left**2, design.weights.sum()
    ratio = max(_MAX_ROW_SHARE * total, _ORDINARY**2)
    # Where more than a few rows are that far out, they are the data.
    few = max(1 / (2 * ratio), 1 / total)
    least = np.quantile(squares, max(1 - few, 0), weights=design.weights, method="inverted_cdf")
    if not least or not np.ptp(cause[squares <= least]):
        return np.ones(len(left))
    bound = least
    for _ in range(_N_FIXED_POINT_STEPS):
        bound = max(ratio * design.mean(np.minimum(squares, bound)), least)
    # A row that only kept to the bound would still pull the slope by that share, however wrong.
    return np.asarray((bound / np.maximum(squares, bound)) ** 2)


def _clear_slopes(features: Floats, residuals: Floats, design: Design) -> Floats:
    """Return the slopes of `residuals` on `features`, or zeros unless a score test rejects that."""
    # A few large units would leave the test no power, and their intercepts are held fixed anyway.
    tested = design if design.units is None else Design(design.weights, design.copies)
    scores, counts = tested.draws(features * residuals[:, None])
    total = counts @ scores
    statistic = total @ np.linalg.pinv((scores.T * counts) @ scores) @ total
    if not len(total) or stats.chi2.sf(statistic, len(total)) > _DOUBT_LEVEL:
        return np.zeros(len(total))
    return np.asarray(np.linalg.pinv((features.T * design.weights) @ features) @ total)
