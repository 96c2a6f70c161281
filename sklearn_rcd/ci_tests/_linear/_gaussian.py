"""What the tests of vanishing partial correlation share: the moments, and what follows."""

from collections.abc import Collection, Sequence
from typing import Any

from sklearn_rcd._table import Schema, Table, name_columns
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._fisher_queries import CompleteQueries, FisherQueries
from sklearn_rcd.ci_tests._linear._gaussian_gaps import GappedCorrelations
from sklearn_rcd.ci_tests._linear._gaussian_model import GaussianModels
from sklearn_rcd.ci_tests._linear._rare_pairs import temper_rare_pairs
from sklearn_rcd.ci_tests._linear._scores import GaussianScores
from sklearn_rcd.ci_tests._linear._shortlists import Shortlists
from sklearn_rcd.ci_tests._redundancy import rounding_errors
from sklearn_rcd.ci_tests._shared import (
    ColumnFacts,
    ColumnReading,
    DataTest,
    LocalModels,
    LocalScores,
    Moments,
    Queries,
    Redundancy,
    RowModels,
    compute_moments,
    from_correlations,
    plain_readings,
)
from sklearn_rcd.exceptions import DataWarning


def refuse_many_levels(schema: Schema, owner: str, allowed: Collection[int] = ()) -> None:
    """Raise if a column has more than two categories; two can stand as 0 and 1."""
    columns = [
        j for j, levels in enumerate(schema.levels) if len(levels or ()) > 2 and j not in allowed
    ]
    if columns:
        raise ValueError(
            f"{owner} needs numbers, but there are more than two categories in "
            f"{name_columns(schema, columns)}. Use MixedLikelihoodRatio for mixed data or GSquared "
            "for categorical data; ci_test='auto' picks between them."
        )


class GaussianTest(DataTest):
    """Fisher's z on the columns of a table, or on scores derived from them."""

    _keeps_rows = False
    _takes_ordered = False

    _sample: Correlations | GappedCorrelations
    _shortlists: Shortlists | None

    def _read(self, X: Any) -> Table:
        table = super()._read(X)
        allowed = table.schema.ordered if self._takes_ordered or self._is_chosen else ()
        refuse_many_levels(table.schema, type(self).__name__, allowed)
        return table

    def _fit(self, table: Table) -> None:
        if table.incomplete:
            self._sample = GappedCorrelations(table.values, table.schema.epsilons)
            self._shortlists = None
            return
        moments = compute_moments(table.values)
        if self._is_chosen and moments.precision is not None and moments.matrix is not None:
            matrix, columns = moments.matrix.copy(), [[j] for j in range(table.shape[1])]
            if temper_rare_pairs(matrix, table.values, columns):
                moments = (
                    from_correlations(moments.n_samples, moments.mean, moments.std, matrix)
                    or moments
                )
        self._fit_moments(moments, table.schema.epsilons)

    def _fit_moments(self, moments: Moments, epsilons: Sequence[float]) -> None:
        self._adopt(Correlations(moments, rounding_errors(moments, epsilons)))

    def _adopt(self, sample: Correlations) -> None:
        self._sample = sample
        is_wide = sample.moments.matrix is None
        self._shortlists = Shortlists(sample.moments.vectors, sample.n_samples) if is_wide else None
        if not self._is_chosen and len(columns := sample.nearly_determined()):
            warn_user(
                "The data are ill-conditioned: the other columns explain all but a billionth of "
                f"the variance of {name_columns(self._schema, columns)}. That is no exact "
                "function, so they are kept, but tests that involve them have little power. Drop "
                "any that was computed from others and then rounded.",
                DataWarning,
            )

    def _queries(self) -> Queries:
        if isinstance(self._sample, Correlations):
            return CompleteQueries(self._sample, self._redundancies(), self._shortlists)
        return FisherQueries(self._sample, self._redundancies())

    def _scores(self) -> LocalScores:
        return GaussianScores(self._joint(), self.n_samples_, self._shortlists)

    def _facts(self) -> ColumnFacts:
        schema = self._schema
        return ColumnFacts(
            schema, self._redundancies, self._sample.total_dependence, self._readings
        )

    def _models(self) -> LocalModels:
        if hasattr(self, "_training"):
            return RowModels(self._training)
        return GaussianModels(self._schema, self._joint())

    def _readings(self) -> list[ColumnReading]:
        return [ColumnReading(kind, "as given") for kind, _, _ in plain_readings(self._schema)]

    def _redundancies(self) -> list[Redundancy]:
        return list(self._sample.redundancies)

    def _joint(self) -> Correlations:
        return self._sample if isinstance(self._sample, Correlations) else self._sample.joint
