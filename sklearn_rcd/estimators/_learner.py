"""How meta-estimators reach a learner, beyond its public attributes."""

from collections.abc import Callable, Hashable
from typing import Any

from sklearn_rcd._table import publish
from sklearn_rcd.algorithms import Monitor
from sklearn_rcd.ci_tests import BaseCITest, facts_of, schema_of
from sklearn_rcd.estimators._base import BaseDiscovery
from sklearn_rcd.estimators._fitting import Aim, Problem, Source, number_columns
from sklearn_rcd.estimators._shared import CITestUser, GraphModel
from sklearn_rcd.knowledge import Pair


def unfitted_test(learner: CITestUser) -> BaseCITest:
    """Return a fresh copy of the test that the learner's parameters ask for."""
    return learner._unfitted_test()


def aim_of(learner: BaseDiscovery) -> Aim:
    aim = learner._aim()
    return aim.within(schema_of(learner.ci_test_)) if hasattr(learner, "ci_test_") else aim


def largest_pvalues(learner: BaseDiscovery) -> dict[Pair, float]:
    """Return the largest p-value of each edge, by column positions, the lower first."""
    return learner._largest_pvalues


def reasons_of(learner: BaseDiscovery) -> dict[Pair, str]:
    """Return what oriented each edge, keyed likewise."""
    return learner._reasons


def declared_groups(learner: GraphModel) -> tuple[frozenset[Hashable], ...]:
    """Return the groups in which each column was set, or nothing without interventions."""
    return learner._set_in


def is_directed_by_groups(learner: GraphModel) -> bool:
    return bool(learner._set_in) or "change" in learner._reasons.values()


def has_own_fit(learner: BaseDiscovery) -> bool:
    """Whether a subclass has replaced `fit`, which no short cut may then pass by."""
    return type(learner).fit is not BaseDiscovery.fit


def fit_from_test(learner: BaseDiscovery, test: Callable[[], BaseCITest], X: Any) -> BaseDiscovery:
    """Fit with a `test` that has read `X` already, and may serve other learners too."""
    if has_own_fit(learner):
        learner.fit(publish(X))
        return learner
    return learner._fit_from(Source(test, X))


def start_clock(learner: BaseDiscovery) -> Monitor:
    """Check the learner's parameters, and return a monitor with its deadline."""
    return learner._start()


def fit_as_stage(learner: BaseDiscovery, source: Source, monitor: Monitor) -> Problem:
    """Fit on the clock of a longer fit, which goes on with the problem returned."""
    if source.samples is None or not has_own_fit(learner):
        return learner._learn(source, monitor)
    learner.fit(publish(source.samples))
    monitor.seconds.update(learner.stage_times_)
    test = learner.ci_test_
    return number_columns(test, facts_of(test).redundancies(), source.samples, monitor)
