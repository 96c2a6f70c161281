"""Counting categorical rows into stratified two-way tables.

A stratum is one combination of levels of the conditioning columns. Dense tables have shape
(levels of x, levels of y, strata), with the strata of many queries side by side on the last axis.
Where that would take many more cells than there are rows, only the observed cells are counted.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

_CHUNK = 2**16
"""The row codes or cells worked on at once: few enough to stay in the processor's cache."""
_MAX_CODE = 2**62
_MAX_INDICATED_LEVELS = 8
_MAX_INDICATORS = 2**27
_LANES_PER_QUERY = 24
"""A product with this many indicators costs about as much as counting one query."""


class Partition(NamedTuple):
    """Rows grouped by their levels. Every group has a row."""

    groups: Indices
    """The group of each row."""
    counts: Indices
    """The samples in each group."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Categorical rows, each standing for any number of equal samples."""

    codes: NDArray[Any]
    """Shape (columns, rows), unsigned. A missing value has the code after the last level's."""
    n_levels: Indices
    has_gaps: NDArray[np.bool_]
    weights: Floats

    @classmethod
    def from_table(cls, table: Table) -> "Rows":
        n_levels = np.array([len(levels or ()) for levels in table.schema.levels], dtype=np.intp)
        codes = np.fmin(table.values, n_levels).T.astype(np.min_scalar_type(n_levels.max()))
        has_gaps = np.isin(np.arange(len(n_levels)), table.incomplete)
        rows = cls(np.ascontiguousarray(codes), n_levels, has_gaps, np.ones(codes.shape[1]))
        return rows.project(np.arange(len(n_levels)))

    def project(self, columns: Indices) -> "Rows":
        """Keep `columns`, and merge the rows that are then equal."""
        groups, counts = self.partition(columns)
        examples = np.empty(len(counts), dtype=np.intp)
        examples[groups] = np.arange(len(groups))
        codes = self.codes[columns].take(examples, axis=1)
        return Rows(codes, self.n_levels[columns], self.has_gaps[columns], counts.astype(float))

    def observed(self, columns: Indices) -> NDArray[np.bool_]:
        """Mark the rows with no gap in `columns`, whose last axis lists the columns."""
        return np.asarray((self.codes[columns] < self.n_levels[columns][..., None]).all(axis=-2))

    def complete(self, columns: Indices) -> "Rows":
        """Keep the rows with no gap in `columns`."""
        keep = self.observed(columns)
        return replace(self, codes=self.codes.compress(keep, axis=1), weights=self.weights[keep])

    def partition(self, columns: Iterable[int], within: Partition | None = None) -> Partition:
        """Group the rows by their levels in `columns`, and by the groups of `within`."""
        return self.group(*self.encode(columns, within))

    def group(self, keys: Indices, bound: int) -> Partition:
        """Group the rows by `keys` below `bound`, in ascending order."""
        if bound > 8 * len(keys):
            keys, bound = _renumber(keys)
        counts = np.bincount(keys, self.weights, bound)
        seen = np.flatnonzero(counts > 0)
        if len(seen) < bound:
            numbers = np.empty(bound, dtype=np.intp)
            numbers[seen] = np.arange(len(seen))
            keys = numbers.take(keys)
        return Partition(keys, counts[seen].astype(np.intp))

    def encode(
        self, columns: Iterable[int], within: Partition | None = None
    ) -> tuple[Indices, int]:
        """Return a key per row that tells its levels apart, and a bound on the keys."""
        columns = list(columns)
        radices = (self.n_levels[columns] + self.has_gaps[columns]).tolist()
        bound = 1 if within is None else len(within.counts)
        dtype: Any = np.uint16 if bound * math.prod(radices) < 2**16 else np.int64
        keys: NDArray[Any]
        keys = np.zeros(len(self.weights), dtype) if within is None else within.groups.astype(dtype)
        for column, radix in zip(columns, radices, strict=True):
            if bound * radix > _MAX_CODE:
                keys, bound = _renumber(keys)
            keys *= radix
            keys += self.codes[column]
            bound *= radix
        return keys.astype(np.intp, copy=False), bound


def _renumber(keys: NDArray[Any]) -> tuple[Indices, int]:
    distinct, numbers = np.unique(keys, return_inverse=True)
    return numbers, len(distinct)


def narrow(rows: Rows, queries: Indices) -> tuple[Rows, Indices]:
    """Project on the columns of `queries` if that pays: subset searches share a few columns."""
    if len(queries) < 4:
        return rows, queries
    used = np.bincount(queries.ravel()) > 0
    columns = np.flatnonzero(used)
    # Beyond this many combinations of levels, projecting takes a sort and merges fewer rows.
    needs_sort = np.log(rows.n_levels[columns]).sum() > math.log(8 * len(rows.weights))
    if len(columns) == len(rows.n_levels) or (needs_sort and len(queries) < 4 * len(columns)):
        return rows, queries
    return rows.project(columns), (used.cumsum() - 1)[queries]


