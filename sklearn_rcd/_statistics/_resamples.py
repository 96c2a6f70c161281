"""Resamples of one table under the general reading, which share its ranks and its features."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from sklearn_rcd._features import Encoding, Form, Margins
from sklearn_rcd._statistics._gaussian import RarePairs, pilot_of
from sklearn_rcd._statistics._gaussian_statistics import GaussianStatistics
from sklearn_rcd._statistics._sample import FEW_ROWS, Sample
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices


class SharedFeatures:
    """The features of all rows. A resample's moments are those of its own rows of them."""

    def __init__(self, whole: GaussianStatistics) -> None:
        assert whole.rows is not None
        self.whole, self.rows = whole, whole.rows

    def __reduce__(self) -> tuple[type["SharedFeatures"], tuple[GaussianStatistics]]:
        return type(self), (self.whole,)

    @cached_property
    def scores(self) -> Table:
        return self.whole.encoding.numbers(self.rows)

    @cached_property
    def features(self) -> Floats:
        """In the shape (features, rows)."""
        return self.whole.encoding.features(self.scores).T

    @cached_property
    def pilot(self) -> Floats:
        return pilot_of(self.rows)

    def sample(self, table: Table, rows: Indices) -> Sample:
        """Return the sample of a `table` that holds these `rows`."""
        # A resample that lacks a level has other codes, and so other indicators.
        is_alike = table.schema.levels == self.rows.schema.levels
        is_shared = is_alike and table.n_effective > FEW_ROWS
        return _Resample(table, rows, self) if is_shared else Sample(table)


class _Resample(Sample):
    def __init__(self, table: Table, rows: Indices, shared: SharedFeatures) -> None:
        super().__init__(table)
        self._positions, self._shared = rows, shared

    @cached_property
    def levels(self) -> dict[int, tuple[Floats, Floats]]:
        return dict(self._shared.whole.levels)

    @cached_property
    def _rare_pairs(self) -> RarePairs:
        return RarePairs(self.table, self._shared.pilot)

    @cached_property
    def _ranked(self) -> tuple[Margins, Table]:
        margins, scores = self._shared.whole.encoding.margins, self._shared.scores
        assert margins is not None
        values = scores.values[self._positions]
        return margins, replace(self.table, values=values, schema=scores.schema)

    def _encode(self, form: Form, numbers: Table) -> tuple[Encoding, NDArray[Any]]:
        if not form.is_general:
            return super()._encode(form, numbers)
        return self._shared.whole.encoding, self._shared.features.take(self._positions, axis=1).T
