"""The estimator that fits a learner on many resamples."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import clone

from sklearn_rcd._docstrings import with_study_docs
from sklearn_rcd._parameters import (
    Seed,
    check_flag,
    check_integer,
    check_n_jobs,
    check_number,
    make_generator,
)
from sklearn_rcd._table import Table, require_memory
from sklearn_rcd._typing import Floats
from sklearn_rcd._warn import recording_warnings, warn_user
from sklearn_rcd.algorithms import Orientation, Pair, pair, with_arrows
from sklearn_rcd.ci_tests import BaseCITest, Resampler, reading_of, resampler_of
from sklearn_rcd.ensemble._consensus import collider_share, majority_colliders
from sklearn_rcd.ensemble._in_time import AnswersInTime, columns_given, fit_in_time
from sklearn_rcd.ensemble._resampling import resample_groups
from sklearn_rcd.ensemble._stability import (
    describe_stability,
    direction_share,
    score_pairs,
    unstable_ends,
)
from sklearn_rcd.estimators import (
    Attributes,
    BaseDiscovery,
    Findings,
    FitRecord,
    LagsRows,
    NestedDefault,
    OrderRefiner,
    aim_of,
    arrowhead_bases,
    clone_learner,
    direction_bases,
    findings_of,
    fit_learner,
    fit_record,
    has_own_fit,
    map_seeds,
    override,
    parts,
    quietly,
    unfitted_test,
)
from sklearn_rcd.exceptions import IncompleteSearchWarning
from sklearn_rcd.graphs import (
    STABLE,
    SYMBOLS,
    Marks,
    edge_list,
    markov_boundaries,
    marks_of,
    member_of,
    wrap_marks,
)

_ENOUGH_ROWS, _DISTINCT_SHARE = 100, 0.632
"""A smaller half shows too few edges to rank. Such a resample gets up to the share of distinct rows
in a bootstrap sample."""
_CPDAG_EDGES = ("-->", "---")
_PAG_EDGES = ("-->", "---", "<->", "o->", "o-o", "--o")


@dataclass(repr=False, eq=False)
class BootstrapDiscovery(AnswersInTime, NestedDefault):
    """Learn the graph on many resamples, and report how often each edge appears.

    This is the way to see what to believe. An arrow from the data that holds in fewer than nine
    resamples of ten is no finding; `summary`, `explain`, `edge_table` and the picture tell which.
    A frequency measures stability under sampling noise. It is not the probability that the edge
    is real: an edge that a wrong assumption causes can appear every time. With
    ``ci_test="auto"``, every resample is read as the whole table was. Under the general reading
    they share its features, and its measure of how much of an edge's gain is misfit. Where weak
    effects lower ``penalty="auto"`` on the whole table, they lower it for every resample. No search
    starts from the whole table's graph.

    With `groups`, whole groups are drawn if there are 30 or more, or more groups than rows in each.
    Otherwise, and with `interventions`, rows are drawn within each group.

    Parameters
    ----------
    estimator : estimator, default=None
        Any learner of this package; it is cloned. None is ``OrderRefiner()``. A `LaggedDiscovery`
        is resampled in blocks of steps, or by unit, and the nodes are then its pairs (name, lag).
    n_resamples : int, default=50
        The number of resamples.
    sample_fraction : float, default=None
        The size of a resample, as a share of the rows. None is 0.5 without replacement and 1 with
        it, so that resamples differ from the table about as much as a new table would. Where half
        is under 100 rows, it is up to 0.632, since weak edges would hardly ever show.
    replace : bool, default=False
        Whether to draw with replacement. Repeated rows make CI tests find false edges.
    threshold : float, default=0.5
        The consensus has the edges that appear in at least this share of the resamples.
    random_state : int, Generator, RandomState or None, default=0
        The seed of the resamples.
    n_jobs : int, default=None
        The number of joblib workers. It does not change the result.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    edge_frequency_ : ndarray of shape (n_features, n_features)
        The share of resamples in which two columns are adjacent. It is symmetric.
    edge_scores_ : ndarray of shape (n_features, n_features)
        A symmetric score from 0 to 1 that ranks every pair, as curves of precision and recall
        need: by ``edge_frequency_``, and within one frequency by how dependent the pair is.
    edge_type_frequency_ : dict of ndarray of shape (n_features, n_features)
        ``edge_type_frequency_["-->"][i, j]`` is the share in which the edge reads ``i --> j``.
        The keys are "-->" and "---", and for a PAG also "<->", "o->", "o-o" and "--o".
    graph_ : CausalGraph
        The consensus: the frequent edges, the colliders of the majority, and what follows from
        them. It is a valid graph of the learner's kind, in which its knowledge holds.
    adjacency_ : ndarray of shape (n_features, n_features), dtype int8
        The consensus as a matrix, coded as by the learners.
    markov_boundaries_ : list of frozenset
        Each column's Markov boundary in the consensus.
    estimator_ : estimator
        The learner, fitted on all rows.
    complete_ : bool
        Whether no bound cut the search on any resample.
    ci_test_ : CI test
        The test, fitted on all rows.
    n_samples_ : int
        The number of rows that were used.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    Examples
    --------
    >>> from sklearn_rcd import Marvel
    >>> from sklearn_rcd.datasets import make_sem
    >>> from sklearn_rcd.ensemble import BootstrapDiscovery
    >>> sem = make_sem(5000, 8, mean_degree=2, random_state=1)
    >>> bootstrap = BootstrapDiscovery(Marvel(), n_resamples=20).fit(sem.data)
    >>> bootstrap.edge_frequency_.shape, bootstrap.graph_ == sem.graph
    ((8, 8), True)
    """

    _part_names = ("estimator",)

    estimator: Any = None
    _: KW_ONLY
    n_resamples: int = 50
    sample_fraction: float | None = None
    replace: bool = False
    threshold: float = 0.5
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
        times: Any = None,
    ) -> Self:
        """Fit the learner on all rows and on each resample.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            The table. A column that is constant or collinear in a resample has no edge in it.
        y : None
            Ignored.
        {weights}
        {groups}
            For a `~sklearn_rcd.time_series.LaggedDiscovery`, the units of a panel.
        {interventions}
        times : array-like of shape (n_samples,) or str, default=None
            For a `~sklearn_rcd.time_series.LaggedDiscovery`, the time of each row.

        Returns
        -------
        self
            The fitted estimator.
        """
        n_resamples = check_integer(self.n_resamples, "n_resamples", 1)
        _check_share(self.threshold, "threshold")
        seeds = make_generator(self.random_state).integers(2**63, size=n_resamples).tolist()
        fraction, n_jobs = self._fraction(), check_n_jobs(self.n_jobs)
        model = full = self._make_part("estimator", self.estimator)
        with recording_warnings() as warned:
            if in_time := isinstance(full, LagsRows):
                full, X = fit_in_time(
                    full, X, groups, times, sample_weight, survey_weight, interventions
                )
            elif times is not None:
                raise ValueError("times needs estimator=LaggedDiscovery(). Give that, or no times.")
            else:
                X = self._weigh(X, sample_weight, survey_weight, groups, interventions)
            table = self._read_once(X)
        table = table.informative_rows() if table.weights else table
        require_memory(16 * table.shape[1] ** 2, "The matrices of edge frequencies")
        frame = X if _runs_users_code(full) and nw.dependencies.is_into_dataframe(X) else None
        if not in_time:
            fit_learner(full, table, frame=frame)

        resampler = None if in_time or _runs_users_code(full) else resampler_of(full.ci_test_)
        rows = resampler.rows if resampler else table
        fraction = fraction or min(max(0.5, _ENOUGH_ROWS / table.n_effective), _DISTINCT_SHARE)
        draw = fraction, bool(self.replace)
        learner = override(clone(full), on_collinear="warn", verbose=False)
        fits = map_seeds(
            _fit_resample,
            (learner, rows, frame, reading_of(full.ci_test_), findings_of(full), resampler, *draw),
            seeds,
            n_jobs=n_jobs,
            bar="resamples" if self.verbose else None,
            shares_work=resampler is not None,
        )
        graphs, pvalues, completes = zip(*fits, strict=True)
        warned += fit_record(full).warnings or ()
        attributes = self._consensus_attributes(full, graphs) | {
            "estimator_": model,
            "complete_": all(completes),
            "_largest_pvalues": _largest_of(pvalues),
            "_record": FitRecord.of(aim_of(full).knowledge, table, warned),
        }
        if full.complete_ and not all(completes):
            warn_user(
                f"max_time or max_exhaustive_size cut the search on {completes.count(False)} of "
                f"{n_resamples} resamples. Raise them on the estimator.",
                IncompleteSearchWarning,
            )
        self.__dict__.pop("edge_scores_", None)
        return self._store(columns_given(model), attributes)

    def edge_table(self) -> Any:
        """Return the edges of the consensus and the evidence for them.

        Returns
        -------
        pandas.DataFrame
            The columns of a learner's ``edge_table``, with ``max_pvalue`` taken over the resamples
            that have the edge. ``frequency`` is the share of the resamples that have the edge, and
            ``direction_frequency`` the share of all resamples that have it with these very marks.
        """
        table, marks, by_type = (
            super().edge_table(),
            marks_of(self.graph_),
            self.edge_type_frequency_,
        )
        edges = [(i, j) for i, j, _ in edge_list(marks)]
        shares = [self.edge_frequency_[edge] for edge in edges]
        table.insert(table.columns.get_loc("reason") + 1, "frequency", shares)
        table["direction_frequency"] = np.array(
            [direction_share(by_type, marks, *e) for e in edges]
        )
        return table

    @cached_property
    def edge_scores_(self) -> Floats:
        # It takes a test of every pair, so it waits until it is asked for.
        return score_pairs(self.edge_frequency_, self.ci_test_)

    @property
    def _topics(self) -> dict[str, list[str]]:
        topics = {"Stability": [self._stability()] if self.graph_.n_edges else []}
        if isinstance(self.estimator_, LagsRows):
            topics["Next"] = [
                "Estimate with inspection.total_effect(model, X, (cause, lag), effect)."
            ]
        return topics

    def _stability(self) -> str:
        shares = self.edge_frequency_, self.edge_type_frequency_
        return describe_stability(*shares, marks_of(self.graph_), direction_bases(self))

    def _unstable_ends(self) -> dict[Pair, int]:
        marks, is_pag = marks_of(self.graph_), self.graph_.kind == "pag"
        return unstable_ends(self.edge_type_frequency_, marks, arrowhead_bases(self), is_pag)

    def _further_evidence(self, i: int, j: int) -> str:
        marks, share = marks_of(self.graph_), self.edge_frequency_[i, j]
        text = f"They are joined in {share:.0%} of the resamples."
        if j not in marks[i]:
            return text
        verdict = "The edge is stable" if share >= STABLE else "The edge is unstable"
        if direction_bases(self)[pair(i, j)] == "data":
            held = direction_share(self.edge_type_frequency_, marks, i, j)
            text += f" The edge has these very marks in {held:.0%}."
            if held >= STABLE:
                verdict = "Both it and its direction are stable, which is still no proof"
            else:
                verdict += f", {'but' if share >= STABLE else 'and'} its direction is no finding"
        counts = self._stability().partition(". ")[0].rstrip(".")
        return f"{text} {verdict}. In the whole graph, {counts}."

    def _make_part(self, name: str, given: Any) -> BaseDiscovery:
        if isinstance(given, LagsRows):
            return clone(given)
        return OrderRefiner() if given is None else clone_learner(given)

    def _unfitted_test(self) -> BaseCITest:
        return unfitted_test(self._make_part("estimator", self.estimator))

    def _fraction(self) -> float | None:
        """Return None where it depends on the number of rows."""
        replace = check_flag(self.replace, "replace")
        if self.sample_fraction is None:
            return 1.0 if replace else None
        if not replace and self.sample_fraction == 1:
            raise ValueError(
                "sample_fraction=1 without replacement makes every resample the same. Lower it, "
                "or set replace=True."
            )
        return _check_share(self.sample_fraction, "sample_fraction")

    def _consensus_attributes(self, full: BaseDiscovery, graphs: tuple[Marks, ...]) -> Attributes:
        """Sum up the resamples' `graphs`. The learner `full` was fitted on all rows."""
        adjacent, by_type = _edge_frequencies(graphs, aim_of(full).learns_pag)
        consensus = _consensus(full, graphs, self.threshold, adjacent, by_type["-->"])
        graph = wrap_marks(consensus.marks, full.graph_.kind, full.graph_.nodes)
        return {
            "edge_frequency_": adjacent,
            "edge_type_frequency_": by_type,
            "graph_": graph,
            "adjacency_": graph.to_adjacency(),
            "markov_boundaries_": markov_boundaries(member_of(graph)),
            "ci_test_": full.ci_test_,
            "_predicts_past_gaps": True,
            "_reasons": consensus.reasons,
            "_set_in": findings_of(full).set_in,
        }


