"""Tests for many resamples of one table, which share what does not depend on the draw."""

from functools import partial

from sklearn_rcd._scores import RowCheck, gaussian_scores
from sklearn_rcd._statistics import Sample, SharedFeatures
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Indices
from sklearn_rcd.ci_tests._base import BaseCITest
from sklearn_rcd.ci_tests._gaussian import CanonicalCorrelation
from sklearn_rcd.ci_tests._parts import Parts


class Resampler:
    """Shares the features of the general reading, and how much of an edge's gain is misfit.

    Both describe the columns, as the reading does. The evidence for an edge is each resample's own.
    """

    def __init__(self, test: CanonicalCorrelation) -> None:
        statistics, self._parameters = test._statistics, test.get_params()
        self._features, self._check = SharedFeatures(statistics), RowCheck(statistics)
        self.rows = self._features.rows
        """The table to draw from."""

    def test_for(self, resample: Table, rows: Indices) -> BaseCITest:
        """Return a fitted test for a `resample` that holds these `rows`."""
        test = _OfResample(**self._parameters)
        test.adopt(self._features.sample(resample, rows), self._check)
        return test


def resampler_of(test: BaseCITest) -> Resampler | None:
    """Return None for a test that has to be fitted afresh on each resample."""
    return Resampler(test) if type(test) is CanonicalCorrelation else None


class _OfResample(CanonicalCorrelation):
    """It serves one search, so it looks for no flaws in the table and keeps no other moments."""

    def adopt(self, sample: Sample, check: RowCheck) -> None:
        self._reading = self.reading and self.reading.of(sample.table)
        self._statistics, self._check = self._summarise(sample), check
        self._set_columns(self._statistics.schema, len(sample.table.values))

    def __parts__(self) -> Parts:
        scores = partial(gaussian_scores, self._statistics, check=self._check)
        return super().__parts__()._replace(scores=self._once("scores", scores))
