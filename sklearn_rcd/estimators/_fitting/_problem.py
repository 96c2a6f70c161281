"""The border between the user's columns and the integer nodes that the algorithms see."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from sklearn_rcd._statistics import Redundancy
from sklearn_rcd._table import Schema, are_lagged
from sklearn_rcd._typing import Indices
from sklearn_rcd._warn import warn_user
from sklearn_rcd.algorithms import Monitor, Orientation, Pair, Skeleton, Tester, pair
from sklearn_rcd.ci_tests import BaseCITest
from sklearn_rcd.estimators._fitting._aim import Aim
from sklearn_rcd.estimators._shared import Attributes, Findings
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.graphs import ARROW, TAIL, Marks, markov_boundaries, member_of, wrap_marks
from sklearn_rcd.knowledge import Constraints

Value = TypeVar("Value")
_MAX_NAMED = 10
"""A warning names this many redundant columns and counts the rest, so that it stays readable."""


@dataclass
class QueryCounts:
    """How many CI tests a fit has run."""

    by_stage: dict[str, int] = field(default_factory=dict)
    n_untestable: int = 0


@dataclass(frozen=True)
class Problem:
    """A fitted test, with its columns numbered for a search, and the settings of that search."""

    test: BaseCITest
    parts: Any
    """What the test offers, fetched once for the whole fit."""
    monitor: Monitor
    columns: Indices
    """The column of each node: first those searched, sorted by a statistic, then the redundant."""
    redundancies: list[Redundancy]
    alpha: float
    n_jobs: int | None
    aim: Aim = field(default=Aim(learns_pag=False, knowledge=None))
    samples: Any = None
    """The caller's X, for steps that need rows and for users' code. None after `fit_covariance`."""
    counts: QueryCounts = field(default_factory=QueryCounts)
    max_boundary: float = math.inf
    """The largest boundary that is worth examining, which is less if a score search follows."""
    draft: Marks = field(default_factory=list)
    """For a refiner, the graph of nodes that the recursive method found."""
    unaided_draft: Callable[[], Marks] | None = None
    """Returns the graph that the recursive method would have found without knowledge."""
    tested: Skeleton | None = None
    """The skeleton of the `draft`, unless some pairs that it rules out had no test."""
    whole: Findings | None = None
    """For a resample, what the fit on all rows found. Its edges must not guide the search."""
    is_draft: bool = False
    """Whether the tests only give a start to a search by score, and so may be rougher."""

    @property
    def is_resample(self) -> bool:
        """Whether only the graph and the p-values of its edges will be read."""
        return self.whole is not None

    @property
    def schema(self) -> Schema:
        return self.parts.facts.schema

    @property
    def searched(self) -> Indices:
        return self.columns[: len(self.columns) - len(self.redundancies)]

    @property
    def seeks_conflicts(self) -> bool:
        """The knowledge about a table of lags is the order in time, which no data can dispute."""
        return not (self.is_resample or are_lagged(self.schema.labels))

    def constraints(self) -> Constraints | None:
        """Return the knowledge in terms of nodes; None if it says nothing."""
        by_column = self.aim.within(self.schema).constraints(self.schema.labels)
        return by_column.relabel(np.argsort(self.columns).tolist()) if by_column else None

    @contextmanager
    def tester(self, boundary_alpha: float | None = None) -> Iterator[Tester]:
        """Yield a tester of the searched columns, and add the tests that it ran to `counts`."""
        tester = Tester(
            self.test,
            self.searched,
            alpha=self.alpha,
            boundary_alpha=self.alpha if boundary_alpha is None else boundary_alpha,
            monitor=self.monitor,
            n_jobs=self.n_jobs,
            queries=self.parts.queries().for_draft() if self.is_draft else None,
        )
        with closing(tester):
            yield tester
        for stage, count in tester.counts.items():
            self.counts.by_stage[stage] = self.counts.by_stage.get(stage, 0) + count
        self.counts.n_untestable += tester.ledger.n_untestable

    def delayed_copies(self) -> Iterator[Pair]:
        """Yield the edges into the series that are set aside as exact copies of an earlier step."""
        labels: Any = self.schema.labels
        for column, sources in self.redundancies if are_lagged(labels) else ():
            if len(sources) == 1 and labels[sources[0]].lag > labels[column].lag == 0:
                known = self.aim.constraints(labels)
                if not (known and known.forbids(sources[0], column)):
                    yield sources[0], column

    def attributes_of(
        self, orientation: Orientation, largest_pvalues: Mapping[Pair, float], is_narrowed: bool
    ) -> Attributes:
        """Restate a graph of nodes as the fitted attributes that every learner has.

        The graph `is_narrowed` if more than the independences, such as knowledge, oriented edges.
        """
        columns: list[int] = self.columns.tolist()
        labels, monitor = self.schema.labels, self.monitor
        marks: Marks = [{} for _ in columns]
        for x, ends in enumerate(orientation.marks):
            marks[columns[x]] = {columns[y]: mark for y, mark in ends.items()}
        for source, copy in self.delayed_copies():
            marks[source][copy], marks[copy][source] = ARROW, TAIL
        graph = wrap_marks(marks, self.aim.kind(is_narrowed or monitor.was_cut), labels)
        # Directing the undirected edges of a CPDAG makes no new co-parents, and so can be skipped.
        member = marks if graph.kind == "cpdag" else member_of(graph)

        def by_column(by_node: Mapping[Pair, Value]) -> dict[Pair, Value]:
            return {pair(columns[x], columns[y]): value for (x, y), value in by_node.items()}

        return {
            "ci_test_": self.test,
            "graph_": graph,
            "adjacency_": graph.to_adjacency(),
            "markov_boundaries_": markov_boundaries(member),
            "complete_": not (monitor.was_cut or monitor.largest_cut or monitor.other_cuts),
            "ci_test_count_by_stage_": dict(self.counts.by_stage),
            "ci_test_count_": sum(self.counts.by_stage.values()),
            "n_untestable_": self.counts.n_untestable,
            "stage_times_": dict(monitor.seconds),
            "knowledge_conflicts_": [
                (kind, labels[columns[a]], labels[columns[b]])
                for kind, a, b in orientation.conflicts
            ],
            "_reasons": by_column(orientation.reasons),
            "_largest_pvalues": by_column(largest_pvalues),
            "_predicts_past_gaps": True,
        }


def number_columns(parts: Any, redundancies: list[Redundancy], monitor: Monitor) -> Indices:
    """Put the redundant columns last, and sort the rest so that their order cannot matter."""
    redundant = np.array([found.column for found in redundancies], dtype=np.intp)
    searched = np.setdiff1d(np.arange(len(parts.facts.schema.labels)), redundant)
    # Sorting may compare all pairs, which is wasted if no time is left to search.
    if len(searched) > 1 and monitor.has_time():
        searched = searched[np.argsort(parts.facts.tie_breakers(searched), kind="stable")]
    return np.concatenate([searched, redundant])


def report_redundancies(
    parts: Any, redundancies: list[Redundancy], on_collinear: str, fate: str
) -> None:
    """Warn once or raise, naming the columns; `fate` says what becomes of them."""
    schema = parts.facts.schema
    for suspicion in parts.suspicions if on_collinear == "warn" else ():
        redundancies = [r for r in redundancies if not suspicion.explains >= {r.column, *r.sources}]
    if not redundancies:
        return
    constant = [found.column for found in redundancies if not found.sources]
    findings = [
        f"{schema.list_names([column])} is an exact function of {schema.list_names(sources)}"
        for column, sources in redundancies
        if sources
    ]
    if len(findings) > _MAX_NAMED:
        findings[_MAX_NAMED:] = [f"so are {len(findings) - _MAX_NAMED} more"]
    if constant:
        verb = "is" if len(constant) == 1 else "are"
        findings.insert(0, f"{schema.list_names(constant)} {verb} constant")
    within = " within groups" * (schema.grouped_by is not None)
    found = f"Redundant columns{within}: {'; '.join(findings)}."
    if on_collinear == "raise":
        raise ValueError(f"{found} Drop them, or set on_collinear='warn' to have them {fate}.")
    warn_user(
        f"{found} They are {fate}; drop them to silence this warning.",
        DataWarning,
    )
