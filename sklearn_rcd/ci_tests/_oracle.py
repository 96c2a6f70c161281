"""Exact answers from a known graph."""

from collections.abc import Collection, Hashable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_rcd._features import NOT_READ
from sklearn_rcd._parameters import list_names
from sklearn_rcd._table import Schema, Table, check_same_columns, read_labels, read_table
from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.ci_tests._base import BaseCITest
from sklearn_rcd.ci_tests._parts import ColumnFacts, Parts, plain_readings
from sklearn_rcd.ci_tests._queries import Queries
from sklearn_rcd.graphs import ARROW, TAIL, marks_of


class DSeparationOracle(BaseCITest):
    """A test that never errs: it reads independence off a known graph.

    The p-value is 1 if `x` and `y` are d-separated by `z` and the selection variables, and 0
    otherwise. It shows what a method can learn from unlimited data, and at how many tests.

    `fit` reads only the width and the labels of X, which has one column per observed node.
    Columns are matched to nodes by label. If either side has no names, they are matched by
    order: integer nodes in increasing order, others in the order of the graph.

    Parameters
    ----------
    dag : networkx.DiGraph, CausalGraph or array-like of shape (n_nodes, n_nodes)
        The true graph. A `CausalGraph` is of kind "dag" or "mag". In a matrix, a non-zero
        ``[i, j]`` is an edge from i to j.
    latent : collection of nodes, default=()
        Nodes that are hidden.
    selection : collection of nodes, default=()
        Nodes that are hidden and always conditioned on.

    Attributes
    ----------
    nodes_ : tuple
        The node of each column.
    n_features_in_ : int
        Number of observed nodes.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names, if all are strings.

    Examples
    --------
    >>> import networkx as nx
    >>> import numpy as np
    >>> from sklearn_rcd.ci_tests import DSeparationOracle
    >>> collider = nx.DiGraph([(0, 2), (1, 2)])
    >>> oracle = DSeparationOracle(collider).fit(np.zeros((1, 3)))
    >>> oracle.pvalue(0, 1), oracle.pvalue(0, 1, [2])
    (1.0, 0.0)
    """

    def __init__(
        self, dag: Any, latent: Collection[Hashable] = (), selection: Collection[Hashable] = ()
    ) -> None:
        self.dag = dag
        self.latent = latent
        self.selection = selection

    def _read(self, X: Any) -> Table:
        labels, n_rows = read_labels(X)
        width = len(labels)
        blank = np.broadcast_to(0.0, (n_rows, width))
        return Table(blank, Schema(labels, (None,) * width, (0.0,) * width))

    def _read_like(self, X: Any) -> Table:
        check_same_columns(X, self._schema.labels, type(self).__name__)
        return read_table(X)

    def _fit(self, table: Table) -> None:
        dag, nodes, implied_selection = _as_dag(self.dag)
        latent = _find_nodes(self.latent, nodes, "latent")
        selection = _find_nodes(self.selection, nodes, "selection")
        if latent & selection:
            both = [node for node in nodes if node in latent and node in selection]
            raise ValueError(f"{list_names(both)} cannot be in both latent and selection.")
        observed = [node for node in nodes if node not in latent and node not in selection]
        self.nodes_ = _match_columns(table.schema.labels, observed)

        # Sets of nodes are integers, and column j is bit j.
        bits = {node: bit for bit, node in enumerate(dict.fromkeys([*self.nodes_, *dag]))}
        self._parents = [_as_set([bits[other] for other in dag.pred[node]]) for node in bits]
        self._children = [_as_set([bits[other] for other in dag.succ[node]]) for node in bits]
        self._selected = _as_set([bits[node] for node in (*selection, *implied_selection)])

    def __parts__(self) -> Parts:
        readings = partial(plain_readings, self._schema, NOT_READ)
        facts = ColumnFacts(self._schema, list, lambda columns: np.zeros(len(columns)), readings)
        return Parts(facts, partial(_Separations, self._parents, self._children, self._selected))


class _Separations(Queries):
    is_cheap = True

    def __init__(self, parents: list[int], children: list[int], selected: int) -> None:
        self._parents, self._children, self._selected = parents, children, selected

    def _reach(self, source: int, given: int, goal: int = 0) -> int:
        """Return the nodes d-connected to `source` (Bayes ball), stopping early at `goal`.

        A node of `given` is in the result if it is d-connected given the rest.
        """
        parents, children = self._parents, self._children
        given |= self._selected
        rising = seen_rising = 1 << source
        falling = seen_falling = 0
        while (rising or falling) and not (rising | falling) & goal:
            to_parents = (rising & ~given) | (falling & given)
            to_children = (rising | falling) & ~given
            rising = _union(parents, to_parents) & ~seen_rising
            falling = _union(children, to_children) & ~seen_falling
            seen_rising |= rising
            seen_falling |= falling
        return seen_rising | seen_falling

    def log_pvalues(self, queries: Indices) -> Floats:
        rows = queries.tolist()
        return _verdicts([self._reach(x, _as_set(z), 1 << y) >> y & 1 for x, y, *z in rows])

    def scan(self, target: int, given: Indices, candidates: Indices) -> Floats:
        reached = self._reach(int(target), _as_set(given.tolist()))
        return _verdicts([reached >> column & 1 for column in candidates.tolist()])

    def drop_each(self, rows: Indices) -> Floats:
        scans = [self.scan(row[0], row[1:], row[1:]) for row in rows]
        return np.reshape(scans, (len(rows), rows.shape[1] - 1))

    def pairs_given_rest(self, rows: Indices) -> Floats:
        n_rows, width = rows.shape
        connected = []
        for row in rows.tolist():
            members = _as_set(row)
            for source in row:
                others = members ^ (1 << source)
                reached = self._reach(source, others) & others
                connected.append([reached >> column & 1 for column in row])
        return _verdicts(connected).reshape(n_rows, width, width)

    def dependent_pairs(self, columns: Indices, log_alpha: float) -> Indices:
        return np.argwhere(np.triu(self.pairs_given_rest(columns[None, :])[0] <= log_alpha, 1))

    def prefers_total_conditioning(self, n_columns: int) -> bool:
        return True


