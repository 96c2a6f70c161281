"""The models of a table that has groups."""

from collections.abc import Sequence

import numpy as np

from sklearn_rcd._models._protocol import Link, LocalModels
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats


class AcrossGroups(LocalModels):
    """Links are measured `within` groups. A new row is of no known group, so `pooled` serves it."""

    def __init__(self, within: LocalModels, pooled: LocalModels) -> None:
        self.schema, self._within, self._pooled = pooled.schema, within, pooled

    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        return self._pooled.predict(table, regressors)

    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        return self._pooled.log_likelihoods(table, parents)

    def probabilities(self, table: Table, target: int, given: Sequence[int]) -> Floats | None:
        return self._pooled.probabilities(table, target, given)

    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        return self._within.strengths(links)

    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        return self._within.sample(parents, n_rows, rng)
