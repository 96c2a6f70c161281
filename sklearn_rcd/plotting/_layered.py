"""A layered drawing on matplotlib axes. One data unit is one point of the layout."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sklearn_rcd.graphs import Edge, Look, Marks, Style, compose, layout
from sklearn_rcd.plotting._canvas import VERBATIM, make_axes

_MAX_ZOOM = 1.4
_MAX_INCHES = 30

# Setters of font sizes and line widths, each with its value at a scale of one.
_Sizes = list[tuple[Callable[[float], None], float]]


def draw_layered(
    ax: Any, marks: Marks, labels: Sequence[Hashable], style: Style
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
    for top, height in picture.bands:
        _draw_panel(ax, 0, top, picture.width, height, layout.BAND_COLOR, layout.BAND_OPACITY)
    texts = []
    for box, look in picture.boxes:
        _draw_box(ax, *box.bounds, look, sizes)
        x, y = box.centre
        texts.append(_draw_centred(ax, x, y, box.text, layout.FONT_SIZE, sizes))
    lines = [_draw_edge(ax, edge, sizes) for edge in picture.edges]
    for words, (x, y), width, k in picture.edge_labels:
        height, opacity = layout.EDGE_LABEL_HEIGHT, picture.edges[k].stroke.opacity
        _draw_panel(ax, x - width / 2, y - height / 2, width, height, opacity=opacity).set_zorder(2)
        _draw_centred(ax, x, y, words, layout.EDGE_FONT_SIZE, sizes).set_alpha(opacity)
    if picture.panel:
        _draw_panel(ax, *picture.panel)
    for edge in picture.samples:
        _draw_edge(ax, edge, sizes)
    for place, look in picture.swatches:
        _draw_box(ax, *place, look, sizes)
    for x, y, caption in picture.captions:
        _draw_text(ax, x, y, caption, layout.LEGEND_FONT_SIZE, sizes)
    _scale_with_axes(
        ax, sizes, list(zip(texts, (box.width for box, _ in picture.boxes), strict=True))
    )
    return ax, texts, lines


def _measure(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=layout.FONT_SIZE)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def _draw_box(
    ax: Any, left: float, top: float, width: float, height: float, look: Look, sizes: _Sizes
) -> None:
    from matplotlib.patches import FancyBboxPatch

    shape = f"round,pad=0,rounding_size={layout.CORNER_RADIUS * height / layout.BOX_HEIGHT}"
    box = FancyBboxPatch((left, top), width, height, boxstyle=shape, zorder=2)
    box.set(facecolor=look.fill, edgecolor=look.border)
    _add_outline(ax, box, look.width, sizes, look.dashes)


def _add_outline(
    ax: Any, patch: Any, width: float, sizes: _Sizes, dashes: Sequence[float] = ()
) -> Any:
    patch.set_linewidth(width)
    if dashes:  # matplotlib counts them in line widths
        patch.set_linestyle((0, tuple(length / width for length in dashes)))
    sizes.append((patch.set_linewidth, width))
    return ax.add_artist(patch)


def _draw_centred(ax: Any, x: float, y: float, words: str, size: float, sizes: _Sizes) -> Any:
    text = _draw_text(ax, x, y + 0.35 * size, words, size, sizes)
    text.set(ha="center")
    return text


def _draw_text(ax: Any, x: float, baseline: float, words: str, size: float, sizes: _Sizes) -> Any:
    text = ax.text(x, baseline, words, color=layout.TEXT_COLOR, fontsize=size, **VERBATIM)
    text.set(clip_on=True, in_layout=False)
    sizes.append((text.set_fontsize, size))
    return text


def _draw_panel(
    ax: Any,
    left: float,
    top: float,
    width: float,
    height: float,
    color: str = layout.PANEL_COLOR,
    opacity: float = 1.0,
) -> Any:
    from matplotlib.patches import Rectangle

    panel = Rectangle((left, top), width, height, color=color, alpha=opacity, lw=0, zorder=0)
    return ax.add_artist(panel)


def _draw_edge(ax: Any, edge: Edge, sizes: _Sizes) -> Any:
    from matplotlib.patches import Circle, PathPatch, Polygon
    from matplotlib.path import Path

    route, stroke, are_hollow = edge
    paint: dict[str, Any] = {"color": stroke.color, "alpha": stroke.opacity}
    for corners, is_hollow in zip(route.arrowheads, are_hollow, strict=True):
        head = Polygon(corners, fill=not is_hollow, joinstyle="round", **paint)
        _add_outline(ax, head, stroke.outline(is_hollow), sizes)
    for centre in route.circles:
        ring = Circle(tuple(centre), layout.CIRCLE_RADIUS, fill=False, **paint)
        _add_outline(ax, ring, layout.LINE_WIDTH, sizes)
    path = Path(route.curve, [Path.MOVETO] + [Path.CURVE4] * (len(route.curve) - 1))
    return _add_outline(
        ax, PathPatch(path, fill=False, **paint), stroke.width, sizes, stroke.dashes
    )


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
