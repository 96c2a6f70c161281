"""How other packages get at the parts of a fitted test."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sklearn_rcd._features import AS_GIVEN
from sklearn_rcd._models import LocalModels, Predictor
from sklearn_rcd._reading import Reading
from sklearn_rcd._scores import LocalScores
from sklearn_rcd._table import Schema, Suspicion, Table, read_table, without_values
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests._base import BaseCITest, codes_of
from sklearn_rcd.ci_tests._parts import ColumnFacts
from sklearn_rcd.ci_tests._queries import Queries
from sklearn_rcd.exceptions import DataWarning


def queries_of(test: BaseCITest) -> Queries:
    return test.__parts__().queries()


def facts_of(test: BaseCITest) -> ColumnFacts:
    return test.__parts__().facts


def schema_of(test: BaseCITest) -> Schema:
    return facts_of(test).schema


def reading_of(test: BaseCITest) -> Reading | None:
    """Return what `AutoTest` chose, for `fit_test` to repeat on similar rows."""
    return test.__parts__().reading


def suspicions_of(test: BaseCITest) -> tuple[Suspicion, ...]:
    return test.__parts__().suspicions


def warn_of_doubts(test: BaseCITest) -> None:
    """Tell the user what the test noticed in the table."""
    for doubt in (*(found.message for found in suspicions_of(test)), *facts_of(test).doubts()):
        warn_user(doubt, DataWarning)


def scores_of(test: BaseCITest) -> LocalScores | None:
    """Return None if the test has no likelihood."""
    make = test.__parts__().scores
    return make() if make else None


def models_of(test: BaseCITest) -> LocalModels:
    if (make := test.__parts__().models) is None:
        raise ValueError(
            f"{type(test).__name__} reads no samples, so there is no model to predict or score "
            "with. Use a test that learns from data, such as ci_test='auto', or compare the graph "
            "with the true one through sklearn_rcd.metrics."
        )
    return make()


def predictor_of(test: BaseCITest, table: Table, boundaries: Sequence[frozenset[int]]) -> Predictor:
    """Return what predicts the columns of the new rows `table`."""
    models, linear = models_of(test), test.__parts__().linear
    assert linear is not None
    return Predictor(models, linear, table, boundaries)


def rows_of(test: BaseCITest, X: Any) -> Table:
    """Return the rows `X` of the test's own columns, with their gaps and types as it read them."""
    codes = codes_of(test)
    categorical = getattr(test, "categorical", None)
    table = read_table(X, categorical=categorical, allow_missing=True, missing_values=dict(codes))
    reading = reading_of(test)
    return (
        replace(reading, form=AS_GIVEN).with_types(without_values(table, codes))
        if reading
        else table
    )