def _as_set(members: Sequence[int]) -> int:
    result = 0
    for member in members:
        result |= 1 << member
    return result


def _union(sets: list[int], members: int) -> int:
    result = 0
    while members:
        member = members.bit_length() - 1
        result |= sets[member]
        members ^= 1 << member
    return result


def _verdicts(connected: list[Any]) -> Floats:
    return np.where(connected, -np.inf, 0.0)


def _as_dag(graph: Any) -> tuple[nx.DiGraph, list[Hashable], list[Hashable]]:
    """Return a DAG, the user's nodes in it, and any added nodes that are conditioned on."""
    selection: list[Hashable] = []
    if isinstance(graph, nx.Graph):
        if not graph.is_directed():
            raise ValueError("dag is an undirected networkx graph; give a networkx.DiGraph.")
        dag, nodes = graph, list(graph)
    elif hasattr(graph, "to_marks"):
        dag, selection = _from_causal_graph(graph)
        nodes = list(graph.nodes)
    else:
        dag = _from_matrix(graph)
        nodes = list(dag)
    if not nx.is_directed_acyclic_graph(dag):
        cycle = [edge[0] for edge in nx.find_cycle(dag)]
        raise ValueError(f"dag has a directed cycle through {list_names(cycle)}; give a DAG.")
    return dag, nodes, selection


def _from_causal_graph(graph: Any) -> tuple[nx.DiGraph, list[Hashable]]:
    """Give each <-> edge a hidden parent and each --- edge a selected child."""
    if graph.kind not in ("dag", "mag"):
        raise ValueError(
            f"dag must be of kind 'dag' or 'mag', but this graph is a {graph.kind!r}, which "
            "stands for many graphs. Give one of them."
        )
    dag, nodes, selection = nx.DiGraph(), graph.nodes, list[Hashable]()
    dag.add_nodes_from(nodes)
    for i, neighbours in enumerate(marks_of(graph)):
        for j, at_j in neighbours.items():
            at_i, hidden = marks_of(graph)[j][i], object()
            if (at_i, at_j) == (TAIL, ARROW):
                dag.add_edge(nodes[i], nodes[j])
            elif i < j and at_i == at_j == ARROW:
                dag.add_edges_from([(hidden, nodes[i]), (hidden, nodes[j])])
            elif i < j and at_i == at_j == TAIL:
                dag.add_edges_from([(nodes[i], hidden), (nodes[j], hidden)])
                selection.append(hidden)
    return dag, selection


def _from_matrix(adjacency: Any) -> nx.DiGraph:
    problem = ValueError(
        "dag must be a networkx.DiGraph, a CausalGraph or a square adjacency matrix of finite "
        f"numbers; got a {type(adjacency).__name__} that is none of these."
    )
    try:
        matrix: NDArray[Any] = np.asarray(
            adjacency.toarray() if sparse.issparse(adjacency) else adjacency, dtype=float
        )
    except (TypeError, ValueError):
        raise problem from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.isfinite(matrix).all():
        raise problem
    nodes = read_labels(adjacency if hasattr(adjacency, "columns") else matrix)[0]
    dag = nx.DiGraph()
    dag.add_nodes_from(nodes)
    dag.add_edges_from((nodes[i], nodes[j]) for i, j in np.argwhere(matrix))
    return dag


def _are_integers(labels: Sequence[Hashable]) -> bool:
    return all(isinstance(label, Integral) for label in labels)


def _find_nodes(wanted: Any, nodes: list[Hashable], name: str) -> set[Hashable]:
    """Look nodes up by label; where no label is an integer, an integer is a position."""
    entries = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    known: dict[Hashable, Hashable] = {node: node for node in nodes}
    if entries and not any(isinstance(node, Integral) for node in nodes):
        known.update(enumerate(nodes))
    unknown = [entry for entry in entries if not isinstance(entry, Hashable) or entry not in known]
    if unknown:
        raise ValueError(
            f"{name} names {list_names(unknown)}, but the nodes of dag are {list_names(nodes)}."
        )
    return {known[entry] for entry in entries}


def _match_columns(labels: tuple[Hashable, ...], observed: list[Any]) -> tuple[Hashable, ...]:
    """Return the node of each column."""
    if len(labels) != len(observed):
        raise ValueError(
            f"X has {len(labels)} columns, but dag has {len(observed)} observed nodes: "
            f"{list_names(observed)}. Give X one column for each, and list the nodes that have "
            "none in latent or selection."
        )
    by_text = {str(node): node for node in observed}
    strangers = [label for label in labels if str(label) not in by_text]
    if not strangers:
        return tuple(by_text[str(label)] for label in labels)
    columns_named, nodes_named = not _are_integers(labels), not _are_integers(observed)
    if columns_named != nodes_named or labels == tuple(range(len(labels))):
        return tuple(observed if nodes_named else sorted(observed))
    raise ValueError(
        f"The columns {list_names(strangers)} of X are not among the observed nodes of dag: "
        f"{list_names(observed)}. Rename them, or pass an array to match by order."
    )
