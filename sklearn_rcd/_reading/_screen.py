"""A quick look at some rows, which spares a table of plain Gaussian columns any check."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sklearn_rcd._statistics import Sample
from sklearn_rcd._typing import Floats, Indices

MAX_CURVED_COLUMNS = 1500

_CELLS = 2**17
_MIN_ROWS, _MAX_ROWS = 400, 2000
_MIN_SHARE = 1 / 16
"""Of a tall table. A misfit shows in far fewer rows than it takes to make a false edge."""
_MAX_TALL_ROWS = 2**18
_TIE_ROWS = 64
_FALSE_ALARMS = 1e-4
_MAX_CUBED_COLUMNS = 300
_N_COMPANIONS = 3
_SIGNS = (
    "has many ties",
    "is skewed",
    "has outliers or heavy tails",
    "has short tails",
    "has a curved relation",
    "has a spread that moves with another column's",
)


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


def screen(sample: Sample) -> Screen:
    """The standard deviations of all rows give away outliers among those that are not looked at."""
    table, n_columns = sample.table, sample.table.shape[1]
    wanted = min(max(_CELLS // n_columns, _MIN_ROWS), _MAX_ROWS)
    if n_columns <= _MAX_CUBED_COLUMNS:
        wanted = max(wanted, min(round(table.n_effective * _MIN_SHARE), _MAX_TALL_ROWS))
    rows = sample.subsample(wanted).values
    excess, is_gap = np.zeros((len(_SIGNS), n_columns)), np.isnan(rows)
    size = np.maximum(len(rows) - is_gap.sum(axis=0), 2) if table.incomplete else len(rows)
    steps = np.diff(np.sort(rows[:: math.ceil(len(rows) / _TIE_ROWS)], axis=0), axis=0)
    ties = (steps == 0).sum(axis=0) / np.maximum((steps >= 0).sum(axis=0), 1)
    centers, scales = sample.spreads
    scores = ((rows - centers) / np.where(scales > 0, scales, np.inf)).astype(np.float32)
    scores[is_gap] = 0.0
    np.subtract(
        scores,
        scores.sum(axis=0) / size,
        out=scores,
        where=~is_gap if table.incomplete else True,
        casting="unsafe",
    )
    spreads = np.sqrt(np.einsum("ij,ij->j", scores, scores) / size)
    varies = (ties < 1) | (spreads > 1e-3)
    scores /= np.where(varies & (spreads > 0), spreads, np.inf).astype(np.float32)
    hidden = -np.log(np.where(scales > 0, spreads, 1).clip(1e-9))
    squares = scores * scores
    skews = np.einsum("ij,ij->j", squares, scores) / size
    tails = (np.einsum("ij,ij->j", squares, squares) / size - 3) / np.sqrt(24 / size)

    # In few rows these moments are far from normal, which the Cornish-Fisher terms allow for.
    z = -ndtri(_FALSE_ALARMS / n_columns)
    excess[0] = ties / 0.25
    excess[1] = np.abs(skews) / np.sqrt(6 / size) / (z + 1.5 * z**3 / size)
    excess[2] = (tails / (z + 4 * z**2 / np.sqrt(size))).clip(0)
    excess[3] = (-tails / (z / (1 + 2 * z / np.sqrt(size)))).clip(0)
    excess[:4] *= varies
    excess[2] = np.maximum(excess[2], hidden * np.sqrt(2 * size) / z)
    if n_columns <= MAX_CURVED_COLUMNS:
        curves = [squares - skews.astype(np.float32) * scores - ~is_gap]
        if n_columns <= _MAX_CUBED_COLUMNS:
            curves.append(
                scores * (squares - (np.square(squares).sum(axis=0) / size).astype(np.float32))
            )
        limit = -ndtri(_FALSE_ALARMS / n_columns**2) * math.sqrt(len(rows))
        for curve in curves:
            products = _z_scores(curve).T @ scores
            strongest = np.maximum(products.max(axis=1), -products.min(axis=1))
            excess[4] = np.maximum(excess[4], strongest / limit)
        if n_columns <= _MAX_CUBED_COLUMNS:
            # Among Gaussian columns, sizes correlate less than the square of the correlation.
            sizes = np.abs(scores)
            sizes = _z_scores(np.where(is_gap, sizes.sum(axis=0) / size, sizes).astype(np.float32))
            units = _z_scores(scores)
            beyond = sizes.T @ sizes - np.square(units.T @ units) / len(rows) / np.mean(~is_gap)
            excess[5] = beyond.max(axis=1).clip(0) / limit
    # Numbers that stand for unordered categories have no shape.
    excess[:, table.schema.unordered] = 0
    return Screen(scores, excess)


def _z_scores(columns: NDArray[np.float32]) -> NDArray[np.float32]:
    centred = columns - columns.mean(axis=0)
    spreads = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(columns))
    centred /= np.where(spreads > 1e-4, spreads, np.inf)
    return centred
