"""Queries on counts, each with the group among the columns that are held fixed."""

from collections.abc import Callable

import numpy as np

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._queries._protocol import Queries


class StratifiedQueries(Queries):
    """The `inner` queries know the groups as their last `column`."""

    is_cheap, kind = True, "counts"

    def __init__(self, inner: Callable[[], Queries], column: int) -> None:
        self._inner, self._column = inner(), column

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._inner.log_pvalues(np.insert(queries, queries.shape[1], self._column, axis=1))

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return self._inner.scan(target, np.append(given, self._column), candidates)
