"""Numbers that may stand for a missing value: -999, refusal codes, top codes, unlikely zeros."""

import math
import re
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from sklearn_rcd._table._missing_codes import without_values
from sklearn_rcd._table._row_weights import tally
from sklearn_rcd._table._validated import Table
from sklearn_rcd._typing import Floats

_SENTINEL = re.compile(
    r"-?(9+[789]|7{3,}|8{3,}|9{2,}\.9+|3276[78]|65535|214748364[78])|-9|-?1e\+[23]\d"
)
_REFUSALS = frozenset({7, 8, 9, 77, 88, 97, 98, 99})
_FEW_VALUES = 10
_NO_CHANCE = 1e-6


def find_sentinels(table: Table) -> tuple[dict[int, list[float]], dict[int, list[float]]]:
    """Return, by column, the values that surely stand for a missing one, and those that may.

    Zeros and top codes only may: the same cells are true in a table of wages or of capped gains.
    """
    table = _without_set_cells(table)
    lows, highs = (end.reduce(table.values).tolist() for end in (np.fmin, np.fmax))
    ends = {j: (lows[j], highs[j]) for j, levels in enumerate(table.schema.levels) if not levels}
    sure: dict[int, list[float]] = {}
    doubtful: dict[int, list[float]] = {}
    # A far value hides those that lie nearer, so each search sees the table without the last's.
    for search in _find_far_values, _find_refusals, _find_zeros:
        more = search(table, ends)
        tops = _find_top_codes(table, more) if search is _find_far_values else {}
        table = without_values(table, more.items())
        for j, values in more.items():
            for value in values:
                found = doubtful if search is _find_zeros or tops.get(j) == value else sure
                found[j] = sorted([*found.get(j, ()), value])
            ends[j] = np.nanmin(table.values[:, j]), np.nanmax(table.values[:, j])
    return dict(sorted(sure.items())), dict(sorted(doubtful.items()))


def _without_set_cells(table: Table) -> Table:
    """A value that an experiment set, as a knockout sets zero, stands apart on purpose."""
    if not (table.groups and table.groups.targets):
        return table
    values = table.values.copy(order="K")
    for code, label in table.groups.targets:
        values[table.groups.codes == code, table.schema.labels.index(label)] = np.nan
    return replace(table, values=values)


def as_typed(value: float) -> str:
    """Return -999.9 also for the -999.9000244 that float32 makes of it."""
    is_rounded = abs(value) < 3e38 and np.float32(value) == value and not 1e7 < abs(value) < 1e10
    return f"{float(str(np.float32(value))) if is_rounded else value:.10g}"


def _row_counts(table: Table) -> Floats:
    """Return how many rows each row stands for. A survey's rows were each recorded once."""
    weights = table.weights
    return np.ones(len(table.values)) if weights is None or weights.is_survey else weights.values


def _tally(table: Table, column: int, sign: int = 1) -> tuple[Floats, Floats]:
    """Return the distinct values of a column times `sign`, rising, and how often each occurs."""
    cells, counts = sign * table.values[:, column], _row_counts(table)
    is_seen = ~np.isnan(cells) & (counts > 0)
    return tally(cells[is_seen], counts[is_seen] if table.weights else None)


def _find_far_values(table: Table, ends: dict[int, tuple[float, float]]) -> dict[int, list[float]]:
    """Find values far from the rest that look the part, as -999 does, or fill most of a row."""
    shared = Counter(end for pair in ends.values() for end in pair)
    most = max(3, len(ends) / 2)
    found: dict[int, list[float]] = {}
    counts: dict[float, float] = {}
    for j, pair in ends.items():
        for sign, end in zip((-1, 1), pair, strict=True):
            if _is_common_missing_code(end) or (shared[end] >= most and end not in (0, 1)):
                for value, count in _far_values(*_tally(table, j, sign), sign):
                    found.setdefault(j, []).append(value)
                    counts[value] = counts.get(value, 0) + count
    real = {
        value
        for value, count in counts.items()
        if (count > 1 or value <= -99 or value >= 999)
        and (_is_common_missing_code(value) or _fills_a_row(table, value))
    }
    return {j: kept for j, far in found.items() if (kept := [v for v in far if v in real])}


