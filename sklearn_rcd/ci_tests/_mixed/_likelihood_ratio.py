"""A test for continuous and categorical columns together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sklearn_rcd._scores import Blocks
from sklearn_rcd._table import Table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._linear import temper_rare_pairs
from sklearn_rcd.ci_tests._mixed._embedding import Curve, Embedding, Residuals
from sklearn_rcd.ci_tests._mixed._wilks import log_additive_tail, log_determinant
from sklearn_rcd.ci_tests._redundancy import find_redundancies
from sklearn_rcd.ci_tests._shared import (
    ColumnFacts,
    ColumnReading,
    CompleteCases,
    DataTest,
    LocalFit,
    LocalScores,
    Queries,
    center_and_scale,
    plain_readings,
    with_shared_docs,
)

_SMALL_STACK = 128
_ROWS_PER_FEATURE = 10
"""With fewer rows than this, boundaries are grown instead of read from one inverse."""


@with_shared_docs
class MixedLikelihoodRatio(DataTest):
    """Likelihood-ratio test of conditional independence for continuous and categorical columns.

    This is the degenerate Gaussian test of Andrews, Ramsey and Cooper (2019). A categorical
    column with k levels becomes k - 1 indicators, and all features are treated as jointly
    Gaussian. The statistic is Wilks' lambda, from the residual covariances S given z::

        lambda = det S(x, y) / (det S(x) * det S(y))

    Its p-value comes from Rao's F approximation, which is exact for Gaussian residuals when x or
    y has at most two features. For two continuous columns it is the t test of their partial
    correlation. The test is symmetric in x and y, and needs only one covariance matrix.

    The level holds if the mean of x or of y is additive in the features of z. Where both depend
    on z through curves or interactions, it rises with the number of rows: use `RandomFourier`,
    or `GSquared` if all columns are categorical.

    Degrees of freedom count ranks, so nested categories do no harm. A query is
    :ref:`untestable <untestable>` if z determines x or y, or if its rows do not outnumber its
    features. With ``missing="testwise"``, the local score of `OrderRefiner` uses only the complete
    rows.

    Parameters
    ----------
    {categorical}
    {missing}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import MixedLikelihoodRatio
    >>> rng = np.random.default_rng(0)
    >>> group = rng.integers(3, size=500)
    >>> x, y = np.array([0.0, 2.0, 1.0])[group] + rng.normal(size=(2, 500))
    >>> test = MixedLikelihoodRatio(categorical=[2]).fit(np.column_stack([x, y, group]))
    >>> test.pvalue(0, 1) < 0.001, test.pvalue(0, 1, [2]) < 0.001
    (True, False)
    """

    def _fit(self, table: Table) -> None:
        self._embed(table, {})

    def _embed(self, table: Table, curves: Mapping[int, Curve]) -> None:
        def embed(rows: Table) -> Embedding:
            embedding = Embedding(rows, curves)
            if self._is_chosen:
                spans = [embedding.span(j) for j in range(rows.shape[1])]
                temper_rare_pairs(embedding.covariance, rows.values, spans)
            return embedding

        self._embedding = embed(table)
        self._complete_cases = CompleteCases(table, self._embedding, embed)

    def _transform(self, table: Table) -> Floats:
        result = table.values.astype(float)
        for column, levels in enumerate(table.schema.levels):
            if levels is None:
                center, scale = center_and_scale(self._training.values[:, column])
                result[:, column] = (result[:, column] - center) / scale
        return result

    def _queries(self) -> Queries:
        return WilksQueries(self._embedding, self._training)

    def _scores(self) -> LocalScores:
        return EmbeddingScores(self._complete_cases.get(), self.n_samples_)

    def _facts(self) -> ColumnFacts:
        redundancies = partial(find_redundancies, self._training)
        return (
            super()
            ._facts()
            ._replace(
                redundancies=redundancies,
                tie_breakers=self._embedding.sum_squared_correlations,
                readings=self._readings,
            )
        )

    def _readings(self) -> list[ColumnReading]:
        return plain_readings(self._schema)


class WilksQueries(Queries):
    is_cheap = releases_gil = prefers_refresh = True

    def __init__(self, embedding: Embedding, training: Table, discount: float = 1.0) -> None:
        self._embedding, self._training = embedding, training
        self._discount = discount
        """How many rows count as one."""

    def can_condition_on_all(self, n_columns: int) -> bool:
        return self._embedding.n_rows > np.sort(self._embedding.widths)[::-1][:n_columns].sum()

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        columns = np.arange(len(self._embedding.widths))
        if n_columns < len(columns):
            columns = np.delete(
                columns, [column for column, _ in find_redundancies(self._training)]
            )
        n_features = self._embedding.widths[columns].sum()
        if (
            self._training.incomplete
            or not 0 < _ROWS_PER_FEATURE * n_features <= self._embedding.n_rows
        ):
            return False
        return self._embedding.is_regular(columns)

    def log_pvalues(self, queries: Indices) -> Floats:
        # One order for x and y, and one for z, make the symmetry exact.
        queries = np.hstack([np.sort(queries[:, :2]), np.sort(queries[:, 2:])])
        return self._test(self._embedding.residuals(queries), len(queries))

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        return self._test(self._embedding.scan(target, given, candidates), len(candidates))

    def scan_given_causes(self, target: int, causes: Indices, candidates: Indices) -> Floats:
        """Leave out the target's splines: it is a sum of curves of its causes, and they are not."""
        parts = (
            part._replace(stack=part.stack[:size, :size])
            for part in self._embedding.scan(target, causes, candidates)
            for size in [part.x_width + part.heads[1]]
        )
        return self._test(parts, len(candidates))

    def _given_rest(self, rows: Indices, pairs: Indices) -> Floats:
        """Serve `drop_each` and `pairs_given_rest` from one inverse per row."""
        result = np.empty((len(rows), len(pairs)))
        is_done = np.zeros(len(rows), dtype=bool)
        if result.size:
            for slots, parts in self._embedding.given_rest(rows, pairs):
                result[slots] = self._test(parts, len(slots) * len(pairs)).reshape(-1, len(pairs))
                is_done[slots] = True
            result[~is_done] = super()._given_rest(rows[~is_done], pairs)
        return result

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices | None:
        pairs = np.transpose(np.triu_indices(len(columns), 1))
        if not len(pairs):
            return pairs
        for _, parts in self._embedding.given_rest(columns[None], pairs):
            return pairs[self._test(parts, len(pairs)) <= log_alpha]
        return None

    def _test(self, parts: Iterable[Residuals], n_queries: int) -> Floats:
        log_pvalues = np.empty(n_queries)
        for slots, stack, x_width, dofs, heads in _merge_small(parts):
            worth = (dofs / self._discount).astype(np.intp)
            log_pvalues[slots] = log_additive_tail(stack, x_width, worth, *heads)
        return log_pvalues


