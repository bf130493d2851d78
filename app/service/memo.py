"""Keeps in memory what is slow to work out from a model's rows."""

import threading
from collections.abc import Hashable
from typing import Any

from cachetools import LRUCache


class Memo:
    """A value is kept with the state of the model that it came from, and lapses with it."""

    def __init__(self, memory: int) -> None:
        self._kept: LRUCache[Hashable, tuple[object, Any, int]] = LRUCache(
            memory, getsizeof=lambda entry: entry[2]
        )
        self._lock = threading.Lock()

    def get(self, key: Hashable, state: object) -> Any:
        """None if there is nothing for this state."""
        with self._lock:
            entry = self._kept.get(key)
        return entry[1] if entry and entry[0] == state else None

    def put(self, key: Hashable, state: object, value: Any, size: int) -> bool:
        """`size` is in bytes. Returns whether there was room."""
        if size > self._kept.maxsize:
            return False
        with self._lock:
            self._kept[key] = state, value, size
        return True
