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
        self._all_rows = _RowSpace(rows, None)
        self._block = lru_cache(_CACHED_CELLS // len(rows.values))(self._make_block)

    def __reduce__(self) -> tuple[type["ResidualBlocks"], tuple[Encoding, Table]]:
        return type(self), (self._encoding, self.rows)

    def pair(self, x: int, y: int, given: Sequence[int]) -> ResidualPair | None:
        """Hold fixed the blocks of `given`, their products, and curves of each side's own fit.

        None means that too few rows are left, or that `given` determines a side.
        """
        family = self._family(x, y, given)
        return family and self._checked(family)

    def pairs(
        self, x: int, y: int, given: Sequence[int]
    ) -> tuple[ResidualPair | None, ResidualPair | None]:
        """Return first what the moments see, with only the blocks held fixed, and then `pair`."""
        if (family := self._family(x, y, given)) is None:
            return None, None
        size = family.n_plain
        span = _Span.of(family.design[:size], family.gram[:size, :size])
        lefts = [family.space.left(block, span) for block in family.blocks]
        return self._paired(family, lefts, span.rank), self._checked(family)

    def _checked(self, family: "_Family") -> ResidualPair | None:
        space, span = family.space, _Span.of(family.design, family.gram)
        lefts, n_curves = [], 0
        for j, block in zip(family.ends, family.blocks, strict=True):
            if not family.n_plain or j in self._labels:
                lefts.append(space.left(block, span))
                continue
            residual = space.left(block[:1], span)
            curves = space.shapes(block[:1] - residual)[1:]
            # The residual of a column with ties has the shape of its fit, and not of its noise.
            own = space.shapes(residual) if self._encoding.is_continuous(j) else block
            left = space.left(np.vstack([own, curves]), span)
            further = space.span(left[len(own) :])
            lefts.append(space.left(left[: len(own)], further))
            n_curves = max(n_curves, further.rank)
        return self._paired(family, lefts, span.rank + n_curves)

    def _make_block(self, column: int) -> Floats:
        """That of a column without gaps is centred here, since most queries use all rows."""
        block = self._encoding.block_of_values(column, self.rows.values[:, column])
        return block if column in self.rows.incomplete else self._all_rows.centred(block)

    def _n_firsts(self, column: int) -> int:
        return int(self._encoding.heads[column]) if column in self._labels else 1

    def _family(self, x: int, y: int, given: Sequence[int]) -> "_Family | None":
        space, blocks = self._all_rows, {j: self._block(j) for j in (x, y, *given)}
        if not blocks.keys().isdisjoint(self.rows.incomplete):
            if not (is_kept := self.rows.is_complete(blocks)).any():
                return None
            space = _RowSpace(self.rows, is_kept)
            blocks = {j: space.centred(b.compress(is_kept, axis=1)) for j, b in blocks.items()}
        firsts = [blocks[j][: self._n_firsts(j)] for j in given]
        n_plain = sum(len(blocks[j]) for j in given)
        n_products = sum(len(a) * len(b) for a, b in combinations(firsts, 2))
        if n_products > min(_MAX_PRODUCTS, space.n_effective / _ROWS_PER_PRODUCT):
            firsts, n_products = [], 0
        design, start = np.empty((n_plain + n_products, len(space.shares))), n_plain
        if given:
            np.concatenate([blocks[j] for j in given], out=design[:n_plain])
        for a, b in combinations(firsts, 2):
            for feature in a:
                np.multiply(feature, b, out=design[start : (start := start + len(b))])
        if n_products:
            design[n_plain:] = space.centred(design[n_plain:])
        return _Family(space, (x, y), [blocks[x], blocks[y]], design, space.gram(design), n_plain)

    def _paired(self, family: "_Family", lefts: list[Floats], rank: int) -> ResidualPair | None:
        space, sides, firsts = family.space, [], []
        for j, left in zip(family.ends, lefts, strict=True):
            gram, size = space.gram(left), self._n_firsts(j)
            weights = np.zeros((len(left), 0))
            for start, stop in (0, size), (size, len(left)):
                # What is new in these features, as weights on all of them.
                new = np.eye(len(left))[:, start:stop] - weights @ weights.T @ gram[:, start:stop]
                weights = np.hstack([weights, new @ _whitening(new.T @ gram @ new, 1)])
                firsts += [weights.shape[1]] * (not start)
            sides.append(weights.T @ left)
        n_held = rank + space.n_means
        if not all(firsts) or space.n_effective < n_held + sum(map(len, sides)):
            return None
        return ResidualPair(
            sides[0], sides[1], (firsts[0], firsts[1]), space.shares, space.n_effective, n_held
        )


class _Family(NamedTuple):
    """The centred features of one query, on the rows that are complete for it."""

    space: "_RowSpace"
    ends: tuple[int, int]
    blocks: list[Floats]
    """Those of the two `ends`."""
    design: Floats
    """The blocks that are held fixed, which are the first `n_plain` rows, and their products."""
    gram: Floats
    n_plain: int


class _Span(NamedTuple):
    """Features, and weights that would make them orthonormal. Applying those would cost most."""

    features: Floats
    weights: Floats

    @classmethod
    def of(cls, features: Floats, gram: Floats, scale: float | None = None) -> "_Span":
        return cls(features, _whitening(gram, scale))

    @property
    def rank(self) -> int:
        return self.weights.shape[1]


def _whitening(gram: Floats, scale: float | None) -> Floats:
    """Orthonormalise centred features, whose variance was about `scale` before any fit."""
    if not len(gram):
        return gram
    variances, directions = np.linalg.eigh(gram)
    is_kept = variances > _RANK_TOLERANCE * (scale or max(variances[-1], 1.0))
    return np.asarray(directions[:, is_kept] / np.sqrt(variances[is_kept]))


class _RowSpace:
    """Features of some weighted rows, each as one row of a matrix, under the mean product."""

    def __init__(self, rows: Table, is_kept: Mask | None) -> None:
        weights, self._groups = rows.row_weights, rows.groups
        weights = np.ones(len(rows.values)) if weights is None else weights
        if is_kept is not None:
            weights, self._groups = weights[is_kept], rows.groups and rows.groups.take(is_kept)
        self.n_effective = float(weights.sum())
        self.shares = weights / self.n_effective
        self._are_even = rows.weights is None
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

    def gram(self, features: Floats) -> Floats:
        return self._products(features, features)

    def span(self, residuals: Floats) -> _Span:
        return _Span.of(residuals, self.gram(residuals), 1)

    def left(self, features: Floats, span: _Span) -> Floats:
        """Return the residuals of `features` on a `span`."""
        slopes = self._products(features, span.features) @ span.weights @ span.weights.T
        return features - slopes @ span.features

    def _products(self, first: Floats, second: Floats) -> Floats:
        if self._are_even:
            return first @ second.T * self.shares[0]
        return (first * self.shares) @ second.T
