"""What a fitted model of the columns can be asked."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from typing import Protocol, TypeAlias

import numpy as np

from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats

Link: TypeAlias = tuple[int, int, Sequence[int]]
"""A cause, its effect, and the columns that are held fixed."""


class LocalModels(Protocol):
    """Each column given others, in the units of the table, with categories as codes."""

    schema: Schema

    @abstractmethod
    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        """Predict each column of `table` from its `regressors`. Any cell may be missing."""

    @abstractmethod
    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        """Return the log-likelihood of each row under a DAG; None leaves a column out."""

    def probabilities(self, table: Table, target: int, given: Sequence[int]) -> Floats | None:
        """Return each row's probability of each level, if `target` is modelled as categories."""
        return None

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
