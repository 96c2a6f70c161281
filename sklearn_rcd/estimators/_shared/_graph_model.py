"""A learned graph as a model of the table, which predicts its columns and scores its rows."""

from typing import Any

from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._table import Table, decode
from sklearn_rcd.ci_tests import LocalModels, facts_of, models_of, read_held_out
from sklearn_rcd.estimators._shared._test_owner import CITestUser
from sklearn_rcd.graphs import CausalGraph, factorisation, member_of


class GraphModel(CITestUser):
    """The local models come from the fitted test when they are needed, so they cost fit nothing."""

    graph_: CausalGraph
    markov_boundaries_: list[frozenset[int]]

    def predict(self, X: Any) -> NDArray[Any]:
        """Predict each column from its Markov boundary in the learned graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Means of continuous columns, and the likeliest levels of categorical ones.
        """
        models, table = self._read_new(X)
        regressors = [sorted(boundary) for boundary in self.markov_boundaries_]
        return decode(models.predict(table, regressors), models.schema)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean log-likelihood of a row under a DAG of the learned class.

        For a PAG the DAG comes from one of its MAGs, so scores compare across estimators.
        Columns that were constant in `fit` are left out.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.
        y : None
            Ignored.

        Returns
        -------
        float
            Higher is better.
        """
        models, table = self._read_new(X)
        redundancies = facts_of(self.ci_test_).redundancies()
        constants = {column for column, sources in redundancies if not sources}
        parents = [
            None if column in constants else given
            for column, given in enumerate(factorisation(member_of(self.graph_)))
        ]
        return float(models.log_likelihood(table, parents))

    def _read_new(self, X: Any) -> tuple[LocalModels, Table]:
        check_is_fitted(self)
        return models_of(self.ci_test_), read_held_out(self.ci_test_, X, type(self).__name__)
