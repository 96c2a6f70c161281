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
from functools import partial
from typing import Any

from sklearn.pipeline import Pipeline

from sklearn_rcd._parameters import check_choice, check_flag, list_names
from sklearn_rcd._table import make_frame
from sklearn_rcd.graphs import (
    ARROW,
    SYMBOLS,
    CausalGraph,
    Edges,
    aligned_edges,
    comparable_edges,
    is_numbered,
    read_graph,
)

__all__ = [
    "arrowhead_f1",
    "compare_graphs",
    "make_graph_scorer",
    "shd",
    "skeleton_f1",
    "skeleton_precision",
    "skeleton_recall",
]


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
    actual, found = comparable_edges(true, estimated)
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
    actual, found = comparable_edges(true, estimated)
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
    return _f1(*map(set, comparable_edges(true, estimated)))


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
    return _f1(*map(_arrowheads, comparable_edges(true, estimated)))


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
    actual, found = comparable_edges(true, estimated)
    return sum(actual.get(pair) != found.get(pair) for pair in actual.keys() | found.keys())


def compare_graphs(a: Any, b: Any) -> Any:
    """List the pairs of nodes whose edge differs between two graphs: those that `shd` counts.

    Parameters
    ----------
    a, b : fitted learner, CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
        The graphs, read as :mod:`sklearn_rcd.metrics` describes ``true`` and ``estimated``. So a
        DAG stands for its class.

    Returns
    -------
    pandas.DataFrame
        A row per pair, ``x`` and ``y``. ``edge_a`` and ``edge_b`` are its edges, read from x to y,
        or empty. ``difference`` is "only in a", "only in b" or "marks".

    Examples
    --------
    >>> import networkx as nx
    >>> compare_graphs(nx.DiGraph(["uv", "wv"]), nx.DiGraph(["uv", "uw"]))
       x  y edge_a edge_b difference
    0  u  v    -->    ---      marks
    1  u  w           ---  only in b
    2  v  w    <--         only in a
    """
    labels, first, second = aligned_edges(a, b)
    pairs = sorted(p for p in first.keys() | second.keys() if first.get(p) != second.get(p))
    kinds = {(True, False): "only in a", (False, True): "only in b", (True, True): "marks"}
    columns = {
        "x": [labels[i] for i, _ in pairs],
        "y": [labels[j] for _, j in pairs],
        "edge_a": [SYMBOLS[first[p]] if p in first else "" for p in pairs],
        "edge_b": [SYMBOLS[second[p]] if p in second else "" for p in pairs],
        "difference": [kinds[p in first, p in second] for p in pairs],
    }
    return make_frame(columns, "compare_graphs")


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
    if isinstance(metric, _BoundScorer):
        raise ValueError(
            "A scorer is bound to one true graph, but a metric is needed here. Pass a name such "
            "as 'shd', or a function of the true and the estimated graph."
        )
    if not callable(metric):
        metric = _METRICS[check_choice(metric, "metric, unless a function,", list(_METRICS))]
    if greater_is_better is None:
        greater_is_better = metric is not shd
    sign = 1 if check_flag(greater_is_better, "greater_is_better") else -1
    return _BoundScorer(read_graph(true_graph, "true_graph"), metric, sign)


@dataclass(frozen=True, repr=False)
class _BoundScorer:
    true_graph: CausalGraph
    metric: Callable[[Any, Any], float]
    sign: int

    def __call__(
        self, estimator: Any, X: Any = None, y: Any = None, *, sample_weight: Any = None
    ) -> float:
        estimated = _fitted_graph(estimator, self.true_graph.nodes)
        return float(self.sign * self.metric(self.true_graph, estimated))

    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of each scorer. No weight changes a comparison of graphs."""
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        make = partial(make_graph_scorer, greater_is_better=self.sign > 0)
        return make, (self.true_graph, self.metric)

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
    is_named = not is_numbered(graph.nodes)
    if not steps or (is_named and set(graph.nodes) <= set(true_nodes)):
        return graph
    given = next((s for s in steps if hasattr(s, "n_features_in_")), None)
    has_names = hasattr(given, "feature_names_in_")
    width = getattr(given, "n_features_in_", len(graph.nodes))
    inputs = list(getattr(given, "feature_names_in_", [f"x{i}" for i in range(width)]))
    outputs = list(graph.nodes) if is_named else _names_after(steps, inputs)
    by_name = has_names and not is_numbered(true_nodes)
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
    return range(len(nodes)) if is_numbered(nodes) else nodes


def _f1(actual: set[Any], found: set[Any]) -> float:
    return 2 * len(actual & found) / (len(actual) + len(found)) if actual or found else 1.0


def _arrowheads(edges: Edges) -> set[tuple[tuple[int, int], int]]:
    return {(pair, end) for pair, marks in edges.items() for end in (0, 1) if marks[end] == ARROW}
