"""What a validated table holds."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Schema:
    """The columns of a table, without its rows."""

    labels: tuple[Hashable, ...]
    """The caller's column labels; positions 0..p-1 for a table without any."""
    levels: tuple[tuple[Hashable, ...] | None, ...]
    """Per column, the observed category levels in code order; None if continuous."""
    epsilons: tuple[float, ...]
    """Per column, the relative rounding error of the type it arrived in."""


@dataclass(frozen=True, eq=False)
class Table:
    """A validated table. `values` may be the caller's own memory: never write to it."""

    values: NDArray[Any]
    """Shape (n, p), float32 or float64. Categories are codes 0..k-1; NaN is missing."""
    schema: Schema
    incomplete: tuple[int, ...] = ()
    """Positions of the columns that have a missing value."""
