"""What every estimator offers: fitting, and the fitted attributes."""

import warnings
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import check_n_jobs, check_number
from sklearn_rcd._table import set_feature_attributes
from sklearn_rcd.algorithms import Monitor, pair
from sklearn_rcd.ci_tests import BaseCITest, fit_test, fit_test_covariance
from sklearn_rcd.estimators._edge_table import make_edge_table
from sklearn_rcd.estimators._graph_model import GraphModel
from sklearn_rcd.estimators._nested import NestedDefault
from sklearn_rcd.estimators._problem import Problem, Solution
from sklearn_rcd.estimators._sepsets import SeparatingSets
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.graphs import Marks, markov_boundaries, member_of, wrap_marks
from sklearn_rcd.knowledge import Knowledge


class BaseDiscovery(GraphModel, NestedDefault):
    """A table goes to a fitted test, the test to `_solve`, and its solution into attributes."""

    _learns_pag: ClassVar[bool] = False

    knowledge: Knowledge | None
    max_time: float | None
    n_jobs: int | None
    verbose: bool

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The table. It is never changed.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        monitor = self._start()
        with monitor.stage("data"):
            problem = self._pose(fit_test(self._unfitted_test(), X), X, monitor)
        return self._finish(problem)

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
        monitor = self._start()
        with monitor.stage("data"):
            test = fit_test_covariance(self._unfitted_test(), covariance, n_samples, mean)
            problem = self._pose(test, None, monitor)
        return self._finish(problem)

    def edge_table(self) -> Any:
        """Return the edges and the evidence for them.

        Returns
        -------
        pandas.DataFrame
            A row per edge. ``source``, ``edge`` and ``target`` read as in ``a --> b``;
            ``source_mark`` and ``target_mark`` are "tail", "arrow" or "circle"; ``max_pvalue`` is
            the largest p-value seen for the pair; ``reason`` says what oriented the edge, and is
            empty if nothing did.
        """
        check_is_fitted(self)
        return make_edge_table(self.graph_, self._largest_pvalues, self._reasons)

    @abstractmethod
    def _pose(self, test: BaseCITest, samples: Any, monitor: Monitor) -> Problem: ...

    @abstractmethod
    def _solve(self, problem: Problem) -> Solution: ...

    def _knowledge_in_force(self) -> Knowledge | None:
        return self.knowledge

    def _allows_selection_bias(self) -> bool:
        return False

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

    def _fit_to_test(self, test: BaseCITest, samples: Any) -> Self:
        """Fit with a test that has already read `samples`, and may serve other estimators too."""
        return self._finish(self._pose(test, samples, self._start()))

    def _finish(self, problem: Problem) -> Self:
        self._store(problem, self._solve(problem))
        cuts = []
        if problem.monitor.ran_out_of_time:
            cuts.append("max_time ran out, so the graph is partial; raise max_time")
        if problem.monitor.largest_cut:
            cuts.append(
                f"Markov boundaries of up to {problem.monitor.largest_cut} variables were too "
                "large to search exhaustively, so the graph may have extra edges; raise "
                "max_exhaustive_size"
            )
        if cuts:
            message = f"{type(self).__name__} did not finish its search: {'. Also, '.join(cuts)}."
            warnings.warn(message, IncompleteSearchWarning, stacklevel=3)
        return self

    def _store(self, problem: Problem, solution: Solution) -> None:
        columns: list[int] = problem.columns.tolist()
        labels = problem.test._schema.labels
        skeleton, orientation, monitor = solution.skeleton, solution.orientation, problem.monitor
        marks: Marks = [{} for _ in columns]
        for x, ends in enumerate(orientation.marks):
            marks[columns[x]] = {columns[y]: mark for y, mark in ends.items()}

        self.ci_test_ = problem.test
        set_feature_attributes(self, problem.test._schema)
        self.graph_ = wrap_marks(marks, solution.kind, labels)
        self.adjacency_ = self.graph_.to_adjacency()
        self.sepsets_ = SeparatingSets(self.graph_, skeleton, columns)
        # Directing the undirected edges of a CPDAG makes no new co-parents, and so can be skipped.
        is_settled = solution.kind == "cpdag"
        self.markov_boundaries_ = markov_boundaries(marks if is_settled else member_of(self.graph_))
        redundant = columns[len(problem.searched) :]
        self.removal_order_ = np.array(redundant + [columns[x] for x in skeleton.order], np.intp)
        self.n_forced_removals_ = skeleton.n_forced
        self.complete_ = not (monitor.ran_out_of_time or monitor.largest_cut)
        self.ci_test_count_by_stage_ = dict(solution.counts)
        self.ci_test_count_ = sum(solution.counts.values())
        self.n_untestable_ = solution.n_untestable
        self.stage_times_ = dict(monitor.seconds)
        self.knowledge_conflicts_ = [
            (kind, labels[columns[a]], labels[columns[b]]) for kind, a, b in orientation.conflicts
        ]
        self._constant_columns = {column for column, sources in problem.redundancies if not sources}
        self._reasons = {
            pair(columns[x], columns[y]): reason for (x, y), reason in orientation.reasons.items()
        }
        self._largest_pvalues = {
            pair(columns[x], columns[y]): pvalue
            for (x, y), pvalue in solution.largest_pvalues.items()
        }
