"""The one object through which searches reach a CI test.

A search is a generator. It yields a `Request`, is sent one answer per row, and returns its result.
`Tester.run` advances many searches in step and merges their requests, so that a thousand small
searches cost a few array operations. Answers are natural logarithms of p-values.

An untestable query is answered with minus infinity, and never picked as an addition. So it
neither separates a pair nor brings a variable into a boundary that is being selected.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from enum import IntEnum
from functools import cache
from itertools import chain
from typing import Any, TypeAlias, TypeVar

import numpy as np

from sklearn_rcd._typing import Floats, Indices
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.algorithms._engine._workers import Batch, Workers
from sklearn_rcd.ci_tests import UNTESTABLE, BaseCITest, SubsetQueries, queries_of

_CACHE_LIMIT = 1 << 22
"""Counted in nodes, since a query can name thousands."""
_SUBSET_LIMIT = 1 << 22
_EVIDENCE_LIMIT = 1 << 19


class Ask(IntEnum):
    """The kinds of request, by what a row holds and what is answered for it."""

    QUERIES = 0
    """x, y, then a sorted set, with x < y. One log p-value, cached."""
    DROP_EACH = 1
    """A target, then k nodes. For each of them, its test with the target given the others."""
    PAIRS_GIVEN_REST = 2
    """A count, that many fixed nodes, then k nodes. The largest log p-value of any pair of the k,
    given all others."""
    STRONGEST_ADDITION = 3
    """A target, then a set. The remaining node most dependent given it, and its log p-value."""
    BEST_SUBSET = 4
    """The size of a fixed set, x, y, that set, then a pool. The largest log p-value under any
    subset of the pool, and that subset as a bit mask."""


Row: TypeAlias = tuple[int, ...]
Request: TypeAlias = tuple[Ask, list[Row]]
Result = TypeVar("Result")
Search: TypeAlias = Generator[Request, list[Any], Result]


def query(x: int, y: int, given: Iterable[int]) -> Row:
    """Return the row that asks whether `x` and `y` are independent given a set."""
    return (x, y, *sorted(given)) if x < y else (y, x, *sorted(given))


@cache
def _upper_triangle(size: int) -> tuple[Indices, ...]:
    return np.triu_indices(size, 1)


class Tester:
    """Caches, counts and spreads the tests of one fit. Node i is the column ``columns[i]``."""

    __test__ = False  # pytest would take it for a test class

    def __init__(
        self,
        test: BaseCITest,
        columns: Indices,
        *,
        alpha: float,
        boundary_alpha: float,
        monitor: Monitor,
        n_jobs: int | None = None,
    ) -> None:
        self.n_nodes = len(columns)
        self.log_alpha = math.log(alpha)
        self.log_boundary_alpha = math.log(boundary_alpha)
        self.monitor = monitor
        self.queries = queries_of(test)
        self.is_cheap = self.queries.is_cheap
        self.has_bulk_subsets = isinstance(self.queries, SubsetQueries)
        self.counts = {"boundary": 0, "search": 0, "orientation": 0}
        self.n_untestable = 0
        self._columns = columns
        # The extra slot maps "no column", which is -1, to "no node".
        self._nodes = np.full(test.n_features_in_ + 1, -1, dtype=np.intp)
        self._nodes[columns] = np.arange(len(columns))
        self._allowed = self._nodes[:-1] >= 0
        self._workers = Workers(self.queries, monitor, n_jobs)
        self._cache: dict[Row, float] = {}
        self._cache_size = 0
        self._evidence: list[tuple[Indices, Indices, Floats]] = []
        self._evidence_size = 0

    def close(self) -> None:
        """Release the workers."""
        self._workers.close()

    def restrict_to(self, nodes: Iterable[int]) -> None:
        """Let only `nodes` be picked as additions from now on."""
        self._allowed[:] = False
        self._allowed[self._columns[list(nodes)]] = True

    def retire(self, nodes: list[int]) -> None:
        """Stop `nodes` from being picked as additions."""
        self._allowed[self._columns[nodes]] = False

    def run(self, searches: Iterable[Search[Result]], *, show: bool = False) -> list[Result]:
        """Advance `searches` in step and return their results; `show` moves the progress bar."""
        pending: list[tuple[int, Any, Any]] = [(i, s, None) for i, s in enumerate(searches)]
        results: list[Any] = [None] * len(pending)
        while pending:
            self.monitor.check_time()
            rows: dict[Ask, list[Row]] = defaultdict(list)
            waiting = []
            for slot, search, answer in pending:
                try:
                    kind, asked = search.send(answer)
                except StopIteration as stop:
                    results[slot] = stop.value
                else:
                    merged = rows[kind]
                    start = len(merged)
                    merged += asked
                    waiting.append((slot, search, kind, start, len(merged)))
            if show:
                self.monitor.advance(len(pending) - len(waiting))
            answers = {kind: self.ask(kind, merged) for kind, merged in rows.items()}
            pending = [(slot, s, answers[kind][a:b]) for slot, s, kind, a, b in waiting]
        return results

    def ask(self, kind: Ask, rows: list[Row]) -> list[Any]:
        """Answer one request."""
        if kind is Ask.BEST_SUBSET:
            step = max(1, _SUBSET_LIMIT >> max(len(row) - row[0] - 3 for row in rows))
            pieces = (rows[start : start + step] for start in range(0, len(rows), step))
            return [answer for piece in pieces for answer in self._evaluate(kind, piece)]
        if kind is not Ask.QUERIES:
            return self._evaluate(kind, rows)
        if self._cache_size > _CACHE_LIMIT:
            self._cache, self._cache_size = {}, 0
        known = self._cache
        new = [row for row in dict.fromkeys(rows) if row not in known]
        if not self.is_cheap:
            # Tests share work between neighbouring queries that have the same set.
            new.sort(key=lambda row: row[2:])
        self._cache_size += sum(map(len, new))
        known.update(zip(new, self._evaluate(kind, new), strict=True))
        return [known[row] for row in rows]

    def dependent_pairs(self) -> list[list[int]] | None:
        """Do total conditioning in bulk, or return None if the test has no short cut."""
        self.monitor.check_time()
        pairs = self.queries.dependent_pairs(self._columns, self.log_boundary_alpha)
        if pairs is None:
            return None
        self._count(self.n_nodes * (self.n_nodes - 1) // 2)
        return list(pairs.tolist())

    def largest_log_pvalues(self, pairs: Sequence[tuple[int, int]]) -> Floats:
        """Return the largest log p-value seen for each pair (low, high); NaN if none was."""
        seen, largest = self._fold_evidence()
        wanted = np.array([x * self.n_nodes + y for x, y in pairs], dtype=np.intp)
        if not len(seen):
            return np.full(len(wanted), np.nan)
        slots = np.minimum(np.searchsorted(seen, wanted), len(seen) - 1)
        return np.where(seen[slots] == wanted, largest[slots], np.nan)

    def _evaluate(self, kind: Ask, rows: list[Row]) -> list[Any]:
        """Group `rows` by shape, call the test once per shape, and restore their order."""
        groups: dict[Any, list[int]] = defaultdict(list)
        if kind in (Ask.BEST_SUBSET, Ask.PAIRS_GIVEN_REST):
            for slot, row in enumerate(rows):
                groups[len(row), row[0]].append(slot)
        else:
            for slot, row in enumerate(rows):
                groups[len(row)].append(slot)
        stacks = [
            np.fromiter(chain.from_iterable([rows[s] for s in slots]), np.intp).reshape(
                len(slots), -1
            )
            for slots in groups.values()
        ]
        replies = self._workers.run([self._batch(kind, stack) for stack in stacks])
        answers: list[Any] = [None] * len(rows)
        for slots, stack, reply in zip(groups.values(), stacks, replies, strict=True):
            for slot, answer in zip(slots, self._digest(kind, stack, reply), strict=True):
                answers[slot] = answer
        return answers

    def _batch(self, kind: Ask, stack: Indices) -> Batch:
        if kind is Ask.BEST_SUBSET:
            return Batch("all_subsets", self._columns[stack[:, 1:]], (int(stack[0, 0]),))
        if kind is Ask.STRONGEST_ADDITION:
            return Batch("strongest_additions", self._columns[stack], (self._allowed,))
        if kind is Ask.PAIRS_GIVEN_REST:
            return Batch("pairs_given_rest", self._columns[stack[:, 1:]])
        return Batch("drop_each" if kind is Ask.DROP_EACH else "log_pvalues", self._columns[stack])

    def _digest(self, kind: Ask, stack: Indices, reply: Any) -> Iterable[Any]:
        """Count the tests in a hook's reply, and reduce it to one answer per row."""
        if kind is Ask.STRONGEST_ADDITION:
            best, log_pvalues, counts = reply
            self._count(int(counts.sum()))
            self.n_untestable += int(counts[log_pvalues == UNTESTABLE].sum())
            return zip(self._nodes[best].tolist(), log_pvalues.tolist(), strict=True)
        if kind is Ask.PAIRS_GIVEN_REST:
            free = reply[:, stack[0, 0] :, stack[0, 0] :]
            first, second = _upper_triangle(free.shape[1])
            return self._admit(free[:, first, second]).max(axis=1).tolist()
        log_pvalues = self._admit(reply)
        if kind is Ask.BEST_SUBSET:
            largest = log_pvalues.max(axis=1)
            self._note_evidence(stack[:, 1], stack[:, 2], largest)
            return zip(largest.tolist(), log_pvalues.argmax(axis=1).tolist(), strict=True)
        if kind is Ask.DROP_EACH:
            targets = stack[:, 0].repeat(stack.shape[1] - 1)
            self._note_evidence(targets, stack[:, 1:].ravel(), log_pvalues.ravel())
        else:
            self._note_evidence(stack[:, 0], stack[:, 1], log_pvalues)
        return log_pvalues.tolist()

    def _admit(self, log_pvalues: Floats) -> Floats:
        self._count(log_pvalues.size)
        if log_pvalues.max() < UNTESTABLE:
            return log_pvalues
        untestable = log_pvalues == UNTESTABLE
        self.n_untestable += int(untestable.sum())
        return np.where(untestable, -np.inf, log_pvalues)

    def _count(self, n_tests: int) -> None:
        stage = self.monitor.current
        self.counts[stage] = self.counts.get(stage, 0) + n_tests

    def _note_evidence(self, xs: Indices, ys: Indices, log_pvalues: Floats) -> None:
        # Views would keep whole batches alive.
        self._evidence.append((xs.copy(), ys.copy(), log_pvalues))
        self._evidence_size += len(xs)
        if self._evidence_size > _EVIDENCE_LIMIT:
            seen, largest = self._fold_evidence()
            self._evidence = [(seen // self.n_nodes, seen % self.n_nodes, largest)]
            self._evidence_size = 0

    def _fold_evidence(self) -> tuple[Indices, Floats]:
        """Return the sorted codes of the pairs tested so far, and their largest log p-values."""
        if not self._evidence:
            return np.empty(0, dtype=np.intp), np.empty(0)
        xs, ys, log_pvalues = map(np.concatenate, zip(*self._evidence, strict=True))
        codes = np.minimum(xs, ys) * self.n_nodes + np.maximum(xs, ys)
        seen, slots = np.unique(codes, return_inverse=True)
        largest = np.full(len(seen), -np.inf)
        np.maximum.at(largest, slots, log_pvalues)
        return seen, largest
