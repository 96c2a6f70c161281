"""What the tests that `AutoTest` chooses among share: a reading, and moments to fall back on."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.metaestimators import available_if

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._features import AS_GIVEN, Form
from sklearn_rcd._linear_algebra import gram
from sklearn_rcd._reading import Reading
from sklearn_rcd._statistics import (
    GAPS_NEED_ROWS,
    BatchMoments,
    BlockCovariance,
    Correlations,
    GaussianStatistics,
    Sample,
    merge_summaries,
    never_together,
    read_batch,
    read_covariance,
    summarise,
    summarise_dask,
)
from sklearn_rcd._table import (
    Table,
    check_same_columns,
    is_dask,
    name_columns,
    read_table,
    require_memory,
    without_values,
)
from sklearn_rcd._typing import Floats
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests._base import undone_on_failure
from sklearn_rcd.ci_tests._data_test import DataTest
from sklearn_rcd.ci_tests._parts import ColumnReading, Parts, gaussian_parts
from sklearn_rcd.exceptions import DataWarning

READ_ONCE = Reading(
    AS_GIVEN, reason="the input is read once, so no other reading was tried", is_read_once=True
)


class ChoosableTest(DataTest):
    """A test that `AutoTest` may choose: a thin estimator over the statistics of a reading."""

    _forms: ClassVar[tuple[Form, ...]]
    """The forms that it can take a table in. The first is its own."""
    _needs_no_rows: ClassVar[bool] = False

    reading: Reading | None = None
    _statistics: Any
    _reading: Reading | None = None
    """The parameter, as far as it speaks of the table that was fitted."""
    _as_given: GaussianStatistics | None = None
    """Of the values as given, where `AutoTest` chose another form for a table of numbers."""

    def __init__(
        self, *, categorical: Any = None, missing: str = "raise", reading: Reading | None = None
    ) -> None:
        super().__init__(categorical=categorical, missing=missing)
        self.reading = reading

    @undone_on_failure
    @with_study_docs
    def fit(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> Self:
        """Reduce `X` to the statistics that the test needs.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.
        {weights}

        Returns
        -------
        self : object
            The fitted test.
        """
        sample = (
            X
            if isinstance(X, Sample)
            else Sample(self._read(self._weigh(X, sample_weight, survey_weight)))
        )
        self._suspicions, self._as_given, self._reading = tuple(sample.suspicions), None, None
        table = numbers = sample.table
        if self.reading is not None:
            if not (isinstance(self.reading, Reading) and self.reading.form in self._forms):
                raise ValueError(
                    f"reading must be None, or that of a {type(self).__name__} that AutoTest "
                    f"chose; got {self.reading!r}."
                )
            self._reading = reading = self.reading.of(table)
            self._suspicions += reading.suspicions
            numbers = self._usable(without_values(table, reading.sentinels))
            table = reading.with_types(numbers)
        is_hurried = bool(self._reading and self._reading.is_hurried and table.incomplete)
        typed = sample if table is sample.table else Sample(table)
        typed = Sample(table, em_rounds=1) if is_hurried else typed
        self._statistics = self._summarise(typed)
        self._suspicions += tuple(never_together(table))
        self._set_columns(self._statistics.schema, len(table.values))
        if self._reading and not numbers.schema.categorical:
            sample = next((s for s in (typed, sample) if s.table is numbers), Sample(numbers))
            self._as_given = sample.gaussian(AS_GIVEN, in_blocks=False)
        return self

    def __missing_values__(self) -> Any:
        if not isinstance(reading := self.reading, Reading):
            return "auto"
        return {str(reading.labels[j]): values for j, values in reading.sentinels}

    def _has_moments(self) -> bool:
        return self._as_given is not None or self._needs_no_rows

    @available_if(_has_moments)
    def get_moments(self) -> tuple[NDArray[np.float64], int, NDArray[np.float64]]:
        """Return the moments of the values as given, as ``fit_covariance`` takes them.

        `FisherZ` has this method, and so has any test that `AutoTest` chose for a table of numbers.

        Returns
        -------
        covariance : ndarray of shape (n_features, n_features)
            With divisor n.
        n_samples : int
            The effective number of rows.
        mean : ndarray of shape (n_features,)
            The column means.
        """
        self._check_fitted()
        statistics = self._as_given or self._statistics
        moments = statistics.moments
        require_memory(8 * self.n_features_in_**2, "The covariance matrix")
        shared = statistics.evidence.shared if statistics.evidence else None
        share = 1 if shared is None else shared.mean()
        n_samples = max(round(moments.n_effective * share), 1)
        return gram(moments.vectors * moments.std[:, None]), n_samples, moments.mean.copy()

    @available_if(_has_moments)
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch of rows. The result is that of `FisherZ` on all rows so far.

        Each call factors a matrix of correlations anew, so few large batches are fastest. Moments
        show no shapes, so a test that `AutoTest` chose reads the values as given from then on.

        Parameters
        ----------
        X : array-like, data frame or Dask collection of shape (n_samples, n_features)
            More samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted test.
        """
        earlier = None
        if hasattr(self, "_statistics"):
            if (statistics := self._as_given or self._statistics).has_gaps:
                raise ValueError(f"missing={self.missing!r} {GAPS_NEED_ROWS}")
            earlier = BatchMoments(statistics.schema, statistics.moments)
        codes = self.reading.sentinels if isinstance(self.reading, Reading) else ()
        if is_dask(X) and not codes:
            batch = summarise_dask(X, self.categorical, self._policy())
        else:
            if codes and earlier:
                check_same_columns(X, earlier.schema.labels, type(self).__name__)
                X = read_table(X, categorical=self.categorical, allow_missing=True)
                X = without_values(X, codes)
            batch = summarise(read_batch(X, self.categorical, self._policy()))
        if earlier and batch:
            header = Table(batch.moments.mean[None], batch.schema)
            check_same_columns(header, earlier.schema.labels, type(self).__name__)
        return self._fit_summary(merge_summaries(earlier, batch))

    @available_if(_has_moments)
    def fit_covariance(self, covariance: Any, n_samples: int, mean: Any = None) -> Self:
        """Fit on a covariance or correlation matrix instead of rows, as `FisherZ`.

        A matrix holds half the digits of a small residual that rows do. A column counts as an
        exact function of others if its residual variance is within the rounding of the matrix.

        Parameters
        ----------
        covariance : array-like or data frame of shape (n_features, n_features)
            Symmetric and positive semi-definite. A frame's column labels name the variables.
        n_samples : int
            Number of rows it was computed from. For an exact covariance give a large number,
            such as 1e9.
        mean : array-like of shape (n_features,), default=None
            Column means, zero if None. P-values do not depend on them.

        Returns
        -------
        self : object
            The fitted test.
        """
        return self._adopt(read_covariance(covariance, n_samples, mean))

    def __parts__(self) -> Parts:
        statistics, reading = self._statistics, self._reading
        parts = (
            gaussian_parts(statistics)
            if isinstance(statistics, GaussianStatistics)
            else self._count_parts()
        )
        notes = dict(reading.notes) if reading else {}

        def readings() -> list[ColumnReading]:
            plain = enumerate(parts.facts.readings())
            return [column._replace(note=notes.get(j, "")) for j, column in plain]

        reason = reading.reason if reading else ""
        facts = parts.facts._replace(schema=self._schema, readings=readings, reason=reason)
        # Rows that come later may well be read another way than moments had to be.
        chosen = None if reading and reading.is_read_once else reading
        return parts._replace(
            facts=facts,
            models=self._once("models", parts.models),
            linear=self._once("linear", parts.linear),
            reading=chosen,
            suspicions=self._suspicions,
        )

    def _summarise(self, sample: Sample) -> Any:
        raise NotImplementedError

    def _count_parts(self) -> Parts:
        raise NotImplementedError

    def _kept_rows(self) -> Table | None:
        return self._statistics.rows

    def _fit_summary(self, summary: BatchMoments | None) -> Self:
        if summary is None:
            raise ValueError("X has no complete row, but at least one is needed to start a fit.")
        return self._adopt(GaussianStatistics.of_moments(*summary))

    @undone_on_failure
    def _adopt(self, statistics: GaussianStatistics) -> Self:
        self._statistics = self._as_given = statistics
        self._reading = READ_ONCE if self.reading else None
        self._suspicions = ()
        self._set_columns(statistics.schema, statistics.moments.n_rows)
        warn_if_ill_conditioned(statistics)
        return self

    def _transform(self, table: Table) -> Floats:
        statistics = self._statistics
        if not isinstance(statistics, GaussianStatistics):
            return table.values.copy()
        kept = (
            statistics.schema.categorical if isinstance(statistics.joint, BlockCovariance) else []
        )
        if margins := statistics.encoding.margins:
            return margins.to_scores(table, kept).values
        centers, scales = statistics.spreads
        scores = (table.values - centers) / np.where(scales > 0, scales, 1.0)
        scores[:, kept] = table.values[:, kept]
        return np.asarray(scores)


def warn_if_ill_conditioned(statistics: GaussianStatistics) -> None:
    joint = statistics.joint
    if (
        isinstance(joint, Correlations)
        and not statistics.has_gaps
        and len(columns := joint.nearly_determined())
    ):
        warn_user(
            "The data are ill-conditioned: the other columns explain all but a billionth of "
            f"the variance of {name_columns(statistics.schema, columns)}. That is no exact "
            "function, so they are kept, but tests that involve them have little power. Drop "
            "any that was computed from others and then rounded.",
            DataWarning,
        )