def _edge_frequencies(
    graphs: tuple[Marks, ...], are_pags: bool
) -> tuple[Floats, dict[str, Floats]]:
    """Return the share of the graphs that join each pair, in all and by the type of edge."""
    shape = (len(graphs[0]),) * 2
    symbols = _PAG_EDGES if are_pags else _CPDAG_EDGES
    adjacent, by_type = np.zeros(shape), {symbol: np.zeros(shape) for symbol in symbols}
    for marks in graphs:
        for i, ends in enumerate(marks):
            for j in ends:
                adjacent[i, j] += 1
                if (symbol := SYMBOLS[marks[j][i], ends[j]]) in by_type:
                    by_type[symbol][i, j] += 1
    for counts in (adjacent, *by_type.values()):
        counts /= len(graphs)
    return adjacent, by_type


def _consensus(
    full: BaseDiscovery,
    graphs: tuple[Marks, ...],
    threshold: float,
    edge_shares: Floats,
    arrow_shares: Floats,
) -> Orientation:
    neighbours = [set(np.flatnonzero(row).tolist()) for row in edge_shares >= threshold]
    colliders = majority_colliders(graphs, neighbours)
    aim = aim_of(full)
    constraints = aim.constraints(full.graph_.nodes)
    consensus = aim.orient(
        neighbours,
        colliders,
        lambda path: collider_share(graphs, *path[-3:]) > 0.5,
        constraints,
    )
    uses_groups = findings_of(full).is_directed_by_groups
    if not (aim.uses_asymmetry or uses_groups):
        return consensus
    arrows = [(i, j) for i, j in np.argwhere(arrow_shares > edge_shares / 2).tolist()]
    reason = "change" if uses_groups else "asymmetry"
    return with_arrows(consensus, sorted(arrows, key=lambda a: -arrow_shares[a]), reason)


