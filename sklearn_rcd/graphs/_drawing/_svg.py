"""A layered drawing as SVG, with no dependency on matplotlib or Graphviz."""

from collections.abc import Hashable, Sequence
from html import escape

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._picture import Picture, compose
from sklearn_rcd.graphs._drawing._style import Stroke, Style
from sklearn_rcd.graphs._theory import Marks

TOO_LARGE = (
    "Too large to draw here. For a heat map use sklearn_rcd.plotting.GraphDisplay(graph).plot(), "
    "and for one node's neighbourhood .plot(node=name)."
)

_PIXELS_PER_POINT = 1.25


def write_svg(marks: Marks, labels: Sequence[Hashable], style: Style) -> str:
    """Draw the graph. There is no style sheet and no id, so drawings can share a page."""
    picture = compose(marks, labels, style)
    width, height = picture.width, picture.height
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.1f} {height:.1f}" '
        f'width="{width * _PIXELS_PER_POINT:.0f}" height="{height * _PIXELS_PER_POINT:.0f}" '
        'style="max-width:100%;height:auto" role="img" aria-label="Causal graph" '
        f'font-family="Helvetica, Arial, sans-serif" fill="{layout.TEXT_COLOR}">',
        *(_edge(route, stroke) for route, stroke in picture.edges),
        f'<g font-size="{layout.FONT_SIZE}" text-anchor="middle">',
        *(_node(box, labels[box.node]) for box in picture.boxes),
        "</g>",
        *_legend(picture),
        "</svg>\n",
    ]
    return "\n".join(lines)


def _legend(picture: Picture) -> list[str]:
    if picture.panel is None:
        return []
    left, top, width, height = picture.panel
    return [
        f'<g font-size="{layout.LEGEND_FONT_SIZE}" aria-label="Legend">',
        f'<rect x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height:.1f}" '
        f'rx="{layout.CORNER_RADIUS}" fill="{layout.PANEL_COLOR}"/>',
        *(_edge(route, stroke) for route, stroke in picture.samples),
        *(f'<text x="{x:.1f}" y="{y:.1f}">{_as_text(t)}</text>' for x, y, t in picture.captions),
        "</g>",
    ]


def _coordinates(points: layout.Points) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _edge(route: layout.Route, stroke: Stroke) -> str:
    dashes = f' stroke-dasharray="{" ".join(map(str, stroke.dashes))}"' if stroke.dashes else ""
    shapes = [
        f'<path d="M{_coordinates(route.curve[:1])} C{_coordinates(route.curve[1:])}" '
        f'stroke-width="{stroke.width:.2f}"{dashes}/>'
    ]
    shapes += [
        f'<polygon points="{_coordinates(corners)}" fill="{stroke.color}" '
        f'stroke-width="{stroke.outline:.2f}" stroke-linejoin="round"/>'
        for corners in route.arrowheads
    ]
    shapes += [
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{layout.CIRCLE_RADIUS}" '
        f'stroke-width="{layout.LINE_WIDTH}"/>'
        for x, y in route.circles
    ]
    return f'<g fill="none" stroke="{stroke.color}">{"".join(shapes)}</g>'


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
