"""The tests of the general reading that keep their level, since they are made on the rows.

Wilks' lambda assumes that the products of two sides' residuals have variance 1 and are
uncorrelated. Uneven noise and rare values break that, so their covariance is measured.
"""

import math

import numpy as np

from sklearn_rcd._statistics import ResidualBlocks, ResidualPair
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._queries._log_tails import log_chi2_tail
from sklearn_rcd.ci_tests._queries._protocol import UNTESTABLE, Queries

_LEAST_VARIANCE = 0.7
"""Of a product. Rare values that never coincide would otherwise make their absence look certain."""
_MAX_PRODUCTS, _ROWS_PER_PRODUCT = 200, 5
"""Beyond these, as between two labels of many levels, all products get their mean variance."""


class RowQueries(Queries):
    """A query costs a pass over the rows, so a search asks the `moments` instead."""

    def __init__(self, blocks: ResidualBlocks, moments: Queries) -> None:
        self._blocks, self._moments, self.kind = blocks, moments, moments.kind

    def for_search(self) -> Queries:
        return self._moments

    def for_selection(self) -> Queries:
        return self._moments.for_selection()

    def log_pvalues(self, queries: Indices) -> Floats:
        # One order for x and y, and one for z, make the symmetry exact.
        rows = np.hstack([np.sort(queries[:, :2]), np.sort(queries[:, 2:])]).tolist()
        pairs = (self._blocks.pair(x, y, given) for x, y, *given in rows)
        return np.array([self._test(pair) if pair else UNTESTABLE for pair in pairs], dtype=float)

    def _test(self, pair: ResidualPair) -> float:
        """Test the first features alone and the whole blocks, so that a trend keeps its power."""
        whole = self._log_tail(pair)
        if pair.firsts == (len(pair.x), len(pair.y)):
            return whole
        firsts = pair._replace(x=pair.x[: pair.firsts[0]], y=pair.y[: pair.firsts[1]])
        smaller = min(whole, self._log_tail(firsts))
        # This is Sidak's rule for two tests.
        return smaller + math.log(2 - math.exp(smaller))

    def _log_tail(self, pair: ResidualPair) -> float:
        weights, shares, n = self._blocks.rows.weights, pair.shares, pair.n_effective
        # A row that stands for several is as many draws, but one with a survey's weight is one.
        spreads = shares**2 * n if weights and weights.is_survey else shares
        means = pair.correlations.ravel()
        # Where a side's large values have small weights, its products do vary less than 1.
        usual = min(1.0, *(float(np.square(side).mean(axis=0) @ spreads) for side in pair[:2]))
        if len(means) <= min(_MAX_PRODUCTS, n / _ROWS_PER_PRODUCT):
            products = (pair.x[:, None] * pair.y).reshape(len(means), -1)
            variances, directions = np.linalg.eigh((products * spreads) @ products.T)
            means = means @ directions
        else:
            sizes = np.square(pair.x).mean(axis=0) * np.square(pair.y).mean(axis=0)
            variances = np.maximum([sizes @ spreads], usual)
        statistic = (n - pair.n_held) * (
            means**2 / np.maximum(variances, _LEAST_VARIANCE * usual)
        ).sum()
        return float(log_chi2_tail(np.array([statistic]), np.array([float(len(means))]))[0])
