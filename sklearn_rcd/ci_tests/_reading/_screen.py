"""A quick look at some rows, which spares a table of plain Gaussian columns any comparison."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

MAX_CURVED_COLUMNS = 1500

_CELLS = 2**17
_MIN_ROWS, _MAX_ROWS = 400, 2000
_TIE_ROWS = 64
_FALSE_ALARMS = 1e-4
_MAX_CUBED_COLUMNS = 300
_N_COMPANIONS = 3
_SIGNS = ("has many ties", "is skewed", "has outliers or heavy tails", "has short tails", "bends")


class Screen(NamedTuple):
    """What was seen. Nothing in it depends on the order of the columns."""

    scores: NDArray[np.float32]
    """The z-scores of the rows that were looked at."""
    excess: Floats
    """Per sign and column, the evidence over its threshold: above 1, the sign is there."""

    def remarks(self) -> dict[int, str]:
        """Return the first sign of each column that has one."""
        seen = self.excess > 1
        return {j: _SIGNS[seen[:, j].argmax()] for j in np.flatnonzero(seen.any(axis=0)).tolist()}

    def telling_columns(self, count: int, usable: Indices) -> Indices:
        """Return the most suspect of the `usable` columns, each with those that go with it."""
        scores = self.scores[:, usable]
        suspicion = np.log1p(self.excess[:, usable]).sum(axis=0)
        if len(usable) <= count:
            return usable[np.argsort(-suspicion, kind="stable")]
        # Signed roots tame outliers, and sizes show a U shape.
        tamed = _z_scores(np.sign(scores) * np.sqrt(np.abs(scores)))
        sizes, chosen = _z_scores(np.abs(tamed)), dict[int, None]()
        if len(usable) <= MAX_CURVED_COLUMNS:
            # The oddest columns are rare flags, which tell little. So among all that are plainly
            # suspect, the best connected come first.
            links = np.square(np.square(tamed.T @ tamed / len(tamed))).sum(axis=0)
            suspicion = np.minimum(self.excess[:, usable].max(axis=0), 2) + links / links.max() / 9
        for seed in np.argsort(-suspicion, kind="stable").tolist():
            ties = np.abs([tamed[:, seed] @ tamed, sizes[:, seed] @ tamed, tamed[:, seed] @ sizes])
            ties[:, list(chosen)] = 0
            nearest = np.argsort(-ties.max(axis=0))[: 1 + _N_COMPANIONS]
            chosen |= dict.fromkeys([seed, *nearest.tolist()])
            if len(chosen) >= count:
                break
        return usable[list(chosen)]


def screen(table: Table, deviations: Floats | None) -> Screen:
    """`deviations` are those of all rows, if known: they give away outliers in the other rows."""
    n_rows, n_columns = table.shape
    wanted = min(max(_CELLS // n_columns, _MIN_ROWS), _MAX_ROWS)
    rows = np.array(table.values[:: math.ceil(n_rows / wanted)], dtype=float)
    if table.incomplete:
        rows = np.where(np.isnan(rows), np.nanmedian(table.values, axis=0), rows)
    size, excess = len(rows), np.zeros((len(_SIGNS), n_columns))
    ties = (np.diff(np.sort(rows[:: math.ceil(size / _TIE_ROWS)], axis=0), axis=0) == 0).mean(
        axis=0
    )
    with np.errstate(all="ignore"):
        rows -= rows.mean(axis=0)
        spreads = np.sqrt(np.einsum("ij,ij->j", rows, rows) / size)
        varies = (rows != rows[0]).any(axis=0) & (spreads > 0) & np.isfinite(spreads)
        scores = np.where(varies, rows / spreads, 0).astype(np.float32)
        hidden = (
            0
            if deviations is None
            else np.nan_to_num(np.log(deviations / spreads), posinf=9, neginf=0)
        )
    squares = scores * scores
    skews = np.einsum("ij,ij->j", squares, scores) / size
    tails = (np.einsum("ij,ij->j", squares, squares) / size - 3) / math.sqrt(24 / size)

    # In few rows these moments are far from normal, which the Cornish-Fisher terms allow for.
    z = -ndtri(_FALSE_ALARMS / n_columns)
    excess[0] = ties / 0.25
    excess[1] = np.abs(skews) / math.sqrt(6 / size) / (z + 1.5 * z**3 / size)
    excess[2] = (tails / (z + 4 * z**2 / math.sqrt(size))).clip(0)
    excess[3] = (-tails / (z / (1 + 2 * z / math.sqrt(size)))).clip(0)
    excess[:4] *= varies
    excess[2] = np.maximum(excess[2], hidden * math.sqrt(2 * size) / z)
    if n_columns <= MAX_CURVED_COLUMNS:
        bends = [squares - skews * scores]
        if n_columns <= _MAX_CUBED_COLUMNS:
            bends.append(scores * (squares - (squares * squares).mean(axis=0)))
        limit = -ndtri(_FALSE_ALARMS / n_columns**2) * math.sqrt(size)
        for bend in bends:
            products = _z_scores(bend).T @ scores
            strongest = np.maximum(products.max(axis=1), -products.min(axis=1))
            excess[4] = np.maximum(excess[4], strongest / limit)
    # Numbers that stand for unordered categories have no shape.
    for column in set(table.schema.categorical).difference(table.schema.ordered):
        if len(table.schema.levels[column] or ()) > 2:
            excess[:, column] = 0
    return Screen(scores, excess)


def _z_scores(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    centred = columns - columns.mean(axis=0)
    spreads = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(columns))
    centred /= np.where(spreads > 1e-4, spreads, np.inf)
    return centred
