"""The estimator that answers what if, and what went wrong."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import networkx as nx
import numpy as np
from scipy.special import logsumexp
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import Seed, check_integer, check_n_jobs, make_generator
from sklearn_rcd._storable import Storable
from sklearn_rcd._table import (
    read_labels,
    require_memory,
    set_feature_attributes,
    split_weights,
)
from sklearn_rcd._typing import Floats
from sklearn_rcd.ci_tests import facts_of
from sklearn_rcd.estimators import (
    GraphModel,
    LagsRows,
    NestedDefault,
    OrderRefiner,
    ShowsGraph,
    arrowhead_bases,
    write_summary,
)
from sklearn_rcd.graphs import CausalGraph
from sklearn_rcd.structural._do import Setter, read_do
from sklearn_rcd.structural._fitting import fit_system
from sklearn_rcd.structural._frames import Template, decode_column, frame_like, with_cells
from sklearn_rcd.structural._report import mechanism_table, summary_topics
from sklearn_rcd.structural._rows import NewRows, Study, read_new
from sklearn_rcd.structural._structure import (
    Structure,
    check_graph_kind,
    over_columns,
    read_drawn,
    refuse_lags,
    warn_of_open_edges,
)


@dataclass(repr=False, eq=False)
class StructuralModel(NestedDefault, Storable):
    """Fit a mechanism to each column of a causal graph, to ask what if and what went wrong.

    A mechanism predicts a column from its parents, and takes its noise from rows of the table. The
    answers are only as true as the graph, and assume that no cause of two columns is hidden. They
    have no intervals; for those, use `~sklearn_rcd.inspection.total_effect`. See :doc:`/what_if`.

    Parameters
    ----------
    estimator : estimator, CausalGraph or networkx.DiGraph, default=None
        A learner of a CPDAG, or a bootstrap or a search around one; it is cloned, unless it is in
        a `~sklearn.frozen.FrozenEstimator`. None is ``OrderRefiner()``. A graph is taken as true.
    regressor : estimator, default=None
        Predicts each column of numbers or of ordered levels. It gets the parents as an array, with
        labels as indicators. None is a linear regression, with curves, products and trees where
        the rows clearly ask for them.
    classifier : estimator with ``predict_proba``, default=None
        The same for labels, and for any column with two values. None is a logistic regression,
        extended likewise.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the mechanisms, of `counterfactual`, and by default of `sample`.
    n_jobs : int, default=None
        The number of joblib workers that fit the columns. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    dag_ : networkx.DiGraph
        The DAG that is used, on the columns' labels. It gives open edges an arbitrary direction,
        and a column that is computed from others an edge from each of them.
    graph_ : CausalGraph
        The graph as it was learned or given, with its open edges.
    estimator_ : estimator or None
        The fitted learner, or None for a graph.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> import networkx as nx
    >>> import numpy as np
    >>> from sklearn_rcd.structural import StructuralModel
    >>> X = np.random.default_rng(0).normal(size=(2000, 2))
    >>> X[:, 1] += 2 * X[:, 0]
    >>> world = StructuralModel(nx.DiGraph([(0, 1)])).fit(X)
    >>> world.sample(5000, do={0: 1.5}).mean(axis=0).round().tolist()
    [2.0, 3.0]
    >>> world.counterfactual([[0.0, 0.5]], {0: 1.0}).round(1).tolist()
    [[1.0, 2.5]]
    >>> int(world.root_causes([[2.0, -2.0]]).argmax())
    1
    """

    _part_names = ("estimator",)

    estimator: Any = None
    _: KW_ONLY
    regressor: Any = None
    classifier: Any = None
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
        """Learn the graph, unless one was given, and then a mechanism for each column.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The table. Each mechanism uses the rows that have its column and its parents.
        y : None
            Ignored.
        {weights}
        {groups}
        {interventions}

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        seed = int(make_generator(self.random_state).integers(2**63))
        study = Study(sample_weight, survey_weight, groups, interventions)
        if isinstance(self.estimator, CausalGraph | nx.Graph):
            learner, drawn = None, read_drawn(self.estimator)
            table, codes = study.read(X, None)
            graph, sources, bases = over_columns(drawn, table.schema.labels), {}, {}
        else:
            learner = self._fit_learner(X, study.given)
            test, graph = getattr(learner, "best_estimator_", learner).ci_test_, learner.graph_
            check_graph_kind(graph)
            table, codes = study.read(X, test)
            sources, bases = dict(facts_of(test).redundancies()), arrowhead_bases(learner)
        table, structure = table.informative_rows(), Structure.of(graph, sources)
        if table.n_effective < 2 and len(table.values) < 2:
            raise ValueError("X has only 1 sample, which shows no noise. Give it more rows.")
        system = fit_system(
            table,
            structure,
            (self.regressor, self.classifier),
            seed,
            n_jobs=self.n_jobs,
            verbose=bool(self.verbose),
        )

        self._template, self._schema, self._system = Template.of(X), table.schema, system
        self._missing_codes = codes
        self._tentative = sorted(edge for edge, basis in bases.items() if basis == "data")
        self._group_levels = table.groups.levels if table.groups else ()
        self.estimator_, self.graph_ = learner, graph
        set_feature_attributes(self, table.schema)
        return self

    @property
    def dag_(self) -> nx.DiGraph:
        """The DAG that is used, on the columns' labels."""
        check_is_fitted(self)
        return self._system.structure.to_networkx(self._schema.labels)

    def sample(self, n_samples: int, *, do: Any = None, random_state: Seed = None) -> Any:
        """Draw new rows, as they are or as they would be if some columns were set from outside.

        Drawn values can be copies of real ones, so this is no way to anonymise a table.

        Parameters
        ----------
        n_samples : int
            The number of rows.
        do : dict, default=None
            From a column, by name or position, to what it is set to: a value, an array with one
            for each row, or a function of the array of values that it would have had.
        random_state : int, Generator, RandomState or None, default=None
            None is the model's seed, so that each call gives the same rows. One seed gives the
            same noise under any `do`, which makes differences precise.

        Returns
        -------
        array or DataFrame of shape (n_samples, n_features)
            Rows without gaps, of the type and dtypes that `fit` saw. If a column held the groups,
            they have it too.
        """
        check_is_fitted(self)
        size, schema, system = check_integer(n_samples, "n_samples", 1), self._schema, self._system
        require_memory(24 * size * len(schema.labels), f"Drawing {size:,} rows")
        setters = read_do(do, schema, system, np.broadcast_to(False, (size, len(schema.labels))))
        rng = make_generator(system.seed if random_state is None else random_state)
        values, groups = system.sample(size, setters, rng)
        self._warn_of_directions(setters, is_per_row=False)
        cells = map(decode_column, values.T, schema.levels)
        columns = dict(zip(schema.labels, cells, strict=True))
        if schema.grouped_by:
            columns[schema.grouped_by] = decode_column(groups, self._group_levels)
        return self._template.build(columns)

    def counterfactual(self, X: Any, do: Any) -> Any:
        """Return the same rows as they would have been, had some columns been set from outside.

        Each cell keeps its own noise: its residual where noise is additive, and otherwise its rank
        among rows like it. A label keeps its level unless that becomes less likely. Where ties
        leave the outcome open, it is drawn, in the same way in every call.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`. A gap stays one, unless `do` gives it a value.
        do : dict
            As in `sample`. An array goes by position, and so does a Series.

        Returns
        -------
        array or DataFrame
            A copy of X, in which only the columns that were set and their descendants can differ.
        """
        values, groups, _ = self._read(X)
        setters = read_do(do, self._schema, self._system, is_gap := np.isnan(values))
        before, after = self._system.counterfactual(values, groups, setters)
        self._warn_of_directions(setters, is_per_row=True)
        places = [j for j, x in enumerate(read_labels(X)[0]) if x not in self._schema.set_aside]
        changes = {}
        for j in self._system.structure.reached_from(setters):
            rows = (after[:, j] != before[:, j]) & ~is_gap[:, j]
            if j in setters:
                rows |= is_gap[:, j] & ~setters[j].leaves_gap
            if rows.any():
                changes[places[j]] = rows, decode_column(after[:, j], self._schema.levels[j])
        return with_cells(X, changes)

    def root_causes(self, X: Any) -> Any:
        """Tell how surprising each cell is, given its parents in the same row.

        The largest value in an unusual row marks the column at fault. Columns that merely followed
        it are no surprise given their parents.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        array or DataFrame of shape (n_samples, n_features)
            Of X's type, and with its index. For numbers and labels alike, a value is minus the log
            of the chance of a cell as far out: 3 is one in 20, and 7 one in 1,100. A gap stays one.
        """
        surprises = self._surprises(X)
        blamed = set(np.nan_to_num(surprises, nan=-1).argmax(axis=1).tolist())
        edges = [edge for edge in self._system.structure.open_edges if blamed.intersection(edge)]
        warn_of_open_edges(edges, self._schema.labels)
        return frame_like(X, self._schema.labels, surprises)

    def score_samples(self, X: Any) -> Floats:
        """Tell how usual each row is.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log of the harmonic mean of the chances behind `root_causes`, which one faulty cell
            among many is enough to lower. Higher is more usual, and about one usual row in a
            hundred lies below -4.6.
        """
        surprises = self._surprises(X)
        is_gap = np.isnan(surprises)
        surprises[is_gap] = -np.inf
        surprises[is_gap.all(axis=1), 0] = 0.0
        return np.asarray(np.log((~is_gap).sum(axis=1).clip(1)) - logsumexp(surprises, axis=1))

    @with_study_docs
    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> float:
        """Return the mean of `score_samples`, which falls when rows drift from those of the fit.

        It is no likelihood, and cannot tell which of two models is better. For that, use the
        learner's ``score`` or ``explained`` in `mechanism_table`.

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
            Higher is more usual.
        """
        X, weights = split_weights(X, sample_weight, survey_weight)
        return float(np.average(self.score_samples(X), weights=weights and weights.values))

    def mechanism_table(self) -> Any:
        """Return what was fitted for each column, and how well.

        Returns
        -------
        pandas.DataFrame
            A row per ``column``, with its ``parents``, its ``model``, and the share of its variance
            that this has ``explained`` on held-out rows; for a label, that of its indicators.
            Where the model is linear, ``slopes`` maps each parent to the change per unit of it,
            and "parent=level" to the difference from a label's first level. Elsewhere it is None.
        """
        check_is_fitted(self)
        return mechanism_table(self._system, self._schema)

    def summary(self) -> str:
        """Report what the answers rest on.

        Returns
        -------
        str
            The arrows that rest on the data alone, those that are open, and how much the
            mechanisms explain. ``estimator_.summary()`` tells how the graph was learned.
        """
        check_is_fitted(self)
        is_learned = self.estimator_ is not None
        topics = summary_topics(self._system, self._schema, self._tentative, is_learned)
        source = f"learned by {type(self.estimator_).__name__}" if is_learned else "that was given"
        return write_summary(f"{type(self).__name__} on a graph {source}", topics)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        if isinstance(self.estimator, ShowsGraph):
            tags.input_tags = get_tags(self.estimator).input_tags
        return tags

    def _make_part(self, name: str, given: Any) -> Any:
        if given is not None:
            raise ValueError(f"{name} is no learner, so it has no parameters to set.")
        return OrderRefiner()

    def _check_parameters(self) -> None:
        check_n_jobs(self.n_jobs)
        if not isinstance(self.verbose, int | np.bool_):
            raise ValueError(f"verbose must be True or False; got {self.verbose!r}.")
        for name, method, example in (
            ("regressor", "predict", "Ridge()"),
            ("classifier", "predict_proba", "LogisticRegression()"),
        ):
            given = getattr(self, name)
            is_valid = (
                hasattr(given, method)
                and hasattr(given, "get_params")
                and not isinstance(given, type | FrozenEstimator)
                and (name == "classifier" or not is_classifier(given))
            )
            if given is not None and not is_valid:
                raise ValueError(
                    f"{name} must be None or a scikit-learn {name} with {method}, which is fitted "
                    f"anew for each column, such as {example}; got {given!r}."
                )

    def _fit_learner(self, X: Any, study: dict[str, Any]) -> Any:
        given = OrderRefiner() if self.estimator is None else self.estimator
        is_frozen = isinstance(given, FrozenEstimator)
        learner = given.estimator if is_frozen else given
        if any(isinstance(x, LagsRows) for x in (learner, getattr(learner, "estimator", None))):
            refuse_lags()
        if not isinstance(learner, GraphModel | ShowsGraph):
            raise ValueError(
                "estimator must be a learner of sklearn_rcd, such as OrderRefiner(), a CausalGraph "
                f"or a networkx.DiGraph; got {given!r}. To transform the table first, make "
                "StructuralModel the last step of the Pipeline."
            )
        if is_frozen:
            check_is_fitted(learner)
            return learner
        return clone(learner).fit(X, **study)

    def _read(self, X: Any) -> NewRows:
        check_is_fitted(self)
        owner = type(self).__name__
        return read_new(X, self._schema, self._missing_codes, self._group_levels, owner)

    def _surprises(self, X: Any) -> Floats:
        values, groups, is_unseen = self._read(X)
        surprises = self._system.surprises(values, groups)
        # As in a learner's score, a level that none of n rows had has the chance 1 / (n + 1)**2.
        unseen = 2 * np.log1p([mechanism.n_rows for mechanism in self._system.mechanisms])
        return np.where(is_unseen, unseen, surprises)

    def _warn_of_directions(self, setters: dict[int, Setter], *, is_per_row: bool) -> None:
        """Name the open edges that would change the answer if they were turned.

        For a population those are the edges at a column that is set. One row also depends on those
        further down, unless both ends are linear with additive noise.
        """
        structure, mechanisms = self._system.structure, self._system.mechanisms
        reached = structure.reached_from(setters)
        fixed = {j for j, setter in setters.items() if not setter.is_function}

        def matters(edge: tuple[int, int]) -> bool:
            if not setters.keys().isdisjoint(edge):
                return not fixed.issuperset(edge)
            is_linear = all(mechanisms[j].is_additive_and_linear for j in edge)
            return is_per_row and not is_linear and not reached.isdisjoint(edge)

        edges = sorted(filter(matters, structure.open_edges), key=setters.keys().isdisjoint)
        warn_of_open_edges(edges, self._schema.labels)
