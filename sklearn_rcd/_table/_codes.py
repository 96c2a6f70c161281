"""Numbers that are no measurements: sentinels for missing values, and codes for categories."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from sklearn_rcd._table._model import Table
from sklearn_rcd._table._read import find_missing

_SENTINEL = re.compile(
    r"-?(9+[789]|7{3,}|8{3,}|9{2,}\.9+|3276[78]|65535|214748364[78])|-9|-?1e\+[23]\d"
)
_MIN_ROWS = 20
_MAX_PER_END = 3
"""Surveys have several, such as 97, 98 and 99."""
_FEW_VALUES = 10
_MIN_CODES, _MAX_CODES = 4, 50
_MIN_PER_CODE = 10
_MAX_ROWS, _MAX_WITNESSES = 5000, 2000
_CLEAR_STEP = 4.5
"""In standard errors."""
_MIN_ROUGHNESS = 1.3
"""Von Neumann's ratio, which is about 2 for means in random order and near 0 along a curve."""


def find_sentinels(table: Table) -> dict[int, list[float]]:
    """Return, by column, the values that stand for a missing one.

    Such a value is further from the rest of its column than that is wide. It also looks the part,
    as -999 does, or fills most of a row.
    """
    values = table.values
    if len(values) < _MIN_ROWS:
        return {}
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], dtype=float)
    numeric = [j for j, levels in enumerate(table.schema.levels) if levels is None]
    shared = Counter(ends[:, numeric].ravel().tolist())
    most = max(3, len(numeric) / 2)
    found: dict[int, list[float]] = {}
    counts: Counter[float] = Counter()
    for j in numeric:
        for sign, end in zip((-1, 1), ends[:, j].tolist(), strict=True):
            if _looks_the_part(end) or (shared[end] >= most and end not in (0, 1)):
                for value, count in _far_values(sign * values[:, j], sign):
                    found.setdefault(j, []).append(value)
                    counts[value] += count
    real = {
        value
        for value, count in counts.items()
        if (count > 1 or value <= -99 or value >= 999)
        and (_looks_the_part(value) or (values == value).sum(axis=1).max() >= most)
    }
    return {j: kept for j, far in found.items() if (kept := [v for v in far if v in real])}


def _looks_the_part(value: float) -> bool:
    return bool(_SENTINEL.fullmatch(as_typed(value)))


def as_typed(value: float) -> str:
    """Return -999.9 also for the -999.9000244 that float32 makes of it."""
    is_rounded = abs(value) < 3e38 and np.float32(value) == value and not 1e7 < abs(value) < 1e10
    return f"{float(str(np.float32(value))) if is_rounded else value:.10g}"


def _far_values(column: NDArray[Any], sign: int) -> list[tuple[float, int]]:
    """Return the highest values of `column`, times `sign`, if a wide gap lies below them."""
    distinct, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    found: list[tuple[float, int]] = []
    for size in range(1, min(_MAX_PER_END, len(distinct) - 2) + 1):
        far, rest = distinct[-size:].astype(float), distinct[:-size].astype(float)
        are_codes = all(_looks_the_part(sign * value) for value in far)
        if size > 1 and not are_codes:
            break
        n_far, is_fine = counts[-size:].sum(), len(rest) > _FEW_VALUES
        # A far value at the other end is no part of the rest.
        lowest = rest[1] if len(rest) > 2 and _looks_the_part(sign * rest[0]) else rest[0]
        # Amounts can be wider than any gap, but are never negative.
        is_lone_negative = sign < 0 and rest[-1] <= 0 and far[0] >= 9 and is_fine and n_far > 1
        is_far = far[0] - rest[-1] > rest[-1] - lowest and (is_fine or not _goes_on(rest, far[0]))
        # Beyond these shares, the column mainly tells whether it has that value.
        is_minor = n_far < (0.9 if are_codes and is_fine else 0.5) * counts.sum()
        if (is_far or is_lone_negative) and is_minor:
            found = list(zip((sign * far).tolist(), counts[-size:].tolist(), strict=True))
    return found


def _goes_on(scale: NDArray[Any], value: float) -> bool:
    """Whether `value` may be the next step of a scale that grows by factors, as doses do."""
    steps = scale[scale > 0]
    return len(steps) > 1 and bool(value < 2 * steps[-1] * (steps[1:] / steps[:-1]).max())


def without_values(table: Table, unwanted: Mapping[int, Collection[float]]) -> Table:
    """Return a copy in which these values of these columns are missing."""
    values = table.values.copy(order="K")
    for column, listed in unwanted.items():
        values[np.isin(values[:, column], list(listed)), column] = np.nan
    return find_missing(replace(table, values=values, is_detached=True))


def find_codes(table: Table, skipped: Collection[int]) -> dict[int, int]:
    """Return the columns of whole numbers along which another column's mean jumps up and down.

    Each is mapped to the column that shows it best. The `skipped` ones are categories already.
    """
    rows = table.values[:: 1 + len(table.values) // _MAX_ROWS]
    head = np.nan_to_num(rows[:_MIN_ROWS])
    groups = {}
    for j in np.flatnonzero((head == head.round()).all(axis=0)).tolist():
        if table.schema.levels[j] is None:
            column = table.values[:, j]
            distinct = np.unique(column[~np.isnan(column)])
            if _MIN_CODES <= len(distinct) <= _MAX_CODES and (distinct == distinct.round()).all():
                groups[j] = distinct
    if not groups or table.shape[1] > _MAX_WITNESSES:
        return {}
    ranks = rankdata(rows, axis=0, nan_policy="omit" if table.incomplete else "propagate")
    ranks = np.nan_to_num(ranks - np.nansum(ranks, axis=0) / np.maximum((ranks > 0).sum(axis=0), 1))
    ranks /= np.maximum(ranks.std(axis=0), 1e-9)
    ranks[:, [j for j in skipped if len(table.schema.levels[j] or ()) > 2]] = 0
    found = {}
    for j, distinct in groups.items():
        members = (rows[:, j] == distinct[:, None]).astype(float)
        members = members[members.sum(axis=1) >= _MIN_PER_CODE]
        if len(members) >= _MIN_CODES:
            roughness = _zigzag(members, ranks)
            if roughness.max() > _MIN_ROUGHNESS:
                found[j] = int(roughness.argmax())
    return found


def _zigzag(members: NDArray[Any], scores: NDArray[Any]) -> NDArray[Any]:
    """Return the roughness of each column's group means, or 0 unless they clearly turn twice."""
    sizes = members.sum(axis=1, keepdims=True)
    means = members @ scores / sizes
    steps = np.diff(means, axis=0)
    is_clear = np.abs(steps) > _CLEAR_STEP * np.sqrt(1 / sizes[1:] + 1 / sizes[:-1])
    turns, heading = np.zeros((2, scores.shape[1]))
    for direction in np.sign(steps) * is_clear:
        turns += direction * heading < 0
        heading = np.where(direction == 0, heading, direction)
    return (turns >= 2) * (steps**2).mean(axis=0) / np.maximum(means.var(axis=0, ddof=1), 1e-12)
