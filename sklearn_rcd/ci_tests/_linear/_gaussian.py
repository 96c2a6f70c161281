"""What the tests of vanishing partial correlation share: every query, answered from moments."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._table import Schema, Table, name_columns
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._gaussian_gaps import GappedCorrelations
from sklearn_rcd.ci_tests._linear._gaussian_model import mean_log_likelihood, predict_columns
from sklearn_rcd.ci_tests._linear._partial_correlation import (
    drop_slopes,
    last_pair_slopes,
    pair_slopes,
    to_log_pvalues,
)
from sklearn_rcd.ci_tests._linear._shortlists import Shortlists
from sklearn_rcd.ci_tests._redundancy import rounding_errors
from sklearn_rcd.ci_tests._shared import (
    DataTest,
    LocalFit,
    Moments,
    Redundancy,
    chunks,
    compute_moments,
    invert_lower,
)
from sklearn_rcd.exceptions import DataWarning

_ROWS_PER_COLUMN = 4
"""From this ratio on, conditioning on all columns costs at most a quarter of the sample."""


def refuse_many_levels(schema: Schema, owner: str) -> None:
    """Raise if a column has more than two categories; two can stand as 0 and 1."""
    columns = [j for j, levels in enumerate(schema.levels) if levels and len(levels) > 2]
    if columns:
        raise ValueError(
            f"{owner} needs numbers, but there are more than two categories in "
            f"{name_columns(schema, columns)}. Use MixedLikelihoodRatio for mixed data or GSquared "
            "for categorical data; ci_test='auto' picks between them."
        )


class GaussianTest(DataTest):
    """Fisher's z on the columns of a table, or on scores derived from them."""

    _has_likelihood = True
    _is_cheap = True
    _prefers_refresh = True
    _keeps_rows = False

    _sample: Correlations | GappedCorrelations
    _shortlists: Shortlists | None

    # Fitting

    def _read(self, X: Any) -> Table:
        table = super()._read(X)
        refuse_many_levels(table.schema, type(self).__name__)
        return table

    def _fit(self, table: Table) -> None:
        if table.incomplete:
            self._sample = GappedCorrelations(table.values, table.schema.epsilons)
            self._is_cheap, self._shortlists = False, None
        else:
            self._fit_moments(compute_moments(table.values), table.schema.epsilons)

    def _fit_moments(self, moments: Moments, epsilons: Sequence[float]) -> None:
        self._adopt(Correlations(moments, rounding_errors(moments, epsilons)))

    def _adopt(self, sample: Correlations) -> None:
        self._sample, self._is_cheap = sample, True
        is_wide = sample.moments.matrix is None
        self._shortlists = Shortlists(sample.moments.vectors, sample.n_samples) if is_wide else None
        if len(columns := sample.nearly_determined()):
            warnings.warn(
                "The data are ill-conditioned: the other columns explain all but a billionth of "
                f"the variance of {name_columns(self._schema, columns)}. That is no exact "
                "function, so they are kept, but tests that involve them have little power. Drop "
                "any that was computed from others and then rounded.",
                DataWarning,
                stacklevel=2,
            )

    # Facts about the columns

    def _redundancies(self) -> list[Redundancy]:
        return list(self._sample.redundancies)

    def _tie_breakers(self, columns: Indices) -> Floats:
        return self._sample.total_dependence(columns)

    def _can_condition_on_all(self, n_columns: int) -> bool:
        redundant = [redundancy.column for redundancy in self._redundancies()]
        columns = np.delete(np.arange(self.n_features_in_), redundant)
        return bool(np.all(self._sample.count_rows(columns[None]) >= n_columns + 2))

    def _prefers_total_conditioning(self, n_columns: int) -> bool:
        return self._is_cheap and self.n_samples_ >= _ROWS_PER_COLUMN * n_columns

    # Queries

    def _log_pvalues(self, queries: Indices) -> Floats:
        return self._test_factors(queries[:, ::-1], last_pair_slopes, ())

    def _drop_each(self, rows: Indices) -> Floats:
        def slopes(lower: Floats) -> Floats:
            return drop_slopes(invert_lower(lower))[:, ::-1]

        return self._test_factors(rows[:, ::-1], slopes, (rows.shape[1] - 1,))

    def _pairs_given_rest(self, rows: Indices) -> Floats:
        def slopes(lower: Floats) -> Floats:
            return pair_slopes(invert_lower(lower))

        width = rows.shape[1]
        result = self._test_factors(rows, slopes, (width, width))
        result.reshape(len(rows), width**2)[:, :: width + 1] = 0.0
        return result

    def _test_factors(
        self, rows: Indices, slopes: Callable[[Floats], Floats], shape: tuple[int, ...]
    ) -> Floats:
        """Test pairs given the rest of their row; `slopes` reads `shape` of them off a factor."""
        sample, width = self._sample, rows.shape[1]
        result = np.zeros((len(rows), *shape))
        for block in chunks(len(rows) if width > 1 else 0, sample.cells_per_row(width)):
            dof = sample.count_rows(rows[block]) - (width + 1)
            if not isinstance(dof, int):
                dof = dof.reshape(-1, *[1] * len(shape))
            result[block] = to_log_pvalues(slopes(sample.factor(rows[block])), dof)
        return result

    def _dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices:
        return self._sample.dependent_pairs(columns, log_alpha)

    def _scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        sample = self._sample
        if not isinstance(sample, Correlations):
            return super()._scan(target, given, candidates)
        row = np.array([[*given, target]], dtype=np.intp)
        return self._test_gains(sample.addition_gains(row, candidates)[0], len(given))

    def _test_gains(self, gains: Floats, n_given: int) -> Floats:
        return to_log_pvalues(np.sqrt(np.maximum(gains, 0.0)), self.n_samples_ - n_given - 3)

    def _strongest_additions(
        self, regressions: Indices, allowed: NDArray[np.bool_]
    ) -> tuple[Indices, Floats, Indices]:
        sample = self._sample
        if not isinstance(sample, Correlations):
            return super()._strongest_additions(regressions, allowed)
        rows = regressions[:, ::-1]
        n_allowed = int(np.count_nonzero(allowed))
        counts = n_allowed - allowed[rows].sum(axis=1)
        if self._shortlists is not None and self._shortlists.are_needed(n_allowed):
            best, gains = np.empty(len(rows), dtype=np.intp), np.empty(len(rows))
            for slot, row in enumerate(rows):
                candidates = self._shortlists.candidates(row, allowed)
                (best[slot],), (gains[slot],) = sample.best_additions(row[None], candidates)
                # Ranking the lists tested every pair given nothing.
                counts[slot] = len(candidates) if len(row) > 1 else counts[slot]
        else:
            best, gains = sample.best_additions(rows, np.flatnonzero(allowed))
        log_pvalues = self._test_gains(gains, rows.shape[1] - 1)
        is_spent = counts == 0
        best[is_spent], log_pvalues[is_spent] = -1, 0.0
        return best, log_pvalues, counts

    def _all_subsets(self, queries: Indices, n_fixed: int) -> Floats | None:
        sample = self._sample
        if not isinstance(sample, Correlations):
            return None
        rows = np.concatenate([queries[:, 2:], queries[:, 1::-1]], axis=1)
        n_subsets = 2 ** (queries.shape[1] - 2 - n_fixed)
        dof = self.n_samples_ - n_fixed - 3 - np.bitwise_count(np.arange(n_subsets)).astype(float)
        result = np.empty((len(rows), n_subsets))
        for block in chunks(len(rows), 4 * n_subsets + sample.cells_per_row(rows.shape[1])):
            result[block] = to_log_pvalues(sample.subset_slopes(rows[block], n_fixed), dof)
        return result

    # Likelihood

    def _joint(self) -> Correlations:
        return self._sample if isinstance(self._sample, Correlations) else self._sample.joint

    def _local_fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        joint = self._joint()
        log_variance, changes, dropped = joint.toggle_fits(target, parents, toggles)
        sizes = np.empty(len(toggles))
        sizes.fill(len(parents) + 1)
        sizes[dropped] = len(parents) - 1
        n_samples = joint.n_samples
        return LocalFit(
            n_samples * log_variance, len(parents), n_samples * (changes + log_variance), sizes
        )

    def _to_gaussian(self, table: Table) -> NDArray[Any]:
        """Return the numbers whose moments the test keeps."""
        return table.values

    def _from_gaussian(self, values: Floats) -> Floats:
        return values

    def _predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        predicted = predict_columns(self._joint(), self._to_gaussian(table), regressors)
        predicted = self._from_gaussian(predicted)
        for column in self._schema.categorical:
            last_code = len(self._schema.levels[column] or ()) - 1
            predicted[:, column] = np.clip(predicted[:, column], 0, last_code).round()
        return predicted

    def _log_likelihood(self, table: Table, parents: Sequence[Sequence[int] | None]) -> float:
        return mean_log_likelihood(self._joint(), self._to_gaussian(table), parents)
