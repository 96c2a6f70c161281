"""A grid search on simulated tables whose graphs are known."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import ParameterGrid
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import (
    Column,
    Seed,
    check_choice,
    check_integer,
    check_n_jobs,
    make_generator,
)
from sklearn_rcd._warn import warn_user
from sklearn_rcd.ci_tests import BaseCITest, schema_of
from sklearn_rcd.estimators import (
    BaseDiscovery,
    CITestUser,
    ShowsGraph,
    clone_learner,
    fit_learner,
    map_seeds,
    override,
    quietly,
    unfitted_test,
)
from sklearn_rcd.metrics import _METRICS
from sklearn_rcd.model_selection._evaluation import (
    Candidate,
    Evaluation,
    evaluate,
    make_test_key,
    summarise,
)
from sklearn_rcd.model_selection._imitation import imitate


@dataclass(repr=False, eq=False)
class SyntheticGridSearch(MetaEstimatorMixin, ShowsGraph, CITestUser):
    """Tune a learner on simulated tables that resemble yours, then refit it on yours.

    The simulations have the table's shape, column types and missing values, and known graphs to
    score against. They are drawn from a model that `OrderRefiner` fits to the table, as the
    learner's test reads it, and are read in the same way. For a PAG learner, a tenth of the columns
    are hidden among the common causes. If the test has no likelihood, or finds no edge, they are
    additive models on random graphs, with the density and effect sizes of a pilot fit. The pick is
    only as good as the resemblance.

    Parameters
    ----------
    estimator : estimator
        Any learner of this package. Its `knowledge`, and boundaries that it is given, speak of
        the real table, so the built-in simulations are fitted without them.
    param_grid : dict or list of dict
        The values to try, as for `~sklearn.model_selection.GridSearchCV`. Names may be nested, such
        as ``ci_test__missing``. Candidates with the same CI test share one pass over each table.
    scoring : str or callable, default="skeleton_f1"
        A metric of :mod:`sklearn_rcd.metrics` by name ("shd" is negated), or a function of the
        true and the estimated graph, higher being better.
    n_simulations : int, default=10
        The number of simulated tables. They are the splits of `cv_results_`.
    simulator : callable, default=None
        ``simulator(random_state=seed)`` returns ``(data, true_graph)``, or an object with `data`
        and `graph` such as ``functools.partial(make_sem, 500, 20)`` gives. None imitates X.
    error_score : float or "raise", default=nan
        The score of a fit that fails.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the simulations.
    n_jobs : int, default=None
        The number of joblib workers, each with a table at a time. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        The scores and times of each candidate, with the keys of scikit-learn's searches.
    best_params_ : dict
        The candidate with the highest mean score; the first of several that tie.
    best_score_ : float
        Its mean score on the simulations.
    best_index_ : int
        Its position in `cv_results_`.
    best_estimator_ : estimator
        The learner with `best_params_`, fitted on X.
    graph_ : CausalGraph
        The graph of `best_estimator_`.
    adjacency_ : ndarray of shape (n_features, n_features), dtype int8
        The adjacency matrix of `best_estimator_`.
    simulation_params_ : dict or None
        Arguments with which `~sklearn_rcd.datasets.make_sem` draws similar tables: the fitted model
        for complete Gaussian data and a CPDAG learner, and else random graphs with the same
        density, effect sizes and column types. None with a `simulator`.
    n_splits_ : int
        The number of simulated tables.
    n_samples_ : int
        The number of rows that were used.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> from sklearn_rcd import RSLDiamondFree
    >>> from sklearn_rcd.datasets import make_sem
    >>> from sklearn_rcd.model_selection import SyntheticGridSearch
    >>> X = make_sem(500, 20, random_state=0).data
    >>> SyntheticGridSearch(RSLDiamondFree(), {"alpha": [1e-30, 0.01]}).fit(X).best_params_
    {'alpha': 0.01}
    """

    estimator: Any
    param_grid: Any
    _: KW_ONLY
    scoring: str | Callable[[Any, Any], float] = "skeleton_f1"
    n_simulations: int = 10
    simulator: Callable[..., Any] | None = None
    error_score: float | str = np.nan
    random_state: Seed = 0
    n_jobs: int | None = None
    verbose: bool = False

    @with_study_docs
    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        sample_weight: Any = None,
        survey_weight: Any = None,
        groups: Any = None,
        interventions: Any = None,
    ) -> Self:
        """Score every candidate on the simulations, and fit the best on `X`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The table.
        y : None
            Ignored.
        {weights}
        {groups}
        {interventions}

        Returns
        -------
        self
            The fitted search.
        """
        self._check_parameters()
        rng = make_generator(self.random_state)
        pilot_seed, *seeds = rng.integers(2**31, size=self.n_simulations + 1).tolist()
        grid = list(ParameterGrid(self.param_grid))
        if not grid:
            raise ValueError("param_grid holds no candidate. Give values, as in {'alpha': [0.01]}.")
        candidates = [Candidate(self._for_simulations(p), make_test_key(p)) for p in grid]
        X = self._weigh(X, sample_weight, survey_weight, groups, interventions)
        simulator, settings, reading = self.simulator, None, None
        if simulator is None:
            with quietly():
                table = self._read_once(X)
                simulator = imitate(self._fit_pilot(table, grid), table.repeated(), pilot_seed)
            settings, reading = dict(simulator.settings), simulator.reading
        trials = map_seeds(
            evaluate,
            (candidates, simulator, reading, self.scoring, self.error_score),
            seeds,
            n_jobs=self.n_jobs,
            bar="simulations" if self.verbose else None,
        )
        _report_failures([trial for row in trials for trial in row])

        results = summarise(grid, trials)
        index = int(results["rank_test_score"].argmin())
        best = fit_learner(self._learner(grid[index]), X)

        attributes = {
            "simulation_params_": settings,
            "n_splits_": len(seeds),
            "cv_results_": results,
            "best_index_": index,
            "best_params_": grid[index],
            "best_score_": float(results["mean_test_score"][index]),
            "best_estimator_": best,
            "graph_": best.graph_,
            "adjacency_": best.adjacency_,
        }
        return self._store(schema_of(best.ci_test_), attributes)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return ``best_estimator_.predict(X)``."""
        check_is_fitted(self)
        return self.best_estimator_.predict(X)

    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> float:
        """Return ``best_estimator_.score(X)``, a log-likelihood."""
        check_is_fitted(self)
        weights = {"sample_weight": sample_weight, "survey_weight": survey_weight}
        return self.best_estimator_.score(X, **{k: w for k, w in weights.items() if w is not None})

    def summary(self) -> str:
        """Return ``best_estimator_.summary()``."""
        check_is_fitted(self)
        return self.best_estimator_.summary()

    def edge_table(self) -> Any:
        """Return ``best_estimator_.edge_table()``."""
        check_is_fitted(self)
        return self.best_estimator_.edge_table()

    def column_table(self) -> Any:
        """Return ``best_estimator_.column_table()``."""
        check_is_fitted(self)
        return self.best_estimator_.column_table()

    def explain(self, a: Column, b: Column) -> str:
        """Return ``best_estimator_.explain(a, b)``."""
        check_is_fitted(self)
        return self.best_estimator_.explain(a, b)

    def predict_column(self, X: Any, column: Column) -> NDArray[Any]:
        """Return ``best_estimator_.predict_column(X, column)``."""
        check_is_fitted(self)
        return self.best_estimator_.predict_column(X, column)

    def predict_column_proba(self, X: Any, column: Column) -> Any:
        """Return ``best_estimator_.predict_column_proba(X, column)``."""
        check_is_fitted(self)
        return self.best_estimator_.predict_column_proba(X, column)

    def _unfitted_test(self) -> BaseCITest:
        return unfitted_test(clone_learner(self.estimator))

    def _check_parameters(self) -> None:
        check_integer(self.n_simulations, "n_simulations", 1)
        check_n_jobs(self.n_jobs)
        if not callable(self.scoring):
            check_choice(self.scoring, "scoring, unless a function,", list(_METRICS))
        if self.simulator is not None and not callable(self.simulator):
            raise ValueError(f"simulator must be a callable or None; got {self.simulator!r}.")
        if not isinstance(self.error_score, Real) and str(self.error_score) != "raise":
            raise ValueError(f"error_score must be a number or 'raise'; got {self.error_score!r}.")

    def _learner(self, params: dict[str, Any]) -> BaseDiscovery:
        return clone_learner(self.estimator).set_params(**clone(params, safe=False))

    def _for_simulations(self, params: dict[str, Any]) -> BaseDiscovery:
        learner = override(self._learner(params), verbose=False, on_collinear="warn")
        if self.simulator is None:
            override(learner, knowledge=None)
            given = [v for name, v in learner.get_params().items() if name.endswith("boundary")]
            if any(not isinstance(value, str) for value in given):
                override(learner, boundary="auto")
        return learner

    def _fit_pilot(self, table: Any, grid: list[dict[str, Any]]) -> BaseDiscovery:
        """Fit the estimator as given or, if only the grid lets it take the table, a candidate."""
        errors = []
        for params in ({}, *{make_test_key(params): params for params in grid}.values()):
            try:
                return fit_learner(override(self._learner(params), verbose=False), table)
            except ValueError as error:
                errors.append(error)
        raise errors[0]


def _report_failures(trials: list[Evaluation]) -> None:
    errors = [trial.error for trial in trials if trial.error is not None]
    if not errors:
        return
    reasons = "\n".join(list(dict.fromkeys(errors))[:5])
    if len(errors) == len(trials):
        raise ValueError(f"All the {len(trials)} fits failed:\n{reasons}")
    warn_user(
        f"{len(errors)} of {len(trials)} fits failed and were given error_score:\n{reasons}",
        FitFailedWarning,
    )
