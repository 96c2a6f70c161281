"""Reading the table that something is fitted on."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rcd._parameters import ColumnLookup
from sklearn_rcd._table._cells import DOUBLE_EPSILON, code_numbers
from sklearn_rcd._table._flaws import check_levels, warn_about_spelling
from sklearn_rcd._table._missing_codes import read_declaration
from sklearn_rcd._table._sources import load, load_vector
from sklearn_rcd._table._validated import Schema, Table


def read_table(
    X: Any, *, categorical: Any = None, allow_missing: bool = False, missing_values: Any = "auto"
) -> Table:
    """Validate `X`. A `Table` passes through, with `categorical` applied.

    Floats and integers are continuous; bool, string and categorical columns are categorical.
    `categorical` makes more columns so. Positions, names or a mask vouch for those columns,
    whatever they hold; with ``"all"``, numbers must be whole and not too many. Levels that
    `missing_values` declares draw no warning here; `plan_missing` decides on them.
    """
    if isinstance(X, Table):
        return _finish(X, categorical, allow_missing, is_fresh=False)
    declared = [v for values in (read_declaration(missing_values) or {}).values() for v in values]
    table = find_missing(load(X))
    return _finish(table, categorical, allow_missing, is_fresh=True, declared=declared)


def with_column(
    table: Table,
    y: Any,
    label: Hashable = "y",
    *,
    categorical: bool = False,
    allow_missing: bool = False,
) -> Table:
    """Validate the vector `y` and append it; `categorical` reads numbers as classes.

    A `label` that is taken gets underscores appended.
    """
    while label in table.schema.labels:
        label = f"{label}_"
    extra = find_missing(load_vector(y, label))
    extra = _finish(extra, [0] if categorical else None, allow_missing, is_fresh=True)
    n_rows, n_columns = table.shape
    if len(extra.values) != n_rows:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"{[n_rows, len(extra.values)]}"
        )
    first, last = table.schema, extra.schema
    schema = Schema(
        first.labels + last.labels,
        first.levels + last.levels,
        first.epsilons + last.epsilons,
        first.is_integer and last.is_integer,
        first.ordered + (n_columns,) * len(last.ordered),
        first.set_aside,
        first.grouped_by,
    )
    incomplete = table.incomplete + ((n_columns,) if extra.incomplete else ())
    values = np.hstack([table.values, extra.values])
    return replace(table, values=values, schema=schema, incomplete=incomplete, is_detached=True)


def find_missing(table: Table) -> Table:
    """Note which columns have a missing value, and refuse infinities."""
    values = table.values
    # A sum is finite only if all its terms are, and BLAS sums at the speed of memory.
    with np.errstate(all="ignore"):
        sums = np.ones(len(values), values.dtype) @ values if values.flags.forc else values.sum(0)
    suspects = np.flatnonzero(~np.isfinite(sums)).tolist()
    infinite = [column for column in suspects if np.isinf(values[:, column]).any()]
    if infinite:
        raise ValueError(
            f"Input contains infinity (inf) in {name_columns(table.schema, infinite)}. "
            "Replace it by a finite value, or by NaN if it means missing."
        )
    return replace(table, incomplete=tuple(j for j in suspects if np.isnan(values[:, j]).any()))


def refuse_missing(table: Table) -> None:
    """Raise if `table` has a missing value."""
    if table.incomplete:
        raise ValueError(
            "Input contains missing values (NaN) in "
            f"{name_columns(table.schema, table.incomplete)}. Set "
            "missing='auto' on the CI test to use every row, as the default ci_test='auto' does, "
            "or missing='testwise' or missing='listwise' to leave rows out."
        )


def name_columns(schema: Schema, columns: Iterable[int]) -> str:
    """Return "column 'a'" or "columns 'a', 'b'"."""
    columns = list(columns)
    return f"column{'s' * (len(columns) > 1)} {schema.list_names(columns)}"


def _finish(
    table: Table,
    categorical: Any,
    allow_missing: bool,
    *,
    is_fresh: bool,
    declared: Container[Hashable] = (),
) -> Table:
    schema = table.schema
    everything = isinstance(categorical, str) and categorical == "all"
    named = set() if everything else _named_columns(categorical, schema)
    if is_fresh:
        for column, levels in enumerate(schema.levels):
            if levels is not None:
                if column not in named:
                    is_ordered = column in schema.ordered
                    check_levels(table.values[:, column], levels, schema.labels[column], is_ordered)
                others = tuple(level for level in levels if level not in declared)
                warn_about_spelling(others, schema.labels[column])
    if not allow_missing:
        refuse_missing(table)
    wanted = range(len(schema.labels)) if everything else sorted(named)
    numeric = [column for column in wanted if schema.levels[column] is None]
    return _code_columns(table, numeric, vouched=not everything) if numeric else table


def declared_columns(categorical: Any, schema: Schema) -> set[int]:
    """Return the columns that the parameter `categorical` speaks of."""
    if isinstance(categorical, str) and categorical == "all":
        return set(range(len(schema.labels)))
    return _named_columns(categorical, schema)


def _named_columns(categorical: Any, schema: Schema) -> set[int]:
    if categorical is None:
        return set()
    if isinstance(categorical, str) or not np.iterable(categorical):
        raise ValueError(
            "categorical must be None, 'all', a list of column positions or names, or a boolean "
            f"mask; got {categorical!r}."
        )
    entries = list(categorical)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != len(schema.labels):
            raise ValueError(
                f"categorical is a mask of length {len(entries)}, but X has "
                f"{len(schema.labels)} columns."
            )
        return set(np.flatnonzero(entries).tolist())
    index = ColumnLookup(schema.labels)
    return {index.position(entry, "categorical") for entry in entries}


def _code_columns(table: Table, columns: list[int], *, vouched: bool) -> Table:
    """Turn the continuous `columns` into categorical ones."""
    schema = table.schema
    values = table.values.copy(order="F")
    if not vouched:
        fractional = [j for j in columns if (np.abs(np.modf(values[:, j])[0]) > 0).any()]
        if fractional:
            raise ValueError(
                f"There are fractional values in {name_columns(schema, fractional)}, but only "
                "whole numbers are read as category codes. Use FisherZ for continuous data or "
                "MixedLikelihoodRatio for mixed data, or name the columns in `categorical`."
            )
    levels, epsilons = list(schema.levels), list(schema.epsilons)
    for column in columns:
        cells = code_numbers(values[:, column], schema.labels[column])
        if not vouched:
            check_levels(cells.values, cells.levels or (), schema.labels[column])
        values[:, column], levels[column] = cells.values, cells.levels
        epsilons[column] = DOUBLE_EPSILON
    schema = replace(schema, levels=tuple(levels), epsilons=tuple(epsilons))
    return replace(table, values=values, schema=schema, is_detached=True)
