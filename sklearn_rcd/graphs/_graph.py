"""The immutable graph that estimators return."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import starmap
from typing import Any, NoReturn, Self, cast

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from sklearn_rcd._parameters import Column, ColumnLookup
from sklearn_rcd._table import Lagged, are_lagged
from sklearn_rcd.exceptions import AssumptionWarning
from sklearn_rcd.graphs import _theory
from sklearn_rcd.graphs._arguments import read_edges, read_nodes, read_query
from sklearn_rcd.graphs._formats import FormatsMixin, decode_roles, encode_roles
from sklearn_rcd.graphs._theory import (
    ARROW,
    NO_ROLES,
    TAIL,
    Adjustment,
    Limits,
    Marks,
    Roles,
    arrows_of,
    colliders_of,
    dag_of,
    made_maximal,
    mag_of,
)
from sklearn_rcd.graphs._validation import (
    check_marks,
    check_nodes,
    edge_list,
    plain_label,
    read_matrix,
)

_PICKLE_VERSION = 2
"""A graph without roles is still stored as version 1, which earlier releases read."""


class CausalGraph(FormatsMixin):
    """An immutable causal graph, or class of graphs, with a mark at both ends of every edge.

    Estimators return one as ``graph_``. Build your own with :meth:`from_edges` or
    :meth:`from_marks`. Graphs are equal if their kind, nodes (in order) and marks are. In a
    query, an integer is a node's position and a string its name; answers are labels, in the
    order of `nodes`.

    Attributes
    ----------
    kind : {"dag", "cpdag", "pdag", "mag", "pag"}
        A CPDAG stands for a class of equivalent DAGs, and a PAG for a class of MAGs, which allow
        hidden variables. A PDAG is any other partly directed graph without a directed cycle.
    nodes : tuple
        The labels of the nodes.
    edges : tuple of (label, label, str)
        Each edge once, with its symbol: ``-->``, ``---``, ``<->``, ``o->``, ``o-o`` or ``--o``.
    n_edges : int
        The number of edges.

    Examples
    --------
    >>> from sklearn_rcd import CausalGraph
    >>> graph = CausalGraph.from_edges([("rain", "wet"), ("hose", "wet")], kind="dag")
    >>> print(graph)
    DAG with 3 nodes and 2 edges
    rain --> wet
    hose --> wet
    >>> graph.is_separated("rain", "hose"), graph.is_separated("rain", "hose", ["wet"])
    (True, False)
    """

    _marks: Marks
    _kind: str
    _nodes: tuple[Hashable, ...]
    _roles: Roles

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Build a graph with CausalGraph.from_edges or CausalGraph.from_marks.")

    @classmethod
    def _from_sparse(
        cls,
        marks: Marks,
        kind: str,
        nodes: Iterable[Hashable] | None = None,
        roles: Roles = NO_ROLES,
    ) -> Self:
        """Wrap `marks` without checking or copying them."""
        graph = object.__new__(cls)
        labels = range(len(marks)) if nodes is None else map(plain_label, nodes)
        vars(graph).update(_marks=marks, _kind=kind, _nodes=tuple(labels), _roles=roles)
        return graph

    @classmethod
    def _from_checked(
        cls, marks: Marks, kind: str, nodes: Iterable[Hashable] | None, roles: Roles = NO_ROLES
    ) -> Self:
        """Wrap `marks` from outside, once they prove to be a graph of this kind."""
        labels = check_nodes(nodes, len(marks))
        check_marks(marks, kind, labels)
        return cls._from_sparse(marks, kind, labels, roles)

    @classmethod
    def from_marks(
        cls, marks: ArrayLike, kind: str, nodes: Iterable[Hashable] | None = None
    ) -> Self:
        """Build a graph from a matrix in pcalg's PAG coding.

        Parameters
        ----------
        marks : array-like or sparse matrix of shape (n_nodes, n_nodes)
            ``marks[i, j]`` is the mark at j: 0 no edge, 1 circle, 2 arrowhead, 3 tail. An
            undirected edge has two tails.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}
            What the graph must be. No kind has a directed or almost directed cycle, and a CPDAG
            is exactly the class of some DAG.
        nodes : sequence of labels, optional
            By default 0, 1, 2, ...

        Returns
        -------
        CausalGraph
        """
        return cls._from_checked(read_matrix(marks), kind, nodes)

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Sequence[Hashable]],
        kind: str = "dag",
        nodes: Iterable[Hashable] | None = None,
    ) -> Self:
        """Build a graph from edges between labels.

        Parameters
        ----------
        edges : iterable of (a, b) or (a, b, symbol)
            A pair is ``a --> b``. A triple has a symbol such as ``"o->"``, as in `edges`.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}, default="dag"
            What the graph must be, as in :meth:`from_marks`.
        nodes : sequence of labels, optional
            All nodes, in order. By default those of `edges`, as they first appear.

        Returns
        -------
        CausalGraph
        """
        marks, labels = read_edges(edges, nodes)
        return cls._from_checked(marks, kind, labels)

    @property
    def kind(self) -> str:
        """One of "dag", "cpdag", "pdag", "mag" and "pag"."""
        return self._kind

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        """The labels of the nodes."""
        return self._nodes

    @cached_property
    def edges(self) -> tuple[tuple[Hashable, Hashable, str], ...]:
        """Each edge once, as (label, label, symbol)."""
        nodes = self._nodes
        return tuple((nodes[i], nodes[j], symbol) for i, j, symbol in edge_list(self._marks))

    @property
    def n_edges(self) -> int:
        """The number of edges."""
        return sum(map(len, self._marks)) // 2

    def to_marks(self) -> NDArray[np.int8]:
        """Return the (n_nodes, n_nodes) matrix that :meth:`from_marks` reads."""
        matrix = np.zeros((len(self._marks),) * 2, dtype=np.int8)
        rows = np.repeat(np.arange(len(matrix)), [len(row) for row in self._marks])
        columns = np.array([j for row in self._marks for j in row], dtype=np.intp)
        matrix[rows, columns] = [mark for row in self._marks for mark in row.values()]
        return matrix

    def to_adjacency(self) -> NDArray[np.int8]:
        """Return a 0/1 matrix: i --> j sets ``[i, j]`` alone, any other edge both entries."""
        marks = self._marks
        ones = [
            (i, j)
            for i, row in enumerate(marks)
            for j, mark in row.items()
            if mark != TAIL or marks[j][i] != ARROW
        ]
        matrix = np.zeros((len(marks),) * 2, dtype=np.int8)
        matrix[tuple(np.array(ones, dtype=np.intp).reshape(-1, 2).T)] = 1
        return matrix

    def to_dag(self) -> nx.DiGraph:
        """Return one DAG of the class, as a :class:`networkx.DiGraph` on the labels.

        The data do not favour the directions that undirected edges get. A MAG or PAG raises a
        ValueError. A PDAG that cannot be directed without a new unshielded collider warns.
        """
        if self._is_ancestral:
            raise ValueError(
                f"A {self._kind.upper()} allows hidden causes and selection, so a DAG over its "
                "nodes would claim causal edges that it does not. Use to_mag() for a member of "
                "its class, or fit an estimator that assumes nothing is hidden."
            )
        marks, member = self._marks, self._member()
        if any(marks[x][middle] != ARROW for x, middle, _ in colliders_of(member)):
            warnings.warn(
                "No DAG has this PDAG's arrows and only its unshielded colliders; "
                "the DAG returned has more colliders.",
                AssumptionWarning,
                stacklevel=2,
            )
        dag = nx.DiGraph()
        dag.add_nodes_from(self._nodes)
        dag.add_edges_from((self._nodes[i], self._nodes[j]) for i, j in arrows_of(member))
        return dag

    def to_mag(self) -> Self:
        """Return one MAG of the class, as a graph of kind "mag". A DAG is a MAG too.

        A PAG written by hand may have no member. The result is then a MAG near it, in which
        ``<->`` joins any pair that nothing would separate. A graph keeps the marks that knowledge
        gave it but not the knowledge, so the result may have a path that it rules out.
        """
        marks = made_maximal(self._member()) if self._kind == "pag" else self._member()
        return self._from_sparse(marks, "mag", self._nodes, self._roles)

    def subgraph(self, nodes: Iterable[Column]) -> Self:
        """Return `nodes`, in the order given, with the edges among them as they are.

        Part of a CPDAG is a PDAG. Paths through the other nodes are lost; to keep what they
        imply, use :func:`~sklearn_rcd.graphs.latent_projection`.
        """
        new_id = {old: new for new, old in enumerate(read_nodes(self._index, nodes, "nodes"))}
        marks = [{new_id[j]: m for j, m in self._marks[i].items() if j in new_id} for i in new_id]
        kind = "pdag" if self._kind == "cpdag" else self._kind
        labels = [self._nodes[i] for i in new_id]
        return self._from_sparse(marks, kind, labels, self._roles.among(new_id))

    def rename(self, labels: Iterable[Hashable] | Mapping[Any, Hashable]) -> Self:
        """Return the same graph with other labels.

        Parameters
        ----------
        labels : sequence of labels, or mapping
            A new label for every node, in order; or for some nodes, keyed by name or position.

        Returns
        -------
        CausalGraph

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> graph = CausalGraph.from_edges([(0, 1)]).rename(["rain", "wet"])
        >>> graph.rename({"wet": "mud"}).edges
        (('rain', 'mud', '-->'),)
        """
        if isinstance(labels, Mapping):
            new = {self._index.position(old, "labels"): label for old, label in labels.items()}
            labels = [new.get(i, old) for i, old in enumerate(self._nodes)]
        labels = check_nodes(labels, len(self._nodes))
        return self._from_sparse(self._marks, self._kind, labels, self._roles)

    def parents(self, node: Column) -> list[Hashable]:
        """Return the nodes with an edge ``-->`` into `node`."""
        return self._joined(node, ARROW, TAIL)

    def children(self, node: Column) -> list[Hashable]:
        """Return the nodes with an edge ``-->`` from `node`."""
        return self._joined(node, TAIL, ARROW)

    def neighbours(self, node: Column) -> list[Hashable]:
        """Return the nodes that share an edge of any kind with `node`."""
        return self._labels(self._marks[self._index.position(node, "node")])

    def possible_ancestors(self, node: Column) -> list[Hashable]:
        """Return the other nodes with a path to `node` that no single mark on it rules out.

        In a DAG or MAG these are the ancestors. In a class, every node left out is an ancestor
        in no member.
        """
        marks, start = self._marks, self._index.position(node, "node")
        found, stack = {start}, [start]
        while stack:
            head = stack.pop()
            for tail, mark in marks[head].items():
                ends_in_tail = self._is_ancestral and marks[tail][head] == TAIL
                if mark != ARROW and not ends_in_tail and tail not in found:
                    found.add(tail)
                    stack.append(tail)
        return self._labels(found - {start})

    def markov_boundary(self, node: Column) -> list[Hashable]:
        """Return the smallest set of nodes that separates `node` from all the others."""
        position = self._index.position(node, "node")
        return self._labels(_theory.markov_boundary(self._member(), position))

    def is_separated(self, x: Column, y: Column, z: Column | Iterable[Column] = ()) -> bool:
        """Tell whether the graph makes the nodes `x` and `y` independent given the nodes `z`."""
        return _theory.is_separated(self._member(), *read_query(self._index, x, y, z))

    def adjustment_set(
        self, cause: Column, effect: Column, *, unmeasured: Column | Iterable[Column] = ()
    ) -> frozenset[Hashable] | None:
        """Return nodes to adjust for, to estimate the total effect of one node on another.

        The set meets the generalised adjustment criterion (Perkovic et al. 2018). Without hidden
        variables, and if `cause` can affect `effect` at all, it is the valid set that gives a
        linear regression the least variance (Henckel et al. 2022).

        Parameters
        ----------
        cause, effect : int or str
            Two different nodes, by position or name.
        unmeasured : iterable of int or str, default=()
            Nodes that the set may not hold, besides those that :meth:`from_dagitty` read as latent.

        Returns
        -------
        frozenset of labels, or None
            A set that is valid in every member of the class. It may be empty, so compare with
            ``is None``. None if there is no such set: the graph leaves a direction open, allows a
            hidden confounder, shows selection bias on either node, or has ``effect --> cause``.
            A PAG that knowledge narrowed is judged by its marks alone, which may give None where
            a set exists.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> dag = CausalGraph.from_edges([("age", "dose"), ("age", "pain"), ("dose", "pain")])
        >>> dag.adjustment_set("dose", "pain")
        frozenset({'age'})
        """
        x, y = self._index.position(cause, "cause"), self._index.position(effect, "effect")
        if x == y:
            raise ValueError(f"cause and effect must be different nodes; both are {cause!r}.")
        hidden = self._roles.latent.union(read_nodes(self._index, unmeasured, "unmeasured"))
        found = self._adjustment(x, y, Limits(hidden, self._roles.selected)).given
        return None if found is None else frozenset(self._labels(found))

    def _adjustment(self, x: int, y: int, limits: Limits) -> Adjustment:
        if diagram := self._roles.diagram:
            dag = diagram.to_dag(len(self._nodes))
            hidden = limits.unmeasured.union(range(len(self._nodes), len(dag)))
            return _theory.adjustment_in_pdag(dag, dag, x, y, limits._replace(unmeasured=hidden))
        find = _theory.adjustment_in_pag if self._is_ancestral else _theory.adjustment_in_pdag
        return find(self._marks, self._member(), x, y, limits)

    def _member(self) -> Marks:
        """Return one DAG or MAG of the class. It is shared, so callers must not change it."""
        return self._marks if self._kind in ("dag", "mag") else self._extension

    @cached_property
    def _extension(self) -> Marks:
        return mag_of(self._marks) if self._is_ancestral else dag_of(self._marks)

    @cached_property
    def _index(self) -> ColumnLookup:
        return ColumnLookup(self._nodes)

    @property
    def _is_ancestral(self) -> bool:
        return self._kind in ("mag", "pag")

    def _labels(self, positions: Iterable[int]) -> list[Hashable]:
        return [self._nodes[position] for position in sorted(positions)]

    def _joined(self, node: Column, near: int, far: int) -> list[Hashable]:
        marks, i = self._marks, self._index.position(node, "node")
        return self._labels(j for j in marks[i] if (marks[j][i], marks[i][j]) == (near, far))

    def _summary(self) -> str:
        counts = {"node": len(self._nodes), "edge": self.n_edges}
        sizes = (f"{count} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items())
        return f"{self._kind.upper()} with {' and '.join(sizes)}"

    def __repr__(self) -> str:
        return f"<CausalGraph: {self._summary()}>"

    def __str__(self) -> str:
        return "\n".join([self._summary(), *(f"{a} {symbol} {b}" for a, b, symbol in self.edges)])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CausalGraph):
            return NotImplemented
        return (self._kind, self._nodes, self._marks) == (other._kind, other._nodes, other._marks)

    def __hash__(self) -> int:
        return hash((self._kind, self._nodes, self.edges))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("A CausalGraph cannot be changed; build a new one with from_edges.")

    __delattr__ = __setattr__

    def __getstate__(self) -> dict[str, Any]:
        # Stored pickles hold this layout, so it changes only together with the version.
        marks = self._marks
        edges = [
            (i, j, marks[j][i], row[j]) for i, row in enumerate(marks) for j in sorted(row) if i < j
        ]
        roles, nodes = encode_roles(self._roles), cast(Any, self._nodes)
        # A reader that does not know this key gets plain pairs, which equal the labels of lags.
        lags = {"are_lagged": True} if are_lagged(nodes) else {}
        return {
            "version": _PICKLE_VERSION if roles else 1,
            "kind": self._kind,
            "nodes": tuple(map(tuple, nodes)) if lags else nodes,
            "edges": edges,
            **roles,
            **lags,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise ValueError("This graph was pickled by a newer sklearn-rcd; upgrade to read it.")
        marks: Marks = [{} for _ in state["nodes"]]
        for i, j, at_i, at_j in state["edges"]:
            marks[j][i], marks[i][j] = at_i, at_j
        nodes = tuple(starmap(Lagged, state["nodes"])) if "are_lagged" in state else state["nodes"]
        vars(self).update(_marks=marks, _kind=state["kind"], _nodes=nodes)
        vars(self)["_roles"] = decode_roles(state, marks)