def plan_tables(rows: Rows, queries: Indices) -> tuple[list[Indices], Indices]:
    """Split queries into chunks for `count_tables`, and the rest, too large for dense tables."""
    n_rows = len(rows.weights)
    n_levels = rows.n_levels[queries].astype(float)
    # Clipping keeps the product finite, and still far too large for a dense table.
    n_cells = n_levels[:, :64].clip(max=2**15).prod(axis=1)
    is_dense = (n_cells <= 2 * n_rows + 8192) & (n_levels[:, 64:] == 1).all(axis=1)
    dense = np.flatnonzero(is_dense)
    return list(_chunks(dense, n_levels, n_cells, n_rows)), np.flatnonzero(~is_dense)


def _chunks(slots: Indices, n_levels: Floats, n_cells: Floats, n_rows: int) -> Iterator[Indices]:
    """Pack queries together while padding to the most levels among them stays cheap."""
    if len(slots) == 1:
        yield slots
    if len(slots) <= 1:
        return
    x_levels, y_levels = n_levels[slots, 0], n_levels[slots, 1]
    cells = n_cells[slots]
    padded = cells / (x_levels * y_levels) * (x_levels.max() * y_levels.max())
    if padded.sum() > 2 * cells.sum() + 16384:
        shapes = x_levels * (y_levels.max() + 1) + y_levels
        for shape in np.unique(shapes):
            yield from _chunks(slots[shapes == shape], n_levels, n_cells, n_rows)
        return
    step = max(1, int(_CHUNK / max(n_rows, padded.mean())))
    for start in range(0, len(slots), step):
        yield slots[start : start + step]


def count_tables(rows: Rows, queries: Indices) -> tuple[Indices, Indices]:
    """Return the dense tables of `queries`, and the first stratum of each query."""
    n_levels = rows.n_levels[queries]
    n_x, n_y = n_levels[:, :2].max(axis=0).tolist()
    sizes = n_levels[:, 2:].prod(axis=1)
    starts = sizes.cumsum() - sizes
    n_strata = int(starts[-1] + sizes[-1])
    n_cells = n_x * n_y * n_strata
    dtype = np.uint16 if n_cells < 2**16 else np.uint32

    strides = np.ones(queries.shape, dtype)
    strides[:, 0], strides[:, 1] = n_y * n_strata, n_strata
    strides[:, 3:] = n_levels[:, 2:-1].cumprod(axis=1)
    cells = np.einsum("qc,qcr->qr", strides, rows.codes[queries].astype(dtype))
    cells += starts.astype(dtype)[:, None]
    if rows.has_gaps[queries].any():
        cells[~rows.observed(queries)] = n_cells
    weights = rows.weights[None].repeat(len(queries), axis=0)
    counts = np.bincount(cells.ravel(), weights.ravel(), n_cells)[:n_cells]
    return counts.astype(np.intp).reshape(n_x, n_y, n_strata), starts


class Sample:
    """The distinct rows of a table, and their one-hot form.

    With that, one sparse product counts a target against all columns that it `covers`.
    """

    def __init__(self, table: Table) -> None:
        self.rows = rows = Rows.from_table(table)
        n_rows = len(rows.weights)
        self.covers = rows.n_levels <= _MAX_INDICATED_LEVELS
        if rows.n_levels[self.covers].sum() * n_rows > _MAX_INDICATORS:
            self.covers[:] = False
        widths = np.where(self.covers, rows.n_levels, 0)
        starts, self._width = widths.cumsum() - widths, int(widths.sum())
        levels = np.arange(_MAX_INDICATED_LEVELS)[:, None]
        # Levels that a column lacks point at a last indicator of zeros.
        self._lanes = np.where(levels < widths, starts + levels, self._width)
        dtype = np.promote_types(np.min_scalar_type(int(rows.weights.sum())), np.uint16)
        self._weights = rows.weights.astype(dtype)
        self._matrix = np.zeros((n_rows, self._width + 1), dtype)
        for column in np.flatnonzero(self.covers):
            lanes = slice(starts[column], starts[column] + widths[column])
            self._matrix[:, lanes] = rows.codes[column][:, None] == np.arange(widths[column])

    def count_scan(
        self, target: int, given: Indices, candidates: Indices
    ) -> tuple[Indices, Indices] | None:
        """Return what `count_tables` would for a scan, or None where that is the better way."""
        if len(candidates) * _LANES_PER_QUERY <= self._width:
            return None
        rows, weights = self.rows, self._weights
        n_rows = len(weights)
        n_x = int(rows.n_levels[target] + rows.has_gaps[target])
        n_y = int(rows.n_levels[candidates].max())
        if len(given) > 3 or rows.n_levels[given].prod(dtype=float) > 16:
            strata = rows.partition(given)
            cells, n_cells = rows.codes[target] * np.intp(len(strata.counts)), len(strata.counts)
            cells, n_cells = cells + strata.groups, n_cells * n_x
        else:
            cells, n_cells = rows.encode([target, *given])
        if n_cells * n_y * len(candidates) > _MAX_INDICATORS // 32:
            return None
        if rows.has_gaps[target] or rows.has_gaps[given].any():
            weights = weights * rows.observed(np.append(given, target))
        members = sparse.csc_array((weights, cells, np.arange(n_rows + 1)), (n_cells, n_rows))
        n_strata = n_cells // n_x
        counts = (members @ self._matrix).reshape(n_x, n_strata, -1).transpose(0, 2, 1)
        tables = counts.take(self._lanes[:n_y, candidates], axis=1).astype(np.intp)
        return tables.reshape(n_x, n_y, -1), np.arange(len(candidates)) * n_strata
