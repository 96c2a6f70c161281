"""The rows that an effect is estimated from: their weights, groups and gaps."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from sklearn_rcd._table import (
    Table,
    Weights,
    name_columns,
    split_off,
    split_weights,
    with_column,
    without_columns,
)
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.inspection._estimation import (
    FREE,
    MIN_GAPS,
    Design,
    EffectSample,
    Gaps,
    Ridge,
    WholeUnits,
    expand,
    renumber,
)
from sklearn_rcd.inspection._subject import as_categories

_MIN_UNITS = 10
"""With fewer groups than this, intervals that treat them as clusters say next to nothing."""
_MAX_CATEGORIES, _MIN_ROWS_PER_CATEGORY = 50, 10
_MAX_STRATA = 50
_MIN_ROWS_PER_UNIT = 1.5
_FINE_SHARE = 0.25
"""With this many distinct pairs of cause and effect per row, few rows agree in both by chance."""
_ROUGHNESS_LEVEL = 1e-6
_MIN_UNIT_SHARE = 0.02
"""Of the variance of the cause or the effect."""


class Labels(NamedTuple):
    """A number for each row, -1 for a gap, and what the numbers stand for."""

    codes: Indices
    levels: tuple[Hashable, ...]

    @classmethod
    def of(cls, table: Table, column: int = 0) -> "Labels":
        cells, levels = table.values[:, column], table.schema.levels[column]
        values = np.unique(cells[~np.isnan(cells)])
        codes = np.where(np.isnan(cells), -1, np.searchsorted(values, cells))
        if levels is not None:
            return cls(codes, tuple(levels[int(value)] for value in values))
        return cls(codes, tuple(int(v) if v.is_integer() else v for v in values.tolist()))


@dataclass(frozen=True)
class RowFacts:
    """The arguments that say something of each row."""

    weights: Weights | None
    clusters: Labels | None
    groups: Labels | None
    by: Labels | None
    factors: Floats | None = None
    """How many rows each stands for, where others lack their level of `by`."""

    def design(self, rows: Indices) -> Design:
        """Return the design of these rows. Uneven weights add up to Kish's effective size."""
        given = self.weights and self.weights.take(rows)
        weights = np.ones(len(rows)) if given is None else given.values
        copies = np.ones(len(rows)) if given and given.is_survey else weights
        if self.factors is not None:
            weights = weights * self.factors[rows]
            weights *= weights.sum() / (weights**2 / copies).sum()
        clusters = None if self.clusters is None else renumber(self.clusters.codes[rows])
        return Design(weights, copies, clusters)

    @classmethod
    def split(cls, X: Any, nodes: tuple[Hashable, ...], **given: Any) -> tuple[Any, "RowFacts"]:
        """Return X without the columns that hold these facts and are no nodes, and the facts."""
        weights = split_weights(X, given["sample_weight"], given["survey_weight"])[1]
        found: dict[str, Any] = dict.fromkeys(("clusters", "groups", "by"))
        for name in found:
            if given[name] is not None:
                found[name] = labels = Labels.of(split_off(X, given[name], name)[1])
                _check_labels(name, labels)
        names = {value for value in given.values() if isinstance(value, str)} - set(nodes)
        return without_columns(X, names), cls(weights, **found)

    def strata(self, n_rows: int) -> Iterator[tuple[Hashable, Mask]]:
        """Yield each level of `by` and its rows. A row of no weight is in none."""
        counts = np.ones(n_rows, bool) if self.weights is None else self.weights.values > 0
        if self.by is None:
            yield None, counts
        for code, level in enumerate(self.by.levels if self.by else ()):
            assert self.by is not None
            if (rows := counts & (self.by.codes == code)).any():
                yield level, rows


def _check_labels(name: str, labels: Labels) -> None:
    if name == "by":
        if not 0 < len(labels.levels) <= min(_MAX_STRATA, len(labels.codes) / 4):
            raise ValueError(
                f"by has {len(labels.levels):,} distinct values in {len(labels.codes):,} rows, and "
                "each would get an estimate. Give it a few levels, as with pandas.qcut."
            )
    elif n_gaps := np.count_nonzero(labels.codes < 0):
        raise ValueError(
            f"{name} is missing in {n_gaps:,} rows. Give every row a label, or drop those rows."
        )
    elif name == "clusters" and len(labels.levels) < 2:
        raise ValueError("clusters has one value, and an interval needs several. Leave it out.")


