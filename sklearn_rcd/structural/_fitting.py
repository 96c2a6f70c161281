"""From a table and a DAG to a mechanism for each column: which rows each is fitted on."""

from itertools import compress
from typing import Any

import numpy as np
from scipy.special import chdtrc
from sklearn.linear_model import LogisticRegression

from sklearn_rcd._table import Table, centers_and_scales
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd._warn import warn_user
from sklearn_rcd.estimators import map_seeds
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.structural._mechanisms import (
    Family,
    LabelMechanism,
    NumberMechanism,
    encode,
    fit_mechanism,
)
from sklearn_rcd.structural._structure import Structure
from sklearn_rcd.structural._system import System

_ROWS_PER_PARENT = 10
"""With fewer complete rows than this for each parent, rows with gaps among them are used too."""
_MIN_INCOMPLETE = 10
"""Fewer rows with a gap than this cannot show what the gaps depend on."""
_MOSTLY_SEEN = 0.6
"""A column can explain a family's gaps only if this share of the rows with one have its value."""
_GAP_LEVEL = 1e-3
"""The level of the test that gaps depend on other columns. Needless weights only add noise."""
_MAX_INVERSE_CHANCE = 10.0
"""No complete row counts for more than this many average ones, so that a few cannot decide."""


def fit_system(
    table: Table,
    structure: Structure,
    estimators: tuple[Any, Any],
    seed: int,
    *,
    n_jobs: int | None,
    verbose: bool,
) -> System:
    """Fit a mechanism for each column. `estimators` are the user's regressor and classifier."""
    table = _in_canonical_order(table)
    for column, parents in enumerate(structure.parents):
        _check_rows(table, column, parents)
    mechanisms = map_seeds(
        _fit_column,
        (table, structure, estimators, seed),
        range(table.shape[1]),
        n_jobs=n_jobs,
        bar="mechanisms" if verbose else None,
    )
    lows, highs = (end.reduce(table.values).astype(float) for end in (np.fmin, np.fmax))
    set_in = [_set_in(table, column) for column in range(table.shape[1])]
    shares = _group_shares(table)
    return System(structure, mechanisms, lows, highs, table.spreads[1], shares, set_in, seed)


def _in_canonical_order(table: Table) -> Table:
    """Spell counts out as rows, and sort the rows so that their order in X decides nothing."""
    if table.weights is not None and table.weights.are_whole:
        table = table.repeated()
    order = table.row_order()
    if table.groups is not None:
        order = np.concatenate(table.groups.members(order))
    return Table(
        np.asfortranarray(table.values[order], dtype=float),
        table.schema,
        table.incomplete,
        weights=table.weights and table.weights.take(order),
        groups=table.groups and table.groups.take(order),
    )


def _set_in(table: Table, column: int) -> list[int]:
    return sorted(table.groups.set_in(table.schema.labels[column])) if table.groups else []


def _usable_rows(table: Table, column: int, parents: list[int]) -> tuple[Mask, Mask]:
    """Return the rows that show the whole family at work, and those that are to be used."""
    has_value = ~np.isnan(table.values[:, column])
    if table.groups is not None:
        has_value &= ~np.isin(table.groups.codes, _set_in(table, column))
    is_complete = has_value & ~np.isnan(table.values[:, parents]).any(axis=1)
    is_enough = is_complete.sum() >= min(_ROWS_PER_PARENT * (len(parents) + 1), has_value.sum() / 2)
    return is_complete, is_complete if is_enough else has_value


def _check_rows(table: Table, column: int, parents: list[int]) -> None:
    is_complete, is_used = _usable_rows(table, column, parents)
    names = table.schema.list_names
    if not is_used.any():
        raise ValueError(
            f"Column {names([column])} is missing, or was set from outside, in every row, so its "
            "mechanism cannot be learned. Drop it, or add rows that show it."
        )
    if is_complete.sum() < is_used.sum():
        warn_user(
            f"Only {is_complete.sum()} rows have {names([column])} and all of its parents "
            f"{names(parents)}. Gaps among those were filled with the median, which weakens their "
            "effects on it. Drop a parent that is seldom measured.",
            DataWarning,
        )


def _fit_column(
    table: Table, structure: Structure, estimators: tuple[Any, Any], seed: int, column: int
) -> NumberMechanism | LabelMechanism:
    parents, schema = structure.parents[column], table.schema
    rows = np.flatnonzero(_usable_rows(table, column, parents)[1])
    given = table.values[:, parents][rows]
    weights = np.ones(len(table.values)) if table.weights is None else table.weights.values
    if np.isnan(given).any():
        medians = np.nanquantile(table.values[:, parents], 0.5, axis=0, method="lower")
        given = np.where(np.isnan(given), medians, given)
    else:
        weights = weights * _inverse_chances(table, structure, column)
    kind = "rating" if column in schema.ordered else "label" if schema.levels[column] else "number"
    family = Family(
        table.values[rows, column],
        given,
        tuple(len(schema.levels[j] or ()) for j in parents),
        weights[rows],
        np.full(len(rows), -1) if table.groups is None else table.groups.codes[rows],
        0 if table.groups is None else len(table.groups.levels),
        kind,
        column in structure.set_aside,
    )
    return fit_mechanism(family, *estimators, np.random.default_rng([seed, column]))


def _inverse_chances(table: Table, structure: Structure, column: int) -> Floats:
    """Weight the complete rows of a family so that they stand for all rows.

    If gaps depend on other columns, those rows are not typical. A logistic regression on the
    columns next to the family gives each row's chance of being complete.
    """
    family = [column, *structure.parents[column]]
    is_complete, unchanged = (
        ~np.isnan(table.values[:, family]).any(axis=1),
        np.ones(len(table.values)),
    )
    if min(is_complete.sum(), (~is_complete).sum()) < _MIN_INCOMPLETE:
        return unchanged
    nearby = sorted(structure.around(family))
    is_seen = ~np.isnan(table.values[np.ix_(~is_complete, nearby)])
    nearby = list(compress(nearby, is_seen.mean(axis=0) >= _MOSTLY_SEEN))
    if not nearby:
        return unchanged
    cells = table.values[:, nearby]
    inputs, owners = encode(cells, tuple(len(table.schema.levels[j] or ()) for j in nearby))
    inputs = np.where(np.isnan(cells)[:, owners], np.nan, inputs)
    if not inputs.size:
        return unchanged
    centers, scales = centers_and_scales(inputs, None)
    inputs = np.nan_to_num((inputs - centers) / np.where(scales > 0, scales, 1.0))
    model = LogisticRegression().fit(inputs, is_complete)
    chances, share = model.predict_proba(inputs)[:, 1].clip(1e-9, 1 - 1e-9), is_complete.mean()
    ratios = np.where(is_complete, chances / share, (1 - chances) / (1 - share))
    if chdtrc(inputs.shape[1], max(2 * np.log(ratios).sum(), 0)) > _GAP_LEVEL:
        return unchanged
    return np.asarray(np.minimum(share / chances, _MAX_INVERSE_CHANCE))


def _group_shares(table: Table) -> Floats:
    """Groups in which a column was set from outside are not drawn, unless there are no others."""
    if (groups := table.groups) is None:
        return np.empty(0)
    totals = np.bincount(groups.codes, table.row_weights, len(groups.levels)).astype(float)
    untouched = totals * ~np.isin(np.arange(len(totals)), [code for code, _ in groups.targets])
    totals = untouched if untouched.any() else totals
    return totals / totals.sum()
