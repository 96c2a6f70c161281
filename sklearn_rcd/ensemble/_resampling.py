"""Resampling a table that has groups."""

from dataclasses import replace

import numpy as np

from sklearn_rcd._table import Table, Weights
from sklearn_rcd._typing import Indices


def resample_groups(
    table: Table, share: float, rng: np.random.Generator, repeats: bool
) -> tuple[Table, Indices]:
    """Draw whole groups where they are many, and else a `share` of the rows of each."""
    assert table.groups is not None
    members, weights = table.groups.members(table.sorted_rows), table.weights

    def draw(size: int) -> Indices:
        return rng.choice(size, max(round(share * size), min(size, 2)), replace=repeats)

    if table.groups.are_many:
        rows = np.concatenate([members[k] for k in draw(len(members))])
    elif weights is None or not weights.are_whole:
        rows = np.concatenate([own[draw(len(own))] for own in members])
    else:
        counts = np.empty(len(table.values))
        for own in members:
            counts[own] = weights.take(own).draw(share, rng, repeats)
        return replace(table, weights=Weights(counts)).informative_rows(), np.flatnonzero(counts)
    rows.sort()
    return table.take_rows(rows), rows
