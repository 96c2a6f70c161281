"""What public classes need in order to be pickled. `_storage` decides what their pickles hold."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags

_SetState = Callable[[Any, Any], None]


def _on_live_attributes(set_state: _SetState) -> _SetState:
    """Make a ``__setstate__`` receive today's attributes, whichever release stored them."""

    @wraps(set_state)
    def restore(estimator: Any, state: Any) -> None:
        # `_storage` imports every estimator, so it cannot be imported before them.
        from sklearn_rcd._storage import read_state

        # A subclass's own ``__getstate__`` may have returned anything.
        set_state(estimator, read_state(estimator, state) if isinstance(state, dict) else state)

    return restore


class Storable(BaseEstimator):
    """An estimator whose pickle is versioned plain data."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A user's ``__setstate__`` often fills ``__dict__`` without calling the inherited one.
        if cls.__setstate__ is not Storable.__setstate__:
            cls.__setstate__ = _on_live_attributes(cls.__setstate__)  # type: ignore[method-assign]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Every table is read by `_table`, which makes a sparse one dense.
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        from sklearn_rcd._storage import write_state

        return write_state(self, super().__getstate__())

    @_on_live_attributes
    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)


def publish_names(package: str) -> None:
    """Make pickles name all that a package exports by that package, and not by a file inside."""
    module = sys.modules[package]
    for name in module.__all__:
        getattr(module, name).__module__ = package
