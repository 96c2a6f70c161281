"""Mixed columns as blocks of standardised features, and their residual covariances."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._mixed._wilks import count_rank, factorize, log_determinant, partial_out
from sklearn_rcd.ci_tests._shared import chunks, gram, standardize

Curve: TypeAlias = Callable[[Floats], Floats]
"""From values to features of shape (k, rows), standardised and uncorrelated with the values."""

_MAX_INFLATION = 1e7
"""Beyond this variance inflation, an inverse is too coarse to tell ranks from."""


class Residuals(NamedTuple):
    """Covariances of x's features, then y's, given z, for some queries of a batch."""

    slots: Indices
    stack: Floats
    x_width: int
    dofs: Indices
    heads: Sequence[int]
    """How many of x's features, and of y's, stand for the column itself and not for a curve."""


class Embedding:
    """A z-score per continuous column; per categorical one, the indicators of all levels but one.

    A column with `curves` has their features after its z-score. One more feature is all zeros. It
    pads conditioning sets to one width and has rank 0.
    """

    def __init__(self, table: Table, curves: Mapping[int, Curve] | None = None) -> None:
        self.n_rows, curves = len(table.values), curves or {}
        self.widths = np.array([max(len(levels or ()) - 1, 1) for levels in table.schema.levels])
        self.heads = self.widths.copy()
        for column, curve in curves.items():
            self.widths[column] += len(curve(np.empty(0)))
        self._starts = self.widths.cumsum() - self.widths
        self._padding = int(self.widths.sum())
        size = self._padding + 1
        require_memory(8 * size * (size + self.n_rows), f"The covariance of {size:,} features")
        features = np.zeros((size, self.n_rows))
        for column, start in enumerate(self._starts):
            middle, stop = start + self.heads[column], start + self.widths[column]
            features[start:middle] = _embed(table, column)
            if column in curves:
                bends = np.nan_to_num(curves[column](table.values[:, column]), copy=False)
                features[middle:stop] = bends - bends.mean(axis=1, keepdims=True)
        self.covariance = gram(features) / self.n_rows
        self._has_gaps = np.isin(np.arange(len(self.widths)), table.incomplete)
        if table.incomplete:
            self._features, self._observed = features, ~np.isnan(table.values.T)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"heads": state["widths"]} | state)

    def span(self, column: int) -> range:
        """Return the features of one column."""
        return range(self._starts[column], self._starts[column] + self.widths[column])

    def _shapes(self, columns: Indices) -> Indices:
        """Return numbers that are equal for columns whose features can share a stack."""
        return 2 * self.widths[columns] + (self.heads[columns] < self.widths[columns])

    def features_of(self, columns: Indices) -> Indices:
        """List the features of each row of `columns`, padded, in the shape (width, rows)."""
        widths = self.widths[columns]
        totals = widths.sum(axis=1)
        flat = widths.ravel()
        shifts = self._starts[columns].ravel() - (flat.cumsum() - flat)
        features = np.full((len(columns), totals.max()), self._padding)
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
            stack, n_rows = self._covariances(chunk, features)
            stack, rank = partial_out(stack, len(features) - x_width - y_width)
            yield Residuals(
                slots, stack, x_width, n_rows - 1 - rank, self.heads[chunk[0, :2]].tolist()
            )

    def scan(self, target: int, given: Indices, candidates: Indices) -> Iterator[Residuals]:
        """Like `residuals` with each candidate as x and `target` as y, factorising z once."""
        if self._has_gaps.any():
            rest = np.tile(np.append(target, given), (len(candidates), 1))
            yield from self.residuals(np.column_stack([candidates, rest]))
            return
        z = self.features_of(given[None])[:, 0]
        y = self._starts[target] + np.arange(self.widths[target])
        panel = self.covariance[z].T
        factors, pivots = factorize(np.vstack([panel[z], panel])[:, :, None])
        loadings = factors[len(z) :, :, 0]
        dofs = self.n_rows - 1 - count_rank(pivots)
        widths = self.widths[candidates]
        for slots in _stacks(self._shapes(candidates), widths + len(y) + len(z)):
            x = self._starts[candidates[slots]] + np.arange(widths[slots[0]])[:, None]
            features = np.vstack([x, y[:, None].repeat(len(slots), axis=1)])
            known = loadings[features]
            stack = self.covariance[features[:, None], features]
            stack -= np.einsum("iqk,jqk->ijq", known, known)
            heads = self.heads[[candidates[slots[0]], target]].tolist()
            yield Residuals(slots, stack, len(x), dofs.repeat(len(slots)), heads)

    def given_rest(
        self, rows: Indices, pairs: Indices
    ) -> Iterator[tuple[Indices, Iterator[Residuals]]]:
        """Partial a row's other columns out of each pair of its slots, by one inverse.

        Yields the positions of some rows, and residuals numbered by row, then pair. Rows whose
        covariance is nearly singular are left out.
        """
        sizes = self.widths[rows].sum(axis=1)
        for slots in _stacks(sizes, sizes):
            stack, n_rows = self._covariances(rows[slots], self.features_of(rows[slots]))
            precisions = _invert(stack.T)
            regular = _is_regular(precisions)
            if regular.any():
                kept = slots[regular]
                yield (
                    kept,
                    self._pair_residuals(precisions[regular], rows[kept], n_rows[regular], pairs),
                )

    def _pair_residuals(
        self, precisions: Floats, rows: Indices, n_rows: Indices, pairs: Indices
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
            dofs = n_rows[owners] - 1 - (size - len(offsets))
            heads = self.heads[ends[slots[0]]].tolist()
            yield Residuals(slots, np.linalg.inv(blocks).T, x_width, dofs, heads)

    def is_regular(self, columns: Indices) -> bool:
        """Whether no feature of `columns` is nearly a function of the others."""
        features = self.features_of(columns[None])[:, 0]
        return bool(_is_regular(_invert(self.covariance[np.ix_(features, features)][None]))[0])

    def log_residual_variances(self, target: int, given: Indices, kept: NDArray[Any]) -> Floats:
        """Return log det of the target's covariance given each masked subset of `given`."""
        features = self.features_of(np.append(given, target)[None])
        is_kept = np.ones((len(features), len(kept)), dtype=bool)
        width = len(features) - self.widths[target]
        is_kept[:width] = kept.T.repeat(self.widths[given], axis=0)
        features = np.where(is_kept, features, self._padding)
        return log_determinant(self.covariance[features[:, None], features], width)

    def sum_squared_correlations(self, columns: Indices) -> Floats:
        """Return per column the sum of its squared canonical correlations with `columns`."""
        if not len(columns):
            return np.zeros(0)
        features = self.features_of(columns[None])[:, 0]
        matrix = self.covariance[np.ix_(features, features)]
        widths = self.widths[columns]
        starts = widths.cumsum() - widths
        for start, width in zip(starts[widths > 1], widths[widths > 1], strict=True):
            block = slice(start, start + width)
            whitening = np.linalg.inv(np.linalg.cholesky(matrix[block, block]))
            matrix[block] = whitening @ matrix[block]
            matrix[:, block] = matrix[:, block] @ whitening.T
        return np.add.reduceat(np.einsum("ij,ij->i", matrix, matrix), starts)

    def _covariances(self, queries: Indices, features: Indices) -> tuple[Floats, Indices]:
        """Return each query's covariance over its complete rows, and how many those are."""
        stack = self.covariance[features[:, None], features]
        n_rows = np.full(len(queries), self.n_rows)
        for slot in np.flatnonzero(self._has_gaps[queries].any(axis=1)):
            complete = self._observed[queries[slot]].all(axis=0)
            values = self._features[features[:, slot]].compress(complete, axis=1)
            n_rows[slot] = values.shape[1]
            divisor = max(values.shape[1], 1)
            values -= values.sum(axis=1, keepdims=True) / divisor
            stack[:, :, slot] = gram(values) / divisor
        return stack, n_rows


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


def _embed(table: Table, column: int) -> Floats:
    values, levels = table.values[:, column], table.schema.levels[column]
    if levels is None or len(levels) <= 2:
        scores = standardize(values)
        # Under a large offset the mean itself is rounded, which leaves the scores off centre.
        return (scores - scores.mean())[None]
    indicators = np.where(np.isnan(values), np.nan, values == np.arange(1, len(levels))[:, None])
    return np.array([standardize(indicator) for indicator in indicators])


def _stacks(shapes: Indices, sizes: Indices) -> Iterator[Indices]:
    """Yield positions of equal `shapes`, few enough for a stack of matrices of their `sizes`."""
    for shape in set(shapes.tolist()):
        group = np.flatnonzero(shapes == shape)
        for chunk in chunks(len(group), int(sizes[group].max()) ** 2):
            yield group[chunk]
