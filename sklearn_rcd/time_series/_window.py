"""Fitting a learner on a table of lags: the order in time, the reading and the user's knowledge."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from sklearn_rcd._deadline import timed_by, unless_late
from sklearn_rcd._features import AS_GIVEN, CURVES, NORMAL_SCORES
from sklearn_rcd._linear_algebra import chunks
from sklearn_rcd._reading import Reading, choose_reading
from sklearn_rcd._statistics import Sample
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd.ci_tests import AutoTest, BaseCITest, fit_test
from sklearn_rcd.estimators import (
    BaseDiscovery,
    OrderRefiner,
    RSLDiamondFree,
    fit_learner,
    override,
    start_clock,
    unfitted_test,
)
from sklearn_rcd.graphs import ARROW, TAIL, CausalGraph, marks_of, member_of
from sklearn_rcd.knowledge import Constraints, Knowledge, Pair
from sklearn_rcd.time_series._trend_and_seasons import z_scores

_FALSE_ALARMS = 1e-4
_FEW_VALUES = 20
_FEW_COLUMNS = 48
"""Up to here, a linear search does as well from the empty graph, in half the time."""
_CLEAR_GAIN = 1.0
"""The log-likelihood by which a fit without knowledge must win to dispute the knowledge."""


def chooses_reading(learner: BaseDiscovery) -> bool:
    test = unfitted_test(learner)
    return type(test) is AutoTest and test.reading == "auto"


def present_parents(graph: CausalGraph, n_series: int) -> list[list[int]]:
    """Return the parents of each series at lag 0, in one DAG of the class."""
    member = member_of(graph)[:n_series]
    return [sorted(x for x, mark in ends.items() if mark == TAIL) for ends in member]


def fit_window(
    learner: BaseDiscovery,
    table: Table,
    n_series: int,
    reading: Reading | None,
    test: BaseCITest | None = None,
    statements: Mapping[str, Any] | None = None,
) -> BaseDiscovery:
    """Fit a clone that seeks edges only into the present. A `test` has read the table already."""
    tiers = range(n_series, table.shape[1]), range(n_series)
    knowledge = Knowledge(tiers, forbid_within=[0], **(statements or {}))
    learner = override(clone(learner), knowledge=knowledge)
    is_easy = reading and reading.form == AS_GIVEN and table.shape[1] <= _FEW_COLUMNS
    if is_easy and isinstance(learner, OrderRefiner) and learner.estimator is None:
        learner.estimator = RSLDiamondFree(boundary=np.zeros((table.shape[1],) * 2, dtype=bool))
    return fit_learner(learner, table, reading=reading, test=test)


def linear_reading(table: Table) -> Reading:
    reason = "a linear fit leaves no curve in its residuals"
    return Reading(AS_GIVEN, table.schema.labels, tuple(table.schema.unordered), reason=reason)


def better_test(
    linear: BaseDiscovery, table: Table, residuals: Floats
) -> tuple[BaseCITest | None, bool]:
    """Return the test of a better reading, if there is one, and whether time ran out first."""
    test = None
    with timed_by(start_clock(linear).has_time) as deadline, unless_late(1):
        if (reading := _better_reading(linear, table, residuals)) and not deadline.is_missed:
            test = fit_test(unfitted_test(linear), table, reading)
    return None if deadline.is_missed else test, deadline.is_missed


def _better_reading(linear: BaseDiscovery, table: Table, residuals: Floats) -> Reading | None:
    """Return another reading if the fit of the `linear_reading` calls for one.

    A series that drifts slowly gives its columns shapes and curves by chance, which mislead the
    usual choice. The residuals of a fit are independent, and so can be trusted.
    """
    n_series = residuals.shape[1]
    n_values = [len(np.unique(column)) for column in table.values[:, :n_series].T]
    is_coarse = bool(table.schema.categorical) or any(1 < n <= _FEW_VALUES for n in n_values)
    parents = present_parents(linear.graph_, n_series)
    is_number = np.array([levels is None for levels in table.schema.levels])
    fitted, residuals = z_scores(table.values[:, :n_series] - residuals), z_scores(residuals)
    is_curved = _leaves_curves(residuals, parents, table, is_number)
    if not (is_curved or is_coarse or _is_uneven(residuals, fitted)):
        return None
    reading = choose_reading(Sample(table), table.schema.unordered or None)
    if is_curved and reading.form == AS_GIVEN:
        return replace(reading, form=CURVES, reason="a linear fit leaves curves in its residuals")
    if (reading.form.is_curved or reading.form.is_general) and not is_curved:
        form = NORMAL_SCORES if reading.form.is_ranked else AS_GIVEN
        return replace(reading, form=form, reason=linear_reading(table).reason)
    return reading


def _is_uneven(residuals: Floats, fitted: Floats) -> bool:
    """Whether the noise grows with the level, as it does on a scale that ranks would straighten."""
    is_high, is_large = fitted > np.median(fitted, axis=0), np.abs(residuals).clip(max=2)
    links = (z_scores(is_high.astype(float)) * z_scores(is_large)).sum(axis=0) ** 2 / len(fitted)
    return bool(special.chdtrc(1, links.max()) * len(links) < _FALSE_ALARMS)


def _leaves_curves(
    residuals: Floats, parents: list[list[int]], table: Table, is_number: Mask
) -> bool:
    """Test each residual against curves of the past, and of its causes at the same step."""
    n_series = len(parents)
    is_tested = np.outer(is_number, is_number[:n_series])
    is_tested[:n_series] &= np.array([[x in row for row in parents] for x in range(n_series)])
    largest = 0.0
    for block in chunks(table.shape[1], 5 * len(residuals), 2**22):
        curves = _curves_of(z_scores(table.values[:, block]).T)
        # Each sum is set against its own spread, since noise may be uneven or have heavy tails.
        spreads = np.square(curves) @ np.square(residuals)
        statistics = (np.square(curves @ residuals) / np.maximum(spreads, 1.0)).sum(axis=1)
        largest = max(largest, statistics[is_tested[block]].max(initial=0))
    return bool(special.chdtrc(3, largest) * max(is_tested.sum(), 1) < _FALSE_ALARMS)


def _curves_of(scores: Floats) -> Floats:
    """Return three orthonormal curves beyond the line of each row, or zeros if it has no more."""
    bounded = np.tanh(scores / 2)
    basis = np.stack([np.ones_like(scores), scores, bounded, bounded**2, bounded**2 * bounded], 1)
    for k in range(basis.shape[1]):
        own, earlier = basis[:, k : k + 1], basis[:, :k]
        own -= (own @ earlier.mT) @ earlier
        sizes = np.sqrt(np.vecdot(own, own))[..., None]
        own *= (sizes > 1e-6) / sizes.clip(1e-6)
    return basis[:, 2:]


def statements_at_lags(known: Constraints, free: BaseDiscovery) -> dict[str, list[Pair]]:
    """Restate knowledge of series for their lags. `free` was fitted without it.

    A ban holds at every lag. A required edge gets the lags that it has in `free`, or else the one
    at which the data show most of it.
    """
    n_series, marks = len(known.tier), marks_of(free.graph_)
    parents, bans = present_parents(free.graph_, n_series), replace(known, required=frozenset())
    forbidden = [
        (node, b)
        for a, b in permutations(range(n_series), 2)
        if bans.forbids(a, b)
        for node in range(a, len(marks), n_series)
    ]
    required = []
    for a, b in sorted(known.required):
        copies = range(a, len(marks), n_series)
        found = [node for node in copies if marks[b].get(node) == TAIL]
        if not found and a not in marks[b]:
            pvalues = free.ci_test_.pvalues([(node, b, parents[b]) for node in copies])
            found = [copies[int(pvalues.argmin())]]
        required += [(node, b) for node in found or [a]]
    return {"forbidden": forbidden, "required": required}


def conflicts(
    known: Constraints, free: BaseDiscovery, bound: BaseDiscovery
) -> Iterator[tuple[str, Hashable, Hashable]]:
    """Yield the statements that the `free` fit disputes, if it is clearly the better one."""
    if getattr(free, "score_", np.inf) <= getattr(bound, "score_", 0) + _CLEAR_GAIN:
        return
    n_series, marks, nodes = len(known.tier), marks_of(free.graph_), free.graph_.nodes
    bans = replace(known, required=frozenset())
    for b, ends in enumerate(marks[:n_series]):
        for node in sorted(ends):
            a = node % n_series
            is_forced = marks[node][b] == ARROW or (
                a < b and ends[a] == TAIL and bans.forbids(b, a)
            )
            if a != b and is_forced and (kind := bans.objection(a, b)):
                yield kind, nodes[node], nodes[b]
    for a, ends in enumerate(marks_of(bound.graph_)):
        for b in ends:
            is_required = b < n_series and (a % n_series, b) in known.required
            if is_required and marks[b].get(a) != TAIL:
                yield "required", nodes[a], nodes[b]
