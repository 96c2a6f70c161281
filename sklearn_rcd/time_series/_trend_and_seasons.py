"""What a series would be without its dynamics: a level for each unit, a trend and seasons."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_rcd._table import Series
from sklearn_rcd._typing import Floats, Indices

_MAX_HARMONICS = 12
_ROUNDING = 1e-11


def unit_means(values: Floats, units: Indices) -> Floats:
    """Return each unit's mean of each column, without the gaps; 0 if it has no value."""
    counts, is_gap = np.bincount(units)[:, None], np.isnan(values)
    members: Any = np.ones((1, len(units)))
    if len(counts) > 1:
        members = sparse.csc_array((members[0], units, np.arange(len(units) + 1)))
    if is_gap.any():
        counts, values = members @ (~is_gap).astype(float), np.where(is_gap, 0.0, values)
    return np.asarray(members @ values / np.maximum(counts, 1))


def demeaned(values: Floats, units: Indices) -> Floats:
    return without_rounding(values - unit_means(values, units)[units], values)


def without_rounding(residuals: Floats, values: Floats) -> Floats:
    """Make a constant of each column that is explained exactly, lest its rounding pass for data."""
    return np.asarray(residuals * (sizes_of(residuals) > _ROUNDING * sizes_of(values)))


def sizes_of(values: Floats) -> Floats:
    """Return each column's largest magnitude, without the gaps."""
    # NumPy reduces a tall and narrow array several times faster in this order.
    return np.asarray(np.fmax.reduce(np.abs(values, order="F"), axis=0, initial=0))


def z_scores(values: Floats) -> Floats:
    """Gaps become 0."""
    centred = np.array(values, float, order="F")
    is_gap = np.isnan(centred)
    counts = np.maximum(len(centred) - is_gap.sum(axis=0), 1)
    centred[is_gap] = 0
    centred -= centred.sum(axis=0) / counts
    centred[is_gap] = 0
    centred /= sizes_of(centred).clip(1e-300)
    centred /= np.sqrt(np.vecdot(centred.T, centred.T) / counts).clip(1e-300)
    return centred


def numeric_columns(series: Series) -> list[int]:
    return [j for j, levels in enumerate(series.schema.levels) if levels is None]


class Baseline(NamedTuple):
    """The trend and the seasons, which all units share. Only numbers have them."""

    span: int
    """The number of steps over which the trend rises by its slope; 0 for no trend."""
    periods: tuple[float, ...]
    slopes: Floats

    @classmethod
    def fit(cls, series: Series, trend: bool, periods: tuple[float, ...]) -> "Baseline":
        span = int(np.ptp(series.steps)) + 1
        longest = max(periods, default=0)
        # Several units show a season in one cycle, and a trend beside it in one step more.
        if span < (longest + trend if series.units[-1] else 2 * longest):
            needed = f"a whole cycle{', and more beside a trend' * trend}"
            raise ValueError(
                f"A season of {longest:g} steps needs at least "
                f"{needed if series.units[-1] else 'two cycles'}, but X spans only {span:,} steps. "
                "Give more rows, or leave out period."
            )
        return cls(span * trend, periods, np.empty(0)).refitted(series)

    def refitted(self, series: Series) -> "Baseline":
        """Return the same terms, with the slopes of other series."""
        terms = _terms(series.steps, self.span, self.periods)
        slopes = np.zeros((terms.shape[1], series.values.shape[1]))
        is_seen, columns = ~np.isnan(series.values), numeric_columns(series)
        for part in ([columns] if is_seen.all() else [[j] for j in columns]) if terms.size else ():
            rows = is_seen[:, part].all(axis=1)
            if part and rows.any():
                known, values, units = terms[rows], series.values[rows][:, part], series.units[rows]
                slopes[:, part] = np.linalg.lstsq(
                    demeaned(known, units), demeaned(values, units), rcond=1e-8
                )[0]
        return self._replace(slopes=slopes)

    def at(self, steps: Indices) -> Floats:
        return _terms(steps, self.span, self.periods) @ self.slopes

    def remove(self, series: Series) -> Series:
        return series.with_values(series.values - self.at(series.steps))


def _terms(steps: Indices, span: int, periods: tuple[float, ...]) -> Floats:
    """A whole period of up to 25 steps has so many harmonics that each step gets its own mean."""
    terms = [steps / span] if span else []
    for period in periods:
        for harmonic in range(1, min(int(period // 2), _MAX_HARMONICS) + 1):
            angles = 2 * np.pi * (steps * harmonic % period) / period
            terms += [np.cos(angles), np.sin(angles)][: 1 + (2 * harmonic < period)]
    return np.stack(terms, axis=-1) if terms else np.empty((*steps.shape, 0))
