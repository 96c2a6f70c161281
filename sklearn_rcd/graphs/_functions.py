"""The public graph functions: they check their arguments and call the code on integer nodes."""

from collections.abc import Hashable, Iterable

from sklearn_rcd._parameters import Column, list_names
from sklearn_rcd.graphs import _theory
from sklearn_rcd.graphs._arguments import read_nodes, read_query
from sklearn_rcd.graphs._convert import GraphLike, as_graph
from sklearn_rcd.graphs._graph import CausalGraph
from sklearn_rcd.graphs._theory import Marks, cpdag_of, inseparable_pairs, pag_of, project


def is_m_separated(
    graph: GraphLike, x: Column, y: Column, z: Column | Iterable[Column] = ()
) -> bool:
    """Tell whether `z` m-separates two nodes. In a DAG this is d-separation.

    Parameters
    ----------
    graph : CausalGraph or networkx.DiGraph
        A graph of any kind: all members of a class give the same answer.
    x, y : int or str
        Two nodes, by position or name. In a networkx graph, an integer node means itself.
    z : iterable of int or str, default=()
        The nodes conditioned on.

    Returns
    -------
    bool

    Examples
    --------
    >>> chain = CausalGraph.from_edges([("a", "b"), ("b", "c")])
    >>> is_m_separated(chain, "a", "c"), is_m_separated(chain, "a", "c", ["b"])
    (False, True)
    """
    return as_graph(graph).is_separated(x, y, z)


def find_separator(graph: GraphLike, x: Column, y: Column) -> frozenset[Hashable] | None:
    """Find a set that m-separates two nodes, and from which no node can be dropped.

    Parameters
    ----------
    graph : CausalGraph or networkx.DiGraph
        A graph of any kind.
    x, y : int or str
        Two nodes, by position or name. In a networkx graph, an integer node means itself.

    Returns
    -------
    frozenset of labels, or None
        None if no set separates the two.

    Examples
    --------
    >>> find_separator(CausalGraph.from_edges([("a", "b"), ("b", "c")]), "a", "c")
    frozenset({'b'})
    """
    graph = as_graph(graph)
    i, j, _ = read_query(graph._index, x, y, ())
    separator = _theory.minimal_separator(graph._member(), i, j)
    return None if separator is None else frozenset(graph._labels(separator))


def latent_projection(
    graph: GraphLike, latent: Iterable[Column] = (), selection: Iterable[Column] = ()
) -> CausalGraph:
    """Return the MAG over the nodes that are observed.

    Parameters
    ----------
    graph : CausalGraph or networkx.DiGraph
        A DAG or a MAG.
    latent : iterable of int or str, default=()
        The hidden nodes, by position or name. In a networkx graph, an integer node means itself.
    selection : iterable of int or str, default=()
        The nodes that every sample is conditioned on.

    Returns
    -------
    CausalGraph
        A MAG over the other nodes, with the separations that `graph` has given `selection`.

    Examples
    --------
    >>> dag = CausalGraph.from_edges([("u", "a"), ("u", "b")])
    >>> latent_projection(dag, latent=["u"]).edges
    (('a', 'b', '<->'),)
    """
    graph = _as_mag(graph, "latent_projection")
    hidden = set(read_nodes(graph._index, latent, "latent"))
    selected = set(read_nodes(graph._index, selection, "selection"))
    if both := graph._labels(hidden & selected):
        raise ValueError(f"latent and selection must not overlap; both hold {list_names(both)}.")
    observed = graph._labels(set(range(len(graph.nodes))) - hidden - selected)
    return CausalGraph._from_sparse(project(graph._marks, hidden, selected), "mag", observed)


def dag_to_cpdag(dag: GraphLike) -> CausalGraph:
    """Return the CPDAG of a DAG: an edge stays directed if all equivalent DAGs agree on it.

    Parameters
    ----------
    dag : CausalGraph or networkx.DiGraph
        A DAG.

    Returns
    -------
    CausalGraph

    Examples
    --------
    >>> dag_to_cpdag(CausalGraph.from_edges([("a", "b"), ("b", "c")])).edges
    (('a', 'b', '---'), ('b', 'c', '---'))
    """
    dag = as_graph(dag, "dag")
    if dag.kind != "dag":
        raise ValueError(
            f"dag_to_cpdag needs a DAG; got a {dag.kind.upper()}. "
            "to_dag() picks one from a CPDAG or PDAG."
        )
    return CausalGraph._from_sparse(cpdag_of(dag._marks), "cpdag", dag.nodes)


