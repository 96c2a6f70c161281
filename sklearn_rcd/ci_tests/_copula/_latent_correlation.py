"""The test of partial correlation among the Gaussian columns behind the observed ones."""

from dataclasses import replace

import numpy as np

from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._copula._polychoric import (
    hermite_coefficients,
    latent_correlations,
    noise_covariances,
)
from sklearn_rcd.ci_tests._copula._rank_models import RankModels
from sklearn_rcd.ci_tests._copula._spearman_z import SpearmanZ
from sklearn_rcd.ci_tests._linear import (
    Correlations,
    GaussianModels,
    GaussianScores,
    last_pair_slopes,
    to_log_pvalues,
)
from sklearn_rcd.ci_tests._shared import (
    EPSILON,
    ColumnReading,
    LocalScores,
    Moments,
    Queries,
    chunks,
    from_correlations,
    gram,
    invert_lower,
    upper_factor,
    with_shared_docs,
)

_N_NEIGHBOURS = 3
_MIN_ROWS = 8
_MAX_OWN_INFLATION = 3.0


@with_shared_docs
class LatentCorrelation(SpearmanZ):
    """Partial correlation test for binary, ordinal and clipped columns, with continuous ones.

    Each column is taken for a Gaussian one that was cut into levels, clipped, or put through any
    increasing function. Holding a coarse rating fixed does not hold its Gaussian fixed, so other
    tests link all that the Gaussian causes. This one estimates the correlations of the Gaussians
    and tests their partial correlation r by::

        sqrt((n - |z| - 3) / u) * arctanh(r)

    The factor u is 1 for continuous columns. It grows with what the cuts hide of x, of y, and of
    those columns of z that predict them.

    The test is wrong for flags that cause each other as flags; ``ci_test="auto"`` tells the two
    apart. The local score is Gaussian, on as many rows as a typical pair is worth. `transform`
    gives normal scores.

    Parameters
    ----------
    {categorical}
        A categorical column must be ordered, or have at most two levels.
    {missing}
        With "testwise", one matrix is fitted to all values, and gaps count as further noise.

    Attributes
    ----------
    {attributes}

    See Also
    --------
    SpearmanZ : The same test where there are no ties.

    References
    ----------
    Olsson (1979). Maximum likelihood estimation of the polychoric correlation coefficient.

    Fan, Liu, Ning and Zou (2017). High dimensional semiparametric latent graphical model for
    mixed data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import LatentCorrelation, SpearmanZ
    >>> chain = np.random.default_rng(0).normal(size=(2000, 3)).cumsum(axis=1)
    >>> ratings = np.digitize(chain, [-1, 1])
    >>> tests = SpearmanZ().fit(ratings), LatentCorrelation().fit(ratings)
    >>> [test.pvalue(0, 2, [1]) > 0.01 for test in tests]
    [False, True]
    """

    def _fit(self, table: Table) -> None:
        n_rows, n_columns = table.shape
        require_memory(8 * 10 * n_columns**2, f"Latent correlations of {n_columns:,} columns")
        super()._fit(table)
        if table.schema.categorical:
            self._training = table.detach()
        counts, observed = self._counts or [], self._joint().moments
        coefficients = np.array(
            [
                hermite_coefficients(levels, n)
                for (_, levels), n in zip(self._knots, counts, strict=True)
            ]
        )
        self._is_cut = coefficients[:, 0] < 1
        matrix = gram(observed.vectors) if observed.matrix is None else observed.matrix
        matrix = latent_correlations(matrix, coefficients, n_rows)
        self._noise = noise_covariances(matrix, coefficients)
        gaps = n_rows / np.array([n.sum() for n in counts])
        np.fill_diagonal(self._noise, gaps / coefficients[:, 0] ** 2 - 1)
        self._latents = self._scored = _as_correlations(matrix, n_rows)

        # A score knows one number of rows, which a rare flag would drag down for all columns. So
        # such a column is scored as if its latent were weaker, and its noise less.
        weights = np.sqrt(np.minimum(_MAX_OWN_INFLATION / (1 + self._noise.diagonal()), 1))
        noise = (self._noise + np.eye(n_columns)) * np.outer(weights, weights) - np.eye(n_columns)
        if weights.min() < 1:
            matrix = matrix * np.outer(weights, weights)
            np.fill_diagonal(matrix, 1.0)
            self._scored = _as_correlations(matrix, n_rows)
        worth = round(n_rows / self._typical_inflation(noise))
        self._scored.n_samples = min(n_rows, max(worth, _MIN_ROWS))

    def _typical_inflation(self, noise: Floats) -> float:
        """Return u for two columns, each given those that are most correlated with it."""
        searched = np.delete(np.arange(len(noise)), [found.column for found in self._redundant])
        if not noise.diagonal()[searched].any():
            return 1.0
        strengths = np.abs(self._scored.among(searched[None])[0])
        np.fill_diagonal(strengths, 2.0)
        rows = searched[np.argsort(strengths, axis=1)[:, -1 - _N_NEIGHBOURS :]]
        weights = invert_lower(self._scored.factor(rows))[:, -1]
        inflations = 1 + np.einsum("ri,rij,rj->r", weights, _among(noise, rows), weights)
        # A noisy column errs in many pairs, so it weighs more than an exact one.
        return float(np.mean(inflations**2))

    def _both_correlations(self) -> tuple[Floats, Floats]:
        """Return those of the scores, and the covariances of the latents' parts in the scores."""
        columns, shares = np.arange(self.n_features_in_)[None], 1 / (1 + self._noise.diagonal())
        scales = np.sqrt(np.outer(shares, shares))
        return self._joint().among(columns)[0], self._latents.among(columns)[0] * scales

    def _queries(self) -> Queries:
        return _LatentQueries(self._latents, self._noise, self.n_samples_)

    def _scores(self) -> LocalScores:
        return GaussianScores(self._scored, self._scored.n_samples, None)

    def _models(self) -> RankModels:
        of_latents = GaussianModels(self._schema_of_scores(), self._latents)
        return replace(super()._models(), of_latents=of_latents, gives_means=True)

    def _readings(self) -> list[ColumnReading]:
        return [
            reading._replace(read_as="cuts of a latent Gaussian") if is_cut else reading
            for reading, is_cut in zip(super()._readings(), self._is_cut, strict=True)
        ]


