"""The sufficient statistics of Gaussian tests: computing them from rows, and merging them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._linear_algebra import (
    cholesky,
    chunks,
    gram,
    precision_from,
    upper_factor,
)
from sklearn_rcd._table import require_memory
from sklearn_rcd._typing import Floats

MAX_INFLATION = 1e9
"""The largest variance inflation factor at which correlations still give residuals to 6 digits."""

WIDE_COLUMNS = 4096
"""With more columns than this, and no more rows than columns, no p x p matrix is formed."""

_BLOCK_CELLS = 2**21
_PILOT_ROWS = 64


@dataclass(frozen=True, eq=False)
class Moments:
    """Means, standard deviations and correlations of a sample."""

    n_rows: int
    """It bounds the rank."""
    n_effective: float
    """The effective sample size."""
    mean: Floats
    std: Floats
    """With divisor n; 0 for a constant."""
    vectors: Floats
    """Shape (p, d): a unit vector per column, zero for a constant, with the correlations as inner
    products. They keep twice as many digits of a small residual as the correlations do. With
    more rows than columns they form a lower triangle."""
    matrix: Floats | None
    """The correlations, unless the table is wide. A constant is uncorrelated with the rest."""
    precision: Floats | None = None
    """The inverse of `matrix`, if no variance inflation factor exceeds `MAX_INFLATION`."""


def compute_moments(values: NDArray[Any], weights: Floats | None = None) -> Moments:
    """Summarise complete rows. A tall table is never copied whole."""
    n_rows, n_columns = values.shape
    size = n_rows, n_rows if weights is None else float(weights.sum())
    _require_working_set(n_rows, n_columns)
    if n_rows <= n_columns:
        frame, shares = _Frame(values), (np.ones(n_rows) if weights is None else weights) / size[1]
        shifted = frame.shift(values, order="F")
        offset = shares @ shifted
        shifted -= offset
        shifted *= np.sqrt(shares)[:, None]
        return _from_root(*size, frame.restore(offset), frame.unit, shifted)
    moments = from_correlations(*size, *correlate(values, weights))
    return moments or _from_root(*size, *_root_by_qr(values, weights))


def correlate(values: NDArray[Any], weights: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Return the means, standard deviations and correlations of complete rows."""
    found = _covariance_in_place(values) if weights is None else None
    mean, unit, covariance = found or _covariance_in_blocks(values, weights)
    return mean, normalise(covariance) * unit, covariance


def merge_moments(first: Moments, second: Moments) -> Moments:
    """Return the moments of two samples taken together."""
    n_rows, n_effective = first.n_rows + second.n_rows, first.n_effective + second.n_effective
    _require_working_set(n_rows, len(first.mean))
    share = second.n_effective / n_effective
    gap = second.mean - first.mean
    unit = np.maximum.reduce([first.std, second.std, np.abs(gap)])
    unit[unit == 0] = 1.0
    root = np.vstack(
        [
            first.vectors.T * (first.std / unit * math.sqrt(1 - share)),
            second.vectors.T * (second.std / unit * math.sqrt(share)),
            gap / unit * math.sqrt(share * (1 - share)),
        ]
    )
    if n_rows > len(gap):
        root = upper_factor(root)
    return _from_root(n_rows, n_effective, first.mean + share * gap, unit, root)


def from_estimate(n_effective: float, mean: Floats, std: Floats, matrix: Floats) -> Moments:
    """Factor correlations that were estimated, and that no set of rows has exactly."""
    # With more rows than columns the factor is square, as it is here.
    size = max(math.ceil(n_effective), len(matrix) + 1), n_effective
    if moments := from_correlations(*size, mean, std, matrix):
        return moments
    variances, directions = np.linalg.eigh(matrix)
    lower = upper_factor((directions * np.sqrt(variances.clip(0))).T).T
    return Moments(*size, mean, std, lower * (std > 0)[:, None], matrix)


def normalise(covariance: Floats) -> Floats:
    """Turn `covariance` into correlations in place, and return the standard deviations."""
    std = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    weights = _reciprocal(std)
    covariance *= weights
    covariance *= weights[:, None]
    np.fill_diagonal(covariance, 1.0)
    return std


def from_correlations(
    n_rows: int, n_effective: float, mean: Floats, std: Floats, matrix: Floats
) -> Moments | None:
    """Factor and invert `matrix`, or return None if it is too near singular to be trusted."""
    try:
        lower = cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    precision = _trusted_precision(lower)
    lower[std == 0] = 0.0
    return (
        None
        if precision is None
        else Moments(n_rows, n_effective, mean, std, lower, matrix, precision)
    )


def _trusted_precision(lower: Floats) -> Floats | None:
    if np.square(lower.diagonal()).min() * MAX_INFLATION < 1:
        return None
    with np.errstate(all="ignore"):
        precision = precision_from(lower)
    return precision if precision.diagonal().max() <= MAX_INFLATION else None


def _reciprocal(scales: Floats) -> Floats:
    return 1 / np.where(scales > 0, scales, np.inf)


