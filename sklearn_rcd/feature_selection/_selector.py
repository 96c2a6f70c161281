"""The estimator that keeps the Markov boundary of the target."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import check_choice, check_n_jobs, check_number
from sklearn_rcd._table import (
    Table,
    category_remedy,
    find_codes,
    name_columns,
    with_column,
    without_columns,
    without_values,
)
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    DSeparationOracle,
    FisherZ,
    SpearmanZ,
    codes_of,
    facts_of,
    fit_test,
    make_test,
    schema_of,
    warn_of_doubts,
)
from sklearn_rcd.estimators import (
    CITestUser,
    NestedDefault,
    report_redundancies,
    select_around,
)
from sklearn_rcd.exceptions import DataWarning
from sklearn_rcd.feature_selection._class_check import features_of_classes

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
        X is a DataFrame, and else as "y".
    alpha : float, default=0.01
        About the chance of keeping some irrelevant feature: each is tested at
        ``alpha / n_features``. Neighbours are told from the other members at `alpha` itself.
    keep : {"boundary", "neighbours"}, default="boundary"
        "neighbours" keeps only the direct causes and effects.
    target_type : {"auto", "continuous", "categorical"}, default="auto"
        "auto" takes text, booleans and up to 10 distinct whole numbers for classes. So does the
        default test with more of them, if they are plainly no quantity. Where whole numbers were
        taken for a quantity, a warning names any feature that was dropped for that reason.
    on_collinear : {"warn", "raise"}, default="warn"
        A constant feature, or an exact function of earlier ones, is dropped with a warning, or
        refused.
    n_jobs : int, default=None
        The number of threads or workers for batches of tests, as for the estimators.

    Attributes
    ----------
    support_ : ndarray of shape (n_features,), dtype bool
        Which features are kept.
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

    ci_test: Any = "auto"
    alpha: float = 0.01
    keep: str = "boundary"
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
        test = fit_test(test, table)
        table = without_values(table, codes_of(test))

        target, parts = features.shape[1], test.__parts__()
        with_target = parts.facts.redundancies()
        sources = {found.column: found.sources for found in with_target}
        redundancies = [found for found in with_target if found.column != target]
        report_redundancies(parts, redundancies, self.on_collinear, "never selected")
        if target in sources:
            kept, n_tests = list(sources[target]), 0
        else:
            kept, n_tests = select_around(
                test, redundancies, target, self.alpha, self.keep == "neighbours", self.n_jobs
            )
            searched = [j for j in range(target) if j not in sources]
            self._check_classes(test, table.repeated(), kept, searched)
        warn_of_doubts(test)

        support = np.isin(np.arange(target), kept)
        attributes = {"ci_test_": test, "support_": support, "ci_test_count_": n_tests}
        return self._store(features.schema, attributes)

    def transform(self, X: Any) -> Any:
        """Reduce X to the selected columns.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n_samples, n_selected)
            If `set_output` asks for a frame and X is one, each column keeps its dtype.
        """
        check_is_fitted(self)
        X = without_columns(X, schema_of(self.ci_test_).set_aside)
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

    def _check_classes(
        self, test: BaseCITest, table: Table, kept: list[int], searched: list[int]
    ) -> None:
        is_quantity = schema_of(test).levels[-1] is None
        if (
            self.target_type != "auto"
            or not is_quantity
            or table.groups is not None
            or isinstance(test, DSeparationOracle)
        ):
            return
        if self.keep == "neighbours":
            # The other members of the boundary are dropped on purpose.
            redundancies, target = facts_of(test).redundancies(), table.shape[1] - 1
            kept = select_around(test, redundancies, target, self.alpha, False, self.n_jobs)[0]
        dropped = sorted(set(searched).difference(kept))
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
