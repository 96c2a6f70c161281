"""Timing a learner, scoring its graph and summing runs up into rows of a table."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.linalg import lapack
from sklearn.base import clone
from sklearn.utils import Bunch

from sklearn_rcd import metrics
from sklearn_rcd.graphs import CausalGraph

T = TypeVar("T")
Row: TypeAlias = dict[str, Any]

_REPEATS = 3


class Result(NamedTuple):
    """One run of a learner on one table."""

    graph: CausalGraph | None
    """None for a floor, which learns nothing."""
    seconds: float
    n_tests: int | None = None
    is_oriented: bool = True
    model: Any = None
    """The fitted estimator, if the learner is one of ours."""


Learner: TypeAlias = Callable[[Any], Result]


def timed(function: Callable[..., T], *args: Any, **kwargs: Any) -> tuple[T, float]:
    """Return the value of a call and its seconds on the wall clock."""
    start = time.perf_counter()
    value = function(*args, **kwargs)
    return value, time.perf_counter() - start


def ours(estimator: Any) -> Learner:
    """Make a learner that times the whole fit of a fresh clone."""

    def learn(X: Any) -> Result:
        model, seconds = timed(clone(estimator).fit, X)
        return Result(model.graph_, seconds, model.ci_test_count_, model=model)

    return learn


def floor(X: np.ndarray) -> Result:
    """Time what total conditioning cannot do without: X.T @ X and one Cholesky inverse."""
    _, seconds = timed(lambda: lapack.dpotri(lapack.dpotrf(X.T @ X)[0]))
    return Result(None, seconds)


def best_run(learner: Learner, X: Any, patience: float = 3.0) -> Result:
    """Return the fastest of a few runs, or of as many as start within `patience` seconds.

    So a short timing never rests on a first, cold run.
    """
    runs = [learner(X)]
    while len(runs) < _REPEATS and sum(run.seconds for run in runs) < patience:
        runs.append(learner(X))
    return min(runs, key=lambda run: run.seconds)


def score(result: Result, truth: Any) -> Row:
    """Return the accuracy, tests and time of a run; None where the learner has no such figure."""
    is_scored = result.graph is not None and truth is not None
    return {
        "skeleton F1": metrics.skeleton_f1(truth, result.graph) if is_scored else None,
        "SHD": metrics.shd(truth, result.graph) if is_scored and result.is_oriented else None,
        "CI tests": result.n_tests,
        "seconds": result.seconds,
    }


def average(rows: Sequence[Row]) -> Row:
    """Return the mean of each column; counts of tests, and those of a single run, stay whole."""
    if len(rows) == 1:
        return rows[0]
    means: Row = {}
    for column in rows[0]:
        values = [row[column] for row in rows]
        means[column] = None if None in values else fmean(values)
        if "tests" in column and means[column] is not None:
            means[column] = round(means[column])
    return means


def total(scores: Sequence[Row]) -> Row:
    """Return the mean F1 and the sum of each other column."""
    summed = [column for column, value in scores[0].items() if value is not None]
    sums = {column: sum(row[column] for row in scores) for column in summed if "F1" not in column}
    return average(scores) | sums


def compare(
    learners: Mapping[str, Learner], tables: Iterable[Bunch], patience: float = 3.0
) -> dict[str, Row]:
    """Run each learner on each of `tables`, which have `data` and `graph`, and average."""
    scores: dict[str, list[Row]] = {name: [] for name in learners}
    for table in tables:
        for name, learner in learners.items():
            scores[name].append(score(best_run(learner, table.data, patience), table.graph))
    return {name: average(rows) for name, rows in scores.items()}


def tabulate(workload: str, scores: Mapping[str, Row], **baselines: str) -> list[Row]:
    """Return a row per method. ``PC="PC (andrey)"`` adds "time / PC", against that method."""
    return [
        {"workload": workload, "method": method, **row}
        | {f"time / {key}": row["seconds"] / scores[of]["seconds"] for key, of in baselines.items()}
        for method, row in scores.items()
    ]


def with_total(rows: list[Row]) -> list[Row]:
    """Append the sums of all columns but the first, which holds the names of the rows."""
    label, *columns = rows[0]
    return [*rows, {label: "total"} | {key: sum(row[key] for row in rows) for key in columns}]
