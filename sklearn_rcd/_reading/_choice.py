"""The choice of a reading: screen the table, then check the forms on a part of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_rcd._deadline import READING_SHARE, unless_late
from sklearn_rcd._features import AS_GIVEN, CATEGORIES, NORMAL_SCORES
from sklearn_rcd._reading._cells import can_stratify
from sklearn_rcd._reading._checks import checked_form
from sklearn_rcd._reading._decision import Reading
from sklearn_rcd._reading._screen import Screen, screen
from sklearn_rcd._reading._trial import trial_size
from sklearn_rcd._statistics import Redundancy, Sample
from sklearn_rcd._table import Suspicion, Table, declared_columns, find_codes, find_products
from sklearn_rcd._typing import Indices

_MIN_ROWS = 50
"""With fewer, no check has any power."""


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
        reason = "there are too few rows to check any reading"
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
    if len(usable := _usable_columns(sample, reading, seen)) > 1:
        form, reason = checked_form(reading.with_types(sample.table), seen, usable)
        reading = replace(reading, form=form, reason=reason)
    return reading, codes


def _is_all_categories(table: Table, unordered: set[int]) -> bool:
    """Whether there is nothing to check: among many labels, two values are categories too."""
    if 3 * len(unordered) < table.shape[1] and table.n_effective >= _MIN_ROWS:
        return False
    columns = (table.values[:, j] for j in range(table.shape[1]) if j not in unordered)
    has_more = (
        ((cells > np.nanmin(cells)) & (cells < np.nanmax(cells))).any() for cells in columns
    )
    return not any(has_more) and (bool(unordered) or table.n_effective > 2)


def _usable_columns(sample: Sample, reading: Reading, seen: Screen) -> Indices:
    """Return those that the checks can learn from: not derived, and measured often enough."""
    redundant = [found.column for found in (*sample.redundancies, *reading.products)]
    usable, table = np.setdiff1d(np.flatnonzero(seen.scores.any(axis=0)), redundant), sample.table
    if not table.incomplete:
        return usable
    n_seen = (~np.isnan(table.values[:, usable])).mean(axis=0) * trial_size(table)
    return usable[n_seen >= _MIN_ROWS / 2]
