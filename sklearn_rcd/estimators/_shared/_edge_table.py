"""A learned graph as a DataFrame with a row per edge."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_rcd.algorithms import Pair, pair
from sklearn_rcd.graphs import ARROW, CIRCLE, TAIL, CausalGraph, edge_list, marks_of

_MARK_NAMES = {TAIL: "tail", CIRCLE: "circle", ARROW: "arrow"}


def make_edge_table(
    graph: CausalGraph,
    largest_pvalues: Mapping[Pair, float],
    reasons: Mapping[Pair, str],
    frequency: NDArray[np.float64] | None = None,
) -> Any:
    """Both mappings are keyed by column positions, the lower first."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError(
            "edge_table() returns a pandas DataFrame. Install pandas, or read graph_.edges."
        ) from error
    marks, names = marks_of(graph), graph.nodes
    listed = edge_list(marks)
    edges = [(i, j) for i, j, _ in listed]
    columns = {
        "source": [names[i] for i, _ in edges],
        "edge": [symbol for _, _, symbol in listed],
        "target": [names[j] for _, j in edges],
        "source_mark": [_MARK_NAMES[marks[j][i]] for i, j in edges],
        "target_mark": [_MARK_NAMES[marks[i][j]] for i, j in edges],
        "max_pvalue": [largest_pvalues.get(pair(i, j), np.nan) for i, j in edges],
        "reason": [reasons.get(pair(i, j), "") for i, j in edges],
    }
    if frequency is not None:
        columns["frequency"] = [frequency[edge] for edge in edges]
    return pd.DataFrame(columns)
