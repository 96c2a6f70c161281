"""A layered drawing on matplotlib axes. One data unit is one point of the layout."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sklearn_rcd.graphs import Marks, Stroke, Style, compose, layout
from sklearn_rcd.plotting._canvas import VERBATIM, make_axes

_FOCUS_COLOR = "#ffe2a8"
_MAX_ZOOM = 1.4
_MAX_INCHES = 30

# Setters of font sizes and line widths, each with its value at a scale of one.
_Sizes = list[tuple[Callable[[float], None], float]]


def draw_layered(
    ax: Any,
    marks: Marks,
    labels: Sequence[Hashable],
    style: Style,
    focus: int | None,
) -> tuple[Any, list[Any], list[Any]]:
    """Draw the graph and return the axes, a text per node and a line per edge."""
    picture = compose(marks, labels, style, _measure)
    size = np.array([picture.width, picture.height])
    inches = size / 72 * min(1.2, _MAX_INCHES * 72 / size.max())
    ax = make_axes(ax, tuple(np.maximum(inches + 0.1, (2.0, 1.0))))
    # Roomy axes get a margin, so that three nodes do not fill a page.
    margin = np.maximum(ax.bbox.size * 72 / ax.figure.dpi / _MAX_ZOOM - size, 0) / 2
    if (margin == 0).any():
        margin[:] = 0
    ax.set(xlim=(-margin[0], size[0] + margin[0]), ylim=(size[1] + margin[1], -margin[1]))
    ax.set_aspect("equal")
    ax.set_axis_off()

    sizes: _Sizes = []
    texts = [_draw_box(ax, box, box.node == focus, sizes) for box in picture.boxes]
    lines = [_draw_route(ax, route, stroke, sizes) for route, stroke in picture.edges]
    if picture.panel:
        _draw_panel(ax, *picture.panel)
    for route, stroke in picture.samples:
        _draw_route(ax, route, stroke, sizes)
    for x, y, caption in picture.captions:
        _draw_text(ax, x, y, caption, layout.LEGEND_FONT_SIZE, sizes)
    _scale_with_axes(ax, sizes, [(texts[box.node], box.width) for box in picture.boxes])
    return ax, texts, lines


def _measure(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=layout.FONT_SIZE)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def _draw_box(ax: Any, box: layout.Box, is_focus: bool, sizes: _Sizes) -> Any:
    from matplotlib.patches import FancyBboxPatch

    x, y = box.centre
    outline = FancyBboxPatch(
        (x - box.width / 2, y - layout.BOX_HEIGHT / 2),
        box.width,
        layout.BOX_HEIGHT,
        boxstyle=f"round,pad=0,rounding_size={layout.CORNER_RADIUS}",
        facecolor=_FOCUS_COLOR if is_focus else layout.BOX_COLOR,
        edgecolor=layout.BORDER_COLOR,
        zorder=2,
    )
    ax.add_artist(outline)
    sizes.append((outline.set_linewidth, 1.0))
    text = _draw_text(ax, x, y + 0.35 * layout.FONT_SIZE, box.text, layout.FONT_SIZE, sizes)
    text.set(ha="center")
    return text


def _draw_text(ax: Any, x: float, baseline: float, words: str, size: float, sizes: _Sizes) -> Any:
    text = ax.text(x, baseline, words, color=layout.TEXT_COLOR, fontsize=size, **VERBATIM)
    text.set(clip_on=True, in_layout=False)
    sizes.append((text.set_fontsize, size))
    return text


def _draw_panel(ax: Any, left: float, top: float, width: float, height: float) -> None:
    from matplotlib.patches import Rectangle

    ax.add_artist(Rectangle((left, top), width, height, color=layout.PANEL_COLOR, zorder=0))


def _draw_route(ax: Any, route: layout.Route, stroke: Stroke, sizes: _Sizes) -> Any:
    from matplotlib.patches import Circle, PathPatch, Polygon
    from matplotlib.path import Path

    path = Path(route.curve, [Path.MOVETO] + [Path.CURVE4] * (len(route.curve) - 1))
    line = ax.add_artist(PathPatch(path, fill=False, color=stroke.color, linewidth=stroke.width))
    if stroke.dashes:  # matplotlib counts them in line widths
        line.set_linestyle((0, tuple(length / stroke.width for length in stroke.dashes)))
    sizes.append((line.set_linewidth, stroke.width))
    for corners in route.arrowheads:
        head = Polygon(corners, color=stroke.color, linewidth=stroke.outline, joinstyle="round")
        sizes.append((ax.add_artist(head).set_linewidth, stroke.outline))
    for centre in route.circles:
        ring = Circle(tuple(centre), layout.CIRCLE_RADIUS, fill=False, color=stroke.color)
        sizes.append((ax.add_artist(ring).set_linewidth, layout.LINE_WIDTH))
    return line


def _scale_with_axes(ax: Any, sizes: _Sizes, fits: list[tuple[Any, float]]) -> None:
    """Keep fonts and lines in proportion to the boxes, however the axes are resized or zoomed."""
    from matplotlib.artist import Artist

    # An artist that is drawn before the others is the only hook that sees the final axes size.
    hook = Artist()
    hook.set(zorder=-1, in_layout=False)
    hook.draw = partial(_rescale, ax, sizes, fits)  # type: ignore[method-assign]
    ax.add_artist(hook)


def _rescale(ax: Any, sizes: _Sizes, fits: list[tuple[Any, float]], renderer: Any) -> None:
    origin, unit = ax.transData.transform([(0, 0), (1, 0)])
    pixels = abs(unit[0] - origin[0])
    for setter, size in sizes:
        setter(size * pixels * 72 / ax.figure.dpi)
    # Small glyphs snap to whole pixels, which can make a label wider than it was measured.
    for text, width in fits:
        while text.get_window_extent(renderer).width > width * pixels and text.get_fontsize() > 1.1:
            text.set_fontsize(text.get_fontsize() / 1.1)
