"""How close an estimated graph is to the true one.

Every metric takes ``(true, estimated)``, counts each pair of nodes once, and follows these rules.

Inputs
    A :class:`~sklearn_rcd.CausalGraph`, a networkx graph, or a dense or sparse matrix whose
    non-zero ``[i, j]`` means i -> j. In the last two, an edge given both ways is undirected, unless
    it has the marks that ``to_networkx`` writes. So ``adjacency_`` keeps only the skeleton of a
    PAG: pass ``graph_`` to compare its marks.
Nodes
    They are matched by label or, if one graph has only the labels 0, 1, 2, ..., by position.
Classes
    Data cannot tell equivalent DAGs apart, so a DAG stands for its CPDAG. If either graph is a MAG
    or a PAG, both are compared as PAGs, and the nodes of a true DAG or MAG that the estimate lacks
    (by position, the last ones) are hidden. Where an estimated PDAG directs an edge that the class
    of a true DAG leaves open, it is held to the DAG's own arrow.
Empty graphs
    Precision, recall and F1 are 1 if neither graph has anything to count, and 0 if only one has.
"""

from collections.abc import Callable, Container, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from sklearn.pipeline import Pipeline

from sklearn_rcd._parameters import check_choice, check_flag, list_names
from sklearn_rcd.graphs import (
    ARROW,
    CausalGraph,
    Marks,
    cpdag_of,
    marks_of,
    member_of,
    pag_of,
    project,
    read_graph,
)

__all__ = [
    "arrowhead_f1",
    "make_graph_scorer",
    "shd",
    "skeleton_f1",
    "skeleton_precision",
    "skeleton_recall",
]

_Edges: TypeAlias = dict[tuple[int, int], tuple[int, int]]
"""For each adjacent pair (i, j) with i < j, the marks at i and at j."""


def skeleton_precision(true: Any, estimated: Any) -> float:
    """Return the share of the estimated adjacencies that are true.

    Parameters
    ----------
    true, estimated : CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The graphs, read as :mod:`sklearn_rcd.metrics` describes.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    Examples
    --------
    >>> from sklearn_rcd.graphs import CausalGraph
    >>> chain = CausalGraph.from_edges([("a", "b"), ("b", "c")])
    >>> skeleton_precision(chain, CausalGraph.from_edges([("a", "b"), ("a", "c")]))
    0.5
    """
    actual, found = _comparable_edges(true, estimated)
    return len(actual.keys() & found.keys()) / len(found) if found else float(not actual)


def skeleton_recall(true: Any, estimated: Any) -> float:
    """Return the share of the true adjacencies that were found.

    Parameters
    ----------
    true, estimated : CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The graphs, read as :mod:`sklearn_rcd.metrics` describes.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    Examples
    --------
    >>> skeleton_recall([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    0.5
    """
    actual, found = _comparable_edges(true, estimated)
    return len(actual.keys() & found.keys()) / len(actual) if actual else float(not found)


def skeleton_f1(true: Any, estimated: Any) -> float:
    """Return the harmonic mean of the precision and the recall of adjacencies.

    Parameters
    ----------
    true, estimated : CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The graphs, read as :mod:`sklearn_rcd.metrics` describes.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    Examples
    --------
    >>> import networkx as nx
    >>> skeleton_f1(nx.DiGraph([(0, 1), (1, 2)]), nx.DiGraph([(0, 1), (1, 2), (0, 2)]))
    0.8
    """
    return _f1(*map(set, _comparable_edges(true, estimated)))


def arrowhead_f1(true: Any, estimated: Any) -> float:
    """Return the F1 score of arrowheads, each known by its edge and its end.

    An arrowhead on a false edge is wrong, one on a missed edge is missed, and ``<->`` has two.

    Parameters
    ----------
    true, estimated : CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The graphs, read as :mod:`sklearn_rcd.metrics` describes.

    Returns
    -------
    float
        From 0 to 1; higher is better.

    Examples
    --------
    >>> import networkx as nx
    >>> arrowhead_f1(nx.DiGraph([(0, 2), (1, 2), (2, 3)]), nx.DiGraph([(0, 2), (1, 2), (0, 3)]))
    0.8
    """
    return _f1(*map(_arrowheads, _comparable_edges(true, estimated)))


def shd(true: Any, estimated: Any) -> int:
    """Return the structural Hamming distance: the number of pairs whose edge differs in any way.

    A missing edge, an extra edge and an edge with one or both marks wrong count 1 each.

    Parameters
    ----------
    true, estimated : CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The graphs, read as :mod:`sklearn_rcd.metrics` describes.

    Returns
    -------
    int
        Lower is better.

    Examples
    --------
    A chain is equivalent to its reverse, but not to a collider:

    >>> import networkx as nx
    >>> chain = nx.DiGraph([(0, 1), (1, 2)])
    >>> shd(chain, chain.reverse()), shd(chain, nx.DiGraph([(0, 1), (2, 1)]))
    (0, 2)
    """
    actual, found = _comparable_edges(true, estimated)
    return sum(actual.get(pair) != found.get(pair) for pair in actual.keys() | found.keys())


