"""What is inspected: a graph, the learner behind it if any, and the columns of its nodes."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import networkx as nx
import numpy as np
from scipy import sparse
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import (
    Groups,
    MissingPlan,
    Schema,
    Table,
    Weights,
    are_lagged,
    declared_columns,
    find_codes,
    plan_missing,
    read_labels,
    read_table,
    recode,
    split_off,
    without_values,
)
from sklearn_rcd._typing import Mask
from sklearn_rcd._warn import held_back, warn_user
from sklearn_rcd.ci_tests import (
    AutoTest,
    BaseCITest,
    codes_of,
    declarations_of,
    facts_of,
    fit_test,
    reading_of,
    rows_of,
    schema_of,
)
from sklearn_rcd.estimators import (
    Assumptions,
    Background,
    CITestUser,
    GraphModel,
    findings_of,
    fit_record,
    unfitted_test,
)
from sklearn_rcd.exceptions import DataWarning, IncompleteSearchWarning
from sklearn_rcd.graphs import (
    ARROW,
    CausalGraph,
    as_graph,
    is_numbered,
    limits_of,
    marks_of,
    read_graph,
)

_MANY_LEVELS = 100


@dataclass(frozen=True)
class Subject(Assumptions):
    """The assumptions, and how a table is read for them."""

    learner: GraphModel | None

    @classmethod
    def of(cls, model_or_graph: Any, unmeasured: Any) -> "Subject":
        learner = None
        if isinstance(model_or_graph, CausalGraph | nx.DiGraph):
            graph = as_graph(model_or_graph, "model_or_graph")
        elif isinstance(model_or_graph, nx.Graph):
            graph = read_graph(model_or_graph, "model_or_graph")
        else:
            if isinstance(model_or_graph, CITestUser):
                check_is_fitted(model_or_graph)
            learner = getattr(model_or_graph, "best_estimator_", model_or_graph)
            if not isinstance(learner, GraphModel):
                raise TypeError(
                    "model_or_graph must be a fitted learner, a CausalGraph or a networkx.DiGraph; "
                    f"got {type(model_or_graph).__name__}. Of a Pipeline, give the last step and "
                    "the transformed table."
                )
            graph = learner.graph_
        return cls(graph, learner and Background.of(learner), limits_of(graph, unmeasured), learner)

    @property
    def measured(self) -> list[int]:
        absent = self.limits.unmeasured | self.limits.selected
        return [node for node in range(len(self.graph.nodes)) if node not in absent]

    @property
    def was_told_of_gaps(self) -> bool:
        """Whether the user chose, on the learner's test, that rows with gaps are left out."""
        test = self.learner and unfitted_test(self.learner)
        return getattr(test, "missing", None) in ("testwise", "listwise")

    def check_weights(self, sample_weight: Any, survey_weight: Any) -> None:
        """Rows without their weights describe another population than the graph does."""
        is_unweighted = sample_weight is None and survey_weight is None
        if self.learner and is_unweighted and (argument := fit_record(self.learner).weighted_by):
            warn_user(
                f"The learner was fitted with {argument}, but these rows are taken without "
                f"weights. Give {argument}= here too, or if the rows need none, weights of 1.",
                DataWarning,
            )

    def groups(self, X: Any, given: Any) -> Any:
        """Return the argument `groups`. A learner that held groups fixed is never pooled."""
        name = schema_of(self.learner.ci_test_).grouped_by if self.learner else None
        if given is not None or name is None:
            return given
        if name and name in read_labels(X)[0]:
            return name
        raise ValueError(
            "The learner was fitted with groups, and its graph holds only within them. Give "
            "groups= here too, or to pool the rows, pass the learner's graph_."
        )

    def set_in(self, node: int) -> frozenset[Hashable]:
        """Return the groups in which the learner was told that a node was set from outside."""
        declared = findings_of(self.learner).set_in if self.learner else ()
        return declared[node] if declared else frozenset()

    def severed_in(self, cause: int, effect: int) -> frozenset[Hashable]:
        """Return the groups in which the effect, or a column on the way to it, was set."""
        if not (self.learner and findings_of(self.learner).set_in):
            return frozenset()
        marks = marks_of(self.graph)
        steps = nx.empty_graph(len(marks), nx.DiGraph)
        steps.add_edges_from(
            (a, b)
            for a, ends in enumerate(marks)
            for b in ends
            if marks[b][a] != ARROW and a != effect and b != cause
        )
        between = nx.descendants(steps, cause) & nx.ancestors(steps, effect)
        return self.set_in(effect).union(*map(self.set_in, between))

    def check_search(self, *nodes: int) -> None:
        """An edge that was never looked for is no evidence of anything."""
        if self.learner is None:
            return
        facts = facts_of(self.learner.ci_test_)
        for column, sources in facts.redundancies():
            if column in nodes:
                names = facts.schema.list_names
                remedy = (
                    f"It is an exact function of {names(sources)}: drop one of those, and refit."
                    if sources
                    else "It is constant: fit on rows in which it varies."
                )
                raise ValueError(
                    f"The graph says nothing of {names([column])}, which was set aside. {remedy}"
                )
        if not getattr(self.learner, "complete_", True):
            warn_user(
                "The search for this graph was cut short (complete_ is False), so an edge that the "
                "effect depends on may be missing or wrong. Fit again with a higher bound.",
                IncompleteSearchWarning,
            )

    def fit_test(
        self, test: BaseCITest, X: Any, is_own: bool, groups: Groups | None, weights: Weights | None
    ) -> tuple[BaseCITest, Table]:
        """Fit a test on the measured nodes. The learner's own reads X as it read its table."""
        nodes, reading = self.measured, None
        if is_own and self.learner and len(nodes) == len(self.graph.nodes):
            reading = reading_of(self.learner.ci_test_)
        codes = self._codes(nodes) if is_own else declarations_of(test)["missing_values"]
        table = self._read(self._take(X, nodes), nodes, getattr(test, "categorical", None), codes)
        table = replace(table, groups=groups, weights=weights)
        if reading or (is_own and self.learner and isinstance(test, AutoTest)):
            plan = self._plan(table, nodes)
            for suspicion in plan.suspicions:
                warn_user(suspicion.message, DataWarning)
            reading = reading and replace(reading, sentinels=plan.codes)
            if isinstance(test, AutoTest):
                # Without the unmeasured nodes, the columns have other positions.
                test.missing_values = {str(table.schema.labels[j]): v for j, v in plan.codes}
        elif get_tags(test).input_tags.allow_nan:
            table = without_values(table, self._codes(nodes).items())
        test = fit_test(test, table, reading)
        return test, rows_of(test, table)

    def read(self, X: Any, nodes: list[int]) -> tuple[Table, list[str]]:
        """Return a cause, an effect and covariates, with gaps for codes, and any new guesses."""
        X, declared = self._take(X, nodes), []
        if self.learner is not None:
            test = self.learner.ci_test_
            named = declared_columns(
                getattr(unfitted_test(self.learner), "categorical", None), schema_of(test)
            )
            declared = [slot for slot, node in enumerate(nodes) if node in named]
        try:
            table = self._read(X, nodes, _mask(declared, len(nodes)), self._codes(nodes))
        except ValueError:
            # A covariate may name units, of which there are more than a category may have.
            if not (units := [j for j in range(2, len(nodes)) if _repeats_labels(X, j)]):
                raise
            table = self._read(X, nodes, _mask([*declared, *units], len(nodes)), self._codes(nodes))
        plan = self._plan(table, nodes)
        table, guesses = without_values(table, plan.codes), [s.message for s in plan.suspicions]
        if self.learner is not None:
            table = _as_read_by(test, table, nodes)
            return _in_fitted_order(table, schema_of(test).take(nodes)), guesses
        codes = [j for j in find_codes(table, table.schema.categorical) if j != 1]
        return as_categories(table, codes), guesses

    def read_helper(self, X: Any, node: int) -> Table | None:
        """Return a column that may explain gaps. It was not asked for, so it raises no fuss."""
        with held_back(), suppress(ValueError, TypeError):
            return self.read(X, [node])[0]
        return None

    def column(self, X: Any, node: int) -> Any:
        """Return a node's column as it is."""
        return _columns(self._take(X, [node]), 0)

    def _take(self, X: Any, nodes: list[int]) -> Any:
        """Every measured node must have a column, but only those of `nodes` are looked at."""
        if self.learner and are_lagged(self.graph.nodes):
            raise ValueError(
                "Of the functions in inspection, only total_effect takes a model of rows in time."
            )
        labels = read_labels(X)[0]
        found = _find_columns(self.graph.nodes, self.measured, labels, self.learner is not None)
        columns = [found[node] for node in nodes]
        return X if columns == list(range(len(labels))) else _columns(X, columns)

    def _codes(self, nodes: list[int]) -> dict[int, tuple[Hashable, ...]]:
        """Return the values that the learner read as missing, by position among `nodes`."""
        known = dict(codes_of(self.learner.ci_test_)) if self.learner else {}
        return {slot: known[node] for slot, node in enumerate(nodes) if node in known}

    def _plan(self, table: Table, nodes: list[int]) -> MissingPlan:
        """Follow the learner's plan. Under "auto", new rows may bring unmistakable codes too."""
        codes = self._codes(nodes)
        if self.learner:
            reading = reading_of(self.learner.ci_test_)
            declared = declarations_of(unfitted_test(self.learner))["missing_values"]
            if reading.has_declared_codes if reading else declared != "auto":
                return MissingPlan(tuple(codes.items()))
        # The learner has named the doubtful values already.
        found = plan_missing(without_values(table, codes.items()), names_doubts=not self.learner)
        for slot, values in found.codes:
            codes[slot] = codes.get(slot, ()) + values
        return found._replace(codes=tuple(codes.items()))

    def _read(self, X: Any, nodes: list[int], categorical: Any, codes: Any) -> Table:
        table = read_table(X, categorical=categorical, allow_missing=True, missing_values=codes)
        labels = tuple(self.graph.nodes[node] for node in nodes)
        return replace(table, schema=replace(table.schema, labels=labels))


