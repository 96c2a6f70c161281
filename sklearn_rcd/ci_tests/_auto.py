"""The test that suits the columns of a table."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._deadline import READING_SHARE, unless_late
from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._features import AS_GIVEN, CATEGORIES, GENERAL, LATENT, NORMAL_SCORES
from sklearn_rcd._parameters import check_choice
from sklearn_rcd._reading import Reading, choose_reading
from sklearn_rcd._statistics import Sample
from sklearn_rcd._table import (
    MissingPlan,
    Table,
    is_dask,
    plan_missing,
    read_declaration,
    without_values,
)
from sklearn_rcd.ci_tests._base import undone_on_failure
from sklearn_rcd.ci_tests._choosable import READ_ONCE, ChoosableTest
from sklearn_rcd.ci_tests._contingency import GSquared
from sklearn_rcd.ci_tests._data_test import DataTest
from sklearn_rcd.ci_tests._docstrings import with_shared_docs
from sklearn_rcd.ci_tests._gaussian import (
    AdditiveSplines,
    CanonicalCorrelation,
    FisherZ,
    LatentCorrelation,
    MixedLikelihoodRatio,
    SpearmanZ,
)
from sklearn_rcd.ci_tests._parts import Parts


@with_shared_docs
class AutoTest(DataTest):
    """The narrowest test whose assumptions the table meets; what ``ci_test="auto"`` means.

    ============================  ======================  ==============================
    reading                       test                    suits
    ============================  ======================  ==============================
    values as given               `FisherZ`               linear relations, of any shape
    normal scores                 `SpearmanZ`             skewed scales, outliers
    cuts of latent Gaussians      `LatentCorrelation`     ratings, thresholds, clipping
    curves                        `AdditiveSplines`       smooth additive relations
    categories                    `GSquared`              a few levels in every column
    general shapes                `CanonicalCorrelation`  all else: most real tables
    ============================  ======================  ==============================

    Beside unordered categories, `MixedLikelihoodRatio` takes the place of the first three.

    A quick screen passes a table of plain Gaussian columns as given. Otherwise each narrow reading
    must pass a check of what it assumes, and if none does, the general one is used. The choice is
    deterministic, and the same for any order of rows and columns. Values such as -999 that stand
    far from all others are read as missing, and whole numbers that are plainly no quantity as
    categories; a learner warns of both.

    An estimator's `ci_test_` is the chosen test, and its ``summary()`` gives the reason.
    Dask collections, memory-mapped arrays and covariances are read once, and so as given.

    Parameters
    ----------
    reading : {"auto", "raw"}, default="auto"
        "raw" goes by the types alone: `FisherZ` for floats and integers, `GSquared` for bool,
        string and categorical columns, and `MixedLikelihoodRatio` for some of each.
    {categorical}
    missing : {"auto", "raise", "testwise", "listwise"}, default="auto"
        {missing_policies}
    missing_values : "auto" or dict, default="auto"
        Values that mean "missing", besides NaN and None. A dict maps a column's name or position
        to such numbers or levels, as in ``{"bmi": [0], "smoker": ["unknown"]}``; no others are
        then sought, and ``{}`` says that there are none. "auto" takes only unmistakable codes, and
        none under ``reading="raw"``. Zeros and top codes such as 99999 stay numbers, and a learner
        names those that stand apart. Effects, checks, predictions and resamples follow the fit.

    Attributes
    ----------
    test_ : BaseCITest
        The chosen test, fitted.
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import AutoTest
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> [type(AutoTest().fit(X).test_).__name__ for X in (chain, np.exp(chain))]
    ['FisherZ', 'SpearmanZ']
    """

    missing_values: Any = "auto"
    """For tests that were stored before there was such a parameter."""

    def __init__(
        self,
        *,
        reading: str = "auto",
        categorical: Any = None,
        missing: str = "auto",
        missing_values: Any = "auto",
    ) -> None:
        super().__init__(categorical=categorical, missing=missing)
        self.reading = reading
        self.missing_values = missing_values

    @undone_on_failure
    @with_study_docs
    def fit(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> Self:
        """Choose a test and fit it.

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
        is_auto = check_choice(self.reading, "reading", ("auto", "raw")) == "auto"
        self.test_: ChoosableTest
        X, is_mapped = self._weigh(X, sample_weight, survey_weight), _is_on_disk(X)
        if is_dask(X):
            self.test_ = moments_test(self, "a Dask collection").fit(X)
        elif is_auto and is_mapped and self.categorical is None and not _declares_codes(self):
            table = self._read(X)
            reading = replace(READ_ONCE, labels=table.schema.labels)
            self.test_ = self._fit_in_time(Sample(table), reading)
        else:
            table = self._read(X)
            plan = plan_missing(table, self.__missing_values__())
            # Under missing="raise", a declared code is refused as NaN is.
            finish = self._read if plan.is_declared else self._usable
            table = finish(without_values(table, plan.codes)) if plan.codes else table
            if is_auto:
                reading = choose_reading(sample := Sample(table), self.categorical)
                self.test_ = self._fit_in_time(sample, reading.following(plan))
            else:
                self.test_ = self._fit_by_types(table, plan)
        self._set_columns(self.test_.__parts__().facts.schema, self.test_.n_samples_)
        return self

    def __parts__(self) -> Parts:
        return self.test_.__parts__()

    def __missing_values__(self) -> Any:
        is_open = read_declaration(self.missing_values) is None
        return {} if is_open and self.reading == "raw" else self.missing_values

    def _transform(self, table: Table) -> NDArray[Any]:
        return np.asarray(self.test_.transform(table))

    def _fit_in_time(self, sample: Sample, reading: Reading) -> ChoosableTest:
        """Fit as the reading says, or else in the best form that the learner's clock allows."""
        if reading.form.is_latent or reading.form.is_curved or reading.form.is_general:
            with unless_late(READING_SHARE):
                return chosen_test(self, reading).fit(sample)
            reading = reading.hurried(NORMAL_SCORES)
        if sample.table.incomplete:
            # Then the time goes into the model of the gaps, which a hurried reading cuts short.
            if reading.form != CATEGORIES and not reading.is_hurried:
                with unless_late(READING_SHARE):
                    return chosen_test(self, reading).fit(sample)
                reading = reading.hurried(reading.form)
        elif reading.form == NORMAL_SCORES:
            with unless_late(1):
                return chosen_test(self, reading).fit(sample)
            reading = reading.hurried(AS_GIVEN)
        return chosen_test(self, reading).fit(sample)

    def _fit_by_types(self, table: Table, plan: MissingPlan) -> ChoosableTest:
        """Fit the test that suits the types of the columns. A constant column has no say."""
        levels, values = table.schema.levels, table.values
        numbers = [column for column, found in enumerate(levels) if found is None]
        test_class: type[ChoosableTest] = GSquared
        if numbers and all(found is None or len(found) == 1 for found in levels):
            test_class = FisherZ
        elif any(np.nanmin(values[:, j]) < np.nanmax(values[:, j]) for j in numbers):
            test_class = MixedLikelihoodRatio
        else:
            table = Reading(CATEGORIES).with_types(table)
        test = test_class(categorical=self.categorical, missing=self.missing)
        if plan.codes:
            # Only a reading carries the codes on to new rows.
            form = CATEGORIES if test_class is GSquared else AS_GIVEN
            labels = tuple(table.schema.categorical) * (test_class is not FisherZ)
            reading = Reading(form, table.schema.labels, labels, reason="reading='raw' asks for it")
            test.reading = reading.following(plan)
        return test.fit(table)