class Drawn(NamedTuple):
    sample: EffectSample
    units: str | None
    """How to name the units that are held fixed."""
    out_of_reach: float
    """The share of the rows that are of a kind which is hardly ever complete."""
    clustered_by: list[Hashable]
    """The covariates that name units within which the cause never varies."""


def draw_sample(
    table: Table, n_used: int, needed: list[int], facts: RowFacts, is_used: Mask
) -> Drawn:
    """Return the rows that have the `needed` columns, weighted to stand for all that are used.

    The table holds the cause, the effect and the covariates, which make `n_used`, and then further
    columns on which gaps may depend.
    """
    table = replace(table, weights=facts.weights)
    rows = np.flatnonzero(is_used)
    rows = rows[table.take_rows(rows).row_order()]
    whole, is_complete = facts.design(rows), table.is_complete(needed)[rows]
    design = facts.design(kept := rows[is_complete])
    cause, effect = table.values[kept, :2].astype(float).T
    covariates = table.take_columns(range(2, n_used)).take_rows(kept)

    # One kind of unit gets intercepts that cost no features. Any other kinds get indicators.
    kinds, shared = _find_units(covariates, design, cause, effect)
    clustered_by = [covariates.schema.labels[j] for j in shared]
    covariates = as_categories(covariates, kinds)
    groups = None if facts.groups is None else facts.groups.codes[rows]
    units, name = None, None
    if groups is not None and len(np.unique(groups[is_complete])) >= _MIN_UNITS:
        units, name, own = groups, "the groups", renumber(groups[is_complete])
        varying = [j for j in range(n_used - 2) if j not in kinds or _varies(kinds[j], own)]
        covariates = covariates.take_columns(varying)
    elif kinds:
        finest = max(kinds, key=lambda column: kinds[column].max())
        units, name = (
            _units_of(table.values[rows, 2 + finest]),
            name_columns(covariates.schema, [finest]),
        )
        covariates = covariates.take_columns(j for j in range(n_used - 2) if j != finest)
    sites = None
    if groups is not None and units is not groups:
        sites = renumber(groups[is_complete])
        covariates = with_column(covariates, groups[is_complete], "groups", categorical=True)
    if units is not None:
        units = renumber(units)
        # Where a few units hold most rows, an interval from their totals would say nothing.
        are_draws = name == "the groups" or _are_spread(units, whole.copies)
        clusters = units if whole.clusters is None and are_draws else whole.clusters
        whole = replace(whole, units=units, clusters=clusters)
    design, out_of_reach = replace(whole.take(is_complete), weights=design.weights), 0.0
    whole_units = None
    if whole.copies @ ~is_complete >= MIN_GAPS:
        predictors = table.take_rows(rows)
        if groups is not None and name != "the groups":
            predictors = with_column(predictors, groups, "groups", categorical=True)
        gaps = Gaps(predictors, needed, whole)
        design = replace(design, weights=gaps.weights, completion=gaps)
        out_of_reach = gaps.out_of_reach
        if units is not None:
            whole_units = _whole_units(predictors, whole, is_complete)
    sample = EffectSample(cause, effect, covariates, design, sites, whole_units)
    return Drawn(sample, name, out_of_reach, clustered_by)


def _whole_units(table: Table, whole: Design, is_complete: Mask) -> WholeUnits:
    cause, shares = table.values[:, [0]], None
    if table.schema.levels[0] is not None:
        may_be_at = (cause == np.unique(cause[is_complete])) | np.isnan(cause)
        shares = whole.unit_means(may_be_at)[is_complete]
    return WholeUnits(whole.says[is_complete], shares)


