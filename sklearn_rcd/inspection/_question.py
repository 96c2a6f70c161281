"""What `total_effect` and `effect_curve` share: from their arguments to fitted models."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._parameters import Column, list_names
from sklearn_rcd._table import Table, make_frame, name_columns, with_column
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd.estimators import Strategy, dispensable, identify
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.graphs import position_of
from sklearn_rcd.inspection._doubts import GAPS, Doubts
from sklearn_rcd.inspection._estimation import (
    RARE,
    Contrast,
    EffectSample,
    Estimate,
    LevelModel,
    NoVariation,
    find_events,
)
from sklearn_rcd.inspection._gaps import find_helpers, worth_their_gaps
from sklearn_rcd.inspection._study import Drawn, Labels, RowFacts, draw_sample, with_known_strata
from sklearn_rcd.inspection._subject import Subject
from sklearn_rcd.inspection._wild import find_wild_rows

POOR_OVERLAP = 0.05
"""The share of rows without counterparts that deserves a warning."""
_MANY_FIXED = 0.2


class Case(NamedTuple):
    """One strategy, in one level of `by`."""

    strategy: Strategy
    stratum: Hashable
    sample: EffectSample
    units: str | None
    """How to name the units that are held fixed."""
    n_rows: int


class RowOptions(NamedTuple):
    """The arguments that describe the rows, as the user gave them."""

    by: Any = None
    clusters: Any = None
    groups: Any = None
    sample_weight: Any = None
    survey_weight: Any = None


class Question:
    """A cause and an effect, what to adjust for, and the table. It collects what to warn of."""

    def __init__(
        self,
        model_or_graph: Any,
        X: Any,
        cause: Column,
        effect: Column,
        unmeasured: Any,
        options: RowOptions,
        doubts: Doubts,
    ) -> None:
        facts = options._asdict()
        self._subject = subject = Subject.of(model_or_graph, unmeasured)
        graph = subject.graph
        self._ends = x, y = position_of(graph, cause, "cause"), position_of(graph, effect, "effect")
        self.cause, self.effect = graph.nodes[x], graph.nodes[y]
        if x == y:
            raise ValueError(f"cause and effect must be different columns; both are {cause!r}.")
        if absent := [graph.nodes[node] for node in (x, y) if node not in subject.measured]:
            raise ValueError(
                f"The cause and the effect must be measured, but {list_names(absent)} is marked as "
                "unmeasured or selected."
            )
        subject.check_search(x, y)
        subject.check_weights(facts["sample_weight"], facts["survey_weight"])
        by = facts["by"]
        if isinstance(by, int | np.integer):
            node = position_of(graph, by, "by")
            facts["by"], by = subject.column(X, node), graph.nodes[node]
        elif not isinstance(by, str):
            by = getattr(by, "name", None)
        self.by_name = by
        modifiers = frozenset(
            node for node in subject.measured if by is not None and graph.nodes[node] == by
        )
        if modifiers & {x, y}:
            raise ValueError(f"by must be neither the cause nor the effect; got {by!r}.")
        facts["groups"] = subject.groups(X, facts["groups"])
        X, self._facts = RowFacts.split(X, graph.nodes, **facts)
        self._strategies = identify(subject, x, y, modifiers)
        covariates = set().union(*(strategy.given or () for strategy in self._strategies))
        self._nodes = [x, y, *sorted(covariates)]
        table, guesses = subject.read(X, self._nodes)
        doubts.guesses += guesses
        self._read(table)
        self._doubts, self._X = doubts, X
        self._helpers: dict[int, Table | None] = {}

    def _read(self, table: Table) -> None:
        """Number the levels of the cause, and make 0 and 1 of an effect with two values."""
        cause, effect = Labels.of(table, 0), Labels.of(table, 1)
        if table.schema.levels[1] is not None and len(effect.levels) > 2:
            # To keep only some rows of an effect would select on it, and bias the estimate.
            raise ValueError(
                f"The effect {self.effect!r} has {len(effect.levels)} categories, so no one number "
                "describes the effect. Replace it by a flag that is True for one of them, or if "
                "they stand for amounts, give them as numbers. Then pass the learner's graph_."
            )
        has_levels = table.schema.levels[0] is not None or len(cause.levels) == 2
        self.levels = cause.levels if has_levels else None
        self.is_probability = len(effect.levels) == 2
        values = table.values.astype(float)
        for slot, labels in (0, cause), (1, effect):
            if (has_levels, self.is_probability)[slot]:
                values[:, slot] = np.where(labels.codes < 0, np.nan, labels.codes)
        levels = self.levels, None, *table.schema.levels[2:]
        self._table = replace(table, values=values, schema=replace(table.schema, levels=levels))
        self.header: list[str] = []
        if self.is_probability and isinstance(effect.levels[1], str):
            self.header.append(f"P({self.effect} = {effect.levels[1]!r})")

    def cases(self, values: Floats | None = None) -> Iterator[Case]:
        """`values` are those of a numeric cause at which a curve is wanted."""
        n_all, facts = len(self._table.values), self._facts
        counted = np.ones(n_all) if facts.weights is None else facts.weights.values
        if facts.weights is not None and facts.weights.is_survey:
            counted = np.sign(counted)
        is_used = (counted > 0) & self._intact_rows()
        for strategy in self._strategies:
            strategy, table = self._columns_for(strategy, is_used)
            n_used = 2 if strategy.given is None else 2 + len(strategy.given)
            needed = [
                j for j in table.incomplete if j < n_used and (strategy.given is not None or j)
            ]
            is_complete = self._complete_rows(table, needed, strategy, is_used)
            known = with_known_strata(table, facts, is_used)
            for stratum, rows in facts.strata(n_all):
                if n_rows := (counts := counted * (rows & is_complete)).sum():
                    is_wild = find_wild_rows(table, n_used, counts, values)
                    drawn = draw_sample(table, n_used, needed, known, rows & is_used & ~is_wild)
                    case = Case(strategy, stratum, drawn.sample, drawn.units, round(float(n_rows)))
                    if strategy.given is not None:
                        self._doubt_sample(case, drawn)
                    yield case

    def _intact_rows(self) -> Mask:
        """Leave out the experiments that cut a path from the cause to the effect."""
        groups, severed = self._facts.groups, self._subject.severed_in(*self._ends)
        if groups is None or not severed:
            return np.ones(len(self._table.values), dtype=bool)
        is_intact = np.array([level not in severed for level in groups.levels])
        if not is_intact.any():
            raise ValueError(
                f"In every group, {self.effect!r} or a column between {self.cause!r} and it was "
                "set from outside, so no row shows the whole effect. Add rows without that."
            )
        return np.asarray(is_intact[groups.codes])

    def _columns_for(self, strategy: Strategy, is_used: Mask) -> tuple[Strategy, Table]:
        """Leave out the covariates with gaps that are not needed against confounding.

        The table holds the cause, the effect, the other covariates, and what may explain gaps.
        """
        subject, given = self._subject, sorted(strategy.given or ())
        gappy = {self._nodes[slot] for slot in self._table.incomplete}
        spare = frozenset[int]()
        if candidates := [node for node in given if node in gappy]:
            spare = dispensable(subject, *self._ends, frozenset(given), candidates)
        if spare and is_used.any():
            table = replace(self._with_helpers(given), weights=self._facts.weights)
            slots = [2 + given.index(node) for node in sorted(spare)]
            table = table.take_rows(is_used)
            kept = worth_their_gaps(table, 2 + len(given), slots, subject.is_learned)
            spare -= {given[slot - 2] for slot in kept}
        if strategy.given is not None:
            strategy = strategy._replace(given=strategy.given - spare)
        return strategy, self._with_helpers(sorted(strategy.given or ()))

    def _with_helpers(self, given: list[int]) -> Table:
        nodes, by = [*self._ends, *given], self._facts.by
        slots = list(map(self._nodes.index, nodes))
        table = self._table if nodes == self._nodes else self._table.take_columns(slots)
        gappy = [nodes[slot] for slot in table.incomplete]
        if by is not None and (by.codes < 0).any():
            gappy = nodes
        for node in find_helpers(self._subject, gappy, nodes) if gappy else ():
            if node not in self._helpers:
                self._helpers[node] = self._subject.read_helper(self._X, node)
            if (helper := self._helpers[node]) is not None and not helper.blank:
                is_label, cells = helper.schema.levels[0] is not None, helper.values[:, 0]
                label = helper.schema.labels[0]
                table = with_column(table, cells, label, categorical=is_label, allow_missing=True)
        return table

    def _complete_rows(
        self, table: Table, needed: list[int], strategy: Strategy, is_used: Mask
    ) -> Mask:
        """Return the rows that have all that an estimate needs, and say what is assumed."""
        is_complete, by = is_used & table.is_complete(needed), self._facts.by
        where = [name_columns(table.schema, needed)] if needed else []
        if by is not None and (by.codes < 0).any():
            is_complete &= by.codes >= 0
            where.append("by")
        n_all, n_lost = is_used.sum(), is_used.sum() - is_complete.sum()
        if n_lost == n_all:
            raise ValueError(
                f"No row has a value in all of {' and '.join(where)}. Give rows in which they were "
                "recorded together. If a covariate is to blame, name it in unmeasured=, which "
                "gives an estimate where other columns can take its place."
            )
        if strategy.given is not None and n_lost > self._subject.was_told_of_gaps * n_all / 2:
            self._doubts.add(
                GAPS,
                f"{n_lost:,} of the {n_all:,} rows have a missing value in {' and '.join(where)}. "
                "The other rows stand in for them, which assumes that values are missing at "
                f"random: gaps may depend on {self.effect!r} and on other columns where those are "
                "recorded, but not on the missing value itself. For the effect in the complete "
                "rows alone, without this warning, drop those rows.",
                DataWarning,
                n_lost,
            )
        return is_complete

    def _doubt_sample(self, case: Case, drawn: Drawn) -> None:
        if drawn.out_of_reach > POOR_OVERLAP:
            self.doubt(
                case,
                "never complete",
                f"For {drawn.out_of_reach:.0%} of the rows, those like them are hardly ever "
                "complete. The estimate extrapolates to them, and may be far off. Keep the kinds "
                "of row that are sometimes complete, and estimate the effect on those.",
                size=drawn.out_of_reach,
            )
        for name in drawn.clustered_by:
            argument = repr(name) if isinstance(name, str) else f"X[:, {name!r}]"
            self.doubt(
                case,
                "clusters",
                f"Rows that share a value of {name!r} share their cause too, as if it were given "
                "to whole clusters. The interval treats them as independent, and may be far too "
                f"narrow. If they are not, give clusters={argument}.",
                DataWarning,
            )

    def observed(self, slot: int) -> tuple[Floats, Floats]:
        """Return the values that the cause (0) or the effect (1) takes, and their weights."""
        cells, given = self._table.values[:, slot], self._facts.weights
        weights = np.ones(len(cells)) if given is None else given.values
        is_seen = ~np.isnan(cells) & (weights > 0)
        if not is_seen.any():
            raise ValueError(f"{(self.cause, self.effect)[slot]!r} has no value in any row.")
        return cells[is_seen], weights[is_seen]

    @cached_property
    def _events(self) -> tuple[float, float] | None:
        """They come from the whole table, since a stratum may have none."""
        return find_events(*self.observed(1))

    def level_model(self, case: Case) -> tuple[LevelModel, dict[int, int]]:
        """Return the model, and its own number for each level that occurs in the case."""
        present, codes = np.unique(case.sample.cause.astype(np.intp), return_inverse=True)
        if len(present) < 2:
            raise NoVariation
        model = LevelModel(
            case.sample._replace(cause=codes.astype(float)), len(present), self._events
        )
        return model, {level: code for code, level in enumerate(present.tolist())}

    def doubt(
        self,
        case: Case,
        kind: str,
        message: str,
        category: type[Warning] = AssumptionWarning,
        size: float = 0,
    ) -> None:
        within = f"Where {self.by_name or 'by'} is {case.stratum!r}: " * (
            self._facts.by is not None
        )
        self._doubts.add(kind, within + message, category, size)

    def doubt_overlap(
        self, case: Case, found: Contrast, levels: list[Hashable], remedy: str
    ) -> None:
        if found.out_of_reach > POOR_OVERLAP:
            self.doubt(
                case,
                "overlap",
                f"Poor overlap: for {found.out_of_reach:.0%} of the rows averaged over, the "
                f"covariates all but rule out that {self.cause!r} is "
                f"{' or that it is '.join(map(repr, levels))} (a chance below {RARE:.0%} of the "
                f"usual one). The estimate extrapolates to them, and may be far off. {remedy}",
                size=found.out_of_reach,
            )
        # Units that never change are the controls of a difference in differences.
        if found.in_fixed_units > _MANY_FIXED and not found.is_across_units:
            self.doubt(
                case,
                "fixed units",
                f"Poor overlap within {case.units}: {found.in_fixed_units:.0%} of the rows are in "
                f"units where {self.cause!r} is never {' or never '.join(map(repr, levels))}. The "
                "estimate is for the other units. Drop those rows to silence this warning.",
                size=found.in_fixed_units,
            )

    def doubt_intervals(self, case: Case, found: list[Estimate]) -> None:
        if not all(one.has_interval for one in found):
            self.doubt(
                case,
                "no interval",
                f"Some rows of the result have no interval. That needs {self.effect!r} to vary, "
                f"and two independent rows or clusters at each value of {self.cause!r} compared.",
                DataWarning,
            )

    def refuse(self, case: Case) -> None:
        """Raise for a cause that does not vary. In one level of `by`, only warn."""
        schema = case.sample.covariates.schema
        held = [name_columns(schema, range(len(schema.labels)))] if schema.labels else []
        held += [case.units] if case.units else []
        fixed = f" with {' and '.join(held)} held fixed" if held else ""
        message = (
            f"The effect of {self.cause!r} cannot be estimated: in these {case.n_rows:,} rows too "
            f"little of its variation is left{fixed}. Use rows in which it varies on its own."
        )
        if case.units or self._facts.groups is not None:
            message += " If it was given to whole groups, name them in clusters= alone."
        if self._facts.by is None:
            raise ValueError(message) from None
        self.doubt(case, "no variation", message, DataWarning)

    def describe(self, case: Case) -> dict[str, Any]:
        """Return the columns that every result has after its numbers."""
        given, nodes = case.strategy.given, self._subject.graph.nodes
        labels = None if given is None else frozenset(nodes[node] for node in given)
        return {"adjustment": labels, "n_rows": case.n_rows, "basis": case.strategy.basis}

    def frame(self, rows: list[tuple[Case, dict[str, Any]]], method: str) -> Any:
        columns = {name: [row[name] for _, row in rows] for name in rows[0][1]}
        if self._facts.by is not None:
            is_free = isinstance(self.by_name, str) and self.by_name not in columns
            columns[self.by_name if is_free else "by"] = [case.stratum for case, _ in rows]
        return make_frame(columns, method).rename_axis(columns=", ".join(self.header) or None)
