"""How well a form explains a table: with few links, and much dependence.

A wrong form cannot hold a column fixed, and needs further links to make up for that. So the right
one gives the sparsest Markov boundaries. But a form that sees nothing needs no links at all, so the
links are weighed against the dependence that they account for.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property, partial

import numpy as np
from scipy.stats import entropy

from sklearn_rcd._features import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    LATENT,
    NORMAL_SCORES,
    RANKED_CURVES,
    Form,
)
from sklearn_rcd._reading._reading import Reading
from sklearn_rcd._reading._screen import MAX_CURVED_COLUMNS
from sklearn_rcd._reading._signs import Gain, lasting_curvature, screening_by_latents
from sklearn_rcd._scores import LocalScores, MultinomialScores, gaussian_scores
from sklearn_rcd._statistics import CountStatistics, Sample
from sklearn_rcd._table import Schema, Table, recode

_HANDICAPS = {
    AS_GIVEN: 0.0,
    CATEGORIES: 0.02,
    NORMAL_SCORES: 0.03,
    CURVES: 0.05,
    LATENT: 0.08,
    RANKED_CURVES: 0.08,
}
"""They let the simpler form win a close comparison."""
_DEPENDENCE_WEIGHT = 4
"""A form must have 4% fewer links to make up for 1% less dependence."""
_SPARE_LINKS, _SPARE_GAIN = 0.5, 0.15
"""Added per column, so that the ratios stay calm where there is little to find."""
_MAX_LEVELS, _TYPICAL_LEVELS = 100, 8
_MAX_STEPS = 16


class Trial:
    """Some rows and columns of a table, read in each form."""

    def __init__(self, table: Table) -> None:
        self._table, self._sample = table, Sample(table)
        self._scores, self._boundaries = cache(self._fit), cache(self._select)
        self._statistics = cache(partial(self._sample.gaussian, in_blocks=True, has_ties=True))
        self._counts = [np.unique(c[~np.isnan(c)], return_counts=True)[1] for c in table.values.T]

    def forms_for(self, whole: Table) -> list[Form]:
        """Return the forms that could differ from simpler ones, and that the `whole` can afford."""
        n_rows, n_columns = whole.n_effective, whole.shape[1]
        counts = self._counts
        n_values = np.array([len(n) for n in counts])
        is_coarse = np.median(n_values) <= _TYPICAL_LEVELS and all(
            len(np.unique(column)) <= min(_MAX_LEVELS, n_rows / 10) for column in whole.values.T
        )
        numbers = [n for j, n in enumerate(counts) if j not in self._table.schema.unordered]
        has_shapes = any(len(n) > 2 for n in numbers)
        may_curve = has_shapes and not is_coarse and n_columns <= MAX_CURVED_COLUMNS
        is_allowed = {
            AS_GIVEN: True,
            NORMAL_SCORES: has_shapes,
            LATENT: any(len(n) < 0.8 * n.sum() for n in numbers) and n_rows >= 2 * n_columns,
            CURVES: may_curve,
            RANKED_CURVES: may_curve,
            CATEGORIES: is_coarse,
        }
        return [form for form in _HANDICAPS if is_allowed[form]]

    def costs(self, forms: Sequence[Form]) -> dict[Form, float]:
        return {form: self._cost(form) for form in forms if self._is_needed(form)}

    def n_links(self, form: Form) -> float:
        return sum(len(members) + _SPARE_LINKS for members in self._boundaries(form))

    def _cost(self, form: Form) -> float:
        cost = _HANDICAPS[form] + math.log(self.n_links(form))
        cost -= _DEPENDENCE_WEIGHT * math.log(self._dependence(form))
        return cost - 0.5 * self._screening() if form.is_latent else cost

    def _is_needed(self, form: Form) -> bool:
        straight = NORMAL_SCORES if form.is_ranked else AS_GIVEN
        gains = self._gain(form), self._gain(straight)
        return not form.is_curved or lasting_curvature(self._boundaries(form), *gains) > 0

    def _dependence(self, form: Form) -> float:
        gain = self._gain(form)
        # A fit by least squares would credit a rare flag with far more than there is to know of it.
        return sum(
            max(min(gain(target, members), 2 * entropy(self._counts[target])), 0) + _SPARE_GAIN
            for target, members in enumerate(self._boundaries(form))
        )

    def _screening(self) -> float:
        pairs = zip(self._boundaries(NORMAL_SCORES), self._boundaries(LATENT), strict=True)
        return screening_by_latents(
            self._statistics(LATENT), [sorted({*a} & {*b}) for a, b in pairs]
        )

    def _gain(self, form: Form) -> Gain:
        if form == CATEGORIES:
            return _gain_by_cells(self._categories.completed, self._table.schema)
        # Latent correlations are larger than observed ones, and no more dependence for that.
        scores, none = self._scores(NORMAL_SCORES if form.is_latent else form), np.empty(0, np.intp)
        charge = math.log(max(scores.n_effective, 1))

        def cost(target: int, given: list[int]) -> float:
            fit = scores.fit(target, given, none)
            return fit.deviance + charge * fit.n_parameters

        return lambda target, given: (cost(target, []) - cost(target, given)) / scores.n_effective

    @cached_property
    def _categories(self) -> CountStatistics:
        return CountStatistics(Reading(CATEGORIES).with_types(self._table))

    def _fit(self, form: Form) -> LocalScores:
        if form == CATEGORIES:
            return MultinomialScores(self._categories).self_charged()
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


def _gain_by_cells(table: Table, given_as: Schema) -> Gain:
    """Fit a mean to each combination of levels, so that tables compare with linear fits."""
    table = table.repeated()
    values, levels, n_rows = table.values, table.schema.levels, len(table.values)

    def gain(target: int, given: list[int]) -> float:
        cells = np.zeros(n_rows, dtype=np.intp)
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
            for rest in (features, features - means[:, cells])
        )
        return float(before - after - len(features) * (len(sizes) - 1) * math.log(n_rows) / n_rows)

    return gain
