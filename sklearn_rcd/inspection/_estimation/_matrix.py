"""A matrix of features that is built a block of rows at a time.

Splines and products make some 25 features of each covariate, so all rows of them would not fit in
memory where the table easily does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._table import require_memory
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.inspection._estimation._sample import Design, sum_by

BLOCK_CELLS = 2**18
"""A block of this size stays in a processor's cache."""
KEPT_CELLS = 2**22
"""A matrix of up to 32 MB is built once and kept, which is faster."""
_SMALL_UNIT = 10
"""In rows. The means of larger units take under a tenth of the memory that all rows would."""


class Part(NamedTuple):
    """The features ``(source[:, columns] * source[:, partners] - center) * factor[:, None]``."""

    source: NDArray[Any]
    columns: Indices
    partners: Indices | None = None
    center: Floats | None = None
    factor: Floats | None = None

    def fill(self, out: Floats, rows: slice | Indices) -> None:
        source = self.source[rows]
        out[:] = source if self.is_plain else source[:, self.columns]
        if self.partners is not None:
            out *= source[:, self.partners]
        if self.center is not None:
            out -= self.center
        if self.factor is not None:
            out *= self.factor[rows, None]

    @property
    def is_plain(self) -> bool:
        return self.partners is None and len(self.columns) == self.source.shape[1]

    def where(self, is_kept: Mask) -> "Part":
        partners = None if self.partners is None else self.partners[is_kept]
        center = None if self.center is None else self.center[is_kept]
        return Part(self.source, self.columns[is_kept], partners, center, self.factor)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Parts side by side. Choose columns first, then rows, and centre last."""

    parts: tuple[Part, ...]
    n_rows: int
    rows: Indices | None = None
    """The rows of the parts that it holds, if not all."""
    means: "Floats | UnitMeans | None" = None
    """What is taken from every row, or from the rows of each unit."""

    @classmethod
    def of(cls, values: "NDArray[Any] | Matrix") -> "Matrix":
        if isinstance(values, Matrix):
            return values
        return cls((Part(values, np.arange(values.shape[1])),), len(values))

    @classmethod
    def join(cls, matrices: Sequence["Matrix"], n_rows: int) -> "Matrix":
        return cls(tuple(part for matrix in matrices for part in matrix.parts), n_rows)

    @cached_property
    def _ends(self) -> list[int]:
        return np.cumsum([0, *(len(part.columns) for part in self.parts)]).tolist()

    @property
    def width(self) -> int:
        return self._ends[-1]

    def _spans(self) -> Iterator[tuple[Part, slice]]:
        return zip(self.parts, map(slice, self._ends, self._ends[1:]), strict=True)

    def where(self, is_kept: Mask) -> "Matrix":
        parts = (part.where(is_kept[span]) for part, span in self._spans() if is_kept[span].any())
        return replace(self, parts=tuple(parts))

    def minus(self, center: Floats) -> "Matrix":
        parts = (part._replace(center=center[span]) for part, span in self._spans())
        return replace(self, parts=tuple(parts))

    def times(self, factor: Floats) -> "Matrix":
        return replace(self, parts=tuple(part._replace(factor=factor) for part in self.parts))

    def take(self, is_kept: Mask) -> "Matrix":
        rows = np.flatnonzero(is_kept)
        return self if is_kept.all() else replace(self, n_rows=len(rows), rows=rows)

    def centered(self, design: Design) -> "Matrix":
        """Take out the weighted mean of all rows, or of each unit."""
        whole = self.kept()
        if design.units is None:
            return replace(whole, means=whole.mean(design)).kept()
        return replace(whole, means=UnitMeans(whole, design.units, design.weights)).kept()

    def kept(self) -> "Matrix":
        """Return the same matrix, built once and for all if it is small."""
        is_small = self.n_rows * self.width <= KEPT_CELLS
        return Matrix.of(self[:]) if is_small and self._array is None else self

    @cached_property
    def _array(self) -> Floats | None:
        """The matrix itself, where there is nothing to build."""
        if len(self.parts) != 1 or self.rows is not None or self.means is not None:
            return None
        (part,) = self.parts
        is_stored = part.is_plain and part.center is None and part.factor is None
        return part.source if is_stored and part.source.dtype == float else None

    def __getitem__(self, rows: slice | Indices) -> Floats:
        """Return some rows. They may be the stored ones, so do not write to them."""
        if self._array is not None:
            return self._array[rows]
        size = len(range(self.n_rows)[rows]) if isinstance(rows, slice) else len(rows)
        block = np.empty((size, self.width), order="F")
        source_rows = rows if self.rows is None else self.rows[rows]
        for part, span in self._spans():
            part.fill(block[:, span], source_rows)
        if self.means is not None:
            block -= self.means.of_rows(rows) if isinstance(self.means, UnitMeans) else self.means
        return block

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        # A product of blocks is slow unless each has a few hundred rows.
        for rows in chunks(self.n_rows, min(self.width, BLOCK_CELLS // 256), BLOCK_CELLS):
            yield rows, self[rows]

    def __matmul__(self, slopes: Floats) -> Floats:
        if self._array is not None:
            return self._array @ slopes
        return np.concatenate([block @ slopes for _, block in self.blocks()])

    def total(self, weights: Floats) -> Floats:
        """Return ``matrix.T @ weights``."""
        if self._array is not None:
            return self._array.T @ weights
        return np.asarray(sum(block.T @ weights[rows] for rows, block in self.blocks()))

    def mean(self, design: Design) -> Floats:
        return self.total(design.weights / design.weights.sum())


class UnitMeans:
    """The weighted means of a matrix's rows within each unit.

    Those of many small units would take nearly as much memory as all rows, so they are built anew
    for each block.
    """

    def __init__(self, values: Matrix, units: Indices, weights: Floats) -> None:
        self._values, self._units, sizes = values, units, np.bincount(units)
        shares = weights / np.bincount(units, weights)[units]
        self._averages = sparse.csr_array((shares, (units, np.arange(len(units)))))
        all_fit = len(sizes) * values.width <= KEPT_CELLS
        self._is_kept = all_fit | (sizes > _SMALL_UNIT)
        self._slots = self._is_kept.cumsum() - 1
        n_kept = int(self._is_kept.sum())
        require_memory(8 * n_kept * values.width, f"Holding {n_kept:,} groups fixed")
        self._kept = np.zeros((n_kept, values.width))
        in_kept = np.flatnonzero(self._is_kept[units])
        for some in chunks(len(in_kept), values.width, BLOCK_CELLS):
            rows = in_kept[some]
            present, labels = np.unique(self._slots[units[rows]], return_inverse=True)
            self._kept[present] += sum_by(labels, values[rows] * shares[rows, None])

    def of_rows(self, rows: slice | Indices) -> Floats:
        units = self._units[rows]
        if (is_kept := self._is_kept[units]).all():
            return self._kept[self._slots[units]]
        means = np.empty((len(units), self._values.width))
        means[is_kept] = self._kept[self._slots[units[is_kept]]]
        small, labels = np.unique(units[~is_kept], return_inverse=True)
        averages = self._averages[small]
        members = self._values[averages.indices] * averages.data[:, None]
        means[~is_kept] = np.add.reduceat(members, averages.indptr[:-1])[labels]
        return means
