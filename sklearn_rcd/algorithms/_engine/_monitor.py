"""The clock of one fit: its deadline, the time spent per stage, and the progress bars."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tqdm.auto import tqdm

from sklearn_rcd._deadline import OutOfTime, timed_by, unless_late

_OVERTIME = 0.15
"""The share of `max_time` in which a stage that is cut may round off its work. It comes after the
deadline, so that a stage which would end just in time is left alone."""


class Monitor:
    """Follows a fit through its stages, and notes which bounds cut it short."""

    def __init__(self, max_time: float | None = None, verbose: bool = False) -> None:
        self._started = time.perf_counter()
        self._max_time = math.inf if max_time is None else max_time
        self._share = 1.0
        self._verbose = verbose
        self._bar: Any = None
        self.current = "search"
        self.seconds: dict[str, float] = {}
        self.ran_out_of_time = False
        self._was_cut_earlier = False
        self.largest_cut = 0
        """The largest boundary that was too large to search exhaustively; 0 if none was."""
        self.other_cuts: list[str] = []
        """What else was cut and what to do about it, as clauses of a warning."""

    @property
    def was_cut(self) -> bool:
        """Whether time ran out in any stage, even if a later one has had time of its own."""
        return self.ran_out_of_time or self._was_cut_earlier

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
        return time.perf_counter() - self._started <= share * self._share * self._max_time

    def leave(self, share: float) -> None:
        """Move the deadline if less than this share of the time is left."""
        if not self.has_time(1 - share):
            self._started = time.perf_counter() - (1 - share) * self._share * self._max_time

    @contextmanager
    def within(self, share: float) -> Iterator[None]:
        """Give the block this share of the time that is left, and keep the rest for later."""
        elapsed = time.perf_counter() - self._started
        kept = (1 - share) * (1 - elapsed / self._max_time) if elapsed < self._max_time else 0.0
        self._share = 1 - kept
        try:
            yield
        finally:
            self._share = 1.0
        if kept:
            self._was_cut_earlier, self.ran_out_of_time = self.was_cut, False
            self.leave(kept)

    @contextmanager
    def until_deadline(self) -> Iterator[None]:
        """Leave the block once time is up, even from statistics that know of no monitor."""
        with timed_by(self.has_time) as deadline, unless_late(1):
            yield
        self.ran_out_of_time |= deadline.is_missed

    def allow_overtime(self) -> None:
        """Move the deadline if too little time is left to round off a result."""
        self.leave(_OVERTIME)

    @contextmanager
    def after_the_graph(self, loss: str) -> Iterator[None]:
        """Run work that cannot change the graph. If time runs out, the warning names the `loss`."""
        was_late, self.ran_out_of_time = self.ran_out_of_time, False
        with suppress(OutOfTime):
            yield
        if self.ran_out_of_time and not was_late:
            self.other_cuts.append(
                f"max_time ran out after the graph was found, so {loss}; raise max_time"
            )
        self.ran_out_of_time = was_late

    def check_time(self) -> None:
        """Raise `OutOfTime` once the deadline has passed."""
        if not self.has_time():
            self.ran_out_of_time = True
            raise OutOfTime

    def note_cut(self, boundary_size: int) -> None:
        self.largest_cut = max(self.largest_cut, boundary_size)
