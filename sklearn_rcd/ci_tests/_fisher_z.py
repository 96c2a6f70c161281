"""Fisher's z test of vanishing partial correlation."""

from typing import Any, Self

from sklearn_rcd._table import Table
from sklearn_rcd.ci_tests._base import Floats
from sklearn_rcd.ci_tests._correlations import Correlations
from sklearn_rcd.ci_tests._covariance_input import read_covariance
from sklearn_rcd.ci_tests._gaussian import GaussianTest


class FisherZ(GaussianTest):
    """Fisher's z."""

    def fit_covariance(self, covariance: Any, n_samples: int, mean: Any = None) -> Self:
        """Fit on a covariance matrix."""
        schema, moments, rounding = read_covariance(covariance, n_samples, mean)
        self._set_schema(Table(moments.mean[None], schema))
        self._adopt(Correlations(moments, rounding))
        return self

    def _transform(self, table: Table) -> Floats:
        return self._sample.moments.standardise(table.values)
