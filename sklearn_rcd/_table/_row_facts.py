"""Arguments that say something of each row, given as an array or as the name of a column."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._model import Table
from sklearn_rcd._table._sources import is_dask, load_vector, read_labels
from sklearn_rcd._table._weights import Weights


def split_off(X: Any, given: Any, parameter: str) -> tuple[Any, Table]:
    """Return X without the column that `given` names, if any, and `given` as a one-column table."""
    if is_dask(X):
        raise ValueError(f"{parameter} needs the rows in memory. Call X.compute() first.")
    labels, n_rows = read_labels(X)
    if isinstance(given, str):
        if given not in labels:
            raise ValueError(
                f"{parameter}={given!r} names no column of X. Give an array with a value for each "
                f"row, or one of {list_names(labels)}."
            )
        if isinstance(X, np.ndarray):
            X, given = X[[str(label) for label in labels if label != given]], X[given]
        elif hasattr(X, "iloc"):
            X, given = X.drop(columns=given), X[given]
        else:
            frame = nw.from_native(X, eager_only=True)
            X, given = frame.drop(given).to_native(), frame[given].to_native()
    shape = np.shape(given) if hasattr(given, "shape") else np.asarray(given, dtype=object).shape
    if tuple(shape) != (n_rows,):
        raise ValueError(
            f"{parameter} must be the name of a column, or hold one value for each of the "
            f"{n_rows:,} rows of X; got shape {tuple(shape)}."
        )
    return X, load_vector(given, parameter)


def split_weights(X: Any, sample_weight: Any, survey_weight: Any) -> tuple[Any, Weights | None]:
    """Return X without a column that holds the weights, and the weights. Some may be zero."""
    if sample_weight is None and survey_weight is None:
        return X, None
    if sample_weight is not None and survey_weight is not None:
        raise ValueError(
            "Give sample_weight or survey_weight, not both. Counts say how many equal rows each "
            "row stands for, and survey weights undo an uneven sample."
        )
    is_survey = sample_weight is None
    parameter = "survey_weight" if is_survey else "sample_weight"
    X, column = split_off(X, survey_weight if is_survey else sample_weight, parameter)
    values, levels = column.values[:, 0], column.schema.levels[0]
    if levels is not None:
        if not all(isinstance(level, bool) for level in levels):
            raise ValueError(f"{parameter} must hold numbers; got {list_names(levels, 3)}.")
        values = values + bool(levels[:1] == (True,))
    for flaw, is_flawed in ("missing or infinite", ~np.isfinite(values)), ("negative", values < 0):
        if is_flawed.any():
            raise ValueError(
                f"{parameter} is {flaw} in {is_flawed.sum():,} rows, first at position "
                f"{is_flawed.argmax()}. Give every row a weight of zero or more."
            )
    if not values.any():
        raise ValueError(f"Every weight in {parameter} is zero. Give some rows a positive weight.")
    return X, Weights.of_survey(values) if is_survey else Weights(values)
