"""A sparse guess at the edges among the variables that an elimination did not reach.

Their boundaries are no such guess, since they also link every two causes of a common effect. A link
of that kind closes a triangle, so a link in no triangle is an edge. Each other link gets one test,
given nothing. It is kept if its ends are dependent and it is not the weakest side of any triangle,
as in ARACNE (Margolin et al. 2006). A link that there is no time to test is left out.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

from sklearn_rcd.algorithms._engine import Ask, OutOfTime, Row, Tester
from sklearn_rcd.algorithms._recursive._skeleton import Nodes, Skeleton

_BATCH_SIZE = 2048
"""In links, for a cheap test: a few milliseconds of work, which the deadline may waste."""


def settle_remainder(tester: Tester, skeleton: Skeleton, boundaries: Sequence[set[int]]) -> None:
    """Remove all the nodes that `skeleton` still lacks."""
    left = set(range(tester.n_nodes)).difference(skeleton.rank)
    links = {x: boundaries[x] & left for x in sorted(left)}
    settled = {x: {y for y in ends if ends.isdisjoint(links[y])} for x, ends in links.items()}
    separated: dict[int, dict[int, Nodes]] = {x: {} for x in left}
    stronger: dict[int, set[int]] = {x: set() for x in left}
    # The last nodes depend most on the others, so their links are tested first.
    doubtful = ((x, y) for y in reversed(links) for x in sorted(links[y] - settled[y]) if x < y)
    for log_pvalue, (x, y) in sorted(_tested(tester, doubtful)):
        if log_pvalue > tester.log_alpha:
            separated[x][y] = ()
            continue
        if stronger[x].isdisjoint(stronger[y]):
            settled[x].add(y)
        stronger[x].add(y)
        stronger[y].add(x)
    for x, ends in links.items():
        decided = settled[x].union(separated[x]).difference(skeleton.rank)
        skeleton.record_removal(x, sorted(decided), separated[x])
        if undecided := ends.difference(decided, skeleton.rank):
            skeleton.undecided[x] = undecided
            skeleton.separators.by_all_others = False


def _tested(tester: Tester, links: Iterator[Row]) -> Iterator[tuple[float, Row]]:
    """Yield as many of the `links` as time allows, each after its log p-value."""
    size = _BATCH_SIZE if tester.is_cheap else tester.n_nodes
    with suppress(OutOfTime):
        while batch := list(islice(links, size)):
            yield from zip(tester.ask(Ask.QUERIES, batch), batch, strict=True)
