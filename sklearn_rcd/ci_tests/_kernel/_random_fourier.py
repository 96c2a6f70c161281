"""A test for nonlinear dependence whose cost is linear in the number of rows."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._features import SMOOTH
from sklearn_rcd._parameters import Seed, check_integer, make_generator
from sklearn_rcd._statistics import find_redundancies
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._data_test import DataTest
from sklearn_rcd.ci_tests._docstrings import with_shared_docs
from sklearn_rcd.ci_tests._kernel._feature_map import FourierMap, Marginal
from sklearn_rcd.ci_tests._kernel._rcot import Regression
from sklearn_rcd.ci_tests._parts import ColumnFacts, Parts, plain_readings
from sklearn_rcd.ci_tests._queries import UNTESTABLE, Queries

_KEPT_RESIDUALS = 32


@with_shared_docs
class RandomFourier(DataTest):
    """Kernel test of conditional independence, by random Fourier features.

    This is the randomised conditional correlation test, RCoT, of Strobl, Zhang and Visweswaran
    (2019). It regresses a few features of x and of y on many features of z. The statistic is the
    sum of the squared covariances between the two sets of residuals. Its null distribution, a
    weighted sum of chi-squares, is approximated from three moments. The cost is linear in the
    number of rows, and some milliseconds per conditioning set at a few thousand.

    Continuous columns enter as normal scores, so outliers and units do not matter; categorical
    ones by their indicators. Besides joint features of z, the regression has features of each
    column of z alone, and of the prediction of x or y from z. These keep the level where z
    explains most of both.

    The level is approximate. It rises when x and y are nearly the same function of several
    columns of z. A dependence that shows only jointly with z, as in ``y = x * z``, can be missed.
    A query is :ref:`untestable <untestable>` if z determines x or y, or leaves fewer than 10
    residual degrees of freedom. The test has no likelihood, so `OrderRefiner` cannot use it.

    Parameters
    ----------
    n_components : int, default=100
        Joint features of a conditioning set, rounded up to even; at most one per five rows.
        More of them follow interactions better, at a cost that grows with their square.
    random_state : int, Generator, RandomState or None, default=0
        Draws the frequencies, once in `fit`. Beyond that, a p-value depends only on the data in
        the columns of its query, in whatever order they are given.
    {categorical}
    {missing}
        This test has no model of the gaps, so "auto" is the same as "testwise".

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import RandomFourier
    >>> z, noise_x, noise_y = np.random.default_rng(0).normal(size=(3, 1000))
    >>> X = np.column_stack([z**2 + noise_x, np.cos(2 * z) + noise_y, z])
    >>> test = RandomFourier().fit(X)
    >>> test.pvalue(0, 1) < 0.001, test.pvalue(0, 1, [2]) < 0.001
    (True, False)
    >>> test.transform(X).shape
    (1000, 18)
    """

    def __init__(
        self,
        *,
        n_components: int = 100,
        random_state: Seed = 0,
        categorical: Any = None,
        missing: str = "raise",
    ) -> None:
        super().__init__(categorical=categorical, missing=missing)
        self.n_components = n_components
        self.random_state = random_state

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the output of `transform`.

        A continuous column has six features, a categorical one as many as levels, up to 20.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_features_out,)
            Each column's name, followed by ``_0``, ``_1`` and so on.
        """
        names = super().get_feature_names_out(input_features)
        pairs = zip(names, self._marginals, strict=True)
        return np.array([f"{name}_{i}" for name, m in pairs for i in range(m.width)], dtype=object)

    def _fit(self, table: Table) -> None:
        super()._fit(table)
        table = self._rows
        n_components = check_integer(self.n_components, "n_components", 1)
        self._map = FourierMap(int(make_generator(self.random_state).integers(2**63)), n_components)
        self._marginals = [
            Marginal(values, levels is not None)
            for values, levels in zip(table.values.T, table.schema.levels, strict=True)
        ]

    def _transform(self, table: Table) -> Floats:
        blocks = []
        for marginal, values in zip(self._marginals, table.values.T, strict=True):
            features = self._map.end(marginal, np.nan_to_num(marginal.score(values))).waves
            blocks.append(np.where(np.isnan(values), np.nan, features))
        return np.concatenate(blocks).T

    def __parts__(self) -> Parts:
        redundancies = partial(find_redundancies, self._rows)
        readings = partial(plain_readings, self._schema, SMOOTH)
        facts = ColumnFacts(self._schema, redundancies, self._tie_breakers, readings)
        queries = partial(_KernelQueries, self._rows, self._marginals, self._map)
        return super().__parts__()._replace(facts=facts, queries=queries)

    def _tie_breakers(self, columns: Indices) -> Floats:
        keys = [self._marginals[column].key for column in columns]
        scores = np.nan_to_num([self._marginals[column].scores for column in columns])
        # Summing in an order that the data give makes even the rounding ignore positions.
        order = sorted(range(len(keys)), key=keys.__getitem__)
        result = np.empty(len(columns))
        if order:
            scores = scores[order] - scores[order].mean(axis=1, keepdims=True)
            scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-9)
            result[order] = [np.square(scores @ row).sum() for row in scores]
        return result


class _KernelQueries(Queries):
    kind = "kernel"

    def __init__(self, training: Table, marginals: list[Marginal], features: FourierMap) -> None:
        self._training, self._marginals, self._map = training, marginals, features

    def log_pvalues(self, queries: Indices) -> Floats:
        incomplete = frozenset(self._training.incomplete)
        groups = defaultdict(list)
        for slot, (x, y, *z) in enumerate(queries.tolist()):
            groups[frozenset(z), incomplete.intersection([x, y, *z])].append(slot)
        log_pvalues = np.empty(len(queries))
        for (given, with_gaps), slots in groups.items():
            complete = self._training.is_complete(with_gaps)
            log_pvalues[slots] = self._test_given(queries[slots, :2].tolist(), given, complete)
        return log_pvalues

    def _test_given(
        self, pairs: Sequence[Sequence[int]], given: frozenset[int], rows: NDArray[np.bool_]
    ) -> list[float]:
        """Test pairs that share their conditioning set and their rows."""
        if not rows.any():
            return [UNTESTABLE] * len(pairs)

        def key(column: int) -> tuple[int, float, int]:
            return self._marginals[column].key

        marginals = [self._marginals[column] for column in sorted(given, key=key)]
        blocks = self._map.given(marginals, [marginal.scores[rows] for marginal in marginals])
        regression = Regression(blocks, int(rows.sum()))

        @lru_cache(_KEPT_RESIDUALS)
        def residuals(column: int) -> Floats | None:
            marginal = self._marginals[column]
            return regression.residuals(self._map.end(marginal, marginal.scores[rows]))

        return [regression.log_pvalue(*map(residuals, sorted(pair, key=key))) for pair in pairs]
