"""What is left of two columns once others, and the products of those, are held fixed on the rows.

The square of a sum of two causes holds their product, which no block of features has. So in the
moments of the general reading, two effects of the same causes stay dependent given those causes.
The rows can do better: they give the products, and the shapes of a column's residual.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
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


class ResidualBlocks:
    """Answers from the rows that are complete for a query, with their weights and within groups."""

    def __init__(self, encoding: Encoding, rows: Table) -> None:
        self._encoding, self.rows, self._labels = encoding, rows, frozenset(encoding.labels)
        self._all_rows = _RowSpace(rows, None)
        self._block = lru_cache(_CACHED_CELLS // len(rows.values))(self._make_block)
        self._is_continuous = cache(encoding.is_continuous)

    def __reduce__(self) -> tuple[type["ResidualBlocks"], tuple[Encoding, Table]]:
        return type(self), (self._encoding, self.rows)

    def pair(self, x: int, y: int, given: Sequence[int]) -> ResidualPair | None:
        """Hold fixed the blocks of `given`, their products, and curves of both sides' fits.

        None means that too few rows are left, or that `given` determines a side.
        """
        if (family := self._family(x, y, given)) is None:
            return None
        features, gram, held = family.features, family.gram, family.checked.held
        span = _whitening(gram[np.ix_(held, held)], None)
        sides, firsts = [], []
        for j, own in zip((x, y), family.checked.sides, strict=True):
            residuals = np.eye(len(gram))[own]
            residuals[:, held] = -gram[np.ix_(own, held)] @ span @ span.T
            weights, n_firsts = _orthonormal(residuals @ gram @ residuals.T, self._n_firsts(j))
            sides.append(weights.T @ residuals @ features)
            firsts.append(n_firsts)
        space = family.space
        n_held = span.shape[1] + space.n_means
        if not all(firsts) or space.n_effective < n_held + sum(map(len, sides)):
            return None
        return ResidualPair(
            sides[0], sides[1], (firsts[0], firsts[1]), space.shares, space.n_effective, n_held
        )

    def deviances(self, x: int, y: int, given: Sequence[int]) -> tuple[float, float, float]:
        """Return the deviance per row that the moments see, that of the `pair`, and the rows.

        All are 0 if too few rows are left.
        """
        family = self._family(x, y, given)
        if family is None or family.space.n_effective < family.space.n_means + family.checked.size:
            return 0.0, 0.0, 0.0
        plain, checked = (roles.deviance(family.gram) for roles in (family.plain, family.checked))
        return plain, checked, family.space.n_effective - family.space.n_means

    def _make_block(self, column: int) -> Floats:
        """That of a column without gaps is centred here, since most queries use all rows."""
        block = self._encoding.block_of_values(column, self.rows.values[:, column])
        return block if column in self.rows.incomplete else self._all_rows.centre(block)

    def _n_firsts(self, column: int) -> int:
        return int(self._encoding.heads[column]) if column in self._labels else 1

    def _family(self, x: int, y: int, given: Sequence[int]) -> "_Family | None":
        space, blocks = self._all_rows, {j: self._block(j) for j in (x, y, *given)}
        if not blocks.keys().isdisjoint(self.rows.incomplete):
            if not (is_kept := self.rows.is_complete(blocks)).any():
                return None
            space = _RowSpace(self.rows, is_kept)
            blocks = {j: space.centre(b.compress(is_kept, axis=1)) for j, b in blocks.items()}
        firsts = [blocks[j][: self._n_firsts(j)] for j in given]
        n_plain = sum(len(blocks[j]) for j in given)
        n_products = sum(len(a) * len(b) for a, b in combinations(firsts, 2))
        if n_products > min(_MAX_PRODUCTS, space.n_effective / _ROWS_PER_PRODUCT):
            firsts, n_products = [], 0
        ends = {j: blocks[j] for j in (x, y)}
        curved = [j for j in ends if given and j not in self._labels]
        # The residual of a column with ties has the shape of its fit, and not of its noise.
        noisy = [j for j in curved if self._is_continuous(j)]
        n_design = n_plain + n_products
        n_linear = n_design + len(blocks[x]) + len(blocks[y])
        features = np.empty((n_linear + 2 * len(curved) + 3 * len(noisy), len(space.shares)))
        if given:
            np.concatenate([blocks[j] for j in given], out=features[:n_plain])
        start = n_plain
        for a, b in combinations(firsts, 2):
            for feature in a:
                np.multiply(feature, b, out=features[start : (start := start + len(b))])
        space.centre(features[n_plain:n_design])
        places = {}
        for j, block in ends.items():
            places[j] = list(range(start, start := start + len(block)))
            features[places[j][0] : start] = block
        gram = np.empty((len(features),) * 2)
        gram[:n_linear, :n_linear] = space.products(features[:n_linear], features[:n_linear])
        plain = _Roles(list(range(n_plain)), (places[x], places[y]))
        held = list(range(n_design))
        if curved:
            targets = [places[j][0] for j in curved]
            among = gram[:n_design, :n_design] + _RANK_TOLERANCE * np.eye(n_design)
            fits = np.linalg.solve(among, gram[:n_design, targets]).T @ features[:n_design]
            for j, target, fit in zip(curved, targets, fits, strict=True):
                held += [start, start + 1]
                features[start : (start := start + 2)] = space.shapes(fit)[1:]
                if j in noisy:
                    places[j] = list(range(start, start := start + 3))
                    features[start - 3 : start] = space.shapes(features[target] - fit)
            space.centre(features[n_linear:])
            gram[n_linear:] = space.products(features[n_linear:], features)
            gram[:n_linear, n_linear:] = gram[n_linear:, :n_linear].T
        return _Family(space, features, gram, plain, _Roles(held, (places[x], places[y])))


class _Roles(NamedTuple):
    """Which features of a family are held fixed, and which stand for each of the two sides."""

    held: list[int]
    sides: tuple[list[int], list[int]]

    @property
    def size(self) -> int:
        return len(self.held) + sum(map(len, self.sides))

    def deviance(self, gram: Floats) -> float:
        """Return minus the logarithm of Wilks' lambda, which is the deviance per row."""
        (x, y), start = self.sides, len(self.held)
        order = np.array(self.held + x + y)
        # With this ridge, a feature that the others determine adds nothing.
        ridge = _RANK_TOLERANCE * np.eye(len(order))
        of_y = np.linalg.cholesky(gram[order[:, None], order] + ridge)[start + len(x) :, start:]
        given_x = 2 * np.log(of_y.diagonal(len(x))).sum()
        return float(np.linalg.slogdet(of_y @ of_y.T)[1] - given_x)


