"""The test that suits the types of the columns."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table import Table, is_dask, read_table
from sklearn_rcd.ci_tests._discrete import GSquared
from sklearn_rcd.ci_tests._linear import FisherZ
from sklearn_rcd.ci_tests._mixed import MixedLikelihoodRatio
from sklearn_rcd.ci_tests._shared import BaseCITest, DataTest, Queries, with_shared_docs


@with_shared_docs
class AutoTest(DataTest):
    """The test that suits the types of the columns; what ``ci_test="auto"`` means.

    Floats and integers are continuous; bool, string and categorical columns are categorical.

    ===============  ========================
    columns          test
    ===============  ========================
    all continuous   `FisherZ`
    all categorical  `GSquared`
    some of each     `MixedLikelihoodRatio`
    ===============  ========================

    A constant column has no say, and a Dask array or frame goes to `FisherZ`. An estimator's
    `ci_test_` is the chosen test.

    Parameters
    ----------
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
    >>> X = np.random.default_rng(0).integers(3, size=(200, 3))
    >>> type(AutoTest().fit(X).test_).__name__
    'FisherZ'
    >>> type(AutoTest(categorical="all").fit(X).test_).__name__
    'GSquared'
    """

    _keeps_rows = False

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
        if is_dask(X):
            self.test_ = self._gaussian_test("a Dask collection").fit(X)
        else:
            self.test_ = self._fit_choice(self._read(X))
        self._set_columns(self.test_._schema, self.test_.n_samples_)
        return self

    def _fit_choice(self, table: Table) -> BaseCITest:
        options = {"categorical": self.categorical, "missing": self.missing}
        levels, values = table.schema.levels, table.values
        continuous = [column for column, found in enumerate(levels) if found is None]
        if continuous and all(found is None or len(found) == 1 for found in levels):
            return FisherZ(**options).fit(table)
        if any(np.nanmin(values[:, j]) < np.nanmax(values[:, j]) for j in continuous):
            return MixedLikelihoodRatio(**options).fit(table)
        return GSquared(**options).fit(
            read_table(table, categorical=continuous, allow_missing=True)
        )

    def _gaussian_test(self, source: str) -> FisherZ:
        if self.categorical is not None:
            raise ValueError(
                f"categorical={self.categorical!r} needs the samples in memory, but the input is "
                f"{source}, which is read as continuous."
            )
        return FisherZ(missing=self.missing)

    def _transform(self, table: Table) -> NDArray[Any]:
        return self.test_._transform(table)

    def _queries(self) -> Queries:
        return self.test_._queries()
