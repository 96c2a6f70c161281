"""Fisher's z test on the normal scores of ranks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sklearn_rcd._table import Schema, Table, require_memory
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._linear._correlations import Correlations
from sklearn_rcd.ci_tests._linear._gaussian import GaussianTest
from sklearn_rcd.ci_tests._linear._gaussian_model import GaussianModels
from sklearn_rcd.ci_tests._redundancy import (
    MIN_SPARE_ROWS,
    correlated_pairs,
    find_linear_redundancies,
)
from sklearn_rcd.ci_tests._shared import (
    EPSILON,
    ColumnReading,
    LocalModels,
    Redundancy,
    with_shared_docs,
)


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
        A categorical column may have at most two levels; give ordinal data as numbers.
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

    A monotone copy of a column is redundant, as is an exact linear function of others. The
    likelihood is that of the scores, so it compares graphs under this test only.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import SpearmanZ
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> test = SpearmanZ().fit(np.exp(3 * chain))
    >>> test.pvalue(0, 2) < 0.01 < test.pvalue(0, 2, [1])
    True
    """

    def _fit(self, table: Table) -> None:
        values = table.values
        require_memory(8 * 3 * values.size, f"Ranking {values.shape[1]:,} columns")
        scores = np.full(values.shape, np.nan, order="F")
        self._knots = []
        for column, cells in enumerate(values.T):
            present = ~np.isnan(cells)
            distinct, codes, counts = np.unique(
                cells[present], return_inverse=True, return_counts=True
            )
            levels = _normal_scores(counts)
            self._knots.append((distinct, levels))
            scores[present, column] = levels[codes]
        schema = replace(table.schema, epsilons=(EPSILON,) * values.shape[1])
        super()._fit(Table(scores, schema, table.incomplete))
        # Ranks hide that a column is a sum of others, and gaps shift the ranks of a copy.
        copies = _copies_among_gaps(scores) if table.incomplete else ()
        sums = find_linear_redundancies(values, table.schema.epsilons)
        found = [*sums, *copies, *self._sample.redundancies]
        self._redundant = sorted({redundancy.column: redundancy for redundancy in found}.values())

    def _redundancies(self) -> list[Redundancy]:
        return list(self._redundant)

    def _transform(self, table: Table) -> Floats:
        return _interpolate(table.values, self._knots)

    def _models(self) -> LocalModels:
        return _RankModels(self._schema, self._joint(), self._knots)

    def _readings(self) -> list[ColumnReading]:
        return [reading._replace(read_as="normal scores") for reading in super()._readings()]


class _RankModels(GaussianModels):
    def __init__(
        self, schema: Schema, joint: Correlations, knots: list[tuple[Floats, Floats]]
    ) -> None:
        super().__init__(schema, joint)
        self._knots = knots

    def _to_gaussian(self, table: Table) -> Floats:
        return _interpolate(table.values, self._knots)

    def _from_gaussian(self, values: Floats) -> Floats:
        inverse = [(levels, distinct) for distinct, levels in self._knots]
        return super()._from_gaussian(_interpolate(values, inverse))


def _normal_scores(counts: NDArray[np.intp]) -> Floats:
    """Return the score of each distinct value, given how often each occurs."""
    end = counts.sum() + 1
    ranks = counts.cumsum() - (counts - 1) / 2
    # Working from the nearer end makes a reversed column's scores exact negatives.
    return np.copysign(ndtri(np.minimum(ranks, end - ranks) / end), 2 * ranks - end)


def _interpolate(values: NDArray[Any], knots: list[tuple[Floats, Floats]]) -> Floats:
    mapped = [np.interp(cells, *pair) for cells, pair in zip(values.T, knots, strict=True)]
    return np.where(np.isnan(values), np.nan, np.column_stack(mapped))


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