def _fills_a_row(table: Table, value: float) -> bool:
    most = max(3, table.schema.levels.count(None) / 2)
    return bool((table.values == value).sum(axis=1).max() >= most)


def _find_top_codes(table: Table, far: dict[int, list[float]]) -> dict[int, float]:
    """Return the `far` values that may mean "at least this", since an amount's tail could reach."""
    tops = {}
    for j, values in far.items():
        distinct, counts = _tally(table, j)
        is_rest = ~np.isin(distinct, values)
        rest, top = distinct[is_rest], distinct[-1]
        is_amount = len(rest) > _FEW_VALUES and rest[0] >= 0
        # A top code is one value, and is no survey's code beside a scale.
        if not is_amount or (distinct > rest[-1]).sum() != 1 or _refusals(distinct, counts, 1):
            continue
        shares = (counts[is_rest] * (rest > 0)).cumsum()
        median = rest[np.searchsorted(shares, shares[-1] / 2)]
        # In logarithms, the tail is given twice the reach that it has from its median.
        if top / rest[-1] < (rest[-1] / median) ** 2 and not _fills_a_row(table, top):
            tops[j] = float(top)
    return tops


def _is_common_missing_code(value: float) -> bool:
    return abs(value) >= 9 and bool(_SENTINEL.fullmatch(as_typed(value)))


def _far_values(distinct: Floats, counts: Floats, sign: int) -> list[tuple[float, float]]:
    """Return the highest values, times `sign`, if the gap below them is wider than the rest."""
    found: list[tuple[float, float]] = []
    for size in range(1, len(distinct) - 1):
        far, rest = distinct[-size:], distinct[:-size]
        are_codes = all(_is_common_missing_code(sign * value) for value in far)
        if size > 1 and not are_codes:
            break
        n_far, is_fine = counts[-size:].sum(), len(rest) > _FEW_VALUES
        # A far value at the other end is no part of the rest.
        lowest = rest[1] if len(rest) > 2 and _is_common_missing_code(sign * rest[0]) else rest[0]
        # Amounts can be wider than any gap, but are never negative.
        is_lone_negative = sign < 0 and rest[-1] <= 0 and far[0] >= 9 and is_fine and n_far > 1
        is_far = far[0] - rest[-1] > rest[-1] - lowest and (is_fine or not _goes_on(rest, far[0]))
        # Beyond these shares, the column mainly tells whether it has that value.
        is_minor = n_far < (0.9 if are_codes and is_fine else 0.5) * counts.sum()
        if (is_far or is_lone_negative) and is_minor:
            found = list(zip((sign * far).tolist(), counts[-size:].tolist(), strict=True))
    return found


def _goes_on(scale: Floats, value: float) -> bool:
    """Whether `value` may be the next step of a scale that grows by factors, as doses do."""
    steps = scale[scale > 0]
    return len(steps) > 1 and bool(value < 2 * steps[-1] * (steps[1:] / steps[:-1]).max())


def _find_refusals(table: Table, ends: dict[int, tuple[float, float]]) -> dict[int, list[float]]:
    """Find codes such as 8 and 9 that an empty stretch parts from a scale."""
    sides = [
        (j, sign, codes)
        for j, pair in ends.items()
        for sign, end in zip((-1, 1), pair, strict=True)
        if sign * end in _REFUSALS and (codes := _refusals(*_tally(table, j, sign), sign))
    ]
    # A 7 or an 8 needs a 9 beside it in some column: engines have 4, 5, 6 or 8 cylinders.
    known = {code for _, sign, codes in sides if sign < 0 or max(codes) > 8 for code in codes}
    found: dict[int, list[float]] = {}
    for j, _, codes in sides:
        if known.issuperset(codes):
            found.setdefault(j, []).extend(codes)
    return found


