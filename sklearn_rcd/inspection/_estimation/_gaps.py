"""Values that are missing at random: the complete rows stand in for all (Robins et al. 1994).

Each complete row is weighted by the inverse of its chance of being complete. An estimate from
those rows is then corrected by a regression of their influence on what the other rows have too. The
result is consistent if either the chances or that regression is right.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.inspection._estimation._features import LINEAR, Features, expand_all
from sklearn_rcd.inspection._estimation._odds import fit_odds
from sklearn_rcd.inspection._estimation._ridge import MAX_LEVERAGE, Ridge
from sklearn_rcd.inspection._estimation._sample import RARE, Design

MIN_GAPS = 10
"""Fewer rows than this cannot show what their gaps depend on."""
_MAX_NOISE_SHARE, _LEAST_CAP = 0.1, 5.0
"""A row's factor, over all stages, is capped where it would add this share to the variance of a
mean. A heavier row leaves an interval next to no degrees of freedom. So many times the usual factor
is always allowed, or small tables would hardly be weighted."""
_MAX_STAGES = 4
"""Each costs a logistic regression. Beyond that, the columns with fewest gaps count as one."""
_MAX_CURVED_COLUMNS, _MAX_PRODUCTS = 10, 60
"""Fewer than the effect's own regression has, since every stage keeps its features."""
_MAX_LEVELS = 50
"""A column with more names units, and does not serve to predict gaps."""
_BY_UNITS = 0.9
"""If this share of the gaps take whole units, a row's peers would only give its gap away."""


class _Stage(NamedTuple):
    """The loss of the rows that lack some columns, among those that have all earlier ones."""

    rows: Mask
    features: Features
    shortfalls: Floats
    """For each of the `rows`, the weight that it had before the loss minus that after it."""


class Gaps:
    """Who is complete. Columns are taken in turn, and the gaps of each may depend on those before.

    That covers dropout, after which all later values are missing.
    """

    def __init__(self, table: Table, needed: Sequence[int], design: Design) -> None:
        """A row is complete if it has the `needed` columns. The others only predict that."""
        self._design, self._stages = design, list[_Stage]()
        self.factors = np.ones(len(table.values))
        """How many rows like it each row stands for: 0 if it is not complete."""
        self.out_of_reach = 0.0
        """The largest share of rows at any stage that had next to no chance of staying."""
        waiting = sorted(needed, key=lambda j: design.weights @ ~table.is_complete([j]))
        sizes = [max(len(waiting) - _MAX_STAGES + 1, 1), *[1] * (_MAX_STAGES - 1)]
        for size in sizes[: len(waiting)]:
            self._lose(table, table.is_complete(waiting[:size]), waiting)
            waiting = waiting[size:]

    def _lose(self, table: Table, has_values: Mask, unknown: list[int]) -> None:
        rows = self.factors > 0
        stays, design = has_values[rows], self._design.take(rows)
        before, factors = self.factors[rows], stays / design.mean(stays)
        if is_modelled := min(design.copies @ stays, design.copies @ ~stays) >= MIN_GAPS:
            features = self._predictors(table, rows, stays, unknown)
            chances = expit(fit_odds(features, stays, np.ones(len(stays), bool), design)[0])
            share = design.mean(stays)
            self.out_of_reach = max(self.out_of_reach, float(design.mean(chances < RARE * share)))
            # The cap grows with the rows, so its bias vanishes (Ionides 2008).
            cap = max(math.sqrt(_MAX_NOISE_SHARE * float(design.copies @ stays)), _LEAST_CAP)
            least = share * before / (cap * design.mean(before))
            factors = stays / np.maximum(chances, least)
        self.factors[rows] *= factors * design.mean(before) / design.mean(before * factors)
        if is_modelled and features.terms.size:
            self._stages.append(_Stage(rows, features, before - self.factors[rows]))

    def _predictors(self, table: Table, rows: Mask, stays: Mask, unknown: list[int]) -> Features:
        values, weights = table.values[rows], self._design.weights[rows]
        # A column that is mostly missing in the same rows would only give their gaps away.
        is_known = weights[~stays] @ np.isnan(values[~stays]) < weights[~stays].sum() / 2
        columns = [
            j
            for j, levels in enumerate(table.schema.levels)
            if is_known[j] and j not in unknown and len(levels or ()) <= _MAX_LEVELS
        ]
        part = table.take_columns(columns).take_rows(rows)
        features = expand_all(part, weights, stays[:, None], _MAX_CURVED_COLUMNS, _MAX_PRODUCTS)
        if self._design.units is None:
            return features
        units, counts = self._design.units[rows], self._design.copies[rows]
        if counts @ (np.bincount(units, stays) == 0)[units] > _BY_UNITS * (counts @ ~stays):
            return features
        odds = _odds_of_peers(stays, units, counts)
        return Features.join([features, Features.term(odds[:, None], LINEAR)], len(stays))

    @cached_property
    def _scale(self) -> float:
        """What makes the weights of the complete rows add up to Kish's effective sample size."""
        weights = self._design.weights * self.factors
        return float(weights.sum() / (weights @ (self._design.own_weights * self.factors)))

    @property
    def weights(self) -> Floats:
        """Those of the complete rows."""
        return (self._scale * self._design.weights * self.factors)[self.factors > 0]

    @cached_property
    def _ridges(self) -> list[Ridge]:
        is_complete = self.factors > 0
        design = replace(self._design.take(is_complete), weights=self.weights, units=None)
        return [
            Ridge(stage.features.values.take(is_complete[stage.rows]), design)
            for stage in self._stages
        ]

    def settle(self, influences: Floats) -> tuple[float, float]:
        """Return a correction to an estimate from the complete rows, and its variance."""
        design, is_complete = self._design, self.factors > 0
        corrections = np.zeros(len(is_complete))
        for stage, ridge in zip(self._stages, self._ridges, strict=True):
            ceilings = np.full(len(stage.features.terms), np.inf)
            smoother = ridge.penalized(ridge.tune(stage.features, influences, ceilings))
            residuals, own = smoother.residuals(influences), is_complete[stage.rows]
            expected = stage.features.values @ smoother.slopes(ridge.design.centered(influences))
            expected += ridge.design.mean(influences - expected[own])
            expected[own] = influences - smoother.held_out(residuals, MAX_LEVERAGE)
            # No row is expected to count for more than any that was seen.
            expected = expected.clip(influences.min(), influences.max())
            corrections[stage.rows] += stage.shortfalls * expected
        shift = self._scale * float(design.weights @ corrections)
        corrections[is_complete] += self.factors[is_complete] * influences
        totals, counts = design.draws(self._scale * corrections)
        return shift, float(counts @ totals**2)


def _odds_of_peers(stays: Mask, units: Indices, counts: Floats) -> Floats:
    """Return how far the log odds of the unit's other rows, and one typical row, are from usual."""
    share = np.average(stays, weights=counts)
    n_staying, n_rows = np.bincount(units, counts * stays), np.bincount(units, counts)
    others = np.maximum(n_staying[units] - stays, 0), np.maximum(n_rows[units] - 1, 0)
    return np.asarray(
        logit(((others[0] + share) / (others[1] + 1)).clip(1e-3, 0.999)) - logit(share)
    )
