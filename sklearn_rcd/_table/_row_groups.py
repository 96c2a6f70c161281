"""The site, person or experiment that each row belongs to."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._typing import Floats, Indices, Mask

_MANY_GROUPS = 30
_MIN_THINNED_ROWS = 20
_FEW_ROWS = 32
"""Enough to show that a column varies, even if it has gaps or few values."""


class Groups(NamedTuple):
    """A group for each row. Some of the `levels` may have no row."""

    codes: Indices
    levels: tuple[Hashable, ...]
    targets: tuple[tuple[int, Hashable], ...] = ()
    """The code of a group and the label of a column, wherever a column was set from outside."""

    @property
    def n_present(self) -> int:
        return int(np.count_nonzero(np.bincount(self.codes)))

    @property
    def are_many(self) -> bool:
        """Whether the groups, and not the rows within them, are what was sampled."""
        size = self.n_present
        return not self.targets and size >= min(_MANY_GROUPS, len(self.codes) / size)

    def take(self, rows: Any) -> "Groups":
        return self._replace(codes=self.codes[rows])

    def set_in(self, label: Hashable) -> frozenset[int]:
        """Return the groups in which a column was set from outside."""
        return frozenset(code for code, target in self.targets if target == label)

    def members(self, order: Indices | None = None) -> list[Indices]:
        """Return the rows of each group that has any, in this `order`."""
        order = np.arange(len(self.codes)) if order is None else order
        rows = order[np.argsort(self.codes[order], kind="stable")]
        return np.split(rows, np.flatnonzero(np.diff(self.codes[rows])) + 1)

    def thinned(self, order: Indices, share: float) -> Indices:
        """Keep a `share` of the groups, if that share of the rows would leave each too few."""
        present = np.unique(self.codes)
        if share >= 1 or share * len(order) >= _MIN_THINNED_ROWS * len(present):
            return order
        size = int(np.ceil(share * len(present)))
        kept = np.random.default_rng(0).choice(present, size, replace=False)
        return order[np.isin(self.codes[order], kept)]

    def are_constant(self, values: NDArray[Any]) -> Mask:
        """Tell which columns vary within no group."""
        # A few rows of one group settle most columns.
        few = values[np.flatnonzero(self.codes == np.bincount(self.codes).argmax())[:_FEW_ROWS]]
        found = ~(np.fmax.reduce(few) > np.fmin.reduce(few))
        examples = np.empty(len(self.levels))
        for column in np.flatnonzero(found):
            cells = values[:, column]
            is_seen = ~np.isnan(cells)
            codes, seen = self.codes[is_seen], cells[is_seen]
            examples[codes] = seen
            found[column] = (seen == examples[codes]).all()
        return np.asarray(found)

    def centred(self, values: NDArray[Any], weights: Floats | None = None) -> Floats:
        """Move every group to the mean of all rows. A constant within groups becomes exact.

        A value whose group has only gaps beside it says nothing, and becomes a gap too.
        """
        # The sparse product reads row by row, and mixing two layouts would slow each step below.
        values = np.ascontiguousarray(values)
        n_rows, is_gap = len(values), np.isnan(values)
        weights = np.ones(n_rows) if weights is None else weights
        shape = len(self.levels), n_rows
        summed = sparse.csc_array((weights, self.codes, np.arange(n_rows + 1)), shape=shape)
        has_gaps = is_gap.any()
        totals = summed @ (~is_gap * 1.0 if has_gaps else np.ones((n_rows, 1)))
        sums = summed @ (np.where(is_gap, 0.0, values) if has_gaps else values)
        moved = values - (sums / np.maximum(totals, 1e-300))[self.codes]
        if has_gaps:
            is_alone = totals[self.codes] <= np.minimum(weights, 1)[:, None]
            moved[is_alone & is_gap.any(axis=0)] = np.nan
        moved[:, self.are_constant(values)] = 0.0
        moved += sums.sum(axis=0) / np.maximum(totals.sum(axis=0), 1e-300)
        return np.asarray(moved)
