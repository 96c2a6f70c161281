"""What every estimator offers: fitting, and the fitted attributes."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import check_n_jobs, check_number
from sklearn_rcd._table import Table, set_feature_attributes
from sklearn_rcd._typing import Indices
from sklearn_rcd._warn import recording_warnings, warn_user
from sklearn_rcd.algorithms import Monitor
from sklearn_rcd.ci_tests import fit_test, fit_test_covariance, schema_of
from sklearn_rcd.estimators._fitting import Aim, Problem, Solution, Source
from sklearn_rcd.estimators._sepsets import SeparatingSets
from sklearn_rcd.estimators._shared import FitRecord, GraphModel, NestedDefault
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.graphs import Marks, markov_boundaries, member_of, wrap_marks
from sklearn_rcd.knowledge import Knowledge


class BaseDiscovery(GraphModel, NestedDefault):
    """A table goes to a fitted test, the test to `_learn`, and what that finds into attributes."""

    _learns_pag: ClassVar[bool] = False
    _uses_interventions: ClassVar[bool] = False

    knowledge: Knowledge | None
    max_time: float | None
    n_jobs: int | None
    verbose: bool
    sepsets_: SeparatingSets
    removal_order_: Indices
    n_forced_removals_: int
    n_untestable_: int

    @with_study_docs
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        survey_weight: Any = None,
        groups: Any = None,
        interventions: Any = None,
    ) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The table. It is never changed.
        y : None
            Ignored.
        {weights}
        {groups}
        {interventions}

        Returns
        -------
        self
            The fitted estimator.
        """
        with recording_warnings() as warned:
            X = self._weigh(X, sample_weight, survey_weight, groups, interventions)
        return self._fit_from(Source(lambda: fit_test(self._unfitted_test(), X), X), warned)

    def fit_covariance(
        self, covariance: ArrayLike, n_samples: int, mean: ArrayLike | None = None
    ) -> Self:
        """Learn the graph of Gaussian data from its moments.

        Parameters
        ----------
        covariance : array-like or DataFrame of shape (n_features, n_features)
            A covariance or correlation matrix. A frame's column labels name the nodes.
        n_samples : int
            The number of rows it was computed from.
        mean : array-like of shape (n_features,), default=None
            The column means, which `predict` and `score` use. None means zero.

        Returns
        -------
        self
            The fitted estimator.
        """
        moments = covariance, n_samples, mean
        return self._fit_from(Source(lambda: fit_test_covariance(self._unfitted_test(), *moments)))

    @abstractmethod
    def _learn(self, source: Source, monitor: Monitor) -> Problem:
        """Search, set the fitted attributes, and return the problem that was solved."""

    def _aim(self) -> Aim:
        return Aim(self._learns_pag, self.knowledge)

    def _check_parameters(self) -> None:
        check_n_jobs(self.n_jobs)
        if self.max_time is not None and self.max_time != np.inf:
            check_number(self.max_time, "max_time", 0, include_low=True)
        if not isinstance(self.verbose, int | np.bool_):
            raise ValueError(f"verbose must be True or False; got {self.verbose!r}.")
        if self.knowledge is not None and not isinstance(self.knowledge, Knowledge):
            raise ValueError(f"knowledge must be a Knowledge or None; got {self.knowledge!r}.")

    def _start(self) -> Monitor:
        self._check_parameters()
        return Monitor(self.max_time, bool(self.verbose))

    def _fit_from(self, source: Source, earlier_warnings: Sequence[str] = ()) -> Self:
        monitor = self._start()
        groups = source.samples.groups if isinstance(source.samples, Table) else None
        if groups and groups.targets and not self._uses_interventions:
            raise ValueError(
                f"{type(self).__name__} cannot use interventions. Use OrderRefiner, or give "
                "groups alone."
            )
        with recording_warnings() as warned:
            self._learn(source, monitor)
            self._warn_of_cuts(monitor)
        self._record = FitRecord.of(
            self._aim().within(schema_of(self.ci_test_)).knowledge,
            source.samples,
            [*earlier_warnings, *warned],
        )
        return self

    def _warn_of_cuts(self, monitor: Monitor) -> None:
        cuts = []
        if monitor.ran_out_of_time:
            cuts.append("max_time ran out, so the graph is partial; raise max_time")
        if monitor.largest_cut:
            cuts.append(
                f"Markov boundaries of up to {monitor.largest_cut} variables were too "
                "large to search exhaustively, so the graph may have extra edges; raise "
                "max_exhaustive_size"
            )
        cuts += monitor.other_cuts
        if cuts:
            message = f"{type(self).__name__} did not finish its search: {'. Also, '.join(cuts)}."
            warn_user(message, IncompleteSearchWarning)

    def _store(self, problem: Problem, solution: Solution) -> None:
        columns: list[int] = problem.columns.tolist()
        schema, orientation, monitor = (
            schema_of(problem.test),
            solution.orientation,
            problem.monitor,
        )
        marks: Marks = [{} for _ in columns]
        for x, ends in enumerate(orientation.marks):
            marks[columns[x]] = {columns[y]: mark for y, mark in ends.items()}
        kind = self._aim().kind(solution.is_narrowed or monitor.ran_out_of_time)

        self.ci_test_, self._predicts_past_gaps = problem.test, True
        set_feature_attributes(self, schema)
        self.graph_ = wrap_marks(marks, kind, schema.labels)
        self.adjacency_ = self.graph_.to_adjacency()
        # Directing the undirected edges of a CPDAG makes no new co-parents, and so can be skipped.
        member = marks if kind == "cpdag" else member_of(self.graph_)
        self.markov_boundaries_ = markov_boundaries(member)
        self.complete_ = not (monitor.ran_out_of_time or monitor.largest_cut or monitor.other_cuts)
        self.ci_test_count_by_stage_ = dict(solution.counts)
        self.ci_test_count_ = sum(solution.counts.values())
        self.stage_times_ = dict(monitor.seconds)
        self.knowledge_conflicts_ = [
            (kind, schema.labels[columns[a]], schema.labels[columns[b]])
            for kind, a, b in orientation.conflicts
        ]
        self._reasons = problem.by_column(orientation.reasons)
        self._largest_pvalues = problem.by_column(solution.largest_pvalues)
