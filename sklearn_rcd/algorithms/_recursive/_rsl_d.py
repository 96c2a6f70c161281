"""RSL-D (section 4.4.2): removability in polynomial time, in a DAG without diamonds.

Its condition is necessary in any graph. It takes few tests, and paths that nearly cancel rarely
fool them. So the elimination screens the candidates of every method with it.
"""

from itertools import combinations

from sklearn_rcd.algorithms._engine import Ask, Search, Tester, query
from sklearn_rcd.algorithms._recursive._skeleton import Nodes, Pair, Verdict
from sklearn_rcd.algorithms._recursive._subsets import separate_by_leaving_out

# From this size on, one inverse over a boundary is cheaper than a query per pair.
_BULK_SIZE = 5


class DiamondFree:
    """Accepts every node that passed screening."""

    def __init__(self, tester: Tester) -> None:
        self._tester = tester

    def examine(self, x: int, boundary: Nodes) -> Search[Verdict]:
        return Verdict(True, (yield from find_coparents(self._tester, x, boundary)))


def doubt_of_removability(
    tester: Tester, x: int, boundary: Nodes, suspect: Pair | None = None
) -> Search[float]:
    """Return the largest log p-value of two members, given the other members and `x`.

    Theorem 39: x is removable exactly if all these pairs are dependent. A `suspect` pair is tested
    first, and if it is independent the others are skipped.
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


def find_coparents(tester: Tester, x: int, boundary: Nodes) -> Search[dict[int, Nodes]]:
    """Return a separator from a removable `x` for each member that is no neighbour.

    Proposition 40: the other members separate it, once the one child it shares with x is left out.
    """
    return separate_by_leaving_out(tester, x, boundary, 1)
