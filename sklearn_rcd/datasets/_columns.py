"""The types of a simulated table's columns, and a container that keeps them."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import ColumnLookup, check_integer


def choose_levels(
    categorical: Any, n_levels: Any, labels: Sequence[Hashable], rng: np.random.Generator
) -> dict[int, int]:
    """Map the position of each categorical column to its number of levels, in column order."""
    columns = _choose_columns(categorical, labels, rng)
    if not np.iterable(n_levels) or isinstance(n_levels, str):
        return dict.fromkeys(sorted(columns), check_integer(n_levels, "n_levels", 2))
    counts = [check_integer(count, "Each entry of n_levels", 2) for count in n_levels]
    if len(counts) != len(columns):
        raise ValueError(
            f"n_levels has {len(counts)} entries, but there are {len(columns)} categorical "
            "columns. Give one integer for all, or one for each."
        )
    return dict(sorted(zip(columns, counts, strict=True)))


def _choose_columns(
    categorical: Any, labels: Sequence[Hashable], rng: np.random.Generator
) -> list[int]:
    """Return positions in the order given, which is the order of `n_levels`."""
    width = len(labels)
    if categorical is None:
        return []
    if isinstance(categorical, str) and categorical == "all":
        return list(range(width))
    is_fraction = isinstance(categorical, Real) and not isinstance(categorical, Integral)
    if is_fraction and 0 <= categorical <= 1:
        return sorted(rng.choice(width, round(categorical * width), replace=False).tolist())
    if isinstance(categorical, str) or not np.iterable(categorical):
        raise ValueError(
            "categorical must be None, 'all', a float from 0.0 to 1.0, a list of column positions "
            f"or names, or a boolean mask; got {categorical!r}."
        )
    entries = list(categorical)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        if len(entries) != width:
            raise ValueError(
                f"categorical must have one flag for each of the {width} columns; "
                f"got {len(entries)}."
            )
        return np.flatnonzero(entries).tolist()
    index = ColumnLookup(labels)
    return list(dict.fromkeys(index.position(entry, "categorical") for entry in entries))


def package(
    values: NDArray[Any], labels: Sequence[Hashable], levels: Mapping[int, int], as_frame: bool
) -> Any:
    """Put `values` in a container from which the categorical columns are read as such."""
    if not (as_frame or levels):
        return values
    try:
        import pandas as pd
    except ImportError:
        if as_frame:
            raise ImportError("as_frame=True needs pandas: pip install pandas") from None
        cells = values.astype(object)
        for column, count in levels.items():
            names = np.array([f"c{code}" for code in range(count)], dtype=object)
            cells[:, column] = names[values[:, column].astype(np.intp)]
        return cells
    columns = pd.Index(labels, tupleize_cols=False)
    if not levels:
        return pd.DataFrame(values, columns=columns, copy=False)
    series = dict(enumerate(values.T))
    for column, count in levels.items():
        series[column] = pd.Categorical.from_codes(series[column].astype(int), range(count))
    return pd.DataFrame(series).set_axis(columns, axis="columns")
