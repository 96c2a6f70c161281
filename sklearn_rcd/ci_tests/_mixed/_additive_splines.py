"""The test for smooth additive relations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._mixed._additive_scores import AdditiveScores, row_discount
from sklearn_rcd.ci_tests._mixed._likelihood_ratio import MixedLikelihoodRatio, WilksQueries
from sklearn_rcd.ci_tests._mixed._residual_credit import ResidualCredit
from sklearn_rcd.ci_tests._mixed._splines import Bends
from sklearn_rcd.ci_tests._shared import (
    ColumnFacts,
    ColumnReading,
    Link,
    LocalModels,
    Queries,
    RowModels,
    with_shared_docs,
)

_MAX_BENDS = 8
_ROWS_PER_BEND = 25


@with_shared_docs
class AdditiveSplines(MixedLikelihoodRatio):
    """Test for smooth additive relations, with categorical columns among them.

    Each numeric column becomes its z-score and up to 8 natural cubic splines, more with more
    rows. An unordered categorical column becomes indicators. All queries are then answered from
    blocks of one covariance matrix. With every feature of z partialled out, three F tests are
    combined by Sidak's rule: x against y, the splines of x against y, and those of y against x.
    So a U shape is seen from either side, and a straight line loses little power.

    The level holds if x and y are sums of smooth curves of the columns in z, plus noise. For
    interactions, use `RandomFourier`.

    In the local score a parent enters with as many splines as BIC grants it, which is none for a
    straight line. Skewed noise and interactions would turn arrows round, so a family is also
    credited with what they explain of its residual, on at most 3000 rows. A spline only
    approximates a curve, and many rows reveal the rest: under ``penalty="auto"`` a parameter
    therefore costs at least ``sqrt(n) / 4``. Where `AutoTest` chose this test, its p-values
    discount the rows likewise, and so are cautious beyond about 700 rows.

    `predict` uses the same curves. Beyond the range seen in `fit`, only their straight part
    goes on.

    Parameters
    ----------
    {categorical}
    {missing}
        With "testwise", the local score uses only the complete rows.

    Attributes
    ----------
    {attributes}

    References
    ----------
    Bühlmann, Peters and Ernest (2014). CAM: causal additive models, high-dimensional order search
    and penalized regression.

    Ramsey, Andrews and Spirtes (2025). Scalable causal discovery from recursive nonlinear data via
    truncated basis function scores and tests.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import AdditiveSplines, FisherZ
    >>> dose, first, second = np.random.default_rng(0).normal(size=(3, 1000))
    >>> X = np.column_stack([dose, dose**2 + first, dose**2 + second])
    >>> [test.fit(X).pvalue(1, 2, [0]) > 0.01 for test in (FisherZ(), AdditiveSplines())]
    [False, True]
    """

    def _fit(self, table: Table) -> None:
        n_rows = len(table.values)
        n_bends = min(round(1.6 * n_rows**0.2), n_rows // _ROWS_PER_BEND, _MAX_BENDS)
        table = _with_ordered_as_numbers(table)
        numeric = [j for j, levels in enumerate(table.schema.levels) if levels is None]
        fitted = {j: Bends.fit(table.values[:, j], n_bends) for j in numeric}
        self._bends = {j: bends for j, bends in fitted.items() if bends}
        self._embed(table, self._bends)

    def _queries(self) -> Queries:
        discount = row_discount(self.n_samples_) if self._is_chosen else 1.0
        return _SplineQueries(self._embedding, self._training, discount)

    def _scores(self) -> AdditiveScores:
        embedding, table = self._complete_cases.get(), _with_ordered_as_numbers(self._training)
        if table.incomplete:
            table = table.take_rows(~np.isnan(table.values).any(axis=1))
        residuals = ResidualCredit(table, self._bends, embedding.widths.tolist())
        return AdditiveScores(embedding, self.n_samples_, residuals)

    def _additive_scores(self) -> AdditiveScores:
        """Return the scores that the covariance gives alone."""
        return AdditiveScores(self._embedding, self.n_samples_)

    def _facts(self) -> ColumnFacts:
        return super()._facts()._replace(are_curved=self._are_curved)

    def _are_curved(self, links: Sequence[Link]) -> list[bool]:
        scores = self._additive_scores()
        return [x in self._bends and scores.widths(y, [x, *held])[0] > 1 for x, y, held in links]

    def _models(self) -> LocalModels:
        scores = self._additive_scores()

        def curves(target: int, given: Sequence[int]) -> dict[int, Callable[[Floats], Floats]]:
            widths = zip(given, scores.widths(target, given), strict=True)
            return {j: self._bends[j].first(n - 1) for j, n in widths if n > 1 and j in self._bends}

        return RowModels(self._training, sees_curves=True, curves=curves)

    def _readings(self) -> list[ColumnReading]:
        return [
            reading._replace(read_as="curves") if column in self._bends else reading
            for column, reading in enumerate(super()._readings())
        ]


class _SplineQueries(WilksQueries):
    exhaustive_size = 8

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        """Given its effects a column is no sum of curves, so few should be held fixed."""
        return False


def _with_ordered_as_numbers(table: Table) -> Table:
    schema = table.schema
    levels = tuple(None if j in schema.ordered else found for j, found in enumerate(schema.levels))
    return replace(table, schema=replace(schema, levels=levels, ordered=()))
