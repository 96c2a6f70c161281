"""Wilks' lambda between blocks of features, for every kind of query."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from sklearn_rcd._statistics import (
    BlockCovariance,
    GaussianStatistics,
    Residuals,
    count_rank,
    factorize,
    partial_out,
)
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._queries._confirmed import ConfirmedQueries
from sklearn_rcd.ci_tests._queries._log_tails import log_beta_tail
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries, given_rest, spell_out

_SMALL_STACK = 128
_ROWS_PER_FEATURE = 10
"""With fewer rows than this, boundaries are grown instead of read from one inverse."""


def wilks_queries(statistics: GaussianStatistics) -> Queries:
    rows = statistics.rows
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
        queries = np.hstack([np.sort(queries[:, :2]), np.sort(queries[:, 2:])])
        return self._test(self._blocks.residuals(queries), len(queries), queries)

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        parts = self._blocks.scan(target, given, candidates)
        return self._test(parts, len(candidates), spell_out(target, given, candidates))

    def scan_given_causes(self, target: int, causes: Indices, candidates: Indices) -> Floats:
        """Leave out the target's splines: it is a sum of curves of its causes, and they are not."""
        parts = (
            part._replace(stack=part.stack[:size, :size])
            for part in self._blocks.scan(target, causes, candidates)
            for size in [part.x_width + part.heads[1]]
        )
        return self._test(parts, len(candidates), spell_out(target, causes, candidates))

    def _given_rest(self, rows: Indices, pairs: Indices) -> Floats:
        """Serve `drop_each` and `pairs_given_rest` from one inverse per row."""
        result = np.empty((len(rows), len(pairs)))
        is_done = np.zeros(len(rows), dtype=bool)
        if result.size:
            for slots, parts in self._blocks.given_rest(rows, pairs):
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

    def _test(self, parts: Iterable[Residuals], n_queries: int, queries: Indices | None) -> Floats:
        log_pvalues, factors = np.empty(n_queries), np.full(n_queries, self._discount)
        if self._evidence and queries is not None:
            factors *= self._evidence.inflations(queries)
        for slots, stack, x_width, dofs, heads in _merge_small(parts):
            dofs = np.floor(dofs / factors[slots] + 1e-6)
            log_pvalues[slots] = log_additive_tail(stack, x_width, dofs, *heads)
        return log_pvalues


def _merge_small(parts: Iterable[Residuals]) -> Iterator[Residuals]:
    """Join small stacks that differ only in their numbers of splines, by padding with zeros."""
    groups = defaultdict(list)
    for part in parts:
        if len(part.slots) < _SMALL_STACK and sum(part.heads) < len(part.stack):
            groups[tuple(part.heads)].append(part)
        else:
            yield part
    for heads, group in groups.items():
        x_width = max(part.x_width for part in group)
        size = x_width + max(len(part.stack) - part.x_width for part in group)
        slots, dofs = (
            np.concatenate(each) for each in zip(*((p.slots, p.dofs) for p in group), strict=True)
        )
        stack, start = np.zeros((size, size, len(slots))), 0
        for part in group:
            places = np.arange(len(part.stack))
            places[part.x_width :] += x_width - part.x_width
            stack[places[:, None], places, start : (start := start + len(part.slots))] = part.stack
        yield Residuals(slots, stack, x_width, dofs, heads)


def log_wilks_tail(residuals: Floats, x_width: int, dofs: Floats) -> Floats:
    """Test the first `x_width` features against the rest, by Rao's F approximation.

    `dofs` are the residual degrees of freedom: the rows, less one, less the rank partialled out.
    """
    pivots = factorize(residuals)[1]
    y_pivots = factorize(residuals[x_width:, x_width:])[1]
    log_lambda = np.minimum(np.log(pivots[x_width:] / y_pivots).sum(axis=0), 0.0)
    p, q = count_rank(pivots[:x_width]), count_rank(y_pivots)
    result = np.full(len(p), UNTESTABLE)
    testable = (p * q > 0) & (dofs >= p + q)
    p, q, dofs = p[testable], q[testable], dofs[testable]
    root = np.sqrt(np.maximum((p * q) ** 2.0 - 4, 1) / np.maximum(p**2 + q**2 - 5, 1))
    denominator_dofs = (dofs - (p + q + 1) / 2) * root - p * q / 2 + 1
    result[testable] = log_beta_tail(log_lambda[testable] / root, denominator_dofs / 2, p * q / 2)
    return result


def log_additive_tail(
    residuals: Floats, x_width: int, dofs: Floats, x_head: int, y_head: int
) -> Floats:
    """Test x against y, where the features after each one's head are curves of it.

    Three tests are nearly independent under the null: the heads against each other, and each
    side's curves against the other's head. The smallest p-value decides, by Sidak's rule. The
    heads get half of the level, so that a straight line loses little power.
    """
    if x_head + y_head == len(residuals):
        return log_wilks_tail(residuals, x_width, dofs)
    x, y = np.split(np.arange(len(residuals)), [x_width])
    heads = np.concatenate([x[:x_head], y[:y_head]])
    straight = log_wilks_tail(residuals[np.ix_(heads, heads)], x_head, dofs)
    # The p-value of the heads stands for the smaller of two tests' p-values.
    pvalues = np.exp(np.minimum(straight, 0))
    smallest, n_tests = straight - np.log1p(np.sqrt(1 - pvalues)), np.full(len(dofs), 2)
    for curves, head, other in ((x, x_head, y[:y_head]), (y, y_head, x[:x_head])):
        if len(curves) > head:
            features = np.concatenate([curves, other])
            stack, rank = partial_out(residuals[np.ix_(features, features)], head)
            curved = log_wilks_tail(stack, len(curves) - head, dofs - rank)
            smallest, n_tests = np.minimum(smallest, curved), n_tests + (curved <= 0)
    share = np.exp(np.clip(smallest, -30, -1e-12))
    combined = np.log(-np.expm1(n_tests * np.log1p(-share)))
    return np.where(straight <= 0, combined + np.minimum(smallest + 30, 0), UNTESTABLE)
