"""Regression features: each column as it is, a spline basis for it, and products of two columns."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.preprocessing import SplineTransformer

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.inspection._estimation._matrix import BLOCK_CELLS, Matrix, Part
from sklearn_rcd.inspection._estimation._sample import Design

LINEAR, CURVE, PRODUCT, DETAIL, INTERACTION = range(5)
"""Families. `DETAIL` is that of the cause's own curve, and interactions count on from the last."""

_GRID = (np.arange(200) + 0.5) / 200
"""The quantiles that stand in for a column when its basis is chosen."""
_MIN_KNOTS, _MAX_KNOTS = 3, 14
_MAX_SKEWNESS = 0.75
_OFFSETS = np.geomspace(1e-3, 3, 24)
"""From a column's lowest value to the zero of its logarithm, in standard deviations."""
_DECAY = 2.0
"""The prior variance of a column's k-th curve falls as this power of k."""
_N_SMOOTHEST = 3
_MAX_CURVED_COLUMNS = 30
_MAX_PRODUCTS = 300


class Features(NamedTuple):
    """Columns of a regression. Those of a term share a penalty, and so, loosely, a family's."""

    values: Matrix
    terms: Indices
    families: Indices
    priors: Floats
    """The variance of each coefficient, relative to the others of its term."""

    @classmethod
    def term(cls, values: Floats, family: int, decay: float = 0) -> "Features":
        width = values.shape[1]
        priors = np.arange(1.0, width + 1) ** -decay
        return cls(Matrix.of(values), np.zeros(width, np.intp), np.full(width, family), priors)

    @classmethod
    def of_part(cls, part: Part, terms: Indices, family: int) -> "Features":
        values = Matrix((part,), len(part.source))
        return cls(values, terms, np.full(len(terms), family), np.ones(len(terms)))

    @classmethod
    def join(cls, parts: Sequence["Features"], n_rows: int) -> "Features":
        parts = [cls.term(np.empty((n_rows, 0)), 0), *parts]
        width = sum(len(part.terms) for part in parts)
        require_memory(64 * width**2, f"A regression on {width:,} features")
        starts = np.cumsum([0, *(part.terms.max(initial=-1) + 1 for part in parts)])
        return cls(
            Matrix.join([part.values for part in parts if part.terms.size], n_rows),
            np.concatenate(
                [part.terms + start for part, start in zip(parts, starts, strict=False)]
            ),
            np.concatenate([part.families for part in parts]),
            np.concatenate([part.priors for part in parts]),
        )

    def where(self, is_kept: np.ndarray) -> "Features":
        return Features(self.values.where(is_kept), *(field[is_kept] for field in self[1:]))

    def modifiers(self, design: Design) -> "Features":
        """Return, centred, what a cause may interact with: the lines and the smoothest curves."""
        found = self.where(
            (self.families < PRODUCT) & (self.priors > (_N_SMOOTHEST + 0.5) ** -_DECAY)
        )
        return found._replace(values=found.values.minus(found.values.mean(design)))

    def times(self, column: Floats) -> "Features":
        """Return the interactions with the cause, as families of their own."""
        values = self.values.times(column)
        return self._replace(values=values, families=self.families + INTERACTION)


