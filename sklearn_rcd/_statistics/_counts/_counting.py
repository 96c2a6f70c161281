"""The rows of a categorical table, in the form in which they are counted."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import xlogy

from sklearn_rcd._kernels import load_kernel
from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._statistics._counts._tallies import Detail, PlainTallier, Tallies, group_rows
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

# The kernel keeps codes in 16 bits and counts in 32.
_KERNEL_LEVELS = 2**16 - 1
_KERNEL_SAMPLES = 2**31
_FINE_TOTAL = 2**20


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


class Counts:
    """The distinct rows of a categorical table, how often each occurs, and what tallies them."""

    def __init__(self, table: Table) -> None:
        self.n_levels = np.array([len(found or ()) for found in table.schema.levels], dtype=np.intp)
        values = np.fmin(table.values, self.n_levels) if table.incomplete else table.values
        codes = np.ascontiguousarray(values.T.astype(np.min_scalar_type(self.n_levels.max())))
        groups = group_rows(codes)
        self.repeats = np.bincount(groups, table.row_weights).astype(float)
        self.n_effective, self.unit = table.n_effective, 1.0
        """What one repeat stands for. Only whole numbers are tallied, and not too many."""
        most = max(_FINE_TOTAL, 16 * len(self.repeats))
        if (weights := table.weights) and (not weights.are_whole or self.n_effective > 16 * most):
            self.unit = self.n_effective / most
            self.repeats = np.maximum(np.rint(self.repeats / self.unit), 1)
        self.unweighted = Counts(replace(table, weights=None)) if self.unit < 1 else None
        """The counts of the rows themselves, where fractional weights hide how sparse they are."""
        examples = np.empty(len(self.repeats), dtype=np.intp)
        examples[groups] = np.arange(len(groups))
        self.codes = codes.take(examples, axis=1)
        """Shape (columns, rows), unsigned. A missing value has the code after the last level's."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("tallier", "of_g")
        }

    @cached_property
    def tallier(self) -> PlainTallier:
        kernel = load_kernel(f"{__package__}._tally_kernel")
        fits = self.n_levels.max() < _KERNEL_LEVELS and self.repeats.sum() < _KERNEL_SAMPLES
        make: type[PlainTallier] = kernel.Tallier if kernel and fits else PlainTallier
        return make(self.codes, self.n_levels, self.repeats)

    @cached_property
    def of_g(self) -> Terms:
        """The terms 2 n log n, whose gain is G."""
        return self.terms(lambda counts: 2 * xlogy(counts, counts))

    def terms(self, function: Callable[[Floats], Floats]) -> Terms:
        return Terms(function(self.unit * np.arange(self.repeats.sum() + 1)))

    def total_dependence(self, columns: Indices) -> Floats:
        """Return, for each of `columns`, the sum of its G statistics with all of them."""
        totals = np.empty(len(columns))
        for block in chunks(len(columns), 16 * (len(columns) + len(self.repeats))):
            gains = self.of_g.tally(
                self.tallier.scan, columns[block, None], columns, Detail.GAIN
            ).gain
            # Sorted, the sum is rounded alike for any order of the columns.
            totals[block] = np.sort(gains, axis=1).sum(axis=1)
        return totals
