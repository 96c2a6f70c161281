"""The moments of the features within each group."""

from typing import NamedTuple, Self

import numpy as np

from sklearn_rcd._features import Encoding
from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._statistics._gaussian import complete_moments
from sklearn_rcd._table import Table, centers_and_scales
from sklearn_rcd._typing import Floats, Indices

_MAX_CELLS = 2**25
_STACK_CELLS = 2**20
"""Of the covariances that are computed together. A larger stack is slow to transpose."""
_ROWS_PER_FEATURE = 3
_EM_ROUNDS = 5
_ROWS_FOR_A_SCALE = 30
"""In a smaller group, chance alone moves a standard deviation by about the material amount."""
_MATERIAL_SCALE = 0.15
"""The spread of the log of a column's standard deviation among the groups, beyond chance."""
_LEFT_BY_SCALES = 0.1
"""The share of the groups' differences in covariance that may remain in their correlations."""


class GroupMoments(NamedTuple):
    """Of standardised features, for the groups that have two rows or more."""

    codes: Indices
    sizes: Floats
    means: Floats
    """Shape (features, groups)."""
    covariances: Floats
    """Shape (features, features, groups), with divisor n."""
    owners: Indices
    """The column of each feature."""

    @classmethod
    def of(cls, numbers: Table, encoding: Encoding) -> Self | None:
        """Return None if fewer than two groups can be described, or memory is short."""
        assert numbers.groups is not None
        width = len(encoding.owners)
        if numbers.groups.n_present * width**2 > _MAX_CELLS:
            return None
        features = encoding.features(numbers)
        centers, scales = centers_and_scales(features, numbers.row_weights)
        scores = (features - centers) / np.where(scales > 0, scales, np.inf)
        weights = np.ones(len(scores)) if numbers.weights is None else numbers.weights.values
        codes, counts = np.unique(numbers.groups.codes, return_counts=True)
        order, starts = np.argsort(numbers.groups.codes, kind="stable"), counts.cumsum() - counts
        sizes, means = np.zeros(len(codes)), np.zeros((len(codes), width))
        covariances = np.empty((width, width, len(codes)))
        # Groups of one size go in one stack, so that thousands cost no more than a few.
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for part in chunks(len(alike), width**2, _STACK_CELLS):
                slots = alike[part]
                rows = order[starts[slots, None] + np.arange(count)]
                sizes[slots], means[slots], stack = _of_stack(scores[rows], weights[rows])
                covariances[:, :, slots] = stack.transpose(1, 2, 0)
                if numbers.weights is not None and numbers.weights.is_survey:
                    sizes[slots] *= weights[rows].sum(axis=1) / np.square(weights[rows]).sum(axis=1)
        if (kept := sizes >= 2).sum() < 2:
            return None
        covariances = covariances if kept.all() else covariances.compress(kept, axis=2)
        return cls(codes[kept], sizes[kept], means[kept].T.copy(), covariances, encoding.owners)

    def rescaled(self, columns: Indices) -> list[int]:
        """Return those of the `columns` that differ in scale, if that is how the groups differ.

        Changed mechanisms change correlations too, and seldom touch most columns.
        """
        firsts, is_large = np.searchsorted(self.owners, columns), self.sizes >= _ROWS_FOR_A_SCALE
        matrices, sizes = self.covariances[np.ix_(firsts, firsts, is_large)], self.sizes[is_large]
        variances = np.einsum("iig->ig", matrices)
        if len(sizes) < 2 or len(columns) < 2 or not (variances > 0).all():
            return []
        # A factor on all of a group's columns leaves its slopes as they are.
        logs = np.log(variances) / 2
        logs -= logs.mean(axis=0)
        # Heavy tails make a variance several times noisier than Gaussian ones do.
        spreads = logs.var(axis=1, ddof=1) - 3 * np.mean(1 / sizes)
        if (is_rescaled := spreads > _MATERIAL_SCALE**2).mean() <= 1 / 2:
            return []
        pairs = x, y = np.triu_indices(len(columns), 1)
        products = np.sqrt(variances[x] * variances[y])
        as_given, even = (
            (matrices[pairs] / scales).var(axis=1, ddof=1).mean() - np.mean(1 / sizes)
            for scales in (products.mean(axis=1, keepdims=True), products)
        )
        is_explained = as_given > np.mean(1 / sizes) and even < _LEFT_BY_SCALES * as_given
        return [int(j) for j in columns[is_rescaled]] if is_explained else []


def _of_stack(blocks: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each block's size, means and covariance: by EM, or in few rows, of complete ones."""
    is_seen = ~np.isnan(blocks)
    used = weights * (is_complete := is_seen.all(axis=2))
    sizes, filled = used.sum(axis=1), blocks if is_complete.all() else np.nan_to_num(blocks)
    shares = (used / np.maximum(sizes, 1e-300)[:, None])[:, None]
    centred = filled - (means := shares @ filled)
    covariances = (centred.mT * shares) @ centred
    for k in np.flatnonzero(~is_seen.all(axis=(1, 2))):
        if is_seen[k].sum(axis=0).min() >= _ROWS_PER_FEATURE * blocks.shape[2]:
            means[k], std, matrix, _ = complete_moments(
                blocks[k], weights[k], max_rounds=_EM_ROUNDS
            )
            covariances[k] = matrix * np.outer(std, std)
            # A family has several columns, and the gaps of each cost evidence.
            sizes[k] = weights[k].sum() * np.sort(is_seen[k].mean(axis=0))[:4].prod()
    return sizes, means[:, 0], covariances
