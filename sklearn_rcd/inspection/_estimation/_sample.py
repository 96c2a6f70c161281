"""The rows of one estimate, and how they were drawn."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices, Mask

RARE = 0.05
"""A level is out of a row's reach if its chance there is below this part of its overall share."""


class NoVariation(ValueError):
    """The covariates or the units leave nothing of the cause to learn from."""


class Completion(Protocol):
    """What the rows with gaps add to an estimate from the complete ones."""

    def settle(self, influences: Floats) -> tuple[float, float]: ...


@dataclass(frozen=True, eq=False)
class Design:
    """The weights of the rows, and the clusters and units that they fall in, numbered from 0."""

    weights: Floats
    copies: Floats
    """How many equal and independent rows each row stands for: its count, and otherwise 1."""
    clusters: Indices | None = None
    """Rows of different clusters are independent."""
    units: Indices | None = None
    """Each unit has an intercept of its own."""
    completion: Completion | None = None
    discounts: Floats | float = 1.0
    """The factors by which the weights were lowered after the `completion` gave them."""

    def take(self, rows: Mask) -> "Design":
        """Return the design of some of the rows, as a sample of its own."""
        clusters, units = (
            None if codes is None else renumber(codes[rows])
            for codes in (self.clusters, self.units)
        )
        return Design(self.weights[rows], self.copies[rows], clusters, units)

    def discounted(self, factors: Floats) -> "Design":
        return replace(self, weights=self.weights * factors, discounts=self.discounts * factors)

    def settle(self, influences: Floats) -> tuple[float, float]:
        """Return a correction to an estimate, and its variance, from the influence of each row."""
        if self.completion is not None:
            return self.completion.settle(influences * self.discounts)
        totals, counts = self.draws(influences)
        return 0.0, float(counts @ totals**2)

    @cached_property
    def n_free(self) -> float:
        """The weight that the intercepts leave. Each takes that of a typical row of its unit."""
        units = np.zeros(len(self.weights), np.intp) if self.units is None else self.units
        squares = self.weights * np.minimum(self.own_weights, self.weights)
        taken = np.bincount(units, squares) / np.bincount(units, self.weights)
        return float(self.weights.sum() - taken.sum())

    def draws(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the weighted total of `values` in each independent draw, and how often it counts.

        A draw is a cluster, a row of a survey, or one of the equal rows that a count stands for.
        """
        if self.clusters is None:
            return (values.T * self.own_weights).T, self.copies
        totals = sum_by(self.clusters, (values.T * self.weights).T)
        return totals, np.ones(len(totals))

    def count_draws(self, rows: Mask) -> float:
        """Count the independent draws that hold any of these rows."""
        totals, counts = self.draws(rows.astype(float))
        return float(counts @ (totals > 0))

    @cached_property
    def own_weights(self) -> Floats:
        """The weight of one copy of each row."""
        return self.weights / self.copies

    def mean(self, values: Floats | Mask) -> Floats:
        return np.asarray(self.weights @ values / self.weights.sum())

    def unit_means(self, values: Floats) -> Floats:
        """Return for each row the mean of its unit, or else the one mean of all rows."""
        if self.units is None:
            return self.mean(values)
        totals = sum_by(self.units, (values.T * self.weights).T)
        return np.asarray((totals.T / np.bincount(self.units, self.weights)).T[self.units])

    def centered(self, values: Floats) -> Floats:
        return values - self.unit_means(values)

    @property
    def says(self) -> Floats:
        """For each row, the share of a variance that is left once its unit's mean is taken out."""
        assert self.units is not None
        shares = self.own_weights / np.bincount(self.units, self.weights)[self.units]
        of_means = np.bincount(self.units, self.copies * shares**2)[self.units]
        return (1 - 2 * shares + of_means).clip(0)

    @cached_property
    def intercept_leverages(self) -> Floats:
        """The share of its unit's intercept that each row's draw decides, if not all of it."""
        if self.units is None or self.clusters is None:
            own = np.minimum(self.own_weights, self.weights)
        else:
            pairs = self.units * (self.clusters.max() + 1) + self.clusters
            cells = np.unique(pairs, return_inverse=True)[1]
            own = np.bincount(cells, self.weights)[cells]
        units = np.zeros(len(own), np.intp) if self.units is None else self.units
        shares = own / np.bincount(units, self.weights)[units]
        return np.where(shares < 1 - 1e-9, shares, 0)


class WholeUnits(NamedTuple):
    """For each complete row, what its unit is like with the rows that have gaps.

    A unit tells of an effect only by comparing its rows, so a gap costs the others a part of their
    say too, and may leave them none. No weight gives that back, so a regression on the covariates
    carries the effect over to them.
    """

    says: Floats
    level_shares: Floats | None
    """For a cause with levels, the share of the unit's rows that have each level, or may have."""


class EffectSample(NamedTuple):
    cause: Floats
    """Amounts, or the numbers of levels."""
    effect: Floats
    covariates: Table
    design: Design
    sites: Indices | None = None
    """Groups that are too few to be units, and so are the last of the covariates."""
    whole_units: WholeUnits | None = None


def sum_by(labels: Indices, values: Floats) -> Floats:
    """Add up the rows of `values` that share a label."""
    n_rows = len(labels)
    entries = np.ones(n_rows), labels, np.arange(n_rows + 1)
    return np.asarray(sparse.csc_array(entries, shape=(labels.max() + 1, n_rows)) @ values)


def renumber(codes: np.ndarray) -> Indices:
    return np.unique(codes, return_inverse=True)[1]
