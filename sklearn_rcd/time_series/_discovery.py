"""The meta-estimator that puts lags around a learner."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NoReturn, Self

import networkx as nx
import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import check_flag, check_integer
from sklearn_rcd._table import LaggedTable, read_labels
from sklearn_rcd._typing import Floats
from sklearn_rcd._warn import held_back, recording_warnings, warn_user
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    declarations_of,
    facts_of,
    models_of,
    reading_of,
)
from sklearn_rcd.estimators import (
    Aim,
    Attributes,
    BaseDiscovery,
    FitRecord,
    GraphModel,
    NestedDefault,
    OrderRefiner,
    aim_of,
    clone_learner,
    edge_strengths,
    explain_series,
    findings_of,
    unfitted_test,
)
from sklearn_rcd.exceptions import AssumptionWarning, DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import ARROW, TAIL, CausalGraph, marks_of
from sklearn_rcd.knowledge import Knowledge, resolve, without_names
from sklearn_rcd.time_series._doubts import Doubts, blank_lags
from sklearn_rcd.time_series._forecast import continued, one_step_score, residuals_of
from sklearn_rcd.time_series._preprocessing import Preparation, Removal
from sklearn_rcd.time_series._window import (
    better_test,
    chooses_reading,
    conflicts,
    fit_window,
    linear_reading,
    present_parents,
    statements_at_lags,
)


@dataclass(repr=False, eq=False)
class LaggedDiscovery(GraphModel, NestedDefault):
    """Learn which series affect which, and after how many steps.

    Each step is set beside the `max_lag` steps before it, and `estimator` seeks the edges into the
    present. It assumes a stable process, no hidden common causes, and steps so short that no
    feedback closes within one. See :doc:`/time_series`.

    Parameters
    ----------
    estimator : estimator, default=None
        A learner that assumes nothing is hidden; it is cloned. None is ``OrderRefiner()``. Its
        `max_time` bounds each step by itself: a linear fit, the reading of series that are not
        linear, a fit of those, and a fit under the knowledge.
    max_lag : int, default=3
        The longest delay to look for, in steps. It is a bound: needless lags get no edge.
    trend : bool, default=False
        Whether to remove a straight line in time from each numeric series.
    period : float, list of float, "auto" or None, default=None
        The length in steps of a season to remove from each numeric series, or of several. "auto"
        removes the plainest season of a whole number of steps, if there is one.
    time_effects : bool or "auto", default="auto"
        In a panel, whether to take out what all units share at each step. "auto" does if they
        plainly move together, unless a series is the same in all of them, which would be lost.
    knowledge : Knowledge, default=None
        Statements about the series. What they rule out is ruled out at every lag, and a required
        edge is there at some lag. A series may always depend on its own past. None takes the
        knowledge of `estimator`.

    Attributes
    ----------
    graph_ : CausalGraph
        A PDAG whose nodes are pairs (name, lag), those of lag 0 first. Each link appears once, as
        an edge into lag 0.
    summary_graph_ : networkx.DiGraph
        A node per series, and an edge with the sorted ``lags`` at which one affects another or
        itself. It may have cycles. A same-step edge with no direction is there both ways, with
        ``undirected=True``.
    periods_ : tuple of float
        The seasons that were removed.
    estimator_ : estimator
        The clone of `estimator`, fitted on the table of lags. On a few linear series, an
        `OrderRefiner` starts from the empty graph, unless it was given a learner to start from.
    knowledge_conflicts_ : list of (str, node, node)
        The kind of each statement that the data dispute, and the pair of nodes.
    complete_ : bool
        Whether no bound cut the search.
    ci_test_ : CI test
        The test, fitted on the table of lags.
    n_samples_ : int
        The number of steps that were used. The first `max_lag` of each unit serve only as lags.
    n_features_in_ : int
        The number of series.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn_rcd.time_series import LaggedDiscovery
    >>> rain, noise = np.random.default_rng(0).normal(size=(2, 500))
    >>> X = pd.DataFrame({"rain": rain, "river": np.roll(rain, 2) + noise})
    >>> LaggedDiscovery().fit(X).edge_table()[["source", "target", "lag", "basis"]]
      source target  lag basis
    0   rain  river    2  time
    """

    _part_names = ("estimator",)

    estimator: Any = None
    _: KW_ONLY
    max_lag: int = 3
    trend: bool = False
    period: float | Sequence[float] | str | None = None
    time_effects: bool | str = "auto"
    knowledge: Knowledge | None = None

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, times: Any = None) -> Self:
        """Learn the graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_features)
            A column per series.
        y : None
            Ignored.
        groups : array-like of shape (n_steps,) or str, default=None
            The unit of each row in a panel, or the name of a column or an index level that holds
            it. Lags stay within a unit, and each unit has its own level of each numeric series.
        times : array-like of shape (n_steps,) or str, default=None
            The time of each row, or the name of a column or an index level that holds it and is
            then no series: dates, durations, or whole numbers that count steps. The rows are
            sorted by them, and skipped steps are gaps. None takes the dates in a column or the
            index, or else an index of durations or with a name such as "year". Without any times,
            each row is one step after the one before.

        Returns
        -------
        self
            The fitted estimator.
        """
        if isinstance(y, str):
            raise ValueError(f"The second argument of fit is ignored. Write groups={y!r}.")
        learner = self._make_part("estimator", self.estimator)
        max_lag, trend = check_integer(self.max_lag, "max_lag", 1), check_flag(self.trend, "trend")
        knowledge = aim_of(learner).knowledge if self.knowledge is None else self.knowledge
        if knowledge is not None and not isinstance(knowledge, Knowledge):
            raise ValueError(f"knowledge must be a Knowledge or None; got {knowledge!r}.")
        with recording_warnings() as warned:
            test = unfitted_test(learner)
            codes = declarations_of(test)["missing_values"] if isinstance(test, AutoTest) else {}
            removal = Removal(trend, self.period, self.time_effects, chooses_reading(learner))
            preparation = Preparation(X, groups, times, self._read_once, codes, removal)
            (table, rows), schema = preparation.own_lags(max_lag), preparation.series.schema
            for message in blank_lags(table):
                warn_user(message, DataWarning)
            if knowledge is not None:
                aside = set(read_labels(X)[0]).difference(schema.labels)
                knowledge = without_names(knowledge, list(map(str, aside)), schema.labels)
            attributes, residuals = self._search(learner, table, schema.labels, knowledge)
            fitted = attributes["estimator_"]
            parents = present_parents(fitted.graph_, len(schema.labels))
            doubts = Doubts(preparation, table, rows, parents, residuals)
            for message in doubts.messages(isinstance(self.time_effects, str)):
                warn_user(message, AssumptionWarning)
        attributes |= {
            "periods_": preparation.baseline.periods,
            "summary_graph_": _summary_graph(fitted.graph_, schema.labels),
            "_preparation": preparation,
            "_max_lag": max_lag,
            "_record": FitRecord.of(aim_of(fitted).knowledge, preparation.series.values, warned),
        }
        return self._store(schema, attributes)

    def _search(
        self,
        learner: BaseDiscovery,
        table: LaggedTable,
        names: Sequence[Hashable],
        knowledge: Knowledge | None,
    ) -> tuple[Attributes, Floats]:
        """Return the fitted attributes, and the residuals of the series."""

        def left_by(model: BaseDiscovery) -> Floats:
            return residuals_of(model.ci_test_, present_parents(model.graph_, len(names)), table)

        known = knowledge and resolve(knowledge, names, ancestral=False)
        reading = linear_reading(table) if chooses_reading(learner) else None
        with held_back() as doubts:
            fitted = first = fit_window(learner, table, len(names), reading)
            n_linear_doubts, residuals = len(doubts), left_by(first)
            test, is_late = better_test(first, table, residuals) if reading else (None, False)
            if test:
                del doubts[:n_linear_doubts]
                fitted = fit_window(learner, table, len(names), reading_of(test), test)
            disputed = []
            if known:
                doubts.clear()
                free, statements = fitted, statements_at_lags(known, fitted)
                reading = reading_of(free.ci_test_)
                fitted = fit_window(learner, table, len(names), reading, statements=statements)
                disputed = list(conflicts(known, free, fitted))
        for message, category in dict.fromkeys(doubts):
            warn_user(message, category)
        if is_late:
            warn_user(
                "max_time left too little time to allow for curves, skew or ratings, so the series "
                "were taken as linear and edges may be wrong; raise max_time.",
                IncompleteSearchWarning,
            )
        findings = findings_of(fitted)
        attributes = {
            "estimator_": fitted,
            "graph_": fitted.graph_,
            "ci_test_": fitted.ci_test_,
            "complete_": fitted.complete_ and not is_late,
            "knowledge_conflicts_": disputed,
            "_largest_pvalues": findings.largest_pvalues,
            "_reasons": findings.reasons,
        }
        return attributes, residuals if fitted is first else left_by(fitted)

    def forecast(self, X: Any, steps: int = 1, *, groups: Any = None, times: Any = None) -> Any:
        """Continue the series, each from its causes in the graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_features)
            The history, laid out as in `fit`; its last `max_lag` steps matter most. For a trend or
            a season, rows without times are taken to follow those of `fit`, unless they begin with
            some of them.
        steps : int, default=1
            How far to go past the last row of X.
        groups : array-like of shape (n_steps,) or str, default=None
            As in `fit`. A name that was given there need not be repeated. A new unit's level is
            its mean in X.
        times : array-like of shape (n_steps,) or str, default=None
            As in `fit`. A name that was given there need not be repeated.

        Returns
        -------
        pandas.DataFrame or ndarray of shape (n_units * steps, n_features)
            Numbers with their trend and season, and the likeliest levels of categories. A pandas
            frame gives a frame, whose index holds the times or else the steps ahead, after the
            unit if there are groups.
        """
        check_is_fitted(self)
        n_steps, rows = check_integer(steps, "steps", 1), self._preparation.read(X, groups, times)
        by_graph = partial(continued, models_of(self.ci_test_), self._parents())
        return self._preparation.forecast(rows, n_steps, by_graph, as_frame=hasattr(X, "iloc"))

    def score(  # type: ignore[override]
        self,
        X: Any,
        y: Any = None,
        *,
        groups: Any = None,
        times: Any = None,
        sample_weight: None = None,
    ) -> float:
        """Return the mean log-likelihood of a step, given the steps before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_features)
            Rows as for `forecast`, such as a test set of ``TimeSeriesSplit``. The first `max_lag`
            steps serve only as lags.
        y : None
            Ignored.
        groups, times : array-like of shape (n_steps,) or str, default=None
            As for `forecast`.
        sample_weight : None
            Steps take no weights. A ``Pipeline`` passes None.

        Returns
        -------
        float
            Higher is better.
        """
        check_is_fitted(self)
        if sample_weight is not None:
            raise ValueError("LaggedDiscovery takes no sample_weight. Leave it out.")
        return self.__score__(self.graph_, X, groups, times)

    def __score__(self, graph: CausalGraph, X: Any, groups: Any = None, times: Any = None) -> float:
        rows = self._preparation.read(X, groups, times)
        table = rows.series.lagged(self._max_lag)[0]
        aside = {column for column, _ in facts_of(self.ci_test_).redundancies()}
        causes = present_parents(graph, self.n_features_in_)
        parents = [None if j in aside else given for j, given in enumerate(causes)]
        score = one_step_score(models_of(self.ci_test_), parents, table)
        return score + self._preparation.log_slopes(rows, self._max_lag)

    def explain(self, a: Any, b: Any) -> str:
        """Say in a few sentences why two series have their edges, or none.

        Parameters
        ----------
        a, b : str, int or (str, int)
            A series by name or position, or a pair (name, lag). Two series stand for all the edges
            between them; beside a pair, a series is at lag 0.

        Returns
        -------
        str
            A paragraph for each edge: what it claims, what its direction rests on, and its
            strength. For no edge: what separates the pair.
        """
        check_is_fitted(self)
        return explain_series(self.graph_, super().explain, a, b)

    def to_tigramite(self) -> dict[str, Any]:
        """Return the graph as the keywords of tigramite's plots and analyses.

        Returns
        -------
        dict
            ``graph`` and ``val_matrix`` have shape (n_features, n_features, max_lag + 1), by cause,
            effect and lag. The first holds "-->", and at lag 0 also "<--" and "o-o" for an edge
            with no direction. The second holds the strengths, negative where the sign is.
            ``var_names`` lists the series.
        """
        check_is_fitted(self)
        size, marks = self.n_features_in_, marks_of(self.graph_)
        graph = np.full((size, size, self._max_lag + 1), "", dtype="<U3")
        values = np.zeros(graph.shape)
        symbols = {(TAIL, ARROW): "-->", (ARROW, TAIL): "<--", (TAIL, TAIL): "o-o"}
        for (i, j), (strength, sign) in edge_strengths(self).items():
            for x, y in ((j, i), (i, j))[: 1 + (j < size)]:
                graph[x % size, y, x // size] = symbols[marks[y][x], marks[x][y]]
                values[x % size, y, x // size] = strength * (sign or 1)
        names = [str(name) for name in self._preparation.series.schema.labels]
        return {"graph": graph, "val_matrix": values, "var_names": names}

    def __lagged__(
        self, X: Any = None, groups: Any = None, lags: tuple[int, int] = (1, 1)
    ) -> LaggedTable:
        check_is_fitted(self)
        if X is None:
            return self._preparation.own_lags(self._max_lag)[0]
        return self._preparation.lags(X, groups, *lags)

    def _no_rows_to_predict(self) -> NoReturn:
        """Not available for rows in time. Use `forecast`."""
        raise AttributeError("LaggedDiscovery predicts later steps, with forecast(X, steps).")

    predict = predict_column = predict_column_proba = property(_no_rows_to_predict)

    @property
    def _topics(self) -> dict[str, list[str]]:
        """The lines of `summary` that differ from those of other learners."""
        return {
            "Rows": [self._preparation.describe(self.n_samples_, self._max_lag)],
            "Stability": [],
            "Next": [
                "explain(a, b) tells what an edge rests on, and BootstrapDiscovery how stable it "
                "is. Estimate with inspection.total_effect(model, X, (cause, lag), effect)."
            ],
        }

    def _parents(self) -> list[list[int]]:
        return present_parents(self.graph_, self.n_features_in_)

    def _make_part(self, name: str, given: Any) -> BaseDiscovery:
        learner = OrderRefiner() if given is None else clone_learner(given)
        if aim_of(learner).learns_pag:
            raise ValueError(
                f"LaggedDiscovery cannot allow for hidden causes, so it does not take "
                f"{type(learner).__name__}: a hidden series links steps farther apart than any "
                "max_lag. Use OrderRefiner, and read each edge as a cause or a hidden common cause."
            )
        return learner

    def _unfitted_test(self) -> BaseCITest:
        return unfitted_test(self._make_part("estimator", self.estimator))

    def _aim(self) -> Aim:
        return aim_of(self.estimator_)


def _summary_graph(graph: CausalGraph, names: Sequence[Hashable]) -> nx.DiGraph:
    marks = marks_of(graph)
    summary = nx.empty_graph(names, nx.DiGraph)
    for b, effect in enumerate(names):
        for a in sorted(x for x, mark in marks[b].items() if mark == TAIL):
            lag, cause = divmod(a, len(names))
            if not summary.has_edge(names[cause], effect):
                summary.add_edge(names[cause], effect, lags=(), undirected=marks[a][b] == TAIL)
            summary.edges[names[cause], effect]["lags"] += (lag,)
    return summary
