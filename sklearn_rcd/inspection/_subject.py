"""What is inspected: a graph, the learner behind it if any, and the columns of its nodes."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import networkx as nx
import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import Table, read_labels, read_table
from sklearn_rcd._warn import warn_user
from sklearn_rcd.estimators import CITestUser, GraphModel
from sklearn_rcd.graphs import CausalGraph, as_graph, is_numbered, read_graph


class Subject(NamedTuple):
    graph: CausalGraph
    learner: GraphModel | None

    @classmethod
    def of(cls, model_or_graph: Any) -> "Subject":
        if isinstance(model_or_graph, CausalGraph | nx.DiGraph):
            return cls(as_graph(model_or_graph, "model_or_graph"), None)
        if isinstance(model_or_graph, nx.Graph):
            return cls(read_graph(model_or_graph, "model_or_graph"), None)
        if isinstance(model_or_graph, CITestUser):
            check_is_fitted(model_or_graph)
        learner = getattr(model_or_graph, "best_estimator_", model_or_graph)
        if not isinstance(learner, GraphModel):
            raise TypeError(
                "model_or_graph must be a fitted learner, a CausalGraph or a networkx.DiGraph; got "
                f"{type(model_or_graph).__name__}. Of a Pipeline, give the last step and the "
                "transformed table."
            )
        return cls(learner.graph_, learner)

    def read(self, X: Any, categorical: Any) -> Table:
        """Return a column for each node, in their order. Other columns are not looked at."""
        nodes = self.graph.nodes
        columns = _find_columns(nodes, read_labels(X)[0], is_fitted=self.learner is not None)
        if hasattr(X, "iloc"):
            X = X.iloc[:, columns]
        elif nw.dependencies.is_into_dataframe(X):
            X = nw.from_native(X, eager_only=True)[:, columns].to_native()
        elif columns != sorted(columns):
            X = np.asarray(X)[:, columns]
        table = read_table(X, categorical=categorical, allow_missing=True)
        return replace(table, schema=replace(table.schema, labels=nodes))


def _find_columns(
    nodes: tuple[Hashable, ...], labels: tuple[Hashable, ...], is_fitted: bool
) -> list[int]:
    """Match by label. Only where one side has none do positions count."""
    position = {label: j for j, label in enumerate(labels)}
    has_labels = labels != tuple(range(len(labels)))
    if has_labels and position.keys() >= set(nodes):
        return [position[node] for node in nodes]
    if has_labels and not is_numbered(nodes):
        raise ValueError(
            f"X has no column named {list_names([n for n in nodes if n not in position])}. Give "
            "it one for each node. Of a node that was not measured: remove it if it has only one "
            "edge, and otherwise hide it with graphs.latent_projection."
        )
    if len(labels) != len(nodes):
        raise ValueError(
            f"X has {len(labels)} columns and the graph {len(nodes)} nodes, and they cannot be "
            "matched by name. Give X one column for each node."
        )
    # A drawn graph lists its numbers in the order in which its edges were written.
    if is_numbered(nodes) and not is_fitted:
        return np.array(nodes, dtype=int).tolist()
    if not is_fitted:
        warn_user(
            f"X has no column names, so its columns are taken to be {list_names(nodes)}, in that "
            "order. Give a data frame to match them by name.",
            UserWarning,
        )
    return list(range(len(nodes)))
