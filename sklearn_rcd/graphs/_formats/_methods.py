"""The import and export methods of ``CausalGraph``. Each format has a module of its own."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import networkx as nx
from numpy.typing import NDArray

from sklearn_rcd.graphs._drawing import TOO_LARGE, Style, is_legible, write_svg
from sklearn_rcd.graphs._formats._dagitty import read_dagitty, write_dagitty
from sklearn_rcd.graphs._formats._dot import read_dot, write_dot
from sklearn_rcd.graphs._formats._edges import Draft
from sklearn_rcd.graphs._formats._json import read_json, write_json
from sklearn_rcd.graphs._formats._matrix import read_matrix, write_matrix
from sklearn_rcd.graphs._formats._networkx import read_networkx, write_networkx
from sklearn_rcd.graphs._formats._tetrad import read_tetrad, write_tetrad
from sklearn_rcd.graphs._text import TextSource, read_text
from sklearn_rcd.graphs._theory import Marks, Roles


class FormatsMixin:
    """Conversions to and from other tools. None of them drops or changes an edge mark."""

    if TYPE_CHECKING:  # supplied by CausalGraph
        _marks: Marks
        _kind: str
        _nodes: tuple[Hashable, ...]
        _roles: Roles

        @classmethod
        def _from_checked(
            cls, marks: Marks, kind: str, nodes: Iterable[Hashable] | None, roles: Roles
        ) -> Self: ...

    @classmethod
    def _from_draft(cls, draft: Draft, kind: str | None) -> Self:
        """Build the graph as `kind`, or as the first of the draft's kinds that it satisfies."""
        *preferred, last = draft.possible_kinds() if kind is None else (kind,)
        for candidate in preferred:
            with suppress(ValueError):
                return cls._from_checked(draft.marks, candidate, draft.index, draft.roles)
        return cls._from_checked(draft.marks, last, draft.index, draft.roles)

    def to_json(self) -> str:
        """Write the graph in the storage format, which every later release can read.

        Returns
        -------
        text : str
            ASCII JSON with the kind, the labels with their types, and every mark.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> graph = CausalGraph.from_dagitty("dag { a -> b }")
        >>> CausalGraph.from_json(graph.to_json()) == graph
        True
        """
        return write_json(self._marks, self._kind, self._nodes, self._roles)

    @classmethod
    def from_json(cls, text: TextSource) -> Self:
        """Read what :meth:`to_json` wrote.

        Parameters
        ----------
        text : str, bytes, path or open file
            The JSON, or a file that holds it.

        Returns
        -------
        graph : CausalGraph
            The stored graph. A damaged file or a newer format version raises ValueError.
        """
        return cls._from_draft(read_json(_load(text)), None)

    def to_networkx(self) -> nx.DiGraph:
        """Convert to networkx, keeping every mark. For one DAG of the class, use :meth:`to_dag`.

        Returns
        -------
        graph : networkx.DiGraph
            One arc for ``a --> b`` and two opposite arcs for any other edge. Each arc has a
            ``source_mark`` and a ``target_mark``: ``"tail"``, ``"arrow"`` or ``"circle"``.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> CausalGraph.from_dagitty("pag { a @-> b }").to_networkx().edges["a", "b"]
        {'source_mark': 'circle', 'target_mark': 'arrow'}
        """
        return write_networkx(self._marks, self._kind, self._nodes)

    @classmethod
    def from_networkx(cls, graph: nx.Graph, *, kind: str | None = None) -> Self:
        """Convert from networkx, or from one of pgmpy's graphs.

        Parameters
        ----------
        graph : networkx.DiGraph or networkx.Graph
            Where edges carry no marks, a lone arc is directed and any other edge is undirected.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}, default=None
            None takes ``graph.graph["kind"]``, or else the kind that the marks suggest.

        Returns
        -------
        graph : CausalGraph
            The graph, with the nodes in networkx's order.
        """
        return cls._from_draft(read_networkx(graph), kind)

    def to_dot(self) -> str:
        """Write Graphviz's DOT language, with the marks as arrow shapes.

        A reader that ignores edge attributes, as DoWhy does, takes every edge as directed.
        Give such a reader :meth:`to_dag`.

        Returns
        -------
        text : str
            A ``digraph``. Save it as UTF-8.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> print(CausalGraph.from_dagitty("pag { a @-> b }").to_dot())
        digraph {
          kind=pag;
          "a";
          "b";
          "a" -> "b" [dir=both, arrowtail=odot, arrowhead=normal];
        }
        <BLANKLINE>
        """
        return write_dot(self._marks, self._kind, self._nodes)

    @classmethod
    def from_dot(cls, text: TextSource, *, kind: str | None = None) -> Self:
        """Read DOT. Marks come from ``dir``, ``arrowtail`` and ``arrowhead``.

        Parameters
        ----------
        text : str, bytes, path or open file
            The DOT text, or a file that holds it.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}, default=None
            None takes the graph attribute ``kind``, or else the kind that the marks suggest.

        Returns
        -------
        graph : CausalGraph
            Its nodes are the DOT names, not their ``label`` attributes.
        """
        return cls._from_draft(read_dot(_load(text)), kind)

    def to_dagitty(self) -> str:
        """Write the graph language of dagitty.

        Returns
        -------
        text : str
            A ``dag``, ``pdag`` (for a CPDAG too), ``mag`` or ``pag``.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> CausalGraph.from_dot("digraph { a -> b }").to_dagitty().splitlines()
        ['dag {', '"a"', '"b"', '"a" -> "b"', '}']
        """
        return write_dagitty(self._marks, self._kind, self._nodes, self._roles)

    @classmethod
    def from_dagitty(cls, text: TextSource, *, kind: str | None = None) -> Self:
        """Read the graph language of dagitty.

        In a ``dag``, dagitty takes ``a <-> b`` for a hidden cause of both. The result is then the
        MAG with the same independences, which may have further edges. Adjustment sets and effects
        follow what was drawn, and the roles ``latent`` and ``selected``. Other roles and positions
        are ignored.

        Parameters
        ----------
        text : str, bytes, path or open file
            The text, or a file that holds it.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}, default=None
            None takes the first word of the text. A ``pdag`` that is a CPDAG is read as one.

        Returns
        -------
        graph : CausalGraph
            The graph, with the nodes in order of first mention.
        """
        return cls._from_draft(read_dagitty(_load(text)), kind)

    def to_tetrad(self) -> str:
        """Write Tetrad's text format, which causal-learn also reads.

        Returns
        -------
        text : str
            The nodes and the numbered edges. The format does not record the kind.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> CausalGraph.from_dagitty("pag { a @-> b }").to_tetrad().splitlines()
        ['Graph Nodes:', 'a;b', '', 'Graph Edges:', '1. a o-> b']
        """
        return write_tetrad(self._marks, self._nodes)

    @classmethod
    def from_tetrad(cls, text: TextSource, *, kind: str | None = None) -> Self:
        """Read Tetrad's text format. Edge properties, attributes and triples are ignored.

        Parameters
        ----------
        text : str, bytes, path or open file
            The text, or a file that holds it.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}, default=None
            None takes the kind that the marks suggest.

        Returns
        -------
        graph : CausalGraph
            The graph, with the nodes in the order listed.
        """
        return cls._from_draft(read_tetrad(_load(text)), kind)

    def to_matrix(self, coding: str) -> NDArray[Any]:
        """Give the adjacency matrix in the coding of another package.

        Parameters
        ----------
        coding : str
            ``"pcalg-pag"``, ``"causal-learn"`` or ``"pgmpy-ancestral"`` for any graph;
            ``"pcalg-cpdag"``, ``"pgmpy"`` or ``"gadjid"`` for a DAG, CPDAG or PDAG.

        Returns
        -------
        matrix : ndarray of shape (n_nodes, n_nodes)
            Rows and columns are in the order of ``nodes``.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> CausalGraph.from_dagitty("dag { a -> b }").to_matrix("causal-learn").tolist()
        [[0, -1], [1, 0]]
        """
        return write_matrix(self._marks, self._kind, coding)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        coding: str,
        *,
        kind: str | None = None,
        nodes: Iterable[Hashable] | None = None,
    ) -> Self:
        """Read an adjacency matrix in the coding of another package.

        Parameters
        ----------
        matrix : array-like, data frame or sparse matrix of shape (n_nodes, n_nodes)
            The matrix.
        coding : str
            One of the codings of :meth:`to_matrix`.
        kind : {"dag", "cpdag", "pdag", "mag", "pag"}, default=None
            None takes the kind that the marks suggest.
        nodes : sequence of hashable, default=None
            The labels. None takes a data frame's column names, or else the positions.

        Returns
        -------
        graph : CausalGraph
            The graph.
        """
        return cls._from_draft(read_matrix(matrix, coding, kind, nodes), kind)

    def to_svg(self) -> str:
        """Draw the graph in layers with a legend, as a notebook shows it. Needs no other package.

        Returns
        -------
        text : str
            An SVG image. A graph of more than 600 nodes or 1000 edges raises ValueError.

        Examples
        --------
        >>> from sklearn_rcd import CausalGraph
        >>> CausalGraph.from_dagitty("dag { a -> b }").to_svg()[:4]
        '<svg'
        """
        return write_svg(self._marks, self._nodes, Style().with_marks_of(self._marks, self._kind))

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> dict[str, str]:
        if is_legible(self._marks):
            return {"image/svg+xml": self.to_svg(), "text/plain": repr(self)}
        return {"text/plain": f"{self!r}\n{TOO_LARGE}"}


def _load(source: TextSource) -> str:
    try:
        return read_text(source)
    except OSError as error:
        if not isinstance(source, str):
            raise
        raise ValueError(
            f"{source[:200]!r} is neither the text of a graph nor a file that can be read "
            f"({error.strerror})."
        ) from error
