"""Regressions among columns that are blocks of features, many at a time."""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._features import Encoding
from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._statistics._gaussian._stacks import count_rank, factorize, partial_out
from sklearn_rcd._statistics._gaussian._testwise_deletion import TestwiseRows
from sklearn_rcd._typing import Floats, Indices

_MAX_INFLATION = 1e7
"""Beyond this variance inflation, an inverse is too coarse to tell ranks from."""


class Residuals(NamedTuple):
    """Covariances of x's features, then y's, given z, for some queries of a batch."""

    slots: Indices
    stack: Floats
    x_width: int
    dofs: Floats
    heads: Sequence[int]
    """How many of x's features, and of y's, stand for the column itself and not for a curve."""


class BlockCovariance:
    """The covariance of standardised features, of which a constant one has variance zero.

    It takes over `matrix`, which for a wide table of curves is too large to copy.
    """

    testwise: TestwiseRows | None = None

    def __init__(
        self, encoding: Encoding, n_effective: float, mean: Floats, std: Floats, matrix: Floats
    ) -> None:
        self.heads, self.widths, self._starts = encoding.heads, encoding.widths, encoding.starts
        self.n_effective, self.mean, self.std = n_effective, mean, std
        self.covariance = np.ascontiguousarray(matrix)
        self.covariance[std == 0], self.covariance[:, std == 0] = 0.0, 0.0

    def with_deletion(self, testwise: TestwiseRows) -> Self:
        """Return a twin that answers each query from the rows that are complete for it."""
        twin = copy(self)
        twin.testwise = testwise
        return twin

    def _shapes(self, columns: Indices) -> Indices:
        """Return numbers that are equal for columns whose features can share a stack."""
        return 2 * self.widths[columns] + (self.heads[columns] < self.widths[columns])

    def features_of(self, columns: Indices) -> Indices:
        """List the features of each row of `columns`, padded with -1, in shape (width, rows)."""
        widths = self.widths[columns]
        totals = widths.sum(axis=1)
        flat = widths.ravel()
        shifts = self._starts[columns].ravel() - (flat.cumsum() - flat)
        features = np.full((len(columns), totals.max()), -1)
        is_real = np.arange(features.shape[1]) < totals[:, None]
        features[is_real] = shifts.repeat(flat) + np.arange(totals.sum())
        return features.T

    def residuals(self, queries: Indices) -> Iterator[Residuals]:
        """Partial z out of x and y, for rows of x, y, then z."""
        widths = self.widths[queries]
        shapes = self._shapes(queries[:, 0]) * 2 * len(self.covariance) + self._shapes(
            queries[:, 1]
        )
        for slots in _stacks(shapes, widths.sum(axis=1)):
            chunk = queries[slots]
            x_width, y_width = widths[slots[0], :2].tolist()
            features = np.vstack([self.features_of(chunk[:, 2:]), self.features_of(chunk[:, :2])])
            stack, sizes = self._covariances(chunk, features)
            stack, rank = partial_out(stack, len(features) - x_width - y_width)
            yield Residuals(
                slots, stack, x_width, sizes - 1 - rank, self.heads[chunk[0, :2]].tolist()
            )

    def scan(self, target: int, given: Indices, candidates: Indices) -> Iterator[Residuals]:
        """Like `residuals` with each candidate as x and `target` as y, factorising z once."""
        if self.testwise:
            rest = np.tile(np.append(target, given), (len(candidates), 1))
            yield from self.residuals(np.column_stack([candidates, rest]))
            return
        z = self.features_of(given[None])[:, 0]
        y = self._starts[target] + np.arange(self.widths[target])
        panel = self.covariance[z].T
        factors, pivots = factorize(np.vstack([panel[z], panel])[:, :, None])
        loadings = factors[len(z) :, :, 0]
        dofs = self.n_effective - 1.0 - count_rank(pivots)
        widths = self.widths[candidates]
        for slots in _stacks(self._shapes(candidates), widths + len(y) + len(z)):
            x = self._starts[candidates[slots]] + np.arange(widths[slots[0]])[:, None]
            features = np.vstack([x, y[:, None].repeat(len(slots), axis=1)])
            known = loadings[features]
            stack = self.covariance[features[:, None], features]
            stack -= np.einsum("iqk,jqk->ijq", known, known)
            heads = self.heads[[candidates[slots[0]], target]].tolist()
            yield Residuals(slots, stack, len(x), np.full(len(slots), dofs.item()), heads)

    def given_rest(
        self, rows: Indices, pairs: Indices
    ) -> Iterator[tuple[Indices, Iterator[Residuals]]]:
        """Partial a row's other columns out of each pair of its slots, by one inverse.

        Yields the positions of some rows, and residuals numbered by row, then pair. Rows whose
        covariance is nearly singular are left out.
        """
        widths = self.widths[rows].sum(axis=1)
        for slots in _stacks(widths, widths):
            stack, sizes = self._covariances(rows[slots], self.features_of(rows[slots]))
            precisions = _invert(stack.T)
            regular = _is_regular(precisions)
            if regular.any():
                kept = slots[regular]
                yield (
                    kept,
                    self._pair_residuals(precisions[regular], rows[kept], sizes[regular], pairs),
                )

    def _pair_residuals(
        self, precisions: Floats, rows: Indices, sizes: Floats, pairs: Indices
    ) -> Iterator[Residuals]:
        """The covariance of a pair given the rest is the inverse of its block of the precision."""
        size, widths, ends = precisions.shape[1], self.widths[rows], rows[:, pairs].reshape(-1, 2)
        starts = (widths.cumsum(axis=1) - widths)[:, pairs].reshape(-1, 2)
        for slots in _stacks(self._shapes(ends) @ [2 * size + 2, 1], self.widths[ends].sum(axis=1)):
            x_width, y_width = self.widths[ends[slots[0]]].tolist()
            offsets = np.concatenate([np.arange(x_width), np.arange(y_width)])
            owners = slots // len(pairs)
            features = starts[slots].repeat([x_width, y_width], axis=1) + offsets
            blocks = precisions[owners[:, None, None], features[:, :, None], features[:, None]]
            dofs = sizes[owners] - 1 - (size - len(offsets))
            heads = self.heads[ends[slots[0]]].tolist()
            yield Residuals(slots, np.linalg.inv(blocks).T, x_width, dofs, heads)

    def is_regular(self, columns: Indices) -> bool:
        """Whether no feature of `columns` is nearly a function of the others."""
        features = self.features_of(columns[None])[:, 0]
        return bool(_is_regular(_invert(self.covariance[np.ix_(features, features)][None]))[0])

    def total_dependence(self, columns: Indices) -> Floats:
        """Return per column the sum of its squared canonical correlations with `columns`."""
        if not len(columns):
            return np.zeros(0)
        features, widths = self.features_of(columns[None])[:, 0], self.widths[columns]
        starts, whitenings = widths.cumsum() - widths, {}
        for slot in np.flatnonzero(widths > 1).tolist():
            own = slice(first := self._starts[columns[slot]], first + widths[slot])
            # A basis may be rank deficient, as on a column that is nearly always one value.
            variances, directions = np.linalg.eigh(self.covariance[own, own])
            whitenings[slot] = directions / np.sqrt(np.where(variances > 1e-9, variances, np.inf))

        def whiten(rows: Floats, slots: range) -> Floats:
            for slot in whitenings.keys() & slots:
                block = rows[starts[slot] - starts[slots[0]] :][: widths[slot]]
                block[:] = whitenings[slot].T @ block
            return rows

        totals, everything = np.empty(len(columns)), range(len(columns))
        for chunk in chunks(len(columns), int(widths.max()) * len(features), 2**22):
            own_features = self.features_of(columns[None, chunk])[:, 0]
            rows = whiten(self.covariance[own_features].take(features, axis=1), everything[chunk])
            rows = whiten(rows.T.copy(), everything)
            squares = np.einsum("ij,ij->j", rows, rows)
            totals[chunk] = np.add.reduceat(squares, starts[chunk] - starts[chunk][0])
        return totals

    def _covariances(self, queries: Indices, features: Indices) -> tuple[Floats, Floats]:
        """Return each query's covariance, and the effective sample size behind it."""
        if self.testwise:
            return self.testwise.covariances(queries, features.T).T, self.testwise.sizes(queries)
        stack, is_real = self.covariance[features[:, None], features], features >= 0
        if not is_real.all():
            # The padding is a feature of zeros, which has rank 0.
            stack *= is_real[:, None] & is_real
        return stack, np.full(len(queries), self.n_effective)


def _invert(matrices: Floats) -> Floats:
    """Invert a stack, with NaN for the matrices that are exactly singular."""
    try:
        return np.asarray(np.linalg.inv(matrices), dtype=float)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.full(matrices.shape, np.nan)
        return np.concatenate([_invert(half) for half in np.array_split(matrices, 2)])


def _is_regular(precisions: Floats) -> NDArray[np.bool_]:
    inflations = precisions.diagonal(axis1=1, axis2=2)
    return np.asarray(((inflations > 0) & (inflations < _MAX_INFLATION)).all(axis=1))


def _stacks(shapes: Indices, sizes: Indices) -> Iterator[Indices]:
    """Yield positions of equal `shapes`, few enough for a stack of matrices of their `sizes`."""
    for shape in set(shapes.tolist()):
        group = np.flatnonzero(shapes == shape)
        for chunk in chunks(len(group), int(sizes[group].max()) ** 2):
            yield group[chunk]
