"""What the reading as categories keeps of a table."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_rcd._linear_algebra import EPSILON
from sklearn_rcd._statistics._counts import Counts, impute
from sklearn_rcd._statistics._gaussian import Redundancy
from sklearn_rcd._statistics._relabellings import find_redundancies, with_earliest_copies
from sklearn_rcd._statistics._shared_rows import shared_rows
from sklearn_rcd._table import Table, with_column
from sklearn_rcd._typing import Floats, Indices

_TIE_BREAKING_ROWS = 1000
_DERIVED = ("observed", "_completed_counts", "stratified")


class CountStatistics:
    """Every column of `rows` is categorical."""

    def __init__(self, rows: Table, is_testwise: bool = False) -> None:
        self.rows, self.schema, self.is_testwise = rows.detach(), rows.schema, is_testwise
        self.imputed: tuple[Table, Floats | None] | None = None
        """The `completed` rows and their `inflation`, once the gaps have been filled."""

    def __getstate__(self) -> dict[str, Any]:
        """Send workers nothing that they soon make again."""
        return {name: value for name, value in vars(self).items() if name not in _DERIVED}

    @cached_property
    def observed(self) -> Counts:
        """The counts of the rows with their gaps."""
        return Counts(self.rows)

    @property
    def counts(self) -> Counts:
        """The counts of the `completed` rows, which scores read."""
        return self._completed_counts if self.rows.incomplete else self.observed

    @cached_property
    def _completed_counts(self) -> Counts:
        return Counts(self.completed)

    @property
    def completed(self) -> Table:
        return self._filled()[0] if self.rows.incomplete else self.rows

    @property
    def inflation(self) -> Floats | None:
        """By how much the filled gaps overstate the evidence of each pair; None without gaps."""
        return self._filled()[1] if self.rows.incomplete else None

    @cached_property
    def design_effects(self) -> Floats | None:
        """How far Kish's size misses the variance of each column's contrasts under survey weights.

        The first row has the mean of those factors, and the second their mean square over the
        square of that (Rao and Scott 1981).
        """
        if (weights := self.rows.weights) is None or not weights.is_survey:
            return None
        effects = np.ones((2, self.rows.shape[1]))
        for column, cells in enumerate(self.rows.values.T):
            is_seen = ~np.isnan(cells) & (weights.values > 0)
            codes, own = np.unique(cells[is_seen], return_inverse=True)[1], weights.values[is_seen]
            if n_contrasts := codes.max(initial=0):
                shares = np.bincount(codes, own) / own.sum()
                ratios = np.bincount(codes, own**2) / (own @ own) / shares
                total = max(ratios.sum() - 1, EPSILON)
                squares = ratios**2 @ (1 - 2 * shares) + 1
                unevenness = np.clip(n_contrasts * squares / total**2, 1, n_contrasts)
                effects[:, column] = total / n_contrasts, unevenness
        return effects

    def _filled(self) -> tuple[Table, Floats | None]:
        self.imputed = self.imputed or self._fill_gaps()
        return self.imputed

    def _fill_gaps(self) -> tuple[Table, Floats | None]:
        rows = self.rows
        if (shared := shared_rows(rows)) is None:
            return rows, None
        if rows.weights and not rows.weights.is_survey:
            # Each of the rows that a count stands for needs a draw of its own.
            drawn = rows.repeated()
            rows = drawn if drawn.compact().schema == rows.schema else rows
        completed, is_linked = impute(rows)
        # Draws only repeat what the observed rows showed of a link. Elsewhere they are independent.
        with np.errstate(divide="ignore"):
            return completed, np.where(is_linked | (shared == 0), 1 / shared, 1.0)

    @cached_property
    def stratified(self) -> "CountStatistics":
        """The same with the groups as a last column, for every query to hold fixed."""
        assert self.rows.groups is not None
        codes, rows = self.rows.groups.codes, replace(self.rows, groups=None)
        return CountStatistics(with_column(rows, codes, categorical=True), self.is_testwise)

    @cached_property
    def redundancies(self) -> list[Redundancy]:
        return with_earliest_copies(find_redundancies(self.rows), self.rows.schema.labels)

    def total_dependence(self, columns: Indices) -> Floats:
        """Measure how strongly each of `columns` depends on the rest of them."""
        if self.rows.n_effective >= 2 * _TIE_BREAKING_ROWS:
            totals = Counts(self.rows.subsample(_TIE_BREAKING_ROWS)).total_dependence(columns)
            # Rare levels may need all the rows to be told apart.
            if len(np.unique(totals)) == len(totals):
                return totals
        return self.observed.total_dependence(columns)
