"""How well a form explains a table: with few links, and much dependence.

A wrong form cannot hold a column fixed, and needs further links to make up for that. So the right
one gives the sparsest Markov boundaries. But a form that sees nothing needs no links at all, so the
links are weighed against the dependence that they account for.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np

from sklearn_rcd._features import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    LATENT,
    NORMAL_SCORES,
    RANKED_CURVES,
    Form,
    z_scores,
)
from sklearn_rcd._reading._decision import Reading
from sklearn_rcd._reading._screen import MAX_CURVED_COLUMNS
from sklearn_rcd._reading._signs import Gain, lasting_curvature, screening_by_latents
from sklearn_rcd._reading._slopes import gain_of_own_slopes
from sklearn_rcd._scores import LocalScores, gaussian_scores, multinomial_scores
from sklearn_rcd._statistics import CountStatistics, Sample
from sklearn_rcd._table import Schema, Table, recode
from sklearn_rcd._typing import Floats

TRIAL_ROWS = 5000
_HANDICAP = 0.04
"""For each step from the values as given, so that the simpler form wins a close comparison."""
_DEPENDENCE_WEIGHT = 8
"""A form must have 8% fewer links to make up for 1% less dependence."""
_TIE_WEIGHT = 0.6
"""Tied values hide the shape of the noise, without which curves turn arrows round."""
_LEAST_CURVATURE = 0.01
_GROSS = 4
"""In standard deviations, on average over a row."""
_EM_ROUNDS = 3
"""A comparison needs no exact estimates across gaps."""
_SPARE_LINKS, _SPARE_GAIN = 0.5, 0.15
"""Added per column, so that the ratios stay calm where there is little to find."""
_MAX_LEVELS, _TYPICAL_LEVELS = 100, 8
_MAX_STEPS = 16
_MIN_ROWS_PER_STRATUM = 200


def can_stratify(table: Table) -> bool:
    """Whether each group can have tables of counts. Experiments need effects that groups share."""
    if table.groups is None:
        return True
    return (
        not table.groups.targets
        and table.n_effective >= _MIN_ROWS_PER_STRATUM * table.groups.n_present
    )


class Trial:
    """Some rows and columns of a table, read in each form."""

    def __init__(self, table: Table) -> None:
        self._table, self._sample = table, Sample(table, _EM_ROUNDS)
        self._chance = min(TRIAL_ROWS / table.n_effective, 1.0)
        """What guards against chance shrinks as the rows grow."""
        self._scores, self._boundaries = cache(self._fit), cache(self._select)
        self._gain = cache(self._make_gain)
        self._statistics = cache(partial(self._sample.gaussian, in_blocks=True, has_ties=True))
        self._counts = [np.unique(c[~np.isnan(c)], return_counts=True)[1] for c in table.values.T]
        self._numbers = [n for j, n in enumerate(self._counts) if j not in table.schema.unordered]

    def forms_for(self, whole: Table) -> list[Form]:
        """Return the forms that could differ from simpler ones, and that the `whole` can afford."""
        n_rows, n_columns = whole.n_effective, whole.shape[1]
        n_values, numbers = [len(n) for n in self._counts], self._numbers
        is_coarse = np.median(n_values) <= _TYPICAL_LEVELS and all(
            len(np.unique(column)) <= min(_MAX_LEVELS, n_rows / 10) for column in whole.values.T
        )
        has_shapes = any(len(n) > 2 for n in numbers)
        may_curve = has_shapes and not is_coarse and n_columns <= MAX_CURVED_COLUMNS
        is_allowed = {
            AS_GIVEN: True,
            NORMAL_SCORES: has_shapes,
            LATENT: any(len(n) < 0.8 * n.sum() for n in numbers) and n_rows >= 2 * n_columns,
            CURVES: may_curve,
            RANKED_CURVES: may_curve,
            CATEGORIES: is_coarse and can_stratify(whole),
        }
        return [form for form in is_allowed if is_allowed[form]]

    def costs(self, forms: Sequence[Form]) -> dict[Form, float]:
        """Return the cost of each form. Curves compete only if no scale is straight."""
        costs = {form: self._cost(form) for form in forms if not form.is_curved}
        curved = [form for form in forms if form.is_curved]
        # The scale that is likelier to be straight goes first, which often spares the other.
        curved.sort(key=lambda form: costs[_straight(form)])
        if all(self._curvature(form) > 0 and not self._slopes_differ(form) for form in curved):
            costs |= {form: self._cost(form) for form in curved}
        return costs

    def n_links(self, form: Form) -> float:
        return sum(len(members) + _SPARE_LINKS for members in self._boundaries(form))

    def _cost(self, form: Form) -> float:
        return (
            math.log(self.n_links(form))
            - _DEPENDENCE_WEIGHT * math.log(self._dependence(form))
            + _HANDICAP * self._chance * _n_steps(form)
            - (self._screening() if form.is_latent else 0)
            + (_TIE_WEIGHT * self._share_tied() if form.is_curved else 0)
        )

    def _curvature(self, form: Form) -> float:
        gains = self._gain(form), self._gain(_straight(form))
        return lasting_curvature(self._boundaries(form), *gains) - _LEAST_CURVATURE * self._chance

    def _slopes_differ(self, form: Form) -> bool:
        """Whether straight lines that differ among the groups explain more than common curves."""
        if self._table.groups is None:
            return False
        curved, straight = self._gain(form), self._gain(_straight(form))
        table, encoding = self._table, self._statistics(_straight(form)).encoding
        families = list(enumerate(self._boundaries(form)))
        by_curves = sum(max(curved(*family) - straight(*family), 0) for family in families)
        numbers = encoding.numbers(table)
        return by_curves < sum(gain_of_own_slopes(numbers, encoding, *f) for f in families)

    def _dependence(self, form: Form) -> float:
        if not form.is_latent:
            return self._explained(form, self._boundaries(form))
        # Latent correlations are larger than observed ones, and no more dependence for that. The
        # links that they do without may be explained, or merely unseen, and so count half.
        both = (self._explained(NORMAL_SCORES, self._boundaries(f)) for f in (form, NORMAL_SCORES))
        return sum(both) / 2

    def _explained(self, form: Form, boundaries: list[list[int]]) -> float:
        gains = [self._gain(form)]
        if form == AS_GIVEN and (is_gross := self._sizes() > _GROSS).any():
            # A few such rows would otherwise pass for dependence among all columns.
            typical = Sample(self._table.take_rows(~is_gross), _EM_ROUNDS)
            gains.append(_gain_by_scores(gaussian_scores(typical.gaussian(form, in_blocks=True))))
        return sum(
            max(min(gain(target, members) for gain in gains), 0) + _SPARE_GAIN
            for target, members in enumerate(boundaries)
        )

    def _sizes(self) -> Floats:
        centers, scales = self._table.spreads
        scores = z_scores(self._table.values, centers, np.where(scales > 0, scales, np.inf))
        return np.asarray(np.sqrt(np.square(scores).mean(axis=1)))

    def _share_tied(self) -> float:
        """Return the share of the columns that are numbers with a common value, as counts are."""
        return float(np.mean([len(n) > 2 and n.max() > 0.05 * n.sum() for n in self._numbers]))

    def _screening(self) -> float:
        pairs = zip(self._boundaries(NORMAL_SCORES), self._boundaries(LATENT), strict=True)
        return screening_by_latents(
            self._statistics(LATENT), [sorted({*a} & {*b}) for a, b in pairs]
        )

    def _make_gain(self, form: Form) -> Gain:
        if form == CATEGORIES:
            return _gain_by_cells(self._categories.completed, self._table.schema)
        return _gain_by_scores(self._scores(form))

    @cached_property
    def _categories(self) -> CountStatistics:
        return CountStatistics(Reading(CATEGORIES).with_types(self._table))

    def _fit(self, form: Form) -> LocalScores:
        if form == CATEGORIES:
            return multinomial_scores(self._categories).self_charged()
        return gaussian_scores(self._statistics(form), has_credit=False)

    def _select(self, form: Form) -> list[list[int]]:
        """Select each column's Markov boundary stepwise, by the extended BIC."""
        scores, size = self._scores(form), self._table.shape[1]
        per_member, blocks = 2 * math.log(size), scores.blocks()
        found = blocks and blocks.select_boundaries((per_member * np.arange(size + 2)).tolist())
        return found or [_stepwise(scores, target, size, per_member) for target in range(size)]


