"""Coverage, width and speed of total_effect, and three studies beside DoubleML's random forests."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM, DoubleMLPLR
from scipy import stats
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.parallel import Parallel, delayed

from benchmarks import _effect_studies as studies
from benchmarks._measure import Row, timed
from benchmarks._workloads import seeds
from sklearn_rcd.inspection import total_effect

_COVERAGE = {
    "learned graph, 12 weak confounders": studies.weak,
    "skewed, curved, interacting confounders": studies.curved,
    "an effect that varies": studies.varying,
    "40 clusters": studies.clustered,
    "survey weights": studies.surveyed,
    "100 groups of 6 rows": studies.grouped,
}
_FLAGS_ONLY = {"15 treated": studies.few_treated, "3 events among the treated": studies.few_events}
_FOREST = {"n_estimators": 100, "min_samples_leaf": 5, "max_features": "sqrt", "random_state": 0}


def run(quick: bool) -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [*_coverage(quick), *_width(quick), *_published(quick), *_speed(quick)]


def _both(measure: str, case: str, numeric: float | None, flag: float | str) -> Row:
    return {"measure": measure, "case": case, "numeric cause": numeric, "two-valued cause": flag}


def _interval(study: studies.Study) -> np.ndarray:
    found = total_effect(study.graph, study.frame, "x", "y", **study.options)
    return found[["low", "high"]].to_numpy()[0]


def _coverage(quick: bool) -> list[Row]:
    """The simulations take minutes and are not timed, so they use every core."""
    cases = [*product(_COVERAGE.values(), (False, True)), *product(_FLAGS_ONLY.values(), [True])]
    calls = (delayed(_share_covered)(*case, quick) for case in cases)
    shares = dict(zip(cases, Parallel(1 if quick else -1)(calls), strict=True))
    return [
        _both("coverage", name, shares.get((make, False)), shares[make, True])
        for name, make in (_COVERAGE | _FLAGS_ONLY).items()
    ]


def _share_covered(make: Any, is_flag: bool, quick: bool) -> float:
    drawn = (make(np.random.default_rng(seed), is_flag) for seed in seeds(quick, 500))
    return float(np.mean([studies.is_covered(study) for study in drawn]))


def _width(quick: bool) -> list[Row]:
    def ratio(study: studies.Study) -> float:
        values = study.frame.assign(one=1.0).drop(columns="y").to_numpy()
        dofs, squares = np.subtract(*values.shape), np.linalg.lstsq(values, study.frame["y"])[1][0]
        error = np.sqrt(squares / dofs * np.linalg.inv(values.T @ values)[-2, -2])
        return np.ptp(_interval(study)) / (2 * error * stats.t.isf(0.025, dofs))

    def mean(is_flag: bool, n_rows: int) -> float:
        generators = map(np.random.default_rng, seeds(quick, 50))
        return float(np.mean([ratio(studies.linear(rng, is_flag, n_rows)) for rng in generators]))

    return [
        _both("width / least squares", f"linear, {n:,} rows", mean(False, n), mean(True, n))
        for n in (100, 500, 2000)
    ]


def _published(quick: bool) -> list[Row]:
    rows = []
    for study in studies.published()[: 1 if quick else None]:
        model, frame, cause, effect = study.arguments()
        ours = total_effect(model, frame, cause, effect, on=study.on).iloc[0]
        peer = _double_ml(frame, cause, effect, study.on)
        for method, numbers in (
            ("estimate", ours[["estimate", "low", "high"]]),
            ("DoubleML's estimate", [*peer.coef, *peer.confint().iloc[0]]),
        ):
            digits = 0 if study.accepted > 100 else 2
            text = "{} ({} to {})".format(*(f"{number:,.{digits}f}" for number in numbers))
            rows.append(_both(method, f"{study.name}: {study.accepted:,}", None, text))
    return rows


def _speed(quick: bool) -> list[Row]:
    n_rows, ratios = 400 if quick else 16_000, []
    for is_flag in False, True:
        small, large = (
            studies.linear(np.random.default_rng(0), is_flag, k * n_rows) for k in (1, 10)
        )
        short, long = (min(timed(_interval, one)[1] for _ in range(3)) for one in (small, large))
        ratios.append([short, short / timed(_double_ml, small.frame, "x", "y")[1], long / short])
    measures = "seconds", "time / DoubleML", "time of 10 times the rows"
    return [
        _both(measure, f"{n_rows:,} rows, 8 covariates", *pair)
        for measure, pair in zip(measures, np.transpose(ratios).tolist(), strict=True)
    ]


def _double_ml(frame: pd.DataFrame, cause: str, effect: str, on: str = "all") -> Any:
    """Adjust for all other columns, in five folds."""
    data, regressor = (
        DoubleMLData(frame.astype(float), effect, cause),
        RandomForestRegressor(**_FOREST),
    )
    is_flag = frame[cause].nunique() == 2
    if is_flag:
        score = "ATTE" if on == "treated" else "ATE"
        model = DoubleMLIRM(data, regressor, RandomForestClassifier(**_FOREST), score=score)
    else:
        model = DoubleMLPLR(data, regressor, regressor)
    folds = StratifiedKFold(shuffle=True, random_state=0).split(
        frame, is_flag * (frame[cause] == 1)
    )
    model.set_sample_splitting(list(folds))
    return model.fit()
