"""Shortlists that spare forward selection a pass over all columns of a wide table.

The covariance of a candidate with a regression's residual is a weighted sum of its correlations
with the target and the regressors. It can be large only if one of those is, so the candidates
worth testing are the columns most correlated with some column of the regression.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd.ci_tests._base import Floats, Indices
from sklearn_rcd.ci_tests._partial_correlation import chunks

_STORED = 512
"""The length of each column's list, which must last while columns are ruled out."""
_TESTED = 32
"""How many of the allowed columns on each list are tested."""
_FULL_SCAN_CELLS = 2**18
"""All allowed columns are tested when they hold no more numbers than this."""


class Shortlists:
    """For each column, the columns most correlated with it. They are ranked on first use."""

    def __init__(self, vectors: Floats) -> None:
        self._vectors = vectors

    def are_needed(self, n_allowed: int) -> bool:
        return n_allowed * self._vectors.shape[1] > _FULL_SCAN_CELLS

    def candidates(self, row: Indices, allowed: NDArray[np.bool_]) -> Indices:
        """Return the allowed columns that are worth adding to the regression `row`, sorted."""
        ranked = self._ranked[row]
        is_open = allowed[ranked] & (ranked != row[:, None, None]).all(axis=0)
        if not is_open[-1].any():
            return np.setdiff1d(np.flatnonzero(allowed), row)
        # Given nothing, the list is the answer but for ties within single precision.
        length = _TESTED if len(row) > 1 else 4
        return np.unique(ranked[is_open & (is_open.cumsum(axis=1) <= length)]).astype(np.intp)

    @cached_property
    def _ranked(self) -> NDArray[np.int32]:
        vectors = self._vectors.astype(np.float32)
        n_columns = len(vectors)
        length = min(_STORED, n_columns)
        ranked = np.empty((n_columns, length), dtype=np.int32)
        for block in chunks(n_columns, n_columns, 2**23):
            # The copy keeps NumPy to a general matrix product when there is a single block.
            strengths = vectors[block].copy() @ vectors.T
            np.abs(strengths, out=strengths)
            top = np.argpartition(strengths, -length, axis=1)[:, -length:]
            order = np.argsort(-np.take_along_axis(strengths, top, axis=1), axis=1)
            ranked[block] = np.take_along_axis(top, order, axis=1)
        return ranked
