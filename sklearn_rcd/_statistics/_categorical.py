"""What the reading as categories keeps of a table."""

from functools import cached_property

import numpy as np

from sklearn_rcd._statistics._counts import Counts
from sklearn_rcd._statistics._gaussian import Redundancy
from sklearn_rcd._statistics._relabellings import find_redundancies
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

_TIE_BREAKING_ROWS = 1000


class CountStatistics:
    """Every column of `rows` is categorical."""

    def __init__(self, rows: Table, is_testwise: bool = False) -> None:
        self.rows, self.schema = rows.detach(), rows.schema
        self.counts = Counts(rows)

    @cached_property
    def redundancies(self) -> list[Redundancy]:
        return find_redundancies(self.rows)

    def total_dependence(self, columns: Indices) -> Floats:
        """Measure how strongly each of `columns` depends on the rest of them."""
        if self.rows.n_effective >= 2 * _TIE_BREAKING_ROWS:
            totals = Counts(self.rows.subsample(_TIE_BREAKING_ROWS)).total_dependence(columns)
            # Rare levels may need all the rows to be told apart.
            if len(np.unique(totals)) == len(totals):
                return totals
        return self.counts.total_dependence(columns)
