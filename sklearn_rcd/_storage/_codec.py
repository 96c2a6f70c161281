"""Replacing the private objects in nested containers by records, and back.

A record is a dict that names its kind under the key `KIND`. Objects of any class that the schema
does not list stay as they are, and so does a container that holds nothing else.
"""

from collections.abc import Collection
from itertools import chain
from operator import is_
from typing import Any

import numpy as np

from sklearn_rcd._storage._records import KINDS, LAYOUTS
from sklearn_rcd._storage._versions import Fields, from_later_release, migrate

KIND = "__record__"

_LEAVES = {str, int, float, bool, type(None), np.ndarray, np.int64, np.float64}
_SEQUENCES = {list, tuple, set, frozenset}
_QUICK_DEPTH = 3
"""How deep the quick check looks. It must end, since a user's list may contain itself."""


def record(kind: str, /, **fields: Any) -> Fields:
    return {KIND: kind, **fields}


def is_record(value: Any, kind: str) -> bool:
    return type(value) is dict and value.get(KIND) == kind


class Walk:
    """Copies containers around what `convert` replaces. What was one object stays one object."""

    def __init__(self) -> None:
        # Holding on to each original keeps its id from being used again.
        self._done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if type(value) in _LEAVES:
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, value
            self._done[id(value)] = value, self.convert(value)
        return self._done[id(value)][1]

    def convert(self, value: Any) -> Any:
        if type(value) is dict:
            keys, items = list(value), list(value.values())
            new_keys, new_items = self.each(keys), self.each(items)
            is_same = new_keys is keys and new_items is items
            return value if is_same else dict(zip(new_keys, new_items, strict=True))
        if type(value) in (list, tuple) and (items := self.each(value)) is not value:
            return type(value)(items)
        return value

    def each(self, items: Any) -> Any:
        """Return a list of the converted `items`, or `items` itself if none changes."""
        if _are_plain(items):
            return items
        converted = [self(item) for item in items]
        return items if all(map(is_, converted, items)) else converted

    def fields(self, fields: Fields) -> Fields:
        return {name: self(value) for name, value in fields.items()}


class Writer(Walk):
    """From live objects to the records of today's version."""

    def convert(self, value: Any) -> Any:
        if type(value) in (set, frozenset) and self.each(value) is value:
            return value
        # skops writes dicts as JSON, whose keys are text.
        has_names = type(value) is dict and set(map(type, value)) <= {str} and KIND not in value
        if has_names or type(value) not in KINDS:
            return super().convert(value)
        kind = KINDS[type(value)]
        return record(kind, **self.fields(LAYOUTS[kind].write(value)))


class Reader(Walk):
    """From the records of some version to live objects."""

    def __init__(self, version: int) -> None:
        super().__init__()
        self._version = version

    def convert(self, value: Any) -> Any:
        if type(value) is not dict or KIND not in value:
            return super().convert(value)
        fields = dict(value)
        if (kind := fields.pop(KIND)) not in LAYOUTS:
            raise from_later_release(f"a record of the kind {kind!r}")
        return LAYOUTS[kind].read(self.fields(migrate(kind, fields, self._version)))


def _are_plain(items: Collection[Any]) -> bool:
    """Tell, without a call per item, whether these are only numbers, text and sequences of them."""
    for _ in range(_QUICK_DEPTH):
        types = set(map(type, items))
        if types <= _LEAVES:
            return True
        if not types <= _LEAVES | _SEQUENCES:
            return False
        items = list(chain.from_iterable(item for item in items if type(item) in _SEQUENCES))
    return False