def _is_wide(n_rows: int, n_columns: int) -> bool:
    return n_columns > WIDE_COLUMNS and n_rows <= n_columns


def _require_working_set(n_rows: int, n_columns: int) -> None:
    if n_rows > n_columns:
        cells = 6 * n_columns**2
    else:
        cells = 3 * n_rows * n_columns + (0 if _is_wide(n_rows, n_columns) else n_columns**2)
    require_memory(8 * cells, f"Correlating {n_columns:,} columns of {n_rows:,} rows")


def _from_root(
    n_rows: int, n_effective: float, mean: Floats, unit: Floats, root: Floats
) -> Moments:
    """Build moments from a `root` (d, p) whose columns' inner products are covariances."""
    vectors = np.ascontiguousarray(root.T)
    std = np.sqrt(np.vecdot(vectors, vectors))
    vectors *= _reciprocal(std)[:, None]
    matrix = None
    if not _is_wide(n_rows, len(mean)):
        matrix = gram(vectors)
        np.fill_diagonal(matrix, 1.0)
    precision = _trusted_precision(vectors) if n_rows > len(mean) else None
    return Moments(n_rows, n_effective, mean, std * unit, vectors, matrix, precision)


def _pilot(values: NDArray[Any]) -> NDArray[Any]:
    return values[:: max(1, len(values) // _PILOT_ROWS)]


class _Frame:
    """An origin and a unit per column, in which squares neither overflow nor cancel."""

    def __init__(self, values: NDArray[Any]) -> None:
        low, high = values.min(axis=0).astype(float), values.max(axis=0).astype(float)
        # Dividing by a power of two is exact.
        self.unit = np.ldexp(0.5, np.maximum(np.frexp(np.maximum(-low, high))[1], -1000))
        # Clipping puts the origin exactly on a constant.
        centre = (_pilot(values) / self.unit).mean(axis=0)
        self._origin = np.clip(centre, low / self.unit, high / self.unit)

    def shift(self, values: NDArray[Any], order: Any = "K") -> Floats:
        shifted = np.multiply(values, 1 / self.unit, order=order)
        shifted -= self._origin
        return shifted

    def blocks(
        self, values: NDArray[Any], weights: Floats | None, rows_per_column: int
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield some rows at a time, each times the root of its weight, and those roots."""
        n_rows, n_columns = values.shape
        for rows in chunks(n_rows, n_columns, max(_BLOCK_CELLS, rows_per_column * n_columns**2)):
            block = self.shift(values[rows])
            roots = np.ones(len(block)) if weights is None else np.sqrt(weights[rows])
            yield (block if weights is None else block * roots[:, None]), roots

    def restore(self, shifted: Floats) -> Floats:
        return (self._origin + shifted) * self.unit


def _covariance_in_place(values: NDArray[Any]) -> tuple[Floats, Any, Floats] | None:
    """Multiply the caller's array as it stands, or return None if that would lose digits."""
    if values.dtype != np.float64 or not (values.flags.forc and values.flags.aligned):
        return None
    n_rows = len(values)
    with np.errstate(all="ignore"):
        pilot = _pilot(values)
        if not _is_tame(pilot.mean(axis=0), pilot.var(axis=0), max_offset=3):
            return None
        mean = np.ones(n_rows) @ values / n_rows
        covariance = _centre(gram(values.T), mean, n_rows)
        return (mean, 1.0, covariance) if _is_tame(mean, covariance.diagonal(), 5) else None


def _is_tame(mean: Floats, variance: Floats, max_offset: float) -> bool:
    is_in_range = (variance > 1e-200) & (variance < 1e200)
    return bool((is_in_range & (mean**2 < max_offset**2 * variance)).all())


def _centre(products: Floats, mean: Floats, total: float) -> Floats:
    for rows in chunks(len(mean), len(mean), 2**14):
        products[rows] /= total
        products[rows] -= mean[rows, None] * mean
    return products


def _covariance_in_blocks(
    values: NDArray[Any], weights: Floats | None
) -> tuple[Floats, Any, Floats]:
    frame, n_columns = _Frame(values), values.shape[1]
    total, sums, products = 0.0, np.zeros(n_columns), np.zeros((n_columns, n_columns))
    for block, roots in frame.blocks(values, weights, rows_per_column=1):
        total += float(roots @ roots)
        sums += roots @ block
        products += gram(block.T)
    return frame.restore(sums / total), frame.unit, _centre(products, sums / total, total)


def _root_by_qr(values: NDArray[Any], weights: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Factor the rows themselves, block by block, since their products lose a small residual."""
    frame, upper = _Frame(values), np.empty((0, values.shape[1] + 1))
    for block, roots in frame.blocks(values, weights, rows_per_column=2):
        # Regressing on a leading column of ones centres the others.
        upper = upper_factor(np.vstack([upper, np.column_stack([roots, block])]))
    return frame.restore(upper[0, 1:] / upper[0, 0]), frame.unit, upper[1:, 1:] / abs(upper[0, 0])
