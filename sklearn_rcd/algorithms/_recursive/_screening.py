"""Tests given almost the whole boundary: the part of a removability check that all methods share.

The members of a removable node's boundary are all dependent given the others and the node itself,
in any graph. These tests are few, and paths that nearly cancel rarely fool them, whereas among
all the subsets of a boundary one often does. On a diamond-free DAG they decide removability alone.
"""

from itertools import combinations

from sklearn_rcd.algorithms._engine import Ask, Search, Tester, query
from sklearn_rcd.algorithms._recursive._skeleton import Nodes, Pair
from sklearn_rcd.algorithms._recursive._subsets import without

# From this size on, one inverse over a boundary is cheaper than a query per pair.
_BULK_SIZE = 5


def screen(tester: Tester, x: int, boundary: Nodes, suspect: Pair | None = None) -> Search[float]:
    """Return the largest log p-value of a pair of members, given the other members and `x`.

    A `suspect` pair is tried first, and if it is independent no other is.
    """
    everyone = {x, *boundary}
    if suspect is not None:
        (log_pvalue,) = yield Ask.QUERIES, [query(*suspect, everyone.difference(suspect))]
        if log_pvalue > tester.log_alpha:
            return float(log_pvalue)
    if tester.is_cheap and len(boundary) >= _BULK_SIZE:
        return float((yield Ask.PAIRS_GIVEN_REST, [(1, x, *boundary)])[0])
    rows = [query(y, z, everyone - {y, z}) for y, z in combinations(boundary, 2)]
    return float(max((yield Ask.QUERIES, rows)))


def separate_by_leaving_out(
    tester: Tester, x: int, boundary: Nodes, n_left_out: int = 1
) -> Search[dict[int, Nodes]]:
    """Separate members from `x` by the rest of the boundary, less the children they may share."""
    if n_left_out >= len(boundary):
        return {}
    kept_sets = list(combinations(boundary, len(boundary) - n_left_out))
    answers = yield Ask.DROP_EACH, [(x, *kept) for kept in kept_sets]
    best: dict[int, tuple[float, Nodes]] = {}
    for kept, log_pvalues in zip(kept_sets, answers, strict=True):
        if max(log_pvalues) > tester.log_alpha:
            for y, log_pvalue in zip(kept, log_pvalues, strict=True):
                if log_pvalue > best.get(y, (tester.log_alpha,))[0]:
                    best[y] = log_pvalue, kept
    return {y: without(kept, y) for y, (_, kept) in best.items()}
