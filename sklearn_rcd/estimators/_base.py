"""How a learner is fitted: it reads the table, computes statistics, searches and stores."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_rcd._deadline import READING_SHARE, timed_by
from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import check_n_jobs, check_number
from sklearn_rcd._reading import Reading
from sklearn_rcd._table import Table, publish, read_grouped
from sklearn_rcd._typing import Indices
from sklearn_rcd._warn import recording_warnings, warn_user
from sklearn_rcd.algorithms import Monitor
from sklearn_rcd.ci_tests import (
    BaseCITest,
    declarations_of,
    fit_test,
    fit_test_covariance,
    schema_of,
)
from sklearn_rcd.estimators._fitting import Aim, Problem, number_columns, report_redundancies
from sklearn_rcd.estimators._separating_sets import SeparatingSets
from sklearn_rcd.estimators._shared import (
    Attributes,
    Findings,
    FitRecord,
    GraphModel,
    NestedDefault,
)
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.knowledge import Knowledge

if TYPE_CHECKING:
    from sklearn_rcd.estimators._recursive import RecursiveDiscovery


class Setup(NamedTuple):
    """What a learner's parameters ask for, built once for each fit."""

    method: "RecursiveDiscovery"
    """The learner that searches by tests: the learner itself, or the one inside a refiner."""
    unfitted_test: BaseCITest
    monitor: Monitor


class BaseDiscovery(GraphModel, NestedDefault):
    """Owns the steps of a fit. Only the last one changes the estimator."""

    _learns_pag: ClassVar[bool] = False
    _uses_interventions: ClassVar[bool] = False

    knowledge: Knowledge | None
    max_time: float | None
    n_jobs: int | None
    verbose: bool
    complete_: bool
    ci_test_count_by_stage_: dict[str, int]
    stage_times_: dict[str, float]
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
        setup = self._set_up()
        declared = declarations_of(setup.unfitted_test)
        with recording_warnings() as warned:
            X = read_grouped(X, groups, interventions, (sample_weight, survey_weight), **declared)
            problem = self._compute_statistics(setup, X)
            attributes = self._search(setup, problem)
            return self._finish(problem, attributes, warned)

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
        setup = self._set_up()
        self._check_samples(None)
        with recording_warnings() as warned:
            with setup.monitor.stage("data"):
                test = fit_test_covariance(setup.unfitted_test, covariance, n_samples, mean)
                problem = self._prepare_search(setup, test, None)
            attributes = self._search(setup, problem)
            return self._finish(problem, attributes, warned)

    @abstractmethod
    def _recursive_method(self) -> "RecursiveDiscovery":
        """Return the learner that searches by tests, with its parameters checked."""

    @abstractmethod
    def _search(self, setup: Setup, problem: Problem) -> Attributes:
        """Learn the graph, and return the fitted attributes without setting any."""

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

    def _check_samples(self, X: Any) -> None:
        """Refuse input that this learner cannot use. X is None for a covariance matrix."""
        groups = X.groups if isinstance(X, Table) else None
        if groups and groups.targets and not self._uses_interventions:
            raise ValueError(
                f"{type(self).__name__} cannot use interventions. Use OrderRefiner, or give "
                "groups alone."
            )

    def _adapt_to_test(self, setup: Setup, test: BaseCITest) -> None:
        """Refuse a fitted test that this learner cannot use, or suit the method to it."""

    def _set_up(self) -> Setup:
        """Check the parameters and start the clock."""
        method = self._recursive_method()
        monitor = Monitor(method.max_time, bool(method.verbose))
        return Setup(method, method._unfitted_test(), monitor)

    def _compute_statistics(
        self,
        setup: Setup,
        X: Any,
        reading: Reading | None = None,
        test: BaseCITest | None = None,
        frame: Any = None,
    ) -> Problem:
        """Fit the CI test on X, and number its columns. The options are those of `fit_learner`."""
        method, monitor, samples = setup.method, setup.monitor, X if frame is None else frame
        self._check_samples(samples)
        if method is not self and has_own_fit(method):
            # The user's fit may change the rows, so a refiner goes on with the test that it made.
            method.fit(publish(samples))
            monitor.seconds.update(method.stage_times_)
            return self._problem(setup, method.ci_test_, method.ci_test_.__parts__(), samples)
        with monitor.stage("data"):
            with timed_by(monitor.has_time) as deadline:
                if test is None:
                    test = fit_test(setup.unfitted_test, X, reading)
            return self._prepare_search(setup, test, samples, deadline.is_missed)

    def _prepare_search(
        self, setup: Setup, test: BaseCITest, samples: Any, was_late: bool = False
    ) -> Problem:
        """Number the columns of a fitted test, and report what will limit the search."""
        self._adapt_to_test(setup, test)
        # However long the statistics took, the search keeps its share of the time.
        setup.monitor.leave(1 - READING_SHARE)
        parts = test.__parts__()
        _note_haste(setup.monitor, parts.reading, was_late)
        problem = self._problem(setup, test, parts, samples)
        fate = "left isolated in the graph"
        if any(problem.delayed_copies()):
            fate += ", but for the edge into a delayed copy"
        # Whoever made a table with blank columns knows better what to say of them.
        blank = samples.blank if isinstance(samples, Table) else ()
        named = [found for found in problem.redundancies if found.column not in blank]
        report_redundancies(parts, named, setup.method.on_collinear, fate)
        return problem

    def _problem(self, setup: Setup, test: BaseCITest, parts: Any, samples: Any) -> Problem:
        method, monitor, redundancies = setup.method, setup.monitor, parts.facts.redundancies()
        columns = number_columns(parts, redundancies, monitor)
        settings = method.alpha, method.n_jobs, self._aim()
        return Problem(test, parts, monitor, columns, redundancies, *settings, samples)

    def _finish(self, problem: Problem, attributes: Attributes, warned: Sequence[str]) -> Self:
        """Give the last warning, which a filter may turn into an error, and only then store."""
        _warn_of_cuts(problem.monitor, type(self).__name__)
        knowledge = problem.aim.within(problem.schema).knowledge
        record = FitRecord.of(knowledge, problem.samples, warned)
        return self._store(problem.schema, attributes | {"_record": record})


