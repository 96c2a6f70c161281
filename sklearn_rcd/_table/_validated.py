"""What a validated table holds."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table._memory import require_memory
from sklearn_rcd._table._row_groups import Groups
from sklearn_rcd._table._row_order import (
    Shortcut,
    canonical_order,
    centers_and_scales,
    evenly_spaced,
)
from sklearn_rcd._table._row_weights import Weights
from sklearn_rcd._typing import Floats, Indices, Mask

Levels: TypeAlias = tuple[Hashable, ...]

_MIN_RESAMPLE = 4
_MAX_REPEATED = 2**18


@dataclass(frozen=True)
class Schema:
    """The columns of a table, without its rows."""

    labels: tuple[Hashable, ...]
    """The caller's column labels; positions 0..p-1 for a table without any."""
    levels: tuple[Levels | None, ...]
    """Per column, the observed category levels in code order; None if continuous."""
    epsilons: tuple[float, ...]
    """Per column, the relative rounding error of the type it arrived in."""
    is_integer: bool = False
    """Whether every column arrived as integers."""
    ordered: tuple[int, ...] = ()
    """The positions of the categorical columns whose levels came with an order."""
    set_aside: tuple[str, ...] = ()
    """The names of further columns that held weights or groups. New rows may have them or not."""
    grouped_by: str | None = None
    """The name of the column that held the groups, "" if an array did, and None without any."""

    @property
    def has_names(self) -> bool:
        """Whether the labels are feature names in scikit-learn's sense: all strings."""
        return all(isinstance(label, str) for label in self.labels)

    @property
    def categorical(self) -> list[int]:
        """The positions of the categorical columns."""
        return [column for column, levels in enumerate(self.levels) if levels is not None]

    @property
    def unordered(self) -> list[int]:
        """The positions of the categorical columns whose levels no number can stand for."""
        many = (j for j in self.categorical if len(self.levels[j] or ()) > 2)
        return [column for column in many if column not in self.ordered]

    def take(self, columns: list[int]) -> "Schema":
        """Return the schema of the columns at these positions."""
        ordered = set(self.ordered)
        return Schema(
            tuple(self.labels[column] for column in columns),
            tuple(self.levels[column] for column in columns),
            tuple(self.epsilons[column] for column in columns),
            self.is_integer,
            tuple(slot for slot, column in enumerate(columns) if column in ordered),
        )

    def list_names(self, columns: Iterable[int]) -> str:
        """Join the labels of `columns` for a message."""
        return list_names([self.labels[column] for column in columns])


