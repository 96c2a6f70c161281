"""What all estimators around a CI test share: the tables that they take, and how a fit ends."""

from abc import ABC, abstractmethod
from types import SimpleNamespace
from typing import Any, Self, TypeAlias

from sklearn.utils import Tags, get_tags

from sklearn_rcd._storable import Storable
from sklearn_rcd._table import Schema, Table, read_grouped, read_table, set_feature_attributes
from sklearn_rcd.ci_tests import BaseCITest, declarations_of

Attributes: TypeAlias = dict[str, Any]
"""Fitted attributes by name, which are not yet set on the estimator."""


class CITestUser(Storable, ABC):
    """Has a CI test among its parameters, however deeply nested."""

    ci_test_: BaseCITest

    @abstractmethod
    def _unfitted_test(self) -> BaseCITest:
        """Return a fresh copy of the test that the parameters ask for."""

    @property
    def n_samples_(self) -> int:
        """The number of rows that the fit used."""
        learner: Any = getattr(self, "best_estimator_", self)
        return int(learner.ci_test_.n_samples_)

    def _weigh(
        self,
        X: Any,
        sample_weight: Any,
        survey_weight: Any,
        groups: Any = None,
        interventions: Any = None,
    ) -> Any:
        if all(given is None for given in (sample_weight, survey_weight, groups, interventions)):
            return X
        declared = declarations_of(self._unfitted_test())
        return read_grouped(X, groups, interventions, (sample_weight, survey_weight), **declared)

    def _read_once(self, X: Any) -> Table:
        """Validate `X` for several fits. Whether values may be missing is left to the test."""
        return read_table(X, allow_missing=True, **declarations_of(self._unfitted_test()))

    def _store(self, schema: Schema, attributes: Attributes) -> Self:
        """End a fit. One assignment sets everything, so even Ctrl-C cannot mix two fits."""
        fitted = SimpleNamespace(**vars(self) | attributes)
        set_feature_attributes(fitted, schema)
        self.__dict__ = dict(vars(fitted))
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        try:
            accepted = get_tags(self._unfitted_test()).input_tags
        except (TypeError, ValueError):
            # A wrong parameter is reported by fit.
            return tags
        tags.input_tags.allow_nan = accepted.allow_nan
        tags.input_tags.categorical = accepted.categorical
        return tags


def unfitted_test(learner: CITestUser) -> BaseCITest:
    """Return a fresh copy of the test that the learner's parameters ask for."""
    return learner._unfitted_test()
