"""Whether a DAG leaves out more borderline edges than chance would give.

The extended BIC assumes that few pairs are linked, and so misses weak edges where many are. The
count of those that nearly paid is an empirical false discovery rate (Efron 2004).
"""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy.special import chdtrc, pdtrc

from sklearn_rcd._scores import Blocks
from sklearn_rcd._typing import Indices, Mask
from sklearn_rcd.algorithms._refine._objective import Objective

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
    dag = nx.DiGraph({y: [x for x in parents[y] if x < size] for y in range(size)}).reverse()
    order = np.array(list(nx.lexicographical_topological_sort(dag)), dtype=np.intp)
    has_trend = ~is_category | (blocks.heads == 1)
    seen, by_chance = np.zeros((2, len(_PRICES)))
    for place in range(size - 1, 0, -math.ceil(size / _MAX_NODES) or -1):
        node, earlier = int(order[place]), order[:place]
        given = np.array(sorted(dag.pred[node]), dtype=np.intp)
        is_open = has_trend & has_trend[node]
        if objective.constraints:
            is_open &= objective.constraints.allowed_parents(node)[:size]
        is_open[given] = False
        if len(others := earlier[is_open[earlier]]) and len(given) != objective.max_parents:
            seen += _best_gain(blocks, node, given, others) > _PRICES
            by_chance += 1 - (1 - chdtrc(1, _PRICES)) ** len(others)
    is_clear = (seen >= _MIN_RATIO * by_chance) & (
        pdtrc(np.maximum(seen - 1, 0), by_chance) < _LEVEL
    )
    return next(iter(_PRICES[is_clear & (seen > 1)].tolist()), None)


def _best_gain(blocks: Blocks, node: int, given: Indices, others: Indices) -> float:
    """Return the most deviance that one of `others` saves as a further parent."""
    matrix, held = blocks.covariance, blocks.features(given, blocks.widths[given])
    ends = blocks.starts[np.append(others, node)]
    across = matrix[np.ix_(held, ends)]
    weights = np.linalg.lstsq(matrix[np.ix_(held, held)], across)[0]
    variances = matrix[ends, ends] - (weights * across).sum(axis=0)
    covariances = matrix[ends[-1], ends[:-1]] - weights[:, -1] @ across[:, :-1]
    squares = covariances**2 / np.maximum(variances[:-1] * variances[-1], 1e-12)
    # The parents cost rows, which would otherwise make chance look like weak edges.
    gains = -(blocks.n_effective - len(held) - 2) * np.log1p(-squares.clip(max=0.999))
    return float(
        (gains if blocks.inflation is None else gains / blocks.inflation[node, others]).max()
    )
