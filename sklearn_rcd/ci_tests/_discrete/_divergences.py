"""How far stratified two-way tables are from independence, and their degrees of freedom."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._discrete._counting import (
    Partition,
    Rows,
    Sample,
    count_tables,
    narrow,
    plan_tables,
)

_ROWS_PER_DOF = 5


class Margins(NamedTuple):
    """The counts of cells, and their sums over y, over x, and over both."""

    cells: Indices
    x: Indices
    y: Indices
    strata: Indices

    @classmethod
    def of(cls, tables: Indices) -> "Margins":
        by_x = tables.sum(axis=1)
        return cls(tables, by_x, tables.sum(axis=0), by_x.sum(axis=0))


class Divergence:
    """A statistic of stratified tables.

    Results have two rows: statistics, and degrees of freedom, which are 0 if untestable.
    """

    def __init__(self, sparse_correction: bool) -> None:
        self._sparse_correction = sparse_correction

    def of_queries(self, rows: Rows, queries: Indices) -> Floats:
        """Measure each query: x, y, then the conditioning set."""
        return self._count_queries(rows, queries, self._of_tables)

    def of_scan(self, sample: Sample, target: int, given: Indices, candidates: Indices) -> Floats:
        """Measure `target` against each of `candidates`, given one set."""
        return self._count_scan(sample, [target, 0, *given], candidates, self._of_tables)

    def statistics(
        self, sample: Sample, target: int, given: Indices, candidates: Indices
    ) -> Floats:
        """Return the first row of `of_scan`, without the cost of the second."""
        return self._count_scan(sample, [target, 0, *given], candidates, self._dense)[0]

    def _count_queries(
        self, rows: Rows, queries: Indices, measure: Callable[[Margins, Indices], Floats]
    ) -> Floats:
        rows, queries = narrow(rows, queries)
        results = np.empty((2, len(queries)))
        chunks, large = plan_tables(rows, queries)
        for slots in chunks:
            tables, starts = count_tables(rows, queries[slots])
            results[:, slots] = measure(Margins.of(tables), starts)
        for slot in large:
            results[:, slot] = self._of_observed_cells(rows, queries[slot])
        return results

    def _count_scan(
        self,
        sample: Sample,
        template: list[int],
        candidates: Indices,
        measure: Callable[[Margins, Indices], Floats],
    ) -> Floats:
        """Count the query `template` with each of `candidates` as its y."""
        results = np.empty((2, len(candidates)))
        is_done = sample.covers[candidates]
        query = np.array(template)
        counted = sample.count_scan(template[0], query[2:], candidates[is_done])
        if counted is None:
            is_done[:] = False
        else:
            results[:, is_done] = measure(Margins.of(counted[0]), counted[1])
        if not is_done.all():
            queries = np.tile(query, (len(candidates) - is_done.sum(), 1))
            queries[:, 1] = candidates[~is_done]
            results[:, ~is_done] = self._count_queries(sample.rows, queries, measure)
        return results

    def _of_tables(self, margins: Margins, starts: Indices) -> Floats:
        """Measure dense tables; `starts` holds the first stratum of each query."""
        _, by_x, by_y, sizes = margins
        has_x, has_y = by_x > 0, by_y > 0
        dofs = np.maximum(has_x.sum(axis=0) - 1, 0) * (has_y.sum(axis=0) - 1)
        x, y, strata = np.nonzero((has_x & (dofs > 0))[:, None] & has_y)
        cell_means = self._null_means(by_x[x, strata], by_y[y, strata], sizes[strata])
        means = np.bincount(strata, cell_means, len(sizes))
        totals = np.add.reduceat([dofs, sizes, means], starts, axis=1)
        return np.array([self._dense(margins, starts), self._reference_dofs(*totals)])

    def _of_observed_cells(self, rows: Rows, query: Indices) -> tuple[float, float]:
        if rows.has_gaps[query].any():
            rows = rows.complete(query)
        if not len(rows.weights):
            return 0.0, 0.0
        strata = rows.partition(query[2:])
        by_x, by_y = rows.partition(query[:1], strata), rows.partition(query[1:2], strata)
        cells = rows.partition(query[1:2], by_x)
        statistic = self._sparse(rows.weights, cells, by_x, by_y, strata)
        n_x, n_y = _count_parts(strata, by_x), _count_parts(strata, by_y)
        dofs, n_samples = (n_x - 1) * (n_y - 1), strata.counts.sum()
        if n_samples < _ROWS_PER_DOF * dofs.sum():
            return statistic, 0.0
        # With so few degrees of freedom, the pairs of levels seen are fewer than the samples.
        n_pairs = n_x * n_y * (dofs > 0)
        owners = np.arange(len(dofs)).repeat(n_pairs)
        x, y = np.divmod(np.arange(len(owners)) - _starts(n_pairs)[owners], n_y[owners])
        x, y = x + _starts(n_x)[owners], y + _starts(n_y)[owners]
        mean = self._null_means(by_x.counts[x], by_y.counts[y], strata.counts[owners]).sum()
        return statistic, float(self._reference_dofs(dofs.sum(), n_samples, mean))

    def _reference_dofs(self, dofs: Floats, n_samples: Floats, null_means: Floats) -> Floats:
        """Choose the chi-squared distribution to refer to, from the margins alone.

        Each small stratum adds more to a statistic than to its degrees of freedom. Left so, many
        of them make every pair look dependent, and a growing boundary never stops.
        """
        is_inflated = self._sparse_correction & (null_means > dofs + np.sqrt(2 * dofs) / 2)
        is_testable = n_samples >= _ROWS_PER_DOF * dofs
        return np.where(is_inflated, np.rint(null_means), dofs) * is_testable

    def _dense(self, margins: Margins, starts: Indices) -> Floats:
        raise NotImplementedError

    def _sparse(self, weights: Floats, *partitions: Partition) -> float:
        """Return one statistic from partitions in the order of `Margins`."""
        raise NotImplementedError

    def _null_means(self, a: Indices, b: Indices, n: Indices) -> Floats:
        """Return the mean term of cells with margins `a` and `b` in strata of `n`, if shuffled."""
        raise NotImplementedError


def _starts(sizes: Indices) -> Indices:
    return sizes.cumsum() - sizes


def _count_parts(coarse: Partition, fine: Partition) -> Indices:
    owners = np.empty(len(fine.counts), dtype=np.intp)
    owners[fine.groups] = coarse.groups
    return np.bincount(owners)


class LikelihoodRatio(Divergence):
    """G, from a table of n log n in fixed point.

    Integer sums are exact, so G is the same to the last bit whatever the order of rows, levels
    and columns, and whichever way the table was counted.
    """

    def __init__(self, n_samples: int, sparse_correction: bool) -> None:
        super().__init__(sparse_correction)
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
        if is_new.any():
            toggled[is_new] = deviance - self.statistics(sample, target, parents, toggles[is_new])
        return deviance, toggled

    def _deviance(self, family: Rows, parents: Iterable[int]) -> float:
        """Return the deviance of the last column."""
        keys, n_strata = family.encode(parents)
        width = int(family.n_levels[-1])
        if n_strata * width > 2**12:
            strata = family.group(keys, n_strata)
            sizes, cells = strata.counts, family.partition([-1], strata).counts
        else:
            sizes = np.bincount(keys, family.weights).astype(np.intp)
            cells = np.bincount(keys * width + family.codes[-1], family.weights).astype(np.intp)
        return (self._total(sizes) - self._total(cells)) * self._unit

    def _total(self, counts: Indices) -> int:
        return int(self._terms.take(counts).sum())

    def _dense(self, margins: Margins, starts: Indices) -> Floats:
        cells, by_x, by_y, strata = map(self._terms.take, margins)
        terms = cells.sum(axis=(0, 1)) - by_x.sum(axis=0) - by_y.sum(axis=0) + strata
        return np.maximum(np.add.reduceat(terms, starts), 0) * self._unit

    def _sparse(self, weights: Floats, *partitions: Partition) -> float:
        cells, by_x, by_y, strata = (self._total(part.counts) for part in partitions)
        return max(cells - by_x - by_y + strata, 0) * self._unit

    def _null_means(self, a: Indices, b: Indices, n: Indices) -> Floats:
        # The count O is hypergeometric, and E[O log O] = E[O] E[log(1 + H)] for the count H with
        # one row fewer in a, b and n. That logarithm is expanded to the second order.
        expected = a * (b / n)
        mean = (a - 1) * ((b - 1) / (n - 1))
        variance = mean * (n - a) * (n - b) / ((n - 1.0) * np.maximum(n - 2, 1))
        return expected * (2 * np.log((1 + mean) / expected) - variance / (1 + mean) ** 2)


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

    def _null_means(self, a: Indices, b: Indices, n: Indices) -> Floats:
        return (1 - a / n) * (n - b) / (n - 1)
