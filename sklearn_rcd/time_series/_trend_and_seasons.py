"""What a series would be without its dynamics: a level for each unit, a trend and seasons."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sklearn_rcd._table import Series
from sklearn_rcd._typing import Floats, Indices

_MAX_HARMONICS = 12
_ROUNDING = 1e-11


def unit_means(values: Floats, units: Indices) -> Floats:
    """Return each unit's mean of each column, without the gaps; 0 if it has no value."""
    members = sparse.csr_array((np.ones(len(units)), (units, np.arange(len(units)))))
    counts = members @ (~np.isnan(values)).astype(float)
    return np.asarray(members @ np.nan_to_num(values) / np.maximum(counts, 1))


def demeaned(values: Floats, units: Indices) -> Floats:
    return without_rounding(values - unit_means(values, units)[units], values)


def without_rounding(residuals: Floats, values: Floats) -> Floats:
    """Make a constant of each column that is explained exactly, lest its rounding pass for data."""
    left, size = (np.abs(np.nan_to_num(x)).max(axis=0, initial=0) for x in (residuals, values))
    return np.asarray(residuals * (left > _ROUNDING * size))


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
        terms = _terms(series.steps, span * trend, periods)
        slopes = np.zeros((terms.shape[1], series.values.shape[1]))
        is_seen, columns = ~np.isnan(series.values), numeric_columns(series)
        for part in ([columns] if is_seen.all() else [[j] for j in columns]) if terms.size else ():
            rows = is_seen[:, part].all(axis=1)
            if part and rows.any():
                known, values, units = terms[rows], series.values[rows][:, part], series.units[rows]
                slopes[:, part] = np.linalg.lstsq(
                    demeaned(known, units), demeaned(values, units), rcond=1e-8
                )[0]
        return cls(span * trend, periods, slopes)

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
