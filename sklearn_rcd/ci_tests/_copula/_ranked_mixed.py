"""Normal scores beside unordered categories."""

from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._copula._margins import Margins
from sklearn_rcd.ci_tests._copula._rank_models import RankModels
from sklearn_rcd.ci_tests._mixed import MixedLikelihoodRatio
from sklearn_rcd.ci_tests._shared import ColumnReading


class RankedMixed(MixedLikelihoodRatio):
    """`MixedLikelihoodRatio` on the normal scores of numbers and of ordered categories."""

    def _fit(self, table: Table) -> None:
        self._margins = Margins.fit(table)[0]
        super()._fit(self._margins.to_scores(table, self._unordered()))

    def _unordered(self) -> set[int]:
        return set(self._schema.categorical).difference(self._schema.ordered)

    def _transform(self, table: Table) -> Floats:
        return self._margins.to_scores(table, self._schema.categorical).values

    def _models(self) -> RankModels:
        return RankModels.of_rows(self._training, self._margins)

    def _readings(self) -> list[ColumnReading]:
        unordered = self._unordered()
        return [
            reading if column in unordered else reading._replace(read_as="normal scores")
            for column, reading in enumerate(super()._readings())
        ]
