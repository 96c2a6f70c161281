"""The geometry of a layered drawing, shared by the SVG and the matplotlib renderer.

Lengths are in points and y grows downward. Boxes lie in horizontal bands. An edge bends in the
gaps between bands and crosses a band only in a lane of its own, so it never meets a box.
"""

import math
import unicodedata
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from sklearn_rcd.graphs._drawing._layering import Layering, arrange
from sklearn_rcd.graphs._theory import ARROW, CIRCLE, Marks

Points: TypeAlias = NDArray[np.float64]

FONT_SIZE = 10.0
BOX_HEIGHT = 22.0
CORNER_RADIUS = 6.0
CIRCLE_RADIUS = 3.0
LINE_WIDTH = 1.1
MARGIN = 8.0
LEGEND_FONT_SIZE = 9.0
EDGE_FONT_SIZE = 8.0
EDGE_LABEL_HEIGHT = 11.0
# Boxes and the legend's panel are opaque, so their text is legible on light and dark pages.
PANEL_COLOR = "#f6f8fa"
BOX_COLOR = "#e8f1fa"
BORDER_COLOR = "#4a7fb0"
TEXT_COLOR = "#14212e"
BAND_COLOR, BAND_OPACITY = "#808c99", 0.12

# Past these sizes a layered drawing is no longer legible on a screen.
LEGIBLE_NODES = 120
LEGIBLE_EDGES = 200

_ARROW_LENGTH = 10.0
_ARROW_HALF_WIDTH = 4.4
_PORT_SPACING = 14.0
_BOX_SPACING = 14.0
_LANE_WIDTH = 5.0
_MAX_LABEL_LENGTH = 32


