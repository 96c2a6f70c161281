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
    read_table,
    split_off,
    split_weights,
    with_column,
    without_columns,
)
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.inspection._estimation import FREE, Design, EffectSample, Ridge, expand

_MIN_UNITS = 10
"""With fewer groups than this, intervals that treat them as clusters say next to nothing."""
_MAX_CATEGORIES, _MIN_ROWS_PER_CATEGORY = 50, 10
_MAX_STRATA = 50
_ROUGHNESS_LEVEL = 1e-6
_MIN_UNIT_SHARE = 0.02
"""Of the variance of the cause or the effect."""
_CLEAR, _HARMLESS = 3.0, 0.4
"""In standard errors. A bias of 0.4 of one takes a coverage of 95% down to 93%."""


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

    @classmethod
    def split(cls, X: Any, nodes: tuple[Hashable, ...], **given: Any) -> tuple[Any, "RowFacts"]:
        """Return X without the columns that hold these facts and are no nodes, and the facts."""
        weights = split_weights(X, given["sample_weight"], given["survey_weight"])[1]
        found: dict[str, Labels | None] = dict.fromkeys(("clusters", "groups", "by"))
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


def draw_sample(table: Table, facts: RowFacts, is_used: Mask) -> tuple[EffectSample, str | None]:
    """Return these rows of a cause, an effect and covariates, and a name for the units, if any."""
    table = replace(table, weights=facts.weights)
    rows = np.flatnonzero(is_used)
    rows = rows[table.take_rows(rows).row_order()]
    cause, effect = table.values[rows, :2].astype(float).T
    covariates = table.take_columns(range(2, table.shape[1])).take_rows(rows)
    weights = np.ones(len(rows)) if covariates.weights is None else covariates.weights.values
    is_survey = facts.weights is not None and facts.weights.is_survey
    clusters = None if facts.clusters is None else _renumber(facts.clusters.codes[rows])
    design = Design(weights, np.ones(len(rows)) if is_survey else weights, clusters)

    # One kind of unit gets intercepts that cost no features. Any other kinds get indicators.
    kinds = _find_units(covariates, design, cause, effect)
    covariates = read_table(covariates, categorical=list(kinds), allow_missing=True)
    groups = None if facts.groups is None else _renumber(facts.groups.codes[rows])
    units, name = None, None
    if groups is not None and groups.max() + 1 >= _MIN_UNITS:
        units, name = groups, "the groups"
        kept = [
            j for j in range(covariates.shape[1]) if j not in kinds or _varies(kinds[j], groups)
        ]
        covariates = covariates.take_columns(kept)
    elif kinds:
        finest = max(kinds, key=lambda column: kinds[column].max())
        units, name = kinds[finest], name_columns(covariates.schema, [finest])
        covariates = covariates.take_columns(j for j in range(covariates.shape[1]) if j != finest)
    if groups is not None and units is not groups:
        covariates = with_column(covariates, groups, "groups", categorical=True)
    design = replace(design, units=units, clusters=units if clusters is None else clusters)
    return EffectSample(cause, effect, covariates, design), name


def _renumber(codes: np.ndarray) -> Indices:
    return np.unique(codes, return_inverse=True)[1]


def _varies(values: np.ndarray, units: Indices) -> bool:
    example = np.empty(units.max() + 1)
    example[units] = values
    return bool((values != example[units]).any())


def _find_units(
    covariates: Table, design: Design, cause: Floats, effect: Floats
) -> dict[int, Indices]:
    """Return the covariates that name or number units, each with the unit of every row."""
    found, total = {}, design.weights.sum()
    for column, levels in enumerate(covariates.schema.levels):
        cells = covariates.values[:, column]
        if not (np.nan_to_num(cells) % 1 == 0).all():
            continue
        units = _renumber(cells)
        n_units = units.max() + 1
        if n_units < _MIN_UNITS or n_units > total / 1.5:
            continue
        if levels is not None:
            if n_units > min(_MAX_CATEGORIES, total / _MIN_ROWS_PER_CATEGORY):
                found[column] = units
        elif _is_rough(covariates, column, units, design, np.column_stack([cause, effect])):
            if _varies(cause, units):
                found[column] = units
            elif design.clusters is None:
                name = covariates.schema.labels[column]
                warn_user(
                    f"Rows that share a value of {name!r} share their cause too, as if it were "
                    "given to whole clusters. The interval treats them as independent, and may be "
                    f"far too narrow. If they are not, give clusters={name!r}.",
                    DataWarning,
                )
    return found


def _is_rough(table: Table, column: int, units: Indices, design: Design, targets: Floats) -> bool:
    """Whether the mean of a target differs between the column's values as no curve explains."""
    linear, _, curves = expand(table, column, design.weights)
    values = np.column_stack([linear, curves, np.isnan(table.values[:, column])])
    # Ranks keep the test from firing on a few outliers.
    ranks = np.column_stack([_midranks(_renumber(target), design.weights) for target in targets.T])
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


def gaps_hide_confounding(table: Table, facts: RowFacts, rows: Mask, spare: list[int]) -> bool:
    """Whether the `spare` columns plainly confound, so much that their gaps would leave a bias.

    A column removes its confounding only from the rows that have it. What it leaves in the others
    follows from how far it moves a least-squares slope.
    """
    part = replace(table, weights=facts.weights).take_rows(rows)
    weights = np.ones(len(part.values)) if part.weights is None else part.weights.values
    design = Design(weights, weights)
    cause, effect, *blocks = (expand(part, j, weights).linear for j in range(part.shape[1]))
    if not cause.size or not effect.size:
        return False

    def regress(columns: list[Floats]) -> tuple[Floats, Floats]:
        values = np.column_stack([cause, *columns])
        smoother = Ridge(values, design).penalized(np.full(values.shape[1], FREE))
        noise = design.mean(smoother.residuals(effect[:, 0]) ** 2)
        own = np.eye(values.shape[1], cause.shape[1])
        return own.T @ smoother.slopes(effect[:, 0]), noise * (
            own.T @ smoother.solve(own)
        ).diagonal()

    full, variance = regress(blocks)
    short, wider = regress([block for j, block in enumerate(blocks, 2) if j not in spare])
    moved = np.abs(short - full)
    share = float(design.mean(np.isnan(part.values[:, spare])).mean())
    is_clear = moved > _CLEAR * np.sqrt(np.maximum(wider - variance, 0))
    return bool((is_clear & (moved * share > _HARMLESS * (1 - share) * np.sqrt(variance))).any())
