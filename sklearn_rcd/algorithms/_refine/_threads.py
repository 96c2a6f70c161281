"""Runs compiled searches side by side, and stops them all together."""

import threading
from collections.abc import Callable, Iterable
from typing import Any, Self, TypeVar

from joblib import Parallel, delayed

from sklearn_rcd.algorithms._engine import Monitor, OutOfTime

Result = TypeVar("Result")


class SearchThreads:
    """For a ``with`` statement. Ctrl-C reaches the main thread alone, so leaving stops the rest."""

    def __init__(self, monitor: Monitor, n_jobs: int | None) -> None:
        self._monitor = monitor
        self._is_over = threading.Event()
        self._parallel = Parallel(n_jobs, prefer="threads", require="sharedmem")

    def __enter__(self) -> Self:
        self._parallel.__enter__()
        return self

    def __exit__(self, *error: Any) -> None:
        self._is_over.set()
        self._parallel.__exit__(*error)

    def check(self) -> None:
        """Raise `OutOfTime` if a search must stop. Kernels call this now and then."""
        self._monitor.check_time()
        if self._is_over.is_set():
            raise OutOfTime

    def map(self, function: Callable[..., Result], calls: Iterable[Iterable[Any]]) -> list[Result]:
        return list(self._parallel([delayed(function)(*arguments) for arguments in calls]))
