"""Flaws to warn of: IDs, one-hot columns, repeated rows, a row of totals."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._notices._neighbours import find_alike_neighbours
from sklearn_rcd._table._notices._units import constant_within_groups, find_unit_column
from sklearn_rcd._table._read import name_columns
from sklearn_rcd._table._validated import Schema, Table
from sklearn_rcd._typing import Indices

_MIN_ROWS = 30
_MIN_MISSING_TIES = 14
"""So many ties are expected, and none is found, by a chance of under one in a million."""
_MIN_MISSING_MEETINGS = 5
_MAX_FLAGS = 2000
_MIN_REPEATED_SHARE = 0.2
_MIN_DISTINCT_ROWS = 20
_TOTALS_CELLS = 2**13
"""The cells that a clean table may spend on the search for a row of totals, or three columns."""


class Suspicion(NamedTuple):
    """A flaw to warn of."""

    message: str
    explains: frozenset[int] = frozenset()
    """Columns among which an exact relation needs no warning of its own."""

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
    messages = []
    if (row := _find_totals_row(table)) is not None:
        messages.append(
            f"The row at position {row:,} looks like a row of totals: its numbers are the sums of "
            "the other rows. It is read as one more case, and so links every column. Drop it."
        )
    if table.n_effective < _MIN_ROWS:
        return [*map(Suspicion, messages), *_group_level_suspicions(table)]
    # The first rows only rule out columns that the full checks would rule out too.
    pilot = np.sort(table.values[:_MIN_ROWS], axis=0)
    never_repeats = ~(pilot[1:] == pilot[:-1]).any(axis=0)
    suspects = np.flatnonzero(never_repeats & ~(np.abs(pilot - pilot.round()) > 0).any(axis=0))
    numeric = (j for j in suspects.tolist() if table.schema.levels[j] is None)
    ids = [j for j in numeric if _is_id(table.values[:, j])]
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
    if unit := find_unit_column(table, pilot):
        label = table.schema.labels[unit[0]]
        messages.append(
            f"The {name_columns(table.schema, unit[:1])} looks like the number of a unit, such as "
            f"a person or a site: rows that share one of its {unit[1]:,} values are alike. Pooled, "
            "such rows make false edges. Hold the unit fixed with fit(X, groups="
            + (f"{label!r})." if isinstance(label, str) else "...), and take it out of X.")
        )
    elif alike := find_alike_neighbours(table):
        messages.append(
            f"Neighbouring rows are alike in {name_columns(table.schema, alike)}. They are read as "
            "independent cases, which makes false edges. For rows in time, use "
            "sklearn_rcd.time_series.LaggedDiscovery. If runs of rows belong to one unit, name it "
            "with groups=. If the order means nothing, shuffle the rows."
        )
    others = *_one_hot_suspicions(table, pilot), *_group_level_suspicions(table)
    return [*map(Suspicion, messages), *others]


def _group_level_suspicions(table: Table) -> Iterator[Suspicion]:
    if columns := constant_within_groups(table):
        yield Suspicion(
            f"Set aside as constant within every group: {name_columns(table.schema, columns)}. "
            "Rows are compared only within a group, so the effects of such a column cannot be "
            "told from those of the group. Drop it to silence this warning.",
            frozenset(columns),
        )


def _find_totals_row(table: Table) -> int | None:
    """Return the position of a row that holds the sum of the others in most numeric columns."""
    values = table.values
    is_tall = len(values) > _TOTALS_CELLS
    # To save time, a tall table is judged by its amounts, which are never negative.
    is_skipped = (values[:_MIN_ROWS] < 0).any(axis=0) & is_tall
    votes: Counter[int] = Counter()
    n_exceptions = 0
    for j in np.flatnonzero(~is_skipped).tolist():
        column = np.ascontiguousarray(values[:, j])
        if table.schema.levels[j] is not None or (is_tall and (column < 0).any()):
            continue
        if (row := _find_total(column)) is not None:
            votes[row] += 1
        # Years and rates have no total.
        elif (n_exceptions := n_exceptions + 1) > max(2, _TOTALS_CELLS // len(values)):
            return None
    for row, count in votes.most_common(1):
        if count >= 2 and count >= n_exceptions and count > votes.total() / 2:
            return row
    return None


def _find_total(column: NDArray[Any]) -> int | None:
    """Return the position of a cell that dwarfs the others and is their sum."""
    is_gap = np.isnan(column)
    n_gaps = np.count_nonzero(is_gap)
    column = np.where(is_gap, 0, column) if n_gaps else column
    row = int(np.abs(column).argmax())
    if not 0 < abs(total := float(column[row])) < np.finfo(column.dtype).max / len(column):
        return None
    # A total may have been rounded, and may include what is now missing.
    is_sum = 0.99 * (1 - n_gaps / len(column)) ** 2 < column.sum(dtype=float) / total - 1 < 1.01
    return row if is_sum and (np.abs(column) > abs(total) / 2).sum() == 1 else None


def _one_hot_suspicions(table: Table, pilot: NDArray[Any]) -> Iterator[Suspicion]:
    """Find three or more flags of which no two are ever set together, though chance would."""
    schema, n_rows = table.schema, table.n_effective
    suspects = np.flatnonzero(((pilot == 0) | (pilot == 1)).all(axis=0)).tolist()
    columns = [
        j
        for j in suspects
        if str(schema.levels[j]) in ("None", "(False, True)")
        and ((table.values[:, j] == 0) | (table.values[:, j] == 1)).all()
    ]
    if not 3 <= len(columns) <= _MAX_FLAGS:
        return
    # Names decide between flags that are equally common.
    columns.sort(key=lambda j: str(schema.labels[j]))
    flags = table.values[:, columns].astype(np.float32)
    together = (flags.T if table.row_weights is None else flags.T * table.row_weights) @ flags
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
            members = sorted(columns[slot] for slot in group)
            yield Suspicion(
                f"The {name_columns(schema, members)} look like one-hot indicators: no row has two "
                "of them set. They are linked by construction, and if they cover every level, "
                "one is set aside as redundant. Give one categorical column in their place.",
                frozenset(members),
            )


def _is_id(column: NDArray[Any]) -> bool:
    values = np.sort(column[~np.isnan(column)]).astype(float)
    n_rows, steps = len(values), np.diff(values)
    if n_rows < _MIN_ROWS:
        return False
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
    # Each row is hashed to 64 bits, which sort far faster than rows do.
    keys = np.zeros(n_rows, np.uint64)
    for column in values.T:
        keys ^= np.where(np.isnan(column), np.inf, column.astype(float) + 0.0).view(np.uint64)
        keys ^= keys >> 32
        keys *= np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> 29
    _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
    if not _MIN_DISTINCT_ROWS <= len(counts) <= most_distinct:
        return 0
    # Measurements fine enough to tell the distinct rows apart do not coincide by chance.
    numeric = [j for j, levels in enumerate(table.schema.levels) if levels is None]
    n_fine = sum(_count_distinct(values[firsts, j]) > 0.9 * len(firsts) for j in numeric)
    return n_rows - len(counts) if n_fine >= 2 or _has_spike(counts) else 0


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
