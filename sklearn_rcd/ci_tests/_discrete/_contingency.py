"""Tests on contingency tables, for categorical data."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from sklearn_rcd._parameters import check_flag
from sklearn_rcd._table import Table, name_columns, read_table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._discrete._counting import Sample
from sklearn_rcd.ci_tests._discrete._divergences import ROWS_PER_DOF, LikelihoodRatio
from sklearn_rcd.ci_tests._discrete._table_queries import TableQueries
from sklearn_rcd.ci_tests._discrete._table_scores import MultinomialScores
from sklearn_rcd.ci_tests._discrete._tallies import Detail
from sklearn_rcd.ci_tests._redundancy import find_redundancies
from sklearn_rcd.ci_tests._shared import (
    UNTESTABLE,
    ColumnFacts,
    CompleteCases,
    DataTest,
    LocalScores,
    Queries,
    chunks,
    with_shared_docs,
)

_TIE_BREAKING_ROWS = 1000
_MAX_DOUBTED = 64
"""So many columns, those with the fewest rows per level, are checked for untestable pairs."""


class _ContingencyTest(DataTest):
    """What the tests on contingency tables share: everything but the statistic."""

    _is_pearson: ClassVar[bool] = False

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
        self._likelihood_ratio = LikelihoodRatio(self.n_samples_)

    def _queries(self) -> Queries:
        return TableQueries(
            self._sample,
            self._likelihood_ratio,
            is_pearson=self._is_pearson,
            corrects=self._corrects,
        )

    def _scores(self) -> LocalScores:
        sample = self._complete_cases.get()
        return MultinomialScores(sample, self._likelihood_ratio, self.n_samples_)

    def _facts(self) -> ColumnFacts:
        return (
            super()
            ._facts()
            ._replace(
                redundancies=partial(find_redundancies, self._training),
                tie_breakers=self._tie_breakers,
                doubts=self._doubts,
            )
        )

    def _tie_breakers(self, columns: Indices) -> Floats:
        if (step := self.n_samples_ // _TIE_BREAKING_ROWS) > 1:
            some = Sample(replace(self._training, values=self._training.values[::step]))
            totals = self._total_dependence(some, columns)
            # Rare levels may need all the rows to be told apart.
            if len(np.unique(totals)) == len(totals):
                return totals
        return self._total_dependence(self._sample, columns)

    def _total_dependence(self, sample: Sample, columns: Indices) -> Floats:
        tally, scan = self._likelihood_ratio.tally, sample.tallier.scan
        totals = np.empty(len(columns))
        for block in chunks(len(columns), 16 * (len(columns) + len(sample.rows.weights))):
            gains = tally(scan, columns[block, None], columns, Detail.GAIN).gain
            # Sorted, the sum is rounded alike for any order of the columns.
            totals[block] = np.sort(gains, axis=1).sum(axis=1)
        return totals

    def _doubts(self) -> list[str]:
        """Name the columns that could not be tested against each other even given nothing."""
        rows = self._sample.rows
        n_gaps = np.zeros(len(rows.n_levels))
        for j in self._training.incomplete:
            n_gaps[j] = rows.weights[rows.codes[j] == rows.n_levels[j]].sum()
        worst = np.argsort((self.n_samples_ - n_gaps) / rows.n_levels, kind="stable")
        worst = worst[rows.n_levels[worst] > 1][:_MAX_DOUBTED]
        pairs = np.array(list(combinations(worst, 2)), dtype=np.intp).reshape(-1, 2)
        fewest_rows = self.n_samples_ - n_gaps[pairs].sum(axis=1)
        pairs = pairs[fewest_rows < ROWS_PER_DOF * (rows.n_levels[pairs] - 1).prod(axis=1)]
        pairs = pairs[self._queries().log_pvalues(pairs) == UNTESTABLE]
        if not len(pairs):
            return []
        first, second = (self._schema.list_names([j]) for j in pairs[0])
        return [
            f"Some pairs among {name_columns(self._schema, np.unique(pairs))} are untestable, such "
            f"as {first} and {second}: they share too few rows for their "
            f"{rows.n_levels[pairs[0, 0]]:,} by {rows.n_levels[pairs[0, 1]]:,} levels. So the lack "
            "of an edge between them says nothing. Merge rare levels, or use more rows."
        ]


@with_shared_docs
class GSquared(_ContingencyTest):
    """Likelihood-ratio test of conditional independence for categorical data.

    Within each stratum, a combination of levels of z, the observed counts O of x and y are
    compared with the counts E expected from their margins::

        G = 2 * sum(O * log(O / E))

    G is referred to a chi-squared distribution. Each stratum adds (a - 1) * (b - 1) degrees of
    freedom, where a and b count the levels of x and y seen in it. Memory does not grow with the
    product of the levels. A query is :ref:`untestable <untestable>` if it has no degree of freedom
    or fewer than 5 rows per degree of freedom, unless even so few show a plain dependence.

    Every column is categorical. Whole numbers are read as codes, and fractions are refused.
    `transform` gives codes 0, 1, ... in the order of the levels. The local score of
    `OrderRefiner` is multinomial, and under ``penalty="auto"`` predicts each row from all the
    others; with ``missing="testwise"`` it uses only the complete rows.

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

    _is_pearson = True
