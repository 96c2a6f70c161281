"""A whole picture: the layered drawing with its strokes, and a legend below it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from sklearn_rcd._table import Lagged, are_lagged
from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._edge_labels import EdgeLabel, place_labels
from sklearn_rcd.graphs._drawing._style import Key, Look, Stroke, Style
from sklearn_rcd.graphs._drawing._timeline import lag_text, lay_out_in_time
from sklearn_rcd.graphs._theory import Marks

_SAMPLE_LENGTH = 28.0
_ROW_HEIGHT = 15.0
_PADDING = 7.0
_MIN_WIDTH = 400.0


class Edge(NamedTuple):
    route: layout.Route
    stroke: Stroke
    are_hollow: list[bool]
    """Whether each of the route's arrowheads is."""


class Picture(NamedTuple):
    """All that a renderer draws."""

    boxes: list[tuple[layout.Box, Look]]
    edges: list[Edge]
    edge_labels: list[EdgeLabel]
    bands: list[tuple[float, float]]
    """The top and the height of each tier's background."""
    width: float
    height: float
    panel: tuple[float, float, float, float] | None = None
    """The left, top, width and height of the legend."""
    samples: Sequence[Edge] = ()
    swatches: Sequence[tuple[tuple[float, float, float, float], Look]] = ()
    captions: Sequence[tuple[float, float, str]] = ()
    """The left end of each text's baseline, and the text."""


def compose(
    marks: Marks,
    labels: Sequence[Hashable],
    style: Style,
    measure: Callable[[str], float] = layout.estimate_width,
) -> Picture:
    """Lay the graph out and add its legend. `measure` gives the width of a node's text."""
    if are_lagged(labels):
        lags = cast(Sequence[Lagged], labels)
        texts = [style.labels.get(i, lag_text(label)) for i, label in enumerate(lags)]
        drawing, style = lay_out_in_time(marks, lags, texts, measure), style._replace(tiers={})
    else:
        texts = [style.labels.get(i, layout.shorten(label)) for i, label in enumerate(labels)]
        gap = 48 if style.edge_labels else 30
        drawing = layout.lay_out(marks, texts, measure, style.tiers, gap)
    room = max(drawing.width, _MIN_WIDTH) - 2 * (layout.MARGIN + _PADDING)
    placed, right = _flow(style.legend, room, measure)
    # An edge's label may reach past the outermost box.
    overhang = max(map(measure, style.edge_labels.values()), default=0.0)
    width = max(drawing.width + overhang, right + 2 * (_PADDING + layout.MARGIN))
    drawing.shift((width - drawing.width) / 2, 0)

    edges = [
        Edge(
            route,
            style.strokes.get((min(ends), max(ends)), Stroke()),
            [style.bases.get(head) == "data" for head in route.pointing],
        )
        for route in drawing.routes
        for ends in [(route.upper, route.lower)]
    ]
    picture = Picture(
        [(box, style.looks.get(box.node, Look())) for box in drawing.boxes],
        edges,
        place_labels(drawing, style.edge_labels, measure),
        _bands(drawing.boxes, style.tiers),
        width,
        drawing.height,
    )
    return _with_legend(picture, placed, right + 2 * _PADDING) if placed else picture


def _bands(boxes: list[layout.Box], tiers: Mapping[int, int]) -> list[tuple[float, float]]:
    """A node without a tier would seem to be in the band that it lies on, so then there is none."""
    if len(tiers) < len(boxes) or len(set(tiers.values())) < 2:
        return []
    reach = layout.BOX_HEIGHT / 2 + _PADDING
    rows = ([box.centre[1] for box in boxes if tiers[box.node] == t] for t in set(tiers.values()))
    return sorted((min(y) - reach, max(y) - min(y) + 2 * reach) for y in rows)


def _with_legend(picture: Picture, placed: list[tuple[float, float, Key]], width: float) -> Picture:
    left, top = (picture.width - width) / 2, picture.height + 4
    height = placed[-1][1] + _ROW_HEIGHT + _PADDING
    samples, swatches, captions = [], [], []
    for x, y, key in placed:
        x, y = left + _PADDING + x, top + (_PADDING + _ROW_HEIGHT) / 2 + y
        if isinstance(key.sample, Stroke):
            route = layout.level_route(np.array([x, y]), _SAMPLE_LENGTH, key.ends)
            samples.append(Edge(route, key.sample, [key.is_hollow] * len(route.arrowheads)))
        elif key.sample:
            swatches.append(((x + 2, y - 5, _SAMPLE_LENGTH - 4, 10.0), key.sample))
        captions.append((x + _indent(key), y + 0.35 * layout.LEGEND_FONT_SIZE, key.meaning))
    return picture._replace(
        height=top + height + layout.MARGIN,
        panel=(left, top, width, height),
        samples=samples,
        swatches=swatches,
        captions=captions,
    )


def _indent(key: Key) -> float:
    return _SAMPLE_LENGTH + 5 if key.sample else 0.0


def _flow(
    groups: Sequence[Sequence[Key]], room: float, measure: Callable[[str], float]
) -> tuple[list[tuple[float, float, Key]], float]:
    """Place keys as words on lines, with a new line for each group. Also give the right edge."""
    placed = []
    y = right = 0.0
    for group in groups:
        x = 0.0
        for key in group:
            text = measure(key.meaning) * layout.LEGEND_FONT_SIZE / layout.FONT_SIZE
            width = _indent(key) + text
            if x and x + width > room:
                x, y = 0.0, y + _ROW_HEIGHT
            placed.append((x, y, key))
            right = max(right, x + width)
            x += width + 14
        y += _ROW_HEIGHT
    return placed, right
