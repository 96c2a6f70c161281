"""The slope of an effect on its cause, with covariates held fixed, and its interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from sklearn_rcd._features import SplineBasis, center_and_scale, standardize
from sklearn_rcd._table import Table, name_columns, require_memory
from sklearn_rcd._typing import Floats

_MAX_BENDS = 6
_ROWS_PER_BEND = 25
_CURVE_LEVEL = 1e-4
_NOTHING_LEFT = 1e-10
"""As a share of a column's variance."""


class Slope(NamedTuple):
    estimate: float
    error: float
    dofs: int
    squares: float
    """The sum of the squared residuals."""

    def interval(self, confidence: float) -> tuple[float, float]:
        reach = self.error * float(stats.t.isf((1 - confidence) / 2, self.dofs))
        return self.estimate - reach, self.estimate + reach


def adjusted_slope(table: Table) -> Slope:
    """The columns are the cause, the effect and the covariates. No value may be missing."""
    n_rows, schema = len(table.values), table.schema
    width = sum(len(levels) if levels else 1 + _MAX_BENDS for levels in schema.levels)
    require_memory(32 * n_rows * width, f"A regression on {width:,} features")
    (cause, effect, *covariates) = table.values.T.astype(float)
    straight, curved = [np.ones(n_rows)], list[Floats]()
    n_bends = min(n_rows // (_ROWS_PER_BEND * max(len(covariates), 1)), _MAX_BENDS)
    for column, levels in zip(covariates, schema.levels[2:], strict=True):
        if levels is not None:
            straight += [standardize(1.0 * (column == code)) for code in range(1, len(levels))]
        else:
            straight.append(standardize(column))
            if n_bends and (bends := SplineBasis.fit(column, n_bends)):
                curved += list(bends(column))
    slope = _fit(cause, effect, straight)
    if slope is None:
        held = f" with {name_columns(schema, range(2, table.shape[1]))} held fixed"
        raise ValueError(
            f"The effect of {schema.list_names([0])} cannot be estimated: in these {n_rows:,} rows "
            f"too little of its variation is left{held * bool(covariates)}. Use rows in which it "
            "varies on its own."
        )
    flexible = _fit(cause, effect, straight + curved) if curved else None
    return flexible if flexible and _is_biased(slope, flexible) else slope


def _is_biased(straight: Slope, flexible: Slope) -> bool:
    """Whether curves in the covariates are plainly there, and change the answer."""
    n_curves = straight.dofs - flexible.dofs
    critical = stats.f.isf(_CURVE_LEVEL, max(n_curves, 1), flexible.dofs)
    fits_better = straight.squares > flexible.squares * (1 + critical * n_curves / flexible.dofs)
    return bool(fits_better) and abs(straight.estimate - flexible.estimate) > straight.error


def _fit(cause: Floats, effect: Floats, features: list[Floats]) -> Slope | None:
    """Return least squares with the HC3 error, or None if the features leave nothing to fit."""
    held = linalg.orth(np.transpose(features), rcond=1e-9)
    x, y = (scores - held @ (held.T @ scores) for scores in map(standardize, (cause, effect)))
    spread, dofs = float(x @ x), len(x) - held.shape[1] - 1
    if spread < _NOTHING_LEFT * len(x) or dofs < 1:
        return None
    slope = float(x @ y) / spread
    residuals, leverages = y - slope * x, np.vecdot(held, held) + x**2 / spread
    squares = float(residuals @ residuals)
    # A row that is fitted exactly, such as the only treated one, shows nothing of its own noise.
    is_exact = leverages > 1 - 1e-8
    noises = np.where(is_exact, squares / dofs, (residuals / (1 - leverages + is_exact)) ** 2)
    units = center_and_scale(effect)[1] / center_and_scale(cause)[1]
    return Slope(units * slope, units * math.sqrt(x**2 @ noises) / spread, dofs, squares)
