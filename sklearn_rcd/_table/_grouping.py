"""Reading the arguments `groups` and `interventions`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd._table._read import read_table
from sklearn_rcd._table._row_facts import check_positions, read_weighted, split_off
from sklearn_rcd._table._row_groups import Groups
from sklearn_rcd._table._validated import Table
from sklearn_rcd._warn import is_in_fold, warn_user
from sklearn_rcd.exceptions import DataWarning


def read_grouped(
    X: Any,
    groups: Any,
    interventions: Any,
    weights: tuple[Any, Any],
    categorical: Any = None,
    missing_values: Any = "auto",
) -> Any:
    """Return X as a table that has these groups, and these sample and survey `weights`."""
    if groups is None:
        if interventions is not None:
            raise ValueError(
                "interventions says which columns were set in which group, so it needs groups=, "
                "with the experiment of each row."
            )
        return read_weighted(X, *weights, categorical, missing_values)
    check_positions(X, categorical, missing_values, groups)
    X, found = split_groups(X, groups)
    X = read_weighted(X, *weights, categorical, missing_values)
    table = read_table(
        X, categorical=categorical, allow_missing=True, missing_values=missing_values
    )
    is_counted = table.weights is not None and not table.weights.is_survey
    if np.bincount(found.codes, table.row_weights if is_counted else None).max() <= 1:
        raise ValueError(
            "Every group has only one row, so nothing can be compared within a group. Give the "
            "site, person or experiment that rows share, or leave groups out."
        )
    name = groups if isinstance(groups, str) else ""
    set_aside = table.schema.set_aside + ((name,) if name else ())
    return replace(
        table,
        schema=replace(table.schema, set_aside=set_aside, grouped_by=name),
        groups=found._replace(targets=_read_targets(interventions, found, table)),
    )


def split_groups(X: Any, groups: Any) -> tuple[Any, Groups]:
    """Return X without a column that holds the groups, and the groups."""
    X, column = split_off(X, groups, "groups")
    cells, levels = column.values[:, 0], column.schema.levels[0]
    if (is_gap := ~np.isfinite(cells)).any():
        raise ValueError(
            f"groups is missing in {is_gap.sum():,} rows, first at position {is_gap.argmax()}. "
            "Give every row a group, or drop those rows."
        )
    values, codes = np.unique(cells, return_inverse=True)
    if levels is not None:
        return X, Groups(codes, tuple(levels[int(value)] for value in values))
    return X, Groups(codes, tuple(int(v) if v.is_integer() else v for v in values.tolist()))


def _read_targets(given: Any, groups: Groups, table: Table) -> tuple[tuple[int, Hashable], ...]:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise ValueError(
            "interventions must map a group to the columns that were set in it, as in "
            f"{{'knockout': ['gene']}}; got {type(given).__name__}."
        )
    labels, code_of = table.schema.labels, {level: k for k, level in enumerate(groups.levels)}
    index, absent = ColumnLookup(labels), []
    found: set[tuple[int, int]] = set()
    for group, columns in given.items():
        is_single = isinstance(columns, str) or not np.iterable(columns)
        targets = [
            index.position(x, "interventions") for x in ([columns] if is_single else columns)
        ]
        if (code := _find_group(group, code_of)) is None:
            absent.append(group)
        else:
            found.update((code, column) for column in targets)
    if absent:
        _report_absent(absent, groups.levels, are_all=len(absent) == len(given))
    return tuple((code, labels[column]) for code, column in sorted(found))


def _find_group(group: Hashable, code_of: Mapping[Hashable, int]) -> int | None:
    if group in code_of:
        return code_of[group]
    # Equal dates of different types need not hash alike.
    is_time = isinstance(group, date | timedelta | np.datetime64 | np.timedelta64)
    return next((code for level, code in code_of.items() if is_time and level == group), None)


def _report_absent(absent: list[Hashable], levels: tuple[Hashable, ...], are_all: bool) -> None:
    """A fold lacks some experiments by design. Anywhere else, that may be a slip of the pen."""
    message = (
        f"interventions names the group{'s' * (len(absent) > 1)} {list_names(absent)}, which no "
        f"row has. The groups are {list_names(levels)}."
    )
    spellings = {str(level).strip().casefold() for level in levels}
    is_misspelt = any(
        str(group).strip().casefold() in spellings
        or all(isinstance(group, str) != isinstance(level, str) for level in levels)
        for group in absent
    )
    if is_misspelt or (are_all and not is_in_fold()):
        raise ValueError(message)
    if not is_in_fold():
        warn_user(f"{message} What it says of absent groups is ignored.", DataWarning)
