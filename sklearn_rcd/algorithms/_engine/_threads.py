"""Runs the batches of a cheap test, on threads where it releases the GIL.

Batches are cut into the same pieces for any number of threads, so even rounding cannot differ.
"""

from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from joblib import cpu_count, effective_n_jobs

from sklearn_rcd.algorithms._engine._batches import Batch, join
from sklearn_rcd.algorithms._engine._monitor import Monitor
from sklearn_rcd.ci_tests import Queries


class BatchThreads:
    """Answers batches with one fitted test. Call `close` when the fit is over."""

    def __init__(self, test: Queries, monitor: Monitor, n_jobs: int | None) -> None:
        self._test = test
        self._monitor = monitor
        n_threads = effective_n_jobs(n_jobs) if test.releases_gil else 1
        # A cluster's backend may count more workers than this machine has cores.
        self._n_helpers = min(n_threads, cpu_count()) - 1 if n_threads > 1 else 0
        # joblib's own pool polls for results every 10 ms, which is longer than many a batch.
        self._pool = ThreadPoolExecutor(self._n_helpers) if self._n_helpers else None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def run(self, batches: Sequence[Batch]) -> list[Any]:
        """Return the answer to each batch."""
        if self._pool is None:
            return [join(list(map(self._answer, _pieces(batch)))) for batch in batches]
        parts: list[list[Any]] = []
        queue: deque[tuple[Batch, list[Any], int]] = deque()
        load = 0.0
        for batch in batches:
            pieces = _pieces(batch)
            parts.append(answers := [None] * len(pieces))
            queue += ((piece, answers, slot) for slot, piece in enumerate(pieces))
            load += len(batch.rows) / max(1, batch.piece_size)

        def work() -> None:
            try:
                while (task := _take(queue)) is not None:
                    piece, answers, slot = task
                    answers[slot] = self._answer(piece)
            finally:
                # After an error, the deadline or Ctrl-C, the others stop with the piece in hand.
                queue.clear()

        # Small pieces are mostly Python, and threads would only queue for the GIL.
        n_helpers = min(self._n_helpers, int(load) - 1)
        helpers = [self._pool.submit(work) for _ in range(n_helpers)]
        try:
            work()
        finally:
            if helpers:
                wait(helpers)
        for helper in helpers:
            helper.result()
        return [join(answers) for answers in parts]

    def _answer(self, piece: Batch) -> Any:
        self._monitor.check_time()
        return piece.answer(self._test)


def _pieces(batch: Batch) -> list[Batch]:
    size = max(1, batch.piece_size)
    if len(batch.rows) <= size:
        return [batch]
    return [batch.piece(start, size) for start in range(0, len(batch.rows), size)]


def _take(queue: deque[Any]) -> Any:
    """Asking first whether it is empty would race with the other threads."""
    with suppress(IndexError):
        return queue.popleft()
    return None
