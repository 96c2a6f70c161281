"""Intervals of total_effect beside gaps, weights and awkward columns, and its memory."""

import tracemalloc
import warnings
from itertools import cycle
from typing import Any

import numpy as np

from benchmarks import _effect_studies as simulated
from benchmarks._measure import Row
from benchmarks._studies import STUDIES, study
from benchmarks._workloads import seeds
from sklearn_rcd import Knowledge, OrderRefiner
from sklearn_rcd.inspection import total_effect

_COVERAGE = {
    "outcomes missing, given what changes the effect": simulated.dropout,
    "a confounder missing, given the cause": simulated.confounder_gaps,
    "survey weights on groups of two": simulated.weighted_pairs,
    "a mostly-zero, heavy-tailed confounder": simulated.mostly_zero,
}
_MAX_ROWS, _N_RESAMPLES = 3000, 25


def run(quick: bool) -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [*_coverage(quick), *_beside_the_bootstrap(quick), _memory(quick)]


def _row(measure: str, case: str, numeric: float | None, flag: float | None) -> Row:
    return {"measure": measure, "case": case, "numeric cause": numeric, "cause with levels": flag}


def _coverage(quick: bool) -> list[Row]:
    def share(make: Any, is_flag: bool) -> float:
        drawn = (make(np.random.default_rng(seed), is_flag) for seed in seeds(quick, 500))
        return float(np.mean([simulated.is_covered(one) for one in drawn]))

    return [
        _row("coverage", name, share(make, False), share(make, True))
        for name, make in _COVERAGE.items()
    ]


def _beside_the_bootstrap(quick: bool) -> list[Row]:
    """Take each column of the last tier but one as the cause of one column of the last."""
    ratios: dict[bool, list[float]] = {False: [], True: []}
    for name in ["penguins"] if quick else STUDIES:
        frame, tiers = study(name)
        frame = frame.sample(min(len(frame), _MAX_ROWS), random_state=0)
        model = OrderRefiner(knowledge=Knowledge(tiers=tiers)).fit(frame)
        for cause, effect in zip(tiers[-2], cycle(tiers[-1])):
            found = total_effect(model, frame, cause, effect)
            draws = (
                frame.sample(frac=1, replace=True, random_state=k) for k in range(_N_RESAMPLES)
            )
            estimates = [total_effect(model, rows, cause, effect)["estimate"] for rows in draws]
            widths = 2 * 1.96 * np.std(estimates, axis=0, ddof=1)
            has_levels = "level" in found or frame[cause].nunique() == 2
            ratios[has_levels] += list((found["high"] - found["low"]) / widths)
    case = f"real tables, {sum(map(len, ratios.values()))} intervals"
    return [
        _row(f"{word} width / bootstrap's", case, *(float(pick(ratios[k])) for k in (False, True)))
        for word, pick in (("least", np.min), ("median", np.median), ("greatest", np.max))
    ]


def _memory(quick: bool) -> Row:
    n_rows = 300 if quick else 500_000
    graph, frame, _, _ = simulated.linear(np.random.default_rng(0), False, n_rows, 25)
    tracemalloc.start()
    total_effect(graph, frame, "x", "y")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return _row("peak memory, in GB", f"{n_rows:,} rows, 27 columns", peak / 1e9, None)
