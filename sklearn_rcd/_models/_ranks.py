"""Models of the normal scores, restated in the units of the table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from sklearn_rcd._features import Margins, standardize
from sklearn_rcd._models._gaussian import GaussianModels
from sklearn_rcd._models._protocol import Link, LocalModels, table_of_draws, to_codes
from sklearn_rcd._models._rows import RowModels
from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats


@dataclass
class RankModels(LocalModels):
    schema: Schema
    margins: Margins
    of_scores: GaussianModels | RowModels
    of_latents: GaussianModels | None = None
    """A model of the Gaussian columns behind the scores, where the two differ."""
    gives_means: bool = True
    """Otherwise a prediction is a median."""

    def predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        values = self.of_scores.predict(self._scores(table), regressors)
        spreads = self.of_scores.spreads(regressors)
        for j in self._ranked():
            if self.gives_means:
                values[:, j] = self.margins.mean(j, values[:, j], spreads[j])
            else:
                values[:, j] = self.margins.median(j, values[:, j])
        return to_codes(values, self.schema)

    def log_likelihoods(self, table: Table, parents: Sequence[Sequence[int] | None]) -> Floats:
        """Trade each score's normal density for that of its column (Sklar's theorem)."""
        scores = self._scores(table)
        total = self.of_scores.log_likelihoods(scores, parents)
        if self.margins.counts is None:
            return total
        for j in self._ranked():
            levels, counts = self.margins.knots[j][1], self.margins.counts[j]
            if parents[j] is not None and len(levels) > 1:
                mean = np.average(levels, weights=counts)
                std = math.sqrt(np.average((levels - mean) ** 2, weights=counts))
                rows = ~np.isnan(table.values[:, j])
                own = self.margins.log_density(j, table.values[rows, j])
                total[rows] += own - norm.logpdf(scores.values[rows, j], mean, std)
        return total

    def probabilities(self, table: Table, target: int, given: Sequence[int]) -> Floats | None:
        return self.of_scores.probabilities(self._scores(table), target, given)

    def strengths(self, links: Sequence[Link]) -> list[tuple[float, int]]:
        return (self.of_latents or self.of_scores).strengths(links)

    def sample(
        self, parents: Sequence[Sequence[int]], n_rows: int, rng: np.random.Generator
    ) -> Table:
        model = self.of_latents or self.of_scores
        values = model.sample(parents, n_rows, rng).values
        schema = self.schema
        for j, levels in enumerate(model.schema.levels):
            if levels is None:
                values[:, j] = self.margins.draw(j, standardize(values[:, j]))
        return table_of_draws(to_codes(values, schema), schema)

    def _scores(self, table: Table) -> Table:
        return self.margins.to_scores(table, self.of_scores.schema.categorical)

    def _ranked(self) -> list[int]:
        return [j for j, levels in enumerate(self.of_scores.schema.levels) if levels is None]