def _largest_of(pvalues: tuple[dict[Pair, float], ...]) -> dict[Pair, float]:
    largest: dict[Pair, float] = {}
    for seen in pvalues:
        for edge, pvalue in seen.items():
            largest[edge] = np.fmax(pvalue, largest.get(edge, pvalue))
    return largest


def _check_share(value: Any, name: str) -> float:
    return (
        1.0
        if np.ndim(value) == 0 and value == 1
        else check_number(value, f"{name}, unless 1,", 0, 1)
    )


def _runs_users_code(learner: BaseDiscovery) -> bool:
    """Whether a `boundary` function or a subclass's `fit` will want the rows as they came."""
    return any(
        has_own_fit(part) or callable(getattr(part, "boundary", None)) for part in parts(learner)
    )


def _fit_resample(
    learner: BaseDiscovery,
    table: Table,
    frame: Any,
    reading: Any,
    whole: Findings,
    resampler: Resampler | None,
    share: float,
    replace: bool,
    seed: int,
) -> tuple[Marks, dict[Pair, float], bool]:
    draw = type(table).resample if table.groups is None else resample_groups
    resample, rows = draw(table, share, np.random.default_rng(seed), replace)
    if frame is not None:
        frame = nw.from_native(frame, eager_only=True)[rows.tolist(), :].to_native()
    try:
        with quietly():
            test = resampler.test_for(resample, rows) if resampler else None
            fitted = fit_learner(
                clone(learner), resample, reading=reading, test=test, frame=frame, whole=whole
            )
    except ValueError as error:
        raise ValueError(
            f"The estimator fits all {table.shape[0]} rows, but not a resample of {len(rows)}; a "
            f"higher sample_fraction may help. {error}"
        ) from error
    return marks_of(fitted.graph_), findings_of(fitted).largest_pvalues, fitted.complete_
