"""What a bootstrap does differently around a model of lags."""

from dataclasses import replace
from typing import Any, cast

from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._table import Schema, Table
from sklearn_rcd.ci_tests import schema_of
from sklearn_rcd.estimators import BaseDiscovery, GraphModel, LagsRows, explain_series


def fit_in_time(
    model: Any, X: Any, groups: Any, times: Any, *others: Any
) -> tuple[BaseDiscovery, Table]:
    """Fit a model that lags its rows, and return the learner within it and the table of lags."""
    if any(given is not None for given in others):
        raise ValueError(
            f"Beside X, {type(model).__name__} takes only groups and times. Leave out the rest."
        )
    model.fit(X, groups=groups, times=times)
    return model.estimator_, model.__lagged__()


def columns_given(model: Any) -> Schema:
    """Return the columns that a fitted model takes, which for a model of lags are its series."""
    schema = schema_of(model.ci_test_)
    if not isinstance(model, LagsRows):
        return schema
    names = tuple(name for name, lag in cast("Any", model).graph_.nodes if not lag)
    return replace(schema.take(list(range(len(names)))), labels=names)


class AnswersInTime(GraphModel):
    """Goes by the series, and not by their lags, if its ``estimator_`` does."""

    estimator_: Any

    def explain(self, a: Any, b: Any) -> str:
        """Say in a few sentences why two columns have their edge or none, and how stable that is.

        Parameters
        ----------
        a, b : int, str or (str, int)
            Two nodes, by position or name. Among lags, two names stand for all the edges between
            those series, and a pair (name, lag) for one node.

        Returns
        -------
        str
            For an edge: what its marks claim, what its direction rests on, and its strength.
            For no edge: what separates the pair.
        """
        check_is_fitted(self)
        if isinstance(self.estimator_, LagsRows):
            names = {str(name) for name in columns_given(self.estimator_).labels}
            if any(isinstance(node, str) and node in names for node in (a, b)):
                return explain_series(self.graph_, super().explain, a, b)
        return super().explain(a, b)

    @with_study_docs
    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> float:
        """Return the mean log-likelihood of a row under a DAG of the consensus.

        It is the score of the learner. For a model of lags, X holds any groups and times under
        the names that `fit` was given.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.
        y : None
            Ignored.
        {weights}

        Returns
        -------
        float
            Higher is better.
        """
        check_is_fitted(self)
        if not isinstance(self.estimator_, LagsRows):
            return super().score(X, sample_weight=sample_weight, survey_weight=survey_weight)
        if sample_weight is not None or survey_weight is not None:
            raise ValueError("Rows in time take no weights. Leave them out.")
        return self.estimator_.__score__(self.graph_, X)
