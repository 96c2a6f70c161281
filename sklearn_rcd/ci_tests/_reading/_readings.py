"""The ways to read a table, each with the test that does it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_rcd._table import Table, read_table, without_values
from sklearn_rcd.ci_tests._copula import LatentCorrelation, RankedMixed, SpearmanZ
from sklearn_rcd.ci_tests._discrete import GSquared
from sklearn_rcd.ci_tests._linear import FisherZ, GaussianTest
from sklearn_rcd.ci_tests._mixed import AdditiveSplines, MixedLikelihoodRatio
from sklearn_rcd.ci_tests._shared import DataTest


class Reading(NamedTuple):
    name: str
    of_numbers: type[DataTest]
    beside_categories: type[DataTest] | None
    """The test for a table that also has unordered categories, if there is one."""
    handicap: float
    """Added to its cost, so that the simpler reading wins a close comparison."""


AS_GIVEN = Reading("values as given", FisherZ, MixedLikelihoodRatio, 0.0)
NORMAL_SCORES = Reading("normal scores", SpearmanZ, RankedMixed, 0.03)
LATENT = Reading("cuts of latent Gaussians", LatentCorrelation, None, 0.08)
CURVES = Reading("curves", AdditiveSplines, AdditiveSplines, 0.05)
CATEGORIES = Reading("categories", GSquared, GSquared, 0.02)

_MAX_DROPPED_SHARE = 0.1
"""If sentinels are in more of the rows than this, the rest of each row is kept."""


@dataclass(frozen=True)
class Plan:
    """A decision on how to read a table, which also holds for its resamples."""

    reading: Reading
    unordered: tuple[int, ...]
    """The columns that are read as unordered categories, whatever the reading."""
    sentinels: dict[int, list[float]] = field(default_factory=dict)

    def clean(self, table: Table, missing: str) -> tuple[Table, str]:
        """Return the table with gaps for its sentinels, and the policy for gaps that it needs."""
        if not self.sentinels:
            return table, missing
        table = without_values(table, self.sentinels)
        has_gap = np.isnan(table.values[:, table.incomplete]).any(axis=1)
        if missing == "testwise" or has_gap.mean() > _MAX_DROPPED_SHARE:
            return table, "testwise"
        return table.take_rows(~has_gap), "listwise"

    def fit(
        self, table: Table, categorical: object, missing: str, plain: FisherZ | None = None
    ) -> DataTest:
        """Fit the reading's test, without warnings, on a table that is clean."""
        if self.unordered:
            table = as_unordered(table, self.unordered)
        if self.reading == CATEGORIES:
            table = as_categories(table, range(table.shape[1]))
        test_class = self.reading.beside_categories if self.unordered else self.reading.of_numbers
        assert test_class is not None
        test = test_class(missing=missing)
        test._is_chosen, test._plain = True, plain
        test.fit(table).categorical = categorical
        if isinstance(test, GaussianTest) and table.schema.categorical:
            test._training = table.detach()
        return test


def as_categories(table: Table, columns: Iterable[int]) -> Table:
    mask = np.isin(np.arange(table.shape[1]), list(columns))
    return read_table(table, categorical=mask, allow_missing=True)


def as_unordered(table: Table, columns: tuple[int, ...]) -> Table:
    table = as_categories(table, columns)
    ordered = tuple(column for column in table.schema.ordered if column not in columns)
    return replace(table, schema=replace(table.schema, ordered=ordered))


def fit_by_types(table: Table, categorical: object, missing: str) -> DataTest:
    """Fit the test that suits the types of the columns. A constant column has no say."""
    levels, values = table.schema.levels, table.values
    continuous = [column for column, found in enumerate(levels) if found is None]
    test_class: type[DataTest] = GSquared
    if continuous and all(found is None or len(found) == 1 for found in levels):
        test_class = FisherZ
    elif any(np.nanmin(values[:, j]) < np.nanmax(values[:, j]) for j in continuous):
        test_class = MixedLikelihoodRatio
    elif continuous:
        table = as_categories(table, continuous)
    return test_class(categorical=categorical, missing=missing).fit(table)
