"""The rows of a categorical table, in the form in which they are counted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._discrete._tallies import Detail, PlainTallier, Tallies, group_rows

# The kernel keeps codes in 16 bits and counts in 32.
_KERNEL_LEVELS = 2**16 - 1
_KERNEL_SAMPLES = 2**31


@dataclass(frozen=True, eq=False)
class Rows:
    """Categorical rows, each standing for any number of equal samples."""

    codes: NDArray[Any]
    """Shape (columns, rows), unsigned. A missing value has the code after the last level's."""
    n_levels: Indices
    weights: Floats

    @classmethod
    def from_table(cls, table: Table) -> Self:
        n_levels = np.array([len(levels or ()) for levels in table.schema.levels], dtype=np.intp)
        values = np.fmin(table.values, n_levels) if table.incomplete else table.values
        codes = np.ascontiguousarray(values.T.astype(np.min_scalar_type(n_levels.max())))
        groups = group_rows(codes)
        weights = np.bincount(groups).astype(float)
        examples = np.empty(len(weights), dtype=np.intp)
        examples[groups] = np.arange(len(groups))
        return cls(codes.take(examples, axis=1), n_levels, weights)


class Terms:
    """A function of each count from 0 to the number of samples, in fixed point.

    Integer sums are exact, so a statistic is the same to the last bit whatever the order of rows,
    levels and columns, and whichever way the table was counted.
    """

    def __init__(self, values: Floats) -> None:
        self._unit = 2.0 ** (int(np.frexp(max(values[-1], abs(values[1]) * len(values)))[1]) - 61)
        self._terms = np.rint(values / self._unit).astype(np.int64)

    def tally(self, count: Any, sets: Indices, others: Indices, detail: Detail) -> Tallies:
        """Call a method of a tallier, and bring its sums back from fixed point."""
        sums = count(np.ascontiguousarray(sets), np.ascontiguousarray(others), self._terms, detail)
        sums[:2] *= self._unit
        return Tallies(*sums)


class Sample:
    """The distinct rows of a table, and what counts them."""

    def __init__(self, table: Table) -> None:
        self.rows = Rows.from_table(table)

    def __getstate__(self) -> dict[str, Any]:
        return {"rows": self.rows}

    @cached_property
    def tallier(self) -> PlainTallier:
        rows, kernel = self.rows, load_kernel(f"{__package__}._tally_kernel")
        fits = rows.n_levels.max() < _KERNEL_LEVELS and rows.weights.sum() < _KERNEL_SAMPLES
        make: type[PlainTallier] = kernel.Tallier if kernel and fits else PlainTallier
        return make(rows.codes, rows.n_levels, rows.weights)
