"""The graph that a model rests on: where it comes from, and what it leaves open."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import networkx as nx

from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import are_lagged
from sklearn_rcd._warn import warn_user
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.graphs import (
    TAIL,
    CausalGraph,
    Marks,
    arrows_of,
    is_numbered,
    limits_of,
    marks_of,
    member_of,
    read_graph,
    wrap_marks,
)

_MAX_NAMED = 6
"""The open edges that a warning lists."""


@dataclass(frozen=True)
class Structure:
    """A DAG over the columns, by position."""

    parents: list[list[int]]
    order: list[int]
    """Parents come before their children."""
    open_edges: list[tuple[int, int]]
    """The edges whose direction the graph leaves open, as the DAG has them."""
    set_aside: list[int]
    """The columns that the learner left out. Their parents are what they are computed from."""

    @classmethod
    def of(cls, graph: CausalGraph, sources: Mapping[int, Collection[int]]) -> "Structure":
        marks = marks_of(graph)
        arrows = arrows_of(member_of(graph))
        open_edges = [(a, b) for a, b in arrows if marks[a][b] == TAIL]
        dag = nx.empty_graph(len(marks), nx.DiGraph)
        dag.add_edges_from(arrows)
        dag.add_edges_from((source, j) for j in sources for source in sources[j])
        order = list(nx.lexicographical_topological_sort(dag))
        return cls([sorted(dag.pred[j]) for j in dag], order, open_edges, sorted(sources))

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parents]
        for column, parents in enumerate(self.parents):
            for parent in parents:
                children[parent].append(column)
        return children

    def to_networkx(self, labels: tuple[Hashable, ...]) -> nx.DiGraph:
        dag = nx.empty_graph(labels, nx.DiGraph)
        dag.add_edges_from(
            (labels[i], b) for b, row in zip(labels, self.parents, strict=True) for i in row
        )
        return dag

    def around(self, columns: list[int]) -> set[int]:
        """Return the columns, their parents and their children."""
        return set(columns).union(*(self.parents[j] + self.children[j] for j in columns))

    def reached_from(self, columns: Iterable[int]) -> set[int]:
        """Return the columns and their descendants."""
        reached = set(columns)
        for column in self.order:
            if not reached.isdisjoint(self.parents[column]):
                reached.add(column)
        return reached


def read_drawn(given: CausalGraph | nx.Graph) -> CausalGraph:
    """Return the user's graph, if it is one that mechanisms can be fitted on."""
    if isinstance(given, nx.DiGraph):
        # Two opposite arcs are an open edge only with the marks that CausalGraph exports.
        arcs = nx.DiGraph([(a, b) for a, b, mark in given.edges(data="source_mark") if not mark])
        if not nx.is_directed_acyclic_graph(arcs):
            cycle = [a for a, _ in nx.find_cycle(arcs)]
            raise ValueError(
                f"The graph has the cycle {' --> '.join(map(repr, [*cycle, cycle[0]]))}, so no "
                "column can be computed before the others. Remove one of these edges, or give a "
                "column a node for each time at which it was measured."
            )
    graph = read_graph(given, "estimator")
    check_graph_kind(graph)
    limits = limits_of(graph, ())
    if hidden := sorted(limits.unmeasured | limits.selected):
        raise ValueError(
            f"The graph marks {list_names([graph.nodes[j] for j in hidden])} as latent or "
            "selected, but a mechanism needs all of its causes measured. Draw the graph without "
            "those marks, or estimate single effects with inspection.total_effect."
        )
    return graph


def check_graph_kind(graph: CausalGraph) -> None:
    if are_lagged(graph.nodes):
        refuse_lags()
    if graph.kind in ("mag", "pag"):
        raise ValueError(
            f"A {graph.kind.upper()} allows hidden causes, so it does not say what each column's "
            "mechanism is. If nothing is hidden, use OrderRefiner() or draw a DAG. Otherwise "
            "estimate single effects with inspection.total_effect, which takes this graph."
        )


def refuse_lags() -> NoReturn:
    raise ValueError(
        "StructuralModel takes independent rows, and no model of lags. For effects over time, "
        "give the fitted LaggedDiscovery to inspection.total_effect."
    )


def over_columns(graph: CausalGraph, labels: tuple[Hashable, ...]) -> CausalGraph:
    """Return a drawn graph with the table's columns as its nodes, in their order.

    Nodes are matched by name. Only where one side has no names do positions count.
    """
    nodes: Any = graph.nodes
    position = {label: j for j, label in enumerate(labels)}
    if position.keys() >= set(nodes):
        columns = [position[node] for node in nodes]
    elif is_numbered(nodes) and len(nodes) == len(labels):
        columns = list(nodes)
    elif labels == tuple(range(len(nodes))):
        columns = list(range(len(nodes)))
        warn_user(
            f"X has no column names, so its columns are taken to be {list_names(nodes)}, in that "
            "order. Give a data frame to match them by name.",
            UserWarning,
        )
    else:
        absent = [node for node in nodes if node not in position]
        raise ValueError(
            f"X has no column for the graph's node {list_names(absent)}. Give it one for each "
            f"node; its {len(labels)} columns are {list_names(labels)}."
        )
    if extra := [labels[j] for j in sorted(set(range(len(labels))).difference(columns))]:
        warn_user(
            f"The graph has no node for {list_names(extra)}, which will be unrelated to all other "
            "columns. Add nodes to the graph, or drop those columns.",
            AssumptionWarning,
        )
    marks: Marks = [{} for _ in labels]
    for column, ends in zip(columns, marks_of(graph), strict=True):
        marks[column] = {columns[other]: mark for other, mark in ends.items()}
    return wrap_marks(marks, graph.kind, labels)


def warn_of_open_edges(edges: list[tuple[int, int]], labels: tuple[Hashable, ...]) -> None:
    if not edges:
        return
    shown = [(labels[a], labels[b]) for a, b in edges[:_MAX_NAMED]]
    named = "; ".join(f"{a!r} --- {b!r}" for a, b in shown)
    more = f"; and {len(edges) - len(shown)} more" if len(edges) > len(shown) else ""
    warn_user(
        f"This answer depends on a direction that the graph leaves open: {named}{more}. The model "
        "takes the first of each pair for the cause, which is arbitrary. Say which way it goes, as "
        f"with the learner's knowledge=Knowledge(required=[{shown[0]!r}]), or draw a DAG.",
        AssumptionWarning,
    )