class EmbeddingScores(LocalScores):
    def __init__(self, embedding: Embedding, n_samples: int) -> None:
        self._embedding, self.n_effective = embedding, n_samples

    def blocks(self) -> Blocks:
        embedding = self._embedding
        return Blocks(
            embedding.covariance[:-1, :-1], embedding.heads, embedding.widths, embedding.n_rows
        )

    def fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        embedding = self._embedding
        given = np.array(parents, dtype=np.intp)
        is_drop = (toggles[:, None] == given).any(axis=1)
        deviances = np.empty(len(toggles))
        added = np.flatnonzero(~is_drop)
        for slots, stack, x_width, *_ in embedding.scan(target, given, toggles[added]):
            deviances[added[slots]] = embedding.n_rows * log_determinant(stack, x_width)
        kept = np.vstack([np.ones(len(given), dtype=bool), toggles[is_drop, None] != given])
        smaller = embedding.n_rows * embedding.log_residual_variances(target, given, kept)
        deviances[is_drop] = smaller[1:]
        width, widths = embedding.widths[target], embedding.widths.astype(float)
        n_parameters = float(width * (widths[given].sum() + (width + 3) / 2))
        toggled = n_parameters + width * np.where(is_drop, -1, 1) * widths[toggles]
        return LocalFit(float(smaller[0]), n_parameters, deviances, toggled)


def _merge_small(parts: Iterable[Residuals]) -> Iterator[Residuals]:
    """Join small stacks that differ only in their numbers of splines, by padding with zeros."""
    groups = defaultdict(list)
    for part in parts:
        if len(part.slots) < _SMALL_STACK and sum(part.heads) < len(part.stack):
            groups[tuple(part.heads)].append(part)
        else:
            yield part
    for heads, group in groups.items():
        x_width = max(part.x_width for part in group)
        size = x_width + max(len(part.stack) - part.x_width for part in group)
        slots, dofs = (
            np.concatenate(each) for each in zip(*((p.slots, p.dofs) for p in group), strict=True)
        )
        stack, start = np.zeros((size, size, len(slots))), 0
        for part in group:
            places = np.arange(len(part.stack))
            places[part.x_width :] += x_width - part.x_width
            stack[places[:, None], places, start : (start := start + len(part.slots))] = part.stack
        yield Residuals(slots, stack, x_width, dofs, heads)
