"""Reading a covariance matrix that stands in for the rows."""

import math
from numbers import Real
from typing import Any

import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_pandas_series

from sklearn_rcd._linear_algebra import EPSILON, cholesky
from sklearn_rcd._parameters import check_integer
from sklearn_rcd._statistics._gaussian import Moments, from_correlations, normalise
from sklearn_rcd._statistics._gaussian_statistics import GaussianStatistics
from sklearn_rcd._table import Schema, name_columns, read_table, require_memory
from sklearn_rcd._typing import Floats


def read_covariance(covariance: Any, n_samples: Any, mean: Any) -> GaussianStatistics:
    """Validate the arguments of `fit_covariance`."""
    if isinstance(n_samples, Real) and not isinstance(n_samples, bool) and n_samples % 1 == 0:
        n_samples = math.floor(n_samples)  # 1e9 is a float.
    n_samples = check_integer(n_samples, "n_samples", 1)
    schema, matrix = _read_matrix(covariance)
    centre = _read_mean(mean, schema)
    epsilon = max(schema.epsilons)
    tolerance = max(1e-10, 16 * len(matrix) * epsilon)
    std = _to_correlations(matrix, schema, tolerance)
    moments, ridge = from_correlations(n_samples, n_samples, centre, std, matrix), 0.0
    if moments is None:
        lower, ridge = _factor_with_least_ridge(matrix, tolerance)
        lower[std == 0] = 0.0
        moments = Moments(n_samples, n_samples, centre, std, lower, matrix)
    # This is the smallest residual standard deviation that the matrix can show.
    rounding = np.where(std > 0, math.sqrt(8 * epsilon + 2 * ridge), np.inf)
    return GaussianStatistics.of_moments(schema, moments, rounding)


def _read_matrix(covariance: Any) -> tuple[Schema, Floats]:
    try:
        table = read_table(covariance, allow_missing=True)
    except ValueError as error:
        raise ValueError(f"covariance must be a square matrix of finite numbers. {error}") from None
    schema = table.schema
    if schema.categorical or table.incomplete:
        raise ValueError(
            "covariance must hold only finite numbers, but there is text or NaN in "
            f"{name_columns(schema, schema.categorical or table.incomplete)}."
        )
    if table.shape[0] != table.shape[1]:
        raise ValueError(
            f"covariance must be a square matrix; got shape {table.shape}. For samples, use fit."
        )
    require_memory(8 * 6 * table.values.size, "Factoring the covariance matrix")
    if is_pandas_dataframe(covariance):
        index = tuple(covariance.index)
        if index not in (schema.labels, tuple(range(len(index)))):
            raise ValueError(
                "The rows and columns of covariance must have the same labels in the same order. "
                "Use covariance.loc[covariance.columns]."
            )
    return schema, table.values.astype(float, order="C")


def _read_mean(mean: Any, schema: Schema) -> Floats:
    n_columns = len(schema.labels)
    if mean is None:
        return np.zeros(n_columns)
    if is_pandas_series(mean) and schema.has_names:
        index = tuple(mean.index)
        if set(index) == set(schema.labels):
            mean = mean.loc[list(schema.labels)]
        elif index != tuple(range(len(index))):
            raise ValueError("mean must have the same labels as the columns of covariance.")
    message = f"mean must hold {n_columns} finite numbers, one per column of covariance"
    try:
        centre = np.array(mean, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{message}: {error}.") from None
    if centre.shape != (n_columns,):
        raise ValueError(f"{message}; got shape {centre.shape}.")
    if not np.isfinite(centre).all():
        raise ValueError(f"{message}; got NaN or infinity.")
    return centre


def _to_correlations(matrix: Floats, schema: Schema, tolerance: float) -> Floats:
    """Check the variances and the symmetry, normalise in place, and return the deviations."""
    variances = matrix.diagonal()
    impossible = np.flatnonzero((variances < 0) | ((variances == 0) & matrix.any(axis=0)))
    if len(impossible):
        raise ValueError(
            "covariance is not positive semi-definite: the variance is negative, or zero beside a "
            f"non-zero covariance, in {name_columns(schema, impossible)}."
        )
    std = normalise(matrix)
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > max(tolerance, 1e-7):
        pair = sorted(divmod(int(asymmetry.argmax()), len(matrix)))
        raise ValueError(
            f"covariance is not symmetric: the two entries for {name_columns(schema, pair)} differ."
        )
    matrix[...] = (matrix + matrix.T) / 2
    return std


def _factor_with_least_ridge(matrix: Floats, tolerance: float) -> tuple[Floats, float]:
    ridge = 0.0
    while ridge <= tolerance:
        try:
            return cholesky(matrix + ridge * np.eye(len(matrix))), ridge
        except np.linalg.LinAlgError:
            ridge = max(2 * ridge, EPSILON)
    raise ValueError(
        "covariance is not positive semi-definite: its correlation matrix has the eigenvalue "
        f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Rounded entries and pairwise deletion cause that; "
        "compute it from complete rows, or shrink it towards its diagonal."
    )
