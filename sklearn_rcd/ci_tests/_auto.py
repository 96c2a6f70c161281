"""The test that suits the columns of a table."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import check_choice
from sklearn_rcd._table import Table, is_dask
from sklearn_rcd.ci_tests._linear import FisherZ
from sklearn_rcd.ci_tests._reading import Plan, choose_reading, fit_by_types
from sklearn_rcd.ci_tests._shared import DataTest, Queries, with_shared_docs

_READ_ONCE = "{} is read once, so no other reading was tried"


@with_shared_docs
class AutoTest(DataTest):
    """The test that explains the table best; what ``ci_test="auto"`` means.

    ============================  ======================  ==============================
    reading                       test                    suits
    ============================  ======================  ==============================
    values as given               `FisherZ`               linear relations, of any shape
    normal scores                 `SpearmanZ`             skew, outliers, counts
    cuts of latent Gaussians      `LatentCorrelation`     ratings, thresholds, clipping
    curves                        `AdditiveSplines`       smooth additive relations
    categories                    `GSquared`              a few levels in every column
    ============================  ======================  ==============================

    Beside unordered categories, `MixedLikelihoodRatio` takes the place of the first two.

    A quick screen passes a table of plain Gaussian columns as given. Otherwise the readings are
    compared on up to 40 columns and 5000 rows, and the one wins that accounts for most dependence
    with fewest links. The choice is deterministic, and the same for any order of the columns.
    Values such as -999 that stand far from all others are read as missing, and whole numbers that
    are plainly no quantity as categories; a learner warns of both.

    An estimator's `ci_test_` is the chosen test, and its ``column_table()`` gives the reasons.
    Dask collections, memory-mapped arrays and covariances are read once, and so as given.

    Parameters
    ----------
    reading : {"auto", "raw"}, default="auto"
        "raw" goes by the types alone: `FisherZ` for floats and integers, `GSquared` for bool,
        string and categorical columns, and `MixedLikelihoodRatio` for some of each.
    {categorical}
    {missing}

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

    _keeps_rows = False

    def __init__(
        self, *, reading: str = "auto", categorical: Any = None, missing: str = "raise"
    ) -> None:
        super().__init__(categorical=categorical, missing=missing)
        self.reading = reading

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.1.0 had no such parameter, and went by the types.
        super().__setstate__({"reading": "raw"} | state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose a test and fit it.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted test.
        """
        return self._fit_by(None, X)

    def _fit_by(self, plan: Plan | None, X: Any) -> Self:
        """Fit, following a `plan` that was made for a table like `X`, if there is one."""
        reading = check_choice(self.reading, "reading", ("auto", "raw"))
        self.test_: DataTest
        if is_dask(X):
            self.test_ = self._gaussian_test("a Dask collection").fit(X)
        elif reading == "raw" or _is_on_disk(X):
            self.test_ = fit_by_types(self._read(X), self.categorical, self.missing)
            if reading == "auto":
                self.test_._notes = (_READ_ONCE.format("a memory-mapped array"),)
        elif plan:
            table, missing = plan.clean(self._read(X), self.missing)
            self.test_ = plan.fit(table, self.categorical, missing)
        else:
            self.test_ = choose_reading(self._read(X), self.categorical, self.missing)
        self._set_columns(self.test_._schema, self.test_.n_samples_)
        return self

    def _gaussian_test(self, source: str) -> FisherZ:
        if self.categorical is not None:
            raise ValueError(
                f"categorical={self.categorical!r} needs the samples in memory, but the input is "
                f"{source}, which is read as continuous."
            )
        test = FisherZ(missing=self.missing)
        if check_choice(self.reading, "reading", ("auto", "raw")) == "auto":
            test._notes = (_READ_ONCE.format(source),)
        return test

    def _transform(self, table: Table) -> NDArray[Any]:
        return self.test_._transform(table)

    def _queries(self) -> Queries:
        return self.test_._queries()


def _is_on_disk(X: Any) -> bool:
    """Whether the user mapped `X` from a file. joblib maps arrays too, and must change nothing."""
    path = X.filename if isinstance(X, np.memmap) else None
    return path is not None and "joblib_memmapping_folder" not in str(path)
