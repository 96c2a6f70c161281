"""A drawing of series at lags, with time running from left to right.

Each series has a band, in which each of its lags that has an edge gets a line of its own. An edge
runs along that line until the last gap, and so never meets a box. Same-step edges arch outward.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sklearn_rcd._table import Lagged
from sklearn_rcd.graphs._drawing._layout import (
    BOX_HEIGHT,
    MARGIN,
    Box,
    Drawing,
    Points,
    Route,
    _add_mark,
    _check_drawable,
    printable,
    shorten,
)
from sklearn_rcd.graphs._theory import ARROW, Marks

_LINE, _BAND_GAP, _COLUMN_GAP, _LAST_GAP = BOX_HEIGHT + 5, 10.0, 10.0, 110.0
_RIGHT = np.array([1.0, 0.0])


def lag_text(label: Lagged) -> str:
    return f"{shorten(label.name)} (t-{label.lag})" if label.lag else shorten(label.name)


def lay_out_in_time(
    marks: Marks, labels: Sequence[Lagged], texts: Sequence[str], measure: Callable[[str], float]
) -> Drawing:
    """Earlier steps that have no edge are left out."""
    _check_drawable(marks)
    shown = [i for i, label in enumerate(labels) if marks[i] or not label.lag] or range(len(labels))
    width = max(30.0, *(measure(printable(texts[i])) + 14 for i in shown))
    lags = sorted({labels[i].lag for i in shown}, reverse=True)
    boxes, top = {}, MARGIN
    for name in dict.fromkeys(labels[i].name for i in shown):
        own = sorted((i for i in shown if labels[i].name == name), key=lambda i: labels[i].lag)
        past = [i for i in own if labels[i].lag]
        for i in own:
            line = past.index(i) if labels[i].lag else max(len(past) - 1, 0) / 2
            x = MARGIN + lags.index(labels[i].lag) * (width + _COLUMN_GAP) + width / 2
            x += _LAST_GAP * (not labels[i].lag and len(lags) > 1)
            centre = np.array([x, top + line * _LINE + BOX_HEIGHT / 2])
            boxes[i] = Box(i, printable(texts[i]), centre, width)
        top += max(len(past), 1) * _LINE + _BAND_GAP

    def port(node: int, other: int) -> tuple[Points, Points]:
        """Return where the edge to `other` leaves the box, and in which direction."""
        on_left = labels[other].lag > labels[node].lag
        beside = [i for i in marks[node] if (labels[i].lag > labels[node].lag) == on_left]
        beside.sort(key=lambda i: boxes[i].centre[1])
        place = (beside.index(other) + 0.5) / len(beside) - 0.5
        side = -1 if on_left else 1
        away = np.array([side, 1.4 * place])
        start = boxes[node].centre + np.array([side * width / 2, place * BOX_HEIGHT])
        return start, away / np.hypot(*away)

    routes = []
    for a, b in [(i, j) for i in shown for j in sorted(marks[i]) if i > j]:
        route = Route(a, b, np.empty((0, 2)))
        (start, leaving), (stop, arriving) = port(a, b), port(b, a)
        is_level = labels[a].lag == labels[b].lag
        leaving = leaving if is_level else _RIGHT
        start = _add_mark(route, marks[b][a], start, leaving)
        stop = _add_mark(route, marks[a][b], stop, arriving)
        route.pointing = [(i, j) for i, j in ((b, a), (a, b)) if marks[i][j] == ARROW]
        if is_level:
            reach = 16 + 3.5 * abs(stop[1] - start[1]) ** 0.55
            points = [start, start + reach * leaving, stop + reach * arriving, stop]
        else:
            turn = np.array([max(start[0] + 1, stop[0] - _LAST_GAP), start[1]])
            handles = turn + 0.4 * _LAST_GAP * _RIGHT, stop + 0.4 * _LAST_GAP * arriving
            points = [*np.linspace(start, turn, 4), *handles, stop]
        route.curve = np.array(points)
        routes.append(route)
    ends = [box.centre[0] + width / 2 for box in boxes.values()]
    right = max(ends + [route.curve[:, 0].max() for route in routes])
    return Drawing([boxes[i] for i in shown], routes, right + MARGIN, top - _BAND_GAP + MARGIN)
