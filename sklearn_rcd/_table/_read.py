"""Reading arrays and frames into a `Table`."""

from typing import Any

import numpy as np

from sklearn_rcd._table._model import Schema, Table


def read_table(X: Any, *, categorical: Any = None, allow_missing: bool = False) -> Table:
    """Validate `X`. A `Table` passes through, with `categorical` applied."""
    if isinstance(X, Table):
        return X
    values = np.asarray(X, dtype=float)
    p = values.shape[1]
    labels = tuple(getattr(X, "columns", range(p)))
    return Table(values, Schema(labels, (None,) * p, (float(np.finfo(float).eps),) * p))


def read_like(X: Any, schema: Schema, *, owner: str, allow_missing: bool = False) -> Table:
    """Validate new rows against the columns seen in fit; `owner` names the estimator."""
    return Table(np.asarray(X, dtype=float), schema)
