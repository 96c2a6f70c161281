"""A call of a test on many rows, which can be cut into pieces and put together again."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_rcd._typing import Indices
from sklearn_rcd.ci_tests import Queries


class Batch(NamedTuple):
    call: Callable[..., Any]
    """Takes the test, the rows and the arguments. Returns an array, or a tuple of them, by row."""
    rows: Indices
    piece_size: int
    """How many rows a cheap test should get at once; 0 where even one is much."""
    arguments: tuple[Any, ...] = ()

    def answer(self, test: Queries) -> Any:
        return self.call(test, self.rows, *self.arguments)

    def piece(self, start: int, size: int) -> Self:
        return self._replace(rows=self.rows[start : start + size])


def join(parts: list[Any]) -> Any:
    """Return the answer to a batch, given those to its pieces."""
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], tuple):
        return tuple(np.concatenate(column) for column in zip(*parts, strict=True))
    return np.concatenate(parts)
