"""Every kind of query on categorical columns, in few calls of the tallier."""

from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np

from sklearn_rcd._statistics import Counts, CountStatistics, Detail, PlainTallier, Tallies
from sklearn_rcd._table import name_columns
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.ci_tests._queries._confirmed import ConfirmedQueries
from sklearn_rcd.ci_tests._queries._divergences import (
    ROWS_PER_DOF,
    corrected_log_pvalues,
    textbook_log_pvalues,
)
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries

_FIRST_PAIR = np.array([[0, 1]], dtype=np.intp)
_PIECE_CELLS = 1 << 23
"""Counting this many cells of the table takes a few milliseconds."""
_MAX_DOUBTED = 64
"""So many columns, those with the fewest rows per level, are checked for untestable pairs."""


def table_queries(statistics: CountStatistics, *, is_pearson: bool, corrects: bool) -> Queries:
    make = partial(
        TableQueries,
        design_effects=statistics.design_effects,
        is_pearson=is_pearson,
        corrects=corrects,
    )
    if statistics.is_testwise or not statistics.rows.incomplete:
        return make(statistics.observed, None)
    return ConfirmedQueries(
        make(statistics.counts, statistics.inflation), make(statistics.observed, None)
    )


class TableQueries(Queries):
    is_cheap, kind = True, "counts"

    def __init__(
        self,
        counts: Counts,
        inflation: Floats | None,
        *,
        design_effects: Floats | None,
        is_pearson: bool,
        corrects: bool,
    ) -> None:
        self._counts, self._inflation, self._design_effects = counts, inflation, design_effects
        self.releases_gil = not isinstance(counts.tallier, PlainTallier)
        self._is_pearson, self._corrects = is_pearson, corrects
        self._detail = Detail.PEARSON if is_pearson else Detail.MEAN if corrects else Detail.GAIN
        self._n_columns, self._n_rows = counts.codes.shape

    def piece_size(self, width: int, is_scan: bool) -> int:
        if is_scan:
            return _PIECE_CELLS // ((self._n_rows + 1000) * (self._n_columns + 30))
        return _PIECE_CELLS // ((self._n_rows + 100 * width) * (width + 4))

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._test_within(queries, _FIRST_PAIR)[:, 0]

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return self._test_against(np.array([[target, *given]], dtype=np.intp), candidates).ravel()

    def strongest_additions(
        self, regressions: Indices, allowed: Mask
    ) -> tuple[Indices, Floats, Indices]:
        candidates, n_rows = np.flatnonzero(allowed), len(regressions)
        # The last place stands for "no column", and wins only if all others are the row's own.
        log_pvalues = np.full((n_rows, len(candidates) + 1), np.finfo(float).max)
        log_pvalues[:, :-1] = self._test_against(regressions, candidates)
        rows, slots = np.nonzero(allowed[regressions])
        log_pvalues[rows, np.searchsorted(candidates, regressions[rows, slots])] = np.inf
        counts = len(candidates) - np.bincount(rows, minlength=n_rows)
        best = np.append(candidates, -1)[log_pvalues.argmin(axis=1)]
        return best, np.where(counts > 0, log_pvalues.min(axis=1), 0.0), counts

    def _given_rest(self, rows: Indices, pairs: Indices) -> Floats:
        return self._test_within(rows, pairs)

    def _test_within(self, sets: Indices, pairs: Indices) -> Floats:
        ends = sets[:, pairs[:, 0]], sets[:, pairs[:, 1]]
        return self._judge(self._tally("within", sets, pairs), ends, sets.shape[1] == 2)

    def _test_against(self, sets: Indices, candidates: Indices) -> Floats:
        ends = sets[:, :1], candidates
        return self._judge(self._tally("scan", sets, candidates), ends, sets.shape[1] == 1)

    def _tally(self, method: str, sets: Indices, others: Indices) -> Tallies:
        def tally(counts: Counts) -> Tallies:
            return counts.of_g.tally(getattr(counts.tallier, method), sets, others, self._detail)

        found, unit = tally(self._counts), self._counts.unit
        if unit == 1:
            return found
        sparse = tally(self._counts.unweighted) if self._counts.unweighted else found
        return sparse._replace(
            gain=found.gain, x2=unit * found.x2, n_samples=unit * found.n_samples
        )

    def _judge(self, tallies: Tallies, ends: tuple[Indices, Indices], is_marginal: bool) -> Floats:
        if self._design_effects is not None:
            (of_x, uneven_x), (of_y, uneven_y) = (self._design_effects[:, end] for end in ends)
            # Two ends that weights favour may owe that to the same rows, so only one counts.
            factors = np.maximum(of_x * of_y, np.minimum(of_x, of_y))
            tallies = tallies._replace(gain=tallies.gain / factors, x2=tallies.x2 / factors)
            tallies = _with_excess_shrunk(tallies, uneven_x * uneven_y)
        if self._inflation is not None:
            # Only what exceeds chance was multiplied by the draws.
            tallies = _with_excess_shrunk(tallies, self._inflation[ends])
        if self._corrects:
            return corrected_log_pvalues(tallies, self._is_pearson, is_marginal)
        return textbook_log_pvalues(tallies, self._is_pearson)


