"""How much of an edge's gain under the general reading is left on the rows."""

from collections.abc import Sequence
from functools import cache

from sklearn_rcd._statistics import GaussianStatistics, ResidualBlocks

_FEW_ROWS, _MAX_ROWS = 2**11, 2**15
"""A first look, which settles most edges, and as many rows as a share ever needs."""
_CLEAR_DEVIANCE = 50
"""An edge is settled if the first look leaves this much more than chance does on average."""
_NO_DEVIANCE = 1e-6
"""Less than this for each row is rounding, as when the other parents determine a column."""


class RowCheck:
    def __init__(self, statistics: GaussianStatistics) -> None:
        self._statistics = statistics
        self._blocks = cache(self._on_rows)
        self._shares: dict[tuple[int, ...], float] = {}

    def __reduce__(self) -> tuple[type["RowCheck"], tuple[GaussianStatistics]]:
        return type(self), (self._statistics,)

    def share(self, target: int, parent: int, others: Sequence[int]) -> float:
        """Remember each answer, since searches of resamples ask the same again."""
        if (key := (parent, target, *sorted(others))) not in self._shares:
            self._shares[key] = self._measure(*key)
        return self._shares[key]

    def _on_rows(self, most: int) -> ResidualBlocks:
        rows = self._statistics.rows
        assert rows is not None
        rows = rows.subsample(most) if len(rows.values) > most else rows
        return ResidualBlocks(self._statistics.encoding, rows)

    def _measure(self, parent: int, target: int, *others: int) -> float:
        """Compare two deviances on the same rows, so that gaps and weights cancel out."""
        rows, heads = self._statistics.rows, self._statistics.encoding.heads
        assert rows is not None
        for size in [_FEW_ROWS] * (len(rows.values) > 2 * _FEW_ROWS) + [_MAX_ROWS]:
            plain, checked, n_rows = self._blocks(size).deviances(parent, target, others)
            if n_rows * checked > _CLEAR_DEVIANCE + heads[parent] * heads[target]:
                break
        return checked / plain if plain > _NO_DEVIANCE else 1.0
