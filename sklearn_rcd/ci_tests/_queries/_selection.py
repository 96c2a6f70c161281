"""The queries that select the features of one target."""

from collections.abc import Sequence

import numpy as np

from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries


class TrendOrShapeQueries(Queries):
    """Tests the first features alone and the whole blocks, so that a trend keeps its power."""

    is_cheap = releases_gil = True

    def __init__(self, firsts: Queries, whole: Queries, has_shapes: Mask) -> None:
        self._firsts, self._whole, self._has_shapes = firsts, whole, has_shapes
        self.kind = whole.kind

    def piece_size(self, width: int, is_scan: bool) -> int:
        return self._whole.piece_size(width, is_scan)

    def log_pvalues(self, queries: Indices) -> Floats:
        firsts, whole = (part.log_pvalues(queries) for part in (self._firsts, self._whole))
        return _either(
            firsts, whole, self._has_shapes[queries[:, 0]] | self._has_shapes[queries[:, 1]]
        )

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        firsts, whole = (
            part.scan(target, given, candidates) for part in (self._firsts, self._whole)
        )
        return _either(firsts, whole, self._has_shapes[candidates] | bool(self._has_shapes[target]))


def _either(firsts: Floats, whole: Floats, are_two: Mask) -> Floats:
    """Combine by Sidak's rule, where there are two tests and both could be made."""
    smaller = np.minimum(firsts, whole)
    are_two = are_two & (firsts != UNTESTABLE) & (whole != UNTESTABLE)
    return np.where(are_two, smaller + np.log(2 - np.exp(smaller.clip(max=0))), smaller)


class QueriesGiven(Queries):
    """Holds some columns fixed in every query, which must not name them."""

    def __init__(self, queries: Queries, fixed: Sequence[int]) -> None:
        self._queries, self._fixed = queries, np.array(fixed, dtype=np.intp)
        self.is_cheap, self.releases_gil = queries.is_cheap, queries.releases_gil
        self.kind = queries.kind

    def piece_size(self, width: int, is_scan: bool) -> int:
        return self._queries.piece_size(width + len(self._fixed), is_scan)

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._queries.log_pvalues(self._extended(queries))

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        return self._queries.strongest_additions(self._extended(regressions), allowed)

    def _extended(self, rows: Indices) -> Indices:
        return np.hstack([rows, np.tile(self._fixed, (len(rows), 1))])
