"""The clock of one fit: its deadline, the time spent per stage, and the progress bars."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm.auto import tqdm

from sklearn_rcd._deadline import OutOfTime


class Monitor:
    """Follows a fit through its stages, and notes which bounds cut it short."""

    def __init__(self, max_time: float | None = None, verbose: bool = False) -> None:
        self._started = time.perf_counter()
        self._max_time = math.inf if max_time is None else max_time
        self._verbose = verbose
        self._bar: Any = None
        self.current = "search"
        self.seconds: dict[str, float] = {}
        self.ran_out_of_time = False
        self.largest_cut = 0
        """The largest boundary that was too large to search exhaustively; 0 if none was."""
        self.other_cuts: list[str] = []
        """What else was cut and what to do about it, as clauses of a warning."""

    @contextmanager
    def stage(self, name: str, total: int | None = None) -> Iterator[None]:
        """Book time and tests under `name`, with a bar of `total` steps."""
        self.current = name
        started = time.perf_counter()
        self._bar = tqdm(total=total, desc=name) if self._verbose else None
        try:
            yield
            if self._bar is not None and total is not None and not self.ran_out_of_time:
                self.advance(total - self._bar.n)
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - started
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def advance(self, steps: int = 1) -> None:
        if self._bar is not None:
            self._bar.update(steps)

    def has_time(self, share: float = 1.0) -> bool:
        """Tell whether no more than this share of the time is used."""
        return time.perf_counter() - self._started <= share * self._max_time

    def leave(self, share: float) -> None:
        """Move the deadline if less than this share of the time is left."""
        if not self.has_time(1 - share):
            self._started = time.perf_counter() - (1 - share) * self._max_time

    def check_time(self) -> None:
        """Raise `OutOfTime` once the deadline has passed."""
        if not self.has_time():
            self.ran_out_of_time = True
            raise OutOfTime

    def note_cut(self, boundary_size: int) -> None:
        self.largest_cut = max(self.largest_cut, boundary_size)
