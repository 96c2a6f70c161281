"""What a fitted test offers the other packages, each part an object of its own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_rcd._features import AS_GIVEN, CATEGORIES, LATENT, NORMAL_SCORES, Form, standardize
from sklearn_rcd._models import JointModel, Link, LocalModels, curved_links, gaussian_models
from sklearn_rcd._reading import Reading
from sklearn_rcd._scores import LocalScores, gaussian_scores
from sklearn_rcd._statistics import BlockCovariance, GaussianStatistics, Redundancy
from sklearn_rcd._table import Schema, Suspicion, Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._queries import Queries, fisher_queries, wilks_queries

_SAID_OF_ONE_COLUMN = {AS_GIVEN.id: "as given", LATENT.id: "cuts of a latent Gaussian"}
"""The wording for the forms whose own name suits only a whole table."""


class ColumnReading(NamedTuple):
    """How a column was read. Code decides by the `form`; the rest is text for the user."""

    kind: str
    form: Form
    note: str = ""

    @property
    def read_as(self) -> str:
        return _SAID_OF_ONE_COLUMN.get(self.form.id, self.form.name)


class ColumnFacts(NamedTuple):
    """What a test knows of its columns. Each function does its work only when it is called."""

    schema: Schema
    redundancies: Callable[[], list[Redundancy]]
    """The constant columns and the exact functions of others, in column order."""
    tie_breakers: Callable[[Indices], Floats]
    """How strongly each of some columns depends on the rest of them, whatever their order and
    scale. Searches sort nodes by it, so that no tie is broken by column position."""
    readings: Callable[[], list[ColumnReading]]
    doubts: Callable[[], list[str]] = list
    """What a learner should warn of."""
    are_curved: Callable[[Sequence[Link]], list[bool]] | None = None
    """Whether each link needs a curve, for a test that has them."""
    reason: str = ""
    """Why the table was read as it was."""


class Parts(NamedTuple):
    """Models are kept until the next fit, and other parts are made anew. None is pickled."""

    facts: ColumnFacts
    queries: Callable[[], Queries]
    scores: Callable[[], LocalScores] | None = None
    models: Callable[[], LocalModels] | None = None
    linear: Callable[[], JointModel] | None = None
    """What predicts past gaps."""
    reading: Reading | None = None
    suspicions: tuple[Suspicion, ...] = ()


def plain_readings(schema: Schema, numbers_as: Form = AS_GIVEN) -> list[ColumnReading]:
    """Return the readings of a test that goes by the types of the columns."""
    readings = [ColumnReading("numeric", numbers_as)] * len(schema.levels)
    for column in schema.categorical:
        kind = "ordinal" if column in schema.ordered else "categorical"
        is_binary = len(schema.levels[column] or ()) == 2
        readings[column] = ColumnReading("binary" if is_binary else kind, CATEGORIES)
    return readings


def facts_of_rows(training: Table) -> ColumnFacts:
    """Return the facts that hold whatever a test assumes."""
    schema, values = training.schema, training.values

    def constants() -> list[Redundancy]:
        columns = np.flatnonzero(~(np.fmin.reduce(values) < np.fmax.reduce(values))).tolist()
        # A mostly constant table is a placeholder, for a test that knows its answers otherwise.
        is_placeholder = 2 * len(columns) > values.shape[1]
        return [] if is_placeholder else [Redundancy(column, ()) for column in columns]

    def summed_squared_correlations(columns: Indices) -> Floats:
        if not len(columns):
            return np.zeros(0)
        scores = np.array([standardize(values[:, j]) for j in columns])
        # multi_dot avoids the larger of the two square products.
        weighted = np.linalg.multi_dot([scores, scores.T.copy(), scores])
        return (weighted * scores).sum(axis=1) / len(values) ** 2

    return ColumnFacts(
        schema, constants, summed_squared_correlations, partial(plain_readings, schema)
    )


def gaussian_parts(statistics: GaussianStatistics) -> Parts:
    joint = statistics.joint
    facts = ColumnFacts(
        statistics.schema,
        statistics.redundancies.copy,
        joint.total_dependence,
        partial(_gaussian_readings, statistics),
        are_curved=partial(curved_links, statistics) if statistics.form.is_curved else None,
    )
    queries = wilks_queries if isinstance(joint, BlockCovariance) else fisher_queries
    return Parts(
        facts,
        partial(queries, statistics),
        partial(gaussian_scores, statistics),
        partial(gaussian_models, statistics),
        partial(_joint_model, statistics),
    )


def _joint_model(statistics: GaussianStatistics) -> JointModel:
    return JointModel(statistics.for_new_rows)


def _gaussian_readings(statistics: GaussianStatistics) -> list[ColumnReading]:
    encoding, readings = statistics.encoding, plain_readings(statistics.schema)
    in_blocks = isinstance(statistics.joint, BlockCovariance)
    levels, reliabilities = statistics.schema.levels, statistics.reliabilities
    for j, reading in enumerate(readings):
        kind, form = reading.kind, reading.form
        has_two_values = len(statistics.levels.get(j, [()])[0]) == 2
        is_flag = form == CATEGORIES and (has_two_values or len(levels[j] or ()) == 2)
        if j in encoding.bases or j in encoding.shapes:
            form = statistics.form
        elif reliabilities is not None and reliabilities[j] < 1:
            form = LATENT
        elif not in_blocks or (encoding.heads[j] == 1 and not is_flag):
            form = NORMAL_SCORES if encoding.margins else AS_GIVEN
        readings[j] = ColumnReading("binary" if has_two_values else kind, form)
    return readings