@dataclass(frozen=True, eq=False)
class Table:
    """A validated table. `values` may be the caller's own memory: never write to it."""

    values: NDArray[Any]
    """Shape (n, p), float32 or float64. Categories are codes 0..k-1; NaN is missing."""
    schema: Schema
    incomplete: tuple[int, ...] = ()
    """Positions of the columns that have a missing value."""
    is_detached: bool = False
    """Whether `values` is known to share no memory with the caller's data."""
    n_unseen: Indices | None = None
    """For each new row, how many cells count as missing because fit never saw their level."""
    weights: Weights | None = None
    """None if every row counts once."""
    groups: Groups | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def row_weights(self) -> Floats | None:
        return None if self.weights is None else self.weights.values

    @property
    def n_effective(self) -> float:
        """The effective sample size: how many independent rows would be as much evidence."""
        return len(self.values) if self.weights is None else float(self.weights.values.sum())

    @cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        """Each column's mean and standard deviation, without its gaps. A constant's is 0."""
        return centers_and_scales(self.values, self.row_weights)

    @property
    def blank(self) -> list[int]:
        """The positions of the columns that have no value at all."""
        return [j for j in self.incomplete if np.isnan(self.values[:, j]).all()]

    def detach(self) -> "Table":
        """Return a table that later changes to the caller's data cannot reach."""
        if self.is_detached:
            return self
        return replace(self, values=self.values.copy(order="K"), is_detached=True)

    def take_rows(self, indices: ArrayLike) -> "Table":
        """Return the rows given by positions or a mask. Levels they lack are dropped."""
        indices = np.asarray(indices)
        values, weights = self.values[indices], self.weights and self.weights.take(indices)
        levels = list(self.schema.levels)
        for column, old in enumerate(self.schema.levels):
            if old is not None:
                values[:, column], levels[column] = drop_unused(values[:, column], old)
        incomplete = tuple(j for j in self.incomplete if np.isnan(values[:, j]).any())
        schema = replace(self.schema, levels=tuple(levels))
        groups = self.groups and self.groups.take(indices)
        return Table(values, schema, incomplete, True, weights=weights, groups=groups)

    def take_columns(self, indices: Iterable[int]) -> "Table":
        """Return the columns at the given positions, with their labels."""
        columns = [int(column) for column in indices]
        had_gaps = set(self.incomplete)
        incomplete = tuple(slot for slot, column in enumerate(columns) if column in had_gaps)
        values, schema = self.values[:, columns], self.schema.take(columns)
        return Table(values, schema, incomplete, True, weights=self.weights, groups=self.groups)

    def is_complete(self, columns: Iterable[int] | None = None) -> Mask:
        """Return which rows have a value in all of `columns`, or by default in every column."""
        with_gaps = set(self.incomplete).intersection(
            self.incomplete if columns is None else columns
        )
        return ~np.isnan(self.values[:, list(with_gaps)]).any(axis=1)

    def complete_rows(self) -> "Table":
        """Return the rows that have no gap."""
        return self.take_rows(self.is_complete()) if self.incomplete else self

    def informative_rows(self) -> "Table":
        """Return the rows that have a value in some column, and some weight."""
        is_kept = (
            np.full(len(self.values), True) if self.weights is None else self.weights.values > 0
        )
        if len(self.incomplete) == self.shape[1]:
            is_kept &= ~np.isnan(self.values).all(axis=1)
        return self if is_kept.all() else self.take_rows(is_kept)

    def repeated(self) -> "Table":
        """Return plain rows that are as much evidence as the weighted ones, unless that is vast."""
        return self.subsample(max(_MAX_REPEATED, len(self.values))) if self.weights else self

    def unweighted(self) -> "Table":
        """Return independent rows that are distributed as the weighted ones.

        Counts are repeated. Survey weights thin the rows out, so that none has to be repeated.
        """
        if self.weights is None:
            return self
        most = max(self.weights.values.max(), 1) if self.weights.is_survey else 1
        size = max(int(self.n_effective / most + 1e-9), 1)
        require_memory(16 * size * self.shape[1], f"Repeating rows by their weights, to {size:,},")
        return self.subsample(size).compact()

    def compact(self) -> "Table":
        """Drop the levels that no row has."""
        return self.take_rows(np.arange(len(self.values)))

    def with_numbers(self, columns: Iterable[int]) -> "Table":
        """Return the table with the codes of these categorical columns taken for numbers."""
        schema, plain = self.schema, set(columns)
        levels = tuple(None if j in plain else found for j, found in enumerate(schema.levels))
        ordered = tuple(column for column in schema.ordered if column not in plain)
        return replace(self, schema=replace(schema, levels=levels, ordered=ordered))

    def row_order(self, known: Shortcut | None = None) -> Indices:
        """Sort the rows by what they hold."""
        labels = self.schema.unordered
        return canonical_order(
            self.values, self.row_weights, labels, known or Shortcut(*self.spreads)
        )

    @cached_property
    def sorted_rows(self) -> Indices:
        """The `row_order`, kept for the many subsamples and resamples of one table."""
        return self.row_order()

    def subsample(self, size: int, known: Shortcut | None = None) -> "Table":
        """Return up to `size` rows that stand in for the table, unweighted and in `row_order`.

        They keep the schema, and so may lack a level.
        """
        order = self.sorted_rows if known is None else self.row_order(known)
        if self.groups is not None:
            order = self.groups.thinned(order, size / self.n_effective)
        values = self.values[rows := evenly_spaced(order, self.row_weights, size)]
        incomplete = tuple(j for j in self.incomplete if np.isnan(values[:, j]).any())
        return Table(
            values, self.schema, incomplete, True, groups=self.groups and self.groups.take(rows)
        )

    def resample(
        self, share: float, rng: np.random.Generator, repeats: bool
    ) -> tuple["Table", Indices]:
        """Draw a `share` of the rows, and return them with their positions.

        One seed draws the same rows in any order. Counts are drawn as the rows that they stand for.
        """
        order, weights = self.sorted_rows, self.weights
        if weights is None or not weights.are_whole:
            size = max(round(share * len(order)), min(len(order), _MIN_RESAMPLE))
            rows = np.sort(order[rng.choice(len(order), size, replace=repeats)])
            return self.take_rows(rows), rows
        counts = np.empty(len(order))
        counts[order] = weights.take(order).draw(share, rng, repeats)
        return replace(self, weights=Weights(counts)).informative_rows(), np.flatnonzero(counts)


