"""The choice among the readings of a table: screen it, then compare them on a part of it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rcd._table import (
    Suspicion,
    Table,
    declared_columns,
    find_codes,
    find_sentinels,
    find_suspicions,
)
from sklearn_rcd._typing import Indices
from sklearn_rcd.ci_tests._linear import FisherZ
from sklearn_rcd.ci_tests._mixed import AdditiveSplines
from sklearn_rcd.ci_tests._reading._evidence import (
    Gain,
    cost_of,
    gain_by_cells,
    gain_by_scores,
    lean_to_latents,
    needs_curves,
    select_boundaries,
)
from sklearn_rcd.ci_tests._reading._readings import (
    AS_GIVEN,
    CATEGORIES,
    CURVES,
    LATENT,
    NORMAL_SCORES,
    Plan,
    Reading,
    as_unordered,
)
from sklearn_rcd.ci_tests._reading._screen import MAX_CURVED_COLUMNS, Screen, screen
from sklearn_rcd.ci_tests._redundancy import find_redundancies
from sklearn_rcd.ci_tests._shared import DataTest, LocalScores

_MIN_ROWS = 50
_TRIAL_ROWS, _TRIAL_COLUMNS = 5000, 40
_MAX_LEVELS, _TYPICAL_LEVELS = 100, 8
_ALWAYS_SEARCHED_CELLS = 2**20
_LEAN_WEIGHT, _BLINDNESS_WEIGHT = 0.5, 1.5
_LEAST_WORTH = 0.055
"""Of a row, for latent correlations. Flags that are cut near the middle keep about a tenth."""
_TIED_CURVES = 0.3
"""Tied values hide the shape of the noise, without which curves turn arrows round."""
_REFUTED = 0.2
"""The further handicap of the values as given, once curves are known to be needed."""


def choose_reading(table: Table, categorical: Any, missing: str) -> DataTest:
    """Return the test of the best reading, fitted, with its reasons and its suspicions."""
    schema = table.schema
    unordered = declared_columns(categorical, schema).union(
        j for j in schema.categorical if len(schema.levels[j] or ()) > 2 and j not in schema.ordered
    )
    plan = Plan(AS_GIVEN, tuple(sorted(unordered)))
    if _is_all_categories(table, unordered):
        test = replace(plan, reading=CATEGORIES).fit(table, categorical, missing)
        return _signed(test, replace(plan, reading=CATEGORIES), find_suspicions(table), "", {})

    plain = None if schema.categorical else FisherZ(missing=missing).fit(table)
    suspicions = list(plain._suspicions) if plain else find_suspicions(table)
    seen = screen(table, plain._sample.moments.std if plain else None)
    if seen.remarks() or table.values.size <= _ALWAYS_SEARCHED_CELLS:
        plan = replace(plan, sentinels=find_sentinels(table))
    if plan.sentinels:
        table, missing = plan.clean(table, missing)
        suspicions.append(Suspicion.of_sentinels(schema, plan.sentinels))
        plain = plain and plan.fit(table, None, missing)
        seen = screen(table, plain._sample.moments.std if plain else None)

    remarks, note = seen.remarks(), "nothing in its values calls for another reading"
    if unordered and set(schema.ordered) - unordered:
        plan, note = replace(plan, reading=NORMAL_SCORES), "the table has ordered categories"
    if len(table.values) < _MIN_ROWS:
        note = "there are too few rows to compare readings"
    elif remarks:
        codes = find_codes(table, skipped=unordered)
        plan = replace(plan, unordered=tuple(sorted(unordered.union(codes))))
        costs = _compare(table, plan, seen, plain)
        if costs:
            plan = replace(plan, reading=min(costs, key=costs.__getitem__))
            others = ", ".join(reading.name for reading in costs if reading != plan.reading)
            note = f"{plan.reading.name} explain the table best" + (
                f", ahead of {others}" * bool(others)
            )
        if codes and plan.reading != CATEGORIES:
            suspicions.append(Suspicion.of_codes(schema, codes))
        remarks |= dict.fromkeys(codes, "holds codes that are no quantity")
    remarks |= {j: f"has {values[0]:g} for a missing value" for j, values in plan.sentinels.items()}
    if plain and plan.reading == AS_GIVEN and not plan.unordered and not seen.excess[0].max() > 1:
        return _signed(plain, plan, suspicions, note, remarks)
    return _signed(plan.fit(table, categorical, missing, plain), plan, suspicions, note, remarks)


def _signed(
    test: DataTest, plan: Plan, suspicions: list[Suspicion], note: str, remarks: dict[int, str]
) -> DataTest:
    test._plan, test._suspicions = plan, tuple(suspicions)
    notes = [note] * test.n_features_in_
    for column in plan.unordered:
        notes[column] = "its levels have no order"
    for column, remark in remarks.items():
        notes[column] = f"{remark}; {notes[column]}"
    test._notes = tuple(notes)
    return test


def _is_all_categories(table: Table, unordered: set[int]) -> bool:
    """Whether there is nothing to compare: beside categories, two values are categories too."""
    if not unordered and len(table.values) >= _MIN_ROWS:
        return False
    is_flag = (
        _is_two_valued(table.values[:, j]) for j in range(table.shape[1]) if j not in unordered
    )
    return all(is_flag) and (bool(unordered) or len(table.values) > 2)


def _is_two_valued(column: Any) -> bool:
    return not ((column > np.nanmin(column)) & (column < np.nanmax(column))).any()


def _compare(table: Table, plan: Plan, seen: Screen, plain: FisherZ | None) -> dict[Reading, float]:
    """Return the cost of each reading that the table allows, on its most telling part."""
    redundant = [
        found.column for found in (plain._redundancies() if plain else find_redundancies(table))
    ]
    usable = np.setdiff1d(np.flatnonzero(seen.scores.any(axis=0)), redundant)
    if len(usable) < 2:
        return {}
    columns = seen.telling_columns(_TRIAL_COLUMNS, usable)
    trial = _trial_table(as_unordered(table, plan.unordered) if plan.unordered else table, columns)
    unordered = tuple(np.flatnonzero(np.isin(columns, plan.unordered)).tolist())
    halves = [trial.take_rows(np.arange(start, len(trial.values), 2)) for start in (0, 1)]

    def scores(reading: Reading, rows: Table) -> LocalScores:
        return _trial_scores(Plan(reading, unordered).fit(rows, None, "raise"))

    def gain(reading: Reading, rows: Table) -> Gain:
        if reading == CATEGORIES:
            return gain_by_cells(rows)
        # Latent correlations are larger than observed ones, and no more dependence for that.
        return gain_by_scores(scores(NORMAL_SCORES if reading == LATENT else reading, rows))

    costs: dict[Reading, float] = {}
    of_numbers: list[list[int]] = []
    for reading in _allowed_readings(table, trial, plan):
        test: Any = Plan(reading, unordered).fit(trial, None, "raise")
        fits, cost = _trial_scores(test), reading.handicap
        boundaries = select_boundaries(
            fits.self_charged() if reading == CATEGORIES else fits, len(columns)
        )
        if reading == CURVES:
            if not needs_curves(boundaries, gain_by_scores(fits), gain(plan.reading, trial)):
                continue
            costs[plan.reading] += _REFUTED
            cost += _TIED_CURVES * _share_tied(trial)
        elif reading == LATENT:
            agreed = [sorted({*a} & {*b}) for a, b in zip(of_numbers, boundaries, strict=True)]
            observed, latent = test._both_correlations()
            lean = lean_to_latents(observed, latent, agreed, len(trial.values))
            # On very few rows' worth, a reading is sparse merely because it sees little.
            blindness = max(math.log(_LEAST_WORTH * len(trial.values) / fits.n_samples), 0)
            cost += _BLINDNESS_WEIGHT * blindness - _LEAN_WEIGHT * lean
        of_numbers = boundaries
        costs[reading] = cost + cost_of(boundaries, [gain(reading, half) for half in halves], trial)
    return costs


def _share_tied(trial: Table) -> float:
    """Return the share of the columns that are numbers with a common value, as counts are."""
    counts = (np.unique(cells, return_counts=True)[1] for cells in trial.values.T)
    return float(np.mean([len(n) > 2 and n.max() > 0.05 * n.sum() for n in counts]))


def _trial_scores(test: Any) -> LocalScores:
    return test._additive_scores() if isinstance(test, AdditiveSplines) else test._scores()


def _trial_table(table: Table, columns: Indices) -> Table:
    """Return evenly spaced rows of `columns`: the complete ones, or else with gaps filled."""
    part = table.take_columns(columns)
    rows = np.flatnonzero(~np.isnan(part.values).any(axis=1))
    if len(rows) < max(_MIN_ROWS, len(part.values) / 10):
        middles = np.nanquantile(part.values, 0.5, axis=0, method="lower")
        part = Table(np.where(np.isnan(part.values), middles, part.values), part.schema)
        rows = np.arange(len(part.values))
    return part.take_rows(rows[:: math.ceil(len(rows) / _TRIAL_ROWS)])


def _allowed_readings(table: Table, trial: Table, plan: Plan) -> Iterator[Reading]:
    """Yield the readings that could differ from the simpler ones, and that the table can afford."""
    n_rows, n_columns = table.shape
    n_values = np.array([len(np.unique(column)) for column in trial.values.T])
    yield plan.reading
    if n_values.max() > 2 and plan.reading == AS_GIVEN:
        yield NORMAL_SCORES
    has_ties = n_values.min() < 0.8 * len(trial.values)
    if has_ties and not plan.unordered and n_rows >= 2 * n_columns:
        yield LATENT
    if np.median(n_values) <= _TYPICAL_LEVELS and all(
        len(np.unique(column)) <= min(_MAX_LEVELS, n_rows / 10) for column in table.values.T
    ):
        yield CATEGORIES
    elif n_columns <= MAX_CURVED_COLUMNS:
        yield CURVES
