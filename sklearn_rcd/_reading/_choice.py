"""The choice of a reading: screen the table, then compare the forms on a part of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rcd._deadline import READING_SHARE, unless_late
from sklearn_rcd._features import AS_GIVEN, CATEGORIES, NORMAL_SCORES, Form
from sklearn_rcd._reading._cost import TRIAL_ROWS, Trial, can_stratify
from sklearn_rcd._reading._decision import Reading
from sklearn_rcd._reading._screen import Screen, screen
from sklearn_rcd._statistics import Redundancy, Sample
from sklearn_rcd._table import Suspicion, Table, declared_columns, find_codes, find_products

_MIN_ROWS = 50
_TRIAL_COLUMNS = 40


def choose_reading(sample: Sample, categorical: Any) -> Reading:
    """Return the best reading. The table was read with the parameter `categorical`."""
    table, schema = sample.table, sample.table.schema
    unordered = declared_columns(categorical, schema).union(schema.unordered)
    reading = Reading(AS_GIVEN, schema.labels, tuple(sorted(unordered)))
    if can_stratify(table) and _is_all_categories(table, unordered):
        return replace(reading, form=CATEGORIES, reason="every column holds categories")

    seen, suspicions = screen(sample), []
    reason, notes = "nothing in the values calls for another reading", seen.remarks()
    if table.n_effective < _MIN_ROWS:
        reason = "there are too few rows to compare readings"
    elif notes:
        # Normal scores suit most tables that have any remark, and take little time.
        unhurried, reading = reading, reading.hurried(NORMAL_SCORES)
        with unless_late(READING_SHARE):
            reading, codes = _best_reading(sample, unhurried, seen)
            if codes and reading.form != CATEGORIES:
                suspicions.append(Suspicion.of_codes(schema, codes))
            notes |= dict.fromkeys(codes, "holds codes that are no quantity")
    notes = dict.fromkeys(unordered, "its levels have no order") | notes
    return replace(
        reading,
        has_ties=bool(seen.excess[0].max() > 1 or reading.unordered),
        reason=reading.reason or reason,
        notes=tuple(sorted(notes.items())),
        suspicions=tuple(suspicions),
    )


def _best_reading(sample: Sample, reading: Reading, seen: Screen) -> tuple[Reading, dict[int, int]]:
    """Return the reading with its form, and the columns of codes as `find_codes` gives them."""
    codes = find_codes(sample.table, skipped=reading.unordered)
    products = tuple(Redundancy(*found) for found in find_products(sample.table))
    unordered = tuple(sorted({*reading.unordered, *codes}))
    reading = replace(reading, unordered=unordered, products=products)
    if costs := _compare(sample, reading, seen):
        form, *others = sorted(costs, key=costs.__getitem__)
        reason = f"{form.name} explain the table best"
        reason += f", ahead of {', '.join(other.name for other in others)}" * bool(others)
        reading = replace(reading, form=form, reason=reason)
    return reading, codes


def _is_all_categories(table: Table, unordered: set[int]) -> bool:
    """Whether there is nothing to compare: among many labels, two values are categories too."""
    if 3 * len(unordered) < table.shape[1] and table.n_effective >= _MIN_ROWS:
        return False
    columns = (table.values[:, j] for j in range(table.shape[1]) if j not in unordered)
    has_more = (
        ((cells > np.nanmin(cells)) & (cells < np.nanmax(cells))).any() for cells in columns
    )
    return not any(has_more) and (bool(unordered) or table.n_effective > 2)


def _compare(sample: Sample, reading: Reading, seen: Screen) -> dict[Form, float]:
    """Return the cost of each form that the table allows, on its most telling columns."""
    redundant = [found.column for found in (*sample.redundancies, *reading.products)]
    usable = np.setdiff1d(np.flatnonzero(seen.scores.any(axis=0)), redundant)
    table = reading.with_types(sample.table)
    if table.incomplete:
        share = min(TRIAL_ROWS, table.n_effective) / len(table.values)
        usable = usable[share * (~np.isnan(table.values[:, usable])).sum(axis=0) >= _MIN_ROWS / 2]
    if len(usable) < 2:
        return {}
    part = table.take_columns(seen.telling_columns(_TRIAL_COLUMNS, usable))
    trial = Trial(part.subsample(TRIAL_ROWS).compact())
    costs = trial.costs(forms := trial.forms_for(table))
    best = min(costs, key=costs.__getitem__)
    if part.n_effective > 2 * TRIAL_ROWS and best in (AS_GIVEN, NORMAL_SCORES):
        # Many rows turn a small misfit into links, which a richer form may do without.
        whole = Trial(part)
        if whole.n_links(best) > trial.n_links(best):
            return whole.costs(forms)
    return costs
