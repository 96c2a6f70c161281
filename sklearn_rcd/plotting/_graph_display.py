"""The display of a causal graph."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self, TypeAlias

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from sklearn_rcd._parameters import check_choice
from sklearn_rcd.estimators import Background, Evidence, GraphModel, arrowhead_bases, evidence_of
from sklearn_rcd.graphs import (
    ARROW,
    CausalGraph,
    aligned_edges,
    is_legible,
    is_numbered,
    read_graph,
    shorten,
    write_svg,
)
from sklearn_rcd.plotting._canvas import require_matplotlib
from sklearn_rcd.plotting._heatmap import draw_heatmap
from sklearn_rcd.plotting._layered import draw_layered
from sklearn_rcd.plotting._scene import Comparison, Request, Scene, make_scene

_Labels: TypeAlias = Mapping[Any, str] | Sequence[str] | None
_Highlight: TypeAlias = tuple[Hashable, Hashable] | None
_EdgeLabels: TypeAlias = bool | str | Mapping[Any, Any] | None


class GraphDisplay:
    """Drawing of a causal graph with matplotlib.

    Causes are drawn above their effects. Each end of an edge is a plain tail, an arrowhead or a
    circle, and a legend explains the marks in use. :meth:`from_estimator` is the usual way to make
    one, and adds each edge's sign, strength and basis, of which a bare graph knows nothing.
    :meth:`from_comparison` draws two graphs in one.

    Parameters
    ----------
    graph : CausalGraph
        The graph to draw.
    edge_frequency : array-like of shape (n_nodes, n_nodes), default=None
        How often each pair was adjacent, from 0 to 1, in the order of ``graph.nodes``. From 0.9
        up an edge is bold, and below that thin and dashed. It also sets the colour of the heat
        map. Of ``[i, j]`` and ``[j, i]``, the larger is used.
    labels : dict or list of str, default=None
        Texts to print in place of the nodes' names: for some by name or position, or for all.
    highlight : (cause, effect), default=None
        Marks these two nodes, and those that :func:`~sklearn_rcd.inspection.total_effect` adjusts
        for when given the same graph or learner. Fades the edges that lie on no path that may lead
        from the one to the other.
    edge_labels : bool, {"strength", "frequency"} or dict, default=None
        What to print on the edges: their signed strength, their frequency, or numbers or texts by
        pairs of nodes. True is whichever of the first two sets the widths.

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

    _evidence = Evidence()
    _background: Background | None = None
    _comparison: Comparison | None = None
    labels: _Labels = None
    highlight: _Highlight = None
    edge_labels: _EdgeLabels = None

    def __init__(
        self,
        graph: CausalGraph,
        edge_frequency: ArrayLike | None = None,
        *,
        labels: _Labels = None,
        highlight: _Highlight = None,
        edge_labels: _EdgeLabels = None,
    ) -> None:
        self.graph = graph
        self.edge_frequency = edge_frequency
        self.labels = labels
        self.highlight = highlight
        self.edge_labels = edge_labels

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        ax: Any = None,
        view: str = "auto",
        node: Hashable | None = None,
        radius: int = 1,
        labels: _Labels = None,
        highlight: _Highlight = None,
        edge_labels: _EdgeLabels = None,
    ) -> Self:
        """Draw the graph that an estimator learned.

        A positive edge is blue, a negative one orange, and one without a sign grey. Its width is
        its strength, as in ``edge_table()``. An arrowhead that rests on the data is hollow, and one
        that rests on knowledge, time or an experiment is filled. The rows follow the tiers of the
        estimator's knowledge.

        Of a bootstrap, the edges that held in nine resamples of ten are bold, and the others thin
        and dashed. An arrowhead that rests on the data is drawn only if it held as often.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with ``graph_``, a ``Pipeline`` that ends in one, or a search
            whose ``best_estimator_`` is either. If it has an ``edge_frequency_``, that sets the
            lines.
        ax, view, node, radius
            As in :meth:`plot`.
        labels, highlight, edge_labels
            As in :class:`GraphDisplay`.

        Returns
        -------
        display : GraphDisplay
            The display, already plotted.
        """
        learner = _find_learner(estimator)
        display = cls(learner.graph_, getattr(learner, "edge_frequency_", None))
        display.labels, display.highlight, display.edge_labels = labels, highlight, edge_labels
        if isinstance(learner, GraphModel):
            display._evidence, display._background = evidence_of(learner), Background.of(learner)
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
        labels: _Labels = None,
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
        labels
            As in :class:`GraphDisplay`.

        Returns
        -------
        display : GraphDisplay
            The display, already plotted. Its ``graph`` is `b`.
        """
        if not isinstance(names, tuple | list) or len(names) != 2:
            raise ValueError(f"names must be a pair, such as ('true', 'learned'); got {names!r}.")
        sides = [_find_learner(given) if hasattr(given, "fit") else given for given in (a, b)]
        a, b = (
            read_graph(getattr(side, "graph_", side), name)
            for side, name in zip(sides, "ab", strict=True)
        )
        display = cls(b)
        display.labels = labels
        kind = a.kind if a.kind in ("mag", "pag") else b.kind
        display._comparison = Comparison(*aligned_edges(a, b), list(map(shorten, names)), kind)
        display._evidence = Evidence(bases=_compared_bases(display._comparison, *sides))
        return display.plot(ax, node=node, radius=radius)

    def plot(
        self,
        ax: Any = None,
        *,
        view: str = "auto",
        node: Hashable | None = None,
        radius: int = 1,
        labels: _Labels = None,
        highlight: _Highlight = None,
        edge_labels: _EdgeLabels = None,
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
        labels, highlight, edge_labels
            As in :class:`GraphDisplay`. None keeps those of the display.

        Returns
        -------
        display : GraphDisplay
            This display.
        """
        require_matplotlib()
        view = check_choice(view, "view", ("auto", "layered", "heatmap"))
        scene = self._scene(node, radius, labels, highlight, edge_labels)
        has_overlay = bool(highlight or self.highlight or scene.style.edge_labels)
        if view == "auto":
            view = (
                "layered"
                if self._comparison or has_overlay or is_legible(scene.marks)
                else "heatmap"
            )
        if view == "layered":
            drawn = draw_layered(ax, scene.marks, scene.labels, scene.style)
            self.ax_, self.texts_, self.lines_, self.image_ = *drawn, None
        elif self._comparison:
            raise ValueError("A comparison has no heat map. Use node= or metrics.compare_graphs.")
        elif has_overlay:
            raise ValueError("A heat map takes no highlight or edge_labels. Use view='layered'.")
        else:
            self.ax_, self.image_ = draw_heatmap(ax, scene)
            self.texts_, self.lines_ = [], []
        self.figure_, self.view_ = self.ax_.figure, view
        return self

    def to_svg(
        self,
        *,
        node: Hashable | None = None,
        radius: int = 1,
        labels: _Labels = None,
        highlight: _Highlight = None,
        edge_labels: _EdgeLabels = None,
    ) -> str:
        """Return the layered drawing as SVG, in which labels stay text.

        Parameters
        ----------
        node, radius, labels, highlight, edge_labels
            As in :meth:`plot`.

        Returns
        -------
        text : str
            An SVG image with a transparent background.
        """
        scene = self._scene(node, radius, labels, highlight, edge_labels)
        return write_svg(scene.marks, scene.labels, scene.style)

    def _scene(self, node: Hashable | None, radius: int, *options: Any) -> Scene:
        if not isinstance(self.graph, CausalGraph):
            raise TypeError(
                f"graph must be a CausalGraph; got {type(self.graph).__name__}. Use "
                "GraphDisplay.from_estimator for an estimator, or CausalGraph.from_networkx."
            )
        own = self.labels, self.highlight, self.edge_labels
        chosen = (a if a is not None else b for a, b in zip(options, own, strict=True))
        request = Request(node, radius, *chosen)
        return make_scene(
            self.graph,
            self._background,
            self.edge_frequency,
            self._evidence,
            self._comparison,
            request,
        )


def _compared_bases(compared: Comparison, a: Any, b: Any) -> dict[tuple[int, int], str]:
    """Return the basis of each arrowhead drawn, by the learner whose edge it is on."""
    if not any(isinstance(side, GraphModel) for side in (a, b)):
        return {}
    place = {label: i for i, label in enumerate(compared.labels)}
    bases: dict[tuple[int, int], str] = {}
    for side, edges in ((a, compared.a), (b, compared.b)):
        own, otherwise = {}, "the graph given"
        if isinstance(side, GraphModel):
            nodes = side.graph_.nodes
            at = range(len(nodes)) if is_numbered(nodes) else [place.get(n, -1) for n in nodes]
            own = {(at[i], at[j]): basis for (i, j), basis in arrowhead_bases(side).items()}
            otherwise = "data"
        for i, j in edges:
            bases |= {head: own.get(head, otherwise) for head in ((i, j), (j, i))}
    marks = compared.union()
    return {(i, j): basis for (i, j), basis in bases.items() if marks[i][j] == ARROW}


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
