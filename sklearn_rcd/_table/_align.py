"""Reading new rows so that they match the columns and levels seen in fit."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._cells import code_numbers
from sklearn_rcd._table._missing_codes import Codes, without_values
from sklearn_rcd._table._read import find_missing, refuse_missing
from sklearn_rcd._table._row_facts import without_columns
from sklearn_rcd._table._sources import load, read_labels
from sklearn_rcd._table._validated import Levels, Schema, Table, recode
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import DataWarning


def read_like(
    X: Any,
    schema: Schema,
    *,
    owner: str,
    allow_missing: bool = False,
    allow_unseen: bool = False,
    allow_blank: bool = False,
    rows: NDArray[np.bool_] | None = None,
    codes: Codes = (),
) -> Table:
    """Validate new rows against the columns seen in fit; `owner` names the estimator.

    A level that fit did not see is refused, or with `allow_unseen` becomes NaN with a warning.
    `allow_blank` admits columns with no value at all, even where gaps are refused. Given a mask of
    `rows`, the others are left out first. The `codes` become gaps.
    """
    check_same_columns(X := without_columns(X, schema.set_aside), schema.labels, owner)
    table = X if isinstance(X, Table) else find_missing(load(X))
    if rows is not None:
        table = table.take_rows(rows)
    if not allow_missing:
        blank = table.blank if allow_blank else []
        refuse_missing(
            replace(table, incomplete=tuple(j for j in table.incomplete if j not in blank))
        )
    table = without_values(table, codes)
    if table.schema.levels == schema.levels:
        return Table(table.values, schema, table.incomplete, table.is_detached)
    values = table.values.astype(float, order="F")
    for column, (found, fitted) in enumerate(zip(table.schema.levels, schema.levels, strict=True)):
        label = schema.labels[column]
        if fitted is not None:
            values[:, column] = _to_codes(values[:, column], found, fitted, label, allow_unseen)
        elif found is not None:
            values[:, column] = _to_numbers(values[:, column], found, label)
    n_unseen = np.isnan(values).sum(axis=1) - np.isnan(table.values).sum(axis=1)
    return find_missing(Table(values, schema, is_detached=True, n_unseen=n_unseen))


def with_blank(X: Any, schema: Schema, column: int, owner: str) -> Table:
    """Load new rows with no value in `column`, which they may have or lack."""
    others = [j for j in range(len(schema.labels)) if j != column]
    labels, n_rows = read_labels(X := without_columns(X, schema.set_aside))
    is_whole = len(labels) != len(others)
    check_same_columns(X, schema.labels if is_whole else schema.take(others).labels, owner)
    table = load(X).take_columns(others) if is_whole else load(X)
    values = np.full((n_rows, len(schema.labels)), np.nan, order="F")
    values[:, others] = table.values
    found = table.schema.levels
    levels = (*found[:column], schema.levels[column], *found[column:])
    return find_missing(Table(values, replace(schema, levels=levels), is_detached=True))


def check_same_columns(X: Any, fitted: tuple[Hashable, ...], owner: str) -> None:
    """Compare labels and width, in the words of scikit-learn's own validation."""
    found = read_labels(X)[0]
    if found == fitted:
        return
    named, was_named = (all(isinstance(x, str) for x in labels) for labels in (found, fitted))
    if named and was_named:
        raise ValueError(_describe_mismatch(found, fitted))
    if len(found) != len(fitted):
        raise ValueError(
            f"X has {len(found)} features, but {owner} is expecting {len(fitted)} features as "
            "input."
        )
    if named:
        message = f"X has feature names, but {owner} was fitted without feature names"
    elif was_named:
        message = f"X does not have valid feature names, but {owner} was fitted with feature names"
    elif found == tuple(range(len(found))) and not hasattr(X, "columns"):
        return  # An array has no labels to disagree with.
    else:
        raise ValueError(_describe_mismatch(found, fitted))
    warn_user(message, UserWarning)


def _describe_mismatch(found: tuple[Hashable, ...], fitted: tuple[Hashable, ...]) -> str:
    lines = []
    for heading, names in (
        ("Feature names unseen at fit time:", set(found) - set(fitted)),
        ("Feature names seen at fit time, yet now missing:", set(fitted) - set(found)),
    ):
        if names:
            shown = sorted(map(str, names))[:5] + ["..."] * (len(names) > 5)
            lines += [heading, *(f"- {name}" for name in shown)]
    lines = lines or ["Feature names must be in the same order as they were in fit."]
    return "\n".join(
        ["The feature names should match those that were passed during fit.", *lines, ""]
    )


def _to_codes(
    column: NDArray[Any], found: Levels | None, fitted: Levels, label: Hashable, allow_unseen: bool
) -> NDArray[np.float64]:
    if found is None:
        cells = code_numbers(column, label)
        column, found = cells.values, cells.levels or ()
    code_of = {level: code for code, level in enumerate(fitted)}
    unseen = [level for level in found if level not in code_of]
    if unseen:
        message = f"Found unknown categories {list_names(unseen)} in column {label!r}"
        if not allow_unseen:
            raise ValueError(
                f"{message}; fit saw {list_names(fitted)}. Fit on rows that have every level."
            )
        warn_user(f"{message}; they tell a prediction nothing, and lower a score.", DataWarning)
    return recode(column, [code_of.get(level, np.nan) for level in found])


def _to_numbers(codes: NDArray[Any], found: Levels, label: Hashable) -> NDArray[np.float64]:
    others = [level for level in found if not isinstance(level, int | float)]
    if others:
        raise ValueError(
            f"Column {label!r} held numbers in fit, but now holds {list_names(others, 5)}. "
            "Convert it to a numeric type."
        )
    return recode(codes, np.array(found, dtype=float))
