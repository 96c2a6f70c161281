"""Finding constants, and columns that are exact linear functions of others.

No threshold on correlations tells an exact function from the end of a deep causal chain. A column
is redundant only if its residual, in a factor as accurate as the rows, is no larger than the
rounding of the numbers it was computed from. Of the columns in one relation the last is redundant,
unless another is the total of the rest.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._linear_algebra import EPSILON, chunks, gram, upper_factor
from sklearn_rcd._statistics._gaussian._sample_moments import Moments, compute_moments
from sklearn_rcd._typing import Floats, Indices

MAX_ROUNDING = 1e-3
"""However coarse the input, a larger share of a standard deviation is not put down to rounding."""

MIN_SPARE_ROWS = 12
"""Among gaps, a relation needs this many more rows than columns; a few may line up by chance."""

_FACTORING_ERROR = 32 * EPSILON
_MAX_NESTING = 4
_MIN_ROWS = 3
"""Any two rows lie on a line."""


class Redundancy(NamedTuple):
    """A column that carries no information of its own."""

    column: int
    sources: tuple[int, ...]
    """The columns it is an exact function of; empty for a constant."""


class Screening(NamedTuple):
    """The columns of a sample, split into the redundant ones and the others."""

    redundancies: list[Redundancy]
    columns: Indices
    """The columns that `precision` speaks of."""
    precision: Floats | None
    """The inverse of their correlation matrix, where there are rows enough for one."""


def find_linear_redundancies(
    values: NDArray[Any], epsilons: Sequence[float] | None = None
) -> list[Redundancy]:
    """Return the constant columns and exact linear functions of earlier ones, in column order.

    `epsilons` is each column's relative rounding error, by default that of the array's type. With
    no more rows than columns only pairwise copies can be told. NaN is a missing value: a relation
    must then hold on all rows that are complete for its columns.
    """
    if not values.size:
        return []
    if epsilons is None:
        epsilons = [float(np.finfo(values.dtype).eps)] * values.shape[1]
    if np.isnan(values.min()):
        return _screen_incomplete(values, np.asarray(epsilons))
    return _screen_rows(values, np.asarray(epsilons))


def rounding_errors(mean: Floats, std: Floats, epsilons: Sequence[float] | Floats) -> Floats:
    """Bound each column's rounding error in standard deviations; 1 or more means a constant."""
    is_constant = std == 0
    offsets = mean / np.where(is_constant, 1.0, std)
    errors = 2 * np.asarray(epsilons) * np.hypot(offsets, 1.0) + _FACTORING_ERROR
    return np.where(is_constant, np.inf, errors)


def screen_columns(moments: Moments, rounding: Floats) -> Screening:
    """Find the redundant columns, given the `rounding` of each, and invert the rest."""
    varies = rounding < 1
    constants = [Redundancy(column, ()) for column in np.flatnonzero(~varies).tolist()]
    columns = np.flatnonzero(varies)
    rounding = np.minimum(rounding[columns], MAX_ROUNDING)
    precision = moments.precision
    if precision is not None and not moments.std[~varies].any():
        if constants:
            precision = precision[np.ix_(columns, columns)]
        # This sum bounds the squared ratio of rounding error to residual of every column.
        if precision.diagonal() @ rounding**2 < 1:
            return Screening(constants, columns, precision)
    vectors = moments.vectors[columns] if constants else moments.vectors
    if moments.n_rows < _MIN_ROWS or not len(columns):
        return Screening(constants, columns, None)
    if moments.n_rows <= len(columns):
        found, precision = list(_find_copies(vectors, rounding)), None
    else:
        is_triangle = not constants and moments.n_rows > len(varies)
        upper = vectors.T.copy() if is_triangle else upper_factor(vectors.T)
        found, precision = _find_functions(upper, rounding)
        units = moments.std[columns], moments.mean[columns]
        if (order := _with_totals_last(vectors, found, *units, rounding)) is not None:
            found, precision = _find_functions(upper_factor(vectors[order].T), rounding[order])
            back = np.argsort(np.delete(order, [redundancy.column for redundancy in found]))
            found, precision = _renumber(found, order), precision[np.ix_(back, back)]
    kept = np.delete(columns, [redundancy.column for redundancy in found])
    return Screening(sorted(constants + _renumber(found, columns)), kept, precision)


