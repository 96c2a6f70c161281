"""The interface between conditional independence tests and everything that uses them.

A new test needs `_pvalue` alone. The other hooks have defaults built on it, and exist so that a
test can answer many related queries at once. Hooks take column positions, trust them, change no
state, and return natural logarithms of p-values, which keep strong dependences apart where the
p-values themselves would all round to zero.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import Column, ColumnIndex
from sklearn_rcd._table import Schema, Table, read_like, read_table, set_feature_attributes
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._shared import _row_models
from sklearn_rcd.ci_tests._shared._user_queries import check_pvalue, locate_queries

UNTESTABLE = 1.0
"""Stands in for the log p-value of a query with no degrees of freedom or too few rows.

No real log p-value is positive, so a search can tell it from independence. `BaseCITest.pvalue`
states the rule.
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
    """Base class of conditional independence tests. Subclass it to write your own.

    Override ``pvalue(x, y, z)``, which estimators call with column positions and a tuple of
    positions. Or override ``_pvalue`` with the same arguments, and keep the inherited `pvalue`,
    which also takes names and checks the query. Return a p-value, or a bool with True for
    independent. A query must change no state, since it may run in another process.

    `get_samples` gives the data. To compute something once, override ``fit(X, y=None)``, call
    ``super().fit(X)`` in it and return ``self``. As in any scikit-learn estimator, ``__init__``
    only stores its arguments. Missing values are refused unless the test sets the tag
    ``input_tags.allow_nan``.

    Attributes
    ----------
    n_samples_ : int
        Number of rows seen in `fit`.
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names, if all are strings.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import kendalltau
    >>> from sklearn_rcd.ci_tests import BaseCITest
    >>> class ResidualKendall(BaseCITest):
    ...     def _pvalue(self, x, y, z):
    ...         X = self.get_samples()
    ...         design = np.column_stack([np.ones(len(X)), X[:, z]])
    ...         fitted = design @ np.linalg.lstsq(design, X[:, [x, y]])[0]
    ...         return kendalltau(*(X[:, [x, y]] - fitted).T).pvalue
    >>> chain = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=1)
    >>> ResidualKendall().fit(chain).pvalues([(0, 2, []), (0, 2, [1])]) > 0.01
    array([False,  True])
    """

    _has_likelihood: ClassVar[bool] = False
    """Whether `_local_fit` is offered."""
    _is_cheap: bool = False
    """Whether a query costs about a microsecond, so that no batch is worth sending to a worker."""
    _prefers_refresh: ClassVar[bool] = False
    """What ``refresh_boundaries="auto"`` means for this test."""
    _exhaustive_size: ClassVar[int] = 12
    """What ``max_exhaustive_size="auto"`` means for this test."""
    _keeps_rows: ClassVar[bool] = True
    """Whether `fit` keeps a private copy of the table as `_training`, and hands that to `_fit`."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Keep what the test needs to know about `X`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted test.
        """
        self._fit(self._keep(self._read(X)))
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """Map samples to what the test works on.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Samples with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features_out)
            Unless the test says otherwise, the numbers of `X`, with categories as codes.
        """
        self._check_fitted()
        return self._transform(self._read_like(X))

    def pvalue(self, x: Column, y: Column, z: Iterable[Column] = ()) -> float:
        """Test whether `x` is independent of `y` given `z`.

        Parameters
        ----------
        x, y : int or str
            Two different columns, by position or name.
        z : iterable of int or str, default=()
            The other columns to condition on. A single column needs no list.

        Returns
        -------
        float
            The p-value; a small one is evidence of dependence.

        Notes
        -----
        A query with too few rows or no degrees of freedom is untestable, and gets 1. In a search
        it neither separates a pair nor selects a column for a Markov boundary, and it is counted
        in `n_untestable_`. So total conditioning leaves the pair linked, and forward selection
        passes the column over. A 1 from a test of your own always means independent.
        """
        return float(self._answer([(x, y, z)], self._pvalue)[0])

    def pvalues(self, queries: Iterable[tuple[Column, Column, Iterable[Column]]]) -> Floats:
        """Answer many queries at once.

        Parameters
        ----------
        queries : iterable of (x, y, z)
            Each as the arguments of `pvalue`.

        Returns
        -------
        ndarray of shape (n_queries,)
            The p-values.
        """
        return self._answer(queries, self._single_test())

    def get_samples(self) -> NDArray[Any]:
        """Return the rows seen in `fit`, for a subclass to test on.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Read-only floats, with categories as codes 0, 1, ... in the order of their levels.
        """
        self._check_fitted()
        if not self._keeps_rows:
            raise ValueError(f"{type(self).__name__} does not keep the rows it was fitted on.")
        return read_only(self._training.values)

    # Fitting

    def _check_fitted(self) -> None:
        if not hasattr(self, "_schema"):
            check_is_fitted(self)
            raise NotFittedError(f"{type(self).__name__}.fit must call super().fit(X).")

    def _allows_missing(self) -> bool:
        return get_tags(self).input_tags.allow_nan

    def _read(self, X: Any) -> Table:
        return read_table(X, allow_missing=self._allows_missing())

    def _read_like(self, X: Any) -> Table:
        owner = type(self).__name__
        return read_like(X, self._schema, owner=owner, allow_missing=self._allows_missing())

    def _read_held_out(self, X: Any, owner: str) -> Table:
        """Read rows to predict or score. A level too rare to be in the fit counts as missing."""
        missing, unseen = self._allows_missing(), self._keeps_rows
        return read_like(X, self._schema, owner=owner, allow_missing=missing, allow_unseen=unseen)

    def _keep(self, table: Table) -> Table:
        self._set_schema(table)
        if self._keeps_rows:
            table = self._training = table.detach()
        return table

    def _set_schema(self, table: Table) -> None:
        self._set_columns(table.schema, len(table.values))

    def _set_columns(self, schema: Schema, n_samples: int) -> None:
        self._schema = schema
        self._columns = ColumnIndex(schema.labels)
        self.n_samples_ = n_samples
        set_feature_attributes(self, schema)

    def _fit(self, table: Table) -> None:
        """Keep the sufficient statistics."""

    def _transform(self, table: Table) -> NDArray[Any]:
        return table.values.copy()

    # Facts about the columns

    def _redundancies(self) -> list[Redundancy]:
        """Return the constant columns and exact functions of earlier ones, in column order."""
        if not self._keeps_rows:
            return []
        values = self._training.values
        constants = np.flatnonzero(~(np.fmin.reduce(values) < np.fmax.reduce(values))).tolist()
        # A mostly constant table is a placeholder, for a test that knows its answers otherwise.
        is_placeholder = 2 * len(constants) > self.n_features_in_
        return [] if is_placeholder else [Redundancy(column, ()) for column in constants]

    def _tie_breakers(self, columns: Indices) -> Floats:
        """Return a statistic per column of `columns` that ignores their order and scale.

        It measures how strongly the column depends on the others of `columns`. Searches sort
        nodes by it, so that no tie is broken by column position.
        """
        if not self._keeps_rows or not len(columns):
            return np.zeros(len(columns))
        scores = np.array([_row_models.standardize(self._training.values[:, j]) for j in columns])
        # Sums of squared correlations; multi_dot avoids the larger of the two square products.
        weighted = np.linalg.multi_dot([scores, scores.T.copy(), scores])
        return (weighted * scores).sum(axis=1) / self.n_samples_**2

    def _can_condition_on_all(self, n_columns: int) -> bool:
        """Whether the sample allows tests given all other columns at all."""
        return True

    def _prefers_total_conditioning(self, n_columns: int) -> bool:
        """What ``boundary="auto"`` means for this test and sample."""
        return self.n_samples_ > n_columns + 1

    # Queries

    def _pvalue(self, x: int, y: int, z: tuple[int, ...]) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define pvalue(x, y, z).")

    def _log_pvalues(self, queries: Indices) -> Floats:
        """Answer queries of one size: each row is x, y, then the conditioning set. Never NaN."""
        with np.errstate(divide="ignore"):
            return np.log(self._ask_each(queries, self._single_test()))

    def _single_test(self) -> Callable[..., Any]:
        return self._pvalue if type(self).pvalue is BaseCITest.pvalue else self.pvalue

    def _ask_each(self, queries: Indices, ask: Callable[..., Any]) -> list[float]:
        owner, labels = type(self).__name__, self._schema.labels
        return [
            check_pvalue(ask(row[0], row[1], tuple(row[2:])), owner, row, labels)
            for row in queries.tolist()
        ]

    def _answer(self, queries: Iterable[Any], ask: Callable[..., Any]) -> Floats:
        """Answer a user's queries: in bulk if the test can, else one by one through `ask`."""
        self._check_fitted()
        batches = locate_queries(queries, self._columns)
        result = np.empty(sum(len(slots) for slots, _ in batches))
        for slots, rows in batches:
            if type(self)._log_pvalues is BaseCITest._log_pvalues:
                result[slots] = self._ask_each(rows, ask)
            else:
                result[slots] = np.exp(np.minimum(self._log_pvalues(rows), 0.0))
        return result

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
                # A test that answers with bools ties all its dependences at p = 0.
                tied = candidates[np.isneginf(scanned)]
                if len(tied) > 1 and self._keeps_rows:
                    best[slot] = _row_models.most_correlated(self._training, row[0], tied)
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
        if not self._keeps_rows:
            self._refuse_models()
        return _row_models.predict(self._training, table, regressors)

    def _log_likelihood(self, table: Table, parents: Sequence[Sequence[int] | None]) -> float:
        """Return the mean log-likelihood per row under a DAG; None leaves a column out."""
        if not self._keeps_rows:
            self._refuse_models()
        return _row_models.log_likelihood(self._training, table, parents)

    def _refuse_models(self) -> NoReturn:
        raise ValueError(f"{type(self).__name__} keeps no rows to predict or score with.")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
