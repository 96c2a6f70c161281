"""Ridge regression with a penalty for each term, and residuals of rows that it did not see.

The penalties maximise the marginal likelihood, by MacKay's (1992) updates. Terms that the data do
not call for fade out by degrees, so no test decides between straight and curved. Leaving out a row
or a cluster has a closed form. That is cross-fitting with as many folds as there are independent
draws, which needs no seed and is the same for any order of the rows.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._table import require_memory
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.inspection._estimation._features import Features
from sklearn_rcd.inspection._estimation._matrix import BLOCK_CELLS, KEPT_CELLS, Matrix
from sklearn_rcd.inspection._estimation._sample import Design

FREE = 1e-4
"""A penalty that shrinks nothing, and keeps collinear features solvable."""
MAX_LEVERAGE = 0.9
"""The bound for held-out residuals that move an estimate."""
_N_UPDATES = 12
_TERM_FREEDOM = 2.0
"""The degrees of freedom of the t prior by which a term may stand out from its family."""
_MAX_PENALTY_PER_ROW = 1e3


class Ridge:
    """Regressions on one set of features, with an intercept for all rows or for each unit."""

    def __init__(self, values: Floats | Matrix, design: Design) -> None:
        self.design, self.values = design, Matrix.of(values).centered(design)
        self.gram, roots = np.zeros((self.values.width,) * 2), np.sqrt(design.weights)
        for rows, block in self.values.blocks():
            scaled = block * roots[rows, None]
            self.gram += scaled.T @ scaled

    def tune(
        self, features: Features, target: Floats, ceilings: Floats, noise: float | None = None
    ) -> Floats:
        """Return a penalty for each feature, up to its ceiling. `noise` is a known variance."""
        design, total = self.design, self.design.weights.sum()
        target = design.centered(target)
        if noise is None:
            target = target / (np.abs(target).max() or 1)
        moments, squares = self.values.total(design.weights * target), design.weights @ target**2
        if not len(moments) or not squares:
            return np.minimum(ceilings, total)
        terms, families = features.terms, features.families
        is_tuned = ceilings > FREE
        # A family's variance times a term's factor is the prior variance, in units of the noise.
        variances, factors = np.full(families.max() + 1, 10 / total), np.ones(terms.max() + 1)
        # A feature that is alike within clusters has a noisier coefficient (Moulton 1986).
        correlation, excess = 0.0, np.zeros(len(terms))
        if design.clusters is not None:
            correlation = self._correlation(target)
            excess = np.maximum(self._cluster_sizes - 1, 0)
        # So has a feature that is large in noisy rows.
        unevenness = np.ones(len(terms))
        for step in range(_N_UPDATES + 1):
            priors = variances[families] * factors[terms] * features.priors
            noises = unevenness * (1 + correlation * excess)
            penalties = np.clip(noises / priors, FREE, _MAX_PENALTY_PER_ROW * total)
            if step == _N_UPDATES:
                break
            penalties[~is_tuned] = FREE
            inverse = np.linalg.inv(self.gram + np.diag(penalties))
            slopes, used = inverse @ moments, np.maximum(1 - penalties * inverse.diagonal(), 1e-9)
            left = max(squares - slopes @ (moments + penalties * slopes), 1e-12 * squares)
            sizes = (
                slopes**2 / (noise or left / max(design.n_free - used.sum(), 1)) / features.priors
            )
            if step == 0 and noise is None:
                unevenness = self._unevenness(target - self.values @ slopes)
            if design.clusters is not None and step == _N_UPDATES // 3:
                correlation = max(correlation, self._correlation(target - self.values @ slopes))
            factors = (_TERM_FREEDOM + np.bincount(terms, sizes / variances[families])) / (
                _TERM_FREEDOM + np.bincount(terms, used)
            )
            wanted = np.bincount(families, is_tuned * sizes / factors[terms])
            variances = np.maximum(wanted / (np.bincount(families, is_tuned * used) + 1e-9), 1e-12)
        return np.minimum(penalties, ceilings)

    def _unevenness(self, residuals: Floats) -> Floats:
        """Return for each feature how much noisier than average the rows are where it is large."""
        squares = self.design.weights * residuals**2
        found = sum(squares[rows] @ np.square(block) for rows, block in self.values.blocks())
        expected = self.gram.diagonal() * squares.sum() / self.design.weights.sum()
        return np.asarray(np.maximum(found / (expected + 1e-300), 1))

    @cached_property
    def _cluster_sizes(self) -> Floats:
        """Return for each feature how many rows of a cluster act as one, if their noise is one."""
        squares = np.zeros(self.values.width)
        for rows, block in _cluster_blocks(self.values, self.design):
            squares += np.square(np.einsum("ci,cij->cj", self.design.weights[rows], block)).sum(0)
        return np.asarray(squares / (self.gram.diagonal() + 1e-300))

    def _correlation(self, residuals: Floats) -> float:
        """Return the correlation of two residuals of one cluster."""
        design = self.design
        totals, sizes = design.draws(np.column_stack([residuals, np.ones(len(residuals))]))[0].T
        own = np.minimum(design.own_weights, design.weights) * design.weights
        products, n_pairs = totals @ totals - own @ residuals**2, sizes @ sizes - own.sum()
        if_equal = max(n_pairs, 1e-9) * design.mean(residuals**2) + 1e-300
        return float(np.clip(products / if_equal, 0, 1))

    def penalized(self, penalties: Floats) -> "Smoother":
        return Smoother(self, penalties)


class Smoother:
    """A ridge regression whose penalties are fixed, so that its fit is linear in the target."""

    def __init__(self, ridge: Ridge, penalties: Floats) -> None:
        self.design, self.values = ridge.design, ridge.values
        self._root = np.linalg.inv(np.linalg.cholesky(ridge.gram + np.diag(penalties))).T

    def solve(self, moments: Floats) -> Floats:
        return self._root @ (self._root.T @ moments)

    def slopes(self, target: Floats) -> Floats:
        return self.solve(self.values.total((target.T * self.design.weights).T))

    def residuals(self, target: Floats) -> Floats:
        target = self.design.centered(target)
        return target - self.values @ self.slopes(target)

    def held_out(self, residuals: Floats, max_leverage: float = 1 - 1e-9) -> Floats:
        """Turn residuals into those of fits that each lack the row's own draw.

        Where a draw decides its own fit almost alone, `max_leverage` bounds the extrapolation.
        """
        if self.design.clusters is None:
            return residuals / (1 - np.minimum(self._leverages, max_leverage))
        roots = np.sqrt(self.design.weights)
        scaled = residuals * roots
        for rows, directions, leverages in self._kept_leverages or self._cluster_leverages():
            gains = 1 / (1 - np.minimum(leverages, max_leverage)) - 1
            shares = gains * np.einsum("cik,ci->ck", directions, scaled[rows])
            scaled[rows] += np.einsum("cik,ck->ci", directions, shares)
        if self.design.units is not None:
            scaled /= np.sqrt(1 - self.design.intercept_leverages)
        return np.asarray(scaled / roots)

    @cached_property
    def _leverages(self) -> Floats:
        design, leverages = self.design, np.empty(self.values.n_rows)
        for rows, block in self.values.blocks():
            whitened = block @ self._root
            leverages[rows] = np.vecdot(whitened, whitened)
        return (
            np.minimum(design.own_weights, design.weights) * leverages + design.intercept_leverages
        )

    @cached_property
    def _kept_leverages(self) -> list[tuple[Indices, Floats, Floats]]:
        """The `_cluster_leverages`, if they take little memory, and otherwise nothing."""
        assert self.design.clusters is not None
        sizes = np.bincount(self.design.clusters)
        is_small = sizes @ np.minimum(sizes, self.values.width + 1) <= KEPT_CELLS
        return list(self._cluster_leverages()) if is_small else []

    def _cluster_leverages(self) -> Iterator[tuple[Indices, Floats, Floats]]:
        """Yield the eigenvectors and eigenvalues of each cluster's block of the hat matrix."""
        design = self.design
        intercept = (design.units is None) / np.sqrt(design.weights.sum())
        for rows, block in _cluster_blocks(self.values, design):
            whitened = np.full((*rows.shape, self.values.width + 1), intercept)
            whitened[..., :-1] = (block.reshape(rows.size, -1) @ self._root).reshape(block.shape)
            whitened *= np.sqrt(design.weights[rows, None])
            directions, lengths, _ = np.linalg.svd(whitened, full_matrices=False)
            yield rows, directions, lengths**2


def _cluster_blocks(values: Matrix, design: Design) -> Iterator[tuple[Indices, Floats]]:
    """Yield some clusters of one size at a time: their rows, and the features of those."""
    assert design.clusters is not None
    order, sizes = np.argsort(design.clusters, kind="stable"), np.bincount(design.clusters)
    starts = sizes.cumsum() - sizes
    require_memory(40 * int(sizes.max()) * values.width, f"A cluster of {sizes.max():,} rows")
    for size in np.unique(sizes):
        rows = order[starts[sizes == size, None] + np.arange(size)]
        for some in chunks(len(rows), size * values.width, BLOCK_CELLS):
            yield rows[some], values[rows[some].ravel()].reshape(*rows[some].shape, values.width)
