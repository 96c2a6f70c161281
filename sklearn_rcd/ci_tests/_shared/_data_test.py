"""What all tests that learn from samples share: column types and missing values."""

from typing import Any, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from sklearn_rcd._parameters import check_choice
from sklearn_rcd._table import Table, name_columns, read_table
from sklearn_rcd.ci_tests._shared._base import BaseCITest

_MIN_ROWS = 4
"""The fewest rows on which a correlation can be tested."""


def _stands_in(test: "DataTest") -> bool:
    return test._plain is not None


class DataTest(BaseCITest):
    """A test with the parameters `categorical` and `missing`.

    `_fit` sees NaN only under ``missing="testwise"``. New rows may have NaN unless it is "raise".
    """

    _plain: Any = None
    """On a test that `AutoTest` chose for a table of numbers: the `FisherZ` that it passed over."""

    _plan: Any = None

    def __init__(self, *, categorical: Any = None, missing: str = "raise") -> None:
        self.categorical = categorical
        self.missing = missing

    @available_if(_stands_in)
    def get_moments(self) -> Any:
        """Return the moments of the values as given, if `AutoTest` chose this test for numbers."""
        return self._plain.get_moments()

    @available_if(_stands_in)
    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Add a batch, if `AutoTest` chose this test for numbers. It turns into a `FisherZ`."""
        return self._turn_into(self._plain.partial_fit(X))

    @available_if(_stands_in)
    def fit_covariance(self, covariance: Any, n_samples: int, mean: Any = None) -> Self:
        """Fit on moments, if `AutoTest` chose this test for numbers. It turns into a `FisherZ`."""
        return self._turn_into(self._plain.fit_covariance(covariance, n_samples, mean))

    def _turn_into(self, plain: Any) -> Self:
        """Moments show no shapes, so only the values as given can be read from them."""
        self.__class__, self.__dict__ = type(plain), vars(plain)
        return self

    def _read(self, X: Any) -> Table:
        missing = check_choice(self.missing, "missing", ("raise", "testwise", "listwise"))
        table = read_table(X, categorical=self.categorical, allow_missing=missing != "raise")
        empty = [j for j in table.incomplete if np.isnan(table.values[:, j]).all()]
        if empty:
            raise ValueError(
                f"Every value is missing (NaN) in {name_columns(table.schema, empty)}. "
                "Drop such columns."
            )
        if missing == "listwise" and table.incomplete:
            return _complete_rows(table)
        return table

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags


def _complete_rows(table: Table) -> Table:
    gaps = np.isnan(table.values[:, table.incomplete])
    complete = ~gaps.any(axis=1)
    if complete.sum() < _MIN_ROWS:
        worst_first = np.take(table.incomplete, np.argsort(-gaps.sum(axis=0), kind="stable"))
        raise ValueError(
            f"missing='listwise' leaves {complete.sum()} of {len(gaps)} rows, too few to test. "
            f"Values are missing in {name_columns(table.schema, worst_first)}, most in the first. "
            "Drop such columns, or use missing='testwise'."
        )
    return table.take_rows(complete)
