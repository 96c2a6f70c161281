"""Scores made of others: with the group as a parent, or with other rows for each target."""

from collections.abc import Sequence

from sklearn_rcd._scores._multinomial import MultinomialScores
from sklearn_rcd._scores._protocol import Fits, LocalFit, LocalScores
from sklearn_rcd._statistics import CountStatistics
from sklearn_rcd._typing import Indices, Mask


def multinomial_scores(statistics: CountStatistics) -> LocalScores:
    """Return the scores of full tables, with one for each group if there are groups."""
    if statistics.rows.groups is None:
        return MultinomialScores(statistics)
    return _Stratified(MultinomialScores(statistics.stratified), len(statistics.schema.labels))


class _Stratified(LocalScores):
    def __init__(self, inner: LocalScores, column: int) -> None:
        self._inner, self._column = inner, column
        self.n_effective, self.is_held_out = inner.n_effective, inner.is_held_out

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        return self._inner.fit(target, [*parents, self._column], toggles)

    def self_charged(self) -> LocalScores:
        return _Stratified(self._inner.self_charged(), self._column)


class ByTarget(LocalScores):
    """Each column has scores of its own. One that has None can have no parent."""

    def __init__(self, whole: LocalScores, parts: Sequence[LocalScores | None]) -> None:
        self._whole, self._parts = whole, parts
        self.n_effective, self.is_held_out = whole.n_effective, whole.is_held_out
        self.needs_confirming, self.product_misfit = whole.needs_confirming, whole.product_misfit

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        if part := self._parts[target]:
            return part.fit(target, parents, toggles)
        fit = self._whole.fit(target, parents, toggles)
        return fit._replace(deviance=0.0, toggled_deviances=0 * fit.toggled_deviances)

    def without_each(self, target: int, parents: list[int]) -> Fits:
        part = self._parts[target]
        return part.without_each(target, parents) if part else super().without_each(target, parents)

    def candidates(self, target: int, parents: list[int], allowed: Mask) -> Indices:
        return (self._parts[target] or self._whole).candidates(target, parents, allowed)

    def credit(self, target: int, parents: Sequence[int]) -> float:
        part = self._parts[target]
        return part.credit(target, parents) if part else 0.0

    def confirmed_share(self, target: int, parent: int, others: Sequence[int]) -> float:
        part = self._parts[target]
        return part.confirmed_share(target, parent, others) if part else 1.0
