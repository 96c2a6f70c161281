"""What a careful analyst would notice in a table: IDs, one-hot columns, repeats."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._codes import as_typed
from sklearn_rcd._table._model import Schema, Table
from sklearn_rcd._table._read import name_columns
from sklearn_rcd._typing import Indices

_PILOT_ROWS = 30
_MIN_MISSING_TIES = 14
"""So many ties are expected, and none is found, by a chance of under one in a million."""
_MIN_MISSING_MEETINGS = 5
_MAX_FLAGS = 2000
_MIN_REPEATED_SHARE = 0.2
_MIN_DISTINCT_ROWS = 20


class Suspicion(NamedTuple):
    """A flaw to warn of."""

    message: str
    explains: frozenset[int] = frozenset()
    """Columns among which an exact relation needs no warning of its own."""

    @classmethod
    def of_sentinels(cls, schema: Schema, found: Mapping[int, list[float]], n_dropped: int) -> Self:
        values = sorted({value for listed in found.values() for value in listed})
        listed = "Each of " * (len(values) > 1) + ", ".join(map(as_typed, values))
        fate = (
            f"the {n_dropped:,} rows that have it are left out"
            if n_dropped
            else "each test leaves out the rows that have it"
        )
        policy = "listwise" if n_dropped else "testwise"
        return cls(
            f"{listed} stands far from all other values of {name_columns(schema, found)}, and "
            f"looks like a code for a missing value, so {fate}. Replace it by NaN and use "
            f"ci_test=AutoTest(missing={policy!r}), or if it is a measurement, use "
            "ci_test=AutoTest(reading='raw')."
        )

    @classmethod
    def of_codes(cls, schema: Schema, found: Mapping[int, int]) -> Self:
        labels = [schema.labels[column] for column in found]
        code, witness = (schema.list_names([column]) for column in next(iter(found.items())))
        declared = [
            label if isinstance(label, str) else j for j, label in zip(found, labels, strict=True)
        ]
        return cls(
            f"The whole numbers in {name_columns(schema, found)} look like codes and not like a "
            f"quantity: the mean of {witness} jumps up and down along {code}. They are read as "
            "categories. Say so with a categorical dtype or "
            f"ci_test=AutoTest(categorical={declared}), "
            "or keep them as numbers with ci_test='additive_splines'."
        )


def find_suspicions(table: Table) -> list[Suspicion]:
    """Return each kind of flaw that is found. A clean table costs about one column."""
    if len(table.values) < _PILOT_ROWS:
        return []
    pilot = np.sort(table.values[:_PILOT_ROWS], axis=0)
    never_repeats = (pilot[1:] > pilot[:-1]).all(axis=0)
    suspects = np.flatnonzero(never_repeats & (pilot == pilot.round()).all(axis=0)).tolist()
    ids = [j for j in suspects if table.schema.levels[j] is None and _is_id(table.values[:, j])]
    messages = []
    # A table that is mostly such columns holds ranks.
    if ids and 2 * len(ids) <= table.shape[1]:
        messages.append(
            f"A row number or an ID may be in {name_columns(table.schema, ids)}: the values are "
            "whole, evenly spread and never repeat. It is read as a quantity, and so links to "
            "whatever the rows are sorted by. Drop it, unless it stands for time."
        )
    if n_repeats := _count_wholesale_repeats(table, int(never_repeats.argmax())):
        messages.append(
            f"{n_repeats:,} of the {len(table.values):,} rows repeat an earlier row in every "
            "column, far more than chance explains. Each counts as new evidence, which makes "
            "false edges. Keep one of each, as pandas' drop_duplicates() does."
        )
    return [*map(Suspicion, messages), *_one_hot_suspicions(table, pilot)]


def _one_hot_suspicions(table: Table, pilot: NDArray[Any]) -> Iterator[Suspicion]:
    """Find three or more flags of which no two are ever set together, though chance would."""
    schema, n_rows = table.schema, len(table.values)
    suspects = np.flatnonzero(((pilot == 0) | (pilot == 1)).all(axis=0)).tolist()
    suspects = [j for j in suspects if str(schema.levels[j]) in ("None", "(False, True)")]
    cells = table.values[:, suspects if len(suspects) <= _MAX_FLAGS else []]
    is_flag = ((cells == 0) | (cells == 1)).all(axis=0)
    columns, flags = np.compress(is_flag, suspects), cells[:, is_flag].astype(np.float32)
    together = flags.T @ flags
    counts, is_free = together.diagonal(), together.diagonal() > 0
    for first in np.argsort(-counts, kind="stable").tolist():
        group, is_open = [first], is_free & (together[first] == 0) & is_free[first]
        while is_open.any():
            best = int(np.where(is_open, counts, 0).argmax())
            covered = counts[group].sum() / n_rows
            # The chance of never meeting the group, were this flag independent of it.
            if counts[best] * -math.log1p(-min(covered, 0.999)) < _MIN_MISSING_MEETINGS:
                break
            group.append(best)
            is_open &= together[best] == 0
        if (
            len(group) >= 3
            and (counts[group].sum() ** 2 - counts[group] @ counts[group])
            > 4 * _MIN_MISSING_TIES * n_rows
        ):
            is_free[group] = False
            members = sorted(columns[group].tolist())
            yield Suspicion(
                f"The {name_columns(schema, members)} look like one-hot indicators: no row has two "
                "of them set. They are linked by construction, and if they cover every level, "
                "one is set aside as redundant. Give one categorical column in their place.",
                frozenset(members),
            )


def _is_id(column: NDArray[Any]) -> bool:
    values = np.sort(column[~np.isnan(column)]).astype(float)
    n_rows, steps = len(values), np.diff(values)
    # Beyond this size every float is a whole number.
    is_exact = np.abs(values).max() < 1 / np.finfo(column.dtype).eps
    if not is_exact or not steps.all() or (values != values.round()).any():
        return False
    span = values[-1] - values[0]
    expected_ties = n_rows**2 / 2 * np.gcd.reduce(steps.astype(np.int64)) / span
    # IDs drawn from a long range have no ties to miss, but are flat where measurements are not.
    unevenness = np.abs((values - values[0]) / span - np.linspace(0, 1, n_rows)).max()
    return bool(expected_ties > _MIN_MISSING_TIES or (n_rows >= 500 and unevenness**2 * n_rows < 3))


def _count_wholesale_repeats(table: Table, probe: int) -> int:
    """Return the number of rows that repeat another, or 0 if chance may explain them."""
    values, n_rows = table.values, len(table.values)
    most_distinct = (1 - _MIN_REPEATED_SHARE) * n_rows
    if _count_distinct(values[:, probe]) > most_distinct:
        return 0
    weights = np.random.default_rng(0).uniform(1, 2, (values.shape[1],))
    keys = np.zeros(n_rows)
    # Column by column, so that equal rows are rounded alike.
    for j, weight in enumerate(weights.tolist()):
        keys += weight * np.nan_to_num(values[:, j], nan=-np.pi)
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    if not _MIN_DISTINCT_ROWS <= len(counts) <= most_distinct:
        return 0
    # Measurements fine enough to tell the distinct rows apart do not coincide by chance.
    numeric = [j for j, levels in enumerate(table.schema.levels) if levels is None]
    n_fine = sum(_count_distinct(values[firsts, j]) > 0.9 * len(firsts) for j in numeric)
    if n_fine < 2 and not _has_spike(counts):
        return 0
    # Keys can collide where one column dwarfs the others, so the rows themselves are counted.
    n_distinct = len(np.unique(np.nan_to_num(values, nan=np.inf), axis=0))
    return n_rows - n_distinct if n_distinct <= most_distinct else 0


def _count_distinct(column: NDArray[Any]) -> int:
    return int((np.diff(np.sort(column)) > 0).sum()) + 1


def _has_spike(counts: Indices) -> bool:
    """Whether far more rows occur exactly k times than k - 1 or k + 1 times.

    Under sampling from any distribution, those three numbers are nearly log-convex.
    """
    rows = np.append(np.bincount(counts), 0).astype(float)
    fewer, exactly, more = rows[1:-2], rows[2:-1], rows[3:]
    return bool(
        ((exactly >= _MIN_DISTINCT_ROWS) & (exactly**2 > 6 * (fewer + 3) * (more + 3))).any()
    )
