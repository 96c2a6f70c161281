"""What all units of a panel share at each step, such as a recession or a change of the law."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import lsqr

from sklearn_rcd._table import Series
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.time_series._trend_and_seasons import (
    demeaned,
    numeric_columns,
    sizes_of,
    unit_means,
)

MIN_UNITS = 3
"""At a step, to tell what they share from what each has of its own."""
_LEVEL = 1e-4
"""Over all series. It is strict, since finding shared shocks changes the rows that are fitted."""
_CLEAR_TREND = 5.0
"""In standard errors. Those of effects with a long memory are too small, so this is high."""
_SERIAL_INFLATION = 1.5
"""Neighbouring changes are correlated by up to a half, which adds this to the variance of a sum
of their squares."""


class TimeEffects(NamedTuple):
    steps: Indices
    """Sorted."""
    values: Floats
    """By step and series. Their mean is 0, since the levels of the units hold it."""

    @classmethod
    def fit(cls, series: Series) -> "TimeEffects":
        """Fit an effect for each step beside one for each unit, which may come and go."""
        steps, codes = np.unique(series.steps, return_inverse=True)
        values, n_rows = np.zeros((len(steps), series.values.shape[1])), len(codes)
        cells = np.tile(np.arange(n_rows), 2), np.append(codes, len(steps) + series.units)
        design = sparse.csr_array((np.ones(2 * n_rows), cells))
        within = demeaned(series.values, series.units)
        for j in numeric_columns(series):
            rows = np.flatnonzero(~np.isnan(series.values[:, j]))
            seen = within[rows, j]
            if size := np.abs(seen).max(initial=0):
                counts = design[rows].sum(axis=0)
                scales = sparse.diags_array(counts.clip(1) ** -0.5)
                found = lsqr(design[rows] @ scales, seen / size, atol=1e-14, btol=1e-14)[0]
                found, counts = (scales @ found)[: len(steps)] * size, counts[: len(steps)]
                values[:, j] = (found - np.average(found, weights=counts)) * (counts > 0)
        return cls(steps, values)

    def at(self, steps: Indices) -> Floats:
        """At another step, the last effect before it follows any plain trend, and else fades."""
        places = np.searchsorted(self.steps, steps, side="right") - 1
        found = self.values[places] * (places >= 0)[:, None]
        if not (ages := (steps - self.steps[places]).clip(0)[:, None]).any():
            return found
        scales = np.abs(self.values).max(axis=0).clip(1e-300)
        time, values = self.steps - self.steps.mean(), self.values / scales
        slopes = time @ values / max(time @ time, 1)
        noise = (values - np.outer(time, slopes)).var(axis=0) * len(time)
        slopes *= slopes**2 * (time @ time) * (len(time) - 2) > _CLEAR_TREND**2 * noise
        left, is_next = values - np.outer(time, slopes), np.diff(self.steps) == 1
        earlier, later = left[:-1][is_next].T, left[1:][is_next].T
        memory = np.vecdot(earlier, later) / np.vecdot(earlier, earlier).clip(1e-300)
        return found + scales * (ages * slopes - left[places] * (1 - memory.clip(0, 1) ** ages))

    def extended(self, left: Series) -> "TimeEffects":
        """Add the new steps at which there are enough units. `left` is what `at` has left."""
        steps, codes, counts = np.unique(left.steps, return_inverse=True, return_counts=True)
        is_new = (counts >= MIN_UNITS) & ~np.isin(steps, self.steps)
        values, columns = self.at(steps), numeric_columns(left)
        values[:, columns] += unit_means(left.values[:, columns], codes)
        order = np.argsort(steps := np.append(self.steps, steps[is_new]))
        return TimeEffects(steps[order], np.vstack([self.values, values[is_new]])[order])


def without_step_means(series: Series) -> Series:
    """Take time effects out roughly, if there are units enough."""
    codes = np.unique(series.steps, return_inverse=True)[1]
    if len(codes) < MIN_UNITS * (codes.max() + 1):
        return series
    return series.with_values(demeaned(series.values, codes))


def without_lone_steps(series: Series) -> Series:
    """Make a gap of each value that is alone at its step, whose effect has taken all of it."""
    codes, is_seen = np.unique(series.steps, return_inverse=True)[1], ~np.isnan(series.values)
    counts = np.rint(unit_means(is_seen * 1.0, codes) * np.bincount(codes)[:, None])
    is_lone = (counts == 1)[codes] & [levels is None for levels in series.schema.levels]
    if not (is_seen & ~is_lone).any(axis=0).all():
        raise ValueError(
            "No two units have a value at the same step, so the effects of the steps would leave "
            "nothing. Set time_effects=False."
        )
    return series.with_values(np.where(is_lone, np.nan, series.values))


def common_series(series: Series) -> list[int]:
    """Return those that vary, but at each step are the same in all units."""
    codes = np.unique(series.steps, return_inverse=True)[1]
    by_step, by_unit = (np.nan_to_num(demeaned(series.values, by)) for by in (codes, series.units))
    return np.flatnonzero(by_unit.any(axis=0) & ~by_step.any(axis=0)).tolist()


def has_time_effects(series: Series) -> bool:
    """Tell whether the units plainly change together, and no series of theirs says why."""
    laters = np.flatnonzero(series.follows(1))
    changes = (series.values[laters] - series.values[laters - 1])[:, numeric_columns(series)]
    return bool(differ_by_step(changes, series.steps[laters]).any()) and not common_series(series)


def differ_by_step(values: Floats, steps: Indices) -> Mask:
    """Tell for each column whether its means at the steps are plainly not all zero."""
    found, codes = np.unique(steps, return_inverse=True)
    if not values.size or len(codes) < MIN_UNITS * len(found):
        return np.zeros(values.shape[1], dtype=bool)
    is_seen = ~np.isnan(values)
    values = np.where(is_seen, values / sizes_of(values).clip(1e-300), 0.0)
    totals = unit_means(np.hstack([values, is_seen]), codes) * np.bincount(codes)[:, None]
    sums, counts = np.hsplit(totals, 2)
    between = (sums**2 / counts.clip(1)).sum(axis=0)
    within = np.vecdot(values.T, values.T) - between
    n_steps = np.count_nonzero(counts, axis=0).clip(1)
    n_spare = (counts.sum(axis=0) - n_steps).clip(1)
    ratios = between / n_steps / (within / n_spare).clip(1e-30)
    pvalues = special.fdtrc(n_steps / _SERIAL_INFLATION, n_spare / _SERIAL_INFLATION, ratios)
    return np.asarray(pvalues < _LEVEL / values.shape[1])
