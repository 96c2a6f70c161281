"""Reading the arguments `groups` and `interventions`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd._table._read import read_table
from sklearn_rcd._table._row_facts import check_positions, read_weighted, split_off
from sklearn_rcd._table._row_groups import Groups
from sklearn_rcd._table._validated import Table


def read_grouped(
    X: Any, groups: Any, interventions: Any, weights: tuple[Any, Any], categorical: Any = None
) -> Any:
    """Return X as a table that has these groups, and these sample and survey `weights`."""
    if groups is None:
        if interventions is not None:
            raise ValueError(
                "interventions says which columns were set in which group, so it needs groups=, "
                "with the experiment of each row."
            )
        return read_weighted(X, *weights, categorical)
    check_positions(X, categorical, groups)
    X, found = split_groups(X, groups)
    X = read_weighted(X, *weights, categorical)
    table = read_table(X, categorical=categorical, allow_missing=True)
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
    if np.abs(cells).max() >= 2.0**53:
        raise ValueError(
            "groups holds numbers too large to be told apart exactly. Give them as text, as "
            "astype(str) does."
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
    index, found = ColumnLookup(labels), set()
    for group, columns in given.items():
        if group not in code_of:
            raise ValueError(
                f"interventions names the group {group!r}, which no row has. The groups are "
                f"{list_names(groups.levels)}."
            )
        is_single = isinstance(columns, str) or not np.iterable(columns)
        for column in [columns] if is_single else columns:
            found.add((code_of[group], index.position(column, "interventions")))
    return tuple((code, labels[column]) for code, column in sorted(found))
