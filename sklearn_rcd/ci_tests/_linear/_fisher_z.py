"""Fisher's z test of vanishing partial correlation."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._table import Table, check_same_columns, is_dask, require_memory
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._linear._batches import (
    TESTWISE_NEEDS_ROWS,
    Summary,
    merge_summaries,
    read_batch,
    summarise,
    summarise_dask,
)
from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._covariance_input import read_covariance
from sklearn_rcd.ci_tests._linear._gaussian import GaussianTest
from sklearn_rcd.ci_tests._shared import gram, with_shared_docs


@with_shared_docs
class FisherZ(GaussianTest):
    """Fisher's z test, for linear relations among continuous columns.

    With r the partial correlation of x and y given the set z in n rows, the statistic
    ``sqrt(n - |z| - 3) * arctanh(r)`` is compared, two-sided, with the standard normal. A query
    with ``n - |z| - 3 < 1`` is :ref:`untestable <untestable>`.

    `fit` reduces the rows to their moments, and `transform` gives z-scores. A categorical column
    with two levels is read as 0 and 1; one with more is refused.

    Parameters
    ----------
    {categorical}
    {missing}
        Testwise deletion keeps the rows and is far slower. Its likelihood is that of one Gaussian
        fitted by expectation-maximisation.

    Attributes
    ----------
    {attributes}

    See Also
    --------
    SpearmanZ : The same test on ranks, for monotone relations and heavy tails.

    Notes
    -----
    **Ill-conditioned data.** Where the correlations are too near singular to be trusted, the rows
    are read again and factored by QR, which needs no regularisation. A column counts as an exact
    function of others only if its residual is within the rounding error of the input. One that
    is merely determined to a billionth of its variance is kept, with a `DataWarning`.

    **Wide data.** With more than 4096 columns and no more rows than columns, z-scores are kept in
    place of a matrix of correlations. Every p-value is still exact. Forward selection of Markov
    boundaries is not: at each step it tries, for the target and for each column selected so far,
    only the remaining columns that are clearly correlated with it: at least 16, at most 512.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import FisherZ
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> test = FisherZ().fit(chain)
    >>> test.pvalue(0, 2) < 0.01 < test.pvalue(0, 2, [1])
    True
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Compute the moments of `X`.

        Parameters
        ----------
        X : array-like, data frame or Dask collection of shape (n_samples, n_features)
            The samples. A memory-mapped array with more rows than columns is not copied. The
            partitions of a Dask array or frame are read once, by the workers that hold them.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted test.
        """
        if is_dask(X):
            return self._fit_summary(summarise_dask(X, self.categorical, self.missing))
        return super().fit(X)

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch of rows. The result is that of `fit` on all rows so far.

        Each call factors a matrix of correlations anew, so few large batches are fastest.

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
        if self._plain is not None:
            return self._turn_into(self._plain.partial_fit(X))
        earlier = None
        if hasattr(self, "_sample"):
            if not isinstance(self._sample, Correlations):
                raise ValueError(TESTWISE_NEEDS_ROWS)
            earlier = Summary(self._schema, self._sample.moments)
        if is_dask(X):
            batch = summarise_dask(X, self.categorical, self.missing)
        else:
            batch = summarise(read_batch(X, self.categorical, self.missing))
        if earlier and batch:
            header = Table(batch.moments.mean[None], batch.schema)
            check_same_columns(header, earlier.schema.labels, type(self).__name__)
        return self._fit_summary(merge_summaries(earlier, batch))

    def fit_covariance(self, covariance: Any, n_samples: int, mean: Any = None) -> Self:
        """Fit on a covariance or correlation matrix instead of rows.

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
        schema, moments, rounding = read_covariance(covariance, n_samples, mean)
        self._set_columns(schema, moments.n_samples)
        self._adopt(Correlations(moments, rounding))
        return self

    def get_moments(self) -> tuple[NDArray[np.float64], int, NDArray[np.float64]]:
        """Return the moments of all rows so far, as an estimator's ``fit_covariance`` takes them.

        Returns
        -------
        covariance : ndarray of shape (n_features, n_features)
            With divisor n.
        n_samples : int
            The number of rows.
        mean : ndarray of shape (n_features,)
            The column means.
        """
        check_is_fitted(self)
        moments = (self._plain or self)._joint().moments
        require_memory(8 * self.n_features_in_**2, "The covariance matrix")
        return gram(moments.vectors * moments.std[:, None]), moments.n_samples, moments.mean.copy()

    def _fit_summary(self, summary: Summary | None) -> Self:
        if summary is None:
            raise ValueError("X has no complete row, but at least one is needed to start a fit.")
        self._set_columns(summary.schema, summary.moments.n_samples)
        self._fit_moments(summary.moments, summary.schema.epsilons)
        return self

    def _transform(self, table: Table) -> Floats:
        return self._sample.moments.standardise(table.values)
