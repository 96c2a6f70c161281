"""Checks of the queries that users ask, and of the answers that their tests give."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import ColumnIndex, list_names


def locate_queries(
    queries: Iterable[Any], columns: ColumnIndex
) -> list[tuple[list[int], NDArray[np.intp]]]:
    """Group queries by size. Each group is their places in `queries`, and rows of positions."""
    by_width: dict[int, dict[int, list[int]]] = defaultdict(dict)
    for slot, query in enumerate(queries):
        row = _locate(query, columns)
        by_width[len(row)][slot] = row
    return [(list(rows), np.array(list(rows.values()), np.intp)) for rows in by_width.values()]


def check_pvalue(answer: Any, owner: str, query: list[int], labels: Sequence[Hashable]) -> float:
    """Return what a user's test answered to `query` as a p-value; True is 1."""
    if isinstance(answer, np.ndarray | np.generic) and answer.size == 1:
        answer = answer.item()
    if isinstance(answer, Real) and 0 <= float(answer) <= 1:
        return float(answer)
    x, y, *z = (labels[column] for column in query)
    raise ValueError(
        f"{owner} returned {answer!r} for {x!r} against {y!r} given [{list_names(z)}]. A test "
        "must return a p-value between 0 and 1, or a bool with True for independent; let it "
        "return 1 where it cannot tell."
    )


def _locate(query: Any, columns: ColumnIndex) -> list[int]:
    parts = list(query) if np.iterable(query) and not isinstance(query, str) else []
    if len(parts) not in (2, 3):
        raise ValueError(f"Each query must be a tuple (x, y, z); got {query!r}.")
    x, y, z = parts if len(parts) == 3 else (*parts, None)
    if z is None:
        z = ()
    elif isinstance(z, str) or not np.iterable(z):
        z = (z,)
    first, second = (columns.position(column, "The query") for column in (x, y))
    given = dict.fromkeys(columns.position(column, "The query") for column in z)
    if first == second:
        raise ValueError(f"x and y must be different columns; got {x!r} and {y!r}.")
    if first in given or second in given:
        column = x if first in given else y
        raise ValueError(f"Column {column!r} is both tested and in the conditioning set z.")
    return [first, second, *given]
