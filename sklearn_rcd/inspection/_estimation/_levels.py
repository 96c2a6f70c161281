"""A cause with levels: augmented inverse-probability weighting (Robins et al. 1994)."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgWarning
from scipy.special import expit, logit, softmax
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd.inspection._estimation._features import (
    LINEAR,
    Features,
    expand_all,
)
from sklearn_rcd.inspection._estimation._interval import (
    Estimate,
    Outcome,
    linear_ceilings,
)
from sklearn_rcd.inspection._estimation._ridge import FREE, MAX_LEVERAGE, Ridge
from sklearn_rcd.inspection._estimation._sample import Design, EffectSample, NoVariation

RARE = 0.05
"""A level is out of a row's reach if its chance there is below this part of its overall share."""
_MIN_LOGISTIC_PENALTY = 0.1
_MAX_INTERACTIONS = 400
_NOTHING_LEFT = 1e-9


class Contrast(NamedTuple):
    estimate: Estimate
    out_of_reach: float
    """The share of the rows averaged over for which one of the levels is `RARE`."""
    in_fixed_units: float
    """The share of the rows that are not averaged over, because their unit lacks a level."""


class LevelModel:
    """The effect's regression and the propensities. Estimates are consistent if either is right."""

    def __init__(
        self, sample: EffectSample, n_levels: int, events: tuple[float, float] | None
    ) -> None:
        """Each level from 0 to ``n_levels - 1`` must occur. `events` is from `find_events`."""
        self._events = events
        cause, effect, covariates, design = self._sample = sample
        self._is_at = np.equal.outer(cause, np.arange(n_levels))
        self._shares = design.mean(self._is_at)
        self._unit_shares = design.unit_means(self._is_at)
        features = expand_all(covariates, design.weights, np.column_stack([self._is_at, effect]))
        ceilings = linear_ceilings(features, design)
        _check_variation(self._is_at, features.values[:, ceilings == FREE], design)
        odds, needed = zip(*(self._log_odds(features, k) for k in range(1, n_levels)), strict=True)
        self._chances = softmax(np.column_stack([np.zeros(len(cause)), *odds]), axis=1)

        # Two levels need one set of interactions. More get one each, so that none is special.
        self._varying = list(range(n_levels)) if n_levels > 2 else [1]
        modifiers = features.modifiers(design)
        if len(self._varying) * len(modifiers.terms) > _MAX_INTERACTIONS:
            modifiers = modifiers.where(modifiers.families == LINEAR)
        self._modifiers = modifiers.values
        parts = [modifiers.times(self._is_at[:, k] - self._shares[k]) for k in self._varying]
        whole = Features.join(
            [Features.term(self._is_at[:, 1:], LINEAR), features, *parts], len(cause)
        )
        limits = [*[FREE] * (n_levels - 1), *np.min([ceilings, *needed], axis=0)]
        self._outcome = Outcome.fit(whole, limits, effect, design)
        self._center, self._shared = design.mean(whole.values), slice(n_levels - 1, len(limits))

    def _log_odds(self, features: Features, level: int) -> tuple[Floats, Floats]:
        """Return the held-out log odds of a level against the first, and the penalties used.

        They are scaled for least squares.
        """
        design, n_own = self._sample.design, len(features.terms)
        pair = self._is_at[:, [0, level]]
        if design.units is not None:
            # A unit's share of the level stands in for its intercept (Mundlak 1978).
            shares = self._unit_shares[:, [0, level]] + 0.01
            ratios = Features.term(np.log(shares[:, 1:] / shares[:, :1]), LINEAR)
            features = Features.join([features, ratios], len(pair))
        rows, is_at = pair.any(axis=1), pair[:, 1]
        weights = design.weights[rows]
        values = features.values if rows.all() else features.values[rows]
        share = np.average(is_at[rows], weights=weights)
        odds = np.full(len(pair), logit(share))
        if not features.terms.size:
            return odds, np.empty(0)
        clusters = design.clusters
        if clusters is not None:
            clusters = np.unique(clusters[rows], return_inverse=True)[1]
        ceilings = np.full(len(features.terms), np.inf)

        def linearize() -> tuple[Ridge, Floats]:
            """Return the weighted regression of a Newton step, and its residuals."""
            chances = expit(odds[rows])
            curvature = np.maximum(chances * (1 - chances), 1e-3 * share * (1 - share))
            step = Design(weights * curvature, design.copies[rows], clusters)
            return Ridge(values, step), (is_at[rows] - chances) / curvature

        for _ in range(2):
            ridge, residuals = linearize()
            penalties = ridge.tune(features, odds[rows] + residuals, ceilings, noise=1.0)
            penalties = np.maximum(penalties, _MIN_LOGISTIC_PENALTY)
            scales = penalties**-0.5
            model = LogisticRegression(solver="newton-cholesky", tol=1e-8)
            with warnings.catch_warnings():
                # The solver then goes on by L-BFGS, and the effect's regression mends what is left.
                warnings.simplefilter("ignore", ConvergenceWarning)
                warnings.simplefilter("ignore", LinAlgWarning)
                model.fit(values * scales, is_at[rows], sample_weight=weights)
            odds = features.values @ (model.coef_[0] * scales) + model.intercept_[0]
        ridge, residuals = linearize()
        odds[rows] += residuals - ridge.penalized(penalties).held_out(residuals, MAX_LEVERAGE)
        return odds, penalties[:n_own] * weights.sum() / ridge.design.weights.sum()

    def contrast(self, level: int, on_treated: bool, confidence: float) -> Contrast | None:
        """Compare a level with the first, over all rows or over those at that level."""
        signs = np.zeros(len(self._shares))
        signs[[0, level]] = -1, 1
        return self._combine(signs, level if on_treated else None, confidence)

    def mean(self, level: int, confidence: float) -> Contrast | None:
        """Estimate the effect's mean if every row had this level."""
        return self._combine(np.eye(len(self._shares))[level], None, confidence)

    def out_of_reach(self, levels: list[int], among: int | None) -> float:
        """Return for what share of the rows, or of those at `among`, one of `levels` is `RARE`."""
        is_rare = (self._chances[:, levels] < RARE * self._shares[levels]).any(axis=1)
        is_open = (self._unit_shares[..., levels] > 0).all(axis=-1)
        weights = self._sample.design.weights * is_open
        weights = weights if among is None else weights * self._is_at[:, among]
        return float(np.average(is_rare, weights=weights))

    def _combine(self, signs: Floats, among: int | None, confidence: float) -> Contrast | None:
        """Return None if no unit has all the levels that are compared."""
        _, effect, _, design = self._sample
        outcome, levels, n_rows = self._outcome, np.flatnonzero(signs).tolist(), len(effect)
        wanted = np.ones(n_rows) if among is None else 1.0 * self._is_at[:, among]
        is_open = (self._unit_shares[..., levels] > 0).all(axis=-1)
        if not (wanted * is_open).any():
            return None
        target = wanted * is_open / (design.weights @ (wanted * is_open))
        weights = {level: self._weights(level, among, target) for level in levels}

        base, mass = signs.sum(), design.weights * target
        codes = (signs - base * self._shares)[self._varying]
        slopes = outcome.slopes[self._shared.stop :].reshape(len(codes), -1)
        changes = self._modifiers @ slopes.T
        interactions = np.outer(codes, mass @ self._modifiers).ravel()
        contrast = np.concatenate([signs[1:], base * self._center[self._shared], interactions])
        contrast -= base * self._center
        without_cause = (
            effect - outcome.residuals - self._is_at[:, 1:] @ outcome.slopes[: self._shared.start]
        )
        without_cause -= np.vecdot(changes, (self._is_at - self._shares)[:, self._varying])
        spread = changes @ codes + base * without_cause
        balance = signs[levels] @ np.array(list(weights.values()))
        # Holding out is symmetric, so this weights the held-out residuals.
        balance = outcome.smoother.held_out(design.centered(balance), MAX_LEVERAGE)
        found = outcome.debias(contrast, balance, target * (spread - mass @ spread), base)
        for level in levels:
            found = self._allow_for_few(found, signs[level], weights[level], confidence)
        return Contrast(
            found,
            self.out_of_reach(levels, among),
            float(1 - design.mean(wanted * is_open) / design.mean(wanted)),
        )

    def _weights(self, level: int, among: int | None, target: Floats) -> Floats:
        """Return weights by which the rows at `level` stand in for the target, unit by unit."""
        design, is_at = self._sample.design, self._is_at[:, level]
        chances = np.maximum(self._chances, 1e-12)
        weights = is_at * (1 if among is None else chances[:, among]) / chances[:, level]
        # The cap grows with the rows, so its bias vanishes (Ionides 2008).
        typical = (1 if among is None else self._shares[among]) / self._shares[level]
        weights = np.minimum(weights, typical * np.sqrt(max(design.count_draws(is_at), 1)))
        return np.asarray(
            weights * design.unit_means(target) / np.maximum(design.unit_means(weights), 1e-300)
        )

    def _allow_for_few(
        self, found: Estimate, sign: float, weights: Floats, confidence: float
    ) -> Estimate:
        """Widen an interval for a level with few rows or few events.

        Without an event, a level's rows show no noise. So where most rows share one value of the
        effect, the level gets a few made-up rows with and without one (Agresti and Caffo 2000).
        """
        _, effect, _, design = self._sample
        if (n_draws := design.count_draws(weights > 0)) < 2:
            return found._replace(dofs=0)
        found = found._replace(dofs=min(found.dofs, 2 * (n_draws - 1)))
        if self._events is None:
            return found
        usual, event = self._events
        size = 1 / (design.weights @ (design.own_weights * weights**2))
        mean, added = design.weights @ (weights * effect), norm.isf((1 - confidence) / 2) ** 2 / 4
        center = (size * mean + added * (usual + event)) / (size + 2 * added)
        before = (mean - usual) * (event - mean) / size
        after = (center - usual) * (event - center) / (size + 2 * added)
        return found._replace(
            variance=found.variance + max(after - max(before, 0), 0),
            shift=found.shift + sign * (center - mean),
        )


def find_events(effect: Floats, weights: Floats) -> tuple[float, float] | None:
    """Return the value that most rows share, if one does, and a typical one of the others."""
    values, labels = np.unique(effect, return_inverse=True)
    totals = np.bincount(labels, weights)
    if len(values) < 2 or totals.max() < totals.sum() / 2:
        return None
    usual = values[totals.argmax()]
    gaps = (values - usual) / np.ptp(values)
    size = np.ptp(values) * (totals @ gaps**2) / (totals @ np.abs(gaps))
    return usual, usual + np.copysign(size, totals @ gaps)


def _check_variation(is_at: Mask, linear: Floats, design: Design) -> None:
    smoother = Ridge(linear, design).penalized(np.full(linear.shape[1], FREE))
    left = design.mean(smoother.residuals(is_at.astype(float)) ** 2)
    if (left < _NOTHING_LEFT * design.mean(is_at)).any():
        raise NoVariation
