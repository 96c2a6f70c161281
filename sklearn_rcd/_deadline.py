"""The deadline of a fit, as the code that reads a table sees it.

A test's `fit` takes no deadline. So the learner announces its clock to the running thread, and
code that has a cheaper way out marks the work that may be given up. Elsewhere no check raises.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeAlias, TypeVar

Clock: TypeAlias = Callable[[float], bool]
"""Tells whether no more than a given share of the time is used."""
Value = TypeVar("Value")

_clock: ContextVar[Clock | None] = ContextVar("clock", default=None)
_share: ContextVar[float | None] = ContextVar("share", default=None)


class OutOfTime(Exception):
    """The deadline passed. Each stage catches this and hands on what it has."""


@contextmanager
def timed_by(clock: Clock) -> Iterator[None]:
    with _set(_clock, clock):
        yield


@contextmanager
def unless_late(share: float) -> Iterator[None]:
    """Leave the block at its first `check_time` after this share of the time is used."""
    with suppress(OutOfTime), _set(_share, share):
        yield


def check_time() -> None:
    if (share := _share.get()) is not None and (clock := _clock.get()) and not clock(share):
        raise OutOfTime


@contextmanager
def _set(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
