"""A second test of the independences that look worst, which allows for curves and interactions.

Straight lines, ranks, latents and indicators only approximate how a column depends on its causes,
and many rows reveal the rest. That is no fault of the graph.
"""

import numpy as np
from scipy import stats

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.inspection._estimation import LINEAR, Design, Ridge, expand, expand_all

_ROWS_PER_FEATURE = 4
_NONLINEAR_LEVEL = 1e-3
_N_CURVES = 3


def second_opinions(
    table: Table, xs: Indices, y: int, given: Indices, if_nonlinear: bool
) -> Floats:
    """Return a log p-value for y and each of `xs` given the rest, or -inf for no opinion.

    With `if_nonlinear` there is one only where y is plainly no linear function of `given`.
    """
    found = np.full(len(xs), -np.inf)
    has_gaps = np.isin(xs, table.incomplete)
    for slots in np.flatnonzero(~has_gaps), *np.flatnonzero(has_gaps)[:, None]:
        if len(slots):
            part = table.take_columns([*given, y, *xs[slots]]).complete_rows()
            found[slots] = _test(part, len(given), if_nonlinear)
    return found


def _test(table: Table, n_given: int, if_nonlinear: bool) -> Floats | float:
    """The columns are the given ones, y, and each x."""
    n_rows, n_columns = table.shape
    if n_rows < _ROWS_PER_FEATURE * (n_given + _N_CURVES**2):
        return -np.inf
    ones = np.ones(n_rows)
    units = None if table.groups is None else np.unique(table.groups.codes, return_inverse=True)[1]
    design, target = Design(ones, ones, units=units), expand(table, n_given, ones)
    features = expand_all(table.take_columns(range(n_given)), ones, target.smooth)
    # Straight lines come first, then curves, and the most promising products.
    features = features.where(np.arange(len(features.terms)) < n_rows / _ROWS_PER_FEATURE)
    n_left = n_rows - len(features.terms) - (table.groups.n_present if table.groups else 1)
    residuals = Ridge(features.values, design).penalized(0.01 / features.priors).residuals
    if if_nonlinear:
        lines = features.values.where(features.families == LINEAR)
        straight = Ridge(lines, design).penalized(np.full(lines.width, 0.01)).residuals
        before, after = (np.square(fit(target.linear)).sum() for fit in (straight, residuals))
        n_added = len(features.terms) - lines.width
        critical = stats.f.isf(_NONLINEAR_LEVEL, max(n_added, 1), n_left)
        if not n_added or before <= after * (1 + critical * n_added / n_left):
            return -np.inf

    def line_and_curves(column: int) -> tuple[Floats, Floats]:
        _, smooth, curves = expand(table, column, ones)
        both = residuals(np.column_stack([smooth, curves()[:, :_N_CURVES]]))
        return both[:, : smooth.shape[1]], both

    y_line, y_curves = line_and_curves(n_given)
    found = []
    for column in range(n_given + 1, n_columns):
        x_line, x_curves = line_and_curves(column)
        either = _log_pvalue(y_line, x_curves, n_left), _log_pvalue(x_line, y_curves, n_left)
        found.append(min(min(either) + np.log(2), 0))
    return np.array(found)


def _log_pvalue(first: Floats, second: Floats, n_left: int) -> float:
    """Test that two blocks of residuals are uncorrelated, whatever their variances depend on."""
    n_rows, width = len(first), first.shape[1] * second.shape[1]
    if not 0 < _ROWS_PER_FEATURE * width <= n_left:
        return -np.inf
    products = (first[:, :, None] * second[:, None, :]).reshape(n_rows, width)
    solution, _, rank, _ = np.linalg.lstsq(products, np.ones(n_rows))
    statistic = products.sum(axis=0) @ solution * n_left / n_rows
    return float(stats.chi2.logsf(statistic, max(rank, 1)))
