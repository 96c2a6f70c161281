"""The base class of all tests: reading the table, and answering a user's own queries."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._models import JointModel, RowModels
from sklearn_rcd._parameters import Column, ColumnLookup
from sklearn_rcd._storable import Storable
from sklearn_rcd._table import (
    Codes,
    Schema,
    Suspicion,
    Table,
    find_suspicions,
    is_dask,
    read_labels,
    read_like,
    read_table,
    read_weighted,
    set_feature_attributes,
)
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests._parts import Parts, facts_of_rows
from sklearn_rcd.ci_tests._queries import UsersQueries, locate_queries

_Fit = TypeVar("_Fit", bound=Callable[..., Any])


def undone_on_failure(fit: _Fit) -> _Fit:
    """Make a method that fits a test put the earlier attributes back if it raises.

    A test sets its attributes in steps, since the hooks of subclasses read them. Each step must
    replace an attribute, and never change one in place.
    """

    @wraps(fit)
    def fit_or_undo(test: Any, *args: Any, **kwargs: Any) -> Any:
        earlier = dict(vars(test))
        try:
            return fit(test, *args, **kwargs)
        except BaseException:
            test.__dict__ = earlier
            raise

    return cast("_Fit", fit_or_undo)


class BaseCITest(OneToOneFeatureMixin, TransformerMixin, Storable):
    """Base class of conditional independence tests. Subclass it to write your own.

    Override ``pvalue(x, y, z)``, which estimators call with column positions and a tuple of
    positions. Or override ``_pvalue`` with the same arguments, and keep the inherited `pvalue`,
    which also takes names and checks the query. Return a p-value, or a bool with True for
    independent. A query must change no state, since it may run in another process.

    `get_samples` gives the data. To compute something once, override ``fit(X, y=None)``, call
    ``super().fit(X)`` in it and return ``self``. As in any scikit-learn estimator, ``__init__``
    only stores its arguments. Missing values are refused unless the test sets the tag
    ``input_tags.allow_nan``. Weights reach the test as plain rows: counts repeat them, and survey
    weights thin them out.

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

    _suspicions: tuple[Suspicion, ...] = ()
    """Flaws that `fit` noticed in the table, for a learner to warn of."""
    _rows: Table
    """A private copy of the table, for a test that has no statistics in its place."""

    @undone_on_failure
    @with_study_docs
    def fit(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> Self:
        """Keep what the test needs to know about `X`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.
        {weights}

        Returns
        -------
        self : object
            The fitted test.
        """
        table = self._read(self._weigh(X, sample_weight, survey_weight))
        rows = table.unweighted()
        self._set_columns(rows.schema, min(len(table.values), len(rows.values)))
        self._suspicions = tuple(find_suspicions(table)) if len(table.values) else ()
        self._fit(rows)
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
        return self._answer(queries)

    def get_samples(self) -> NDArray[Any]:
        """Return the rows seen in `fit`, for a subclass to test on.

        A test that needs only the moments of the rows, such as `FisherZ`, does not keep them.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Read-only floats, with categories as codes 0, 1, ... in the order of their levels.
        """
        self._check_fitted()
        if (rows := self._kept_rows()) is None:
            raise ValueError(
                f"{type(self).__name__} does not keep the rows it was fitted on, or was stored "
                "without them by version 0.3.0. Keep the table beside it."
            )
        return read_only(rows.values)

    def __parts__(self) -> Parts:
        """Return what searches and models need of the fitted test. It is no public method."""
        own = type(self).pvalue is not BaseCITest.pvalue
        ask, rows = self.pvalue if own else self._pvalue, replace(self._rows, schema=self._schema)
        queries = partial(UsersQueries, ask, type(self).__name__, rows)
        models = partial(RowModels, rows.schema, rows, sees_curves=True)
        return Parts(
            facts_of_rows(rows),
            queries,
            None,
            self._once("models", models),
            self._once("linear", partial(JointModel.of_rows, rows)),
            suspicions=self._suspicions,
        )

    def __after_own_fit__(self, X: Any) -> None:
        """Complete a subclass's `fit`, which may have passed by the inherited one or the labels."""
        if not hasattr(self, "_schema"):
            table = self._read(X).unweighted()
            self._set_columns(table.schema, len(table.values))
            self._suspicions, self._rows = tuple(find_suspicions(table)), table.detach()
            return
        labels = self._schema.labels if is_dask(X) else read_labels(X)[0]
        if len(labels) != self.n_features_in_:
            raise ValueError(
                f"{type(self).__name__}.fit turned the {len(labels)} columns of X into "
                f"{self.n_features_in_}; it must keep one for each."
            )
        set_aside = X.schema.set_aside if isinstance(X, Table) else ()
        self._set_columns(
            replace(self._schema, labels=labels, set_aside=set_aside), self.n_samples_
        )

    @cached_property
    def _columns(self) -> ColumnLookup:
        return ColumnLookup(self._schema.labels)

    def _once(self, name: str, make: Callable[[], Any] | None) -> Callable[[], Any] | None:
        """Have a part made when it is first asked for, and kept until the next fit."""

        def kept() -> Any:
            if name not in (made := self.__dict__.setdefault("_made_parts", {})):
                made[name] = make and make()
            return made[name]

        return make and kept

    def _check_fitted(self) -> None:
        if not hasattr(self, "_schema"):
            check_is_fitted(self)
            raise NotFittedError(f"{type(self).__name__}.fit must call super().fit(X).")

    def _allows_missing(self) -> bool:
        return get_tags(self).input_tags.allow_nan

    def _weigh(self, X: Any, sample_weight: Any, survey_weight: Any) -> Any:
        return read_weighted(X, sample_weight, survey_weight, **declarations_of(self))

    def __missing_values__(self) -> Any:
        """Return `missing_values`. A user's test may have a parameter of its own by that name."""
        return "auto"

    def _read(self, X: Any) -> Table:
        return read_table(X, allow_missing=self._allows_missing()).informative_rows()

    def _read_like(self, X: Any) -> Table:
        owner, reading = type(self).__name__, self.__parts__().reading
        # A guessed code has always been transformed as the number that it is.
        codes = reading.sentinels if reading and reading.has_declared_codes else ()
        return read_like(
            X, self._schema, owner=owner, allow_missing=self._allows_missing(), codes=codes
        )

    def _set_columns(self, schema: Schema, n_samples: int) -> None:
        self.__dict__.pop("_made_parts", None)
        self.__dict__.pop("_columns", None)
        self._schema = schema
        self.n_samples_ = n_samples
        set_feature_attributes(self, schema)

    def _fit(self, table: Table) -> None:
        """Keep the rows, or statistics that suffice."""
        self._rows = table.detach()

    def _kept_rows(self) -> Table | None:
        return getattr(self, "_rows", None)

    def _transform(self, table: Table) -> NDArray[Any]:
        return table.values.copy()

    def _pvalue(self, x: int, y: int, z: tuple[int, ...]) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define pvalue(x, y, z).")

    def _answer(self, queries: Iterable[Any], ask: Callable[..., Any] | None = None) -> Floats:
        """Answer a user's queries. A user's own test answers through `ask`, if that is given."""
        self._check_fitted()
        part, batches = self.__parts__().queries(), locate_queries(queries, self._columns)
        result = np.empty(sum(len(slots) for slots, _ in batches))
        for slots, rows in batches:
            if isinstance(part, UsersQueries):
                result[slots] = part.pvalues(rows, ask)
            else:
                result[slots] = np.exp(np.minimum(part.log_pvalues(rows), 0.0))
        return result


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of `array` that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def declarations_of(test: BaseCITest) -> dict[str, Any]:
    """Return what a test's parameters say of the columns, as keywords for reading a table."""
    return {
        "categorical": getattr(test, "categorical", None),
        "missing_values": test.__missing_values__(),
    }


def codes_of(test: BaseCITest) -> Codes:
    """Return the values that a fitted test reads as missing."""
    reading = test.__parts__().reading
    return reading.sentinels if reading else ()
