"""Checks of user parameters, with errors that name the parameter and what it accepts."""

import math
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from sklearn.utils import check_random_state

from sklearn_rcd._warn import warn_user

Column: TypeAlias = int | str
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


def check_number(
    value: Any, name: str, low: float, high: float = math.inf, *, include_low: bool = False
) -> float:
    """Return `value` as a float above `low` and below `high`. NaN is refused."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and (low < float(value) < high or (include_low and value == low)):
        return float(value)
    interval = f"{'[' if include_low else '('}{low:g}, {high:g})"
    raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")


def check_integer(value: Any, name: str, minimum: int) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum:
        return int(value)
    raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")


def check_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_flag(value: Any, name: str) -> bool:
    """Return `value` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_n_jobs(value: Any) -> int | None:
    """Return `value` if joblib can take it as a number of workers."""
    if value is None:
        return None
    if isinstance(value, Integral) and not isinstance(value, bool) and value != 0:
        return int(value)
    raise ValueError(f"n_jobs must be None or a non-zero integer (-1: all cores); got {value!r}.")


def make_generator(random_state: Any) -> np.random.Generator:
    """Turn an integer, a RandomState or a Generator into a Generator. None follows NumPy."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(check_random_state(random_state).randint(2**31, size=4))
    if isinstance(random_state, np.random.Generator):
        return np.random.default_rng(random_state)
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return np.random.default_rng(int(random_state))
    raise ValueError(
        "random_state must be None, a non-negative integer, a numpy Generator or a RandomState; "
        f"got {random_state!r}."
    )


class ColumnLookup:
    """Finds columns the way every public argument gives them: by position or by name.

    A label that is not a string answers to its ``str``, since an integer is always a position.
    """

    _misleading: frozenset[Hashable] = frozenset()
    """The integer labels that are not their column's position."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self._size = len(labels)
        self._misleading = frozenset(
            label for i, label in enumerate(labels) if isinstance(label, Integral) and label != i
        )
        self._by_name = {str(label): position for position, label in enumerate(labels)}
        self._by_name.update({label: i for i, label in enumerate(labels) if isinstance(label, str)})

    def position(self, column: Any, where: str) -> int:
        """Return the position of `column`; `where` names the argument in an error."""
        if isinstance(column, Integral) and not isinstance(column, bool):
            if 0 <= int(column) < self._size:
                if column in self._misleading:
                    warn_user(
                        f"{where} gives the integer {column}, which is read as a position, but is "
                        f"also the label of another column. Write '{column}' for the label, or "
                        "give the columns string names.",
                        UserWarning,
                    )
                return int(column)
            raise ValueError(
                f"{where} gives column position {column}, but positions run from 0 to "
                f"{self._size - 1}. An integer is a position; give a name as a string."
            )
        if str(column) in self._by_name:
            return self._by_name[str(column)]
        raise ValueError(
            f"{where} names the unknown column {column!r}. "
            f"Use a position or one of {list_names(list(self._by_name))}."
        )


def list_names(names: Sequence[Hashable], limit: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    shown = ", ".join(repr(name) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"
