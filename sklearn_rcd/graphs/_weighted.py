"""Reads a matrix in which a non-zero [i, j] is an edge from i to j."""

from typing import Any

import networkx as nx
import numpy as np
from narwhals.dependencies import is_pandas_dataframe
from scipy import sparse

from sklearn_rcd.graphs._validation import check_nodes


def read_weighted(obj: Any, name: str) -> nx.DiGraph:
    """Return a dense or sparse matrix as edges with a "weight"; a DataFrame gives the labels."""
    try:
        matrix = obj if sparse.issparse(obj) else np.asarray(obj)
        if matrix.dtype.kind not in "bif":
            matrix = matrix.astype(float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        found = f"shape {matrix.shape}" if matrix.ndim == 2 else f"a {type(obj).__name__}"
        raise ValueError(
            f"{name} must be a CausalGraph, a networkx.DiGraph or a square matrix in which a "
            f"non-zero [i, j] means i -> j; got {found}."
        )
    labels = check_nodes(obj.columns if is_pandas_dataframe(obj) else None, matrix.shape[0])
    if is_pandas_dataframe(obj) and set(obj.index) == set(labels):
        matrix = matrix[obj.index.get_indexer(obj.columns)]
    entries = sparse.coo_array(matrix, copy=sparse.issparse(matrix))
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if not np.isfinite(entries.data).all():
        raise ValueError(f"{name} holds NaN or infinity. Use 0 where there is no edge.")
    graph = nx.DiGraph()
    graph.add_nodes_from(labels)
    for i, j, weight in zip(entries.row, entries.col, entries.data, strict=True):
        graph.add_edge(labels[i], labels[j], weight=float(weight))
    return graph
