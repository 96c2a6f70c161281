"""Signs that series are not stable: a trend, a season, or the wandering of a random walk."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft, ndimage, special

from sklearn_rcd._table import Series, Table
from sklearn_rcd._typing import Floats
from sklearn_rcd.time_series._baseline import demeaned, numeric_columns

_ORDER = 3
"""Of the autoregression that takes a series' own memory out before a trend or season is sought."""
_MIN_STEPS = 24
_CLEAR_TREND = 5.0
"""In standard errors. Those of a series with a long memory are too small, so this is high."""
_SEASON_LEVEL, _MULTIPLE_LEVEL = 1e-8, 1e-4
_MIN_CYCLES, _MAX_PERIOD = 3, 1000
_BANDWIDTH, _NARROW_BAND = 61, 9
_WALK_SPANS = {False: 14, True: 18}
"""The steps times one minus the memory, below which most random walks fall, by whether a trend
was removed. Its distribution is that of Dickey and Fuller."""
_LONG_MEMORY = 0.93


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
        has_trend = slopes[:, -1, 0] ** 2 > _CLEAR_TREND**2 * variances * inverse[:, -1, -1]
        self.trending = [columns[j] for j in np.flatnonzero(has_trend & is_noisy)]
        self._pooled = np.zeros((span, is_noisy.sum()))
        scores = residuals[is_noisy].T / np.sqrt(variances[is_noisy])
        np.add.at(self._pooled, series.steps - series.steps.min(), scores)

    def period(self) -> int | None:
        """Return the length of a plain season: a line in the spectrum, far above its neighbours."""
        span = len(self._pooled)
        if not self._pooled.size:
            return None
        # Uncorrelated components make the sum of their spectra a gamma variable.
        components, sizes, _ = np.linalg.svd(self._pooled, full_matrices=False)
        components = components[:, sizes > 1e-6 * sizes[0]][:, : span // 4]
        shape, padding = components.shape[1], 8
        power = sum(np.abs(fft.rfft(column, padding * span)) ** 2 for column in components.T)
        # Slow causes among the other series leave a hump in the spectrum, which is no line.
        spectrum = np.asarray(power)[::padding]
        floor = np.maximum(
            ndimage.median_filter(spectrum, _BANDWIDTH, mode="mirror"),
            ndimage.rank_filter(spectrum, -3, _NARROW_BAND, mode="mirror"),
        )
        periods = np.arange(2, min(span // _MIN_CYCLES, _MAX_PERIOD) + 1)
        places = np.rint(padding * span / periods).astype(int)
        heights = np.asarray(power)[places] / floor[places // padding].clip(1e-300)
        heights *= special.gammaincinv(shape, 0.5)
        # The line of a period of two has one degree of freedom where the others have two.
        halves = np.where(periods == 2, 0.5, 1.0)
        pvalues = special.gammaincc(shape * halves, heights * halves)
        if not pvalues.min() < _SEASON_LEVEL:
            return None
        best = periods[np.where(pvalues < _SEASON_LEVEL, heights, 0).argmax()]
        # The strongest line may be a harmonic of the season.
        is_whole = (periods % best == 0) & (periods <= 4 * best) & (pvalues < _MULTIPLE_LEVEL)
        return int(periods[is_whole].max())


def wandering(
    table: Table, parents: Sequence[Sequence[int]], n_steps: float, is_detrended: bool
) -> Iterator[int]:
    """Yield the series that, with their other causes held fixed, all but never return."""
    n_series = len(parents)
    for j, given in enumerate(parents):
        columns = [x for x in given if table.schema.levels[x] is None]
        is_own = [x % n_series == j for x in columns]
        rows: Floats = table.values[:, [j, *columns]]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if not any(is_own) or len(rows) < _MIN_STEPS:
            continue
        scales = rows.std(axis=0).clip(1e-300)
        rows = (rows - rows.mean(axis=0)) / scales
        slopes = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0] * scales[0] / scales[1:]
        if slopes[is_own].sum() > max(_LONG_MEMORY, 1 - _WALK_SPANS[is_detrended] / n_steps):
            yield j
