"""SyntheticGridSearch's pick beside the default and the best grid point in hindsight.

Each figure is the skeleton F1 on the table itself, mean of 4 seeds, or of 10 in the last three
rows. Hindsight picks per table.
"""

import warnings
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone

from benchmarks._measure import Row, average
from benchmarks._workloads import RandomSEM, draws, seeds
from sklearn_rcd import LMarvel, RSLBoundedClique, RSLDiamondFree
from sklearn_rcd.datasets import make_sem
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.metrics import skeleton_f1
from sklearn_rcd.model_selection import SyntheticGridSearch

_COLUMNS = 30
_WEIGHTS = {"weak": (0.15, 0.5), "strong": (0.5, 1.5)}
_GRIDS = {
    "alpha": (RSLDiamondFree(), [1e-6, 1e-4, 1e-3, 0.01, 0.05, 0.1, 0.2]),
    "m": (RSLBoundedClique(), [1, 2, 3, 4, 5]),
}

_OTHER_KINDS = (
    (RSLDiamondFree(), RandomSEM(_COLUMNS, 3, 500, categorical="all")),
    (RSLDiamondFree(), RandomSEM(_COLUMNS, 3, 500, categorical=range(0, 20, 2))),
    (LMarvel(), RandomSEM(_COLUMNS, 3, 500, hidden=3)),
)


@dataclass(frozen=True)
class _Regime:
    degree: int
    n: int
    effects: str

    def __str__(self) -> str:
        return f"p={_COLUMNS}, degree {self.degree}, n={self.n}, {self.effects}"


def run(quick: bool) -> list[Row]:
    regimes = [_Regime(d, n, effects) for d in (2, 5) for n in (200, 3000) for effects in _WEIGHTS]
    rows = []
    for name in _GRIDS:
        figures = {
            str(regime): average([_tune(name, regime, seed) for seed in seeds(quick, 4)])
            for regime in regimes[: 1 if quick else None]
        }
        figures["mean"] = average(list(figures.values()))
        rows += [{"tuned": name, "workload": key, **row} for key, row in figures.items()]
    for estimator, workload in _OTHER_KINDS:
        tables = draws(workload.shrunk(quick), quick)
        row = average([_pick(estimator, "alpha", _GRIDS["alpha"][1], sem) for sem in tables])
        rows.append({"tuned": "alpha", "workload": str(workload), **row})
    return rows


def _tune(name: str, regime: _Regime, seed: int) -> Row:
    estimator, values = _GRIDS[name]
    sem = make_sem(
        regime.n,
        _COLUMNS,
        mean_degree=regime.degree,
        weight_range=_WEIGHTS[regime.effects],
        random_state=seed,
    )
    return _pick(estimator, name, values, sem)


def _pick(estimator: Any, name: str, values: list[float], sem: Any) -> Row:
    def f1(model: Any) -> float:
        # The grid holds values of m that are too small, on purpose.
        with warnings.catch_warnings(action="ignore", category=AssumptionWarning):
            return skeleton_f1(sem.graph, model.fit(sem.data).graph_)

    return {
        "picked F1": f1(SyntheticGridSearch(estimator, {name: values}, n_jobs=-1)),
        "default F1": f1(clone(estimator)),
        "hindsight F1": max(f1(clone(estimator).set_params(**{name: value})) for value in values),
    }
