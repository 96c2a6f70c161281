"""The deadline of a fit, as the code that reads a table sees it.

A test's `fit` takes no deadline. So the learner announces its clock to the running thread, and
code that has a cheaper way out marks the work that may be given up. Elsewhere no check raises.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

READING_SHARE = 0.5
"""Of `max_time`. The search needs the rest."""
Value = TypeVar("Value")


@dataclass
class Deadline:
    has_time: Callable[[float], bool]
    """Tells whether no more than a given share of the time is used."""
    is_missed: bool = False
    """Whether any work was given up."""


_deadline: ContextVar[Deadline | None] = ContextVar("deadline", default=None)
_share: ContextVar[float | None] = ContextVar("share", default=None)


class OutOfTime(Exception):
    """The deadline passed. Each stage catches this and hands on what it has."""


@contextmanager
def timed_by(has_time: Callable[[float], bool]) -> Iterator[Deadline]:
    with _set(_deadline, deadline := Deadline(has_time)):
        yield deadline


@contextmanager
def unless_late(share: float) -> Iterator[None]:
    """Leave the block at its first `check_time` after this share of the time is used."""
    with suppress(OutOfTime), _set(_share, share):
        yield


def check_time() -> None:
    share, deadline = _share.get(), _deadline.get()
    if share is not None and deadline and not deadline.has_time(share):
        deadline.is_missed = True
        raise OutOfTime


@contextmanager
def _set(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
