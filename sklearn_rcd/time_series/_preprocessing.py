"""All that is done to the rows before a learner sees them, and undone after a forecast."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._table import (
    LaggedTable,
    Series,
    Table,
    Times,
    Weights,
    counted_times,
    decode,
    make_frame,
    name_columns,
    packed_dates,
    plan_missing,
    read_labels,
    read_like,
    read_times,
    refuse_unread_column,
    unread_times,
    without_values,
)
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.time_series._cycles import Cycle, find_cycles
from sklearn_rcd.time_series._diagnosis import Innovations
from sklearn_rcd.time_series._panel import count_waves, is_short, within_units
from sklearn_rcd.time_series._rows import Layout, in_order, placed, split_layout, with_clock
from sklearn_rcd.time_series._scales import Scale, choose_scales
from sklearn_rcd.time_series._time_effects import (
    MIN_UNITS,
    TimeEffects,
    has_time_effects,
    without_lone_steps,
    without_step_means,
)
from sklearn_rcd.time_series._trend_and_seasons import (
    Baseline,
    numeric_columns,
    unit_means,
    without_rounding,
)

_MAX_LISTED = 6
"""The scales that a summary names, which is as many items as its other lines have."""


class NewRows(NamedTuple):
    series: Series
    """On its scales, and without the baseline, the `effects` and the `levels`."""
    levels: Floats
    """By unit and series."""
    effects: TimeEffects | None
    layout: Layout
    order: Indices
    given: Series
    """As X has them."""


class Removal(NamedTuple):
    """What the parameters ask to be taken out of the series."""

    trend: bool
    period: Any
    time_effects: Any
    chooses_scales: bool
    """False if the user chose the test, which then gets each series on its own scale and type."""


class Preparation:
    """The series of a fit, with their clock, their scales, and all that is taken out of them."""

    _time_name: str | None = None
    """The name that was given as `times`, "" for an array, and None if none were given."""
    _flags: tuple[int, ...] = ()
    """The categories with two levels that are read as 0 and 1, so that they can lose a mean."""
    _scales: tuple[tuple[int, Scale], ...] = ()
    _effects: TimeEffects | None = None
    _cycles: tuple[Cycle, ...] = ()

    def __init__(
        self,
        X: Any,
        groups: Any,
        times: Any,
        read: Callable[[Any], Table],
        missing_values: Any,
        removal: Removal,
    ) -> None:
        self.is_panel, self._group_name = groups is not None, isinstance(groups, str) and groups
        self._time_name = times if times is None or isinstance(times, str) else ""
        X, layout = split_layout(X, groups, times)
        if not layout.times:
            refuse_unread_column(X)
        table = read(X)
        layout, self._clock = with_clock(X, layout, self._group_name)
        plan = plan_missing(table, missing_values)
        self._sentinels, table = dict(plan.codes), without_values(table, plan.codes)
        for suspicion in plan.suspicions:
            warn_user(suspicion.message, DataWarning)
        if table.blank:
            raise ValueError(
                f"Every value is missing (NaN) in {name_columns(table.schema, table.blank)}. "
                "Drop such columns."
            )
        if groups is None and not self._clock and getattr(getattr(X, "index", 0), "nlevels", 1) > 1:
            warn_user(
                "The index of X has several levels, but its rows are read as one long series. If "
                "they are a panel, name the level of its units with groups=. If not, use "
                "X.reset_index(drop=True).",
                DataWarning,
            )
        unread = unread_times(X, table, layout.units, self._group_name)
        for message in packed_dates(layout.times) if layout.times else unread:
            warn_user(message, DataWarning)
        self.series, order = in_order(table, layout, self._clock)
        dates = _dates(layout.times) if layout.times else None
        self._cycles = tuple(find_cycles(self.series, None if dates is None else dates[order]))
        self._units = {name: unit for unit, name in enumerate(layout.names)}
        self._last_number = None if layout.numbers is None else int(layout.numbers[-1])
        self._fit_removal(removal)

    def _fit_removal(self, removal: Removal) -> None:
        """Choose the scales first, since a level or a season adds to a series on only one."""
        trend, periods = removal.trend, _check_period(removal.period)
        time_effects = _check_time_effects(removal.time_effects, len(self._units))
        if periods is None:
            found = Innovations(self.series).period()
            periods = (found,) if found else ()

        def without_shared(series: Series) -> Series:
            left = Baseline.fit(series, trend, periods).remove(series)
            return left if time_effects is False else without_step_means(left)

        if removal.chooses_scales and (self.is_panel or trend or periods):
            levels = self.series.schema.levels
            self._flags = tuple(j for j, found in enumerate(levels) if len(found or ()) == 2)
            self._scales = tuple(choose_scales(self.series, without_shared, trend).items())
        series = self._on_scales(self.series)
        self.baseline = Baseline.fit(series, trend, periods)
        series = self.baseline.remove(series)
        if has_time_effects(series) if time_effects is None else time_effects:
            self._effects = TimeEffects.fit(series)
        self._levels = self._own_levels(_without(self._effects, series))

    @cached_property
    def left(self) -> Series:
        """The series of the fit, as the learner gets them."""
        left = self._centred(self._on_scales(self.series), self._levels, self._effects)
        return without_lone_steps(left) if self._effects else left

    def own_lags(self, max_lag: int) -> tuple[LaggedTable, Indices]:
        """Return the table that the learner gets, and its rows in the series."""
        return self._lagged(self.left, max_lag)

    def lags(self, X: Any, groups: Any, max_lag: int, needed_lag: int) -> LaggedTable:
        """Return the table for an effect, which is in the units of X whatever the scales.

        Each lag costs a short panel a wave, so it goes back little beyond the `needed_lag`.
        """
        series, baseline = self._as_numbers(self.read(X, groups, None).given), self.baseline
        if self._scales:
            baseline = baseline.refitted(self._as_numbers(self.series))
        left = baseline.remove(series)
        if self._effects:
            left = without_lone_steps(_without(TimeEffects.fit(left), left))
        values = left.values - self._own_levels(left)[left.units]
        centred = left.with_values(without_rounding(values, series.values))
        if not (self.is_panel and is_short(left)):
            return self._lagged(centred, max_lag)[0]
        max_lag = max(needed_lag, min(max_lag, count_waves(left) // 4))
        table, rows = self._lagged(centred, max_lag)
        units, steps = left.units[rows := np.sort(rows)], left.steps[rows]
        values = left.at(units[:, None], steps[:, None] - np.arange(max_lag + 1))
        return replace(
            table, short_panel=Series(values.reshape(table.shape), table.schema, steps, units)
        )

    def log_slopes(self, rows: NewRows, max_lag: int) -> float:
        """Return what the scales add to the mean log density of a step."""
        given = rows.given
        values = given.values[given.steps - given.steps[given.firsts][given.units] >= max_lag]
        return float(sum(np.nanmean(scale.log_slopes(values[:, j])) for j, scale in self._scales))

    @property
    def has_time_effects(self) -> bool:
        return self._effects is not None

    def read(self, X: Any, groups: Any, times: Any) -> NewRows:
        """Read new rows as those of the fit were read."""
        names = *read_labels(X)[0], *getattr(getattr(X, "index", 0), "names", ())
        if groups is None and self._group_name and self._group_name in names:
            groups = self._group_name
        if times is None and self._time_name and self._time_name in names:
            times = self._time_name
        if self.is_panel != (groups is not None):
            remedy = "Give groups= here too" if self.is_panel else "Leave it out, or fit with it"
            raise ValueError(f"groups must be given if and only if fit had it. {remedy}.")
        X, layout = split_layout(X, groups, times)
        if self._clock and not layout.times:
            layout = layout._replace(times=counted_times(X, self._group_name))
        self._check_times(layout.times)
        table = read_like(
            X,
            self.series.schema,
            owner="LaggedDiscovery",
            allow_missing=True,
            allow_unseen=True,
            allow_blank=True,
            codes=tuple(self._sentinels.items()),
        )
        series, order = in_order(table, layout, self._clock)
        matches = [self._units.get(name) for name in layout.names]
        if not layout.times and (self.baseline.slopes.size or self._effects or self._cycles):
            skip = 0
            if not self.is_panel and self._last_number is not None and layout.numbers is not None:
                skip = max(int(layout.numbers[0]) - self._last_number - 1, 0)
            series = placed(series, self.series, matches, skip)
        scaled, effects = self._on_scales(series), self._effects
        levels = self._own_levels(_without(effects, self.baseline.remove(scaled)))
        for unit, match in enumerate(matches):
            levels[unit] = levels[unit] if match is None else self._levels[match]
        effects = effects and effects.extended(self._centred(scaled, levels, effects))
        left = self._centred(scaled, levels, effects)
        return NewRows(left, levels, effects, layout, order, series)

    def forecast(
        self,
        rows: NewRows,
        n_steps: int,
        continued: Callable[[Series, Floats], Floats],
        as_frame: bool,
    ) -> Any:
        """Have the `rows` `continued`, and put all that was taken out of them back."""
        series, schema, layout = rows.series, self.series.schema, rows.layout
        units, ahead = np.divmod(np.arange(len(series.lasts) * n_steps), n_steps)
        lasts, ahead = series.lasts[units], ahead + 1
        steps, index = series.steps[lasts] + ahead, None
        if self._clock and layout.times and (as_frame or (self._cycles and find_spec("pandas"))):
            index = self._clock.after(layout.times, rows.order[lasts], ahead)
        known = np.full((len(units), len(schema.labels)), np.nan)
        for cycle in self._cycles:
            known[:, cycle.column] = cycle.at(
                steps, None if index is None else _dates(read_times(index))
            )
        shared = rows.levels[units] + self.baseline.at(steps)
        shared += rows.effects.at(steps) if rows.effects else 0
        left = self._on_scales(Series(known, schema, steps, units)).values - shared
        values = (
            continued(series, left.reshape(-1, n_steps, left.shape[1])).reshape(left.shape) + shared
        )
        for j, scale in self._scales:
            values[:, j] = scale.invert(values[:, j])
        values[:, self._flags] = values[:, self._flags].round().clip(0, 1)
        cells = decode(np.where(np.isnan(known), values, known), schema)
        if not as_frame:
            return cells
        frame = make_frame(dict(enumerate(cells.T)), "forecast").infer_objects()
        if index is None:
            index = frame.index.take(ahead - 1).rename("steps_ahead") + 1
        frame = frame.set_axis(list(schema.labels), axis=1).set_axis(index)
        if not self.is_panel:
            return frame
        names = [int(x) if isinstance(x, float) and x.is_integer() else x for x in layout.names]
        frame = frame.set_index([np.array(names, dtype=object)[units], index])
        return frame.rename_axis([self._group_name or None, index.name])

    def describe(self, n_used: int, max_lag: int) -> str:
        labels = self.series.schema.labels
        units = f" in {len(self._units):,} groups" if self.is_panel else ""
        order = "taken in their given order"
        if self._clock:
            order = f"sorted by their times, with a step of {self._clock.describe()}"
        removed = ["a trend"] * bool(self.baseline.span)
        removed += [f"a season of {period:g} steps" for period in self.baseline.periods]
        removed += ["each group's level"] * self.is_panel
        removed += ["what all groups share at each step"] * bool(self._effects)
        scales = [f"the {scale.name} of {labels[j]!r}" for j, scale in self._scales]
        scales[_MAX_LISTED:] = [f"{len(scales) - _MAX_LISTED:,} more"] * (len(scales) > _MAX_LISTED)
        cycles = self.series.schema.list_names(cycle.column for cycle in self._cycles)
        sentences = [
            f"{n_used:,} steps used of {len(self.series.steps):,}{units}, {order}.",
            f"The columns are {len(labels):,} series at lags 0 to {max_lag}.",
            f"Taken first: {'; '.join(scales)}." * bool(scales),
            f"Removed: {'; '.join(removed)}." * bool(removed),
            f"Known ahead, as they follow the calendar: {cycles}." * bool(cycles),
        ]
        return " ".join(filter(None, sentences))

    def _check_times(self, times: Times | None) -> None:
        if not self._clock:
            if times:
                raise ValueError(
                    "X has times, and the rows of fit had none. Fit on rows with times."
                )
        elif times and times.kind != self._clock.kind:
            raise ValueError(
                f"The times of fit were {self._clock.kind}, and those of X are {times.kind}. Give "
                "times of the same kind."
            )
        # Where fit only took the steps from an index, new rows may do without.
        elif not times and (self._clock.kind == "dates" or self._time_name is not None):
            raise ValueError(
                "The rows of fit had times, and X has none. Give them with times=. For an effect, "
                "keep them in a column of X, and fit with its name as times=."
            )

    def _own_levels(self, series: Series) -> Floats:
        levels = np.zeros((series.units[-1] + 1, series.values.shape[1]))
        if self.is_panel or self.baseline.slopes.size:
            columns = numeric_columns(series)
            levels[:, columns] = unit_means(series.values[:, columns], series.units)
        return levels

    def _as_numbers(self, series: Series) -> Series:
        return replace(
            series, schema=Table(series.values, series.schema).with_numbers(self._flags).schema
        )

    def _on_scales(self, series: Series) -> Series:
        values = series.values.copy()
        for j, scale in self._scales:
            values[:, j] = scale.apply(values[:, j])
        return self._as_numbers(series.with_values(values))

    def _centred(self, series: Series, levels: Floats, effects: TimeEffects | None) -> Series:
        residuals = _without(effects, self.baseline.remove(series)).values - levels[series.units]
        return series.with_values(without_rounding(residuals, series.values))

    def _lagged(self, series: Series, max_lag: int) -> tuple[LaggedTable, Indices]:
        table, rows = within_units(series, max_lag) if self.is_panel else series.lagged(max_lag)
        if self._effects and table.weights:
            # Each step's effect uses up one of its rows.
            share = 1 - len(np.unique(series.steps[rows])) / len(rows)
            table = replace(table, weights=Weights(table.weights.values * share))
        return replace(table, flags=self._flags), rows


def _dates(times: Times) -> Any:
    return times.local if times.kind == "dates" else None


def _without(effects: TimeEffects | None, series: Series) -> Series:
    return series.with_values(series.values - effects.at(series.steps)) if effects else series


def _check_time_effects(given: Any, n_units: int) -> bool | None:
    """None stands for "auto"."""
    if isinstance(given, str) and given == "auto":
        return None if n_units >= MIN_UNITS else False
    if not isinstance(given, bool | np.bool_):
        raise ValueError(f"time_effects must be 'auto', True or False; got {given!r}.")
    if given and n_units < 2:
        raise ValueError(
            "time_effects=True takes out what the units of a panel share, and would leave nothing "
            "of a single one. Name the units with groups=, or use time_effects='auto'."
        )
    return bool(given)


def _check_period(period: Any) -> tuple[float, ...] | None:
    """None stands for "auto"."""
    if isinstance(period, str) and period == "auto":
        return None
    periods = () if period is None else tuple(period) if np.iterable(period) else (period,)
    if not all(isinstance(one, Real) and 2 <= float(one) < np.inf for one in periods):
        raise ValueError(
            "period must be None, 'auto', a number of steps of at least 2, or a list of such "
            f"numbers; got {period!r}."
        )
    return periods
