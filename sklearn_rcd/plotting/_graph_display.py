"""The display of a causal graph."""

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import ColumnIndex, check_choice, check_integer
from sklearn_rcd.estimators import ShowsGraph, edge_strengths
from sklearn_rcd.graphs import (
    CausalGraph,
    Edges,
    Marks,
    Style,
    aligned_edges,
    is_legible,
    marks_of,
    read_graph,
    shorten,
    style_by_difference,
    style_by_strength,
    write_svg,
)
from sklearn_rcd.plotting._canvas import require_matplotlib
from sklearn_rcd.plotting._heatmap import draw_heatmap
from sklearn_rcd.plotting._layered import draw_layered

_Value = TypeVar("_Value")


class _Comparison(NamedTuple):
    labels: list[Hashable]
    a: Edges
    b: Edges
    names: list[str]
    kind: str

    def union(self) -> Marks:
        marks: Marks = [{} for _ in self.labels]
        for (i, j), ends in (self.a | self.b).items():
            marks[j][i], marks[i][j] = ends
        return marks


class _Scene(NamedTuple):
    """The part of the graph that is to be drawn."""

    marks: Marks
    labels: list[Hashable]
    style: Style
    frequency: NDArray[np.float64] | None
    focus: int | None


class GraphDisplay:
    """Drawing of a causal graph with matplotlib.

    Causes are drawn above their effects. Each end of an edge is a plain tail, an arrowhead or a
    circle, and a legend explains the marks in use. :meth:`from_estimator` is the usual way to make
    one, and adds each edge's sign and strength. :meth:`from_comparison` draws two graphs in one.

    Parameters
    ----------
    graph : CausalGraph
        The graph to draw.
    edge_frequency : array-like of shape (n_nodes, n_nodes), default=None
        How often each pair was adjacent, from 0 to 1, in the order of ``graph.nodes``. It sets
        the width of the edges and the colour of the heat map. Of ``[i, j]`` and ``[j, i]``, the
        larger is used.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes drawn on.
    figure_ : matplotlib Figure
        The figure that holds them.
    view_ : {"layered", "heatmap"}
        The view that was drawn.
    texts_ : list of matplotlib Text
        The label of each node drawn, in node order. Empty for a heat map.
    lines_ : list of matplotlib PathPatch
        The line of each edge drawn. Empty for a heat map.
    image_ : matplotlib AxesImage or None
        The heat map, if that is the view.

    Examples
    --------
    >>> from sklearn_rcd import CausalGraph
    >>> from sklearn_rcd.plotting import GraphDisplay
    >>> graph = CausalGraph.from_dagitty("pag { rain @-> wet <-@ sprinkler }")
    >>> display = GraphDisplay(graph).plot()
    >>> [text.get_text() for text in display.texts_]
    ['rain', 'wet', 'sprinkler']
    """

    _strengths: Mapping[tuple[int, int], tuple[float, int]] = MappingProxyType({})
    _comparison: _Comparison | None = None

    def __init__(self, graph: CausalGraph, edge_frequency: ArrayLike | None = None) -> None:
        self.graph = graph
        self.edge_frequency = edge_frequency

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        ax: Any = None,
        view: str = "auto",
        node: Hashable | None = None,
        radius: int = 1,
    ) -> Self:
        """Draw the graph that an estimator learned.

        A positive edge is blue, a negative one orange, and one without a sign grey. Its width is
        its strength, as in ``edge_table()``.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with ``graph_``, a ``Pipeline`` that ends in one, or a search
            whose ``best_estimator_`` is either. If it has an ``edge_frequency_``, that sets the
            widths.
        ax, view, node, radius
            As in :meth:`plot`.

        Returns
        -------
        display : GraphDisplay
            The display, already plotted.
        """
        learner = _find_learner(estimator)
        display = cls(learner.graph_, getattr(learner, "edge_frequency_", None))
        if isinstance(learner, ShowsGraph):
            display._strengths = edge_strengths(learner)
        return display.plot(ax, view=view, node=node, radius=radius)

    @classmethod
    def from_comparison(
        cls,
        a: Any,
        b: Any,
        *,
        names: Sequence[str] = ("a", "b"),
        ax: Any = None,
        node: Hashable | None = None,
        radius: int = 1,
    ) -> Self:
        """Draw the edges of two graphs in layers, so that those that differ stand out.

        Parameters
        ----------
        a, b : fitted learner, CausalGraph, networkx graph or matrix of shape (n_nodes, n_nodes)
            The graphs, as in :func:`~sklearn_rcd.metrics.compare_graphs`. Where their marks
            differ, those of `b` are drawn.
        names : pair of str, default=("a", "b")
            What the legend calls them.
        ax, node, radius
            As in :meth:`plot`.

        Returns
        -------
        display : GraphDisplay
            The display, already plotted. Its ``graph`` is `b`.
        """
        if not isinstance(names, tuple | list) or len(names) != 2:
            raise ValueError(f"names must be a pair, such as ('true', 'learned'); got {names!r}.")
        a, b = (
            read_graph(_find_learner(given).graph_ if hasattr(given, "fit") else given, name)
            for given, name in ((a, "a"), (b, "b"))
        )
        display = cls(b)
        kind = a.kind if a.kind in ("mag", "pag") else b.kind
        display._comparison = _Comparison(*aligned_edges(a, b), list(map(shorten, names)), kind)
        return display.plot(ax, node=node, radius=radius)

    def plot(
        self, ax: Any = None, *, view: str = "auto", node: Hashable | None = None, radius: int = 1
    ) -> Self:
        """Draw the graph.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; the drawing scales to fit. None makes a figure of a suitable size.
        view : {"auto", "layered", "heatmap"}, default="auto"
            Nodes and edges, or the adjacency matrix. ``"auto"`` is layered up to 120 nodes and
            200 edges. ``"layered"`` takes at most 600 nodes and 1000 edges.
        node : str or int, default=None
            Draw only the neighbourhood of this node, given by name or by position.
        radius : int, default=1
            The neighbourhood holds the nodes at most this many edges from `node`.

        Returns
        -------
        display : GraphDisplay
            This display.
        """
        require_matplotlib()
        view = check_choice(view, "view", ("auto", "layered", "heatmap"))
        scene = self._scene(node, radius)
        if view == "auto":
            view = "layered" if self._comparison or is_legible(scene.marks) else "heatmap"
        if view == "layered":
            drawn = draw_layered(ax, scene.marks, scene.labels, scene.style, scene.focus)
            self.ax_, self.texts_, self.lines_, self.image_ = *drawn, None
        elif self._comparison:
            raise ValueError("A comparison has no heat map. Use node= or metrics.compare_graphs.")
        else:
            self.ax_, self.image_ = draw_heatmap(ax, scene.marks, scene.labels, scene.frequency)
            self.texts_, self.lines_ = [], []
        self.figure_, self.view_ = self.ax_.figure, view
        return self

    def to_svg(self, *, node: Hashable | None = None, radius: int = 1) -> str:
        """Return the layered drawing as SVG, in which labels stay text.

        Parameters
        ----------
        node, radius
            As in :meth:`plot`.

        Returns
        -------
        text : str
            An SVG image with a transparent background.
        """
        scene = self._scene(node, radius)
        return write_svg(scene.marks, scene.labels, scene.style)

    def _scene(self, node: Hashable | None, radius: int) -> _Scene:
        if not isinstance(self.graph, CausalGraph):
            raise TypeError(
                f"graph must be a CausalGraph; got {type(self.graph).__name__}. Use "
                "GraphDisplay.from_estimator for an estimator, or CausalGraph.from_networkx."
            )
        radius, compared = check_integer(radius, "radius", 1), self._comparison
        marks, labels, kind = marks_of(self.graph), list(self.graph.nodes), self.graph.kind
        if compared:
            marks, labels, kind = compared.union(), compared.labels, compared.kind
        frequency = _check_frequency(self.edge_frequency, len(labels))
        kept, focus = {i: i for i in range(len(labels))}, None
        if node is not None:
            centre = ColumnIndex(labels).position(node, "node")
            kept = _neighbourhood(marks, centre, radius)
            marks = [{kept[j]: mark for j, mark in marks[i].items() if j in kept} for i in kept]
            labels, focus = [labels[i] for i in kept], kept[centre]
        shares = None
        if frequency is not None:
            frequency = frequency[np.ix_(list(kept), list(kept))]
            frequency = np.maximum(frequency, frequency.T)
            shares = {(i, j): frequency[i, j] for i, row in enumerate(marks) for j in row if i < j}
        if compared:
            a, b = _among(compared.a, kept), _among(compared.b, kept)
            style = style_by_difference(a, b, compared.names)
        else:
            style = style_by_strength(_among(self._strengths, kept), shares)
        return _Scene(marks, labels, style.with_marks_of(marks, kind), frequency, focus)