_METRICS: dict[str, Callable[[Any, Any], float]] = {
    metric.__name__: metric
    for metric in (skeleton_f1, skeleton_precision, skeleton_recall, arrowhead_f1, shd)
}


def make_graph_scorer(
    true_graph: Any,
    metric: str | Callable[[Any, Any], float] = "skeleton_f1",
    *,
    greater_is_better: bool | None = None,
) -> Callable[..., float]:
    """Make a `scoring` argument that compares a fitted estimator's graph with a known one.

    The scorer ignores the held-out rows and needs no ``y``. To fit on all rows once, pass
    ``cv=[(rows, rows)]`` with ``rows = numpy.arange(len(X))``.

    Parameters
    ----------
    true_graph : CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The truth. The scorer keeps a copy.
    metric : str or callable, default="skeleton_f1"
        The name of a metric of this module, or a function of two CausalGraphs, the true one first.
    greater_is_better : bool, default=None
        If False, the metric is negated. None means False for :func:`shd` and True for any other.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X=None, y=None)``, higher is better. It reads ``graph_`` from the
        estimator, from the last step of a Pipeline, or from a search's ``best_estimator_``.
        Columns are followed through a Pipeline by name, even if it reorders or prefixes them.
        Names that do not match those of `true_graph` raise a ValueError.

    Examples
    --------
    >>> import networkx as nx
    >>> from sklearn_rcd.graphs import CausalGraph
    >>> from types import SimpleNamespace
    >>> scorer = make_graph_scorer(nx.DiGraph([(0, 1), (1, 2)]), "shd")
    >>> scorer(SimpleNamespace(graph_=CausalGraph.from_edges([(0, 1), (2, 1)])))
    -2.0
    """
    if isinstance(metric, _GraphScorer):
        raise ValueError(
            "A scorer is bound to one true graph, but a metric is needed here. Pass a name such "
            "as 'shd', or a function of the true and the estimated graph."
        )
    if not callable(metric):
        metric = _METRICS[check_choice(metric, "metric, unless a function,", list(_METRICS))]
    if greater_is_better is None:
        greater_is_better = metric is not shd
    sign = 1 if check_flag(greater_is_better, "greater_is_better") else -1
    return _GraphScorer(read_graph(true_graph, "true_graph"), metric, sign)


@dataclass(frozen=True, repr=False)
class _GraphScorer:
    true_graph: CausalGraph
    metric: Callable[[Any, Any], float]
    sign: int

    def __call__(self, estimator: Any, X: Any = None, y: Any = None) -> float:
        estimated = _fitted_graph(estimator, self.true_graph.nodes)
        return float(self.sign * self.metric(self.true_graph, estimated))

    def __repr__(self) -> str:
        name = getattr(self.metric, "__name__", self.metric)
        return f"make_graph_scorer({self.true_graph!r}, {name})"


