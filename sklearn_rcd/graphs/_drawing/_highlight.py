"""A style that brings out one effect: its two ends, its paths and its adjustment set."""

from collections.abc import Collection

import networkx as nx

from sklearn_rcd.graphs._drawing._style import Key, Look, Pair, Stroke, Style
from sklearn_rcd.graphs._theory import ARROW, Marks

# The borders differ too, so that the roles can be told apart in greyscale.
_END = Look("#ffe2a8", "#a86a00", 2.4)
_ADJUSTED = Look("#d3efd6", "#2c8a43", 1.6, (3.5, 2))
_FADED = 0.35


def with_highlight(
    style: Style,
    marks: Marks,
    ends: Collection[int],
    paths: Collection[Pair],
    adjusted: Collection[int],
    caption: str,
) -> Style:
    """Fade the edges of `marks` that are not in `paths`. `caption` describes `adjusted`."""
    strokes = {
        (i, j): style.strokes.get((i, j), Stroke())._replace(
            opacity=1 if (i, j) in paths else _FADED
        )
        for i, row in enumerate(marks)
        for j in row
        if i < j
    }
    looks = dict.fromkeys(adjusted, _ADJUSTED) | dict.fromkeys(ends, _END)
    keys = [
        Key("cause and effect", _END),
        Key(caption, _ADJUSTED if adjusted else None),
        Key(
            "on no path from cause to effect" if paths else "no path leads from cause to effect",
            Stroke(width=2, opacity=_FADED),
        ),
    ]
    return style._replace(
        strokes=strokes, looks={**style.looks, **looks}, legend=[*style.legend, keys]
    )


def edges_on_paths(marks: Marks, cause: int, effect: int) -> set[Pair]:
    """Return the edges, lower node first, by which a path may lead from `cause` to `effect`."""
    steps = nx.DiGraph(
        (a, b)
        for a, row in enumerate(marks)
        for b in row
        if marks[b][a] != ARROW and a != effect and b != cause
    )
    steps.add_nodes_from((cause, effect))
    between = nx.descendants(steps, cause) & nx.ancestors(steps, effect) | {cause, effect}
    used = steps.subgraph(between).to_undirected()
    # A walk can go into a dead end of open edges and come back, but a path cannot.
    used.add_edge(cause, effect)
    block = next(nodes for nodes in nx.biconnected_components(used) if {cause, effect} <= nodes)
    return {(min(edge), max(edge)) for edge in steps.subgraph(block).edges}