def as_categories(table: Table, columns: Iterable[int]) -> Table:
    return read_table(table, categorical=_mask(columns, table.shape[1]), allow_missing=True)


def _mask(columns: Iterable[int], size: int) -> Mask:
    """Positions could be taken for labels, which draws a warning that is meant for users."""
    return np.isin(np.arange(size), list(columns))


def _as_read_by(test: BaseCITest, table: Table, columns: list[int]) -> Table:
    """Apply the category codes that a fitted test found in these columns."""
    if reading := reading_of(test):
        codes = [slot for slot, j in enumerate(columns) if j in reading.unordered]
    else:
        codes = schema_of(test).take(columns).categorical
    return as_categories(table, codes)


def _in_fitted_order(table: Table, fitted: Schema) -> Table:
    """Order levels as the learner did, so that the estimate agrees with its signs."""
    values, levels = table.values.copy(), list(table.schema.levels)
    for slot, (found, known) in enumerate(zip(levels[:2], fitted.levels, strict=False)):
        if found and known and set(found) <= set(known):
            levels[slot] = ordered = tuple(level for level in known if level in found)
            values[:, slot] = recode(values[:, slot], [ordered.index(level) for level in found])
    return replace(table, values=values, schema=replace(table.schema, levels=tuple(levels)))


