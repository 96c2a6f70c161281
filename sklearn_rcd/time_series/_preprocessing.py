"""All that is done to the rows before a learner sees them, and undone after a forecast."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._table import (
    LaggedTable,
    Series,
    Table,
    Times,
    counted_times,
    decode,
    make_frame,
    name_columns,
    packed_dates,
    plan_missing,
    read_labels,
    read_like,
    unread_times,
    without_values,
)
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.time_series._diagnosis import Innovations, wandering
from sklearn_rcd.time_series._panel import within_units
from sklearn_rcd.time_series._rows import Layout, in_order, placed, split_layout, with_clock
from sklearn_rcd.time_series._trend_and_seasons import (
    Baseline,
    numeric_columns,
    unit_means,
    without_rounding,
)


class NewRows(NamedTuple):
    series: Series
    """Without the baseline and the `levels`."""
    levels: Floats
    """By unit and series."""
    layout: Layout
    order: Indices


class Preparation:
    """The series of a fit, with their clock, their baseline and the level of each unit."""

    _time_name: str | None = None
    """The name that was given as `times`, "" for an array, and None if none were given."""

    def __init__(
        self,
        X: Any,
        groups: Any,
        times: Any,
        read: Callable[[Any], Table],
        missing_values: Any,
        trend: bool,
        period: Any,
    ) -> None:
        periods = _check_period(period)
        self._is_panel, self._group_name = groups is not None, isinstance(groups, str) and groups
        self._time_name = times if times is None or isinstance(times, str) else ""
        X, layout = split_layout(X, groups, times)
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
        self.series = series = in_order(table, layout, self._clock)[0]
        self._units = {name: unit for unit, name in enumerate(layout.names)}
        self._last_number = None if layout.numbers is None else int(layout.numbers[-1])
        if periods is None:
            found = Innovations(series).period()
            periods = (found,) if found else ()
        self.baseline = Baseline.fit(series, trend, periods)
        self._levels = self._own_levels(self.baseline.remove(series))

    def own_lags(self, max_lag: int) -> LaggedTable:
        return self._lagged(self._centred(self.series, self._levels), max_lag)

    def lags(self, X: Any, groups: Any, max_lag: int) -> LaggedTable:
        return self._lagged(self.read(X, groups, None).series, max_lag)

    def read(self, X: Any, groups: Any, times: Any) -> NewRows:
        """Read new rows as those of the fit were read."""
        names = *read_labels(X)[0], *getattr(getattr(X, "index", 0), "names", ())
        if groups is None and self._group_name and self._group_name in names:
            groups = self._group_name
        if times is None and self._time_name and self._time_name in names:
            times = self._time_name
        if self._is_panel != (groups is not None):
            remedy = "Give groups= here too" if self._is_panel else "Leave it out, or fit with it"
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
        if not layout.times and self.baseline.slopes.size:
            skip = 0
            if not self._is_panel and self._last_number is not None and layout.numbers is not None:
                skip = max(int(layout.numbers[0]) - self._last_number - 1, 0)
            series = placed(series, self.series, matches, skip)
        levels = self._own_levels(self.baseline.remove(series))
        for unit, match in enumerate(matches):
            levels[unit] = levels[unit] if match is None else self._levels[match]
        return NewRows(self._centred(series, levels), levels, layout, order)

    def publish(self, values: Floats, rows: NewRows, as_frame: bool) -> Any:
        """Put the baseline and the levels back into a forecast by unit, step and series."""
        series, schema, layout = rows.series, self.series.schema, rows.layout
        units, ahead = np.divmod(np.arange(values[..., 0].size), values.shape[1])
        lasts, ahead = series.lasts[units], ahead + 1
        values = values.reshape(len(units), -1) + rows.levels[units]
        cells = decode(values + self.baseline.at(series.steps[lasts] + ahead), schema)
        if not as_frame:
            return cells
        frame = make_frame(dict(enumerate(cells.T)), "forecast").infer_objects()
        index = frame.index.take(ahead - 1).rename("steps_ahead") + 1
        if self._clock and layout.times:
            index = self._clock.after(layout.times, rows.order[lasts], ahead)
        frame = frame.set_axis(list(schema.labels), axis=1).set_axis(index)
        if not self._is_panel:
            return frame
        names = [int(x) if isinstance(x, float) and x.is_integer() else x for x in layout.names]
        frame = frame.set_index([np.array(names, dtype=object)[units], index])
        return frame.rename_axis([self._group_name or None, index.name])

    def warn_if_unstable(self, table: Table, parents: Sequence[Sequence[int]]) -> None:
        """`table` holds the lags, and `parents` the causes that were found in it."""
        schema, baseline = self.series.schema, self.baseline
        left = Innovations(self._centred(self.series, self._levels))
        doubts = []
        if trending := [] if baseline.span else left.trending:
            doubts.append(
                f"There is a plain trend in {name_columns(schema, trending)}. Series that share a "
                "trend seem to cause each other. Set trend=True to remove it."
            )
        if period := left.period():
            periods = [*baseline.periods, period] if baseline.periods else period
            doubts.append(
                f"The series repeat every {period} steps. Series that share a season seem to cause "
                f"each other. Set period={periods} to remove it."
            )
        n_steps = len(table.values) / len(self._units)
        walks = set(wandering(table, parents, n_steps, bool(baseline.span))).difference(trending)
        if walks and not doubts:
            doubts.append(
                f"The values of {name_columns(schema, sorted(walks))} wander like a random walk, "
                "with no level to return to. Edges at such a series are less sure, and intervals "
                "may be too narrow. Fit on its changes, as X.diff() gives them."
            )
        if self._is_panel and schema.categorical:
            doubts.append(
                f"The categories in {name_columns(schema, schema.categorical)} get no level for "
                "each group, so lasting differences between the groups may show as edges at them. "
                "Give flags and ratings as numbers."
            )
        for doubt in doubts:
            warn_user(doubt, AssumptionWarning)

    def describe(self, n_used: int, max_lag: int) -> str:
        units = f" in {len(self._units):,} groups" if self._is_panel else ""
        order = "taken in their given order"
        if self._clock:
            order = f"sorted by their times, with a step of {self._clock.describe()}"
        removed = ["a trend"] * bool(self.baseline.span)
        removed += [f"a season of {period:g} steps" for period in self.baseline.periods]
        removed += ["each group's level"] * self._is_panel
        return (
            f"{n_used:,} steps used of {len(self.series.steps):,}{units}, {order}. The columns are "
            f"{self.series.values.shape[1]:,} series at lags 0 to {max_lag}."
        ) + f" Removed: {'; '.join(removed)}." * bool(removed)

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
        if self._is_panel or self.baseline.slopes.size:
            columns = numeric_columns(series)
            levels[:, columns] = unit_means(series.values[:, columns], series.units)
        return levels

    def _centred(self, series: Series, levels: Floats) -> Series:
        residuals = self.baseline.remove(series).values - levels[series.units]
        return series.with_values(without_rounding(residuals, series.values))

    def _lagged(self, series: Series, max_lag: int) -> LaggedTable:
        table, rows = series.lagged(max_lag)
        if self._is_panel:
            table = within_units(table, series.units[rows], series.values.shape[1])
        return table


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
