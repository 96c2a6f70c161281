"""How other packages get at the parts of a fitted test. Parts are light, and never stored."""

from itertools import cycle

from sklearn_rcd._table import Schema, Suspicion
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests._reading import Plan
from sklearn_rcd.ci_tests._shared import (
    BaseCITest,
    ColumnFacts,
    ColumnReading,
    LocalModels,
    LocalScores,
    Queries,
    RowModels,
)
from sklearn_rcd.exceptions import DataWarning


def queries_of(test: BaseCITest) -> Queries:
    return test._queries()


def facts_of(test: BaseCITest) -> ColumnFacts:
    facts = test._facts()

    def readings() -> list[ColumnReading]:
        notes = cycle(test._notes or [""])
        return [reading._replace(note=next(notes) or reading.note) for reading in facts.readings()]

    return facts._replace(readings=readings)


def plan_of(test: BaseCITest) -> Plan | None:
    """Return how `AutoTest` decided on this test, for `fit_test` to repeat on similar rows."""
    return getattr(test, "_plan", None)


def suspicions_of(test: BaseCITest) -> tuple[Suspicion, ...]:
    return test._suspicions


def warn_of_doubts(test: BaseCITest) -> None:
    """Tell the user what the test noticed in the table."""
    for doubt in (*(found.message for found in test._suspicions), *facts_of(test).doubts()):
        warn_user(doubt, DataWarning)


def schema_of(test: BaseCITest) -> Schema:
    return test._schema


def scores_of(test: BaseCITest) -> LocalScores | None:
    """Return None if the test has no likelihood."""
    return test._scores() if hasattr(test, "_scores") else None


def models_of(test: BaseCITest) -> LocalModels:
    """Return the test's own models, or else those of the rows that it keeps."""
    if hasattr(test, "_models"):
        return test._models()
    if not test._keeps_rows:
        raise ValueError(
            f"{type(test).__name__} reads no samples, so there is no model to predict or score "
            "with. Use a test that learns from data, such as ci_test='auto', or compare the graph "
            "with the true one through sklearn_rcd.metrics."
        )
    return RowModels(test._training, sees_curves=not hasattr(test, "_scores"))