class Basis:
    """A numeric column's standardised value, its logarithm if it is skewed, and its curves."""

    def __init__(self, column: Floats, weights: Floats) -> None:
        is_seen = ~np.isnan(column)
        seen, weights = column[is_seen], weights[is_seen]
        self._low, self._range = seen.min(), np.ptp(seen) or 1.0
        seen = (seen - self._low) / self._range
        grid = np.quantile(seen, _GRID, weights=weights, method="inverted_cdf")
        self._log = _symmetrizing_log(grid)
        self._moments = [_moments(scores, weights) for scores in (seen, self._smooth(seen))]
        points = self._smooth(np.concatenate([[0], grid, [1]]))
        n_knots = int(np.clip(1.3 * weights.sum() ** (1 / 3), _MIN_KNOTS, _MAX_KNOTS))
        knots = np.unique(np.quantile(points, np.linspace(0, 1, n_knots)).round(9))
        self._splines = None
        if len(np.unique(points)) > 2:
            self._splines = SplineTransformer(knots=knots[:, None], extrapolation="linear")
            self._splines.fit(knots[:, None])
            self._rotation = _orthonormalizer(self._raw(np.concatenate([[0], grid, [1]])))[:, 2:]

    @property
    def is_skewed(self) -> bool:
        return self._log is not None

    def __call__(self, column: Floats) -> "Expansion":
        scaled = self._scaled(column)
        linear, smooth = (
            np.where(np.isnan(column), 0, (scores - center) / scale)[:, None]
            for scores, (center, scale) in zip(
                (scaled, self._smooth(scaled)), self._moments, strict=True
            )
        )
        return Expansion(
            linear, smooth if self.is_skewed else linear, partial(self._curves, column)
        )

    def _curves(self, column: Floats, dtype: type = float) -> Floats:
        width = self._rotation.shape[1] if self._splines else 0
        curves: Floats = np.empty((len(column), width), dtype, order="F")
        for rows in chunks(len(column), _MAX_KNOTS, BLOCK_CELLS) if width else ():
            curves[rows] = self._raw(self._scaled(column[rows])) @ self._rotation
        curves[np.isnan(column)] = 0
        return curves

    def _scaled(self, column: Floats) -> Floats:
        return np.where(np.isnan(column), 0, (column - self._low) / self._range)

    def _smooth(self, scaled: Floats) -> Floats:
        if self._log is None:
            return scaled
        is_flipped, offset = self._log
        logs = np.log1p((1 - scaled if is_flipped else scaled) / offset) / np.log1p(1 / offset)
        return 1 - logs if is_flipped else logs

    def _raw(self, scaled: Floats) -> Floats:
        """Powers come before the splines that span them, so the first curves are the smoothest."""
        assert self._splines is not None
        smooth = self._smooth(scaled)
        powers = [np.ones_like(scaled), scaled, smooth, smooth**2, smooth**3]
        return np.column_stack([*powers, self._splines.transform(smooth[:, None])])


class Expansion(NamedTuple):
    """One column's features. A gap gets zeros, which is about their mean."""

    linear: Floats
    """The standardised column, or an indicator for each level but the most common."""
    smooth: Floats
    """The logarithm of a skewed column, and otherwise `linear` itself."""
    curves: Callable[..., Floats]
    """They take far more memory, and so are built on demand, in any dtype."""


def expand(table: Table, column: int, weights: Floats) -> Expansion:
    values = np.asarray(table.values[:, column], float)
    is_seen = ~np.isnan(values)
    if table.schema.levels[column] is None and is_seen.any():
        return Basis(values, weights)(values)
    shares = np.bincount(values[is_seen].astype(np.intp), weights[is_seen]) / (
        weights @ is_seen or 1
    )
    levels = np.argsort(-shares, kind="stable")[1 : np.count_nonzero(shares)]
    require_memory(32 * len(values) * len(levels), f"Indicators of {len(levels):,} levels")
    indicators = 2 * is_seen[:, None] * ((values[:, None] == levels) - shares[levels])
    return Expansion(indicators, indicators, partial(np.empty, (len(values), 0)))


