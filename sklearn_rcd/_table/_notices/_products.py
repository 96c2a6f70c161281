"""Columns that are the product or the ratio of two others, to the rounding of their cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table._validated import Table
from sklearn_rcd._typing import Floats, Indices

_MIN_ROWS = 20
_MAX_COLUMNS = 120
"""The search takes time in proportion to the cube of the number of columns."""
_PRECISION = 1e-5
"""The relative error that any cell may have. Files often keep six digits."""
_MAX_DECIMALS = 6
_MIN_STEPS = 20
"""A column that spans fewer steps of its last digit is taken as exact. If ratings and small counts
were allowed rounding, many rows would be needed to refute each triple of them."""


def find_products(table: Table) -> list[tuple[int, tuple[int, ...]]]:
    """Return the columns that are a constant times a product or ratio, each with its two sources.

    A source may itself be derived, but no column is derived from itself by any route.
    """
    columns = [j for j, levels in enumerate(table.schema.levels) if levels is None]
    if not 3 <= len(columns) <= _MAX_COLUMNS or table.n_effective < _MIN_ROWS:
        return []
    with np.errstate(all="ignore"):
        if _rules_out_products(np.abs(table.values[: len(columns) + _MIN_ROWS, columns])):
            return []
        rows = np.arange(len(table.values))
        rows = rows if table.row_weights is None else rows[table.row_weights > 0]
        # Sorted rows are alike, and so would be slow to refute anything.
        rows = np.random.default_rng(0).permutation(rows)
        columns = [j for j in columns if _varies(np.abs(table.values[rows, j]))]
        cells = table.values[np.ix_(rows, np.array(columns, dtype=np.intp))].astype(float)
        sizes = np.abs(cells)
        steps = np.array([_last_digit(column) for column in sizes.T])
        spans = np.fmax.reduce(sizes) - np.fmin.reduce(sizes)
        errors = np.where(spans < _MIN_STEPS * steps, 0, steps / 2)
        relations = []
        for triple in _unrefuted_triples(sizes, errors):
            if verdict := _find_derived(cells[:, triple], steps[triple], errors[triple]):
                members = [columns[slot] for slot in np.roll(triple, -verdict[1])]
                names = [str(table.schema.labels[j]) for j in members]
                relations.append((verdict[0], names[0], sorted(names), members))
    found: dict[int, tuple[int, ...]] = {}
    for *_, (derived, first, second) in sorted(relations):
        ancestors = [first, second]
        for column in ancestors:
            ancestors.extend(j for j in found.get(column, ()) if j not in ancestors)
        if derived not in found and derived not in ancestors:
            found[derived] = min(first, second), max(first, second)
    return sorted(found.items())


def _varies(sizes: NDArray[Any]) -> bool:
    """Whether a column is more than a flag or a sign."""
    return bool(np.fmax.reduce(sizes) > sizes.min(where=sizes > 0, initial=np.inf))


def _last_digit(sizes: NDArray[Any]) -> Any:
    """Return the place value of each column's last digit, or 0 if it was not rounded."""
    step = np.zeros(sizes.shape[1:])
    for decimals in range(_MAX_DECIMALS + 1):
        scaled = sizes * 10.0**decimals
        # The margin admits the error of single precision.
        is_whole = ~(np.abs(scaled - scaled.round()) > 2e-7 * scaled).any(axis=0)
        step = np.maximum(step, is_whole * 10.0**-decimals)
        if step.all():
            break
    return step


def _log_bounds(sizes: Floats, errors: Floats) -> tuple[Floats, Floats]:
    low, high = np.log(np.maximum(sizes - errors, 0)), np.log(sizes + errors)
    return low - _PRECISION, high + _PRECISION


def _rules_out_products(sizes: NDArray[Any]) -> bool:
    """Whether the logarithms of a few rows are further from collinear than rounding allows."""
    sizes = sizes.astype(float)
    low, high = _log_bounds(sizes, _last_digit(sizes) / 2)
    slack = 3 * np.square(high - low).sum(axis=0).max()
    if not np.isfinite(slack):
        return False
    logs = np.log(sizes)
    logs -= logs.mean(axis=0)
    try:
        np.linalg.cholesky(logs.T @ logs - slack * np.eye(logs.shape[1]))
    except np.linalg.LinAlgError:
        return False
    return True


def _unrefuted_triples(sizes: Floats, errors: Floats) -> Indices:
    """Return each (a, b, c) for which one constant k has a = k * b * c in every row."""
    is_seen = (~np.isnan(sizes)).astype(np.float32)
    meet = np.triu(is_seen.T @ is_seen >= _MIN_ROWS, 1)
    either = meet | meet.T
    triples = np.array(np.nonzero(either[:, :, None] & either[:, None, :] & meet))
    least, most = np.full(triples.shape[1], -1e300), np.full(triples.shape[1], 1e300)
    start = 0
    while start < len(sizes) and len(least):
        stop = start + max(1, min(start + 2, 2**18 // len(least)))
        low, high = _log_bounds(sizes[start:stop], errors)
        a, b, c = triples
        least = np.fmax(least, np.fmax.reduce(low.take(a, 1) - high.take(b, 1) - high.take(c, 1)))
        most = np.fmin(most, np.fmin.reduce(high.take(a, 1) - low.take(b, 1) - low.take(c, 1)))
        kept = np.flatnonzero(least <= most)
        triples, least, most, start = triples[:, kept], least[kept], most[kept], stop
    return triples.T


def _find_derived(cells: Floats, steps: Floats, errors: Floats) -> tuple[float, int] | None:
    """Return a doubt, and which of a product and its two factors was computed from the others.

    Return None if rounding is coarse enough for the relation to hold by accident.
    """
    cells = cells[(np.abs(cells) > 0).all(axis=1)]
    if len(cells) < _MIN_ROWS or np.ptp(np.sign(cells).prod(axis=1)):
        return None
    logs = np.log(np.abs(cells))

    def holds(errors: Floats) -> bool:
        low, high = _log_bounds(np.abs(cells), errors)
        least, most = low[:, 0] - high[:, 1:].sum(axis=1), high[:, 0] - low[:, 1:].sum(axis=1)
        return least.max() <= most.min() and np.median(most - least) < logs.std(axis=0).min() / 2

    # The derived column follows to its own last digit, unless the sources were rounded afterwards.
    is_possible = np.array([holds(only) for only in np.diag(errors)])
    if not is_possible.any() and not holds(errors):
        return None
    # Sources tend to be unrelated. A product is the more usual, so it gets the benefit of a doubt.
    doubts = np.abs(np.corrcoef(logs.T)[[1, 0, 0], [2, 2, 1]]) * [1 / 3, 1, 1]
    # Arithmetic leaves more digits than anyone records.
    is_unrounded = steps < _PRECISION * np.median(np.abs(cells), axis=0) / 10
    doubts += 2 * ~is_possible + ~(is_unrounded & (is_unrounded.sum() == 1))
    return round(float(doubts.min()), 9), int(doubts.argmin())
