"""The one object through which searches reach a CI test.

A search is a generator. It yields a `Request`, is sent one answer per row, and returns its result.
`Tester.run` advances many searches in step and merges their requests, so that a thousand small
searches cost a few array operations.
"""

import math
import time
from collections import defaultdict
from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from itertools import chain, combinations, filterfalse, islice
from typing import Any, TypeAlias, TypeVar

import numpy as np
from joblib import effective_n_jobs

from sklearn_rcd._typing import Indices
from sklearn_rcd.algorithms._engine._cache import BoundedCache
from sklearn_rcd.algorithms._engine._ledger import Ledger
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.algorithms._engine._requests import Ask, Kind, Numbering, Row
from sklearn_rcd.algorithms._engine._threads import BatchThreads
from sklearn_rcd.algorithms._engine._workers import Workers
from sklearn_rcd.ci_tests import BaseCITest, Queries, SubsetQueries, queries_of

_CACHE_LIMIT = 1 << 22
"""Counted in nodes, since a query can name thousands."""
_STEP_SECONDS = 0.3
"""Long enough to keep workers busy, and short enough to lose when the deadline strikes."""

Request: TypeAlias = tuple[Kind, list[Row]]
Result = TypeVar("Result")
Search: TypeAlias = Generator[Request, list[Any], Result]


class Tester:
    """Merges and caches the requests of one fit. Node i is the column ``columns[i]``."""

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
        queries: Queries | None = None,
    ) -> None:
        self.n_nodes = len(columns)
        self.log_alpha = math.log(alpha)
        self.log_boundary_alpha = math.log(boundary_alpha)
        self.monitor = monitor
        self.queries = queries or queries_of(test).for_search()
        self.is_cheap = self.queries.is_cheap
        self.has_bulk_subsets = isinstance(self.queries, SubsetQueries)
        self.ledger = Ledger(self.n_nodes, monitor)
        self.counts = self.ledger.counts
        self._numbering = Numbering(columns, test.n_features_in_)
        self._workers = (BatchThreads if self.is_cheap else Workers)(self.queries, monitor, n_jobs)
        self._has_workers = not self.is_cheap and effective_n_jobs(n_jobs) > 1
        self._cache = BoundedCache[Row, float](_CACHE_LIMIT)

    def close(self) -> None:
        """Release the workers."""
        self._workers.close()

    def restrict_to(self, nodes: Iterable[int]) -> None:
        """Let only `nodes` be picked as additions from now on."""
        self._numbering.allowed[:] = False
        self._numbering.allowed[self._numbering.columns[list(nodes)]] = True

    def retire(self, nodes: list[int]) -> None:
        """Stop `nodes` from being picked as additions."""
        self._numbering.allowed[self._numbering.columns[nodes]] = False

    def run(self, searches: Iterable[Search[Result]], *, show: bool = False) -> list[Result]:
        """Advance `searches` in step and return their results; `show` moves the progress bar."""
        pending: list[tuple[int, Any, Any]] = [(i, s, None) for i, s in enumerate(searches)]
        results: list[Any] = [None] * len(pending)
        while pending:
            self.monitor.check_time()
            rows: dict[Kind, list[Row]] = defaultdict(list)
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

    def ask(self, kind: Kind, rows: list[Row]) -> list[Any]:
        """Answer one request."""
        if kind is not Ask.QUERIES:
            answers: dict[Row, Any] = {}
            for start in range(0, len(rows), step := max(1, kind.max_rows(rows))):
                self._evaluate(kind, rows[start : start + step], answers)
            return [answers[row] for row in rows]
        known = self._cache
        # Nothing may be dropped between looking up and answering, so make room first.
        known.make_room(0)
        new = list(filterfalse(known.__contains__, dict.fromkeys(rows)))
        if not self.is_cheap:
            # Tests share work between neighbouring queries that have the same set.
            new.sort(key=lambda row: row[2:])
        known.make_room(sum(map(len, new)))
        self._evaluate(kind, new, known)
        return list(map(known.__getitem__, rows))

    def dependent_pairs(self) -> Iterable[Sequence[int]]:
        """Do total conditioning. Without a short cut, the pairs come as they are found."""
        self.monitor.check_time()
        pairs = self.queries.dependent_pairs(self._numbering.columns, self.log_boundary_alpha)
        if pairs is None:
            return self._condition_pair_by_pair()
        self.ledger.count(self.n_nodes * (self.n_nodes - 1) // 2)
        return list(pairs.tolist())

    def _condition_pair_by_pair(self) -> Iterator[Row]:
        nodes = tuple(range(self.n_nodes))
        pairs, step = combinations(nodes, 2), self.n_nodes - 1
        while rows := [
            (x, y, *nodes[:x], *nodes[x + 1 : y], *nodes[y + 1 :]) for x, y in islice(pairs, step)
        ]:
            started = time.perf_counter()
            log_pvalues = self.ask(Ask.QUERIES, rows)
            if self._has_workers:
                rate = len(rows) / (time.perf_counter() - started)
                step = max(self.n_nodes - 1, int(rate * _STEP_SECONDS))
            self.monitor.advance(sum(row[1] == nodes[-1] for row in rows))
            for row, log_pvalue in zip(rows, log_pvalues, strict=True):
                if log_pvalue <= self.log_boundary_alpha:
                    yield row[:2]

    def _evaluate(self, kind: Kind, rows: list[Row], answers: dict[Row, Any]) -> None:
        """Add `rows` to the `answers`, with one call of the test for each shape."""
        groups: dict[Hashable, list[Row]] = defaultdict(list)
        for shape, row in zip(kind.shapes(rows), rows, strict=True):
            groups[shape].append(row)
        stacks = list(map(_stack, groups.values()))
        batches = [kind.batch(stack, self._numbering, self.queries) for stack in stacks]
        replies = self._workers.run(batches)
        for group, stack, reply in zip(groups.values(), stacks, replies, strict=True):
            digested = kind.digest(stack, reply, self._numbering, self.ledger)
            answers.update(zip(group, digested, strict=True))


def _stack(rows: list[Row]) -> Indices:
    size = len(rows) * len(rows[0])
    return np.fromiter(chain.from_iterable(rows), np.intp, size).reshape(len(rows), -1)
