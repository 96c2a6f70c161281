"""Signs that series are not stable: a trend, a season, or the wandering of a random walk."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, special
from scipy.sparse import csgraph

from sklearn_rcd._table import Series, Table
from sklearn_rcd._typing import Floats
from sklearn_rcd.time_series._trend_and_seasons import demeaned, numeric_columns

_ORDER = 3
"""Of the autoregression that takes a series' own memory out before a trend or season is sought."""
_MIN_STEPS = 24
_CLEAR_TREND = 5.0
"""In standard errors. Those of a series with a long memory are too small, so this is high."""
_SEASON_LEVEL, _MULTIPLE_LEVEL = 1e-8, 1e-4
_MIN_CYCLES, _MAX_PERIOD = 3, 1000
_BAND, _PADDING = 61, 8
_AROUND = np.r_[-7:-1, 2:8]
_WALK_SPANS = {False: 14, True: 18}
"""The steps times one minus the memory, below which most random walks fall, by whether a trend
was removed. Its distribution is that of Dickey and Fuller."""
_LONG_MEMORY = 0.97
_TIED = 4.5
"""In standard errors. Those of a slope on a random walk are too small, so this is high."""


class Innovations:
    """What is left of each numeric series, given its own last steps and a straight line in time."""

    def __init__(self, series: Series) -> None:
        columns = numeric_columns(series)
        self.trending: list[int] = []
        self._pooled = np.empty((0, 0))
        span = int(np.ptp(series.steps)) + 1
        if not columns or not _MIN_STEPS <= span <= 20 * len(series.steps):
            return
        values = demeaned(series.values[:, columns], series.units)
        values /= np.abs(np.nan_to_num(values)).max(axis=0).clip(1e-300)
        steps = series.steps[:, None] - np.arange(_ORDER + 1)
        cells = series.with_values(values).at(series.units[:, None], steps).transpose(2, 0, 1)
        time = demeaned(series.steps[:, None] / span, series.units)
        extra = np.broadcast_to(np.hstack([np.ones_like(time), time]), (*cells.shape[:2], 2))
        is_seen = ~np.isnan(cells).any(axis=2, keepdims=True)
        cells = np.where(is_seen, np.concatenate([cells, extra], axis=2), 0.0)
        target, terms = cells[..., :1], cells[..., 1:]
        inverse = np.linalg.pinv(terms.mT @ terms, hermitian=True)
        slopes = inverse @ (terms.mT @ target)
        residuals, counts = (target - terms @ slopes)[..., 0], is_seen.sum(axis=(1, 2))
        variances = np.square(residuals).sum(axis=1) / np.maximum(counts - terms.shape[2], 1)
        is_noisy = (variances > 1e-16) & (counts >= _MIN_STEPS - _ORDER)
        self._pooled = np.zeros((span, is_noisy.sum()))
        scores = residuals[is_noisy].T / np.sqrt(variances[is_noisy])
        np.add.at(self._pooled, series.steps - series.steps.min(), scores)
        # Units that move together, and steps with a longer memory, are less evidence than others.
        runs = np.add.reduceat(self._pooled, np.arange(0, span, math.isqrt(span)))
        squares = np.maximum(*(np.square(sums).sum(axis=0) for sums in (self._pooled, runs)))
        variances[is_noisy] *= (squares / counts[is_noisy]).clip(1)
        has_trend = slopes[:, -1, 0] ** 2 > _CLEAR_TREND**2 * variances * inverse[:, -1, -1]
        self.trending = [columns[j] for j in np.flatnonzero(has_trend & is_noisy)]

    def period(self) -> int | None:
        """Return the length of a plain season: a line in the spectrum, far above its neighbours."""
        span = len(self._pooled)
        if not self._pooled.size:
            return None
        components, sizes, _ = np.linalg.svd(self._pooled, full_matrices=False)
        components = components[:, sizes > 1e-6 * sizes[0]][:, : span // 4]
        periods = np.arange(2, min(span // _MIN_CYCLES, _MAX_PERIOD) + 1)
        spectrum, steps = fft.fft(components, axis=0), np.arange(span)
        # With uncorrelated components, the power at a frequency is a gamma variable.
        shape, places = components.shape[1], np.rint(span / periods).astype(int)
        floor = ndimage.median_filter(np.square(np.abs(spectrum)).sum(axis=1), _BAND, mode="wrap")
        floor = floor.clip(1e-300) / special.gammaincinv(shape, 0.5)
        padded = sum(np.abs(fft.rfft(column, _PADDING * span)) ** 2 for column in components.T)
        rough = np.asarray(padded)[np.rint(_PADDING * span / periods).astype(int)] / floor[places]
        heights = np.zeros(len(periods))
        for k in np.flatnonzero(special.gammaincc(shape, rough) < _MULTIPLE_LEVEL):
            line = np.exp(-2j * np.pi * steps / periods[k]) @ components
            heights[k] = _height(line, spectrum[(places[k] + _AROUND) % span], floor[places[k]])
        # The line of a period of two has one degree of freedom where the others have two.
        halves = np.where(periods == 2, 0.5, 1.0)
        pvalues = special.gammaincc(shape * halves, heights * halves)
        best, is_next = 0, pvalues < _SEASON_LEVEL
        while is_next.any():
            best = periods[np.where(is_next, heights, 0).argmax()]
            # The strongest line may be a harmonic of the season.
            is_next = np.isin(periods / best, [2, 3, 4]) & (pvalues < _MULTIPLE_LEVEL)
        return int(best) or None


def _height(line: NDArray[Any], around: NDArray[Any], floor: float) -> float:
    """Return the power of a line, less so in the directions in which its neighbours are high too.

    Slow causes among the other series leave such a hump in the spectrum, which is no season.
    """
    _, sizes, axes = np.linalg.svd(np.vstack([around.real, around.imag]), full_matrices=False)
    levels = np.maximum(sizes**2 / len(around) / floor, 1)
    return float(np.vdot(line, line).real - np.abs(axes @ line) ** 2 @ (1 - 1 / levels)) / floor


class Lasting:
    """The slope of each series on each, summed over the lags: what a lasting change would do."""

    def __init__(self, table: Table, parents: Sequence[Sequence[int]]) -> None:
        self._table, self._parents = table, parents
        self._slopes, self._same_step, self._errors = np.zeros((3, len(parents), len(parents)))
        self._columns = np.ascontiguousarray(table.values.T)
        by_series = self._columns.reshape(-1, len(parents), len(table.values))
        ranges = np.fmax.reduce(by_series, (0, 2)) - np.fmin.reduce(by_series, (0, 2))
        self._sizes = np.where(ranges > 0, ranges, 1.0)
        for j in range(len(parents)):
            self._regress(j)

    def wandering(self, n_steps: float, is_detrended: bool) -> tuple[list[int], list[int]]:
        """Return the series that all but never return: alone, and else by feeding each other."""
        least = max(_LONG_MEMORY, 1 - _WALK_SPANS[is_detrended] / n_steps)
        is_alone, together = self._slopes.diagonal() > least, []
        labels = csgraph.connected_components(self._slopes != 0, connection="strong")[1]
        for label in np.flatnonzero(np.bincount(labels) > 1):
            loop = np.flatnonzero(labels == label)
            now, whole = (x[np.ix_(loop, loop)] for x in (self._same_step, self._slopes))
            memories = np.linalg.eigvals(np.linalg.solve(np.eye(len(loop)) - now, whole - now))
            together += loop.tolist() * bool(memories.real.max() > least)
        return np.flatnonzero(is_alone).tolist(), sorted(together)

    def followers(self, walks: list[int]) -> list[int]:
        """Return the series that follow the level of one of the `walks`, not just its changes."""
        is_tied = np.abs(self._slopes) > _TIED * self._errors
        np.fill_diagonal(is_tied, False)
        return np.flatnonzero(is_tied[:, walks].any(axis=1)).tolist()

    def _regress(self, j: int) -> None:
        table, n_series = self._table, len(self._parents)
        columns = np.array([x for x in self._parents[j] if table.schema.levels[x] is None], np.intp)
        cells: Floats = self._columns[[j, *columns]]
        cells = cells[:, table.is_complete([j, *columns.tolist()])] if table.incomplete else cells
        if cells.shape[1] < _MIN_STEPS or not len(columns):
            return
        cells -= cells.mean(axis=1, keepdims=True)
        cells /= self._sizes[np.append(j, columns % n_series), None]
        gram = cells @ cells.T / cells.shape[1] + 1e-14 * np.eye(len(cells))
        inverse = np.linalg.inv(gram[1:, 1:])
        slopes = inverse @ gram[1:, 0]
        variance = max(gram[0, 0] - gram[0, 1:] @ slopes, 1e-14) / cells.shape[1]
        sums = np.equal.outer(np.arange(n_series), columns % n_series) * 1.0
        self._slopes[j], self._same_step[j] = sums @ slopes, sums @ (slopes * (columns < n_series))
        self._errors[j] = np.sqrt(variance * np.vecdot(sums @ inverse, sums).clip(0))
