"""From the columns of a table to blocks of features.

A number is a block of width one. A label is the indicators of all its levels but the first. A
number that may act through a curve is followed by its spline basis, which serves it as a cause.
Under the general reading, a number is a few features that all stand for it, as a label's do.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._deadline import check_time
from sklearn_rcd._features._normal_scores import Margins
from sklearn_rcd._features._shapes import COMMON_SHARE, ShapeBasis
from sklearn_rcd._features._spline_basis import SplineBasis
from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Floats, Indices

_MAX_SPLINES = 8
_ROWS_PER_SPLINE = 25
_MAX_FEATURES = 10_000
"""Their covariance takes 0.8 GB. A wider table gets fewer splines, but at least `_FEW_SPLINES`."""
_FEW_SPLINES = 5
_FEW_VALUES = 10
"""A rating has no more."""


@dataclass(frozen=True, eq=False)
class Encoding:
    """The features of each column, as they were fitted on one table."""

    heads: Indices
    """How many features stand for each column itself: its indicators, or its `shapes`."""
    margins: Margins | None = None
    """What turns numbers into normal scores, if they are ranked."""
    bases: Mapping[int, SplineBasis] = field(default_factory=dict)
    shapes: Mapping[int, ShapeBasis] = field(default_factory=dict)

    @classmethod
    def fit(
        cls, numbers: Table, margins: Margins | None, is_curved: bool, is_general: bool = False
    ) -> Self:
        """`numbers` is ranked already, and its only categories are those that need indicators."""
        levels, n = numbers.schema.levels, numbers.n_effective
        heads = np.array([max(len(found or ()) - 1, 1) for found in levels], dtype=np.intp)
        affordable = max(_MAX_FEATURES // len(levels) - 1, _FEW_SPLINES)
        n_splines = min(round(1.6 * n**0.2), int(n / _ROWS_PER_SPLINE), _MAX_SPLINES, affordable)
        bases, shapes = {}, {}
        for j in (j for j, found in enumerate(levels) if found is None):
            if is_curved and (basis := SplineBasis.fit(numbers, j, n_splines)):
                bases[j] = basis
            elif is_general and margins and margins.counts:
                check_time()
                if shape := ShapeBasis.fit(margins.knots[j][1], margins.counts[j]):
                    shapes[j], heads[j] = shape, 1 + shape.size
        return cls(heads, margins, bases, shapes)

    @cached_property
    def labels(self) -> list[int]:
        """The columns whose features are indicators of their levels."""
        return [j for j in np.flatnonzero(self.heads > 1).tolist() if j not in self.shapes]

    @property
    def label_features(self) -> list[slice]:
        return [slice(self.starts[j], self.starts[j] + self.heads[j]) for j in self.labels]

    @cached_property
    def widths(self) -> Indices:
        widths = self.heads.copy()
        for column, basis in self.bases.items():
            widths[column] += basis.size
        return widths

    @cached_property
    def starts(self) -> Indices:
        """The first feature of each column."""
        return self.widths.cumsum() - self.widths

    @cached_property
    def owners(self) -> Indices:
        """The column of each feature."""
        return np.arange(len(self.widths)).repeat(self.widths)

    def numbers(self, table: Table) -> Table:
        """Return new rows with normal scores in place of their numbers, if those are ranked."""
        return self.margins.to_scores(table, self.labels) if self.margins else table

    def features(self, numbers: Table) -> NDArray[Any]:
        """Return the features of `numbers`, a row for each row. A gap is NaN in its whole block."""
        if len(self.owners) == len(self.heads):
            return numbers.values
        size = len(self.owners)
        require_memory(8 * size * (size + len(numbers.values)), f"Encoding {size:,} features")
        features = np.empty((size, len(numbers.values)))
        for column, (start, width) in enumerate(zip(self.starts, self.widths, strict=True)):
            check_time()
            self._fill(features[start : start + width], column, numbers.values[:, column])
        return features.T

    def block_of_values(self, column: int, cells: NDArray[Any]) -> Floats:
        """Return the features of one column as given, in the shape (features, rows)."""
        if self.margins and column not in self.labels:
            # Adding zero times a value carries a gap over, which a constant's knots would fill.
            cells = np.interp(cells, *self.margins.knots[column]) + 0 * cells
        block = np.empty((self.widths[column], len(cells)))
        self._fill(block, column, cells)
        return block

    def is_continuous(self, column: int) -> bool:
        """Whether a ranked number has many values, of which none is very common."""
        assert self.margins is not None
        assert self.margins.counts is not None
        counts = self.margins.counts[column]
        return len(counts) > _FEW_VALUES and counts.max() < COMMON_SHARE * counts.sum()

    def _fill(self, block: Floats, column: int, cells: NDArray[Any]) -> None:
        block[0], head = cells, self.heads[column]
        if further := self.shapes.get(column) or self.bases.get(column):
            block[1:] = further(cells)
        elif head > 1:
            # Adding zero times the code carries a gap over to the indicators.
            block[:] = (cells == np.arange(1, head + 1)[:, None]) + 0 * cells
