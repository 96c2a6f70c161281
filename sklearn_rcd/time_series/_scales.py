"""The scale on which a series has its level, trend and season added to it.

On a wrong scale, the noise is larger where the series is higher or lower. Levels that are taken out
there leave each unit or epoch with slopes of its own, which no later reading can mend.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_rcd._table import Series
from sklearn_rcd._typing import Floats
from sklearn_rcd.time_series._trend_and_seasons import numeric_columns

_FEW_VALUES = 20
"""A series with no more is a count or a rating, whose ties no scale would spread out."""
_MIN_STEPS = 60
"""The noise is compared among thirds of the steps, each of which then has twenty."""
_MATERIAL = np.log(1.25)
"""Of the ratio of the noise at two levels. Skewed noise alone comes near it in a short panel."""
_CLEAR = 3 * 0.76 * np.sqrt(6)
"""Three standard errors of such a log ratio, for Gaussian noise, times the root of the steps."""
_KNOTS = np.linspace(-3, 3, 25)
_REACH = 1e6
"""How many times its outermost piece a map to normal scores goes on in a straight line."""


class Scale(NamedTuple):
    """A rising map: the `power` of Box and Cox, or else straight lines between `knots`."""

    power: float = 0.0
    shift: float = 0.0
    floor: float = 0.0
    """Later values below this, which the power might not take, count as this."""
    knots: tuple[Floats, Floats] | None = None

    @property
    def name(self) -> str:
        return "normal scores" if self.knots else "square root" if self.power else "logarithm"

    def apply(self, values: Floats) -> Floats:
        if self.knots:
            return np.interp(values, *self.knots)
        return np.asarray(special.boxcox(np.maximum(values + self.shift, self.floor), self.power))

    def invert(self, values: Floats) -> Floats:
        if self.knots:
            return np.interp(values, *self.knots[::-1])
        values = np.maximum(values, -1 / self.power) if self.power else values
        return np.maximum(special.inv_boxcox(values, self.power) - self.shift, 0.0)

    def log_slopes(self, values: Floats) -> Floats:
        """Return what turns the log density of mapped values into that of the `values`."""
        if not self.knots:
            return (self.power - 1) * np.log(np.maximum(values + self.shift, self.floor))
        slopes = np.log(np.diff(self.knots[1]) / np.diff(self.knots[0]))
        found = slopes[np.searchsorted(self.knots[0][1:-1], values)]
        return np.where(np.isnan(values), np.nan, found)


def choose_scales(
    series: Series, remove: Callable[[Series], Series], has_trend: bool
) -> dict[int, Scale]:
    """Return a scale for each series whose noise it plainly evens out.

    `remove` takes out what all units share, on whichever scale it is given.
    """
    laters, columns = np.flatnonzero(series.follows(2)), numeric_columns(series)
    if len(laters) < _MIN_STEPS or not columns:
        return {}

    def unevenness(part: Series) -> Floats:
        left = remove(part).values
        return _unevenness(part.values[laters], *(left[laters - lag] for lag in range(3)))

    chosen = {}
    for j, before in zip(columns, unevenness(series.take(columns)), strict=True):
        cells = series.values[:, j]
        seen = cells[~np.isnan(cells)]
        chance = _CLEAR / np.sqrt(len(laters) * (len(seen) / len(cells)) ** 3)
        if before < _MATERIAL + chance or len(np.unique(seen)) <= _FEW_VALUES:
            continue
        if scales := list(_candidates(seen, has_trend)):
            mapped = np.column_stack([scale.apply(cells) for scale in scales])
            after = unevenness(series.take([j] * len(scales)).with_values(mapped))
            # The first scale that is as good as any is the simplest.
            best = int(np.argmax(after <= after.min() + chance / 2))
            if after[best] < before / 2:
                chosen[j] = scales[best]
    return chosen


def _candidates(seen: Floats, has_trend: bool) -> Iterator[Scale]:
    if seen.min() >= 0:
        least = float(seen[seen > 0].min())
        yield from (Scale(power, least * (seen.min() == 0), least / 2) for power in (0.0, 0.5))
    # Normal scores would flatten a trend at both of its ends.
    if not has_trend:
        values, places = np.unique(np.quantile(seen, special.ndtr(_KNOTS)), return_inverse=True)
        scores = np.bincount(places, _KNOTS) / np.bincount(places)
        if len(values) > 1:
            yield Scale(knots=(_extended(values), _extended(scores)))


def _extended(knots: Floats) -> Floats:
    ends = knots[[0, -1]]
    return np.insert(ends + _REACH * (ends - knots[[1, -2]]), 1, knots)


def _unevenness(values: Floats, *lags: Floats) -> Floats:
    """Return the largest log ratio of the noise among low, middle and high predictions."""
    cells = np.ascontiguousarray(np.stack([lag.T for lag in lags], axis=1))
    is_seen = ~np.isnan(cells.sum(axis=1, keepdims=True))
    cells = np.where(is_seen, cells, 0.0)
    cells -= cells.sum(axis=2, keepdims=True) / is_seen.sum(axis=2, keepdims=True).clip(1)
    scales = np.abs(cells).max(axis=(1, 2), keepdims=True).clip(1e-300)
    cells *= is_seen / scales
    now, past = cells[:, :1], cells[:, 1:]
    slopes = now @ past.mT @ np.linalg.pinv(past @ past.mT, hermitian=True)
    noises, found = (now - slopes @ past)[:, 0], np.zeros(values.shape[1])
    for j, (noise, rows) in enumerate(zip(noises, is_seen[:, 0], strict=True)):
        if (n_rows := np.count_nonzero(rows)) >= _MIN_STEPS:
            ends = np.arange(4) * n_rows // 3
            order = np.argsort((values[:, j] - noise * scales[j, 0])[rows])
            sizes = np.add.reduceat(np.abs(noise[rows][order]), ends[:3]) / np.diff(ends)
            found[j] = np.log(max(*sizes, 1e-9) / max(min(sizes), 1e-9))
    return found
