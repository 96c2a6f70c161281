"""A layered drawing as SVG, with no dependency on matplotlib or Graphviz."""

from collections.abc import Hashable, Sequence
from html import escape

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._theory import Marks

_PIXELS_PER_POINT = 1.25


def write_svg(marks: Marks, labels: Sequence[Hashable]) -> str:
    """Draw the graph. There is no style sheet and no id, so drawings can share a page."""
    drawing = layout.lay_out(marks, labels)
    width, height = drawing.width, drawing.height
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.1f} {height:.1f}" '
        f'width="{width * _PIXELS_PER_POINT:.0f}" height="{height * _PIXELS_PER_POINT:.0f}" '
        'style="max-width:100%;height:auto" role="img" aria-label="Causal graph">',
        f'<g fill="none" stroke="{layout.EDGE_COLOR}" stroke-width="{layout.LINE_WIDTH}">',
        *map(_edge, drawing.routes),
        "</g>",
        f'<g font-family="Helvetica, Arial, sans-serif" font-size="{layout.FONT_SIZE}" '
        f'text-anchor="middle" fill="{layout.TEXT_COLOR}">',
        *(_node(box, labels[box.node]) for box in drawing.boxes),
        "</g>",
        "</svg>\n",
    ]
    return "\n".join(lines)


def _coordinates(points: layout.Points) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _edge(route: layout.Route) -> str:
    shapes = [f'<path d="M{_coordinates(route.curve[:1])} C{_coordinates(route.curve[1:])}"/>']
    shapes += [
        f'<polygon points="{_coordinates(corners)}" fill="{layout.EDGE_COLOR}" stroke="none"/>'
        for corners in route.arrowheads
    ]
    shapes += [
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{layout.CIRCLE_RADIUS}"/>' for x, y in route.circles
    ]
    return "".join(shapes)


def _node(box: layout.Box, label: Hashable) -> str:
    x, y = box.centre
    return (
        f"<g><title>{_as_text(layout.printable(label))}</title>"
        f'<rect x="{x - box.width / 2:.1f}" y="{y - layout.BOX_HEIGHT / 2:.1f}" '
        f'width="{box.width:.1f}" height="{layout.BOX_HEIGHT}" rx="{layout.CORNER_RADIUS}" '
        f'fill="{layout.BOX_COLOR}" stroke="{layout.BORDER_COLOR}"/>'
        f'<text x="{x:.1f}" y="{y + 0.35 * layout.FONT_SIZE:.1f}">{_as_text(box.text)}</text></g>'
    )


def _as_text(text: str) -> str:
    """Escape markup, and keep to ASCII so that the file can be saved in any encoding."""
    return escape(text).encode("ascii", "xmlcharrefreplace").decode()
