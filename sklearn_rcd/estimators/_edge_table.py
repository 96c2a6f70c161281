"""A learned graph as a DataFrame with a row per edge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sklearn_rcd.algorithms._skeleton import Pair, pair
from sklearn_rcd.graphs import CausalGraph
from sklearn_rcd.graphs._marks import ARROW, CIRCLE, TAIL

_MARK_NAMES = {TAIL: "tail", CIRCLE: "circle", ARROW: "arrow"}
_AT_SOURCE = {TAIL: "-", CIRCLE: "o", ARROW: "<"}
_AT_TARGET = {TAIL: "-", CIRCLE: "o", ARROW: ">"}
_POINTEDNESS = {TAIL: 0, CIRCLE: 1, ARROW: 2}


def make_edge_table(
    graph: CausalGraph, largest_pvalues: Mapping[Pair, float], reasons: Mapping[Pair, str]
) -> Any:
    """Both mappings are keyed by column positions, the lower first."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "edge_table() returns a pandas DataFrame. Install pandas, or read graph_.edges."
        ) from error
    marks, names = graph._marks, graph.nodes
    rows = [
        (
            names[source],
            f"{_AT_SOURCE[marks[target][source]]}-{_AT_TARGET[mark]}",
            names[target],
            _MARK_NAMES[marks[target][source]],
            _MARK_NAMES[mark],
            largest_pvalues.get(pair(source, target), np.nan),
            reasons.get(pair(source, target), ""),
        )
        for source, ends in enumerate(marks)
        for target, mark in sorted(ends.items())
        if (_POINTEDNESS[marks[target][source]], source) < (_POINTEDNESS[mark], target)
    ]
    columns = ["source", "edge", "target", "source_mark", "target_mark", "max_pvalue", "reason"]
    return pd.DataFrame(rows, columns=columns).astype({"max_pvalue": float})