def recode(codes: NDArray[Any], new_codes: ArrayLike) -> NDArray[np.float64]:
    """Replace each code c by ``new_codes[c]``; NaN stays."""
    return np.append(np.asarray(new_codes, dtype=float), np.nan)[_as_indices(codes)]


def count_levels(codes: NDArray[Any], n_levels: int) -> NDArray[np.intp]:
    """Count the rows that have each code."""
    return np.bincount(_as_indices(codes) + 1, minlength=n_levels + 1)[1:]


def drop_unused(codes: NDArray[Any], levels: Levels) -> tuple[NDArray[Any], Levels]:
    """Renumber `codes` so that every level occurs."""
    used = count_levels(codes, len(levels)) > 0
    if used.all():
        return codes, levels
    return recode(codes, used.cumsum() - 1), tuple(levels[i] for i in np.flatnonzero(used))


def decode(values: NDArray[Any], schema: Schema) -> NDArray[Any]:
    """Replace codes by their levels: a float array if all are numbers, else an object array."""
    coded = {column: levels for column, levels in enumerate(schema.levels) if levels is not None}
    if not coded:
        return values
    all_numbers = all(
        isinstance(level, Real) and not isinstance(level, bool)
        for levels in coded.values()
        for level in levels
    )
    decoded = values.astype(float if all_numbers else object)
    for column, levels in coded.items():
        lookup = np.fromiter((*levels, np.nan), dtype=decoded.dtype)
        decoded[:, column] = lookup[_as_indices(values[:, column])]
    return decoded


def restore(table: Table) -> NDArray[Any]:
    """Return the samples much as they arrived, for users' code: levels, and integers as such."""
    table = _plain_rows(table)
    decoded = decode(table.values, table.schema)
    if table.incomplete:
        return decoded
    kinds = {type(level) for levels in table.schema.levels for level in levels or (None,)}
    if kinds == {bool}:
        return decoded.astype(bool)
    is_integer = table.schema.is_integer or kinds == {int}
    return decoded.astype(np.int64) if is_integer and np.abs(decoded).max() < 2**63 else decoded


def publish(X: Any) -> Any:
    """Return a `Table` as users' code expects one: a pandas frame if it has names, else an array.

    Anything else is the user's own, and is returned as it is.
    """
    if not isinstance(X, Table):
        return X
    X = _plain_rows(X)
    if not X.schema.has_names or find_spec("pandas") is None:
        return restore(X).copy()
    import pandas as pd

    columns: dict[Hashable, Any] = {}
    for j, (label, levels) in enumerate(zip(X.schema.labels, X.schema.levels, strict=True)):
        columns[label] = cells = X.values[:, j]
        if levels is not None:
            codes, is_ordered = _as_indices(cells), j in X.schema.ordered
            columns[label] = pd.Categorical.from_codes(codes, list(levels), is_ordered)
    return pd.DataFrame(columns)


def set_feature_attributes(estimator: Any, schema: Schema) -> None:
    """Set `n_features_in_` and `feature_names_in_` as scikit-learn's own validation does."""
    estimator.n_features_in_ = len(schema.labels)
    if schema.has_names:
        estimator.feature_names_in_ = np.array(schema.labels, dtype=object)
    else:
        vars(estimator).pop("feature_names_in_", None)


def _plain_rows(table: Table) -> Table:
    if table.groups is not None:
        raise ValueError(
            "A boundary function, or the fit of a subclass, would get the rows without their "
            "groups. Use a built-in learner with a boundary by name, or leave groups out."
        )
    return table.unweighted()


def _as_indices(codes: NDArray[Any]) -> NDArray[np.intp]:
    """Return codes as integers, with -1 for a missing one."""
    return np.fmax(codes, -1).astype(np.intp)


def make_frame(columns: Mapping[Any, Any], method: str) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            f"{method}() returns a pandas DataFrame. Install pandas to use it."
        ) from error
    return pd.DataFrame(columns)
