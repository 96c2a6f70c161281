"""Tests on contingency tables, for categorical data."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Tags

from sklearn_rcd._parameters import check_flag
from sklearn_rcd._table import Table, read_table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._discrete._counting import Sample
from sklearn_rcd.ci_tests._discrete._divergences import Divergence, LikelihoodRatio, Pearson
from sklearn_rcd.ci_tests._redundancy import find_redundancies
from sklearn_rcd.ci_tests._shared import (
    UNTESTABLE,
    ColumnFacts,
    CompleteCases,
    DataTest,
    LocalFit,
    LocalScores,
    Queries,
    log_chi2_tail,
    with_shared_docs,
)

_MAX_PARAMETERS = 1e200
"""Caps a count of parameters, so that a penalty on it stays finite."""


class _ContingencyTest(DataTest):
    """What the tests on contingency tables share: everything but the statistic."""

    def __init__(
        self, *, sparse_correction: bool = True, categorical: Any = None, missing: str = "raise"
    ) -> None:
        super().__init__(categorical=categorical, missing=missing)
        self.sparse_correction = sparse_correction

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    def _read(self, X: Any) -> Table:
        return read_table(super()._read(X), categorical="all", allow_missing=True)

    def _fit(self, table: Table) -> None:
        self._corrects = check_flag(self.sparse_correction, "sparse_correction")
        self._sample = Sample(table)
        self._complete_cases = CompleteCases(table, self._sample, Sample)
        self._likelihood_ratio = LikelihoodRatio(self.n_samples_, self._corrects)

    def _queries(self) -> Queries:
        return _TableQueries(self._sample, self._divergence())

    def _scores(self) -> LocalScores:
        return _MultinomialScores(
            self._complete_cases.get(), self._likelihood_ratio, self.n_samples_
        )

    def _facts(self) -> ColumnFacts:
        redundancies = partial(find_redundancies, self._training)
        return super()._facts()._replace(redundancies=redundancies, tie_breakers=self._tie_breakers)

    def _divergence(self) -> Divergence:
        raise NotImplementedError

    def _tie_breakers(self, columns: Indices) -> Floats:
        measure = self._likelihood_ratio.statistics
        scans = (measure(self._sample, column, columns[:0], columns) for column in columns)
        return np.array([math.fsum(statistics) for statistics in scans])


class _TableQueries(Queries):
    is_cheap = prefers_refresh = True

    def __init__(self, sample: Sample, divergence: Divergence) -> None:
        self._sample, self._divergence = sample, divergence

    def log_pvalues(self, queries: Indices) -> Floats:
        return _to_log_pvalues(self._divergence.of_queries(self._sample.rows, queries))

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return _to_log_pvalues(self._divergence.of_scan(self._sample, target, given, candidates))


class _MultinomialScores(LocalScores):
    def __init__(self, sample: Sample, likelihood_ratio: LikelihoodRatio, n_samples: int) -> None:
        self._sample, self._likelihood_ratio, self.n_samples = sample, likelihood_ratio, n_samples

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        sample, given = self._sample, np.array(parents, dtype=np.intp)
        deviance, deviances = self._likelihood_ratio.deviances(sample, target, given, toggles)
        n_levels = sample.rows.n_levels
        count = (int(n_levels[target]) - 1) * math.prod(n_levels[given].tolist())
        n_parameters, factors = float(min(count, _MAX_PARAMETERS)), n_levels[toggles]
        is_drop = (toggles[:, None] == given).any(axis=1)
        toggled = np.where(is_drop, n_parameters / factors, n_parameters * factors)
        return LocalFit(deviance, n_parameters, deviances, toggled)


def _to_log_pvalues(results: Floats) -> Floats:
    statistics, dofs = results
    log_pvalues = log_chi2_tail(statistics, np.maximum(dofs, 1))
    log_pvalues[dofs == 0] = UNTESTABLE
    return log_pvalues


@with_shared_docs
class GSquared(_ContingencyTest):
    """Likelihood-ratio test of conditional independence for categorical data.

    Within each stratum, a combination of levels of z, the observed counts O of x and y are
    compared with the counts E expected from their margins::

        G = 2 * sum(O * log(O / E))

    G is referred to a chi-squared distribution. Each stratum adds (a - 1) * (b - 1) degrees of
    freedom, where a and b count the levels of x and y seen in it. Memory does not grow with the
    product of the levels. A query is :ref:`untestable <untestable>` if it has no degree of freedom
    or fewer than 5 rows per degree of freedom.

    Every column is categorical. Whole numbers are read as codes, and fractions are refused.
    `transform` gives codes 0, 1, ... in the order of the levels. The local score of
    `OrderRefiner` is multinomial; with ``missing="testwise"`` it uses only the complete rows.

    Parameters
    ----------
    {contingency_parameters}
    {missing}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import GSquared
    >>> rng = np.random.default_rng(1)
    >>> z = rng.integers(3, size=1000)
    >>> x, y = z + rng.integers(2, size=(2, 1000))
    >>> test = GSquared().fit(np.column_stack([x, y, z]))
    >>> test.pvalue(0, 1) < 0.001, test.pvalue(0, 1, [2]) < 0.001
    (True, False)
    """

    def _divergence(self) -> Divergence:
        return self._likelihood_ratio


@with_shared_docs
class ChiSquared(_ContingencyTest):
    """Pearson's test of conditional independence for categorical data.

    The statistic sums over the cells of every stratum, with observed counts O and counts E
    expected from the stratum's margins, and no continuity correction::

        X2 = sum((O - E)**2 / E)

    All else is as in `GSquared`: the columns accepted, the degrees of freedom, the local score,
    and which queries are untestable. Expected counts far below 1 give X2 a heavy tail, so prefer
    `GSquared` when levels are rare.

    Parameters
    ----------
    {contingency_parameters}
    {missing}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import ChiSquared
    >>> rng = np.random.default_rng(1)
    >>> z = rng.integers(3, size=1000)
    >>> x, y = z + rng.integers(2, size=(2, 1000))
    >>> test = ChiSquared().fit(np.column_stack([x, y, z]))
    >>> test.pvalue(0, 1) < 0.001, test.pvalue(0, 1, [2]) < 0.001
    (True, False)
    """

    def _divergence(self) -> Divergence:
        return Pearson(self._corrects)