def _fitted_graph(estimator: Any, true_nodes: tuple[Hashable, ...]) -> CausalGraph:
    steps: list[Any] = []
    while not hasattr(estimator, "graph_"):
        if isinstance(estimator, Pipeline):
            steps.append(estimator[:-1])
            estimator = estimator[-1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise ValueError(
                f"This {type(estimator).__name__} has no graph_ to score. Pass a fitted causal "
                "discovery estimator, a Pipeline that ends in one, or a search with refit=True."
            )
    return _traced(read_graph(estimator.graph_, "graph_"), _transformers(steps), true_nodes)


def _transformers(steps: list[Any]) -> list[Any]:
    """Flatten nested Pipelines, and leave out the steps that do nothing."""
    flat = []
    for step in steps:
        if isinstance(step, Pipeline):
            flat += _transformers([inner for _, inner in step.steps])
        elif step not in (None, "passthrough"):
            flat.append(step)
    return flat


def _traced(graph: CausalGraph, steps: list[Any], true_nodes: tuple[Hashable, ...]) -> CausalGraph:
    """Label each node as the truth labels the column that the `steps` made it from."""
    is_named = not _is_numbered(graph.nodes)
    if not steps or (is_named and set(graph.nodes) <= set(true_nodes)):
        return graph
    given = next((s for s in steps if hasattr(s, "n_features_in_")), None)
    has_names = hasattr(given, "feature_names_in_")
    width = getattr(given, "n_features_in_", len(graph.nodes))
    inputs = list(getattr(given, "feature_names_in_", [f"x{i}" for i in range(width)]))
    outputs = list(graph.nodes) if is_named else _names_after(steps, inputs)
    by_name = has_names and not _is_numbered(true_nodes)
    if by_name:
        label_of = {str(node): node for node in true_nodes}
    else:
        label_of = dict(zip(inputs, _in_column_order(true_nodes), strict=False))
    labels = [_without_prefixes(str(name), label_of) for name in outputs]
    is_traced = None not in labels and len(set(labels)) == len(labels) == len(graph.nodes)
    if is_traced and (by_name or len(true_nodes) >= width):
        return graph.rename([label_of[str(label)] for label in labels])
    if by_name:
        raise ValueError(
            f"The names of the columns at the Pipeline's last step ({list_names(outputs) or 'lost'}"
            f") do not match the nodes of true_graph ({list_names(true_nodes)}). Rename the nodes, "
            "or let every step keep the names, as feature_names_out='one-to-one' does."
        )
    return graph


def _names_after(steps: list[Any], names: list[Any]) -> list[Any]:
    """Follow column names through transformers. One that does not tell is taken to keep them."""
    for step in steps:
        if hasattr(step, "get_feature_names_out"):
            try:
                names = list(step.get_feature_names_out(getattr(step, "feature_names_in_", names)))
            except (AttributeError, ValueError):  # one of its parts gives no names
                return []
    return names


def _without_prefixes(name: str, known: Container[str]) -> str | None:
    """Drop the "step__" that a ColumnTransformer puts before a name, until the rest is known."""
    while name not in known:
        _, separator, name = name.partition("__")
        if not separator:
            return None
    return name


def _in_column_order(nodes: tuple[Hashable, ...]) -> Sequence[Hashable]:
    return range(len(nodes)) if _is_numbered(nodes) else nodes


def _allows_hidden(graph: CausalGraph) -> bool:
    return graph.kind in ("mag", "pag")


def _f1(actual: set[Any], found: set[Any]) -> float:
    return 2 * len(actual & found) / (len(actual) + len(found)) if actual or found else 1.0


def _arrowheads(edges: _Edges) -> set[tuple[tuple[int, int], int]]:
    return {(pair, end) for pair, marks in edges.items() for end in (0, 1) if marks[end] == ARROW}


def _comparable_edges(true: Any, estimated: Any) -> tuple[_Edges, _Edges]:
    """Return the edges of both graphs at one level of detail, on the estimate's positions."""
    true, estimated = read_graph(true, "true"), read_graph(estimated, "estimated")
    positions = _match_nodes(true, estimated)
    unmoved = list(range(len(estimated.nodes)))
    if _allows_hidden(true) or _allows_hidden(estimated):
        hidden = set(range(len(true.nodes))).difference(positions)
        actual = _edges(_pag(true, hidden), list(positions.values()))
        return actual, _edges(_pag(estimated, set()), unmoved)

    moved = list(positions.values())
    stands_for_class = estimated.kind == "dag" and true.kind != "pdag"
    found = _edges(
        cpdag_of(marks_of(estimated)) if stands_for_class else marks_of(estimated), unmoved
    )
    actual = _edges(cpdag_of(marks_of(true)) if true.kind == "dag" else marks_of(true), moved)
    if true.kind == "dag" and estimated.kind == "pdag":
        arrows = _edges(marks_of(true), moved)
        actual |= {pair: arrows[pair] for pair in arrows if ARROW in found.get(pair, ())}
    return actual, found


def _pag(graph: CausalGraph, hidden: set[int]) -> Marks:
    if graph.kind == "pag":
        return marks_of(graph)
    return pag_of(project(member_of(graph), hidden) if hidden else member_of(graph))


def _edges(marks: Marks, positions: list[int]) -> _Edges:
    return {
        (positions[i], positions[j]): (marks[j][i], mark)
        for i, row in enumerate(marks)
        for j, mark in row.items()
        if positions[i] < positions[j]
    }


def _match_nodes(true: CausalGraph, estimated: CausalGraph) -> dict[int, int]:
    """Map each position in `true` that the estimate has, in order, to its position there."""
    keys, estimated_keys = true.nodes, estimated.nodes
    if not set(estimated_keys) <= set(keys):
        # Text formats give every label back as a string.
        as_text = tuple(map(str, keys)), tuple(map(str, estimated_keys))
        if set(as_text[1]) <= set(as_text[0]):
            keys, estimated_keys = as_text
        elif _is_numbered(keys):
            estimated_keys = _numbers(estimated_keys)
        elif _is_numbered(estimated_keys):
            keys = _numbers(keys)
    position = {key: j for j, key in enumerate(estimated_keys)}
    positions = {i: position[key] for i, key in enumerate(keys) if key in position}
    sizes = f"true has {len(keys)} nodes and estimated {len(position)}"
    matched = set(positions.values())
    if unknown := [node for j, node in enumerate(estimated.nodes) if j not in matched]:
        raise ValueError(
            f"The nodes do not match: {sizes}, and true lacks {list_names(unknown)}. "
            "Give both the same labels, isolated nodes included."
        )
    lacking = [node for i, node in enumerate(true.nodes) if i not in positions]
    if lacking and not (_allows_hidden(estimated) and true.kind in ("dag", "mag")):
        raise ValueError(
            f"The nodes do not match: {sizes}, and estimated lacks {list_names(lacking)}. "
            "If they are hidden, pass the PAG of the others as true: see dag_to_pag."
        )
    return positions


def _is_numbered(nodes: tuple[Hashable, ...]) -> bool:
    return set(nodes) == set(range(len(nodes)))


def _numbers(nodes: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """Return each node's position. A number is its own, in whatever order networkx met it."""
    return nodes if _is_numbered(nodes) else tuple(range(len(nodes)))