def mag_to_pag(mag: GraphLike) -> CausalGraph:
    """Return the PAG of a MAG: a mark becomes a circle unless all equivalent MAGs agree on it.

    Parameters
    ----------
    mag : CausalGraph or networkx.DiGraph
        A MAG or a DAG.

    Returns
    -------
    CausalGraph

    Examples
    --------
    >>> mag_to_pag(CausalGraph.from_edges([("a", "c"), ("b", "c", "<->")], "mag")).edges
    (('a', 'c', 'o->'), ('b', 'c', 'o->'))
    """
    mag = _as_mag(mag, "mag_to_pag")
    return CausalGraph._from_sparse(pag_of(mag._marks), "pag", mag.nodes)


def dag_to_pag(
    dag: GraphLike, latent: Iterable[Column] = (), selection: Iterable[Column] = ()
) -> CausalGraph:
    """Return the PAG over the observed nodes of a DAG: all that independences can reveal.

    Parameters
    ----------
    dag : CausalGraph or networkx.DiGraph
        A DAG.
    latent, selection : iterable of int or str, default=()
        As in :func:`latent_projection`.

    Returns
    -------
    CausalGraph

    Examples
    --------
    >>> dag = CausalGraph.from_edges([("a", "b"), ("u", "b"), ("u", "c"), ("d", "c")])
    >>> dag_to_pag(dag, latent=["u"]).edges
    (('a', 'b', 'o->'), ('b', 'c', '<->'), ('d', 'c', 'o->'))
    """
    mag = latent_projection(_as_mag(dag, "dag_to_pag"), latent, selection)
    return CausalGraph._from_sparse(pag_of(mag._marks), "pag", mag.nodes)


def is_removable(graph: GraphLike, node: Column) -> bool:
    """Tell whether deleting a node and its edges keeps all separations among the other nodes.

    This is the graphical criterion of Mokhtarian et al., "Recursive Causal Discovery" (2025).

    Parameters
    ----------
    graph : CausalGraph or networkx.DiGraph
        A graph of any kind: all members of a class give the same answer.
    node : int or str
        A node, by position or name. In a networkx graph, an integer node means itself.

    Returns
    -------
    bool

    Examples
    --------
    >>> chain = CausalGraph.from_edges([("a", "b"), ("b", "c")])
    >>> [is_removable(chain, node) for node in "abc"]
    [True, False, True]
    """
    graph = as_graph(graph)
    return _theory.is_removable(_maximal_member(graph), graph._index.position(node, "node"))


def is_r_order(graph: GraphLike, order: Iterable[Column]) -> bool:
    """Tell whether each node of an order is removable once those before it are deleted.

    Parameters
    ----------
    graph : CausalGraph or networkx.DiGraph
        A graph of any kind: all members of a class give the same answer.
    order : iterable of int or str
        Every node once, by position or name, the first to be removed first. In a networkx graph,
        an integer node means itself.

    Returns
    -------
    bool

    Examples
    --------
    >>> chain = CausalGraph.from_edges([("a", "b"), ("b", "c")])
    >>> is_r_order(chain, ["a", "c", "b"]), is_r_order(chain, ["b", "a", "c"])
    (True, False)
    """
    graph = as_graph(graph)
    positions = [graph._index.position(node, "order") for node in order]
    if missing := graph._labels(set(range(len(graph.nodes))).difference(positions)):
        raise ValueError(f"order must hold every node once, but lacks {list_names(missing)}.")
    if len(positions) > len(graph.nodes):
        raise ValueError("order must hold every node once, but repeats some.")
    return _theory.is_r_order(_maximal_member(graph), positions)


def _as_mag(graph: GraphLike, function: str) -> CausalGraph:
    graph = as_graph(graph)
    if graph.kind not in ("dag", "mag"):
        raise ValueError(
            f"{function} needs a DAG or a MAG; got a {graph.kind.upper()}. "
            "to_mag() picks a member of its class."
        )
    _maximal_member(graph)
    return graph


def _maximal_member(graph: CausalGraph) -> Marks:
    if pair := next(inseparable_pairs(graph._member()), None):
        a, b = graph._labels(pair)
        raise ValueError(
            f"The graph is not maximal: no set separates {a!r} and {b!r}, yet they share no edge. "
            f"Add the edge {a!r} <-> {b!r}, which changes no separation."
        )
    return graph._member()
