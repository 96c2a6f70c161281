"""What all tests that learn from samples share: column types and missing values."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from sklearn_rcd._parameters import check_choice
from sklearn_rcd._reading import Reading
from sklearn_rcd._table import Table, name_columns, read_table
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests._base import BaseCITest, declarations_of
from sklearn_rcd.exceptions import DataWarning

_MIN_ROWS = 4
"""The fewest rows on which a correlation can be tested."""
_MAX_QUIET_LOSS = 0.1


class DataTest(BaseCITest):
    """A test with the parameters `categorical` and `missing`."""

    def __init__(self, *, categorical: Any = None, missing: str = "raise") -> None:
        self.categorical = categorical
        self.missing = missing

    def _policy(self) -> str:
        return check_choice(self.missing, "missing", ("auto", "raise", "testwise", "listwise"))

    def _read(self, X: Any) -> Table:
        allow_missing = self._policy() != "raise"
        return self._usable(read_table(X, allow_missing=allow_missing, **declarations_of(self)))

    def _usable(self, table: Table) -> Table:
        table = table.informative_rows() if table.weights else table
        if table.blank and isinstance(getattr(self, "reading", None), Reading):
            table = _with_constants(table)
        if table.blank:
            raise ValueError(
                f"Every value is missing (NaN) in {name_columns(table.schema, table.blank)}. "
                "Drop such columns."
            )
        return self._rows_used(table)

    def _rows_used(self, table: Table) -> Table:
        table = table.informative_rows()
        if self.missing != "listwise" or not table.incomplete:
            return table
        complete, n_gaps = table.complete_rows(), np.isnan(table.values).sum(axis=0)
        n_rows, n_left = len(table.values), len(complete.values)
        worst_first = np.argsort(-n_gaps, kind="stable")[: len(table.incomplete)]
        loss = (
            f"missing='listwise' leaves {n_left:,} of {n_rows:,} rows{{}}. Values are missing in "
        )
        blame = (
            f"{name_columns(table.schema, worst_first)}, most in the first. Drop such columns, or "
            "use missing='auto', which keeps every row, or missing='testwise'."
        )
        if n_left < _MIN_ROWS:
            raise ValueError(loss.format(", too few to test") + blame)
        if n_left < (1 - _MAX_QUIET_LOSS) * n_rows:
            warn_user(loss.format("") + blame, DataWarning)
        return complete

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags


def _with_constants(table: Table) -> Table:
    """A resample may lack every value of a seldom measured column, which then tells nothing."""
    values, blank = table.values.copy(), table.blank
    values[:, blank] = 0.0
    incomplete = tuple(j for j in table.incomplete if j not in blank)
    return replace(table, values=values, incomplete=incomplete, is_detached=True).with_numbers(
        blank
    )
