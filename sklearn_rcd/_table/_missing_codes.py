"""Values that mean "missing": the parameter that declares them, and their removal."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from sklearn_rcd._parameters import ColumnLookup
from sklearn_rcd._table._cells import DOUBLE_EPSILON
from sklearn_rcd._table._validated import Schema, Table, recode

Codes: TypeAlias = tuple[tuple[int, tuple[Hashable, ...]], ...]
"""The positions of some columns, each with the numbers or levels that mean "missing" in it."""


def read_declaration(missing_values: Any) -> dict[Any, list[Hashable]] | None:
    """Check the form of the parameter `missing_values`. None stands for "auto"."""
    if isinstance(missing_values, str) and missing_values == "auto":
        return None
    if not isinstance(missing_values, Mapping):
        raise ValueError(
            "missing_values must be 'auto', or a mapping from a column to the values that mean "
            f"missing in it, such as {{'age': [-999]}}, or {{}} for none; got {missing_values!r}."
        )
    return {column: _as_values(column, given) for column, given in missing_values.items()}


def declared_codes(missing_values: Any, schema: Schema) -> Codes | None:
    """Return what the parameter `missing_values` says of these columns. None stands for "auto"."""
    if (declaration := read_declaration(missing_values)) is None:
        return None
    index, codes = ColumnLookup(schema.labels), dict[int, tuple[Hashable, ...]]()
    for column, values in declaration.items():
        j = index.position(column, "missing_values")
        _check_kinds(values, schema, j)
        codes[j] = tuple(dict.fromkeys((*codes.get(j, ()), *values)))
    return tuple((j, codes[j]) for j in sorted(codes) if codes[j])


def without_values(table: Table, codes: Iterable[tuple[int, Iterable[Any]]]) -> Table:
    """Return the table with gaps for these values of these columns. Such levels are dropped."""
    values, levels, gappy = table.values, list(table.schema.levels), set(table.incomplete)
    for j, listed in codes:
        unwanted, cells = list(listed), table.values[:, j]
        if (old := levels[j]) is not None:
            is_kept = np.array([level not in unwanted for level in old], dtype=bool)
            if is_kept.all():
                continue
            levels[j] = tuple(level for level in old if level not in unwanted)
            cells = recode(cells, np.where(is_kept, is_kept.cumsum() - 1, np.nan))
        else:
            numbers = np.array([value for value in unwanted if not isinstance(value, str)], float)
            if table.schema.epsilons[j] > DOUBLE_EPSILON:
                # Single precision holds -999.9 as -999.9000244.
                with np.errstate(over="ignore"):
                    numbers = np.append(numbers, numbers.astype(np.float32))
            if not (is_code := np.isin(cells, numbers)).any():
                continue
            cells = np.where(is_code, np.nan, cells)
        values = values.copy(order="K") if values is table.values else values
        values[:, j] = cells
        gappy.update([j] * bool(np.isnan(cells).any()))
    if values is table.values:
        return table
    schema = replace(table.schema, levels=tuple(levels))
    incomplete = tuple(sorted(gappy))
    return replace(table, values=values, schema=schema, incomplete=incomplete, is_detached=True)


def _as_values(column: Any, given: Any) -> list[Hashable]:
    """Return plain floats and strings. NaN and None are missing anyway, and are left out."""
    values: list[Hashable] = []
    for value in [given] if isinstance(given, str) or not np.iterable(given) else given:
        if isinstance(value, str):
            values.append(str(value))
        elif isinstance(value, Real | np.bool_):
            values += [float(value)] * (not np.isnan(float(value)))
        elif value is not None:
            raise ValueError(
                f"missing_values must give numbers or strings for column {column!r}; got {value!r}."
            )
    return values


def _check_kinds(values: list[Hashable], schema: Schema, column: int) -> None:
    """Refuse 9 for "9" and "9" for 9, which would match nothing in silence."""
    are_text = {isinstance(level, str) for level in schema.levels[column] or (0,)}
    for value in values:
        is_number = not isinstance(value, str) or value.lstrip("-").replace(".", "").isdigit()
        if is_number and isinstance(value, str) not in are_text:
            raise ValueError(
                f"missing_values gives {value!r} for column {schema.labels[column]!r}, which holds "
                f"{'text' if True in are_text else 'numbers'}. Give it as it stands in the column."
            )
