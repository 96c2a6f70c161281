"""A cause with levels: augmented inverse-probability weighting (Robins et al. 1994)."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from scipy.stats import norm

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
from sklearn_rcd.inspection._estimation._matrix import Matrix
from sklearn_rcd.inspection._estimation._odds import fit_odds
from sklearn_rcd.inspection._estimation._ridge import FREE, MAX_LEVERAGE, Ridge
from sklearn_rcd.inspection._estimation._sample import RARE, Design, EffectSample, NoVariation

_MAX_INTERACTIONS = 400
_MOSTLY = 0.25
"""A share of rows without counterparts in their own unit that is no accident of a few units."""
_NOTHING_LEFT = 1e-9


class Contrast(NamedTuple):
    estimate: Estimate
    out_of_reach: float
    """The share of the rows averaged over for which one of the levels is `RARE`."""
    in_fixed_units: float
    """The share of the rows that are not averaged over, because their unit lacks a level."""
    is_across_units: bool
    """Whether the counterparts of a row are in other units, as in a difference in differences."""


class LevelModel:
    """The effect's regression and the propensities. Estimates are consistent if either is right."""

    def __init__(
        self, sample: EffectSample, n_levels: int, events: tuple[float, float] | None
    ) -> None:
        """Each level from 0 to ``n_levels - 1`` must occur. `events` is from `find_events`."""
        self._events = events
        cause, effect, covariates, design, *_ = self._sample = sample
        self._is_at = np.equal.outer(cause, np.arange(n_levels))
        self._shares = design.mean(self._is_at)
        self._unit_shares = design.unit_means(self._is_at)
        features = expand_all(covariates, design.weights, np.column_stack([self._is_at, effect]))
        self._features, ceilings = features, linear_ceilings(features, design)
        _check_variation(self._is_at, features.values.where(ceilings == FREE), design)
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
        self._center, self._shared = whole.values.mean(design), slice(n_levels - 1, len(limits))

    def _log_odds(self, features: Features, level: int) -> tuple[Floats, Floats]:
        """Return the held-out log odds of a level against the first, and the penalties used.

        They are scaled for least squares.
        """
        design, n_own = self._sample.design, len(features.terms)
        pair = self._is_at[:, [0, level]]
        if design.units is not None:
            # A unit's share of the level stands in for its intercept (Mundlak 1978).
            # Weights would make the share of a small unit give away which row has which level.
            shares = replace(design, weights=design.copies).unit_means(pair) + 0.01
            ratios = Features.term(np.log(shares[:, 1:] / shares[:, :1]), LINEAR)
            features = Features.join([features, ratios], len(pair))
        odds, penalties = fit_odds(features, pair[:, 1], pair[:, 0] | pair[:, 1], design)
        return odds, penalties[:n_own]

    @cached_property
    def _chances_across_units(self) -> Floats:
        """The chances of the levels given the covariates alone."""
        covariates, design, is_at = self._sample.covariates, self._sample.design, self._is_at
        features = self._features
        if design.units is None:
            others = covariates.take_columns(range(covariates.shape[1] - 1))
            features = expand_all(others, design.weights, is_at)
        odds = [
            fit_odds(features, is_at[:, k], is_at[:, 0] | is_at[:, k], design)[0]
            for k in range(1, is_at.shape[1])
        ]
        return np.asarray(softmax(np.column_stack([np.zeros(len(is_at)), *odds]), axis=1))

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
        is_across = self._compares_across_units(levels)
        chances = self._chances_across_units if is_across else self._chances
        return self._rare_share(chances, levels, among, self._unit_shares)

    def _compares_across_units(self, levels: list[int]) -> bool:
        """Whether the covariates decide the level within units, but not across them.

        So it is in a difference in differences, where other units show what a period does.
        """
        design, sites, shares = self._sample.design, self._sample.sites, self._unit_shares
        if design.units is None:
            if sites is None:
                return False
            shares = replace(design, units=sites).unit_means(self._is_at)
        if (within := self._rare_share(self._chances, levels, None, shares)) < _MOSTLY:
            return False
        return self._rare_share(self._chances_across_units, levels[:1], None, shares) < within / 2

    def _rare_share(
        self, chances: Floats, levels: list[int], among: int | None, unit_shares: Floats
    ) -> float:
        is_rare = (chances[:, levels] < RARE * self._shares[levels]).any(axis=1)
        weights = self._sample.design.weights * (unit_shares[..., levels] > 0).all(axis=-1)
        weights = weights if among is None else weights * self._is_at[:, among]
        return float(np.average(is_rare, weights=weights)) if weights.any() else 0.0

    def _combine(self, signs: Floats, among: int | None, confidence: float) -> Contrast | None:
        """Return None if no unit has all the levels that are compared."""
        effect, design = self._sample.effect, self._sample.design
        outcome, levels, n_rows = self._outcome, np.flatnonzero(signs).tolist(), len(effect)
        wanted = np.ones(n_rows) if among is None else 1.0 * self._is_at[:, among]
        is_open = (self._unit_shares[..., levels] > 0).all(axis=-1)
        if not (wanted * is_open).any():
            return None
        target = wanted * is_open / (design.weights @ (wanted * is_open))
        weights = {level: self._weights(level, among, target) for level in levels}
        if (whole := self._sample.whole_units) and whole.level_shares is not None:
            is_open = (whole.level_shares[:, levels] > 0).all(axis=1)
            target = wanted * is_open / (design.weights @ (wanted * is_open))

        base, mass = signs.sum(), design.weights * target
        codes = (signs - base * self._shares)[self._varying]
        slopes = outcome.slopes[self._shared.stop :].reshape(len(codes), -1)
        changes = self._modifiers @ slopes.T
        interactions = np.outer(codes, self._modifiers.total(mass)).ravel()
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
            self._compares_across_units(levels),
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
        effect, design = self._sample.effect, self._sample.design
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


def _check_variation(is_at: Mask, linear: Matrix, design: Design) -> None:
    smoother = Ridge(linear, design).penalized(np.full(linear.width, FREE))
    left = design.mean(smoother.residuals(is_at.astype(float)) ** 2)
    if (left < _NOTHING_LEFT * design.mean(is_at)).any():
        raise NoVariation
