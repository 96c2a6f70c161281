"""What the residuals of a fit show: longer memories, levels that drift or break, and scales."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import special

from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._table import Series
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.time_series._trend_and_seasons import demeaned, unit_means, z_scores

_LEVEL = 1e-4
"""Of the check for a long memory, over all pairs and lags. It is strict, so as not to cry wolf."""
_MIN_STEPS = 60
"""These checks rest on normal approximations, which fewer steps do not bear out."""
_FARTHEST_LAG = 24
"""It takes in a week of days, a year of months and a day of hours."""
_MATERIAL_CORRELATION = 0.05
"""A weaker memory is clear on very many rows, but explains under 0.3% of a variance."""
_CLIP = 3.0
"""In standard deviations. Two outliers that meet at some lag are no memory."""
_N_WAVES = 8
"""Of the slow cosines that stand for a drift."""
_DRIFT_LEVEL = 1e-3
"""Over all series. It is laxer than `_LEVEL`, since a drift must also exceed a random walk's."""
_BEYOND_WALKS, _CLEAR_BREAK = 70.0, 32.0
"""Deviances of the waves, and of the best break, that random walks hardly ever reach."""
_SHARP = 0.85
"""A break explains more than this share of what the waves do. For a straight line it is 0.75."""
_MARGIN = 0.03
"""The share of the steps at each end in which no break is sought."""
_MATERIAL_SCALE = np.log(1.35)
"""The standard deviation, among the units, of the logarithm of a series' noise."""


class LongMemory(NamedTuple):
    cause: int
    effect: int
    lag: int


