"""The rows that the checks look at, and what several checks need to know of them."""

import math
from dataclasses import replace
from functools import cache, partial
from typing import Self

import numpy as np

from sklearn_rcd._features import Form
from sklearn_rcd._scores import gaussian_scores
from sklearn_rcd._statistics import Sample
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Indices

LEVEL = 1e-3
"""Of each check. A false alarm costs little, since the general reading suits any table fairly."""
_MIN_SIZE, _MIN_SHARE = 5000, 1 / 8
"""Of the rows to look at. A misfit shows in far fewer rows than it takes to make a false edge."""
MIN_ROWS_PER_GROUP = 200
"""A group of this size is a table of its own, with its own shapes and counts."""
_EM_ROUNDS = 3
"""A check needs no exact estimates across gaps."""


class Trial:
    """Unweighted rows, read in whichever forms the checks ask for."""

    def __init__(self, table: Table) -> None:
        self.table, self.sample = table, Sample(table, _EM_ROUNDS)
        self.numbers = [j for j in range(table.shape[1]) if j not in table.schema.unordered]
        self.statistics = cache(partial(self.sample.gaussian, in_blocks=True, has_ties=True))
        self.boundaries = cache(self._select_boundaries)

    @classmethod
    def of(cls, table: Table) -> Self:
        return cls(table.subsample(trial_size(table)).compact())

    def counts(self, column: int) -> Indices:
        """Return how often each value of a column occurs."""
        cells = self.table.values[:, column]
        return np.unique(cells[~np.isnan(cells)], return_counts=True)[1]

    def gain(self, form: Form) -> float:
        """Return the deviance that each column's boundary saves, less the penalty of BIC."""
        scores = gaussian_scores(self.statistics(form))
        saved = [
            np.subtract(scores.fit_alone(target, []), scores.fit_alone(target, members))
            for target, members in enumerate(self.boundaries(form))
        ]
        return float(np.sum(saved, axis=0) @ [1, math.log(max(scores.n_effective, 1))])

    def _select_boundaries(self, form: Form) -> list[list[int]]:
        scores, size = gaussian_scores(self.statistics(form)).self_charged(), self.table.shape[1]
        return scores.select_boundaries(size, per_member=2 * math.log(size))


def trial_size(table: Table) -> int:
    """Counts can stand for far more rows than memory holds, so the share is of the rows given."""
    n_rows = math.ceil(table.n_effective)
    return min(n_rows, max(_MIN_SIZE, round(_MIN_SHARE * min(n_rows, len(table.values)))))


def one_population(table: Table) -> Table:
    """Return rows without the groups' differences, which would pass for shapes and curves."""
    if table.groups is None:
        return table
    sizes = np.bincount(table.groups.codes, table.row_weights)
    if sizes.max() >= MIN_ROWS_PER_GROUP:
        return replace(table.take_rows(table.groups.codes == sizes.argmax()), groups=None)
    numbers = table.with_numbers(table.schema.ordered)
    values = table.groups.centred(numbers.values.astype(float), table.row_weights)
    values[:, numbers.schema.unordered] = numbers.values[:, numbers.schema.unordered]
    return replace(numbers, values=values, groups=None)
