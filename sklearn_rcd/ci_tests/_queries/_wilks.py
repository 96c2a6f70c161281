"""Wilks' lambda between blocks of features, for every kind of query."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rcd._statistics import BlockCovariance, GaussianStatistics, ResidualBlocks, Residuals
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._queries._confirmed import ConfirmedQueries
from sklearn_rcd.ci_tests._queries._lambdas import (
    lambda_kernel,
    lambdas_of_stack,
    largest_z_score,
    log_additive_tail,
)
from sklearn_rcd.ci_tests._queries._on_rows import RowQueries
from sklearn_rcd.ci_tests._queries._protocol import (
    Queries,
    additions_in_bulk,
    additions_of,
    given_rest,
    spell_out,
    strongest_of,
)
from sklearn_rcd.ci_tests._queries._selection import TrendOrShapeQueries

_PIECE_QUERIES = 2**13
_MAX_DIRECT_WORK = 4 * 10**6
"""Up to this many pairs times the cube of their features, an inverse costs more than it saves."""
_MANY_CANDIDATES, _SHORTLIST = 200, 20
"""Among more candidates, exact tails would take much of the time, so only the likeliest get one."""
_ROWS_PER_FEATURE = 10
"""With fewer rows than this, boundaries are grown instead of read from one inverse."""


def wilks_queries(statistics: GaussianStatistics) -> Queries:
    rows = statistics.rows
    if statistics.form.is_general:
        assert rows is not None
        moments = _ShapeQueries(statistics)
        on_rows = RowQueries(ResidualBlocks(statistics.encoding, rows), moments)
        is_modelled = rows.incomplete and not statistics.testwise
        return ConfirmedQueries(moments, on_rows) if is_modelled else on_rows
    if statistics.testwise or not (statistics.form.is_curved and rows and rows.incomplete):
        return WilksQueries(statistics)
    return ConfirmedQueries(WilksQueries(statistics), WilksQueries(statistics.with_deletion))


class WilksQueries(Queries):
    is_cheap = releases_gil = True

    def __init__(self, statistics: GaussianStatistics) -> None:
        joint, testwise = statistics.latents or statistics.joint, statistics.testwise
        assert isinstance(joint, BlockCovariance)
        self._blocks = joint.with_deletion(testwise) if testwise else joint
        self._evidence = None if testwise else statistics.evidence
        self._redundant = [found.column for found in statistics.redundancies]
        self._discount = statistics.discount if statistics.is_chosen else 1.0
        self.kind = "curves" if statistics.form.is_curved else "linear"

    def can_condition_on_all(self, n_columns: int) -> bool:
        return bool(self._blocks.n_effective > np.sort(self._blocks.widths)[::-1][:n_columns].sum())

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        """Given its effects a column is no sum of curves, so then few should be held fixed."""
        blocks = self._blocks
        columns = np.delete(np.arange(len(blocks.widths)), self._redundant)
        is_tall = 0 < _ROWS_PER_FEATURE * blocks.widths[columns].sum() <= blocks.n_effective
        is_plain = self.kind == "linear" and not (blocks.testwise or self._evidence)
        return bool(is_plain and is_tall) and blocks.is_regular(columns)

    def log_pvalues(self, queries: Indices) -> Floats:
        # One order for x and y, and one for z, make the symmetry exact.
        return self._answer(np.hstack([np.sort(queries[:, :2]), np.sort(queries[:, 2:])]))

    def piece_size(self, width: int, is_scan: bool) -> int:
        n_queries = len(self._blocks.widths) if is_scan else width
        return min(super().piece_size(width, is_scan), _PIECE_QUERIES // n_queries)

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        parts = self._blocks.scan(target, given, candidates)
        return self._test(parts, len(candidates), spell_out(target, given, candidates))

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        if not self._kernel():
            return super().strongest_additions(regressions, allowed)
        if self._evidence or allowed.shape[-1] <= _MANY_CANDIDATES:
            return additions_in_bulk(self._answer, regressions, allowed)
        rough = additions_of(self._roughly, regressions, allowed)
        is_open = rough < np.inf
        is_close = rough <= np.partition(rough, _SHORTLIST, axis=1)[:, _SHORTLIST, None]
        found = additions_of(self._answer, regressions, is_open & is_close)
        return strongest_of(found, is_open.sum(axis=1))

    def scan_given_causes(self, target: int, causes: Indices, candidates: Indices) -> Floats:
        """Leave out the target's splines: it is a sum of curves of its causes, and they are not."""
        parts = (
            part._replace(stack=part.stack[:size, :size])
            for part in self._blocks.scan(target, causes, candidates)
            for size in [part.x_width + part.heads[1]]
        )
        return self._test(parts, len(candidates), spell_out(target, causes, candidates))

    def _given_rest(self, rows: Indices, pairs: Indices) -> Floats:
        """Serve `drop_each` and `pairs_given_rest` from one inverse per row, where that pays."""
        result = np.empty((len(rows), len(pairs)))
        is_done = np.zeros(len(rows), dtype=bool)
        if result.size:
            work = len(pairs) * self._blocks.widths[rows].sum(axis=1) ** 3.0
            large = np.flatnonzero(work > (_MAX_DIRECT_WORK if self._kernel() else 0))
            for among, parts in self._blocks.given_rest(rows[large], pairs):
                slots = large[among]
                queries = given_rest(rows[slots], pairs) if self._evidence else None
                tested = self._test(parts, len(slots) * len(pairs), queries)
                result[slots] = tested.reshape(-1, len(pairs))
                is_done[slots] = True
            result[~is_done] = super()._given_rest(rows[~is_done], pairs)
        return result

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices | None:
        pairs = np.transpose(np.triu_indices(len(columns), 1))
        if not len(pairs):
            return pairs
        for _, parts in () if self._evidence else self._blocks.given_rest(columns[None], pairs):
            return pairs[self._test(parts, len(pairs), None) <= log_alpha]
        return None

    def _answer(self, queries: Indices) -> Floats:
        if not self._kernel():
            return self._test(self._blocks.residuals(queries), len(queries), queries)
        dofs = np.full(len(queries), self._blocks.n_effective - 1.0)
        return self._tail(self._lambdas(queries), dofs, queries)

    def _roughly(self, queries: Indices) -> Floats:
        """Return numbers that rank the queries nearly as their p-values do."""
        return -largest_z_score(self._lambdas(queries), self._blocks.n_effective / self._discount)

    def _lambdas(self, queries: Indices) -> Floats:
        blocks, queries = self._blocks, np.ascontiguousarray(queries, dtype=np.intp)
        found = self._kernel().of_queries(blocks.covariance, blocks.heads, blocks.widths, queries)
        return np.asarray(found)

    def _kernel(self) -> Any:
        """Return the kernel if it can answer whole queries, which it reads from one covariance."""
        return None if self._blocks.testwise else lambda_kernel()

    def _test(self, parts: Iterable[Residuals], n_queries: int, queries: Indices | None) -> Floats:
        lambdas, dofs = np.empty((n_queries, 3, 4)), np.empty(n_queries)
        for part in parts:
            lambdas[part.slots] = lambdas_of_stack(part.stack, part.x_width, *part.heads)
            dofs[part.slots] = part.dofs
        return self._tail(lambdas, dofs, queries)

    def _tail(self, lambdas: Floats, dofs: Floats, queries: Indices | None) -> Floats:
        factors = np.full(len(dofs), self._discount)
        if self._evidence and queries is not None:
            factors *= self._evidence.inflations(queries)
        return log_additive_tail(lambdas, dofs, factors)


class _ShapeQueries(WilksQueries):
    """Those of the general reading, in which all the features of a number are its head."""

    def __init__(self, statistics: GaussianStatistics) -> None:
        super().__init__(statistics)
        self._statistics = statistics

    def for_selection(self) -> Queries:
        # The discount guards a graph against false edges, but a predictor wants weak features too.
        statistics = replace(self._statistics, is_chosen=False)
        firsts, labels = np.ones_like(self._blocks.heads), list(statistics.encoding.labels)
        firsts[labels] = self._blocks.heads[labels]
        joint = copy(statistics.joint)
        assert isinstance(joint, BlockCovariance)
        joint.heads = firsts
        trends = _HeadQueries(replace(statistics, joint=joint))
        return TrendOrShapeQueries(trends, WilksQueries(statistics), firsts < joint.widths)


class _HeadQueries(WilksQueries):
    """Tests the heads of two blocks alone, given whole blocks."""

    def _tail(self, lambdas: Floats, dofs: Floats, queries: Indices | None) -> Floats:
        lambdas = np.array(lambdas)
        lambdas[:, 1:] = 0
        return super()._tail(lambdas, dofs, queries)
