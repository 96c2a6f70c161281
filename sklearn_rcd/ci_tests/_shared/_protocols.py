"""What a fitted test offers besides queries and scores: facts about its columns, and models."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats, Indices

Link: TypeAlias = tuple[int, int, Sequence[int]]
"""A cause, its effect, and the columns that are held fixed."""


class Redundancy(NamedTuple):
    """A column that carries no information of its own."""

    column: int
    sources: tuple[int, ...]
    """The columns it is an exact function of; empty for a constant."""


class ColumnReading(NamedTuple):
    """How a column was read, in words for the user."""

    kind: str
    read_as: str
    note: str = ""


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


def plain_readings(schema: Schema, numbers_as: str = "as given") -> list[ColumnReading]:
    """Return the readings of a test that goes by the types of the columns."""
    readings = [ColumnReading("numeric", numbers_as)] * len(schema.levels)
    for column in schema.categorical:
        kind = "ordinal" if column in schema.ordered else "categorical"
        is_binary = len(schema.levels[column] or ()) == 2
        readings[column] = ColumnReading("binary" if is_binary else kind, "categories")
    return readings


class LocalModels(Protocol):
    """Each column given others, in the units of the table, with categories as codes."""

    schema: Schema

    @abstractmethod
    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        """Predict each column of `table` from its `regressors`. Any cell may be missing."""

    @abstractmethod
    def log_likelihood(self, table: Table, parents: Sequence[Sequence[int] | None]) -> float:
        """Return the mean log-likelihood per row under a DAG; None leaves a column out."""

    @abstractmethod
    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        """Return each link's strength, on the scale of a partial correlation, and its sign or 0."""

    @abstractmethod
    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        """Draw rows from the model that is fitted on a DAG."""


def causal_order(parents: Sequence[Sequence[int]]) -> list[int]:
    """Return the columns of a DAG, each after its parents."""
    return list(TopologicalSorter(dict(enumerate(parents))).static_order())


def table_of_draws(values: Floats, schema: Schema) -> Table:
    """Wrap simulated values, which need not be whole numbers. They may lack a level."""
    is_integer = schema.is_integer and bool((values == values.round()).all())
    return Table(values, replace(schema, is_integer=is_integer))


def to_codes(values: Floats, schema: Schema) -> Floats:
    """Round the categorical columns of `values` to their nearest codes, in place."""
    for column in schema.categorical:
        last_code = len(schema.levels[column] or ()) - 1
        values[:, column] = np.clip(values[:, column], 0, last_code).round()
    return values
