"""How much of an edge's gain under the general reading is left on the rows."""

from collections.abc import Sequence
from functools import cached_property

from sklearn_rcd._statistics import GaussianStatistics, ResidualBlocks

_MAX_ROWS = 2**15
"""A share needs no more, and a check of one edge then takes milliseconds."""
_NO_DEVIANCE = 1e-6
"""Less than this for each row is rounding, as when the other parents determine a column."""


class RowCheck:
    def __init__(self, statistics: GaussianStatistics) -> None:
        self._statistics = statistics
        self._shares: dict[tuple[int, ...], float] = {}

    @cached_property
    def _blocks(self) -> ResidualBlocks:
        rows = self._statistics.rows
        assert rows is not None
        rows = rows.subsample(_MAX_ROWS) if len(rows.values) > _MAX_ROWS else rows
        return ResidualBlocks(self._statistics.encoding, rows)

    def share(self, target: int, parent: int, others: Sequence[int]) -> float:
        """Remember each answer, since searches of resamples ask the same again."""
        if (key := (parent, target, *sorted(others))) not in self._shares:
            self._shares[key] = self._measure(*key)
        return self._shares[key]

    def _measure(self, parent: int, target: int, *others: int) -> float:
        """Compare two deviances on the same rows, so that gaps and weights cancel out."""
        plain, checked = self._blocks.deviances(parent, target, others)
        return checked / plain if plain > _NO_DEVIANCE else 1.0