def _with_excess_shrunk(tallies: Tallies, factors: Floats) -> Tallies:
    """Divide what the statistics have beyond their degrees of freedom. Infinity leaves no test."""
    gain, x2 = (
        np.minimum(s, tallies.dof + (s - tallies.dof) / factors) for s in (tallies.gain, tallies.x2)
    )
    return tallies._replace(gain=gain, x2=x2, dof=tallies.dof * (factors < np.inf))


def untestable_pairs(statistics: CountStatistics, queries: Queries) -> list[str]:
    """Name the columns that could not be tested against each other even given nothing."""
    counts, schema, rows = (
        statistics.observed,
        statistics.schema,
        statistics.rows,
    )
    n_levels, n_rows = counts.n_levels, counts.n_effective
    n_gaps = np.zeros(len(n_levels))
    for j in rows.incomplete:
        n_gaps[j] = counts.unit * counts.repeats[counts.codes[j] == n_levels[j]].sum()
    worst = np.argsort((n_rows - n_gaps) / n_levels, kind="stable")
    worst = worst[n_levels[worst] > 1][:_MAX_DOUBTED]
    pairs = np.array(list(combinations(worst, 2)), dtype=np.intp).reshape(-1, 2)
    fewest_rows = n_rows - n_gaps[pairs].sum(axis=1)
    pairs = pairs[fewest_rows < ROWS_PER_DOF * (n_levels[pairs] - 1).prod(axis=1)]
    pairs = pairs[queries.log_pvalues(pairs) == UNTESTABLE]
    if rows.incomplete:
        # Columns that share no row at all have a warning of their own.
        pairs = pairs[[rows.is_complete(pair).any() for pair in pairs.tolist()]]
    if not len(pairs):
        return []
    first, second = (schema.list_names([j]) for j in pairs[0])
    return [
        f"Some pairs among {name_columns(schema, np.unique(pairs))} are untestable, such "
        f"as {first} and {second}: they share too few rows for their "
        f"{n_levels[pairs[0, 0]]:,} by {n_levels[pairs[0, 1]]:,} levels. So the lack "
        "of an edge between them says nothing. Merge rare levels, or use more rows."
    ]


class StratifiedQueries(Queries):
    """Holds the groups fixed in every query. The `inner` ones know them as their last `column`."""

    is_cheap, kind = True, "counts"

    def __init__(self, inner: Callable[[], Queries], column: int) -> None:
        self._inner, self._column = inner(), column

    def log_pvalues(self, queries: Indices) -> Floats:
        return self._inner.log_pvalues(np.insert(queries, queries.shape[1], self._column, axis=1))

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return self._inner.scan(target, np.append(given, self._column), candidates)
