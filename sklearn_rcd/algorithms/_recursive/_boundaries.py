"""Markov boundaries: finding them, and keeping them right while variables are removed."""

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations

from sklearn_rcd.algorithms._engine import Ask, OutOfTime, Search, Tester, query
from sklearn_rcd.algorithms._recursive._skeleton import Nodes, Pair, Separators, pair

# From this size on, one inverse over a boundary is cheaper than a few queries given it.
_BULK_UPDATE_SIZE = 16


def select_boundary(tester: Tester, x: int, members: list[int]) -> Search[Nodes]:
    """Select the boundary of `x` forwards and backwards, in the sorted list `members`."""
    level = tester.log_boundary_alpha
    scanned: set[Nodes] = set()
    while True:
        while members:
            (log_pvalues,) = yield Ask.DROP_EACH, [(x, *members)]
            weakest = max(log_pvalues)
            if weakest <= level:
                break
            del members[log_pvalues.index(weakest)]
        # Stop at a set that was tried before: tests that err can add and drop members for ever.
        if tuple(members) in scanned:
            return tuple(members)
        size = len(members)
        while True:
            scanned.add(tuple(members))
            ((best, log_pvalue),) = yield Ask.STRONGEST_ADDITION, [(x, *members)]
            if best < 0 or log_pvalue > level:
                break
            insort(members, best)
        if len(members) == size:
            return tuple(members)


class Boundaries:
    """The symmetric Markov boundaries of the variables not yet removed."""

    def __init__(self, tester: Tester) -> None:
        self._tester = tester
        self.of: list[set[int]] = [set() for _ in range(tester.n_nodes)]
        self.separators = Separators()

    def copy(self) -> "Boundaries":
        twin = Boundaries(self._tester)
        twin.of = [set(members) for members in self.of]
        twin.separators = self.separators.copy()
        return twin

    def link(self, x: int, y: int) -> None:
        self.of[x].add(y)
        self.of[y].add(x)

    def unlink(self, x: int, y: int, separator: Nodes) -> None:
        self.of[x].discard(y)
        self.of[y].discard(x)
        self.separators.by_pair[pair(x, y)] = separator

    def unlinked_pair(self, nodes: Nodes) -> Pair | None:
        """Return two of `nodes` that are not in each other's boundary, if there are any."""
        unlinked = [(y, z) for y, z in combinations(nodes, 2) if z not in self.of[y]]
        return min(unlinked, key=lambda p: len(self.of[p[0]] & self.of[p[1]]), default=None)

    def refresh(self, nodes: list[int]) -> set[int]:
        """Select the boundaries of `nodes` anew; return the nodes whose boundary changed."""
        tester = self._tester
        selected = tester.run(select_boundary(tester, x, sorted(self.of[x])) for x in nodes)
        changed: set[int] = set()
        for x, members in zip(nodes, selected, strict=True):
            self.separators.by_node[x] = members
            for y in self.of[x].symmetric_difference(members):
                changed.update((x, y))
                if y in members:
                    self.link(x, y)
                else:
                    self.unlink(x, y, members)
        return changed

    def remove(self, nodes: list[int]) -> set[int]:
        """Remove `nodes`, none in another's boundary; return the nodes whose boundary changed.

        Two members of a removed node's boundary may have been linked through it alone. In a MAG
        that holds for any two members, not only for its neighbours.
        """
        self._tester.retire(nodes)
        changed: set[int] = set()
        suspects: dict[Pair, None] = {}
        for x in nodes:
            members, self.of[x] = self.of[x], set()
            changed |= members
            for y in members:
                self.of[y].discard(x)
            if len(members) > 1:
                suspects.update(dict.fromkeys(combinations(sorted(members), 2)))
        self._retest(suspects)
        return changed

    def _retest(self, suspects: Iterable[Pair]) -> None:
        """Unlink the pairs that the smaller of their two boundaries separates."""
        partners: dict[int, list[int]] = defaultdict(list)
        for y, z in suspects:
            if z in self.of[y]:
                if len(self.of[y]) <= len(self.of[z]):
                    partners[y].append(z)
                else:
                    partners[z].append(y)
        searches = [self._retest_partners(y, others) for y, others in partners.items()]
        for y, separated in zip(partners, self._tester.run(searches), strict=True):
            for z, separator in separated:
                self.unlink(y, z, separator)

    def _retest_partners(self, y: int, partners: list[int]) -> Search[list[tuple[int, Nodes]]]:
        members = self.of[y]
        if self._tester.is_cheap and len(members) >= _BULK_UPDATE_SIZE and len(partners) > 2:
            ordered = sorted(members)
            (answers,) = yield Ask.DROP_EACH, [(y, *ordered)]
            by_member = dict(zip(ordered, answers, strict=True))
            log_pvalues = [by_member[z] for z in partners]
        else:
            log_pvalues = yield Ask.QUERIES, [query(y, z, members - {z}) for z in partners]
        return [
            (z, tuple(members - {z}))
            for z, log_pvalue in zip(partners, log_pvalues, strict=True)
            if log_pvalue > self._tester.log_alpha
        ]


def total_conditioning(tester: Tester) -> Boundaries:
    """Link the pairs that are dependent given all other variables."""
    boundaries = Boundaries(tester)
    with suppress(OutOfTime):
        pairs = tester.dependent_pairs()
        if pairs is None:
            _condition_pair_by_pair(tester, boundaries)
        for x, y in pairs or ():
            boundaries.link(x, y)
        boundaries.separators.by_all_others = True
    return boundaries


def _condition_pair_by_pair(tester: Tester, boundaries: Boundaries) -> None:
    nodes = tuple(range(tester.n_nodes))
    for x in nodes[:-1]:
        rows = [(x, y, *nodes[:x], *nodes[x + 1 : y], *nodes[y + 1 :]) for y in nodes[x + 1 :]]
        for row, log_pvalue in zip(rows, tester.ask(Ask.QUERIES, rows), strict=True):
            if log_pvalue <= tester.log_boundary_alpha:
                boundaries.link(x, row[1])
        tester.monitor.advance()


def grow_shrink(tester: Tester) -> Boundaries:
    """Select each boundary on its own, and link a pair if either end selected the other."""
    boundaries = Boundaries(tester)
    selected: list[list[int]] = [[] for _ in range(tester.n_nodes)]
    # Out of time, the members so far are the best guess there is.
    with suppress(OutOfTime):
        tester.run((select_boundary(tester, *each) for each in enumerate(selected)), show=True)
    for x, members in enumerate(selected):
        boundaries.separators.by_node[x] = tuple(members)
        for y in members:
            boundaries.link(x, y)
    return boundaries


def given_boundaries(tester: Tester, pairs: Iterable[Pair]) -> Boundaries:
    """Take the linked pairs on trust."""
    boundaries = Boundaries(tester)
    for x, y in pairs:
        boundaries.link(x, y)
    boundaries.separators.by_node = dict(enumerate(map(tuple, boundaries.of)))
    return boundaries
