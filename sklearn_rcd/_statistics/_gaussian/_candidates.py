"""Shortlists that spare forward selection a pass over all columns of a wide table.

The covariance of a candidate with a regression's residual is a weighted sum of its correlations
with the target and the regressors. It can be large only if one of those is, so the candidates
to test are the columns most correlated with some column of the regression.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._typing import Floats, Indices

_STORED = 512
"""The length of each column's list, which must last while columns are ruled out."""
_MIN_TESTED = 16
"""How many of the allowed columns on each list are tested, however weak their correlation."""
_CLEAR = 4.0
"""A listed column is also tested if its correlation is this many standard errors from zero."""
_FULL_SCAN_CELLS = 2**18
"""All allowed columns are tested when they hold no more numbers than this."""


class Shortlists:
    """For each column, the columns most correlated with it. They are ranked on first use."""

    def __init__(self, vectors: Floats, n_effective: float) -> None:
        self._vectors = vectors
        self._n_effective = n_effective

    def are_needed(self, n_allowed: int) -> bool:
        return n_allowed * self._vectors.shape[1] > _FULL_SCAN_CELLS

    def candidates(self, row: Indices, allowed: NDArray[np.bool_]) -> Indices:
        """Return the allowed columns that may add to the regression `row`, sorted."""
        ranked, is_clear = (table[row] for table in self._lists)
        allowed = allowed.copy()
        allowed[row] = False
        is_open = allowed.take(ranked)
        if not is_open[-1].any():
            return np.flatnonzero(allowed)
        if len(row) == 1:
            # Given nothing, the head of the list is the answer but for ties in single precision.
            return np.sort(ranked[is_open][:4]).astype(np.intp)
        is_tested = is_open & (is_clear | (is_open.cumsum(axis=1) <= _MIN_TESTED))
        return np.unique(ranked[is_tested]).astype(np.intp)

    @cached_property
    def _lists(self) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
        vectors = self._vectors.astype(np.float32)
        n_columns = len(vectors)
        length = min(_STORED, n_columns)
        ranked = np.empty((n_columns, length), dtype=np.int32)
        is_clear = np.empty(ranked.shape, dtype=bool)
        for block in chunks(n_columns, n_columns, 2**23):
            # The copy keeps NumPy to a general matrix product when there is a single block.
            strengths = vectors[block].copy() @ vectors.T
            np.abs(strengths, out=strengths)
            top = np.argpartition(strengths, -length, axis=1)[:, -length:]
            order = np.argsort(-np.take_along_axis(strengths, top, axis=1), axis=1)
            ranked[block] = np.take_along_axis(top, order, axis=1)
            listed = np.take_along_axis(strengths, ranked[block], axis=1)
            is_clear[block] = listed > _CLEAR / math.sqrt(self._n_effective)
        return ranked, is_clear