def _columns(X: Any, columns: Any) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[:, columns]
    if nw.dependencies.is_into_dataframe(X):
        return nw.from_native(X, eager_only=True)[:, columns].to_native()
    if sparse.issparse(X):
        return (
            X.tocsc()[:, columns] if np.ndim(columns) else X.tocsc()[:, [columns]].toarray()[:, 0]
        )
    if not isinstance(X, np.ndarray):
        X = np.asarray(X, dtype=object)
    return X[np.array(X.dtype.names)[columns].tolist()] if X.dtype.names else X[:, columns]


def _repeats_labels(X: Any, column: int) -> bool:
    cells = split_off(X, _columns(X, column), "A covariate")[1]
    return _MANY_LEVELS < len(cells.schema.levels[0] or ()) <= len(cells.values) / 2


def _find_columns(
    nodes: tuple[Hashable, ...], measured: list[int], labels: tuple[Hashable, ...], is_fitted: bool
) -> dict[int, int]:
    """Match by label. Only where one side has none do positions count."""
    position = {label: j for j, label in enumerate(labels)}
    has_labels = labels != tuple(range(len(labels)))
    names = [nodes[node] for node in measured]
    if has_labels and position.keys() >= set(names):
        return {node: position[nodes[node]] for node in measured}
    if has_labels and not is_numbered(nodes):
        absent = [name for name in names if name not in position]
        raise ValueError(
            f"X has no column named {list_names(absent)}. Give it one for each node, or name the "
            f"nodes that were not measured, as in unmeasured={absent[:3]!r}."
        )
    if len(labels) == len(nodes):
        measured, names = list(range(len(nodes))), list(nodes)
    if len(labels) != len(names):
        raise ValueError(
            f"X has {len(labels)} columns and the graph {len(nodes)} nodes, and they cannot be "
            "matched by name. Give X one column for each node, or list those without one in "
            "unmeasured=."
        )
    # A drawn graph lists its numbers in the order in which its edges were written.
    if is_numbered(nodes) and not is_fitted:
        measured = sorted(measured, key=np.array(nodes).__getitem__)
    elif not is_fitted:
        warn_user(
            f"X has no column names, so its columns are taken to be {list_names(names)}, in that "
            "order. Give a data frame to match them by name.",
            UserWarning,
        )
    return {node: column for column, node in enumerate(measured)}
