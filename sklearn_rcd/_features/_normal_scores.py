"""Each column's own distribution: the map to normal scores and back, and its density."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from sklearn_rcd._deadline import check_time
from sklearn_rcd._linear_algebra import EPSILON, chunks
from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_MIN_PER_BIN = 5


class Margins(NamedTuple):
    """Per column, the distinct values with their normal scores, and how often each occurs."""

    knots: list[tuple[Floats, Floats]]
    counts: list[NDArray[Any]] | None
    """None in a test stored by version 0.1.0, whose likelihood is that of the scores."""

    @classmethod
    def fit(cls, table: Table, kept: Collection[int] = ()) -> tuple[Self, Table]:
        """Return the margins of `table`, and what `to_scores` would make of it."""
        n_rows, n_columns = table.shape
        require_memory(8 * 3 * table.values.size, f"Ranking {n_columns:,} columns")
        scores = np.empty(table.shape, order="F")
        for rows in chunks(n_rows, n_columns):
            scores[rows] = table.values[rows]
        once, weights = np.ones(n_rows, dtype=np.intp), table.row_weights
        untied, knots, all_counts = _normal_scores(once), [], []
        for cells in scores.T:
            check_time()
            order = np.argsort(cells)[: n_rows - np.isnan(cells).sum()]
            distinct, counts, levels = cells[order], once, untied
            is_new = np.append(True, distinct[1:] > distinct[:-1])
            if is_new.sum() == n_rows and weights is None:
                cells[order] = untied
            else:
                starts = np.flatnonzero(is_new)
                distinct, counts = distinct[starts], np.diff(starts, append=len(order))
                repeats = counts
                if weights is not None:
                    counts = np.add.reduceat(weights[order], starts)
                levels = _normal_scores(counts)
                cells[order] = levels.repeat(repeats)
            knots.append((distinct, levels))
            all_counts.append(counts)
        return cls(knots, all_counts), _table_of_scores(table, scores, kept)

    def to_scores(self, table: Table, kept: Collection[int] = ()) -> Table:
        """Replace all columns but those `kept` by their scores. A new value is interpolated."""
        scores = table.values.astype(float, order="F")
        for column, knots in enumerate(self.knots):
            scores[:, column] = np.interp(scores[:, column], *knots)
        scores[np.isnan(table.values)] = np.nan
        return _table_of_scores(table, scores, kept)

    def median(self, column: int, scores: Floats) -> Floats:
        distinct, levels = self.knots[column]
        return np.interp(scores, levels, distinct)

    def mean(self, column: int, scores: Floats, spread: float | Floats) -> Floats:
        """Return the mean value where the score is normal around `scores`."""
        return (
            self.median(column, scores[:, None] + np.multiply.outer(spread, _NODES))
            @ _WEIGHTS
            / _WEIGHTS.sum()
        )

    def draw(self, column: int, gaussian: Floats) -> Floats:
        """Turn standard normal draws into values, with the ties of the column."""
        if self.counts is None or self.counts[column].max() == 1:
            return self.median(column, gaussian)
        return self.knots[column][0][np.searchsorted(cuts_of(self.counts[column]), gaussian)]

    def log_density(self, column: int, values: NDArray[Any]) -> Floats:
        """Evaluate a histogram with heavy tails. A tied value owns the gap halfway to the next."""
        assert self.counts is not None
        distinct, below = self.knots[column][0].astype(float), self.counts[column].cumsum()
        n_rows = below[-1]
        reach = max(-ndtri(min(_MIN_PER_BIN / n_rows, 0.5)), 0.0)
        wanted = n_rows * ndtr(np.linspace(-reach, reach, int(2.5 * n_rows ** (1 / 3))))
        # A bin ends before and after each value that a wanted count falls on, if that is common.
        hits = np.searchsorted(below, wanted)
        lasts = np.union1d(hits, hits[self.counts[column][hits] >= _MIN_PER_BIN] - 1)
        lasts = lasts[(lasts >= 0) & (lasts < len(distinct) - 1)]
        halves = np.diff(distinct) / 2
        low, high = distinct[0] - halves[0], distinct[-1] + halves[-1]
        edges = np.array([low, *(distinct[lasts] + halves[lasts]), high])
        widths = np.maximum(np.diff(edges), np.spacing(np.abs(edges[1:])))
        heights = np.diff([0, *below[lasts], n_rows]) / widths
        bins = np.searchsorted(edges[1:-1], values)
        # Each tail holds the share of one row, and falls off as the inverse square.
        beyond = np.maximum(low - values, values - high) / widths[bins]
        tails = -np.log(widths[bins]) - 2 * np.log1p(np.maximum(beyond, 0))
        return np.where(beyond > 0, tails, np.log(heights[bins])) - np.log(n_rows + 2)


def _table_of_scores(table: Table, scores: Floats, kept: Collection[int]) -> Table:
    scores[:, list(kept)] = table.values[:, list(kept)]
    table = table.with_numbers(set(table.schema.categorical).difference(kept))
    schema = replace(table.schema, epsilons=(EPSILON,) * table.shape[1])
    return replace(table, values=scores, schema=schema, is_detached=True)


def cuts_of(counts: NDArray[Any]) -> Floats:
    """Return where to cut a standard normal so that its slices have these shares."""
    return np.asarray(ndtri(counts.cumsum()[:-1] / counts.sum()))


def _normal_scores(counts: NDArray[Any]) -> Floats:
    """Return the score of each distinct value, given how often each occurs."""
    end = counts.sum() + 1
    ranks = counts.cumsum() - (counts - 1) / 2
    # Working from the nearer end makes a reversed column's scores exact negatives.
    return np.copysign(ndtri(np.minimum(ranks, end - ranks) / end), 2 * ranks - end)