class _LatentQueries(Queries):
    is_cheap = prefers_refresh = True

    def __init__(self, latents: Correlations, noise: Floats, n_rows: int) -> None:
        self._latents, self._noise, self._n_rows = latents, noise, n_rows

    def can_condition_on_all(self, n_columns: int) -> bool:
        return self._n_rows >= n_columns + 2

    def log_pvalues(self, queries: Indices) -> Floats:
        result, width = np.empty(len(queries)), queries.shape[1]
        for block in chunks(len(queries), width**2):
            rows = queries[block, ::-1]
            lower = self._latents.factor(rows)
            slopes, inverse = last_pair_slopes(lower), invert_lower(lower)
            # The weights that turn the columns into the standardised residuals of y and x given z.
            first = inverse[:, -2]
            second = (inverse[:, -1] + slopes[:, None] * first) / np.hypot(1, slopes)[:, None]
            weights, noise = np.stack([first, second], axis=1), _among(self._noise, rows)
            (of_first, shared), (_, of_second) = (weights @ noise @ weights.mT).transpose(1, 2, 0)
            inflations = (1 + of_first) * (1 + of_second) + shared**2
            # A column's noise times itself is no part of any correlation.
            own = first * second * noise.diagonal(axis1=1, axis2=2)
            inflations -= 2 * np.vecdot(own, own)
            shrunk = np.sinh(np.arcsinh(slopes) / np.sqrt(np.maximum(inflations, 1)))
            result[block] = to_log_pvalues(shrunk, self._n_rows - width - 1)
        return result


def _as_correlations(matrix: Floats, n_rows: int) -> Correlations:
    zeros, ones = np.zeros(len(matrix)), np.ones(len(matrix))
    # With more rows than columns the factor is square, as it is here.
    n_rows = max(n_rows, len(matrix) + 1)
    moments = from_correlations(n_rows, zeros, ones, matrix)
    if moments is None:
        variances, directions = np.linalg.eigh(matrix)
        lower = upper_factor((directions * np.sqrt(variances.clip(0))).T).T
        moments = Moments(n_rows, zeros, ones, lower, matrix)
    return Correlations(moments, ones * EPSILON)


def _among(matrix: Floats, rows: Indices) -> Floats:
    return matrix[rows[:, :, None], rows[:, None, :]]
