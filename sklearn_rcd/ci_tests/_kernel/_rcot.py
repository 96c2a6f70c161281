"""The numerics of the randomised conditional correlation test. Features are rows of a matrix."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._queries import UNTESTABLE, log_chi2_tail

_RIDGE = 1e-3
"""Against sums of squares of the order of n: it damps only features that repeat others."""
_EXPLAINED = 1e-6
"""A column with a smaller share of its variance left over is a function of the given ones."""
_MIN_DOFS = 10
_INDEX_FREQUENCIES = np.array([0.6, 1.2, 1.8])


class FourierFeatures(NamedTuple):
    """One end of a query."""

    score: Floats
    """The column as one number per row."""
    waves: Floats


def waves(phases: NDArray[Any]) -> Floats:
    """Stack the cosines of `phases` on their sines."""
    # Single precision is several times faster, and a feature need not be any particular function.
    phases = phases.astype(np.float32)
    return np.concatenate([np.cos(phases), np.sin(phases)], dtype=float)


class Regression:
    """Ridge regression on the features of one conditioning set, for any number of queries."""

    def __init__(self, blocks: Sequence[Floats], n_rows: int) -> None:
        self._basis = None
        leverages = np.full(n_rows, 1 / n_rows)
        if blocks:
            self._basis = _orthonormalize(np.concatenate(blocks))
            leverages += np.einsum("fr,fr->r", self._basis, self._basis)
        self._slack = np.maximum(1 - leverages, 1e-6)

    def residuals(self, features: FourierFeatures) -> Floats | None:
        """Return what the given set leaves of a column's features; None if nothing is left."""
        if self._slack.sum() < _MIN_DOFS:
            return None
        left = _center(features.waves)
        total = float(np.vdot(left, left))
        if self._basis is not None:
            left = _remove(_remove(left, self._index_basis(features.score)), self._basis)
        return left if np.vdot(left, left) > _EXPLAINED * max(total, 1.0) else None

    def _index_basis(self, score: Floats) -> Floats:
        """Return features of the column's own prediction from the given set.

        Where the set predicts a column well, the means of its features are sharp functions of the
        set, which random features miss, but smooth functions of that prediction. Each row's
        prediction leaves the row out, or it would carry the noise that is being tested.
        """
        assert self._basis is not None
        score = _center(score)
        index = score - _remove(score, self._basis) / self._slack
        index /= max(index.std(), 1e-9)
        return _orthonormalize(np.vstack([index, waves(np.outer(_INDEX_FREQUENCIES, index))]))

    def log_pvalue(self, x: Floats | None, y: Floats | None) -> float:
        """Test whether two sets of residuals are correlated."""
        if x is None or y is None:
            return UNTESTABLE
        cross = x @ y.T
        # Residuals understate the noise by their leverage.
        products = ((x / np.sqrt(self._slack))[:, None] * y).reshape(-1, x.shape[1])
        spread = products @ products.T
        # The statistic is a weighted sum of chi-squares. Match a shifted gamma to its first three
        # cumulants (Hall, Buckley and Eagleson), which need traces and no eigenvalues.
        first = float(np.trace(spread))
        if not first > 0:
            return UNTESTABLE
        spread /= first
        second, third = np.vdot(spread, spread), np.vdot(spread @ spread, spread)
        dof = second**3 / third**2
        statistic = dof + (np.vdot(cross, cross) / first - 1) * math.sqrt(dof / second)
        return float(log_chi2_tail(np.array([max(statistic, 0.0)]), np.array([dof]))[0])


def _center(features: Floats) -> Floats:
    return features - features.mean(axis=-1, keepdims=True)


def _remove(features: Floats, basis: Floats) -> Floats:
    return features - features @ basis.T @ basis


def _orthonormalize(features: Floats) -> Floats:
    """Return B such that B'B is the hat matrix of ridge regression on the centred features."""
    features = _center(features)
    gram = features @ features.T
    gram.flat[:: len(gram) + 1] += _RIDGE
    inverse, _ = linalg.lapack.dtrtri(np.linalg.cholesky(gram), lower=True)
    return np.asarray(inverse @ features)
