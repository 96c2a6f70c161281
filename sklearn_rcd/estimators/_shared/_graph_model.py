"""What a learned graph can be asked: of its edges, its columns, and new rows."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import compress, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import Column
from sklearn_rcd._table import (
    Table,
    decode,
    make_frame,
    read_like,
    restore,
    split_weights,
    with_blank,
)
from sklearn_rcd._typing import Floats, Mask
from sklearn_rcd.algorithms import pair
from sklearn_rcd.ci_tests import codes_of, facts_of, models_of, predictor_of, schema_of
from sklearn_rcd.estimators._shared._basis import direction_bases, known_arrowheads
from sklearn_rcd.estimators._shared._edge_table import edge_strengths, link_of, make_edge_table
from sklearn_rcd.estimators._shared._explain import describe_redundancy, explain_edge, explain_gap
from sklearn_rcd.estimators._shared._lags import arrows_in_time
from sklearn_rcd.estimators._shared._notebook import ShowsGraph
from sklearn_rcd.estimators._shared._record import FitRecord, fit_record
from sklearn_rcd.estimators._shared._summary import Summary, summarise
from sklearn_rcd.estimators._shared._test_owner import CITestUser
from sklearn_rcd.graphs import ARROW, CausalGraph, factorisation, marks_of, member_of, position_of
from sklearn_rcd.knowledge import Pair


class GraphModel(ShowsGraph, CITestUser):
    """The local models come from the fitted test when they are needed, so they cost fit nothing."""

    graph_: CausalGraph
    markov_boundaries_: list[frozenset[int]]
    _largest_pvalues: dict[Pair, float]
    _reasons: dict[Pair, str]
    _predicts_past_gaps = False
    """Set by `fit`. A model that an earlier release stored goes on predicting as it did."""
    _record: FitRecord | None = None
    _set_in: tuple[frozenset[Hashable], ...] = ()
    """If interventions were declared, the groups in which each column was set."""
    _edge_price: float | None = None

    def summary(self) -> Summary:
        """Report on one screen what was fitted, what to doubt and what to do next.

        Returns
        -------
        str
            The rows and columns used and set aside, how they were read, how many arrows rest on
            what, for a bootstrap how many held in its resamples, those that go against
            `Knowledge.suggest`, the conflicts with the knowledge, the warnings of the fit, and a
            next step. A notebook shows it as a table.
        """
        check_is_fitted(self)
        return summarise(self)

    def edge_table(self) -> Any:
        """Return the edges and the evidence for them.

        Returns
        -------
        pandas.DataFrame
            A row per edge. ``source``, ``edge`` and ``target`` read as in ``a --> b``;
            ``source_mark`` and ``target_mark`` are "tail", "arrow" or "circle"; ``max_pvalue`` is
            the largest p-value seen for the pair; ``reason`` says what oriented the edge, and is
            empty if nothing did. ``strength`` runs from 0 to 1: it is the size of the partial
            correlation given the effect's other causes, as the columns were read, or its like
            for categories and curves. ``sign`` is 1 or -1, or 0 for unordered categories and for
            curves that both rise and fall. Of two levels, the later counts as higher.
            ``basis`` is what the direction rests on: "knowledge", "time" or "experiment" if that
            alone settles it, "data" if it needs any finding in the data, and "" if there is no
            arrowhead. Of two arrowheads, the weaker counts.
        """
        check_is_fitted(self)
        strengths, bases = edge_strengths(self), direction_bases(self)
        return make_edge_table(self.graph_, self._largest_pvalues, self._reasons, strengths, bases)

    def column_table(self) -> Any:
        """Return how each column was read, and why.

        Returns
        -------
        pandas.DataFrame
            A row per column: its label as ``column``, the ``kind`` of values that it holds, what
            it was ``read_as``, and a ``note``, which may be empty.
        """
        check_is_fitted(self)
        facts = facts_of(self.ci_test_)
        texts = [(column.kind, column.read_as, column.note) for column in facts.readings()]
        kinds, readings, notes = map(list, zip(*texts, strict=True))
        if facts.are_curved:
            marks = marks_of(self.graph_)
            arrows = [(x, y) for x, ends in enumerate(marks) for y in ends if marks[y][x] != ARROW]
            links = [(x, y, link_of(marks, x, y)[2]) for x, y in arrows]
            curved = sorted(compress(arrows, facts.are_curved(links)))
            for x, group in groupby(curved, key=lambda arrow: arrow[0]):
                effects = facts.schema.list_names(y for _, y in group)
                notes[x] = f"has a curved effect on {effects}; {notes[x]}".removesuffix("; ")
        for redundancy in facts.redundancies():
            readings[redundancy.column] = "set aside"
            notes[redundancy.column] = describe_redundancy(facts.schema, redundancy)
        columns = {"column": facts.schema.labels, "kind": kinds, "read_as": readings, "note": notes}
        return make_frame(columns, "column_table")

    def explain(self, a: Column, b: Column) -> str:
        """Say in a few sentences why two columns have their edge, or none.

        Parameters
        ----------
        a, b : int or str
            Two different columns, by position or name.

        Returns
        -------
        str
            For an edge: what its marks claim, what its direction rests on, and its strength.
            For no edge: what separates the pair.
        """
        check_is_fitted(self)
        i, j = (position_of(self.graph_, column, "explain") for column in (a, b))
        if i == j:
            raise ValueError(f"explain needs two different columns; got {a!r} and {b!r}.")
        if j in marks_of(self.graph_)[i]:
            pvalue = self._largest_pvalues.get(pair(i, j), math.nan)
            sentences = explain_edge(self, i, j, pvalue, self._reasons.get(pair(i, j), ""))
        else:
            sentences = explain_gap(self, i, j)
        return " ".join([*sentences, self._further_evidence(i, j)]).strip()

    def predict(self, X: Any) -> NDArray[Any]:
        """Predict each column from its Markov boundary in the learned graph.

        After a fit with `groups`, every row is taken to be from a new group. The boundaries are
        those found within groups, and the regressions on them pool all groups.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`. A column that is not known yet may be all NaN.
            Where a member of a boundary is missing, its own boundary stands in for it.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            Means of continuous columns, and the likeliest levels of categorical ones.
        """
        if sparse.issparse(X):
            # scikit-learn's checks let predict answer a sparse matrix only with a single column.
            raise TypeError(
                "predict returns a dense table as large as X, so it takes no sparse one. Give it "
                "X.toarray(), or use predict_column."
            )
        table = self._read_new(X, allow_blank=True)
        return decode(
            self._predict(table, self.markov_boundaries_, range(table.shape[1])), table.schema
        )

    def predict_column(self, X: Any, column: Column) -> NDArray[Any]:
        """Predict one column from its Markov boundary in the learned graph.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features) or (n_samples, n_features - 1)
            Rows with the columns seen in `fit`. They may lack `column`; its values are not used.
        column : int or str
            By name, or by position in the table seen in `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Means of a continuous column, or the likeliest levels of a categorical one.
        """
        target, table, boundaries = self._read_for(X, column)
        predicted = self._predict(table, boundaries, [target])[:, [target]]
        schema = replace(table.schema.take([target]), is_integer=False)
        return restore(Table(predicted, schema))[:, 0]

    def predict_column_proba(self, X: Any, column: Column) -> Any:
        """Predict how likely each level of one column is, given the rest of each row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features) or (n_samples, n_features - 1)
            As for `predict_column`.
        column : int or str
            A categorical column, or one of numbers that had at most 20 values in `fit`.

        Returns
        -------
        pandas.DataFrame of shape (n_samples, n_levels)
            A column for each level. It has the index of X, if X is a pandas frame.
        """
        target, table, boundaries = self._read_for(X, column)
        values, shares = predictor_of(self.ci_test_, table, boundaries).probabilities(target)
        numbers = [int(value) if value.is_integer() else value for value in values.tolist()]
        levels = table.schema.levels[target] or numbers
        frame = make_frame(dict(zip(levels, shares.T, strict=True)), "predict_column_proba")
        return frame.set_axis(X.index) if hasattr(X, "iloc") else frame

    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, survey_weight: Any = None
    ) -> float:
        """Return the mean log-likelihood of a row under a DAG of the learned class.

        For a PAG the DAG comes from one of its MAGs, so scores compare across estimators.
        Columns that were constant in `fit` are left out. A level that `fit` never saw in its n
        rows has the probability ``1 / (n + 1)**2``. After a fit with `groups`, every row is taken
        to be from a new group, as in `predict`.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_samples, n_features)
            Rows with the columns seen in `fit`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,) or str, default=None
            Counts: a weight of 3 is three equal rows. A string names a column of X that holds them.
        survey_weight : array-like of shape (n_samples,) or str, default=None
            Sampling weights, given likewise. Their scale means nothing, and unequal ones lower the
            evidence.

        Returns
        -------
        float
            Higher is better.
        """
        X, weights = split_weights(X, sample_weight, survey_weight)
        rows = None
        if weights is not None and not weights.values.all():
            weights = weights.take(rows := weights.values > 0)
        table = self._read_new(X, rows=rows)
        redundancies = facts_of(self.ci_test_).redundancies()
        constants = {column for column, sources in redundancies if not sources}
        parents = [
            None if column in constants else given
            for column, given in enumerate(factorisation(member_of(self.graph_)))
        ]
        per_row = models_of(self.ci_test_).log_likelihoods(table, parents)
        if table.n_unseen is not None:
            per_row -= 2 * math.log1p(self.ci_test_.n_samples_) * table.n_unseen
        return float(np.average(per_row, weights=weights and weights.values))

    def _settled_arrowheads(self) -> dict[Pair, str]:
        """Return the basis of each arrowhead that needs no finding in the data.

        A key (a, b) holds the positions of an edge with its arrowhead at b. A learner that knows of
        time or of experiments extends this, and the table, pictures and reports follow.
        """
        known = known_arrowheads(self.graph_, fit_record(self).knowledge)
        marks, set_in = marks_of(self.graph_), self._set_in
        decided = [
            (a, b)
            for a, groups in enumerate(set_in)
            for b, mark in marks[a].items()
            if mark == ARROW and groups != set_in[b]
        ]
        in_time = dict.fromkeys(arrows_in_time(self.graph_), "time")
        return dict.fromkeys(decided, "experiment") | dict.fromkeys(known, "knowledge") | in_time

    def _unstable_ends(self) -> dict[Pair, int]:
        """Return the open marks that a picture draws in place of those that resamples dispute."""
        return {}

    def _further_evidence(self, i: int, j: int) -> str:
        """Return a last sentence for `explain`, if there is one."""
        return ""

    def _read_new(self, X: Any, allow_blank: bool = False, rows: Mask | None = None) -> Table:
        check_is_fitted(self)
        return read_like(
            X,
            schema_of(self.ci_test_),
            owner=type(self).__name__,
            allow_missing=get_tags(self.ci_test_).input_tags.allow_nan,
            allow_unseen=True,
            allow_blank=allow_blank,
            rows=rows,
            codes=codes_of(self.ci_test_),
        )

    def _read_for(self, X: Any, column: Column) -> tuple[int, Table, list[frozenset[int]]]:
        """Return the position of `column`, new rows without it, and the boundaries to go by."""
        check_is_fitted(self)
        target, facts = position_of(self.graph_, column, "column"), facts_of(self.ci_test_)
        rows = with_blank(X, facts.schema, target, type(self).__name__)
        boundaries = list(self.markov_boundaries_)
        boundaries[target] = (
            frozenset(dict(facts.redundancies()).get(target, ())) or boundaries[target]
        )
        return target, self._read_new(rows, allow_blank=True), boundaries

    def _predict(
        self, table: Table, boundaries: list[frozenset[int]], targets: Sequence[int]
    ) -> Floats:
        if self._predicts_past_gaps:
            return predictor_of(self.ci_test_, table, boundaries).predict(targets)
        blank = table.blank
        given = [
            sorted(b.difference(blank)) if j in targets else [] for j, b in enumerate(boundaries)
        ]
        return models_of(self.ci_test_).predict(table, given)