def _stepwise(scores: LocalScores, target: int, n_columns: int, per_member: float) -> list[int]:
    others = scores.candidates(target, [], np.arange(n_columns) != target)
    is_in = np.zeros(len(others), dtype=bool)
    for _ in range(_MAX_STEPS if len(others) else 0):
        fit = scores.fit(target, others[is_in].tolist(), others)
        changes = fit.toggled_deviances - fit.deviance + np.where(is_in, -per_member, per_member)
        changes += math.log(scores.n_effective) * (fit.toggled_n_parameters - fit.n_parameters)
        if not changes.min() < 0:
            break
        is_in[changes.argmin()] ^= True
    return list(others[is_in].tolist())


def _n_steps(form: Form) -> int:
    """Categories give up both the scale and the straight line."""
    return 2 if form == CATEGORIES else form.is_ranked + form.is_latent + form.is_curved


def _straight(form: Form) -> Form:
    return NORMAL_SCORES if form.is_ranked else AS_GIVEN


def _gain_by_scores(scores: LocalScores) -> Gain:
    charge = math.log(max(scores.n_effective, 1))

    @cache
    def cost(target: int, *given: int) -> float:
        deviance, n_parameters = scores.fit_alone(target, given)
        return deviance + charge * n_parameters

    return lambda target, given: (cost(target) - cost(target, *given)) / scores.n_effective


def _gain_by_cells(table: Table, given_as: Schema) -> Gain:
    """Fit a mean to each combination of levels, so that tables compare with linear fits."""
    table = table.repeated()
    values, levels, n_rows = table.values, table.schema.levels, len(table.values)
    groups = table.groups
    strata = np.unique(groups.codes if groups else np.zeros(n_rows), return_inverse=True)[1]

    def gain(target: int, given: list[int]) -> float:
        cells = strata
        for column in given:
            cells = np.unique(cells + 1j * values[:, column], return_inverse=True)[1]
        features = values[None, :, target].astype(float)
        if target in given_as.unordered:
            features = (features == np.arange(1, len(levels[target] or ()))[:, None]).astype(float)
        elif given_as.levels[target] is None:
            features = recode(features, np.array(levels[target], dtype=float))
        sizes = np.bincount(cells)
        means = np.array([np.bincount(cells, feature) / sizes for feature in features])
        before, after = (
            np.linalg.slogdet(np.cov(rest) + 1e-9 * np.eye(len(rest)))[1]
            for rest in (
                groups.centred(features.T).T if groups else features,
                features - means[:, cells],
            )
        )
        return float(
            before
            - after
            - len(features) * (len(sizes) - 1 - strata.max()) * math.log(n_rows) / n_rows
        )

    return gain
