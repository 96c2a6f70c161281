"""Loads the compiled kernels, which an install without a C compiler lacks."""

import importlib
import threading
import warnings
from functools import cache
from types import ModuleType
from typing import Any

from sklearn.exceptions import EfficiencyWarning

_unwarned = threading.Lock()
"""Taken, and never released, by the one call that warns."""


def load_kernel(name: str) -> Any:
    """Return the compiled module with this full name, or None if it was not built.

    Call it where the kernel is about to be used, not at import: the first miss of a process warns.
    Keep the module out of fitted objects, whose pickles must open on any install.
    """
    module = _import(name)
    if module is None and _unwarned.acquire(blocking=False):
        warnings.warn(
            "The compiled kernels of sklearn_rcd are missing, so it runs in plain Python: that is "
            "slower, and less accurate on dense graphs. To get them, install a C compiler and "
            "Python's headers (on Debian, gcc and python3-dev), then install sklearn-rcd again "
            "with pip's options --force-reinstall --no-deps --no-cache-dir.",
            EfficiencyWarning,
            stacklevel=2,
        )
    return module


@cache
def _import(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
