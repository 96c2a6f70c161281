"""A layered drawing as SVG, with no dependency on matplotlib or Graphviz."""

from collections.abc import Hashable, Sequence
from html import escape

from sklearn_rcd.graphs._drawing import _layout as layout
from sklearn_rcd.graphs._drawing._edge_labels import EdgeLabel
from sklearn_rcd.graphs._drawing._picture import Edge, Picture, compose
from sklearn_rcd.graphs._drawing._style import Look, Stroke, Style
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
        *(
            f'<rect y="{top:.1f}" width="{width:.1f}" height="{tall:.1f}" '
            f'fill="{layout.BAND_COLOR}" opacity="{layout.BAND_OPACITY}"/>'
            for top, tall in picture.bands
        ),
        *map(_edge, picture.edges),
        *(_edge_label(label, picture.edges[label.edge].stroke) for label in picture.edge_labels),
        f'<g font-size="{layout.FONT_SIZE}" text-anchor="middle">',
        *(_node(box, look, labels[box.node]) for box, look in picture.boxes),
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
        *map(_edge, picture.samples),
        *(_box(*place, look) for place, look in picture.swatches),
        *(f'<text x="{x:.1f}" y="{y:.1f}">{_as_text(t)}</text>' for x, y, t in picture.captions),
        "</g>",
    ]


def _coordinates(points: layout.Points) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _dashes(lengths: Sequence[float]) -> str:
    return f' stroke-dasharray="{" ".join(map(str, lengths))}"' if lengths else ""


def _edge(edge: Edge) -> str:
    route, stroke, are_hollow = edge
    shapes = [
        f'<path d="M{_coordinates(route.curve[:1])} C{_coordinates(route.curve[1:])}" '
        f'stroke-width="{stroke.width:.2f}"{_dashes(stroke.dashes)}/>'
    ]
    shapes += [
        f'<polygon points="{_coordinates(corners)}" fill="{"none" if is_hollow else stroke.color}" '
        f'stroke-width="{stroke.outline(is_hollow):.2f}" stroke-linejoin="round"/>'
        for corners, is_hollow in zip(route.arrowheads, are_hollow, strict=True)
    ]
    shapes += [
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{layout.CIRCLE_RADIUS}" '
        f'stroke-width="{layout.LINE_WIDTH}"/>'
        for x, y in route.circles
    ]
    opacity = f' opacity="{stroke.opacity}"' if stroke.opacity < 1 else ""
    return f'<g fill="none" stroke="{stroke.color}"{opacity}>{"".join(shapes)}</g>'


def _edge_label(label: EdgeLabel, stroke: Stroke) -> str:
    (x, y), height, size = label.centre, layout.EDGE_LABEL_HEIGHT, layout.EDGE_FONT_SIZE
    return (
        f'<g opacity="{stroke.opacity}">'
        f'<rect x="{x - label.width / 2:.1f}" y="{y - height / 2:.1f}" width="{label.width:.1f}" '
        f'height="{height}" rx="2" fill="{layout.PANEL_COLOR}"/>'
        f'<text x="{x:.1f}" y="{y + 0.35 * size:.1f}" font-size="{size}" text-anchor="middle">'
        f"{_as_text(label.text)}</text></g>"
    )


def _box(left: float, top: float, width: float, height: float, look: Look) -> str:
    return (
        f'<rect x="{left:.1f}" y="{top:.1f}" width="{width:.1f}" height="{height}" '
        f'rx="{layout.CORNER_RADIUS * height / layout.BOX_HEIGHT:.1f}" fill="{look.fill}" '
        f'stroke="{look.border}" stroke-width="{look.width}"{_dashes(look.dashes)}/>'
    )


def _node(box: layout.Box, look: Look, label: Hashable) -> str:
    x, y = box.centre
    return (
        f"<g><title>{_as_text(layout.printable(label))}</title>"
        f"{_box(*box.bounds, look)}"
        f'<text x="{x:.1f}" y="{y + 0.35 * layout.FONT_SIZE:.1f}">{_as_text(box.text)}</text></g>'
    )


def _as_text(text: str) -> str:
    """Escape markup, and keep to ASCII so that the file can be saved in any encoding."""
    return escape(text).encode("ascii", "xmlcharrefreplace").decode()