def chosen_test(auto: AutoTest, reading: Reading) -> ChoosableTest:
    """Return the test that reads a table as `reading` says, unfitted."""
    of_numbers = {AS_GIVEN: FisherZ, NORMAL_SCORES: SpearmanZ, LATENT: LatentCorrelation}
    of_blocks = {CATEGORIES: GSquared, GENERAL: CanonicalCorrelation}
    test_class: type[ChoosableTest] = of_blocks.get(reading.form, AdditiveSplines)
    if reading.form in of_numbers:
        test_class = MixedLikelihoodRatio if reading.unordered else of_numbers[reading.form]
    return test_class(categorical=auto.categorical, missing=auto.missing, reading=reading)


def moments_test(auto: AutoTest, source: str) -> FisherZ:
    """Return the test for a `source` that gives moments alone, unfitted."""
    is_auto = check_choice(auto.reading, "reading", ("auto", "raw")) == "auto"
    if auto.categorical is not None:
        raise ValueError(
            f"categorical={auto.categorical!r} needs the samples in memory, but the input is "
            f"{source}, which is read as continuous."
        )
    if _declares_codes(auto):
        raise ValueError(
            f"missing_values={auto.missing_values!r} needs the samples in memory, but the input "
            f"is {source}. Leave those rows out beforehand, or give the samples themselves."
        )
    return FisherZ(missing=auto.missing, reading=READ_ONCE if is_auto else None)


def _declares_codes(auto: AutoTest) -> bool:
    return any((read_declaration(auto.missing_values) or {}).values())


def _is_on_disk(X: Any) -> bool:
    """Whether the user mapped `X` from a file. joblib maps arrays too, and must change nothing."""
    path = X.filename if isinstance(X, np.memmap) else None
    return path is not None and "joblib_memmapping_folder" not in str(path)