class _Family(NamedTuple):
    """The centred features of one query, on the rows that are complete for it."""

    space: "_RowSpace"
    features: Floats
    gram: Floats
    plain: _Roles
    """What the moments see: the blocks alone."""
    checked: _Roles


def _orthonormal(gram: Floats, n_firsts: int) -> tuple[Floats, int]:
    """Return weights that orthonormalise features, and how many of them span the first ones."""
    weights, ranks = np.zeros((len(gram), 0)), []
    for start, stop in (0, n_firsts), (n_firsts, len(gram)):
        # What is new in these features, as weights on all of them.
        new = np.eye(len(gram))[:, start:stop] - weights @ weights.T @ gram[:, start:stop]
        weights = np.hstack([weights, new @ _whitening(new.T @ gram @ new, 1)])
        ranks.append(weights.shape[1])
    return weights, ranks[0]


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

    def centre(self, features: Floats) -> Floats:
        """Centre the `features` in place, and return them."""
        if self._groups and len(features):
            features[:] = self._groups.centred(features.T, self.shares).T
        features -= (features @ self.shares)[:, None]
        return features

    def shapes(self, feature: Floats) -> Floats:
        """Return a block for a single centred `feature`."""
        variance = float(self.products(feature, feature))
        scale = 1 / math.sqrt(variance) if variance > _RANK_TOLERANCE else 0.0
        return shapes_of_residual(feature * scale)

    def products(self, first: Floats, second: Floats) -> Floats:
        if self._are_even:
            return first @ second.T * self.shares[0]
        return (first * self.shares) @ second.T