@dataclass
class Box:
    """A node: its label as shown, its centre and its width."""

    node: int
    text: str
    centre: Points
    width: float

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The left, top, width and height."""
        x, y = self.centre
        return x - self.width / 2, y - BOX_HEIGHT / 2, self.width, BOX_HEIGHT


@dataclass
class Route:
    """An edge. `curve` is a start point followed by three points per cubic Bezier segment."""

    upper: int
    lower: int
    curve: Points
    arrowheads: list[Points] = field(default_factory=list)
    pointing: list[tuple[int, int]] = field(default_factory=list)
    """For each arrowhead, the node at the far end and the node that it points at."""
    circles: list[Points] = field(default_factory=list)


@dataclass
class Drawing:
    """Boxes and routes inside the rectangle from (0, 0) to (width, height)."""

    boxes: list[Box]
    routes: list[Route]
    width: float
    height: float

    def shift(self, x: float, y: float) -> None:
        """Move everything in place."""
        shapes = [box.centre for box in self.boxes]
        for route in self.routes:
            shapes += [route.curve, *route.arrowheads, *route.circles]
        for shape in shapes:
            shape += (x, y)


def count_edges(marks: Marks) -> int:
    return sum(map(len, marks)) // 2


def is_legible(marks: Marks) -> bool:
    """Whether the graph is small enough to be read as a layered drawing."""
    return len(marks) <= LEGIBLE_NODES and count_edges(marks) <= LEGIBLE_EDGES


def printable(label: Hashable) -> str:
    """Give a label on one line, without the characters that neither fonts nor XML can hold."""
    words = " ".join(str(label).split())
    unfit = ("Cc", "Cs", "Cn")
    return "".join("\ufffd" if unicodedata.category(c) in unfit else c for c in words)


def shorten(label: Hashable) -> str:
    """Give a printable label of bounded length. Both ends stay, as names often differ there."""
    text = printable(label)
    half = _MAX_LABEL_LENGTH // 2
    return text if len(text) <= _MAX_LABEL_LENGTH else f"{text[:half]}\u2026{text[1 - half :]}"


def estimate_width(text: str) -> float:
    """Estimate, generously, the width of `text` in a sans-serif font."""

    def ems(character: str) -> float:
        if character in "mwMW@%\u2026" or unicodedata.east_asian_width(character) in ("W", "F"):
            return 1.0
        if character in " .,:;'|!ijlI()[]ftr":
            return 0.38
        return (0.74 if character.isupper() else 0.6) + (0 if character.isascii() else 0.12)

    return FONT_SIZE * sum(map(ems, text))


def lay_out(
    marks: Marks,
    labels: Sequence[Hashable],
    measure: Callable[[str], float] = estimate_width,
    tiers: Mapping[int, int] = {},
    gap: float = 30.0,
) -> Drawing:
    """Draw a graph in layers, causes above effects, and earlier `tiers` above later ones.

    `measure` gives the width of a text, and `gap` is the least room between two layers.
    """
    _check_drawable(marks)
    texts = [printable(label) for label in labels]
    skeleton = nx.from_dict_of_lists(dict(enumerate(marks)))
    if len(set(tiers.values())) > 1:
        nx.add_path(skeleton, tiers)  # Nodes can share their rows only within one part.
    components = sorted(map(sorted, nx.connected_components(skeleton)))
    return _pack(
        [_draw(arrange(marks, nodes, tiers), marks, texts, measure, gap) for nodes in components]
    )


def _draw(
    layering: Layering,
    marks: Marks,
    texts: Sequence[str],
    measure: Callable[[str], float],
    gap: float,
) -> Drawing:
    nodes = layering.nodes
    widths = np.full(len(layering.above), _LANE_WIDTH)
    for v, node in enumerate(nodes):
        n_ports = max(len(layering.above[v]), len(layering.below[v]))
        widths[v] = max(30.0, measure(texts[node]) + 14, n_ports * _PORT_SPACING + CORNER_RADIUS)
    x = _place_across(layering, widths)
    centres = np.column_stack([x, _place_down(layering, x, gap)])
    boxes = [Box(node, texts[node], centres[v].copy(), widths[v]) for v, node in enumerate(nodes)]
    leeway = _leeway(layering, x, widths)
    routes = []
    for path in layering.paths:
        points = centres[path]
        top, bottom = path[0], path[-1]
        points[0] += _port(top, path[1], layering.below[top], x, widths[top]), BOX_HEIGHT / 2
        entry = _port(bottom, path[-2], layering.above[bottom], x, widths[bottom])
        points[-1] += entry, -BOX_HEIGHT / 2
        routes.append(_route(nodes[top], nodes[bottom], points, leeway[path], marks))
    return Drawing(boxes, routes, (x + widths / 2).max(), centres[:, 1].max() + BOX_HEIGHT / 2)


def _place_across(layering: Layering, widths: Points) -> Points:
    """Minimise the squared sideways run of the edges, keeping each layer's order and spacing.

    With the other layers held still, the best places in one layer are an isotonic regression.
    """
    x = np.zeros(len(widths))
    n_nodes = len(layering.nodes)
    problems = []
    for layer in layering.layers:
        room = widths[layer] + np.where(np.less(layer, n_nodes), _BOX_SPACING, _BOX_SPACING / 2)
        offsets = np.cumsum(room) - room / 2
        x[layer] = offsets - room.sum() / 2
        # Pieces of long edges pull harder, which straightens them.
        pulls = [
            (position, u, 1 + (u >= n_nodes) + (v >= n_nodes) + 3 * (min(u, v) >= n_nodes))
            for position, v in enumerate(layer)
            for u in layering.above[v] + layering.below[v]
        ]
        problems.append((np.array(layer), offsets, *np.array(pulls, dtype=int).reshape(-1, 3).T))
    for _ in range(40):
        before = x.copy()
        for vertices, offsets, pulled, anchors, force in problems + problems[::-1]:
            # A faint pull to the centre places the nodes and pieces that no edge ties to the rest.
            weights = np.bincount(pulled, force, len(vertices)) + 0.02
            wanted = np.bincount(pulled, force * x[anchors], len(vertices)) / weights
            x[vertices] = isotonic_regression(wanted - offsets, weights=weights).x + offsets
        if np.abs(x - before).max() < 0.05:
            break
    return x - (x - widths / 2).min()


def _place_down(layering: Layering, x: Points, gap: float) -> Points:
    """Stack the layers, with more room under those whose edges run far sideways."""
    y = np.zeros(len(x))
    level = BOX_HEIGHT / 2
    for layer in layering.layers:
        y[layer] = level
        run = max((abs(x[v] - x[u]) for v in layer for u in layering.below[v]), default=0.0)
        level += BOX_HEIGHT + min(gap + 0.16 * run, 120)
    return y


def _leeway(layering: Layering, x: Points, widths: Points) -> Points:
    """Give the slant at which an edge may pass each waypoint: more, the farther from any box."""
    leeway = np.zeros(len(x))
    for layer in layering.layers:
        boxes = [v for v in layer if v < len(layering.nodes)]
        distances = np.abs(x[layer, None] - x[boxes]) - widths[boxes] / 2
        leeway[layer] = (distances.min(axis=1, initial=40) - 4) / BOX_HEIGHT
    return leeway


def _port(v: int, towards: int, linked: list[int], x: Points, width: float) -> float:
    """Give the offset from the centre of box `v` at which its edge to `towards` attaches."""
    linked = sorted(linked, key=x.__getitem__)
    reach = width / 2 - CORNER_RADIUS
    spacing = _PORT_SPACING * (np.arange(len(linked)) - (len(linked) - 1) / 2)
    slack = reach - spacing[-1]
    wanted = np.clip(0.25 * (x[linked] - x[v]), -reach, reach)
    ports = np.clip(isotonic_regression(wanted - spacing).x, -slack, slack) + spacing
    return ports[linked.index(towards)]


def _route(upper: int, lower: int, points: Points, leeway: Points, marks: Marks) -> Route:
    """Join two ports through the waypoints between them, and put the marks at both ends."""
    knots, slopes = [points[0]], [0.0]
    for before, here, after, bound in zip(points, points[1:], points[2:], leeway[1:], strict=False):
        inward, outward = _slope(before, here), _slope(here, after)
        # The harmonic mean never overshoots; the bound keeps the edge inside its lane.
        mean = 2 / (1 / inward + 1 / outward) if inward * outward > 0 else 0.0
        slope = min(max(mean, -bound), bound)
        half_band = np.array([slope, 1.0]) * BOX_HEIGHT / 2
        knots += [here - half_band, here + half_band]
        slopes += [slope, slope]
    knots.append(points[-1])
    slopes.append(0.0)

    route = Route(upper, lower, points)
    for end, inner, (far, near), sign in ((0, 1, (lower, upper), 1), (-1, -2, (upper, lower), -1)):
        # Leaning is bounded so that a mark clears its box and the mark at the next port.
        slopes[end] = math.tanh(_slope(knots[end], knots[inner]) / 1.1) * 1.1
        away = sign * np.array([slopes[end], 1.0]) / math.hypot(slopes[end], 1)
        knots[end] = _add_mark(route, marks[far][near], knots[end], away)
        if marks[far][near] == ARROW:
            route.pointing.append((far, near))

    curve = [knots[0]]
    for (start, leaving), (stop, arriving) in pairwise(zip(knots, slopes, strict=True)):
        handle = (stop[1] - start[1]) / 3
        curve += [start + np.array([leaving, 1]) * handle, stop - np.array([arriving, 1]) * handle]
        curve.append(stop)
    route.curve = np.array(curve)
    return route


def level_route(start: Points, length: float, ends: tuple[int, int]) -> Route:
    """Return a straight edge that runs right from `start`, as a legend shows one."""
    route, right = Route(-1, -1, start), np.array([1.0, 0.0])
    first = _add_mark(route, ends[0], start, right)
    last = _add_mark(route, ends[1], start + length * right, -right)
    route.curve = np.linspace(first, last, 4)
    return route


def _slope(start: Points, stop: Points) -> float:
    return float((stop[0] - start[0]) / (stop[1] - start[1]))


def _add_mark(route: Route, mark: int, port: Points, away: Points) -> Points:
    """Put `mark` at `port` on an edge that leaves along `away`; return where the line ends."""
    if mark == ARROW:
        tip = port + 0.8 * away
        base = tip + _ARROW_LENGTH * away
        side = _ARROW_HALF_WIDTH * np.array([-away[1], away[0]])
        route.arrowheads.append(np.array([tip, base + side, base - side]))
        return base
    if mark == CIRCLE:
        centre = port + away * (CIRCLE_RADIUS + 1) / (abs(away[1]) or 1)
        route.circles.append(centre)
        return centre + CIRCLE_RADIUS * away
    return port


def _pack(parts: list[Drawing]) -> Drawing:
    """Fill shelves with the parts, tallest first, stacking short ones beside tall ones."""
    gap = _BOX_SPACING + 4
    area = sum((part.width + gap) * (part.height + gap) for part in parts)
    limit = max([1.4 * math.sqrt(area), 300.0, *(part.width for part in parts)])
    whole = Drawing([], [], 2 * MARGIN, 2 * MARGIN)
    free = [(0.0, 0.0, limit, math.inf)]  # top, left, width, height
    for part in sorted(parts, key=lambda part: -part.height):
        space = min(s for s in free if s[2] >= part.width and s[3] >= part.height)
        top, left, width, height = space
        across, down = part.width + gap, part.height + gap
        free.remove(space)
        free.append((top, left + across, width - across, part.height))
        free.append((top + down, left, width, height - down))
        part.shift(left + MARGIN, top + MARGIN)
        whole.boxes += part.boxes
        whole.routes += part.routes
        whole.width = max(whole.width, left + part.width + 2 * MARGIN)
        whole.height = max(whole.height, top + part.height + 2 * MARGIN)
    whole.boxes.sort(key=lambda box: box.node)
    return whole


def _check_drawable(marks: Marks) -> None:
    """Refuse a graph whose layered drawing would take minutes and show nothing."""
    if len(marks) > 5 * LEGIBLE_NODES or count_edges(marks) > 5 * LEGIBLE_EDGES:
        raise ValueError(
            f"A graph of {len(marks)} nodes and {count_edges(marks)} edges is too large to draw in "
            f"layers (at most {5 * LEGIBLE_NODES} nodes and {5 * LEGIBLE_EDGES} edges). Draw a "
            "subgraph, or use GraphDisplay with view='heatmap' or node=<name>."
        )
