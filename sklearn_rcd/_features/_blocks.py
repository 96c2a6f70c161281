"""From the columns of a table to blocks of features.

A number is a block of width one. A label is the indicators of all its levels but the first. A
number that may act through a curve is followed by its spline basis.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._deadline import check_time
from sklearn_rcd._features._normal_scores import Margins
from sklearn_rcd._features._spline_basis import SplineBasis
from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Indices

_MAX_SPLINES = 8
_ROWS_PER_SPLINE = 25
_MAX_FEATURES = 10_000
"""Their covariance takes 0.8 GB. A wider table gets fewer splines, but at least `_FEW_SPLINES`."""
_FEW_SPLINES = 5


@dataclass(frozen=True, eq=False)
class Encoding:
    """The features of each column, as they were fitted on one table."""

    heads: Indices
    """How many features stand for each column itself. More than one are indicators."""
    margins: Margins | None = None
    """What turns numbers into normal scores, if they are ranked."""
    bases: Mapping[int, SplineBasis] = field(default_factory=dict)

    @classmethod
    def fit(cls, numbers: Table, margins: Margins | None, is_curved: bool) -> Self:
        """`numbers` is ranked already, and its only categories are those that need indicators."""
        levels, n = numbers.schema.levels, numbers.n_effective
        heads = np.array([max(len(found or ()) - 1, 1) for found in levels], dtype=np.intp)
        affordable = max(_MAX_FEATURES // len(levels) - 1, _FEW_SPLINES)
        n_splines = min(round(1.6 * n**0.2), int(n / _ROWS_PER_SPLINE), _MAX_SPLINES, affordable)
        curved = [j for j, found in enumerate(levels) if found is None] if is_curved else []
        bases = {j: SplineBasis.fit(numbers, j, n_splines) for j in curved}
        return cls(heads, margins, {j: basis for j, basis in bases.items() if basis})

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
        labels = np.flatnonzero(self.heads > 1).tolist()
        return self.margins.to_scores(table, labels) if self.margins else table

    def features(self, numbers: Table) -> NDArray[Any]:
        """Return the features of `numbers`, a row for each row. A gap is NaN in its whole block."""
        if len(self.owners) == len(self.heads):
            return numbers.values
        size = len(self.owners)
        require_memory(8 * size * (size + len(numbers.values)), f"Encoding {size:,} features")
        features = np.empty((size, len(numbers.values)))
        for column, (start, head) in enumerate(zip(self.starts, self.heads, strict=True)):
            check_time()
            features[start] = cells = numbers.values[:, column]
            if head > 1:
                # Adding zero times the code carries a gap over to the indicators.
                features[start : start + head] = (
                    cells == np.arange(1, head + 1)[:, None]
                ) + 0 * cells
            elif column in self.bases:
                features[start + 1 : start + self.widths[column]] = self.bases[column](cells)
        return features.T
