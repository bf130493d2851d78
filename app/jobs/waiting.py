"""Lets a request wait for a job without holding a thread."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager


class Changes:
    """Tells waiting requests that a model has changed. Create it on the event loop."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._watchers: dict[int, set[asyncio.Event]] = defaultdict(set)

    def announce(self, key: int) -> None:
        """Any thread may call this."""
        self._loop.call_soon_threadsafe(self._wake, key)

    @contextmanager
    def watch(self, key: int) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        self._watchers[key].add(event)
        try:
            yield event
        finally:
            self._watchers[key].discard(event)
            if not self._watchers[key]:
                del self._watchers[key]

    def _wake(self, key: int) -> None:
        for event in self._watchers.get(key, ()):
            event.set()
