"""The exhaustive search for a separating set among the subsets of a pool."""

from collections.abc import Sequence
from itertools import combinations

from sklearn_rcd.algorithms._engine import Ask, Row, Search, Tester
from sklearn_rcd.algorithms._recursive._skeleton import Nodes

# From this pool size on, a test that can sweep all subsets at once beats stopping early.
_BULK_POOL_SIZE = 6
_MEMORY_LIMIT = 1 << 17

Task = tuple[int, int, Nodes, Nodes]
"""x, y, nodes always conditioned on, and the sorted pool that the others are drawn from."""


def without(nodes: Nodes, *excluded: int) -> Nodes:
    return tuple([node for node in nodes if node not in excluded])


class SubsetSearch:
    """Finds separators, and remembers where there were none.

    A pool that held no separator is never searched again, nor is any part of it. That does the job
    of the paper's tables of skipped checks, and stays right when a refresh enlarges a boundary.
    """

    def __init__(self, tester: Tester) -> None:
        self._tester = tester
        self._barren: dict[tuple[int, int, Nodes], frozenset[int]] = {}

    def separate_members(self, x: int, boundary: Nodes) -> Search[dict[int, Nodes]]:
        """Return a separator from `x` for each member of its boundary that is no neighbour."""
        if len(boundary) < 2:
            return {}
        tasks = [(x, y, (), without(boundary, y)) for y in boundary]
        found = yield from self.separate(tasks, proper=True)
        return {boundary[slot]: separator for slot, separator in found.items()}

    def separates_any(self, tasks: Sequence[Task]) -> Search[bool]:
        """Whether at least one of `tasks` has a separator."""
        return bool((yield from self.separate(tasks, stop_at_first=True)))

    def separate(
        self, tasks: Sequence[Task], *, proper: bool = False, stop_at_first: bool = False
    ) -> Search[dict[int, Nodes]]:
        """Return the separators found, by position in `tasks`, whose pools are of one size.

        `proper` says that the whole pool is already known not to separate.
        """
        unsettled = {}
        for slot, (x, y, fixed, pool) in enumerate(tasks):
            key = (x, y, fixed) if x < y else (y, x, fixed)
            barren = self._barren.get(key)
            if barren is None or not barren.issuperset(pool):
                unsettled[slot] = (*key, pool)
        if not unsettled:
            return {}
        pool_size = len(tasks[0][3])
        if self._tester.has_bulk_subsets and pool_size >= _BULK_POOL_SIZE:
            found = yield from self._in_bulk(unsettled)
        else:
            found = yield from self._by_size(unsettled, pool_size - proper, stop_at_first)
            if found and stop_at_first:
                return found
        if len(self._barren) > _MEMORY_LIMIT:
            self._barren.clear()
        for slot, (x, y, fixed, pool) in unsettled.items():
            if slot not in found:
                self._barren[x, y, fixed] = frozenset(pool)
        return found

    def _in_bulk(self, tasks: dict[int, Task]) -> Search[dict[int, Nodes]]:
        rows = [(len(fixed), x, y, *fixed, *pool) for x, y, fixed, pool in tasks.values()]
        answers = yield Ask.BEST_SUBSET, rows
        found = {}
        for (slot, (_, _, fixed, pool)), (best, mask) in zip(tasks.items(), answers, strict=True):
            if best > self._tester.log_alpha:
                chosen = [node for bit, node in enumerate(pool) if mask >> bit & 1]
                found[slot] = (*fixed, *chosen)
        return found

    def _by_size(
        self, tasks: dict[int, Task], largest: int, stop_at_first: bool
    ) -> Search[dict[int, Nodes]]:
        found: dict[int, Nodes] = {}
        open_tasks = dict(tasks)
        for size in range(largest + 1):
            rows: list[Row] = []
            for x, y, fixed, pool in open_tasks.values():
                subsets = combinations(pool, size)
                if fixed:
                    rows += [(x, y, *sorted(fixed + subset)) for subset in subsets]
                else:
                    rows += [(x, y, *subset) for subset in subsets]
            log_pvalues = yield Ask.QUERIES, rows
            if max(log_pvalues) <= self._tester.log_alpha:
                continue
            per_task = len(rows) // len(open_tasks)
            for start, slot in zip(range(0, len(rows), per_task), list(open_tasks), strict=True):
                best = max(log_pvalues[start : start + per_task])
                if best > self._tester.log_alpha:
                    found[slot] = rows[log_pvalues.index(best, start)][2:]
                    del open_tasks[slot]
            if stop_at_first or not open_tasks:
                break
        return found