def long_memories(residuals: Series, max_lag: int, n_waves: int) -> list[LongMemory]:
    """Return the pairs whose residuals go together beyond `max_lag`, the plainest first."""
    reach = min(max(_FARTHEST_LAG, 2 * max_lag), n_waves // 3)
    if reach <= max_lag or len(residuals.steps) < _MIN_STEPS:
        return []
    # The rows go on one line, with zeros for the gaps and between the units.
    distances = np.where(np.diff(residuals.units) == 0, np.diff(residuals.steps), reach + 1)
    places = np.append(0, distances.clip(max=reach + 1).cumsum())
    line = np.zeros((places[-1] + 1, residuals.values.shape[1]), dtype=np.float32)
    line[places] = z_scores(demeaned(residuals.values, residuals.units)).clip(-_CLIP, _CLIP)
    steps = np.zeros(len(line), np.intp)
    steps[places] = np.unique(residuals.steps, return_inverse=True)[1]
    sums = np.stack([line[:-lag].T @ line[lag:] for lag in range(1, reach + 1)])
    bar, sizes = special.chdtri(1, _LEVEL / sums.size), np.square(line).sum(axis=0)
    found: dict[LongMemory, float] = {}
    # Only sums that would be clear at half of their usual variance are looked at closely.
    for k, x, y in np.argwhere(sums**2 > bar / 2 * np.outer(sizes, sizes) / len(places)).tolist():
        products = line[: -k - 1, x] * line[k + 1 :, y]
        if (statistic := _memory_statistic(products, steps[k + 1 :], n_waves)) > bar:
            found[LongMemory(x, y, k + 1)] = statistic
    by_pair = {memory[:2]: memory for memory in sorted(found, key=found.__getitem__)}
    plainest = sorted(by_pair.values(), key=found.__getitem__, reverse=True)
    # A link that the learner left out within max_lag has echoes beyond it.
    return list(takewhile(lambda memory: memory.lag > max_lag, plainest))


def _memory_statistic(products: Floats, steps: Indices, n_waves: int) -> float:
    """Set a sum against its own spread, which wild spells and shocks to all units make larger."""
    steps, products = steps[products != 0], products[products != 0].astype(float)
    # A unit's mean makes each residual go against its other steps by about 1 / n_waves.
    excess = abs(products.mean()) - 2 / n_waves
    by_step = np.bincount(steps, products - products.mean())
    spread = max(products @ products, by_step @ by_step)
    return float((len(products) * excess) ** 2 / spread) if excess > _MATERIAL_CORRELATION else 0.0


def rescaled(residuals: Series) -> list[int]:
    """Return the series whose noise differs in size among the long units, if most do."""
    is_long = np.bincount(residuals.units) >= _MIN_STEPS
    if is_long.sum() < 2:
        return []
    sizes = unit_means(np.abs(demeaned(residuals.values, residuals.units)), residuals.units)[
        is_long
    ]
    if len(columns := np.flatnonzero((sizes > 0).all(axis=0))) < 2:
        return []
    logs = np.log(sizes[:, columns])
    # A factor on all of a unit's series leaves its slopes as they are.
    logs -= logs.mean(axis=1, keepdims=True)
    is_rescaled = logs.std(axis=0, ddof=1) > _MATERIAL_SCALE
    return columns[is_rescaled].tolist() if is_rescaled.mean() > 1 / 2 else []


class Shifts(NamedTuple):
    """The series whose level changes in time, with their causes held fixed."""

    drifting: list[int]
    broken: list[int]
    row: int
    """The first one after the plainest break."""


def find_shifts(
    residuals: Floats, lags: Floats, parents: Sequence[Sequence[int]], has_trend: bool
) -> Shifts:
    """Test each series for slow waves and for one break. The rows are in the order of time."""
    n_rows, n_series = residuals.shape
    if n_rows < _MIN_STEPS:
        return Shifts([], [], 0)
    place = (np.arange(n_rows) + 0.5) / n_rows
    waves = np.sqrt(2 / n_rows) * np.cos(np.pi * np.outer(np.arange(1, _N_WAVES + 1), place))
    inner = slice(int(_MARGIN * n_rows), -1 - int(_MARGIN * n_rows))
    n_before = np.arange(1, n_rows + 1)[inner]
    # The last three are an intercept, any trend that was removed, and zeros to fill up with.
    terms = np.vstack([z_scores(lags).T, np.ones(n_rows), place * has_trend, np.zeros(n_rows)])
    width = max(map(len, parents)) + 2
    held = np.array([[-3, -2, *given, *[-1] * width][:width] for given in parents])
    noises, (drifts, breaks, rows) = z_scores(residuals).T, np.zeros((3, n_series))
    for block in chunks(n_series, width * n_rows):
        noise, basis = _left(noises[block], terms[held[block]])
        noise /= _slow_spreads(noise - (noise @ waves.T) @ waves)
        spare = n_before - np.square(basis.cumsum(axis=2)[..., inner]).sum(axis=1)
        gains = noise.cumsum(axis=1)[:, inner] ** 2 / spare.clip(1)
        drifts[block], breaks[block] = _deviances(waves, noise, basis), gains.max(axis=1)
        rows[block] = n_before[gains.argmax(axis=1)]

    def is_no_walk(j: int) -> bool:
        past = [-3, -2, *range(j + n_series, lags.shape[1], n_series)]
        return bool(_deviances(waves, *_left(terms[[j]], terms[None, past])) > _BEYOND_WALKS)

    is_broken = breaks > np.maximum(_SHARP * drifts, _CLEAR_BREAK)
    is_drifting = (drifts > special.chdtri(_N_WAVES, _DRIFT_LEVEL / n_series)) & ~is_broken
    drifting = list(filter(is_no_walk, np.flatnonzero(is_drifting).tolist()))
    row = int(rows[(breaks * is_broken).argmax()])
    return Shifts(drifting, np.flatnonzero(is_broken).tolist(), row)


def _left(values: Floats, causes: Floats) -> tuple[Floats, Floats]:
    """Return each series' standardised residuals on its `causes`, and an orthonormal basis."""
    ridge = 1e-9 * values.shape[1] * np.eye(causes.shape[1])
    basis = np.linalg.inv(np.linalg.cholesky(causes @ causes.mT + ridge)) @ causes
    noise = values - ((basis @ values[..., None]).mT @ basis)[:, 0]
    return noise / noise.std(axis=1, keepdims=True).clip(1e-3), basis


def _slow_spreads(noise: Floats) -> Floats:
    """Return by how much a memory that the fit missed widens the sums of the residuals."""
    sums = np.add.reduceat(noise, np.arange(0, noise.shape[1], _FARTHEST_LAG), axis=1)
    return np.asarray(np.sqrt(np.vecdot(sums, sums) / noise.shape[1]).clip(1)[:, None])


def _deviances(waves: Floats, noise: Floats, basis: Floats) -> Floats:
    """The causes have taken up a part of each wave, so only the rest of it can show."""
    pulls, taken = noise @ waves.T, basis @ waves.T
    spare = (1 + 1e-6) * np.eye(len(waves)) - taken.mT @ taken
    return np.asarray(np.vecdot(pulls, np.linalg.solve(spare, pulls[..., None])[..., 0]))
