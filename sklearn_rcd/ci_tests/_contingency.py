"""Tests on contingency tables, for categorical data."""

from functools import partial
from typing import Any, ClassVar

from sklearn.utils import Tags

from sklearn_rcd._features import CATEGORIES
from sklearn_rcd._models import JointModel, RowModels
from sklearn_rcd._parameters import check_flag
from sklearn_rcd._reading import Reading
from sklearn_rcd._scores import multinomial_scores
from sklearn_rcd._statistics import CountStatistics, Sample
from sklearn_rcd._table import read_table
from sklearn_rcd.ci_tests._choosable import ChoosableTest
from sklearn_rcd.ci_tests._docstrings import with_shared_docs
from sklearn_rcd.ci_tests._parts import ColumnFacts, Parts, plain_readings
from sklearn_rcd.ci_tests._queries import StratifiedQueries, table_queries, untestable_pairs


class _ContingencyTest(ChoosableTest):
    """What the tests on contingency tables share: everything but the statistic."""

    _forms = (CATEGORIES,)
    _is_pearson: ClassVar[bool] = False

    def __init__(
        self,
        *,
        sparse_correction: bool = True,
        categorical: Any = None,
        missing: str = "raise",
        reading: Reading | None = None,
    ) -> None:
        super().__init__(categorical=categorical, missing=missing, reading=reading)
        self.sparse_correction = sparse_correction

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        return tags

    def _summarise(self, sample: Sample) -> CountStatistics:
        self._corrects = check_flag(self.sparse_correction, "sparse_correction")
        rows = read_table(sample.table, categorical="all", allow_missing=True)
        statistics = CountStatistics(rows, is_testwise=self.missing == "testwise")
        if not statistics.is_testwise:
            # The gaps of the table that searches read are filled now, while the clock is heeded.
            _ = (statistics if rows.groups is None else statistics.stratified).completed
        return statistics

    def _count_parts(self) -> Parts:
        statistics = self._statistics
        queries: partial[Any] = partial(
            table_queries, statistics, is_pearson=self._is_pearson, corrects=self._corrects
        )
        scores = partial(multinomial_scores, statistics)
        if statistics.rows.groups is not None:
            of_strata = partial(table_queries, statistics.stratified, **queries.keywords)
            queries = partial(StratifiedQueries, of_strata, len(statistics.schema.labels))
        facts = ColumnFacts(
            statistics.schema,
            lambda: list(statistics.redundancies),
            statistics.total_dependence,
            partial(plain_readings, statistics.schema),
            lambda: untestable_pairs(statistics, queries()),
        )
        return Parts(
            facts,
            queries,
            scores,
            lambda: RowModels(statistics.completed.schema, statistics.completed),
            linear=lambda: JointModel.of_rows(statistics.completed),
        )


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
    others. Gaps are filled by draws given each column's Markov boundary, for the score. Under
    ``missing="auto"`` those rows must also confirm what testwise deletion finds.

    Parameters
    ----------
    {contingency_parameters}
    {missing}
    {reading}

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
    {reading}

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
