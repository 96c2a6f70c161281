"""Searches for a separating set among the subsets of a pool."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from sklearn_rcd.algorithms._engine import Ask, BoundedCache, Row, Search, Tester
from sklearn_rcd.algorithms._recursive._skeleton import Nodes

# From this pool size on, a test that can sweep all subsets at once beats stopping early.
_BULK_POOL_SIZE = 6
_MEMORY_LIMIT = 1 << 17


class Task(NamedTuple):
    """Separate `x` from `y` by the `fixed` nodes and any subset of the sorted `pool`."""

    x: int
    y: int
    fixed: Nodes
    pool: Nodes


def without(nodes: Nodes, *excluded: int) -> Nodes:
    return tuple([node for node in nodes if node not in excluded])


class SubsetSearch:
    """Finds separators, and remembers where there were none.

    A pool that held no separator is never searched again, nor is any part of it. That does the job
    of the paper's tables of skipped checks, and stays right when a refresh enlarges a boundary.
    """

    def __init__(self, tester: Tester, max_size: int) -> None:
        self.tester = tester
        self.max_size = max_size
        self._failed = BoundedCache[tuple[int, int, Nodes], frozenset[int]](_MEMORY_LIMIT)

    def note_if_cut(self, size: int) -> bool:
        """Tell the caller and the monitor if a boundary is too large to search exhaustively."""
        if is_cut := size > max(self.max_size, 1):
            self.tester.monitor.note_cut(size)
        return is_cut

    def separates_none(self, tasks: Sequence[Task]) -> Search[bool]:
        """Whether none of `tasks` has a separator."""
        return not (yield from self.separate(tasks, stop_at_first=True))

    def inseparable(self, tasks: Sequence[Task]) -> Search[list[Task]]:
        """Return the tasks that have no separator."""
        found = yield from self.separate(tasks)
        return [task for slot, task in enumerate(tasks) if slot not in found]

    def separate(
        self, tasks: Sequence[Task], *, proper: bool = False, stop_at_first: bool = False
    ) -> Search[dict[int, Nodes]]:
        """Return the separators found, by position in `tasks`, whose pools are of one size.

        `proper` says that the whole pool is already known not to separate.
        """
        unsettled = {}
        for slot, (x, y, fixed, pool) in enumerate(tasks):
            key = (x, y, fixed) if x < y else (y, x, fixed)
            failed = self._failed.get(key)
            if failed is None or not failed.issuperset(pool):
                unsettled[slot] = Task(*key, pool)
        if not unsettled:
            return {}
        pool_size = len(tasks[0].pool)
        if self.tester.has_bulk_subsets and pool_size >= _BULK_POOL_SIZE:
            found = yield from self._in_bulk(unsettled)
        else:
            found = yield from self._by_size(unsettled, pool_size - proper, stop_at_first)
            if found and stop_at_first:
                return found
        self._failed.make_room(len(unsettled) - len(found))
        for slot, (x, y, fixed, pool) in unsettled.items():
            if slot not in found:
                self._failed[x, y, fixed] = frozenset(pool)
        return found

    def _in_bulk(self, tasks: dict[int, Task]) -> Search[dict[int, Nodes]]:
        rows = [(len(fixed), x, y, *fixed, *pool) for x, y, fixed, pool in tasks.values()]
        answers = yield Ask.BEST_SUBSET, rows
        found = {}
        for (slot, (_, _, fixed, pool)), (best, mask) in zip(tasks.items(), answers, strict=True):
            if best > self.tester.log_alpha:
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
            if max(log_pvalues) <= self.tester.log_alpha:
                continue
            per_task = len(rows) // len(open_tasks)
            for start, slot in zip(range(0, len(rows), per_task), list(open_tasks), strict=True):
                best = max(log_pvalues[start : start + per_task])
                if best > self.tester.log_alpha:
                    found[slot] = rows[log_pvalues.index(best, start)][2:]
                    del open_tasks[slot]
            if stop_at_first or not open_tasks:
                break
        return found


def separate_by_leaving_out(
    tester: Tester, x: int, boundary: Nodes, n_left_out: int
) -> Search[dict[int, Nodes]]:
    """Separate members from `x` by the other members, trying every way to leave some out."""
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
