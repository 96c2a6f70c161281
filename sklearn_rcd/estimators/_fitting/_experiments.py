"""What the differences among groups add to a search: changed mechanisms, and directions."""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from random import Random
from typing import TypeAlias

import numpy as np

from sklearn_rcd._features import AS_GIVEN, NORMAL_SCORES, Encoding, Margins
from sklearn_rcd._parameters import list_names
from sklearn_rcd._scores import KINDS, ByTarget, ChangeScores, LocalScores
from sklearn_rcd._statistics import GroupMoments
from sklearn_rcd._table import Groups, Table
from sklearn_rcd._typing import Mask
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import (
    Objective,
    Orientation,
    OutOfTime,
    ScoredParents,
    best_dag,
    orient_by_asymmetry,
    with_arrows,
)
from sklearn_rcd.ci_tests import (
    BaseCITest,
    ChiSquared,
    GSquared,
    fit_test,
    rows_of,
)
from sklearn_rcd.estimators._fitting._problem import Problem
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.graphs import TAIL, dag_of

Parents: TypeAlias = Sequence[frozenset[int]]
Change: TypeAlias = tuple[Hashable, Hashable, str]
"""A group, a column, and the kind of change."""

_RESTART_WORK, _MAX_RESTARTS = 150_000, 60
"""Declared targets break the ties among equivalent DAGs, across which the search otherwise moves
freely. Restarts make up for that, as far as the number of columns allows."""
_THOROUGH_WORK, _THOROUGH_WORK_PER_NODE = 30_000, 300
"""In scores; the larger counts. Without declared targets, the search for changes starts from a
good order. Where it needs more, the graph is so dense that tucks and second tries take most of the
time, and gain little."""
_MIN_ROWS = 4
_MIN_VALUES = 8
"""With fewer values, a column's variance follows its mean, and so changes with its causes."""


