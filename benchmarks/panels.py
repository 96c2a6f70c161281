"""Intervals of 95% for an effect at lag 1, over 500 panels each."""

import warnings
from statistics import fmean, median

import numpy as np

from benchmarks._measure import Row
from benchmarks._series import simulate
from benchmarks._workloads import seeds
from sklearn_rcd.inspection import total_effect
from sklearn_rcd.time_series import LaggedDiscovery

_SIZES = (4, 300), (4, 2000), (8, 300), (20, 100)
"""Waves and units."""


def run(quick: bool) -> list[Row]:
    rows: list[Row] = []
    for n_waves, n_units in _SIZES[: 1 if quick else None]:
        covers, widths = zip(
            *(_interval(s, n_waves, n_units) for s in seeds(quick, 500)), strict=True
        )
        row: Row = {"waves": n_waves, "units": n_units}
        rows.append(row | {"coverage": fmean(covers), "median width": median(widths)})
    return rows


def _interval(seed: int, n_waves: int, n_units: int) -> tuple[bool, float]:
    """Each panel has links of its own, and its graph is learned from it too."""
    table = simulate(seed, 3, n_waves, n_units=n_units)
    within_step = np.linalg.inv(np.eye(3) - table.links[..., 0])
    effects = within_step @ table.links[..., 1] @ within_step
    cause, effect = np.argwhere(table.links[..., 1] * (1 - np.eye(3)))[0].tolist()
    with warnings.catch_warnings(action="ignore"):
        model = LaggedDiscovery(max_lag=1).fit(table.frame, groups=table.units)
        found = total_effect(model, table.frame, (cause, 1), effect, groups=table.units)
    truth = effects[cause, effect] * table.scales[cause] / table.scales[effect]
    return bool(((found.low <= truth) & (truth <= found.high)).any()), (
        found.high - found.low
    ).max()