def with_known_strata(table: Table, facts: RowFacts, is_used: Mask) -> RowFacts:
    """Return the facts with weights by which the rows that have a level of `by` stand for all."""
    rows, given = np.flatnonzero(is_used), facts.weights
    if facts.by is None or np.count_nonzero(facts.by.codes[rows] < 0) < MIN_GAPS:
        return facts
    levels = np.where(facts.by.codes < 0, np.nan, facts.by.codes)
    table = with_column(replace(table, weights=given), levels, "by", allow_missing=True)
    rows = rows[table.take_rows(rows).row_order()]
    factors = np.zeros(len(levels))
    factors[rows] = Gaps(table.take_rows(rows), [table.shape[1] - 1], facts.design(rows)).factors
    return replace(facts, factors=factors)


def _units_of(cells: Floats) -> Indices:
    """A row that lacks its unit is one of its own."""
    own = np.nanmax(cells) + 1.0 + np.arange(len(cells))
    return renumber(np.where(np.isnan(cells), own, cells))


def _are_spread(units: Indices, counts: Floats) -> bool:
    """Whether the units, by Kish's count, are worth at least half the fewest that may serve."""
    sizes = np.bincount(units, counts)
    return bool(sizes.sum() ** 2 >= _MIN_UNITS / 2 * (sizes @ sizes))


def _varies(values: np.ndarray, units: Indices) -> bool:
    example = np.empty(units.max() + 1)
    example[units] = values
    return bool((values != example[units]).any())


def _find_units(
    covariates: Table, design: Design, cause: Floats, effect: Floats
) -> tuple[dict[int, Indices], list[int]]:
    """Return the covariates that name or number units, each with the unit of every row.

    Apart from them come those that should have been given as clusters.
    """
    found, shared, total = {}, [], design.copies.sum()
    for column, levels in enumerate(covariates.schema.levels):
        cells = covariates.values[:, column]
        if not (cells % 1 == 0).all():
            continue
        units = renumber(cells)
        n_units = units.max() + 1
        if n_units < _MIN_UNITS or n_units > total / _MIN_ROWS_PER_UNIT:
            continue
        if levels is not None:
            if n_units > min(_MAX_CATEGORIES, total / _MIN_ROWS_PER_CATEGORY):
                found[column] = units
        # An amount that is mostly zero numbers no units, however rough its other values are.
        elif _are_spread(units, design.copies) and _is_rough(
            covariates, column, units, design.copies, np.column_stack([cause, effect])
        ):
            if _varies(cause, units):
                found[column] = units
            elif design.clusters is None:
                shared.append(column)
    return found, shared


def _is_rough(table: Table, column: int, units: Indices, counts: Floats, targets: Floats) -> bool:
    """Whether the mean of a target differs between the column's values as no curve explains."""
    pairs = renumber(renumber(targets[:, 0]) * len(units) + renumber(targets[:, 1]))
    if pairs.max() > _FINE_SHARE * counts.sum():
        # Fine measurements agree only in copies of a row, as in a resample, which show no unit.
        cells = renumber(pairs * len(units) + units)
        counts = counts / np.bincount(cells, counts)[cells]
        if units.max() + 1 > counts.sum() / _MIN_ROWS_PER_UNIT:
            return False
    design = Design(counts, counts)
    linear, _, curves = expand(table, column, design.weights)
    values = np.column_stack([linear, curves()])
    # Ranks keep the test from firing on a few outliers.
    ranks = np.column_stack([_midranks(renumber(target), design.weights) for target in targets.T])
    residuals = Ridge(values, design).penalized(np.full(values.shape[1], FREE)).residuals(ranks)
    total, left, within = (
        design.weights @ part**2
        for part in (
            design.centered(ranks),
            residuals,
            replace(design, units=units).centered(ranks),
        )
    )
    n_between, n_within = units.max(), design.weights.sum() - units.max() - 1
    by_chance = within * n_between / n_within
    is_clear = left - within > by_chance * stats.f.isf(_ROUGHNESS_LEVEL, n_between, n_within)
    # Many rows also show the small steps of a true quantity, but its curve explains far more.
    is_large = left - within - by_chance > np.maximum((total - left) / 2, _MIN_UNIT_SHARE * total)
    return bool((is_clear & is_large).any())


def _midranks(codes: Indices, weights: Floats) -> Floats:
    totals = np.bincount(codes, weights)
    return np.asarray((totals.cumsum() - totals / 2)[codes])
