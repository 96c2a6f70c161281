"""Reading the argument `do`."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from sklearn_rcd._parameters import ColumnLookup, list_names
from sklearn_rcd._table import Schema
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.structural._dtypes import is_gap
from sklearn_rcd.structural._frames import decode_column
from sklearn_rcd.structural._system import System


@dataclass(frozen=True)
class Setter:
    """One entry of `do`: from the values that a column would have had to those that it gets."""

    given: Any
    name: str
    levels: tuple[Any, ...] | None
    low: float
    high: float
    is_gap: Mask
    """The rows in which the column's own value is not known."""

    @property
    def is_function(self) -> bool:
        return callable(self.given)

    @property
    def leaves_gap(self) -> Mask:
        """A function of an unknown value is unknown, and an array may repeat a gap."""
        return self.is_gap if self.is_function else np.isnan(self._read(self.given))

    def __call__(self, natural: Floats) -> Floats:
        given = self.given
        if self.is_function:
            given = given(decode_column(natural.copy(), self.levels))
        values = self._read(given)
        values = np.where(np.isnan(values), natural, values)
        # The table's own extreme value is in range, though it was stored with fewer digits.
        margin = 1e-6 * (self.high - self.low)
        is_outside = (values < self.low - margin) | (values > self.high + margin)
        if (is_outside := is_outside & (values != natural)).any():
            warn_user(
                f"do puts {self.name} outside the range that fit saw, {self.low:.6g} to "
                f"{self.high:.6g}, in {is_outside.sum():,} of {len(values):,} rows. Its effects go "
                "on there in a straight line, for which the table is no evidence.",
                AssumptionWarning,
            )
        return values

    def _read(self, given: Any) -> Floats:
        """Return a number or a code for each row."""
        size, source = len(self.is_gap), "returns" if self.is_function else "is"
        is_plain = getattr(getattr(given, "dtype", None), "kind", "") in tuple("fiu")
        is_plain = is_plain and self.levels is None and isinstance(given.dtype, np.dtype)
        cells = np.asarray(given, dtype=float if is_plain else object)
        if cells.shape not in ((), (size,)):
            raise ValueError(
                f"do for {self.name} {source} an array of shape {cells.shape}. Give one value, or "
                f"one for each of the {size:,} rows."
            )
        if not is_plain:
            listed = cells.ravel().tolist()
            value_of = {cell: self._read_cell(cell) for cell in self._distinct(listed)}
            cells = np.array([value_of[cell] for cell in listed], dtype=float)
        values = np.broadcast_to(cells, size)
        if (is_flawed := np.isinf(values) | (np.isnan(values) & ~self.is_gap)).any():
            raise ValueError(
                f"do for {self.name} {source} missing or infinite in {is_flawed.sum():,} rows, "
                f"first at position {is_flawed.argmax()}. Give each row a value."
            )
        return values

    def _distinct(self, cells: list[Any]) -> list[Any]:
        try:
            return list(dict.fromkeys(cells))
        except TypeError:
            raise ValueError(
                f"do for {self.name} must be a value, an array of values or a function; got "
                f"{type(cells[0]).__name__}."
            ) from None

    def _read_cell(self, cell: Any) -> float:
        if is_gap(cell):
            return np.nan
        if self.levels is not None:
            if cell not in self.levels:
                raise ValueError(
                    f"do gives {self.name} the unknown level {cell!r}. Use one that fit saw: "
                    f"{list_names(self.levels)}."
                )
            return self.levels.index(cell)
        if not isinstance(cell, Real | np.bool_):
            raise ValueError(f"do gives {self.name} the value {cell!r}, but it holds numbers.")
        return float(cell)


def read_do(do: Any, schema: Schema, system: System, gaps: Mask) -> dict[int, Setter]:
    """Return a setter for each column by position. `gaps` has the shape of the rows to be set."""
    if not isinstance(do, Mapping | None):
        raise ValueError(
            "do must map a column to a value, an array or a function, as in {'price': 9.5}; got "
            f"{type(do).__name__}."
        )
    index, setters = ColumnLookup(schema.labels), {}
    for column, given in (do or {}).items():
        if column in schema.set_aside:
            raise ValueError(f"do names {column!r}, which held weights or groups and is no node.")
        j = index.position(column, "do")
        name, ends = schema.list_names([j]), (system.lows[j], system.highs[j])
        if j in setters:
            raise ValueError(f"do gives the column {name} twice. Keep one of the entries.")
        if j in system.structure.set_aside:
            sources = system.structure.parents[j]
            remedy = f"Set {schema.list_names(sources)}, from which it is computed, instead."
            warn_user(
                f"The learner set {name} aside, so the graph shows no effect of it, whatever the "
                f"truth. {remedy if sources else 'Fit on rows among which it varies.'}",
                AssumptionWarning,
            )
        setters[j] = Setter(given, name, schema.levels[j], *ends, gaps[:, j])
    return setters
