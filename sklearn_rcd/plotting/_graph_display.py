"""The display of a causal graph."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import ColumnIndex, check_choice, check_integer
from sklearn_rcd.graphs import CausalGraph, Marks, is_legible, marks_of
from sklearn_rcd.plotting._canvas import require_matplotlib
from sklearn_rcd.plotting._heatmap import draw_heatmap
from sklearn_rcd.plotting._layered import draw_layered


class GraphDisplay:
    """Drawing of a causal graph with matplotlib.

    Causes are drawn above their effects. Each end of an edge is a plain tail, an arrowhead or a
    circle. :meth:`from_estimator` is the usual way to make one.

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

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with ``graph_``, a ``Pipeline`` that ends in one, or a search
            whose ``best_estimator_`` is either. Its ``edge_frequency_`` is used if it has one.
        ax, view, node, radius
            As in :meth:`plot`.

        Returns
        -------
        display : GraphDisplay
            The display, already plotted.
        """
        learner = _find_learner(estimator)
        display = cls(learner.graph_, getattr(learner, "edge_frequency_", None))
        return display.plot(ax, view=view, node=node, radius=radius)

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
        if not isinstance(self.graph, CausalGraph):
            raise TypeError(
                f"graph must be a CausalGraph; got {type(self.graph).__name__}. Use "
                "GraphDisplay.from_estimator for an estimator, or CausalGraph.from_networkx."
            )
        view = check_choice(view, "view", ("auto", "layered", "heatmap"))
        radius = check_integer(radius, "radius", 1)
        marks, labels, focus = marks_of(self.graph), list(self.graph.nodes), None
        frequency = _check_frequency(self.edge_frequency, len(labels))
        if node is not None:
            centre = ColumnIndex(labels).position(node, "node")
            kept = _neighbourhood(marks, centre, radius)
            marks = [{kept[j]: mark for j, mark in marks[i].items() if j in kept} for i in kept]
            labels, focus = [labels[i] for i in kept], kept[centre]
            if frequency is not None:
                frequency = frequency[np.ix_(list(kept), list(kept))]
        if frequency is not None:
            frequency = np.maximum(frequency, frequency.T)
        if view == "auto":
            view = "layered" if is_legible(marks) else "heatmap"

        if view == "layered":
            self.ax_, self.texts_, self.lines_ = draw_layered(ax, marks, labels, frequency, focus)
            self.image_ = None
        else:
            self.ax_, self.image_ = draw_heatmap(ax, marks, labels, frequency)
            self.texts_, self.lines_ = [], []
        self.figure_, self.view_ = self.ax_.figure, view
        return self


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
