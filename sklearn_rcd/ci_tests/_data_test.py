"""What all tests that learn from samples share: column types and missing values."""

from typing import Any

import numpy as np
from sklearn.utils import Tags

from sklearn_rcd._parameters import check_choice
from sklearn_rcd._table import Table, name_columns, read_table
from sklearn_rcd.ci_tests._base import BaseCITest

_MIN_ROWS = 4
"""The fewest rows on which a correlation can be tested."""


class DataTest(BaseCITest):
    """A test with the parameters `categorical` and `missing`."""

    def __init__(self, *, categorical: Any = None, missing: str = "raise") -> None:
        self.categorical = categorical
        self.missing = missing

    def _policy(self) -> str:
        return check_choice(self.missing, "missing", ("raise", "testwise", "listwise"))

    def _read(self, X: Any) -> Table:
        table = read_table(X, categorical=self.categorical, allow_missing=self._policy() != "raise")
        if table.blank:
            raise ValueError(
                f"Every value is missing (NaN) in {name_columns(table.schema, table.blank)}. "
                "Drop such columns."
            )
        return self._rows_used(table)

    def _rows_used(self, table: Table) -> Table:
        if self.missing != "listwise" or not table.incomplete:
            return table.rows_with_values()
        complete, n_gaps = table.complete_rows(), np.isnan(table.values).sum(axis=0)
        worst_first = np.argsort(-n_gaps, kind="stable")[: len(table.incomplete)]
        if len(complete.values) < _MIN_ROWS:
            raise ValueError(
                f"missing='listwise' leaves {len(complete.values)} of {len(table.values)} rows, "
                f"too few to test. Values are missing in {name_columns(table.schema, worst_first)}, "
                "most in the first. Drop such columns, or use missing='testwise'."
            )
        return complete

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags
