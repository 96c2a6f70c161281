"""Fisher's z test on the normal scores of ranks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sklearn_rcd._table import Schema, Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._copula._margins import Margins
from sklearn_rcd.ci_tests._copula._rank_models import RankModels
from sklearn_rcd.ci_tests._linear import GaussianModels, GaussianTest
from sklearn_rcd.ci_tests._redundancy import (
    MIN_SPARE_ROWS,
    correlated_pairs,
    find_linear_redundancies,
)
from sklearn_rcd.ci_tests._shared import EPSILON, ColumnReading, Redundancy, with_shared_docs


@with_shared_docs
class SpearmanZ(GaussianTest):
    """Rank-based partial correlation test, for monotone relations, skew and outliers.

    Each value is replaced by its normal score ``Phi^-1(rank / (n + 1))``, tied values sharing
    their mean rank, and `FisherZ` is applied to the scores. So no increasing or decreasing
    transformation of a column changes a p-value. The test assumes a Gaussian copula: some such
    transformations would make the columns jointly Gaussian.

    `transform` gives normal scores. A new value is interpolated between those seen in `fit`, and
    one beyond them gets the score of the nearest.

    Parameters
    ----------
    {categorical}
        A categorical column must be ordered, or have at most two levels.
    {missing}
        With "testwise", a column is ranked once, over all its values.

    Attributes
    ----------
    {attributes}

    See Also
    --------
    FisherZ : The same test on the values themselves.

    Notes
    -----
    The p-values are close to those of `scipy.stats.spearmanr`, but not equal. Partial
    correlations of plain ranks do not vanish under conditional independence, and their Fisher z
    needs its variance raised by about 6%. Normal scores need neither correction.

    A monotone copy of a column is redundant, as is an exact linear function of others. A
    learner's `score` joins the likelihood of the scores with a histogram of each column, so it is
    a density in the units of the table. Its `predict` gives medians, or means where `AutoTest`
    chose this test.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import SpearmanZ
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> test = SpearmanZ().fit(np.exp(3 * chain))
    >>> test.pvalue(0, 2) < 0.01 < test.pvalue(0, 2, [1])
    True
    """

    _takes_ordered = True
    _counts: list[Indices] | None = None

    def _fit(self, table: Table) -> None:
        (self._knots, self._counts), scores = Margins.fit(table)
        schema = replace(table.schema, epsilons=(EPSILON,) * table.shape[1])
        super()._fit(Table(scores, schema, table.incomplete))
        # Ranks hide that a column is a sum of others, and gaps shift the ranks of a copy.
        copies = _copies_among_gaps(scores) if table.incomplete else ()
        if self._plain is None:
            sums = find_linear_redundancies(table.values, table.schema.epsilons)
        else:
            sums = self._plain._redundancies()
        found = [*sums, *copies, *self._sample.redundancies]
        self._redundant = sorted({redundancy.column: redundancy for redundancy in found}.values())

    def _redundancies(self) -> list[Redundancy]:
        return list(self._redundant)

    def _transform(self, table: Table) -> Floats:
        return Margins(self._knots, self._counts).to_scores(table).values

    def _models(self) -> RankModels:
        margins = Margins(self._knots, self._counts)
        if hasattr(self, "_training"):
            return RankModels.of_rows(self._training, margins)
        of_scores = GaussianModels(self._schema_of_scores(), self._joint())
        return RankModels(self._schema, margins, of_scores, gives_means=self._is_chosen)

    def _schema_of_scores(self) -> Schema:
        return replace(self._schema, levels=(None,) * self.n_features_in_, ordered=())

    def _readings(self) -> list[ColumnReading]:
        return [reading._replace(read_as="normal scores") for reading in super()._readings()]


def _copies_among_gaps(scores: Floats) -> Iterator[Redundancy]:
    """Yield the columns that order the rows they share with an earlier one just as it does."""
    copies: set[int] = set()
    for pair in correlated_pairs(scores, 0.9):
        shared = scores[:, pair][~np.isnan(scores[:, pair]).any(axis=1)]
        if copies.isdisjoint(pair) and len(shared) >= 2 + MIN_SPARE_ROWS:
            first, second = (np.unique(cells, return_inverse=True)[1] for cells in shared.T)
            if first.any() and ((first == second).all() or (first == second.max() - second).all()):
                copies.add(pair[1])
                yield Redundancy(pair[1], (pair[0],))