def _refusals(distinct: Floats, counts: Floats, sign: int) -> list[float]:
    """Return the highest values, times `sign`, if they are codes and not the tail of a count."""
    for size in range(1, len(distinct) - 1):
        codes, scale, n_coded = distinct[-size:], distinct[:-size], counts[-size:].sum()
        if codes[0] not in _REFUSALS:
            break
        n_empty = codes[0] - scale[-1] - 1
        # A scale uses nearly every whole number in its range, and a short one starts by 1.
        is_scale = (scale == scale.round()).all() and len(scale) > 0.8 * (np.ptp(scale) + 1)
        is_scale &= scale[0] <= 1 or len(scale) > _FEW_VALUES
        is_amount = sign < 0 and scale[-1] <= 0 and len(scale) > _FEW_VALUES
        if n_empty < 1:
            continue
        # A tail that thins out would have rows just past the scale, and at least as many on each
        # empty value as on each code.
        last, before = counts[-size - 1], counts[-size - 2]
        surprise = last * min(1, last / before) * is_scale + n_coded * math.log1p(n_empty / size)
        if (is_scale or is_amount) and surprise > -math.log(_NO_CHANCE):
            return (sign * codes).tolist()
    return []


def _find_zeros(table: Table, ends: dict[int, tuple[float, float]]) -> dict[int, list[float]]:
    """Find zeros among measurements that come nowhere near zero, as a pulse does not."""
    shares, measured = {}, []
    for j in (j for j, (low, _) in ends.items() if low == 0):
        distinct, counts = _tally(table, j)
        if len(distinct) > 1 + _FEW_VALUES and distinct[0] == 0:
            measured.append(j)
            if counts[0] > 2 and _stays_clear_of_zero(distinct[1:], counts[1:]):
                shares[j] = counts[0] / counts.sum()
    found = [j for j, share in shares.items() if share < 1 / 3]
    if not found:
        return {}
    cells, counts = table.values, _row_counts(table)
    is_zero, is_seen = cells == 0, ~np.isnan(cells)
    if len(found) < 3:
        # Zeros may be true if they are common, or if another column marks the same rows, as a wage
        # of zero or a flag marks those who work no hours.
        def is_explained(j: int) -> bool:
            both = is_seen & is_seen[:, [j]]
            n_equal = counts @ (both & (is_zero == is_zero[:, [j]]))
            n_other = np.minimum(n_equal, counts @ both - n_equal)
            return bool(np.delete(10 * n_other < counts @ (both & is_zero[:, [j]]), found).any())

        return {j: [0.0] for j in found if shares[j] < 0.1 and not is_explained(j)}
    # Where the record failed, it also failed for measurements that can come near zero.
    failed = counts * is_zero[:, found].any(axis=1)
    for j in set(measured).difference(found):
        hits, trials = round(failed @ is_zero[:, j]), round(failed @ is_seen[:, j])
        share = counts @ is_zero[:, j] / (counts @ is_seen[:, j])
        if 3 * hits > 2 * trials and bdtrc(hits - 1, trials, share) < _NO_CHANCE:
            found.append(j)
    return {j: [0.0] for j in found}


def _stays_clear_of_zero(values: Floats, counts: Floats) -> bool:
    """Whether all are a standard deviation above zero and 99% are two, with no usual value."""
    values, shares = values / values[-1], counts / counts.sum()
    deviation = math.sqrt(shares @ (values - shares @ values) ** 2)
    is_clear = values[0] > deviation and shares[values < 2 * deviation].sum() < 0.01
    # Hours of work heap on 40, and measurements heap nowhere.
    return bool(is_clear and shares.max() < 0.25)
