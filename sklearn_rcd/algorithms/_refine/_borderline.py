"""Whether a DAG leaves out more borderline edges than chance would give.

The extended BIC assumes that few pairs are linked, and so misses weak edges where many are. The
count of those that nearly paid is an empirical false discovery rate (Efron 2004).
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, pdtrc

from sklearn_rcd._linear_algebra import EPSILON, chunks
from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Floats, Indices, Mask
from sklearn_rcd.algorithms._refine._objective import Objective
from sklearn_rcd.graphs import marks_of_dag, topological_order

_PRICES = np.array([7, 8.5, 10, 11.5, 13])
"""Of an edge, in deviance. They run from about BIC's on 1,000 rows to near the usual one."""
_MIN_RATIO = 3
"""Of borderline edges to those of chance, so that at most a third of them are false."""
_LEVEL = 0.01
"""How often chance alone may give such a count."""
_MAX_NODES = 256
"""A sample of this many shows the rate, and bounds the time on wide tables."""


def borderline_price(
    objective: Objective, parents: Sequence[frozenset[int]], is_category: Mask
) -> float | None:
    """Return the lowest price of an edge at which clearly more would be true than false.

    Only trends are counted, of which a category with several indicators has none. Splines have a
    charge of their own, which is left alone.
    """
    blocks, size = objective.blocks, len(objective.columns)
    if blocks is None or (blocks.widths > blocks.heads).any():
        return None
    given = [sorted(x for x in parents[y] if x < size) for y in range(size)]
    order = topological_order(marks_of_dag(given))
    nodes = np.array(order[: 0 : -math.ceil(size / _MAX_NODES) or -1], dtype=np.intp)
    place, has_trend = np.argsort(order), ~is_category | (blocks.heads == 1)
    is_open = (place < place[nodes, None]) & has_trend & has_trend[nodes, None]
    for row, node in zip(is_open, nodes.tolist(), strict=True):
        row[given[node] if len(given[node]) != objective.max_parents else slice(None)] = False
        if objective.constraints:
            row &= objective.constraints.allowed_parents(node)[:size]
    seen = (_best_gains(blocks, nodes, given, is_open)[:, None] > _PRICES).sum(axis=0)
    by_chance = (1 - (1 - chdtrc(1, _PRICES)) ** is_open.sum(axis=1)[:, None]).sum(axis=0)
    is_clear = (seen >= _MIN_RATIO * by_chance) & (
        pdtrc(np.maximum(seen - 1, 0), by_chance) < _LEVEL
    )
    return next(iter(_PRICES[is_clear & (seen > 1)].tolist()), None)


def _best_gains(blocks: Blocks, nodes: Indices, parents: list[list[int]], is_open: Mask) -> Floats:
    """Return, for each of `nodes`, the most deviance that an open column saves as a further parent.

    Nodes whose parents have equally many features are regressed together.
    """
    starts, stops = blocks.starts.tolist(), (blocks.starts + blocks.widths).tolist()
    held = [[f for x in parents[y] for f in range(starts[x], stops[x])] for y in nodes.tolist()]
    by_width: dict[int, list[int]] = defaultdict(list)
    for slot, features in enumerate(held):
        by_width[len(features)].append(slot)
    best = np.zeros(len(nodes))
    for width, alike in by_width.items():
        for part in chunks(len(alike), (width + 4) * len(starts)):
            slots = alike[part]
            rows = np.array([held[slot] for slot in slots], dtype=np.intp)
            squares = _partial_squares(blocks, nodes[slots], rows) * is_open[slots]
            # The parents cost rows, which would otherwise make chance look like weak edges.
            gains = -(blocks.n_effective - width - 2) * np.log1p(-squares.clip(max=0.999))
            if blocks.inflation is not None:
                gains /= blocks.inflation[nodes[slots]]
            best[slots] = gains.max(axis=1)
    return best


def _partial_squares(blocks: Blocks, nodes: Indices, held: Indices) -> Floats:
    """Return each node's squared correlation with every column, given its row of features."""
    matrix, ends, slots = blocks.covariance, blocks.starts, np.arange(len(nodes))
    sizes, directions = np.linalg.eigh(matrix[held[:, :, None], held[:, None, :]])
    # The indicators of nested labels span fewer directions than there are of them.
    sizes[sizes <= EPSILON * held.shape[1] * sizes[:, -1:]] = np.inf
    loadings = (directions.mT / np.sqrt(sizes)[:, :, None]) @ matrix[held].take(ends, axis=2)
    variances = matrix[ends, ends] - np.einsum("nkc,nkc->nc", loadings, loadings)
    explained = np.einsum("nk,nkc->nc", loadings[slots, :, nodes], loadings)
    covariances = matrix[ends[nodes]].take(ends, axis=1) - explained
    return np.asarray(covariances**2 / np.maximum(variances * variances[slots, nodes, None], 1e-12))
