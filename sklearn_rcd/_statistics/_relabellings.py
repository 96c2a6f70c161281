"""Redundant columns of a table that may have categorical ones.

A column that merely coarsens others, such as the AND of two, is a variable with causes and
effects of its own, and is not reported.
"""

from collections import defaultdict
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._statistics._gaussian import (
    MIN_SPARE_ROWS,
    Redundancy,
    correlated_pairs,
    find_linear_redundancies,
)
from sklearn_rcd._statistics._within_groups import at_full_rank, within_groups
from sklearn_rcd._table import Table, are_lagged, recode

_N_PROBES = 64
_N_SORTED = 4096
_MAX_LEVEL: Any = 1e300
"""Keeps out infinite levels, and integers that no float holds."""


def find_redundancies(table: Table) -> list[Redundancy]:
    """Return the constants, relabelled copies and exact linear functions, in column order."""
    found = {redundancy.column: redundancy for redundancy in _find_relabellings(table)}
    if table.groups is not None:
        constants = np.flatnonzero(table.groups.are_constant(table.values)).tolist()
        found |= {column: Redundancy(column, ()) for column in constants}
    # Only columns that are numbers, or two-valued, can be linear in each other whatever the coding.
    columns, numbers = [], []
    for column, levels in enumerate(table.schema.levels):
        is_coded = levels is not None and len(levels) > 2
        if column in found or (is_coded and not all(map(_is_number, levels or ()))):
            continue
        cells = table.values[:, column]
        is_decoded = not is_coded or levels == tuple(range(len(levels or ())))
        numbers.append(cells if is_decoded else recode(cells, np.array(levels, dtype=float)))
        columns.append(column)
    if columns:
        epsilons = [table.schema.epsilons[column] for column in columns]
        values, left = within_groups(np.array(numbers).T, table)
        if not table.incomplete:
            values = at_full_rank(values, left)[0]
        for slot, sources in find_linear_redundancies(values, epsilons):
            found[columns[slot]] = Redundancy(columns[slot], tuple(columns[s] for s in sources))
    return sorted(found.values())


def with_earliest_copies(found: list[Redundancy], labels: Any) -> list[Redundancy]:
    """Where one series is an exact copy of another at a lag, keep the one that came first."""
    if not found or not are_lagged(labels):
        return found
    earliest: dict[int, int] = {}
    for column, sources in found:
        if len(sources) == 1 and labels[column].name != labels[sources[0]].name:
            kept = earliest.get(sources[0], sources[0])
            earliest[sources[0]] = max(kept, column, key=lambda j: labels[j].lag)
    swaps = earliest | {new: old for old, new in earliest.items()}
    return sorted(
        Redundancy(swaps.get(column, column), tuple(sorted(swaps.get(j, j) for j in sources)))
        for column, sources in found
    )


def _is_number(level: Any) -> bool:
    return isinstance(level, Real) and -_MAX_LEVEL < level < _MAX_LEVEL


def _find_relabellings(table: Table) -> Iterator[Redundancy]:
    """Find columns that split the rows as an earlier one does, one of the two being categorical."""
    values, is_categorical = table.values, [levels is not None for levels in table.schema.levels]
    if not any(is_categorical):
        return
    earlier: dict[int, list[int]] = defaultdict(list)
    for column, levels in enumerate(table.schema.levels):
        # Where the levels are known, a few more rows than levels are sure to hold ties.
        is_known = levels is not None and column not in table.incomplete
        order = np.argsort(values[: len(levels or ()) + _N_SORTED if is_known else None, column])
        steps = np.diff(values[order, column])
        n_levels = len(levels) if levels else int((steps > 0).sum()) + 1
        ties = np.flatnonzero(steps == 0)
        # Columns that never repeat a value all split the rows alike, and are no copies for that.
        if n_levels == 1 or not len(ties):
            continue
        # Rows that are equal here are equal in a copy, which a few of them rule out for most.
        probes = ties[:: 1 + len(ties) // _N_PROBES]
        sources = np.array(earlier[n_levels], dtype=np.intp)
        for some in (probes[::16], probes[1::4], probes):
            changes = values[order[some, None], sources] - values[order[some + 1, None], sources]
            sources = sources[~(np.abs(changes) > 0).any(axis=0)]
        for source in sources.tolist():
            either = is_categorical[column] or is_categorical[source]
            if either and _is_one_to_one(values[:, source], values[:, column], n_levels):
                yield Redundancy(column, (source,))
                break
        else:
            earlier[n_levels].append(column)


def _is_one_to_one(first: NDArray[Any], second: NDArray[Any], n_levels: int) -> bool:
    """Whether the rows that have both columns match all their levels one to one."""
    shared = ~np.isnan(first) & ~np.isnan(second)
    first, second = first[shared], second[shared]
    if len(first) <= n_levels:
        return False
    # Rare levels slip past the probes. Following the first row's level rules most of those out.
    if ((first == first[0]) != (second == second[0])).any():
        return False
    return all(len(np.unique(keys)) == n_levels for keys in (first, second, first + 1j * second))


def copies_among_gaps(scores: Table) -> Iterator[Redundancy]:
    """Yield the columns that order the rows they share with an earlier one just as it does."""
    copies: set[int] = set()
    for pair in correlated_pairs(scores.values, 0.9):
        shared = scores.take_columns(pair).complete_rows().values
        if copies.isdisjoint(pair) and len(shared) >= 2 + MIN_SPARE_ROWS:
            first, second = (np.unique(cells, return_inverse=True)[1] for cells in shared.T)
            if first.any() and ((first == second).all() or (first == second.max() - second).all()):
                copies.add(pair[1])
                yield Redundancy(pair[1], (pair[0],))
