"""Rows that are alike their neighbours. This is the one notice that reads the order of the rows."""

import numpy as np

from sklearn_rcd._table._model import Table
from sklearn_rcd._typing import Floats

_MIN_ROWS, _PILOT_ROWS, _MAX_ROWS, _MAX_COLUMNS = 50, 256, 2000, 64
_CLEAR = 0.3
"""An autocorrelation of ranks."""
_FAR = 50


def find_alike_neighbours(table: Table) -> list[int]:
    """Return the columns in which neighbouring rows are alike, as no sorting explains."""
    if len(table.values) < _MIN_ROWS or getattr(table, "groups", None) is not None:
        return []
    columns = np.setdiff1d(np.arange(table.shape[1]), table.schema.unordered)
    columns = columns[:: -(-len(columns) // _MAX_COLUMNS) or 1]
    middle = max(len(table.values) - _MAX_ROWS, 0) // 2
    whole = table.values[middle : middle + _MAX_ROWS]
    # Whether a value is above the first of its column costs no sorting, and rules most tables out.
    pilot = whole[:_PILOT_ROWS, columns]
    is_high = pilot > np.sort(pilot[::16], axis=0)[len(pilot) // 32]
    if (_autocorrelations(is_high - is_high.mean(axis=0)) > _CLEAR / 2).sum() < 2:
        return []
    values = whole[:, columns].astype(float)
    labels = whole[:, table.schema.unordered]
    # Copies of a row are a flaw of their own.
    is_new = np.append(True, (np.nan_to_num(values[1:]) != np.nan_to_num(values[:-1])).any(axis=1))
    values, labels = values[is_new], labels[is_new]
    if len(values) < _MIN_ROWS:
        return []
    ranks = _unsorted(values, labels)
    varies = ranks.std(axis=0) > 1e-6
    ranks, columns = ranks[:, varies], columns[varies]
    near = _autocorrelations(ranks)
    distances = np.unique(np.linspace(2, min(_FAR, len(ranks) // 4), 12).astype(int))
    far = np.mean([_autocorrelations(ranks, distance) for distance in distances], axis=0)
    noise = 1 / np.sqrt(len(ranks))
    is_alike, is_local = near > max(_CLEAR, 4 * noise), (1 - near) < (1 - 2 * noise) * (1 - far)
    _DEBUG.append((near.round(2), far.round(2)))
    if (is_alike & is_local).sum() < 2 or 2 * is_local.sum() < len(columns):
        return []
    return list(columns[is_alike & is_local].tolist())

_DEBUG = []
def _autocorrelations(centred: Floats, distance: int = 1) -> Floats:
    """They come from differences, so that a steady drift does not lower them."""
    changes = np.square(centred[distance:] - centred[:-distance]).mean(axis=0)
    variances = np.square(centred).mean(axis=0)
    return np.asarray(np.where(variances > 0, 1 - changes / (2 * variances).clip(1e-300), 0))


def _unsorted(values: Floats, labels: Floats) -> Floats:
    """Return centred ranks, without what the columns that the rows are sorted by explain."""
    ranks = np.zeros(values.shape)
    for j, column in enumerate(values.T):
        is_seen = ~np.isnan(column)
        _, codes, counts = np.unique(column[is_seen], return_inverse=True, return_counts=True)
        ranks[is_seen, j] = (counts.cumsum() - counts / 2)[codes] / max(is_seen.sum(), 1) - 0.5
    keys = [np.ones((len(values), 1))]
    for j, column in enumerate(np.hstack([values, labels]).T):
        seen = column[~np.isnan(column)]
        distinct = np.unique(seen)
        if len(distinct) < 2 or np.count_nonzero(np.diff(seen)) >= len(distinct):
            continue
        if len(distinct) <= 20:
            keys.append(column[:, None] == distinct)
        elif j < values.shape[1] and abs(np.sign(np.diff(seen)).sum()) == len(distinct) - 1:
            keys.append(np.column_stack([ranks[:, j, None] ** [1, 2, 3], np.isnan(column)]))
    design = np.hstack(keys)
    return np.asarray(ranks - design @ np.linalg.lstsq(design, ranks)[0])
