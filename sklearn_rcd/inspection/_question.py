"""What `total_effect` and `effect_curve` share: from their arguments to fitted models."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sklearn_rcd._parameters import Column, list_names
from sklearn_rcd._table import Table, make_frame, name_columns
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd._warn import warn_user
from sklearn_rcd.estimators import Strategy, dispensable, identify
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning
from sklearn_rcd.graphs import position_of
from sklearn_rcd.inspection._estimation import (
    RARE,
    Contrast,
    EffectSample,
    Estimate,
    LevelModel,
    NoVariation,
    find_events,
)
from sklearn_rcd.inspection._study import Labels, RowFacts, draw_sample, gaps_hide_confounding
from sklearn_rcd.inspection._subject import Subject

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

    by: Any
    clusters: Any
    groups: Any
    sample_weight: Any
    survey_weight: Any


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
        table, self._guesses = subject.read(X, self._nodes)
        self._read(table)
        self._doubts: dict[str, type[Warning]] = {}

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

    def cases(self) -> Iterator[Case]:
        n_all, facts = len(self._table.values), self._facts
        counted = np.ones(n_all) if facts.weights is None else facts.weights.values
        if facts.weights is not None and facts.weights.is_survey:
            counted = np.sign(counted)
        is_intact = self._intact_rows()
        for strategy in self._strategies:
            slots = [0, 1, *map(self._nodes.index, sorted(strategy.given or ()))]
            table = self._table.take_columns(slots)
            is_usable = self._usable_rows(table, strategy, (counted > 0) & is_intact)
            for stratum, rows in facts.strata(n_all):
                if (rows := rows & is_usable).any():
                    sample, units = draw_sample(table, facts, rows)
                    yield Case(strategy, stratum, sample, units, round(float(counted @ rows)))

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

    def _usable_rows(self, table: Table, strategy: Strategy, counts: Mask) -> Mask:
        """Keep rows with gaps only in covariates that are not needed against confounding."""
        given, subject, by = sorted(strategy.given or ()), self._subject, self._facts.by
        needed = [slot for slot in table.incomplete if strategy.given is not None or slot == 1]
        if gappy := [given[slot - 2] for slot in needed if slot > 1]:
            found = dispensable(subject, *self._ends, frozenset(given), gappy)
            spare = [2 + given.index(node) for node in sorted(found)]
            rows = counts & table.is_complete(set(needed) - set(spare))
            if (
                spare
                and rows.any()
                and not (
                    subject.is_learned and gaps_hide_confounding(table, self._facts, rows, spare)
                )
            ):
                needed = [slot for slot in needed if slot not in spare]
        is_usable = counts & table.is_complete(needed)
        where = [name_columns(table.schema, needed)] if needed else []
        if by is not None and (by.codes < 0).any():
            is_usable &= by.codes >= 0
            where.append("by")
        n_all, n_lost = counts.sum(), counts.sum() - is_usable.sum()
        if n_lost == n_all:
            raise ValueError(
                f"No row has a value in all of {' and '.join(where)}. Give rows in which they were "
                "recorded together. If a covariate is to blame, name it in unmeasured=, which "
                "gives an estimate where other columns can take its place."
            )
        if strategy.given is not None and n_lost > subject.was_told_of_gaps * n_all / 2:
            self._doubts[
                f"{n_lost:,} of the {n_all:,} rows are left out, for a missing value or a code "
                f"such as -999 in {' and '.join(where)}. That can bias the estimate if the gaps "
                f"depend on {self.effect!r}. To accept that without this warning, drop those rows."
            ] = DataWarning
        return is_usable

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

    def doubt(self, case: Case, message: str, category: type[Warning] = AssumptionWarning) -> None:
        within = f"Where {self.by_name or 'by'} is {case.stratum!r}: " * (
            self._facts.by is not None
        )
        self._doubts[within + message] = category

    def doubt_overlap(
        self, case: Case, found: Contrast, levels: list[Hashable], remedy: str
    ) -> None:
        if found.out_of_reach > POOR_OVERLAP:
            self.doubt(
                case,
                f"Poor overlap: for {found.out_of_reach:.0%} of the rows averaged over, the "
                f"covariates all but rule out that {self.cause!r} is "
                f"{' or that it is '.join(map(repr, levels))} (a chance below {RARE:.0%} of the "
                f"usual one). The estimate extrapolates to them, and may be far off. {remedy}",
            )
        if found.in_fixed_units > _MANY_FIXED:
            self.doubt(
                case,
                f"Poor overlap within {case.units}: {found.in_fixed_units:.0%} of the rows are in "
                f"units where {self.cause!r} is never {' or never '.join(map(repr, levels))}. The "
                "estimate is for the other units. Drop those rows to silence this warning.",
            )

    def doubt_intervals(self, case: Case, found: list[Estimate]) -> None:
        if not all(one.has_interval for one in found):
            self.doubt(
                case,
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
        self.doubt(case, message, DataWarning)

    def describe(self, case: Case) -> dict[str, Any]:
        """Return the columns that every result has after its numbers."""
        given, nodes = case.strategy.given, self._subject.graph.nodes
        labels = None if given is None else frozenset(nodes[node] for node in given)
        return {"adjustment": labels, "n_rows": case.n_rows, "basis": case.strategy.basis}

    def finish(self, rows: list[tuple[Case, dict[str, Any]]], method: str) -> Any:
        """Warn, once for each doubt, and return the frame."""
        columns = {name: [row[name] for _, row in rows] for name in rows[0][1]}
        if self._facts.by is not None:
            is_free = isinstance(self.by_name, str) and self.by_name not in columns
            columns[self.by_name if is_free else "by"] = [case.stratum for case, _ in rows]
        # A guess about the values explains the rows that were left out, so the two go together.
        of_data = [text for text, category in self._doubts.items() if category is DataWarning]
        if of_data or self._guesses:
            warn_user(" ".join(of_data + self._guesses), DataWarning)
        for message, category in self._doubts.items():
            if category is not DataWarning:
                warn_user(message, category)
        return make_frame(columns, method).rename_axis(columns=", ".join(self.header) or None)
