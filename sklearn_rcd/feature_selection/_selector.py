"""The estimator that keeps the Markov boundary of the target."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import (
    ColumnLookup,
    check_choice,
    check_integer,
    check_n_jobs,
    check_number,
    list_names,
)
from sklearn_rcd._table import (
    Table,
    category_remedy,
    find_codes,
    name_columns,
    read_labels,
    refuse_unknown_container,
    with_column,
    without_columns,
    without_values,
)
from sklearn_rcd._typing import Floats
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    DSeparationOracle,
    FisherZ,
    SpearmanZ,
    codes_of,
    make_test,
    schema_of,
    warn_of_doubts,
)
from sklearn_rcd.estimators import (
    CITestUser,
    LocalSearch,
    NestedDefault,
)
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection._class_check import features_of_classes
from sklearn_rcd.feature_selection._selection import Request, Selection

_MAX_CLASSES = 10
_CLASS_LEVEL = 1e-4


@dataclass(kw_only=True, repr=False, eq=False)
class MarkovBoundarySelector(SelectorMixin, CITestUser, NestedDefault):
    """Keep the features in the Markov boundary of the target.

    Given those, no other feature says anything more about the target. They are its causes, its
    effects, and the other causes of its effects. The search is local: it learns no graph.

    Parameters
    ----------
    ci_test : CI test, str or callable, default="auto"
        As for the estimators. It sees X with y as a last column, under the name of the Series if
        X is a DataFrame, and else as "y". "auto" uses the general reading, which sees curves,
        thresholds and changes of spread, and tests trends apart so that they keep their power. A
        narrower reading selects only where it suits the table and the general one finds nothing
        that it missed, or on over 2,000 features.
    alpha : float, default=0.01
        About the chance of keeping some irrelevant feature: each is tested at
        ``alpha / n_features``. Neighbours are told from the other members at `alpha` itself.
    keep : {"boundary", "neighbours"}, default="boundary"
        "neighbours" keeps only the direct causes and effects.
    min_features : int, default=0
        The fewest features to keep. The selection goes on, at any p-value, until it has as many.
    always_keep : list of int or str, default=()
        Columns of X, by position or name, that are kept and held fixed in every test.
    target_type : {"auto", "continuous", "categorical"}, default="auto"
        "auto" takes text, booleans and up to 10 distinct whole numbers for classes. So does the
        default test with more of them, if they are plainly no quantity. Where whole numbers were
        taken for a quantity, a warning names any feature that was dropped for that reason.
    on_collinear : {"warn", "raise"}, default="warn"
        "warn" drops a constant feature, or a copy of an earlier one, with a warning. Any other that
        is derived from others, such as a sum or a ratio, competes like the rest. "raise" refuses
        all of these.
    n_jobs : int, default=None
        The number of threads or workers for batches of tests, as for the estimators.

    Attributes
    ----------
    support_ : ndarray of shape (n_features,), dtype bool
        Which columns of X are kept. One that holds the groups or the weights has its place here,
        and is never kept.
    pvalues_ : ndarray of shape (n_features,)
        The p-value of each feature given the kept ones, itself aside; NaN for such a column, and 1
        if it cannot be tested. Those of the kept features are too small, since they were selected.
    ci_test_ : CI test
        The fitted test.
    ci_test_count_ : int
        The number of tests evaluated.
    n_samples_ : int
        The number of rows that were used.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_rcd.feature_selection import MarkovBoundarySelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 50))
    >>> y = X[:, 3] - X[:, 7] + rng.normal(size=500)
    >>> MarkovBoundarySelector().fit(X, y).get_feature_names_out().tolist()
    ['x3', 'x7']
    """

    _part_names = ("ci_test",)
    _set_aside = ()  # type: tuple[int, ...]
    """The positions in `support_` of the columns that held groups or weights."""

    ci_test: Any = "auto"
    alpha: float = 0.01
    keep: str = "boundary"
    min_features: int = 0
    always_keep: Any = ()
    target_type: str = "auto"
    on_collinear: str = "warn"
    n_jobs: int | None = None

    @with_study_docs
    def fit(
        self,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        survey_weight: Any = None,
        groups: Any = None,
    ) -> Self:
        """Find the features to keep.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The target of a regression or a classification.
        {weights}
        {groups}

        Returns
        -------
        self
            The fitted selector.
        """
        check_number(self.alpha, "alpha", 0, 1)
        check_choice(self.keep, "keep", ("boundary", "neighbours"))
        check_choice(self.target_type, "target_type", ("auto", "continuous", "categorical"))
        check_choice(self.on_collinear, "on_collinear", ("warn", "raise"))
        check_n_jobs(self.n_jobs)
        if y is None:
            raise ValueError(
                "MarkovBoundarySelector requires y to be passed, but the target y is None."
            )
        features, test = (
            self._read_once(self._weigh(X, sample_weight, survey_weight, groups)),
            self._unfitted_test(),
        )
        label = _target_label(X, y, features.schema.labels)
        if hasattr(test, "categorical"):
            # Reading has applied it, and it must not reach the target.
            test.categorical = None
        table = self._with_target(features, y, label, test)
        labels = read_labels(X)[0] if features.schema.set_aside else features.schema.labels
        request = Request(
            test,
            self.alpha,
            self.keep == "neighbours",
            self._fixed(labels, features.schema.labels),
            self._min_features(features.shape[1]),
            self.on_collinear,
            self.n_jobs,
        )
        found = request.select(table)
        self._check_classes(found, table)
        warn_of_doubts(found.test)

        kept = {features.schema.labels[j] for j in found.kept}
        support = np.array([label in kept for label in labels])
        attributes = {"ci_test_": found.test, "support_": support, "ci_test_count_": found.n_tests}
        set_aside = features.schema.set_aside
        attributes["_set_aside"] = tuple(j for j, label in enumerate(labels) if label in set_aside)
        self.__dict__.pop("pvalues_", None)
        return self._store(replace(features.schema, labels=labels), attributes)

    @cached_property
    def pvalues_(self) -> Floats:
        # It is worked out when it is asked for, and so also for a fit of an earlier release.
        is_feature = self._is_feature()
        pvalues = np.full(len(is_feature), np.nan)
        kept = np.flatnonzero(self.support_[is_feature]).tolist()
        pvalues[is_feature] = LocalSearch(self.ci_test_, (), (), self.alpha, None).pvalues(kept)
        return pvalues

    def transform(self, X: Any) -> Any:
        """Reduce X to the selected columns.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`. They may lack those of the groups and weights.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_selected)
            If `set_output` asks for a frame and X is one, each column keeps its dtype.
        """
        check_is_fitted(self)
        refuse_unknown_container(X)
        X = without_columns(X, schema_of(self.ci_test_).set_aside)
        if self._set_aside and len(read_labels(X)[0]) != self.n_features_in_:
            return MarkovBoundarySelector.transform(self._without_set_aside(), X)
        frame = nw.from_native(X, pass_through=True)
        is_other_frame = isinstance(frame, nw.DataFrame) and not frame.implementation.is_pandas()
        if is_other_frame and self.get_support().any():
            # scikit-learn takes all frames but pandas' through one array, and so one dtype. A
            # single row is enough for it to check the columns and show which output is wanted.
            wanted = nw.from_native(super().transform(frame.head(1).to_native()), pass_through=True)
            if isinstance(wanted, nw.DataFrame):
                kept = frame[:, self.get_support(indices=True).tolist()]
                with suppress(ImportError):  # polars needs pyarrow to make a pandas frame
                    return (
                        kept.to_polars() if wanted.implementation.is_polars() else kept.to_pandas()
                    )
        if isinstance(frame, nw.DataFrame) and frame.implementation.is_pandas():
            # Beside flags, scikit-learn casts even categories of text to floats for an array.
            texts = [j for j, kind in X.dtypes.items() if _is_text_category(kind)]
            as_objects = dict.fromkeys(texts, object)
            if texts and isinstance(super().transform(X.head(1).astype(as_objects)), np.ndarray):
                X = X.astype(as_objects)
        return super().transform(X)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[Any]:
        """Return the names of the selected columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names seen in `fit`, with or without those of the groups and weights.

        Returns
        -------
        ndarray of str objects
            The names, in the order of the columns.
        """
        if (
            self._set_aside
            and input_features is not None
            and len(input_features) == self._is_feature().sum()
        ):
            return self._without_set_aside().get_feature_names_out(input_features)
        return np.asarray(super().get_feature_names_out(input_features))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _make_part(self, name: str, given: Any) -> BaseCITest:
        return make_test(given)

    def _unfitted_test(self) -> BaseCITest:
        return make_test(self.ci_test)

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def _fixed(self, labels: tuple[Hashable, ...], features: tuple[Hashable, ...]) -> list[int]:
        """Return where the columns of `always_keep` are among the `features`."""
        given = self.always_keep
        if isinstance(given, str) or not np.iterable(given):
            raise ValueError(
                f"always_keep must be a list of column positions or names; got {given!r}."
            )
        index = ColumnLookup(labels)
        named = [labels[j] for j in sorted({index.position(j, "always_keep") for j in given})]
        if others := [label for label in named if label not in features]:
            raise ValueError(
                f"always_keep names {list_names(others)}, which holds groups or weights and so is "
                "no feature. To keep it as one too, give those as an array."
            )
        return [features.index(label) for label in named]

    def _min_features(self, n_features: int) -> int:
        if (wanted := check_integer(self.min_features, "min_features", 0)) > n_features:
            raise ValueError(
                f"min_features={wanted} is more than the {n_features} feature(s) of X. Lower it."
            )
        return wanted

    def _is_feature(self) -> NDArray[np.bool_]:
        """Tell which of the columns of `support_` held neither groups nor weights."""
        return ~np.isin(np.arange(len(self.support_)), self._set_aside)

    def _without_set_aside(self) -> Self:
        """Return the selector as if `fit` had not seen the columns of groups and weights."""
        twin, is_feature = object.__new__(type(self)), self._is_feature()
        twin.__dict__ = vars(self) | {"_set_aside": ()}
        twin.support_, twin.n_features_in_ = self.support_[is_feature], int(is_feature.sum())
        if hasattr(self, "feature_names_in_"):
            twin.feature_names_in_ = self.feature_names_in_[is_feature]
        return twin

    def _check_classes(self, found: Selection, table: Table) -> None:
        test = found.test
        is_quantity = schema_of(test).levels[-1] is None
        if (
            self.target_type != "auto"
            or not (is_quantity and found.candidates)
            or table.groups is not None
            or isinstance(test, DSeparationOracle)
        ):
            return
        # Members of the boundary that are no neighbours are dropped on purpose.
        table, kept = (
            without_values(table, codes_of(test)).repeated(),
            sorted({*found.boundary, *found.kept}),
        )
        dropped = sorted(set(found.candidates).difference(kept))
        level = _CLASS_LEVEL / max(len(dropped), 1)
        if missed := features_of_classes(table, kept, dropped, level):
            warn_user(
                "The whole numbers in y were taken for a quantity. The selection leaves out "
                f"{name_columns(table.schema, missed)}, whose mean differs clearly from one value "
                "of y to another. If y holds classes, use target_type='categorical' with "
                "ci_test='auto'; if not, say target_type='continuous'.",
                DataWarning,
            )

    def _with_target(self, features: Table, y: Any, label: Hashable, test: BaseCITest) -> Table:
        is_categorical = self.target_type == "categorical"
        try:
            table = with_column(features, y, label, categorical=is_categorical, allow_missing=True)
        except ValueError as error:
            # The remedy for a feature does not reach the target.
            remedy = "If these are classes, say so with target_type='categorical'."
            message = str(error).replace(category_remedy(label), remedy)
            raise ValueError(message) from None
        if table.schema.levels[-1] is not None:
            if self.target_type == "continuous":
                raise ValueError(
                    "target_type is 'continuous', but y holds categories. Convert y to numbers, "
                    "or use target_type='auto'."
                )
        elif self.target_type == "auto" and not isinstance(test, FisherZ | SpearmanZ):
            values = np.unique(table.values[:, -1])
            values = values[~np.isnan(values)]
            reads_codes = isinstance(test, AutoTest) and test.reading == "auto"
            if (values == values.round()).all() and (
                len(values) <= _MAX_CLASSES
                or (
                    reads_codes and features.shape[1] in find_codes(table, table.schema.categorical)
                )
            ):
                return with_column(features, y, label, categorical=True, allow_missing=True)
        return table


def _target_label(X: Any, y: Any, taken: tuple[Hashable, ...]) -> Hashable:
    """Return a free label for y: its own if X has labels too, since an oracle matches by label."""
    name = getattr(y, "name", None) if hasattr(X, "columns") else None
    if isinstance(name, Hashable) and name not in (None, "", *taken):
        return name
    label = "y"
    while label in taken:
        label += "_"
    return label


def _is_text_category(dtype: Any) -> bool:
    return hasattr(dtype, "categories") and dtype.categories.dtype.kind == "O"
