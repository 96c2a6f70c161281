"""A memo of bounded size."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class BoundedCache(dict[Key, Value]):
    """A dict that starts afresh when full. Searches move on, so old entries are rarely missed."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._size = 0

    def make_room(self, size: int = 1) -> None:
        """Announce entries of this total size. Only this call ever drops any."""
        if self._size > self._limit:
            self.clear()
            self._size = 0
        self._size += size
