"""The rows on which likelihoods are compared when values are missing."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from sklearn_rcd._table import Table, name_columns

_MIN_ROWS = 30
_MIN_SHARE = 0.05

_Summary = TypeVar("_Summary")


class CompleteCases(Generic[_Summary]):
    """Sufficient statistics of the rows with no gap at all.

    Likelihoods of different rows cannot be compared, so a local score cannot delete testwise.
    `summary` is that of the whole table, and is shared if nothing is missing.
    """

    def __init__(
        self, table: Table, summary: _Summary, summarize: Callable[[Table], _Summary]
    ) -> None:
        self._summary, self._refusal = summary, ""
        if not table.incomplete:
            return
        complete = ~np.isnan(table.values[:, table.incomplete]).any(axis=1)
        if complete.sum() >= max(_MIN_ROWS, _MIN_SHARE * len(complete)):
            self._summary = summarize(table.take_rows(complete))
        else:
            self._refusal = (
                "A likelihood search needs rows with no missing value, nor a code for one such as "
                f"-999, and only {complete.sum()} of {len(complete)} are left by "
                f"{name_columns(table.schema, table.incomplete)}. Drop or impute such columns, or "
                "use an estimator that only tests, such as Marvel."
            )

    def get(self) -> _Summary:
        if self._refusal:
            raise ValueError(self._refusal)
        return self._summary
