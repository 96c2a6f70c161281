"""Telling curves from slopes that differ among groups, which bend a line through all of them."""

import math

import numpy as np

from sklearn_rcd._features import Encoding
from sklearn_rcd._table import Table

_MIN_ROWS_PER_GROUP = 30


def gain_of_own_slopes(table: Table, encoding: Encoding, target: int, given: list[int]) -> float:
    """Return the penalised deviance per row that slopes for each group save over common ones."""
    rows = table.is_complete([target, *given])
    if table.groups is None or not given or encoding.heads[target] > 1:
        return 0.0
    groups = table.groups.take(rows)
    if (n_rows := int(rows.sum())) <= _MIN_ROWS_PER_GROUP * groups.n_present:
        return 0.0
    features = encoding.features(table)[rows]
    causes = groups.centred(features[:, np.isin(encoding.owners, given)])
    effect = groups.centred(features[:, [encoding.starts[target]]])[:, 0]
    causes, effect = causes - causes.mean(axis=0), effect - effect.mean()

    def squares(own: np.ndarray | slice) -> float:
        slopes = np.linalg.lstsq(causes[own], effect[own])[0]
        return float(np.square(effect[own] - causes[own] @ slopes).sum()) + 1e-300

    # Akaike's charge suits slopes of which many differ a little.
    saved = math.log(squares(slice(None)) / sum(map(squares, groups.members())))
    return max(saved - 2 * (groups.n_present - 1) * causes.shape[1] / n_rows, 0.0)
