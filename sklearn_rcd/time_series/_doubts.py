"""What to say of a fit whose series break its assumptions, each time with a remedy."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sklearn_rcd._table import Series, Table, name_columns
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd._warn import is_in_fold
from sklearn_rcd.time_series._diagnosis import Innovations, Lasting
from sklearn_rcd.time_series._panel import count_waves
from sklearn_rcd.time_series._preprocessing import Preparation
from sklearn_rcd.time_series._residuals import Shifts, find_shifts, long_memories, rescaled
from sklearn_rcd.time_series._time_effects import common_series, differ_by_step

_WINDOWS = 10
"""A rolling mean over this part of the steps follows any drift that the check can see."""
_LONG, _N_CHECKED = 100, 4
"""A unit of so many steps can show a drift or a break by itself, and so many units are checked."""
_FALSE_CAUSES = "seem to cause each other"


def blank_lags(table: Table) -> Iterator[str]:
    """Yield what to say of the lags that reach no row."""
    labels: Any = table.schema.labels
    if blank := table.blank:
        reach = min(labels[j].lag for j in blank) - 1
        remedy = "Keep only the measured steps, and give times that number them"
        yield (
            f"No step that is used has a value for {table.schema.list_names(blank)}, since the "
            "measured steps are too far apart. These lags get no edge. "
            f"{f'Set max_lag={reach}' if reach > 0 else remedy}."
        )


class Doubts:
    """A fit on a `table` of lags, whose `rows` are those of the prepared series."""

    def __init__(
        self,
        preparation: Preparation,
        table: Table,
        rows: Indices,
        parents: Sequence[Sequence[int]],
        residuals: Floats,
    ) -> None:
        self._preparation, self._table, self._parents = preparation, table, parents
        self._series = series = preparation.left
        if table.incomplete:
            # Beside a gap in a cause, a residual still holds what that cause would have explained.
            is_whole = np.column_stack([table.is_complete(given) for given in parents])
            residuals = np.where(is_whole, residuals, np.nan)
        self._order = np.argsort(rows)
        self._rows = rows = rows[self._order]
        self._residuals = Series(
            residuals[self._order], series.schema, series.steps[rows], series.units[rows]
        )
        self._max_lag, self._n_waves = table.shape[1] // len(parents) - 1, count_waves(series)
        self._is_single = not series.units[-1]

    def messages(self, seeks_shocks: bool) -> Iterator[str]:
        """A trend, a season or a shift looks like all that comes after it, so it is named alone."""
        shocks = self._shocks() if seeks_shocks and not self._preparation.has_time_effects else ()
        yield from list(self._unstable()) or list(shocks) or list(self._walks()) or self._memory()
        if self._preparation.is_panel:
            yield from self._of_panel()

    def _names(self, columns: Sequence[int]) -> str:
        return name_columns(self._series.schema, columns)

    def _unstable(self) -> Iterator[str]:
        baseline, left = self._preparation.baseline, Innovations(self._series)
        drifting, broken, row = Shifts([], [], 0)
        if self._is_single:
            drifting, broken, row = self._shifts(0)
        elif self._n_waves >= _LONG:
            longest = np.argsort(-np.bincount(self._residuals.units), kind="stable")[:_N_CHECKED]
            found = map(self._shifts, longest)
            drifting = sorted({j for one in found for j in (*one.drifting, *one.broken)})
        if broken:
            n_before = self._rows[row]
            yield (
                f"The level of {self._names(broken)} breaks after the first {n_before:,} rows in "
                f"time. Series that share a break {_FALSE_CAUSES}. Give each spell a level of its "
                f"own, as with groups=np.arange(len(X)) >= {n_before} for sorted rows."
            )
        elif left.trending and not baseline.span:
            yield (
                f"There is a plain trend in {self._names(left.trending)}. Series that share a "
                f"trend {_FALSE_CAUSES}. Set trend=True to remove it."
            )
        period = left.period()
        if drifting and not (broken or period or (left.trending and not baseline.span)):
            how, spells = "drifts along a curve", ""
            if not self._is_single:
                how, spells = "drifts or breaks within a group", " Or make each spell a group."
            yield (
                f"The level of {self._names(drifting)} {how}. Series that share a drift "
                f"{_FALSE_CAUSES}. Take it out first, as with {self._without_drift()}.{spells}"
            )
        if period:
            periods = [*baseline.periods, period] if baseline.periods else period
            yield (
                f"The series repeat every {period} steps. Series that share a season "
                f"{_FALSE_CAUSES}. Set period={periods} to remove it."
            )

    def _shifts(self, unit: int) -> Shifts:
        is_own, has_trend = self._residuals.units == unit, bool(self._preparation.baseline.span)
        rows = self._residuals.values[is_own], self._table.values[self._order[is_own]]
        return find_shifts(*rows, self._parents, has_trend)

    def _without_drift(self) -> str:
        half = max(self._n_waves // (2 * _WINDOWS), 2)
        window = f"rolling({2 * half + 1}, center=True"
        code = f"X.groupby(groups).transform(lambda x: x - x.{window}).mean())"
        if self._is_single:
            code = f"(X - X.{window}, min_periods=1).mean()).iloc[{half}:-{half}]"
        return f"{code} for sorted rows"

    def _shocks(self) -> Iterator[str]:
        shaken = np.flatnonzero(differ_by_step(self._residuals.values, self._residuals.steps))
        common = common_series(self._series) if len(shaken) else []
        if shaken := np.setdiff1d(shaken, common).tolist():
            loss = f", which also takes out all of {self._names(common)}" if common else ""
            yield (
                f"All groups move together from step to step in {self._names(shaken)}, beyond what "
                f"the causes explain. Series that share such shocks {_FALSE_CAUSES}. Set "
                f"time_effects=True{loss}."
            )

    def _walks(self) -> Iterator[str]:
        n_steps = len(self._rows) / (self._series.units[-1] + 1)
        is_detrended = bool(self._preparation.baseline.span)
        lasting = Lasting(self._table, self._parents)
        walks, together = lasting.wandering(n_steps, is_detrended)
        if together and not walks:
            remedy = f"take it out first, as with {self._without_drift()}"
            if self._n_waves < _LONG and not self._is_single:
                remedy = "take out each group's own line, as scipy.signal.detrend does"
            yield (
                f"The values of {self._names(together)} wander together, with no level to return "
                "to. If they pull each other along, as cointegrated series do, keep them as they "
                f"are. If a drift is behind all of them, their edges are false: {remedy}."
            )
        if not walks:
            return
        finding = (
            f"The values of {self._names(walks)} wander like a random walk, with no level to "
            "return to. Edges at such a series are less sure, and intervals may be too narrow."
        )
        if tied := lasting.followers(walks):
            yield (
                f"{finding} Keep the values as they are: they move together with "
                f"{self._names(tied)}, as cointegrated series do, and a fit on their changes would "
                "add false edges."
            )
        else:
            changes = "X.diff()" if self._is_single else "X.groupby(groups).diff()"
            yield f"{finding} Replace just these by their changes, as {changes} gives them."

    def _memory(self) -> Iterator[str]:
        if is_in_fold():
            return  # A search tries too few lags on purpose, and its final fit still warns.
        left, baseline = self._residuals, self._preparation.baseline
        found = long_memories(left, self._max_lag, self._n_waves)
        if found and baseline.slopes.size:
            # The error of a slow series' season leaves a small season in its residuals.
            left = baseline.refitted(left).remove(left)
            found = long_memories(left, self._max_lag, self._n_waves)
        if found:
            cause, effect = (self._series.schema.labels[j] for j in found[0][:2])
            yield (
                f"The series remember more than max_lag={self._max_lag} steps: what the fit leaves "
                f"of {effect!r} follows {cause!r} after {found[0].lag}. A delay that is out of "
                f"reach makes false edges. Set max_lag={max(memory.lag for memory in found)}."
            )

    def _of_panel(self) -> Iterator[str]:
        if categorical := self._series.schema.categorical:
            yield (
                f"The categories in {self._names(categorical)} get no level for each group, so "
                "lasting differences between the groups may show as edges at them. Give ratings as "
                "numbers, and other categories as flags of 0 and 1."
            )
        if uneven := rescaled(self._residuals):
            yield (
                f"The groups differ in the scale of {self._names(uneven)}, as if each had "
                "instruments of its own. Slopes are taken to be common, so that makes false edges. "
                "Standardise within each group, as with "
                "X.groupby(groups).transform(lambda x: (x - x.mean()) / x.std())."
            )
        if (bearable := self._n_waves // 2 - 1) < self._max_lag:
            yield (
                f"With {self._n_waves} steps in a typical group, max_lag={self._max_lag} leaves "
                "too few to tell a group's level from its memory, so edges at a lag may be false. "
            ) + (f"Set max_lag={bearable}." if bearable > 0 else "That takes four steps or more.")