class Experiments:
    """The groups of a `problem`, whose test holds them fixed. Parents are given by node."""

    def __init__(self, problem: Problem, seeks_changes: bool) -> None:
        self._problem, self._seeks_changes = problem, seeks_changes
        self._rows = rows = rows_of(problem.test, problem.samples).informative_rows()
        assert rows.groups is not None
        self._groups: Groups = rows.groups
        if rows.groups.targets and isinstance(problem.test, GSquared | ChiSquared):
            raise ValueError(
                f"{type(problem.test).__name__} gives each group tables of its own, which leaves "
                "interventions nothing to compare. Use ci_test='auto'."
            )
        self._labels = [rows.schema.labels[j] for j in problem.columns]
        self._declared = [self._groups.set_in(label) for label in self._labels]
        self._size = len(problem.searched)
        readings = problem.parts.facts.readings()
        forms = {readings[j].form for j in problem.searched}
        self._is_curved = any(form.is_curved or form.is_general for form in forms)
        numbers = rows.take_columns(problem.searched)
        self._is_measured: Mask = np.array(
            [
                levels is None and _has_many_values(cells)
                for levels, cells in zip(numbers.schema.levels, numbers.values.T, strict=True)
            ],
            dtype=bool,
        )
        is_straight = forms <= {AS_GIVEN, NORMAL_SCORES}
        self._is_plain = is_straight and self._is_measured.all() and not numbers.incomplete
        is_ranked = any(form.is_ranked for form in forms)
        self._moments: GroupMoments | None = None
        with problem.monitor.until_deadline():
            problem.monitor.check_time()
            self._moments = _moments(numbers, is_ranked, self._is_curved) if self._size else None
        self._scores, self._uses_changes = self._change_scores(self._declared), False
        self._has_searched = False
        """Whether the DAG was chosen in view of the groups. Only then do they direct its edges."""

    def improve(
        self,
        dag: ScoredParents,
        objective: Objective,
        scores_of: Callable[[BaseCITest], LocalScores],
        n_restarts: int | None,
        rng: Random,
    ) -> ScoredParents:
        """Go on from a `dag` that was found with the groups' means removed."""
        if n_restarts is None:
            affordable = min(_RESTART_WORK // max(self._size, 1) ** 4, _MAX_RESTARTS)
            n_restarts = affordable if any(self._declared) and not self._is_curved else 0

        def search(scores: LocalScores, start: ScoredParents) -> ScoredParents:
            by_node = isinstance(scores, ChangeScores)
            columns = np.arange(self._size) if by_node else objective.columns
            n_columns = self._size if by_node else objective.n_columns
            new = replace(objective, scores=scores, columns=columns, n_columns=n_columns)
            if by_node and not any(self._declared):
                work = max(_THOROUGH_WORK, _THOROUGH_WORK_PER_NODE * self._size)
                new = replace(new, thorough_work=work)
            found = best_dag(new, start.parents, n_restarts, rng, self._problem.monitor)
            if math.isnan(found.cost):
                raise OutOfTime
            return found

        if self._seeks_changes and not any(self._declared):
            self._check_scales()
        first, scores = dag, self._scores
        with suppress(OutOfTime):
            self._problem.monitor.check_time()
            self._uses_changes = bool(
                scores and self._seeks_changes and self._are_few(scores, dag.parents)
            )
            if scores and self._uses_changes and self._is_plain:
                dag = search(scores, dag)
            elif any(self._declared):
                dag = search(self._without_set_rows(objective.scores, scores_of), dag)
            self._has_searched = True
            if scores and any(self._declared):
                self._check_targets(first, dag, search)
        return dag

    @property
    def gives_directions(self) -> bool:
        return any(self._declared) or (self._uses_changes and not self._is_curved)

    def direct(self, orientation: Orientation, parents: Parents) -> Orientation:
        """Narrow the class of a DAG: direct each edge whose ends changed in different groups."""
        if not self._has_searched:
            return orientation
        edges = [(x, y) for y, given in enumerate(parents) for x in sorted(given)]
        declared = [(x, y) for x, y in edges if self._declared[x] != self._declared[y]]
        orientation = with_arrows(orientation, declared, "experiment")
        if not (scores := self._scores) or not self._uses_changes or self._is_curved:
            return orientation
        if self._is_plain:
            changed = self._kinds(scores, parents) > 0
            searched = (edge for edge in edges if max(edge) < self._size)
            found = [(x, y) for x, y in searched if (changed[x] != changed[y]).any()]
            return with_arrows(orientation, found, "change")

        # No search by changes has turned this DAG, so the members of its class are compared.
        def costs_among(nodes: list[int]) -> "_Costs | None":
            return _Costs(scores, nodes, self._is_measured) if max(nodes) < self._size else None

        return orient_by_asymmetry(orientation, costs_among, self._problem.monitor, "change")

    def changes(self, orientation: Orientation) -> list[Change] | None:
        """Return the changes under the final graph, or None if none were looked for."""
        if not (self._scores and self._moments and self._seeks_changes):
            return None
        member = dag_of(orientation.marks)
        parents = [frozenset(x for x in ends if ends[x] == TAIL) for ends in member]
        kinds, columns = self._kinds(self._scores, parents), self._problem.columns
        levels, labels, names = self._groups.levels, self._rows.schema.labels, (*KINDS, "declared")
        found = np.zeros((len(levels), len(labels)), dtype=np.int8)
        found[np.ix_(self._moments.codes, columns[: len(kinds)])] = kinds.T
        for column, declared in zip(columns, self._declared, strict=True):
            found[list(declared), column] = len(KINDS)
        cells = np.stack([*found.nonzero(), found[found > 0]]).tolist()
        return [(levels[code], labels[j], names[k]) for code, j, k in zip(*cells, strict=True)]

    def set_in(self) -> tuple[frozenset[Hashable], ...]:
        """Return the groups in which each column was set, or nothing without interventions."""
        groups, labels = self._groups, self._rows.schema.labels if self._groups.targets else ()
        return tuple(frozenset(groups.levels[k] for k in groups.set_in(label)) for label in labels)

    def _change_scores(self, declared: Sequence[frozenset[int]]) -> ChangeScores | None:
        if (moments := self._moments) is None:
            return None
        is_set = [np.isin(moments.codes, list(codes)) for codes in declared[: self._size]]
        return ChangeScores(moments, np.array(is_set))

    def _given(self, parents: Parents, node: int) -> frozenset[int]:
        return frozenset(x for x in parents[node] if x < self._size)

    def _kinds(self, scores: ChangeScores, parents: Parents) -> np.ndarray:
        """Return the kind of change for each node and group."""
        kinds = [scores.kinds(y, self._given(parents, y)) for y in range(self._size)]
        return np.array(kinds) * self._is_measured[:, None]

    def _are_few(self, scores: ChangeScores, parents: Parents) -> bool:
        """Where most mechanisms differ, the offsets of instruments are the likely cause."""
        kinds = self._kinds(scores, parents)[self._is_measured]
        return bool(0 < np.count_nonzero(kinds) <= kinds.size / 2)

    def _without_set_rows(
        self, whole: LocalScores, scores_of: Callable[[BaseCITest], LocalScores]
    ) -> LocalScores:
        """Score each column, in any reading, on the groups in which it was left alone."""
        test, reading, rows = self._problem.test, self._problem.parts.reading, self._rows
        parts: dict[frozenset[int], LocalScores | None] = {frozenset(): whole}
        for codes in set(self._declared).difference(parts):
            self._problem.monitor.check_time()
            part = rows.take_rows(~np.isin(self._groups.codes, list(codes)))
            is_enough = part.groups and part.n_effective >= part.groups.n_present + _MIN_ROWS
            parts[codes] = scores_of(fit_test(test, part, reading)) if is_enough else None
        return ByTarget(whole, [parts[self._groups.set_in(label)] for label in rows.schema.labels])

    def _check_scales(self) -> None:
        if found := self._moments and self._moments.rescaled(np.flatnonzero(self._is_measured)):
            names = list_names([self._labels[j] for j in found])
            warn_user(
                f"The groups differ in the scale of {names}, but hardly in their correlations, as "
                "if each had instruments of its own. Slopes are taken to be common, so that makes "
                "false edges. Standardise within each group, as with "
                "X.groupby(groups).transform(lambda x: (x - x.mean()) / x.std()).",
                AssumptionWarning,
            )

    def _check_targets(
        self,
        first: ScoredParents,
        last: ScoredParents,
        search: Callable[[LocalScores, ScoredParents], ScoredParents],
    ) -> None:
        """Warn if a graph in which a declared target follows its causes fits clearly better."""
        free = self._change_scores([frozenset()] * self._size)
        assert free is not None
        assert self._moments is not None
        codes, clear = self._moments.codes.tolist(), 2 * free.of_choice

        def followers(parents: Parents) -> list[tuple[int, int]]:
            return [
                (code, y)
                for y in np.flatnonzero(self._is_measured).tolist()
                if self._declared[y]
                for code, gain in zip(
                    codes, free.gains_of_parents(y, self._given(parents, y)), strict=True
                )
                if code in self._declared[y] and gain > clear
            ]

        def cost(parents: Parents) -> float:
            fits = [free.mechanism(y, self._given(parents, y)) for y in range(self._size)]
            return sum(fit.cost + np.log(free.n_effective) * len(fit.slopes) for fit in fits)

        found = followers(last.parents)
        if not found and self._is_plain and followers(first.parents):
            # The search may have turned the arrows round to obey a wrong declaration.
            rival = search(free, first).parents
            found = followers(rival) if cost(rival) < cost(last.parents) - clear else []
        if found:
            pairs = [(self._groups.levels[code], self._labels[y]) for code, y in sorted(found)]
            warn_user(
                "interventions says that columns were set from outside, but these plainly still "
                f"follow their causes, as (group, column): {list_names(pairs)}. That can turn "
                "arrows round. If a column was only nudged, leave it out of interventions: its "
                "change is then found from the data.",
                AssumptionWarning,
            )


class _Costs:
    """Change scores among some `nodes`, as a search within a class reads them."""

    def __init__(self, scores: ChangeScores, nodes: list[int], is_measured: Mask) -> None:
        self._scores, self._nodes, self._is_measured = scores, nodes, is_measured
        self.clear_margin = scores.of_choice

    def has_density(self, column: int) -> bool:
        return bool(self._is_measured[self._nodes[column]])

    def cost(self, target: int, parents: Collection[int]) -> float:
        given = frozenset(self._nodes[x] for x in parents)
        return self._scores.mechanism(self._nodes[target], given).cost

    def lead(self, target: int, parents: Collection[int]) -> float:
        return self.clear_margin


def _has_many_values(cells: np.ndarray) -> bool:
    return any(len(np.unique(part)) >= _MIN_VALUES for part in (cells[: 2 * _MIN_VALUES], cells))


def _moments(numbers: Table, is_ranked: bool, is_curved: bool) -> GroupMoments | None:
    numbers = numbers.with_numbers(numbers.schema.ordered)
    if is_ranked:
        numbers = Margins.fit(numbers, numbers.schema.unordered)[1]
    return GroupMoments.of(numbers, Encoding.fit(numbers, None, is_curved))
