"""How far stratified two-way tables are from independence, and their degrees of freedom."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from sklearn_rcd.ci_tests._base import Floats, Indices
from sklearn_rcd.ci_tests._counting import (
    Partition,
    Rows,
    Sample,
    count_tables,
    narrow,
    plan_tables,
)


class Margins(NamedTuple):
    """The counts of cells, and their sums over y, over x, and over both."""

    cells: Indices
    x: Indices
    y: Indices
    strata: Indices


class Divergence:
    """A statistic of stratified tables. Results are rows: statistic, dof, number of samples."""

    def of_queries(self, rows: Rows, queries: Indices) -> Floats:
        """Measure each query: x, y, then the conditioning set."""
        rows, queries = narrow(rows, queries)
        results = np.empty((3, len(queries)))
        chunks, large = plan_tables(rows, queries)
        for slots in chunks:
            results[:, slots] = self._of_tables(*count_tables(rows, queries[slots]))
        for slot in large:
            results[:, slot] = self._of_observed_cells(rows, queries[slot])
        return results

    def of_scan(self, sample: Sample, target: int, given: Indices, candidates: Indices) -> Floats:
        """Measure `target` against each of `candidates`, given one set."""
        results = np.empty((3, len(candidates)))
        is_done = sample.covers[candidates]
        counted = sample.count_scan(target, given, candidates[is_done])
        if counted is None:
            is_done[:] = False
        else:
            results[:, is_done] = self._of_tables(*counted)
        if not is_done.all():
            queries = np.tile([target, 0, *given], (len(candidates) - is_done.sum(), 1))
            queries[:, 1] = candidates[~is_done]
            results[:, ~is_done] = self.of_queries(sample.rows, queries)
        return results

    def _of_tables(self, tables: Indices, starts: Indices) -> Floats:
        """Measure dense tables; `starts` holds the first stratum of each query."""
        by_x, by_y = tables.sum(axis=1), tables.sum(axis=0)
        sizes = by_x.sum(axis=0)
        dofs = np.maximum((by_x > 0).sum(axis=0) - 1, 0) * ((by_y > 0).sum(axis=0) - 1)
        statistics = self._dense(Margins(tables, by_x, by_y, sizes), starts)
        return np.array([statistics, np.add.reduceat(dofs, starts), np.add.reduceat(sizes, starts)])

    def _of_observed_cells(self, rows: Rows, query: Indices) -> tuple[float, float, float]:
        if rows.has_gaps[query].any():
            rows = rows.complete(query)
        if not len(rows.weights):
            return 0.0, 0.0, 0.0
        strata = rows.partition(query[2:])
        by_x, by_y = rows.partition(query[:1], strata), rows.partition(query[1:2], strata)
        cells = rows.partition(query[1:2], by_x)
        dof = (_count_parts(strata, by_x) - 1) @ (_count_parts(strata, by_y) - 1)
        statistic = self._sparse(rows.weights, cells, by_x, by_y, strata)
        return statistic, float(dof), float(strata.counts.sum())

    def _dense(self, margins: Margins, starts: Indices) -> Floats:
        raise NotImplementedError

    def _sparse(self, weights: Floats, *partitions: Partition) -> float:
        """Return one statistic from partitions in the order of `Margins`."""
        raise NotImplementedError


def _count_parts(coarse: Partition, fine: Partition) -> Indices:
    owners = np.empty(len(fine.counts), dtype=np.intp)
    owners[fine.groups] = coarse.groups
    return np.bincount(owners)


class LikelihoodRatio(Divergence):
    """G, from a table of n log n in fixed point.

    Integer sums are exact, so G is the same to the last bit whatever the order of rows, levels
    and columns, and whichever way the table was counted.
    """

    def __init__(self, n_samples: int) -> None:
        counts = np.arange(n_samples + 1)
        terms = 2 * xlogy(counts, counts)
        self._unit = 2.0 ** (int(np.frexp(terms[-1])[1]) - 61)
        self._terms = np.rint(terms / self._unit).astype(np.int64)

    def deviances(
        self, sample: Sample, target: int, parents: Indices, toggles: Indices
    ) -> tuple[float, Floats]:
        """Return the multinomial deviance given `parents`, and with each toggle in or out."""
        family = sample.rows.project(np.append(parents, target))
        deviance = self._deviance(family, range(len(parents)))
        toggled = np.empty(len(toggles))
        drops, slots = np.nonzero(toggles[:, None] == parents)
        for drop, slot in zip(drops.tolist(), slots.tolist(), strict=True):
            toggled[drop] = self._deviance(family, (i for i in range(len(parents)) if i != slot))
        is_new = np.ones(len(toggles), dtype=bool)
        is_new[drops] = False
        toggled[is_new] = deviance - self.of_scan(sample, target, parents, toggles[is_new])[0]
        return deviance, toggled

    def _deviance(self, family: Rows, parents: Iterable[int]) -> float:
        strata = family.partition(parents)
        cells = family.partition([len(family.codes) - 1], strata)
        return (self._total(strata) - self._total(cells)) * self._unit

    def _total(self, partition: Partition) -> int:
        return int(self._terms.take(partition.counts).sum())

    def _dense(self, margins: Margins, starts: Indices) -> Floats:
        cells, by_x, by_y, strata = map(self._terms.take, margins)
        terms: NDArray[Any] = cells.sum(axis=(0, 1)) - by_x.sum(axis=0) - by_y.sum(axis=0) + strata
        return np.maximum(np.add.reduceat(terms, starts), 0) * self._unit

    def _sparse(self, weights: Floats, *partitions: Partition) -> float:
        cells, by_x, by_y, strata = map(self._total, partitions)
        return max(cells - by_x - by_y + strata, 0) * self._unit


class Pearson(Divergence):
    """The sum of (observed - expected)^2 / expected."""

    def _dense(self, margins: Margins, starts: Indices) -> Floats:
        expected = margins.x[:, None] * (margins.y / np.maximum(margins.strata, 1))
        # A cell with no expected count is empty too, so any positive divisor will do there.
        terms = (margins.cells - expected) ** 2 / np.maximum(expected, 1e-300)
        return np.add.reduceat(terms.sum(axis=(0, 1)), starts)

    def _sparse(self, weights: Floats, *partitions: Partition) -> float:
        cells, by_x, by_y, strata = (part.counts.astype(float)[part.groups] for part in partitions)
        return max(float(weights @ (cells * strata / (by_x * by_y) - 1)), 0.0)