def _with_totals_last(
    vectors: Floats, found: list[Redundancy], std: Floats, mean: Floats, rounding: Floats
) -> Indices | None:
    """Return an order in which each total follows its parts, or None if that is so already."""
    order, totals = np.arange(len(vectors)), set[int]()
    for attempt in range(_MAX_NESTING):
        named = {r.column: _total_of(vectors, r, std, mean) for r in found}
        if all(column == total for column, total in named.items()):
            return order if attempt else None
        # A grand total varies more than a subtotal, and so comes after it.
        totals.update(named.values())
        last = sorted(totals, key=lambda column: (std[column], column))
        order = np.append(np.delete(np.arange(len(vectors)), last), last)
        found = _renumber(
            _find_functions(upper_factor(vectors[order].T), rounding[order])[0], order
        )
    return order


def _total_of(vectors: Floats, redundancy: Redundancy, std: Floats, mean: Floats) -> int:
    """Return the column of a relation that is a sum of the others, or else the redundant one."""
    columns = np.array([*redundancy.sources, redundancy.column])
    if len(columns) < 3:
        return redundancy.column
    weights = np.append(np.linalg.lstsq(vectors[columns[:-1]].T, vectors[columns[-1]])[0], -1)
    lone = np.flatnonzero(np.sign(weights) != np.sign(np.sign(weights).sum()))
    if len(lone) != 1:
        return redundancy.column
    parts = np.delete(columns, lone)
    in_units = np.delete(np.abs(weights) / std[columns], lone)
    is_plain_sum = np.allclose(in_units / in_units[0], 1) and (mean[parts] > std[parts] / 2).all()
    is_total = is_plain_sum or np.abs(weights).argmax() == lone[0]
    return int(columns[lone[0]]) if is_total else redundancy.column


def _renumber(found: list[Redundancy], columns: Indices) -> list[Redundancy]:
    return [
        Redundancy(int(columns[column]), tuple(sorted(columns[list(sources)].tolist())))
        for column, sources in found
    ]


def _find_functions(upper: Floats, rounding: Floats) -> tuple[list[Redundancy], Floats]:
    """Walk along a triangular factor, closing it up in place behind each redundant column."""
    size = len(rounding)
    inverse = np.zeros((size, size))
    kept = np.empty(size, dtype=np.intp)
    found: list[Redundancy] = []
    for column in range(size):
        rank = column - len(found)
        weights = inverse[:rank, :rank] @ upper[:rank, column].copy()
        residual = upper[rank : column + 1, column]
        inherited = np.linalg.norm(weights * rounding[kept[:rank]])
        tolerance = min(np.hypot(rounding[column], inherited), MAX_ROUNDING)
        if np.linalg.norm(residual) <= tolerance:
            order = np.argsort(-np.abs(weights))[: (np.abs(weights) > tolerance / size).sum()]
            sources = _fewest_sources(upper[: column + 1], column, kept[order], tolerance)
            found.append(Redundancy(column, sources))
            continue
        if found:
            _reflect(upper[rank : column + 1, column:])
        kept[rank] = column
        inverse[:rank, rank] = -weights / upper[rank, column]
        inverse[rank, rank] = 1 / upper[rank, column]
    rank = size - len(found)
    return found, gram(inverse[:rank, :rank])


def _reflect(block: Floats) -> None:
    """Apply the Householder reflection that clears the first column below its top."""
    normal = block[:, 0].copy()
    normal[0] += np.copysign(np.linalg.norm(normal), normal[0])
    block -= np.outer(normal, normal @ block * (2 / (normal @ normal)))


def _fewest_sources(
    upper: Floats, column: int, candidates: Indices, tolerance: float
) -> tuple[int, ...]:
    """Return the shortest run of `candidates` that reproduces `column`."""
    size = 4
    while True:
        loadings = upper_factor(upper[:, [*candidates[:size], column]])[:, -1]
        residuals = np.sqrt(np.cumsum(loadings[::-1] ** 2))[::-1]
        needed = int((residuals > 2 * tolerance).sum())
        if needed <= size or size >= len(candidates):
            return tuple(sorted(candidates[:needed].tolist()))
        size *= 4


