"""LaggedDiscovery beside PCMCI+ on simulated series, mean of 4 seeds."""

from importlib.util import find_spec
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks._measure import Row, timed
from benchmarks._series import Simulated, errors, simulate
from benchmarks._workloads import seeds
from sklearn_rcd.ci_tests import AdditiveSplines
from sklearn_rcd.time_series import LaggedDiscovery

# The arguments of `simulate`, and the number of seeds that the peer has time for.
_WORKLOADS: dict[str, tuple[dict[str, Any], int]] = {
    "10 series": ({}, 4),
    "skewed noise": ({"kind": "skewed"}, 4),
    "curved": ({"kind": "curved", "n_steps": 1000}, 1),
    "seasonal": ({"kind": "seasonal"}, 4),
    "panel, 200 units": ({"n_units": 200, "n_steps": 10}, 2),
    "panel, 2,000 units": ({"n_units": 2000, "n_steps": 10}, 0),
    "40 series": ({"n_series": 40}, 1),
    "100 series": ({"n_series": 100}, 1),
}
_N_LATER = 100


def run(quick: bool) -> list[Row]:
    rows = []
    for name, (options, n_peer) in list(_WORKLOADS.items())[: 1 if quick else None]:
        kind, tables = options.get("kind"), [simulate(s, **options) for s in seeds(quick, 4)]
        shd, seconds = zip(*(_ours(table, kind) for table in tables), strict=True)
        row: Row = {"workload": name, "SHD": fmean(shd), "seconds": fmean(seconds)}
        if n_peer and find_spec("tigramite"):
            shd, slow = zip(*(_pcmci(table, kind) for table in tables[:n_peer]), strict=True)
            row |= {"PCMCI+ SHD": fmean(shd), "its seeds": len(shd)}
            row["speed-up"] = sum(slow) / sum(seconds[:n_peer])
        if name == "40 series" and find_spec("statsmodels"):
            row["forecast error"] = fmean(map(_forecast_error, seeds(quick, 4)))
        rows.append(row)
    return rows


def _ours(table: Simulated, kind: str | None) -> tuple[int, float]:
    season = {"trend": True, "period": 12} if kind == "seasonal" else {}
    model = LaggedDiscovery(max_lag=table.links.shape[2] - 1, **season)
    _, seconds = timed(model.fit, table.frame, groups=table.units)
    return errors(model.to_tigramite()["graph"], table.links), seconds


def _pcmci(table: Simulated, kind: str | None) -> tuple[int, float]:
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    class Splines(ParCorr):
        def get_dependence_measure(self, array: Any, xyz: Any, data_type: Any = None) -> float:
            # PCMCI+ ranks the causes by this measure, so it must grow with the evidence.
            test = AdditiveSplines().fit(array.T)
            return float(-np.log(max(test.pvalue(0, 1, range(2, len(array))), 1e-300)))

        def get_analytic_significance(self, value: float, *_: Any, **__: Any) -> float:
            return float(np.exp(-value))

    values = table.frame.to_numpy()
    if kind == "seasonal":
        steps = np.arange(len(values))
        terms = np.column_stack([steps, np.eye(12)[steps % 12]])
        values = values - terms @ np.linalg.lstsq(terms, values)[0]
    frame = DataFrame(values)
    if table.units is not None:
        values = values.reshape(table.units.max() + 1, -1, values.shape[1])
        frame = DataFrame(values - values.mean(axis=1, keepdims=True), analysis_mode="multiple")
    search = PCMCI(frame, Splines() if kind == "curved" else ParCorr())
    found, seconds = timed(search.run_pcmciplus, tau_max=table.links.shape[2] - 1, pc_alpha=0.01)
    return errors(found["graph"], table.links), seconds


def _forecast_error(seed: int) -> float:
    from statsmodels.tsa.api import VAR

    values = simulate(seed, 40, 500 + _N_LATER).frame.to_numpy()
    past, later = values[:-_N_LATER], range(500, len(values))
    model = LaggedDiscovery().fit(past)
    forecasts = [model.forecast, *(VAR(past).fit(order).forecast for order in (1, 2, 3))]
    ours, *theirs = (
        np.mean([(forecast(values[t - 3 : t], 1) - values[t]) ** 2 for t in later])
        for forecast in forecasts
    )
    return float(ours / min(theirs))