def _among(
    by_pair: Mapping[tuple[int, int], _Value], kept: dict[int, int]
) -> dict[tuple[int, int], _Value]:
    return {
        (kept[i], kept[j]): value for (i, j), value in by_pair.items() if i in kept and j in kept
    }


def _find_learner(estimator: Any) -> Any:
    """Look inside pipelines and searches for the estimator that holds the graph."""
    if isinstance(estimator, Pipeline):
        return _find_learner(estimator[-1])
    if hasattr(estimator, "best_estimator_"):
        return _find_learner(estimator.best_estimator_)
    if hasattr(estimator, "graph_"):
        return estimator
    if isinstance(estimator, CausalGraph):
        raise TypeError("This is a graph, not an estimator. Use GraphDisplay(graph).plot().")
    check_is_fitted(estimator)
    raise ValueError(
        f"{type(estimator).__name__} has no graph_ to draw. Pass a causal discovery estimator, "
        "a Pipeline that ends in one, or a search fitted with refit=True."
    )


def _check_frequency(frequency: Any, size: int) -> NDArray[np.float64] | None:
    if frequency is None:
        return None
    rule = f"edge_frequency must be a {size} by {size} array of numbers from 0 to 1"
    try:
        array = np.asarray(frequency, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{rule}; got {type(frequency).__name__}.") from error
    if array.shape != (size, size):
        raise ValueError(f"{rule}; got shape {array.shape}.")
    if not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"{rule}; got values from {array.min():g} to {array.max():g}.")
    return array


def _neighbourhood(marks: Marks, centre: int, radius: int) -> dict[int, int]:
    """Number, in node order, the nodes at most `radius` edges from `centre`."""
    reached, frontier = {centre}, {centre}
    for _ in range(min(radius, len(marks))):
        frontier = {j for i in frontier for j in marks[i]} - reached
        reached |= frontier
    return {node: position for position, node in enumerate(sorted(reached))}
