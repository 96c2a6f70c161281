"""Arguments that say something of each row, given as an array or as the name of a column."""

from collections.abc import Collection
from dataclasses import replace
from numbers import Integral
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._read import read_table
from sklearn_rcd._table._row_weights import Weights
from sklearn_rcd._table._sources import is_dask, load_labels, load_vector, read_labels
from sklearn_rcd._table._validated import Table
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import DataWarning

_LEAST_SHARE = 0.02
_LARGE_COUNT = 10
"""Rows of measurements seldom stand for more equal rows than this, on average."""
_LABELS = ("groups", "clusters")
"""The arguments that only tell which rows belong together."""


def read_weighted(
    X: Any,
    sample_weight: Any,
    survey_weight: Any,
    categorical: Any = None,
    missing_values: Any = "auto",
) -> Any:
    """Return X as a table that has these weights. Without any, X is returned as it is."""
    check_positions(X, categorical, missing_values, sample_weight, survey_weight)
    X, weights = split_weights(X, sample_weight, survey_weight)
    if weights is None:
        return X
    table = read_table(
        X, categorical=categorical, allow_missing=True, missing_values=missing_values
    )
    named = tuple(given for given in (sample_weight, survey_weight) if isinstance(given, str))
    table = replace(table, schema=replace(table.schema, set_aside=named), weights=weights)
    if not weights.is_survey:
        _check_counts(table, weights)
    elif np.ptp(weights.values) == 0:
        return replace(table, weights=None)
    elif table.n_effective < _LEAST_SHARE * (n_rows := np.count_nonzero(weights.values)):
        warn_user(
            f"A few rows hold nearly all of survey_weight, so the {n_rows:,} rows are only as much "
            f"evidence as {table.n_effective:,.0f}, and most edges will be missed. Check the "
            "largest weights, or trim them.",
            DataWarning,
        )
    return table


def check_positions(X: Any, categorical: Any, missing_values: Any, *arguments: Any) -> None:
    """A position could count the columns before or after a named one is taken out of X."""
    names = [given for given in arguments if isinstance(given, str)]
    for parameter, columns in ("categorical", categorical), ("missing_values", missing_values):
        if not names or isinstance(columns, str) or not np.iterable(columns):
            continue
        labels = list(read_labels(X)[0])
        positions = [j for j in columns if isinstance(j, Integral) and not isinstance(j, bool)]
        for name in names:
            if name in labels and any(j >= labels.index(name) for j in map(int, positions)):
                raise ValueError(
                    f"The column {name!r} is taken out of X, which moves the positions that "
                    f"{parameter} gives. Give {parameter} the names of those columns instead."
                )


def _check_counts(table: Table, counts: Weights) -> None:
    total, n_rows = table.n_effective, int(np.count_nonzero(counts.values))
    remedy = "If they undo an uneven sample, give them as survey_weight."
    if total < min(n_rows, 4):
        raise ValueError(
            f"sample_weight holds counts, and these add up to only {total:.3g} rows. {remedy}"
        )
    flaw = "" if counts.are_whole else "are not whole numbers"
    if not flaw and total > _LARGE_COUNT * n_rows:
        # A table of frequencies lists each combination once, and has no fine measurements.
        cells = np.nan_to_num(table.values, nan=np.inf)
        is_fine = any(len(np.unique(column)) > max(len(cells) / 2, 50) for column in cells.T)
        if is_fine or len(np.unique(cells, axis=0)) < len(cells):
            flaw = f"are {total / n_rows:,.0f} on average"
    if flaw:
        warn_user(
            f"The values of sample_weight {flaw}, so they look like the weights of a survey. They "
            f"are read as counts, which makes these {n_rows:,} rows as much evidence as "
            f"{total:,.0f}. {remedy}",
            DataWarning,
        )


def without_columns(X: Any, names: Collection[str]) -> Any:
    """Return X without those of the named columns that it has."""
    labels = read_labels(X)[0] if names and not isinstance(X, Table) else ()
    if not (names := [name for name in names if name in labels]):
        return X
    if isinstance(X, np.ndarray):
        return X[[str(label) for label in labels if label not in names]]
    if hasattr(X, "iloc"):
        return X.drop(columns=names)
    return nw.from_native(X, eager_only=True).drop(names).to_native()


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
        X, given = without_columns(X, [given]), X[given]
    shape = np.shape(given) if hasattr(given, "shape") else np.asarray(given, dtype=object).shape
    if tuple(shape) != (n_rows,):
        raise ValueError(
            f"{parameter} must be the name of a column, or hold one value for each of the "
            f"{n_rows:,} rows of X; got shape {tuple(shape)}."
        )
    return X, (load_labels if parameter in _LABELS else load_vector)(given, parameter)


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
