"""The interface between conditional independence tests and everything that uses them.

A new test needs `_pvalue` alone. The other hooks have defaults built on it, and exist so that a
test can answer many related queries at once. Hooks take column positions, trust them, change no
state, and return natural logarithms of p-values, which keep strong dependences apart where the
p-values themselves would all round to zero.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import Column, ColumnIndex
from sklearn_rcd._table import Table, read_like, read_table, set_feature_attributes

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]

UNTESTABLE = 1.0
"""Stands in for the log p-value of a query with no degrees of freedom or too few rows.

The rule is p = 1: without evidence of dependence, none is claimed. No real log p-value is
positive, so whoever counts tests can tell these apart.
"""

_BATCH_CELLS = 2**20
"""The most column positions that a default hook spells out at once."""


class Redundancy(NamedTuple):
    """A column that carries no information of its own."""

    column: int
    sources: tuple[int, ...]
    """The earlier columns it is an exact function of; empty for a constant."""


class LocalFit(NamedTuple):
    """One column regressed on a set of parents, and on the sets one change away."""

    deviance: float
    """Minus twice the maximised log-likelihood, up to a constant per column."""
    n_parameters: float
    toggled_deviances: Floats
    toggled_n_parameters: Floats


class BaseCITest(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Base class of conditional independence tests."""

    _has_likelihood: ClassVar[bool] = False
    """Whether `_local_fit` is offered."""
    _is_cheap: bool = False
    """Whether a query costs about a microsecond, so that no batch is worth sending to a worker."""
    _prefers_refresh: ClassVar[bool] = False
    """What ``refresh_boundaries="auto"`` means for this test."""
    _boundary_rule: ClassVar[str] = "or"
    """How grow-shrink joins the two verdicts on a pair: "or" or "and"."""
    _keeps_rows: ClassVar[bool] = True
    """Whether `fit` keeps a private copy of the table as `_training`, and hands that to `_fit`."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep what the test needs to know about `X`."""
        self._fit(self._keep(self._read(X)))
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """Map samples to what the test works on."""
        check_is_fitted(self)
        return self._transform(self._read_like(X))

    def pvalue(self, x: Column, y: Column, z: Iterable[Column] = ()) -> float:
        """Return the p-value for "`x` is independent of `y` given `z`"."""
        return float(self.pvalues([(x, y, z)])[0])

    def pvalues(self, queries: Iterable[tuple[Column, Column, Iterable[Column]]]) -> Floats:
        """Return the p-values of a sequence of ``(x, y, z)``."""
        check_is_fitted(self)
        by_width: dict[int, dict[int, list[int]]] = defaultdict(dict)
        for slot, (x, y, z) in enumerate(queries):
            row = [self._columns.position(column, "The query") for column in (x, y, *z)]
            by_width[len(row)][slot] = row
        log_pvalues = np.empty(sum(map(len, by_width.values())))
        for rows in by_width.values():
            log_pvalues[list(rows)] = self._log_pvalues(np.array(list(rows.values())))
        return np.exp(np.minimum(log_pvalues, 0.0))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._allows_missing()
        return tags

    # Fitting

    def _allows_missing(self) -> bool:
        return False

    def _read(self, X: Any) -> Table:
        return read_table(X, allow_missing=self._allows_missing())

    def _read_like(self, X: Any) -> Table:
        owner = type(self).__name__
        return read_like(X, self._schema, owner=owner, allow_missing=self._allows_missing())

    def _keep(self, table: Table) -> Table:
        self._set_schema(table)
        if self._keeps_rows:
            table = self._training = table.detach()
        return table

    def _set_schema(self, table: Table) -> None:
        self._schema = table.schema
        self._columns = ColumnIndex(table.schema.labels)
        set_feature_attributes(self, table.schema)
        self.n_samples_ = len(table.values)

    def _fit(self, table: Table) -> None:
        """Keep the sufficient statistics."""

    def _transform(self, table: Table) -> NDArray[Any]:
        return table.values.copy()

    # Facts about the columns

    def _redundancies(self) -> list[Redundancy]:
        """Return the constant columns and exact functions of earlier ones, in column order."""
        return []

    def _tie_breakers(self, columns: Indices) -> Floats:
        """Return a statistic per column of `columns` that ignores their order and scale.

        It measures how strongly the column depends on the others of `columns`. Searches sort
        nodes by it, so that no tie is broken by column position.
        """
        return np.zeros(len(columns))

    def _can_condition_on_all(self, n_columns: int) -> bool:
        """Whether the sample allows tests given all other columns at all."""
        return True

    def _prefers_total_conditioning(self, n_columns: int) -> bool:
        """What ``boundary="auto"`` means for this test and sample."""
        return True

    # Queries

    def _pvalue(self, x: int, y: int, z: tuple[int, ...]) -> float:
        raise NotImplementedError

    def _log_pvalues(self, queries: Indices) -> Floats:
        """Answer queries of one size: each row is x, y, then the conditioning set. Never NaN."""
        with np.errstate(divide="ignore"):
            return np.log([self._pvalue(x, y, tuple(z)) for x, y, *z in queries.tolist()])

    def _dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices | None:
        """Do total conditioning over `columns` in bulk, or return None if there is no short cut.

        The result has shape (m, 2): positions within `columns` of the dependent pairs, once each.
        """
        return None

    def _strongest_additions(
        self, regressions: Indices, allowed: NDArray[np.bool_]
    ) -> tuple[Indices, Floats, Indices]:
        """For each row (target, then a given set), find the column most dependent on the target.

        `allowed` masks the columns that may be chosen; a row's own columns never are. Returns per
        row that column (-1 if there is none), its log p-value and the number of tests made.
        """
        best = np.full(len(regressions), -1, dtype=np.intp)
        log_pvalues = np.zeros(len(regressions))
        counts = np.zeros(len(regressions), dtype=np.intp)
        for slot, row in enumerate(regressions):
            candidates = np.setdiff1d(np.flatnonzero(allowed), row, assume_unique=True)
            if len(candidates):
                scanned = self._scan(int(row[0]), row[1:], candidates)
                best[slot], log_pvalues[slot] = candidates[scanned.argmin()], scanned.min()
                counts[slot] = len(candidates)
        return best, log_pvalues, counts

    def _scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        """Test `target` against each of `candidates`, given one set."""
        queries = np.empty((len(candidates), 2 + len(given)), dtype=np.intp)
        queries[:, 0], queries[:, 1], queries[:, 2:] = target, candidates, given
        return self._log_pvalues(queries)

    def _drop_each(self, rows: Indices) -> Floats:
        """Test a target against each of k columns, given the other k - 1.

        Each row is the target, then the k columns. The result has shape (rows, k).
        """
        width = rows.shape[1]
        return self._given_rest(rows, [(0, slot) for slot in range(1, width)])

    def _pairs_given_rest(self, rows: Indices) -> Floats:
        """Test every pair of a row's k columns, given that row's other columns.

        The result has shape (rows, k, k), and is symmetric with zeros on the diagonal.
        """
        n_rows, width = rows.shape
        first, second = np.triu_indices(width, 1)
        result = np.zeros((n_rows, width, width))
        log_pvalues = self._given_rest(rows, list(zip(first, second, strict=True)))
        result[:, first, second] = result[:, second, first] = log_pvalues
        return result

    def _given_rest(self, rows: Indices, pairs: Sequence[tuple[int, int]]) -> Floats:
        """Test the columns at each pair of slots in each row, given the row's other columns."""
        n_rows, width = rows.shape
        result = np.empty((n_rows, len(pairs)))
        step = max(1, _BATCH_CELLS // max(1, rows.size))
        for start in range(0, len(pairs) if n_rows else 0, step):
            ends = np.array(pairs[start : start + step])
            is_given = (np.arange(width) != ends[:, :, None]).all(axis=1)
            given = np.nonzero(is_given)[1].reshape(len(ends), width - 2)
            queries = rows[:, np.hstack([ends, given])].reshape(-1, width)
            result[:, start : start + step] = self._log_pvalues(queries).reshape(n_rows, -1)
        return result

    def _all_subsets(self, queries: Indices, n_fixed: int) -> Floats | None:
        """Test under every subset of a pool in bulk, or return None if there is no short cut.

        Each row is x, y, `n_fixed` columns always conditioned on, then a pool of k columns. The
        result has shape (rows, 2**k); bit i of the second index says that pool[i] is in the set.
        """
        return None

    # Likelihood

    def _local_fit(self, target: int, parents: Sequence[int], toggles: Indices) -> LocalFit:
        """Fit `target` on `parents`, and again with each of `toggles` added or, if in, dropped."""
        raise NotImplementedError

    def _predict(self, table: Table, regressors: Sequence[Sequence[int]]) -> Floats:
        """Predict each column of `table` from its `regressors`; categories as codes."""
        raise NotImplementedError

    def _log_likelihood(self, table: Table, parents: Sequence[Sequence[int] | None]) -> float:
        """Return the mean log-likelihood per row under a DAG; None leaves a column out."""
        raise NotImplementedError
