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
    invert_lower,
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

    n_samples: int
    mean: Floats
    std: Floats
    """With divisor n; 0 for a constant."""
    vectors: Floats
    """Shape (p, d): a unit vector per column, zero for a constant, with the correlations as inner
    products. They keep twice as many digits of a small residual as the correlations do. With
    more samples than columns they form a lower triangle."""
    matrix: Floats | None
    """The correlations, unless the table is wide. A constant is uncorrelated with the rest."""
    precision: Floats | None = None
    """The inverse of `matrix`, if no variance inflation factor exceeds `MAX_INFLATION`."""

    def standardise(self, values: NDArray[Any]) -> Floats:
        """Return z-scores; a constant column is only centred."""
        return (values - self.mean) / np.where(self.std > 0, self.std, 1.0)


def compute_moments(values: NDArray[Any]) -> Moments:
    """Summarise complete rows. A tall table is never copied whole."""
    n_samples, n_columns = values.shape
    _require_working_set(n_samples, n_columns)
    if n_samples <= n_columns:
        frame = _Frame(values)
        shifted = frame.shift(values, order="F")
        offset = shifted.mean(axis=0)
        shifted -= offset
        shifted /= math.sqrt(n_samples)
        return _from_root(n_samples, frame.restore(offset), frame.unit, shifted)
    mean, unit, covariance = _covariance_in_place(values) or _covariance_in_blocks(values)
    std = normalise(covariance)
    moments = from_correlations(n_samples, mean, std * unit, covariance)
    return moments or _moments_by_qr(values)


def merge_moments(first: Moments, second: Moments) -> Moments:
    """Return the moments of two samples taken together."""
    n_samples = first.n_samples + second.n_samples
    _require_working_set(n_samples, len(first.mean))
    share = second.n_samples / n_samples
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
    if n_samples > len(gap):
        root = upper_factor(root)
    return _from_root(n_samples, first.mean + share * gap, unit, root)


def normalise(covariance: Floats) -> Floats:
    """Turn `covariance` into correlations in place, and return the standard deviations."""
    std = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    weights = _reciprocal(std)
    covariance *= weights
    covariance *= weights[:, None]
    np.fill_diagonal(covariance, 1.0)
    return std


def from_correlations(n_samples: int, mean: Floats, std: Floats, matrix: Floats) -> Moments | None:
    """Factor and invert `matrix`, or return None if it is too near singular to be trusted."""
    try:
        lower = cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    precision = _trusted_precision(lower)
    lower[std == 0] = 0.0
    return None if precision is None else Moments(n_samples, mean, std, lower, matrix, precision)


def _trusted_precision(lower: Floats) -> Floats | None:
    if np.square(lower.diagonal()).min() * MAX_INFLATION < 1:
        return None
    with np.errstate(all="ignore"):
        precision = gram(invert_lower(lower).T)
    return precision if precision.diagonal().max() <= MAX_INFLATION else None


def _reciprocal(scales: Floats) -> Floats:
    return 1 / np.where(scales > 0, scales, np.inf)


def _is_wide(n_samples: int, n_columns: int) -> bool:
    return n_columns > WIDE_COLUMNS and n_samples <= n_columns


def _require_working_set(n_samples: int, n_columns: int) -> None:
    if n_samples > n_columns:
        cells = 6 * n_columns**2
    else:
        cells = 3 * n_samples * n_columns + (0 if _is_wide(n_samples, n_columns) else n_columns**2)
    require_memory(8 * cells, f"Correlating {n_columns:,} columns of {n_samples:,} rows")


def _from_root(n_samples: int, mean: Floats, unit: Floats, root: Floats) -> Moments:
    """Build moments from a `root` (d, p) whose columns' inner products are covariances."""
    vectors = np.ascontiguousarray(root.T)
    std = np.sqrt(np.vecdot(vectors, vectors))
    vectors *= _reciprocal(std)[:, None]
    matrix = None
    if not _is_wide(n_samples, len(mean)):
        matrix = gram(vectors)
        np.fill_diagonal(matrix, 1.0)
    precision = _trusted_precision(vectors) if n_samples > len(mean) else None
    return Moments(n_samples, mean, std * unit, vectors, matrix, precision)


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

    def blocks(self, values: NDArray[Any], rows_per_column: int) -> Iterator[Floats]:
        n_samples, n_columns = values.shape
        cells = max(_BLOCK_CELLS, rows_per_column * n_columns**2)
        return (self.shift(values[rows]) for rows in chunks(n_samples, n_columns, cells))

    def restore(self, shifted: Floats) -> Floats:
        return (self._origin + shifted) * self.unit


def _covariance_in_place(values: NDArray[Any]) -> tuple[Floats, Any, Floats] | None:
    """Multiply the caller's array as it stands, or return None if that would lose digits."""
    if values.dtype != np.float64 or not (values.flags.forc and values.flags.aligned):
        return None
    n_samples = len(values)
    with np.errstate(all="ignore"):
        pilot = _pilot(values)
        if not _is_tame(pilot.mean(axis=0), pilot.var(axis=0), max_offset=3):
            return None
        mean = np.ones(n_samples) @ values / n_samples
        covariance = _centre(gram(values.T), mean, n_samples)
        return (mean, 1.0, covariance) if _is_tame(mean, covariance.diagonal(), 5) else None


def _is_tame(mean: Floats, variance: Floats, max_offset: float) -> bool:
    is_in_range = (variance > 1e-200) & (variance < 1e200)
    return bool((is_in_range & (mean**2 < max_offset**2 * variance)).all())


def _centre(products: Floats, mean: Floats, n_samples: int) -> Floats:
    for rows in chunks(len(mean), len(mean), 2**14):
        products[rows] /= n_samples
        products[rows] -= mean[rows, None] * mean
    return products


def _covariance_in_blocks(values: NDArray[Any]) -> tuple[Floats, Any, Floats]:
    n_samples, n_columns = values.shape
    frame = _Frame(values)
    sums, products = np.zeros(n_columns), np.zeros((n_columns, n_columns))
    for block in frame.blocks(values, rows_per_column=1):
        sums += np.ones(len(block)) @ block
        products += gram(block.T)
    offset = sums / n_samples
    return frame.restore(offset), frame.unit, _centre(products, offset, n_samples)


def _moments_by_qr(values: NDArray[Any]) -> Moments:
    """Factor the rows themselves, block by block, since their products lose a small residual."""
    n_samples, n_columns = values.shape
    frame = _Frame(values)
    upper = np.empty((0, n_columns + 1))
    for block in frame.blocks(values, rows_per_column=2):
        # Regressing on a leading column of ones centres the others.
        stacked = np.vstack([upper, np.column_stack([np.ones(len(block)), block])])
        upper = upper_factor(stacked)
    mean = frame.restore(upper[0, 1:] / upper[0, 0])
    return _from_root(n_samples, mean, frame.unit, upper[1:, 1:] / math.sqrt(n_samples))
