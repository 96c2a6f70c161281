"""A user's function as a test."""

from collections.abc import Callable
from typing import Any

from sklearn_rcd._table import Table, restore
from sklearn_rcd.ci_tests._base import read_only
from sklearn_rcd.ci_tests._data_test import DataTest
from sklearn_rcd.ci_tests._docstrings import with_shared_docs


@with_shared_docs
class CallableTest(DataTest):
    """A conditional independence test given as a function.

    The signature is that of the ``rcd`` package, so tests written for it work unchanged.
    Estimators wrap a bare function passed as `ci_test` in this class.

    Parameters
    ----------
    func : callable
        ``func(x, y, z, X)``, where `x` and `y` are column positions, `z` is a list of positions,
        and `X` is the data as a read-only array, with categories as they were given. It returns
        a p-value, or a bool with True for independent, on which `alpha` has no effect.
    {categorical}
        It decides how an estimator's `predict` and `score` model them.
    missing : {"auto", "raise", "testwise", "listwise"}, default="raise"
        Refuse missing values; give `func` the rows that are complete in the columns of each
        query; or give it the rows that are complete in all columns. A function has no model of the
        gaps, so "auto" is the same as "testwise".

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import pearsonr
    >>> from sklearn_rcd.ci_tests import CallableTest
    >>> def residual_correlation(x, y, z, X):
    ...     design = np.column_stack([np.ones(len(X)), X[:, z]])
    ...     pair = X[:, [x, y]]
    ...     residuals = pair - design @ np.linalg.lstsq(design, pair)[0]
    ...     return pearsonr(*residuals.T).pvalue
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> test = CallableTest(residual_correlation).fit(chain)
    >>> test.pvalue(0, 2) > 0.01, test.pvalue(0, 2, [1]) > 0.01
    (False, True)
    """

    def __init__(
        self, func: Callable[..., Any], *, categorical: Any = None, missing: str = "raise"
    ) -> None:
        super().__init__(categorical=categorical, missing=missing)
        self.func = func

    def _fit(self, table: Table) -> None:
        if not callable(self.func):
            raise ValueError(f"func must be a function func(x, y, z, X); got {self.func!r}.")
        super()._fit(table)
        self._samples = restore(self._rows)

    def _pvalue(self, x: int, y: int, z: tuple[int, ...]) -> float:
        samples = self._samples
        if self._rows.incomplete:
            samples = samples[self._rows.is_complete([x, y, *z])]
        return self.func(x, y, list(z), read_only(samples))
