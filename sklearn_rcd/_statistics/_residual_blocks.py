"""What is left of two columns once others, and the products of those, are held fixed on the rows.

The square of a sum of two causes holds their product, which no block of features has. So in the
moments of the general reading, two effects of the same causes stay dependent given those causes.
The rows can do better: they give the products, and the shapes of a column's residual.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sklearn_rcd._features import Encoding, shapes_of_residual
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Mask

_MAX_PRODUCTS, _ROWS_PER_PRODUCT = 60, 20
"""Products are held fixed for up to 11 numbers, and only while they take little of the evidence."""
_CACHED_CELLS = 2**24
"""Blocks are kept for this many cells of the table, which is at most 400 MB for numbers."""
_RANK_TOLERANCE = 1e-9
"""A direction with less than this share of its block's variance left is a rounding error."""


class ResidualPair(NamedTuple):
    """Each side has a row for each feature. Those are uncorrelated, and have variance 1."""

    x: Floats
    y: Floats
    firsts: tuple[int, int]
    """How many features of each side stand for its normal score, or for its levels."""
    shares: Floats
    """The weight of each row. They add up to 1."""
    n_effective: float
    n_held: int
    """How many features and means were held fixed."""

    @property
    def correlations(self) -> Floats:
        return (self.x * self.shares) @ self.y.T

    @property
    def deviance(self) -> float:
        """Minus the logarithm of Wilks' lambda, which is the deviance per row."""
        canonical = np.linalg.svd(self.correlations, compute_uv=False)
        return float(-np.log(np.maximum(1 - canonical**2, _RANK_TOLERANCE)).sum())


class ResidualBlocks:
    """Answers from the rows that are complete for a query, with their weights and within groups."""

    def __init__(self, encoding: Encoding, rows: Table) -> None:
        self._encoding, self.rows, self._labels = encoding, rows, frozenset(encoding.labels)
        self._block = lru_cache(_CACHED_CELLS // len(rows.values))(self._make_block)

    def __reduce__(self) -> tuple[type["ResidualBlocks"], tuple[Encoding, Table]]:
        return type(self), (self._encoding, self.rows)

    def pair(self, x: int, y: int, given: Sequence[int]) -> ResidualPair | None:
        """Hold fixed the blocks of `given`, their products, and curves of each side's own fit.

        None means that too few rows are left, or that `given` determines a side.
        """
        if (found := self._family(x, y, given)) is None:
            return None
        space, blocks = found
        firsts = [blocks[j][: self._n_firsts(j)] for j in given]
        design, pairs = [blocks[j] for j in given], list(combinations(firsts, 2))
        n_products = sum(len(a) * len(b) for a, b in pairs)
        if 0 < n_products <= min(_MAX_PRODUCTS, space.n_effective / _ROWS_PER_PRODUCT):
            products = [(a[:, None] * b).reshape(len(a) * len(b), -1) for a, b in pairs]
            design.append(space.centred(np.vstack(products)))
        basis, sides = space.basis(design), []
        for j in x, y:
            block, held = blocks[j], basis
            if given and j not in self._labels:
                fitted = space.projected(block[:1], basis)
                # The residual of a column with ties has the shape of its fit, and not of its noise.
                if self._encoding.is_continuous(j):
                    block = space.shapes(block[:1] - fitted)
                curves = space.shapes(fitted)[1:]
                held = np.vstack([basis, space.basis([curves - space.projected(curves, basis)], 1)])
            sides.append((block, held))
        return self._paired(space, (x, y), sides)

    def plain_pair(self, x: int, y: int, given: Sequence[int]) -> ResidualPair | None:
        """Hold fixed only the blocks of `given`, as the moments do, on the same rows as `pair`."""
        if (found := self._family(x, y, given)) is None:
            return None
        space, blocks = found
        basis = space.basis([blocks[j] for j in given])
        return self._paired(space, (x, y), [(blocks[x], basis), (blocks[y], basis)])

    def _make_block(self, column: int) -> Floats:
        return self._encoding.block_of_values(column, self.rows.values[:, column])

    def _n_firsts(self, column: int) -> int:
        return int(self._encoding.heads[column]) if column in self._labels else 1

    def _family(
        self, x: int, y: int, given: Sequence[int]
    ) -> "tuple[_RowSpace, dict[int, Floats]] | None":
        columns = x, y, *given
        is_kept = None
        if not set(self.rows.incomplete).isdisjoint(columns):
            is_kept = self.rows.is_complete(columns)
            if not is_kept.any():
                return None
        space = _RowSpace(self.rows, is_kept)
        kept = slice(None) if is_kept is None else is_kept
        return space, {j: space.centred(self._block(j)[:, kept]) for j in columns}

    def _paired(
        self, space: "_RowSpace", ends: tuple[int, int], sides: list[tuple[Floats, Floats]]
    ) -> ResidualPair | None:
        lefts, firsts = [], []
        for j, (block, held) in zip(ends, sides, strict=True):
            left, size = block - space.projected(block, held), self._n_firsts(j)
            first = space.basis([left[:size]], 1)
            further = space.basis([left[size:] - space.projected(left[size:], first)], 1)
            lefts.append(np.vstack([first, further]))
            firsts.append(len(first))
        n_held = max(len(held) for _, held in sides) + space.n_means
        if not all(firsts) or space.n_effective < n_held + sum(map(len, lefts)):
            return None
        return ResidualPair(
            lefts[0], lefts[1], (firsts[0], firsts[1]), space.shares, space.n_effective, n_held
        )


class _RowSpace:
    """Features of some weighted rows, each as one row of a matrix, under the mean product."""

    def __init__(self, rows: Table, is_kept: Mask | None) -> None:
        weights, self._groups = rows.row_weights, rows.groups
        weights = np.ones(len(rows.values)) if weights is None else weights
        if is_kept is not None:
            weights, self._groups = weights[is_kept], rows.groups and rows.groups.take(is_kept)
        self.n_effective = float(weights.sum())
        self.shares = weights / self.n_effective
        self.n_means = self._groups.n_present if self._groups else 1

    def centred(self, features: Floats) -> Floats:
        if self._groups:
            features = self._groups.centred(features.T, self.shares).T
        return features - (features @ self.shares)[:, None]

    def shapes(self, feature: Floats) -> Floats:
        """Return a block for a single centred `feature`."""
        variance = float(np.square(feature[0]) @ self.shares)
        scale = 1 / math.sqrt(variance) if variance > _RANK_TOLERANCE else 0.0
        return self.centred(shapes_of_residual(feature[0] * scale))

    def basis(self, blocks: list[Floats], scale: float | None = None) -> Floats:
        """Orthonormalise centred features, whose variance was about `scale` before any fit."""
        features = np.vstack([np.empty((0, len(self.shares))), *blocks])
        if not len(features):
            return features
        variances, directions = np.linalg.eigh((features * self.shares) @ features.T)
        is_kept = variances > _RANK_TOLERANCE * (scale or max(variances[-1], 1.0))
        return np.asarray((directions[:, is_kept] / np.sqrt(variances[is_kept])).T @ features)

    def projected(self, features: Floats, basis: Floats) -> Floats:
        return ((features * self.shares) @ basis.T) @ basis