def fit_learner(
    learner: BaseDiscovery,
    X: Any,
    *,
    reading: Reading | None = None,
    test: BaseCITest | None = None,
    frame: Any = None,
    whole: Findings | None = None,
) -> BaseDiscovery:
    """Fit as `fit` does, for a meta-estimator that has done some of the work already.

    `AutoTest` repeats a `reading` that is given. A `test` has been fitted on X, and may serve other
    learners too. Users' code gets `frame`, the rows of X as the user gave them, in place of X.
    A resample is given the findings of the `whole` table, and may lack any attribute but those of
    its graph.
    """
    if has_own_fit(learner):
        learner.fit(publish(X if frame is None else frame))
        return learner
    setup = learner._set_up()
    with recording_warnings() as warned:
        problem = learner._compute_statistics(setup, X, reading, test, frame)
        problem = replace(problem, whole=whole)
        attributes = learner._search(setup, problem)
        return learner._finish(problem, attributes, warned)


def has_own_fit(learner: BaseDiscovery) -> bool:
    """Tell whether a subclass has replaced `fit`, which must then be called for every fit."""
    return type(learner).fit is not BaseDiscovery.fit


def aim_of(learner: BaseDiscovery) -> Aim:
    """Return the learner's aim. After a fit, it speaks only of the columns that were searched."""
    aim = learner._aim()
    return aim.within(schema_of(learner.ci_test_)) if hasattr(learner, "ci_test_") else aim


def start_clock(learner: BaseDiscovery) -> Monitor:
    """Return a monitor with the learner's deadline, for work that is done on its behalf."""
    return learner._set_up().monitor


def _note_haste(monitor: Monitor, reading: Reading | None, was_late: bool) -> None:
    if was_late or (reading and reading.is_hurried):
        taken = f"taken as {reading.form.name}" if reading else "read"
        # The test of an earlier fit repeats that fit's reading, however much time there is now.
        remedy = "raise max_time" if was_late else "use ci_test='auto' to read it afresh"
        monitor.other_cuts.append(
            f"max_time left too little time for the table, which was {taken} in haste, so edges "
            f"may be wrong; {remedy}"
        )


def _warn_of_cuts(monitor: Monitor, owner: str) -> None:
    cuts = []
    if monitor.was_cut:
        cuts.append(
            "max_time ran out, so the graph is partial: it lacks the pairs that there was no time "
            "to test, and some of its edges may be false or misdirected; raise max_time"
        )
    if monitor.largest_cut:
        cuts.append(
            f"Markov boundaries of up to {monitor.largest_cut} variables were too "
            "large to search exhaustively, so the graph may have extra edges; raise "
            "max_exhaustive_size"
        )
    cuts += monitor.other_cuts
    if cuts:
        message = f"{owner} did not finish its search: {'. Also, '.join(cuts)}."
        warn_user(message, IncompleteSearchWarning)
