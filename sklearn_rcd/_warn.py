"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_SWEEPS = "sklearn.model_selection"
_WORKERS = ("joblib", "multiprocessing.pool")
"""The modules whose loops run one fit of a sweep after another, in a thread or a process."""
_COUNT = re.compile(r"\d[\d,.]*(?=%| (of|rows|values|distinct)\b)|(?<=position )[\d,]+")
"""The numbers in a message that differ from fold to fold, though the finding is the same."""

_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("warning_records", default=())
_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


def warn_user(message: str, category: type[Warning]) -> None:
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    for record in _RECORDS.get():
        record.append(message)
    callers = _callers()
    said, gist = _said_in_sweep(callers), _COUNT.sub("", message)
    if gist in said:
        return
    is_ours = [module.split(".")[0] == __package__ for module, _ in callers]
    warnings.warn(message, category, stacklevel=[*is_ours, False].index(False) + 2)
    if not _is_ignored(message, category):
        said.add(gist)


def is_in_fold() -> bool:
    """Tell whether scikit-learn's cross-validation is fitting on a part of the user's rows."""
    return any(module.startswith(f"{_SWEEPS}._validation") for module, _ in _callers())


def _callers() -> list[tuple[str, FrameType]]:
    """List the module and the frame of each call that led to the caller, the latest first."""
    frame, found = inspect.currentframe(), []
    while frame and (frame := frame.f_back):
        found.append((frame.f_globals.get("__name__", ""), frame))
    return found[1:]


def _said_in_sweep(callers: list[tuple[str, FrameType]]) -> set[str]:
    """Return what the search or cross-validation that is running has warned of in this thread.

    Python shows a warning once, but forgets that whenever the filters change, and scikit-learn
    changes them around every fit. So the sweep's own frame holds the record, which ends with it.
    """
    if not any(module.startswith(_SWEEPS) for module, _ in callers):
        return set()
    frames = [frame for module, frame in callers if module.startswith((_SWEEPS, *_WORKERS))]
    said: set[str] = frames[-1].f_locals.setdefault("__sklearn_rcd_warnings__", set())
    return said


def _is_ignored(message: str, category: type[Warning]) -> bool:
    for action, pattern, kind, module, _ in warnings.filters:
        if issubclass(category, kind) and not module and re.match(pattern or "", message):
            return action == "ignore"
    return False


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
