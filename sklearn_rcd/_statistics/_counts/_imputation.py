"""Filling the gaps of a categorical table, by chained equations (van Buuren 2007).

Counts have no moments to complete, so each gap is drawn from its distribution given the column's
Markov boundary. Boundaries and distributions are learned from the rows that have the column.
"""

import math
from dataclasses import replace

import numpy as np

from sklearn_rcd._deadline import READING_SHARE, check_time, unless_late
from sklearn_rcd._statistics._counts._conditional_table import ConditionalTable
from sklearn_rcd._statistics._counts._counting import Counts
from sklearn_rcd._statistics._counts._tallies import Detail
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Mask

_N_ROUNDS, _SWEEPS_PER_ROUND = 3, 3
_MAX_MEMBERS = 8


def impute(table: Table) -> tuple[Table, Mask]:
    """Return the table without gaps, in `row_order`, and which pairs filled each other's gaps."""
    table = table.take_rows(table.row_order())
    gaps, (n_rows, size) = np.isnan(table.values), table.shape
    weights = np.ones(n_rows) if table.weights is None else table.weights.values
    values, rng = table.values.copy(order="F"), np.random.default_rng(0)
    counts = {j: np.bincount(values[~gaps[:, j], j].astype(np.intp)) for j in table.incomplete}
    # Columns and levels take their turns by their counts, so that their order cannot matter.
    boundaries: dict[int, list[int]] = {
        j: [] for j in sorted(counts, key=lambda j: sorted(counts[j]))
    }

    places = {j: (np.flatnonzero(~gaps[:, j]), np.flatnonzero(gaps[:, j])) for j in counts}

    def sweep() -> None:
        for j, members in boundaries.items():
            check_time()
            (seen, unseen), regressors = places[j], values.T[members]
            classes, levels = (
                values.T[j][seen].astype(np.intp),
                np.argsort(counts[j], kind="stable"),
            )
            model = ConditionalTable(classes, len(levels), regressors.take(seen, 1), weights[seen])
            shares = model.probabilities(regressors[:, unseen])
            bounds = shares[:, levels].cumsum(axis=1)[:, :-1]
            values[unseen, j] = levels[(rng.random((len(unseen), 1)) > bounds).sum(axis=1)]

    sweep()
    with unless_late(READING_SHARE):
        for _ in range(_N_ROUNDS):
            # Each column stands twice: filled as a regressor, and with its gaps as a target.
            both = table.take_columns([*range(size), *boundaries])
            both.values[:, :size] = values
            tallied = Counts(both)
            boundaries = {
                j: _select(tallied, size + slot, j, size) for slot, j in enumerate(boundaries)
            }
            for _ in range(_SWEEPS_PER_ROUND):
                sweep()
    is_linked = np.zeros((size, size), dtype=bool)
    for j, members in boundaries.items():
        is_linked[j, members] = is_linked[members, j] = True
    return replace(table, values=values, incomplete=()), is_linked


def _select(counts: Counts, target: int, twin: int, size: int) -> list[int]:
    """Add the column whose G is furthest above its mean by chance, while that is plainly so."""
    members: list[int] = []
    while len(members) < min(_MAX_MEMBERS, size - 1):
        check_time()
        others = np.delete(np.arange(size), [twin, *members])
        family = np.array([[target, *members]], dtype=np.intp)
        tallies = counts.of_g.tally(counts.tallier.scan, family, others, Detail.MEAN)
        chance = np.maximum(tallies.g_mean[0], 1)
        # The root of a chi-squared is nearly normal, with a standard deviation of 0.7.
        excess = np.sqrt(np.maximum(tallies.gain[0], 0)) - np.sqrt(chance)
        if excess.max() < math.sqrt(math.log(size)):
            break
        members.append(int(others[excess.argmax()]))
    return members