def expand_all(
    table: Table,
    weights: Floats,
    targets: Floats | Mask,
    max_curved: int = _MAX_CURVED_COLUMNS,
    max_products: int = _MAX_PRODUCTS,
) -> Features:
    """Where curves and products would be too many, the columns nearest the `targets` get them."""
    n_rows, n_columns = table.shape
    n_cells = n_rows * (2 * n_columns + _MAX_KNOTS * min(n_columns, max_curved) / 2)
    require_memory(8 * n_cells, f"Adjusting for {n_columns:,} columns of {n_rows:,} rows")
    columns = [expand(table, column, weights) for column in range(n_columns)]
    centered = targets - np.average(targets, axis=0, weights=weights)
    scores = centered / np.maximum(np.abs(centered).max(axis=0), 1e-300)
    scores = scores * weights[:, None] / np.sqrt(np.maximum(weights @ scores**2, 1e-300))
    ranked = np.argsort([-np.square(scores.T @ one.smooth).sum() for one in columns], kind="stable")
    builders = [columns[j].curves for j in ranked[:max_curved]]
    pool, lines, smooths = _pooled(columns, n_rows)
    del columns
    factors = [(lines[j], smooths[j]) for j in ranked]
    left, right, terms = _products(factors, min(max_products, weights.sum() / 2))
    # Penalised curves need no more digits than single precision has, and are most of the memory.
    curves = [Features.term(build(np.float32), CURVE, _DECAY) for build in builders]
    owners = np.repeat(np.arange(n_columns), [len(line) for line in lines])
    straight = Features.of_part(Part(pool, np.arange(len(owners))), owners, LINEAR)
    products = Features.of_part(Part(pool, left, right), terms, PRODUCT)
    return Features.join([straight, *curves, products], n_rows)


def _pooled(columns: list[Expansion], n_rows: int) -> tuple[Floats, list[range], list[range]]:
    """Return all lines and then all logarithms side by side, and where each column has them."""
    logs = [column.smooth for column in columns if column.smooth is not column.linear]
    blocks = [column.linear for column in columns] + logs
    ends = np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    spans = list(map(range, ends, ends[1:]))
    lines, of_logs = spans[: len(columns)], iter(spans[len(columns) :])
    smooths = [
        line if column.smooth is column.linear else next(of_logs)
        for line, column in zip(lines, columns, strict=True)
    ]
    return np.concatenate([np.empty((0, n_rows)), *(block.T for block in blocks)]).T, lines, smooths


def _products(factors: list[tuple[range, range]], room: float) -> Indices:
    """Return the two factors and the term of up to `room` products of lines, or of logarithms."""
    found: list[tuple[int, int, int]] = []
    for later, earlier in _pairs(len(factors)):
        pairs = list(zip(factors[earlier], factors[later], strict=True))
        for left, right in dict.fromkeys(reversed(pairs)):
            if len(left) * len(right) <= room - len(found):
                term = found[-1][2] + 1 if found else 0
                found += [(a, b, term) for a in left for b in right]
        if room - len(found) < 1:
            break
    return np.array(found, dtype=np.intp).reshape(-1, 3).T


def _pairs(n_items: int) -> Iterator[tuple[int, int]]:
    """List all pairs among the first items before any pair with a later one."""
    return ((later, earlier) for later in range(n_items) for earlier in range(later))


def _moments(values: Floats, weights: Floats) -> tuple[float, float]:
    center = np.average(values, weights=weights)
    return center, np.sqrt(np.average((values - center) ** 2, weights=weights)) or 1.0


def _skewness(values: Floats) -> Floats:
    centered = values - values.mean(axis=0)
    variance = np.maximum((centered**2).mean(axis=0), 1e-100)
    return np.asarray((centered**3).mean(axis=0) / variance**1.5)


def _symmetrizing_log(grid: Floats) -> tuple[bool, float] | None:
    """Return whether to mirror the values, and what to add, for their least skewed logarithm."""
    skewness = float(_skewness(grid))
    if abs(skewness) < _MAX_SKEWNESS or len(np.unique(grid)) < 3:
        return None
    offsets = grid.std() * _OFFSETS
    logs = np.log((1 - grid if skewness < 0 else grid)[:, None] + offsets)
    return skewness < 0, float(offsets[np.abs(_skewness(logs)).argmin()])


def _orthonormalizer(columns: Floats) -> Floats:
    """Return the matrix that does Gram-Schmidt on `columns`, without those that add nothing."""
    kept, found = np.empty((columns.shape[1], 0)), columns[:, :0]
    for column, unit in zip(columns.T, np.eye(columns.shape[1]), strict=True):
        recipe = unit - kept @ (found.T @ column) / len(column)
        rest = columns @ recipe
        if (size := np.sqrt(np.mean(rest**2))) > 1e-5:
            kept, found = (
                np.column_stack([kept, recipe / size]),
                np.column_stack([found, rest / size]),
            )
    return kept
