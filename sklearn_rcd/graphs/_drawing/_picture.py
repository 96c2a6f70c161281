"""A whole picture: the layered drawing with its strokes, and a legend below it."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._style import Key, Stroke, Style
from sklearn_rcd.graphs._theory import Marks

_SAMPLE_LENGTH = 28.0
_ROW_HEIGHT = 15.0
_PADDING = 7.0
_MIN_WIDTH = 340.0


class Picture(NamedTuple):
    """All that a renderer draws."""

    boxes: list[layout.Box]
    edges: list[tuple[layout.Route, Stroke]]
    samples: list[tuple[layout.Route, Stroke]]
    captions: list[tuple[float, float, str]]
    """The left end of each text's baseline, and the text."""
    panel: tuple[float, float, float, float] | None
    """The left, top, width and height of the legend."""
    width: float
    height: float


def compose(
    marks: Marks,
    labels: Sequence[Hashable],
    style: Style,
    measure: Callable[[str], float] = layout.estimate_width,
) -> Picture:
    """Lay the graph out and add its legend. `measure` gives the width of a node's text."""
    drawing = layout.lay_out(marks, labels, measure)
    strokes = {frozenset(pair): stroke for pair, stroke in style.strokes.items()}
    edges = [(r, strokes.get(frozenset((r.upper, r.lower)), Stroke())) for r in drawing.routes]
    if not style.legend:
        return Picture(drawing.boxes, edges, [], [], None, drawing.width, drawing.height)

    room = max(drawing.width, _MIN_WIDTH) - 2 * (layout.MARGIN + _PADDING)
    placed, right = _flow(style.legend, room, measure)
    panel_width, panel_height = right + 2 * _PADDING, placed[-1][1] + _ROW_HEIGHT + _PADDING
    width = max(drawing.width, panel_width + 2 * layout.MARGIN)
    drawing.shift((width - drawing.width) / 2, 0)
    left, top = (width - panel_width) / 2, drawing.height + 4
    samples, captions = [], []
    for x, y, key in placed:
        start = np.array([left + _PADDING + x, top + (_PADDING + _ROW_HEIGHT) / 2 + y])
        samples.append((layout.level_route(start, _SAMPLE_LENGTH, key.ends), key.stroke))
        baseline = start[1] + 0.35 * layout.LEGEND_FONT_SIZE
        captions.append((start[0] + _SAMPLE_LENGTH + 5, baseline, key.meaning))
    panel = left, top, panel_width, panel_height
    height = top + panel_height + layout.MARGIN
    return Picture(drawing.boxes, edges, samples, captions, panel, width, height)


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
            width = _SAMPLE_LENGTH + 5 + text
            if x and x + width > room:
                x, y = 0.0, y + _ROW_HEIGHT
            placed.append((x, y, key))
            right = max(right, x + width)
            x += width + 14
        y += _ROW_HEIGHT
    return placed, right
