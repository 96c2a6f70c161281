"""From what a display was given to what a renderer draws."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from math import isnan
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd._parameters import ColumnLookup, check_integer
from sklearn_rcd._table import are_lagged
from sklearn_rcd.estimators import Assumptions, Background, Evidence, identify
from sklearn_rcd.graphs import (
    FOCUS,
    CausalGraph,
    Edges,
    Marks,
    Style,
    edges_on_paths,
    layout,
    limits_of,
    marks_of,
    position_of,
    style_by_difference,
    style_by_strength,
    with_highlight,
)

_Value = TypeVar("_Value")
_Pair: TypeAlias = tuple[int, int]


class Comparison(NamedTuple):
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


class Request(NamedTuple):
    """The options of one picture, as the user gave them."""

    node: Hashable | None
    radius: int
    labels: Any
    highlight: Any
    edge_labels: Any


class Scene(NamedTuple):
    """The part of the graph that is to be drawn, numbered from 0."""

    marks: Marks
    labels: list[Hashable]
    style: Style
    frequency: NDArray[np.float64] | None
    evidence: Evidence


def make_scene(
    graph: CausalGraph,
    background: Background | None,
    edge_frequency: Any,
    evidence: Evidence,
    compared: Comparison | None,
    request: Request,
) -> Scene:
    marks, names, kind = evidence.drawn(marks_of(graph)), list(graph.nodes), graph.kind
    if compared:
        marks, names, kind = compared.union(), compared.labels, compared.kind
    index, radius = ColumnLookup(names), check_integer(request.radius, "radius", 1)
    frequency = _check_frequency(edge_frequency, len(names))
    shares = {}
    if frequency is not None:
        frequency = np.maximum(frequency, frequency.T)
        shares = {(i, j): frequency[i, j] for i, row in enumerate(marks) for j in row if i < j}
    texts = _read_labels(request.labels, index, names)
    notes = _read_edge_labels(request.edge_labels, index, marks, evidence, shares)

    kept, looks = {i: i for i in range(len(names))}, {}
    if request.node is not None:
        centres = _lags_of(request.node, names) or [index.position(request.node, "node")]
        kept = _neighbourhood(marks, centres, radius)
        marks = [{kept[j]: mark for j, mark in marks[i].items() if j in kept} for i in kept]
        looks = {kept[centre]: FOCUS for centre in centres}
        frequency = None if frequency is None else frequency[np.ix_(list(kept), list(kept))]
    evidence = Evidence(
        _among(evidence.strengths, kept),
        _among(evidence.bases, kept),
        {kept[i]: tier for i, tier in evidence.tiers.items() if i in kept},
        _among(evidence.unstable, kept),
    )
    if compared:
        a, b = _among(compared.a, kept), _among(compared.b, kept)
        style = style_by_difference(a, b, compared.names)
    else:
        style = style_by_strength(evidence.strengths, _among(shares, kept))
    style = style._replace(
        bases=evidence.bases,
        tiers=evidence.tiers,
        looks=looks,
        labels={kept[i]: text for i, text in texts.items() if i in kept},
        edge_labels=_among(notes, kept),
    )
    if request.highlight is not None:
        if compared:
            raise ValueError("A comparison takes no highlight. Draw each graph by itself.")
        assumed = Assumptions(graph, background, limits_of(graph, ()))
        style = _highlighted(style, assumed, request.highlight, marks, kept)
    style = style.with_marks_of(marks, kind, bool(evidence.unstable))
    return Scene(marks, [names[i] for i in kept], style, frequency, evidence)


def _highlighted(
    style: Style, assumed: Assumptions, highlight: Any, marks: Marks, kept: dict[int, int]
) -> Style:
    if not isinstance(highlight, tuple | list) or len(highlight) != 2:
        raise ValueError(f"highlight must be a pair (cause, effect); got {highlight!r}.")
    graph = assumed.graph
    causes, (effect, *_) = (
        _lags_of(node, graph.nodes) or [position_of(graph, node, "highlight")] for node in highlight
    )
    by_cause = {x: edges_on_paths(marks_of(graph), x, effect) for x in causes if x != effect}
    if not by_cause:
        raise ValueError(f"highlight needs two different nodes; got {highlight!r}.")
    causes = [x for x in by_cause if by_cause[x]] or [min(by_cause)]
    adjusted, caption = _adjustment(assumed, causes[0], effect)
    paths = {edge for edges in by_cause.values() for edge in edges}
    if not kept.keys() >= {*causes, effect, *adjusted}.union(*paths):
        raise ValueError(
            "The neighbourhood of node leaves out a part of what highlight shows. Raise radius, or "
            "drop node."
        )
    return with_highlight(
        style,
        marks,
        [kept[i] for i in (*causes, effect)],
        {(kept[i], kept[j]) for i, j in paths},
        [kept[i] for i in adjusted],
        caption,
    )


def _adjustment(assumed: Assumptions, cause: int, effect: int) -> tuple[Collection[int], str]:
    """Return the nodes that `total_effect` adjusts for, and what the legend says of them."""
    if are_lagged(assumed.graph.nodes):
        # The adjustment reaches back beyond the lags that are drawn.
        return (), "adjustment not shown"
    try:
        first, *others = identify(assumed, cause, effect, frozenset())
    except ValueError:
        return (), "no adjustment set exists"
    if others:
        return (), "adjustment depends on open directions"
    return (first.given, "adjusted for") if first.given else ((), "adjust for nothing")


def _lags_of(series: Any, nodes: Any) -> list[int]:
    """Return the nodes of a series that is given by name, the present one first."""
    if not (isinstance(series, str) and are_lagged(nodes)):
        return []
    return [i for i, node in enumerate(nodes) if str(node.name) == series]


def _read_labels(labels: Any, index: ColumnLookup, nodes: Any) -> dict[int, str]:
    if labels is None:
        return {}
    if isinstance(labels, Mapping):
        by_series = {
            i: layout.printable(f"{text} (t-{nodes[i].lag})" if nodes[i].lag else text)
            for series, text in labels.items()
            for i in _lags_of(series, nodes)
        }
        return by_series | {
            index.position(node, "labels"): layout.printable(text)
            for node, text in labels.items()
            if not _lags_of(node, nodes)
        }
    if isinstance(labels, Sequence) and not isinstance(labels, str) and len(labels) == len(nodes):
        return dict(enumerate(map(layout.printable, labels)))
    raise ValueError(
        "labels must be a dict of texts by node, such as {'wt82': 'Weight in 1982'}, or a list of "
        f"{len(nodes)} texts; got {labels!r}."
    )


def _read_edge_labels(
    given: Any, index: ColumnLookup, marks: Marks, evidence: Evidence, shares: Mapping[_Pair, float]
) -> dict[_Pair, str]:
    if given is None or given is False:
        return {}
    if isinstance(given, Mapping):
        return dict(_read_edge_label(edge, value, index, marks) for edge, value in given.items())
    if given is True:
        given = "frequency" if shares else "strength"
    if not isinstance(given, str) or given not in ("strength", "frequency"):
        raise ValueError(
            "edge_labels must be True, 'strength', 'frequency' or a dict such as "
            f"{{('a', 'b'): 0.5}}; got {given!r}."
        )
    if given == "frequency":
        texts = {edge: f"{share:.0%}" for edge, share in shares.items()}
    else:
        signs = {1: "+", -1: "\u2212", 0: ""}
        measured = {edge: v for edge, v in evidence.strengths.items() if not isnan(v[0])}
        texts = {edge: f"{signs[sign]}{size:.2f}" for edge, (size, sign) in measured.items()}
    if any(marks) and not texts:
        raise ValueError(
            f"These edges have no {given} to print. Give edge_labels a dict such as "
            "{('a', 'b'): 0.5}, or draw a fitted learner with from_estimator: for a frequency, a "
            "BootstrapDiscovery."
        )
    return texts


def _read_edge_label(edge: Any, value: Any, index: ColumnLookup, marks: Marks) -> tuple[_Pair, str]:
    if not isinstance(edge, tuple) or len(edge) != 2:
        raise ValueError(f"The keys of edge_labels must be pairs of nodes; got {edge!r}.")
    i, j = sorted(index.position(node, "edge_labels") for node in edge)
    if j not in marks[i]:
        raise ValueError(f"edge_labels names {edge!r}, which is no edge of the graph. Drop it.")
    if isinstance(value, Real):
        value = format(float(value), ".3g" if abs(float(value)) < 100 else ",.0f")
    return (i, j), layout.shorten(value)


def _among(by_pair: Mapping[_Pair, _Value], kept: dict[int, int]) -> dict[_Pair, _Value]:
    return {
        (kept[i], kept[j]): value for (i, j), value in by_pair.items() if i in kept and j in kept
    }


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


def _neighbourhood(marks: Marks, centres: list[int], radius: int) -> dict[int, int]:
    """Number, in node order, the nodes at most `radius` edges from the `centres`."""
    reached, frontier = set(centres), set(centres)
    for _ in range(min(radius, len(marks))):
        frontier = {j for i in frontier for j in marks[i]} - reached
        reached |= frontier
    return {node: position for position, node in enumerate(sorted(reached))}
