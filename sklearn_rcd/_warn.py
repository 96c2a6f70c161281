"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("warning_records", default=())
_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


def warn_user(message: str, category: type[Warning]) -> None:
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    for record in _RECORDS.get():
        record.append(message)
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recording_warnings(*, isolated: bool = False) -> Iterator[list[str]]:
    """List the messages of `warn_user` in this thread. They are still issued as usual.

    A recording around this one gets them too, unless this one is `isolated`.
    """
    record: list[str] = []
    token = _RECORDS.set((record,) if isolated else (*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


@contextmanager
def held_back() -> Iterator[list[tuple[str, type[Warning]]]]:
    """List the calls of `warn_user` in this thread and issue none, for a fit that may be redone."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)
