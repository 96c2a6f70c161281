"""Where on its edge each label goes, so that it hides little and belongs to one edge."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sklearn_rcd.graphs._drawing import _layout as layout

_POINTS_PER_EDGE = 41


class EdgeLabel(NamedTuple):
    text: str
    centre: layout.Points
    width: float
    edge: int
    """The position of its edge among the routes."""


def place_labels(
    drawing: layout.Drawing, texts: Mapping[tuple[int, int], str], measure: Callable[[str], float]
) -> list[EdgeLabel]:
    """`texts` has pairs with the lower node first. Short edges have least room, so choose first."""
    if not texts:
        return []
    traces = np.array([_trace(route) for route in drawing.routes])
    taken = [(*box.centre, box.width / 2, layout.BOX_HEIGHT / 2) for box in drawing.boxes]
    taken += [(*head.mean(axis=0), 5, 5) for route in drawing.routes for head in route.arrowheads]
    off_centre = np.abs(np.linspace(-1, 1, _POINTS_PER_EDGE))
    labels = []
    for k in np.argsort(np.ptp(traces, axis=1).sum(axis=1), kind="stable"):
        ends = drawing.routes[k].upper, drawing.routes[k].lower
        if not (text := texts.get((min(ends), max(ends)))):
            continue
        half = (
            np.array(
                [
                    measure(text) * layout.EDGE_FONT_SIZE / layout.FONT_SIZE + 4,
                    layout.EDGE_LABEL_HEIGHT,
                ]
            )
            / 2
        )
        places, obstacles = traces[k][:, None], np.array(taken)
        overlaps = (half + obstacles[:, 2:] + 1 - np.abs(places - obstacles[:, :2])).clip(min=0)
        others = np.delete(traces, k, axis=0).reshape(-1, 2)
        n_hidden = (np.abs(places - others) < half + 2).all(axis=2).sum(axis=1)
        centre = traces[k][np.argmin(overlaps.prod(axis=2).sum(axis=1) + n_hidden + off_centre)]
        taken.append((*centre, *half))
        labels.append(EdgeLabel(text, centre, 2 * half[0], int(k)))
    return labels


def _trace(route: layout.Route) -> layout.Points:
    """Return points along the Bezier segments of a route."""
    n_segments = len(route.curve) // 3
    along = np.linspace(0, n_segments, _POINTS_PER_EDGE)
    segment = np.minimum(along.astype(int), n_segments - 1)
    t = (along - segment)[:, None]
    weights = (1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3
    return np.sum([w * route.curve[3 * segment + k] for k, w in enumerate(weights)], axis=0)