def _find_copies(vectors: Floats, rounding: Floats) -> Iterator[Redundancy]:
    """Find vectors equal up to sign: they cast equal shadows, so sorting brings them together."""
    directions = np.random.default_rng(0).standard_normal((vectors.shape[1], 4))
    shadows = np.abs(vectors @ (directions / np.linalg.norm(directions, axis=0)))
    order = np.argsort(shadows[:, 0])
    reach = rounding + rounding.max()
    starts = np.searchsorted(shadows[order, 0], shadows[:, 0] - reach)
    stops = np.searchsorted(shadows[order, 0], shadows[:, 0] + reach, side="right")
    is_kept = np.ones(len(vectors), dtype=bool)
    for column in np.flatnonzero(stops - starts > 1).tolist():
        near = order[starts[column] : stops[column]]
        near = near[(near < column) & is_kept[near]]
        tolerances = np.hypot(rounding[near], rounding[column])
        is_close = np.abs(shadows[near] - shadows[column]).max(axis=1) <= tolerances
        for source, tolerance in sorted(zip(near[is_close], tolerances[is_close], strict=True)):
            sign = np.sign(vectors[source] @ vectors[column])
            if np.linalg.norm(vectors[column] - sign * vectors[source]) <= tolerance:
                is_kept[column] = False
                yield Redundancy(column, (int(source),))
                break


def _screen_rows(values: NDArray[Any], epsilons: Floats) -> list[Redundancy]:
    moments = compute_moments(values)
    return screen_columns(
        moments, rounding_errors(moments.mean, moments.std, epsilons)
    ).redundancies


def _screen_incomplete(values: NDArray[Any], epsilons: Floats) -> list[Redundancy]:
    """Confirm each suspected relation on the rows that are complete for its columns."""
    observed = ~np.isnan(values)
    found: dict[int, Redundancy] = {}
    for suspects in sorted(_suspect_relations(values, observed, epsilons), key=lambda s: s[::-1]):
        if found.keys().isdisjoint(suspects):
            rows = values[:, suspects][observed[:, suspects].all(axis=1)]
            if len(suspects) == 1 or len(rows) >= len(suspects) + MIN_SPARE_ROWS:
                exact = _screen_rows(rows, epsilons[suspects])
                if exact and (exact[-1].sources or len(suspects) == 1):
                    (redundancy,) = _renumber(exact[-1:], np.array(suspects))
                    found[redundancy.column] = redundancy
    return sorted(found.values())


def _suspect_relations(
    values: NDArray[Any], observed: NDArray[np.bool_], epsilons: Floats
) -> Iterator[list[int]]:
    """Yield sorted sets of columns whose last may be a function of the others."""
    low, high = np.fmin.reduce(values).astype(float), np.fmax.reduce(values).astype(float)
    is_flat = high - low <= 4 * epsilons * np.abs(high)
    yield from ([column] for column in np.flatnonzero(is_flat).tolist())
    complete = observed.all(axis=1)
    if complete.any():
        for column, sources in _screen_rows(values[complete], epsilons):
            yield [*sources, column]
    # Few rows may be complete, so copies are also sought on the rows that each pair shares.
    scaled = (values - low) / np.where(is_flat, np.inf, high - low)
    yield from correlated_pairs(scaled, 1 - MAX_ROUNDING**2)


def correlated_pairs(values: Floats, threshold: float) -> Iterator[list[int]]:
    """Yield the pairs (earlier, later) correlated beyond `threshold` on the rows they share."""
    present = (~np.isnan(values)).astype(float)
    filled = np.nan_to_num(values)
    squares = filled**2
    for block in chunks(values.shape[1], 1, 256):
        earlier = slice(block.stop)
        counts = np.maximum(present[:, block].T @ present[:, earlier], 1)
        own = filled[:, block].T @ present[:, earlier]
        other = present[:, block].T @ filled[:, earlier]
        spread = squares[:, block].T @ present[:, earlier] - own**2 / counts
        spread *= present[:, block].T @ squares[:, earlier] - other**2 / counts
        shared = filled[:, block].T @ filled[:, earlier] - own * other / counts
        is_close = (shared**2 > threshold**2 * spread) & (counts >= 2 + MIN_SPARE_ROWS)
        for column, source in np.argwhere(np.tril(is_close, block.start - 1)).tolist():
            yield [source, block.start + column]
