"""Scoring every candidate on one simulated table, and summing up as GridSearchCV does."""

import copy
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from sklearn_rcd.ci_tests import BaseCITest
from sklearn_rcd.estimators import BaseDiscovery, fit_learner, quietly
from sklearn_rcd.metrics import make_graph_scorer


class Candidate(NamedTuple):
    learner: BaseDiscovery
    test_key: tuple[Any, ...]
    """Equal for candidates whose CI tests are the same, and so need one pass over a table."""


class Evaluation(NamedTuple):
    """One candidate on one table."""

    test_score: float
    fit_time: float
    score_time: float
    error: str | None = None


def make_test_key(params: dict[str, Any]) -> tuple[Any, ...]:
    """Identify the values that may change the test. A grid hands out the same objects each time."""
    return tuple(
        (name, id(params[name]))
        for name in sorted(params)
        if "ci_test" in name or name == "estimator"
    )


def evaluate(
    candidates: Sequence[Candidate],
    simulator: Callable[..., Any],
    reading: Any,
    scoring: Any,
    error_score: Any,
    seed: int,
) -> list[Evaluation]:
    """Draw one table, and fit and score each candidate on it. `reading` says how to read it."""
    X, truth = _unpack(simulator(random_state=seed))
    scorer = make_graph_scorer(truth, scoring)
    tests: dict[tuple[Any, ...], BaseCITest] = {}

    trials = []
    for learner, key in candidates:
        started = time.perf_counter()
        try:
            with quietly():
                fitted = fit_learner(
                    copy.deepcopy(learner), X, reading=reading, test=tests.get(key)
                )
        except Exception as error:
            if error_score == "raise":
                raise
            reason = f"{type(error).__name__}: {error}"
            trials.append(Evaluation(error_score, time.perf_counter() - started, 0.0, reason))
        else:
            tests[key] = fitted.ci_test_
            scored = time.perf_counter()
            score = scorer(fitted, X)
            trials.append(Evaluation(score, scored - started, time.perf_counter() - scored))
    return trials


def _unpack(simulation: Any) -> tuple[Any, Any]:
    if isinstance(simulation, tuple) and len(simulation) == 2:
        return simulation
    if hasattr(simulation, "data") and hasattr(simulation, "graph"):
        return simulation.data, simulation.graph
    raise ValueError(
        "simulator must return (data, true_graph), or an object with the attributes data and "
        f"graph as make_sem does; got {type(simulation).__name__}."
    )


def summarise(grid: list[dict[str, Any]], trials: list[list[Evaluation]]) -> dict[str, Any]:
    """Return ``cv_results_`` from the trials of each table."""
    scores, fit_times, score_times = np.array([[t[:3] for t in row] for row in trials], float).T
    results: dict[str, Any] = {"params": grid}
    for name in sorted({name for params in grid for name in params}):
        column = results[f"param_{name}"] = np.ma.masked_all(len(grid), dtype=object)
        for slot, params in enumerate(grid):
            if name in params:
                column.data[slot], column.mask[slot] = params[name], False
    results |= {f"split{split}_test_score": column for split, column in enumerate(scores.T)}
    for name, values in (
        ("fit_time", fit_times),
        ("score_time", score_times),
        ("test_score", scores),
    ):
        results[f"mean_{name}"], results[f"std_{name}"] = values.mean(axis=1), values.std(axis=1)
    means = np.nan_to_num(results["mean_test_score"], nan=-np.inf)
    results["rank_test_score"] = rankdata(-means, method="min").astype(np.int32)
    return results
