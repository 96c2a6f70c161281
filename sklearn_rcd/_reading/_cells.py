"""Whether columns with few levels act in combinations, which only tables of counts can hold."""

import math
from collections.abc import Sequence

import numpy as np

from sklearn_rcd._features import GENERAL, NORMAL_SCORES
from sklearn_rcd._reading._trial import MIN_ROWS_PER_GROUP, Trial
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices

_MAX_LEVELS, _TYPICAL_LEVELS = 100, 8
"""With more, most cells of a family's table would be empty."""


def can_stratify(table: Table) -> bool:
    """Whether each group can have tables of counts. Experiments need effects that groups share."""
    if (groups := table.groups) is None:
        return True
    return not groups.targets and table.n_effective >= MIN_ROWS_PER_GROUP * groups.n_present


def is_coarse(table: Table, trial: Trial) -> bool:
    typical = np.median([len(trial.counts(j)) for j in range(trial.table.shape[1])])
    most = min(_MAX_LEVELS, table.n_effective / 10)
    is_possible = typical <= _TYPICAL_LEVELS and can_stratify(table)
    return bool(is_possible) and all(len(np.unique(c)) <= most for c in table.values.T)


def needs_cells(trial: Trial) -> bool:
    """Whether a mean for each combination of levels beats a sum of lines, by BIC."""
    encoding, values = trial.statistics(NORMAL_SCORES).encoding, trial.table.values
    codes = [np.unique(column, return_inverse=True)[1] for column in values.T]
    blocks = [encoding.block_of_values(j, column).T for j, column in enumerate(values.T)]
    gain = 0.0
    for target, members in enumerate(trial.boundaries(GENERAL)):
        if members and (rows := trial.table.is_complete([target, *members])).any():
            effect = blocks[target][rows]
            design = np.hstack([np.ones((len(effect), 1)), *(blocks[j][rows] for j in members)])
            gain += _bic(effect, design @ np.linalg.lstsq(design, effect)[0], design.shape[1])
            gain -= _bic_of_cells(effect, [codes[j][rows] for j in members])
    return gain > 0


def _bic_of_cells(effect: Floats, causes: Sequence[Indices]) -> float:
    """Split the rows by each cause for which that pays, the strongest first."""

    def split(cells: Indices, cause: Indices) -> tuple[float, Indices]:
        cells = cells * (cause.max() + 1) + cause
        cells = (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
        sizes = np.bincount(cells)
        means = np.array([np.bincount(cells, feature) / sizes for feature in effect.T])
        return _bic(effect, means.T[cells], len(sizes)), cells

    best, cells = _bic(effect, effect.mean(axis=0), 1), np.zeros(len(effect), dtype=np.intp)
    for cause in sorted(causes, key=lambda cause: split(cells, cause)[0]):
        best, cells = min((best, cells), split(cells, cause), key=lambda step: step[0])
    return best


def _bic(effect: Floats, fitted: Floats, n_means: int) -> float:
    (n_rows, width), residuals = effect.shape, effect - fitted
    # One row's worth of variance keeps an exact fit from deciding for the whole table.
    log_variance = np.linalg.slogdet((residuals.T @ residuals + np.eye(width)) / n_rows)[1]
    return float(n_rows * log_variance + width * n_means * math.log(n_rows))
