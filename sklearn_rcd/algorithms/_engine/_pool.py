"""A joblib pool whose calls return as soon as their tasks end."""

import time
from collections.abc import Sequence
from queue import Empty, SimpleQueue
from typing import Any

from sklearn.utils.parallel import Parallel

_POLL_SECONDS = 0.01
# joblib reports no progress for a task that failed, so this is how late an error can surface.
_LONGEST_WAIT_SECONDS = 0.5


class Pool(Parallel):
    """joblib looks for results every 10 ms, which is longer than many a round of tests.

    It also calls `print_progress` whenever a task has ended. So `run` sleeps until the last such
    call, and only then asks for the results. Without those calls it is slower, but still right.
    """

    def __init__(self, n_jobs: int | None) -> None:
        settings = {"batch_size": 1, "pre_dispatch": "all"}
        try:
            super().__init__(n_jobs, return_as="generator", **settings)
        except ValueError:  # The "multiprocessing" backend gives its results only all at once.
            super().__init__(n_jobs, **settings)
        self._ended: SimpleQueue[None] = SimpleQueue()

    def print_progress(self) -> None:
        self._ended.put(None)
        super().print_progress()

    def run(self, tasks: Sequence[Any], expected_seconds: float) -> list[Any]:
        """Return the results of the `delayed` calls in `tasks`."""
        self._ended = SimpleQueue()
        results = self(tasks)
        if isinstance(results, list):
            return results
        until = time.monotonic() + min(2 * expected_seconds + _POLL_SECONDS, _LONGEST_WAIT_SECONDS)
        try:
            for _ in tasks:
                self._ended.get(timeout=max(until - time.monotonic(), 0))
        except Empty:
            pass
        except BaseException as interruption:
            # joblib stops the workers, as if Ctrl-C had struck during its own wait.
            results.throw(interruption)
        return list(results)
