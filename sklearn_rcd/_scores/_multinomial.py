"""The fit of a categorical column given its parents, by a full table of probabilities."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import repeat

import numpy as np
from scipy.special import xlogy

from sklearn_rcd._scores._protocol import Fits, LocalFit, LocalScores
from sklearn_rcd._statistics import CountStatistics, Detail, Terms
from sklearn_rcd._typing import Floats, Indices

_MAX_STRATA = 1e200
"""Caps a count of strata, so that a charge on it stays finite."""
_PSEUDO_COUNT = 0.07
"""Per cell. Below Jeffreys' 1/2, as most cells of a large real table are empty or nearly so."""


class MultinomialScores(LocalScores):
    """The deviance at the maximum of the likelihood, and the number of free probabilities."""

    def __init__(self, statistics: CountStatistics, terms: Terms | None = None) -> None:
        self._statistics, self._counts = statistics, (counts := statistics.counts)
        self._terms, self.n_effective = terms or counts.of_g, counts.n_effective
        inflation = statistics.inflation
        # An edge costs about two parameters: its own, and the choice of it.
        self._surcharges = (
            None if inflation is None else 2 * np.minimum(inflation - 1, counts.n_effective)
        )
        self._n_levels: list[int] = counts.n_levels.tolist()

    def self_charged(self) -> LocalScores:
        return HeldOutScores(self._statistics)

    def without_each(self, target: int, parents: list[int]) -> Fits:
        # With no parent, the target's tally against itself holds its own fit.
        family = np.array([[target, *(parents or [target])]], dtype=np.intp)
        pairs = _with_first(family.shape[1])
        tallies = self._terms.tally(self._counts.tallier.within, family, pairs, Detail.GAIN)
        sums = tallies.base[0].tolist()
        if parents:
            sums.append(sums[0] + float(tallies.gain[0, 0]))
        n_strata = math.prod(self._n_levels[parent] for parent in parents)
        sizes = [*(n_strata // self._n_levels[parent] for parent in parents), n_strata]
        widths = [len(parents) - 1] * len(parents) + [len(parents)]
        charges, counts = zip(*map(self._charge, repeat(target), sizes, widths), strict=True)
        if self._surcharges is not None:
            extra = self._surcharges[target, parents]
            counts = tuple((np.add(counts, extra.sum()) - np.append(extra, 0)).tolist())
        return [charge - total for charge, total in zip(charges, sums, strict=True)], list(counts)

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        deviances, counts = self.without_each(target, list(parents))
        family = np.array([[target, *parents]], dtype=np.intp)
        tallies = self._terms.tally(self._counts.tallier.scan, family, toggles, Detail.GAIN)
        n_strata = math.prod(self._n_levels[parent] for parent in parents)
        factors, kinds = np.unique(self._counts.n_levels[toggles], return_inverse=True)
        by_factor = [
            self._charge(target, n_strata * factor, len(parents) + 1) for factor in factors.tolist()
        ]
        toggled: Floats = np.reshape(by_factor, (-1, 2))[kinds]
        toggled[:, 0] -= tallies.base[0] + tallies.gain[0]
        if self._surcharges is not None:
            toggled[:, 1] += (
                self._surcharges[target, toggles] + self._surcharges[target, parents].sum()
            )
        for slot, parent in enumerate(parents):
            toggled[toggles == parent] = deviances[slot], counts[slot]
        return LocalFit(deviances[-1], counts[-1], toggled[:, 0], toggled[:, 1])

    def _charge(self, target: int, n_strata: int, n_parents: int) -> tuple[float, float]:
        """Return what a table of this size adds to the deviance, and to the parameters."""
        return 0.0, (self._n_levels[target] - 1) * float(min(n_strata, _MAX_STRATA))


class HeldOutScores(MultinomialScores):
    """The cost of a family's joint table, less that of its parents' table.

    A table costs minus twice the log-likelihood of each row, predicted from all other rows. So a
    cell that occurs costs about 2 and an empty one next to nothing, where BIC charges log(n) for
    each and so bars parents with many levels. That charge falls on each parent instead. As in qNML
    (Silander et al. 2018), taking the difference of two tables gives equivalent DAGs the same cost.
    """

    is_held_out = True

    def __init__(self, statistics: CountStatistics) -> None:
        terms = statistics.counts.terms(
            lambda n: 2 * xlogy(n, np.maximum(n - 1, 0) + _PSEUDO_COUNT)
        )
        super().__init__(statistics, terms)

    def self_charged(self) -> LocalScores:
        return self

    def _charge(self, target: int, n_strata: int, n_parents: int) -> tuple[float, float]:
        prior, n_rows = _PSEUDO_COUNT * float(min(n_strata, _MAX_STRATA)), self.n_effective
        ratio = (n_rows - 1 + prior * self._n_levels[target]) / (n_rows - 1 + prior)
        return 2 * n_rows * math.log(ratio), n_parents


@cache
def _with_first(width: int) -> Indices:
    return np.array([(0, slot) for slot in range(1, width)], dtype=np.intp)
