"""Lets a request wait for a job without holding a thread."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress

_SECONDS_BETWEEN_LOOKS = 0.5  # not every change in another process is announced
_SECONDS_WITHOUT_NEWS = 0.05


class Watch(asyncio.Event):
    def __init__(self, patience: float) -> None:
        super().__init__()
        self._patience = patience
        self.keys: set[int] = set()  # of the models that have changed

    async def until_all(self, keys: Set[int], deadline: float) -> None:
        """As `until`, but news of only some of these models is not worth a look."""
        deadline = min(deadline, time.monotonic() + self._patience)
        while not keys <= self.keys and time.monotonic() < deadline:
            await self.until(deadline)
        if keys <= self.keys:
            self.keys.clear()

    async def until(self, deadline: float) -> None:
        """Return when it is worth looking again, or at the deadline."""
        with suppress(TimeoutError):
            async with asyncio.timeout(min(deadline - time.monotonic(), self._patience)):
                await self.wait()
        self.clear()


class Changes:
    """Tells waiting requests that a model has changed. Create it on the event loop."""

    def __init__(self, *, announced: bool = True) -> None:
        self._patience = _SECONDS_BETWEEN_LOOKS if announced else _SECONDS_WITHOUT_NEWS
        self._loop = asyncio.get_running_loop()
        self._watchers: dict[int | None, set[Watch]] = defaultdict(set)

    def announce(self, key: int) -> None:
        """Any thread may call this."""
        self._loop.call_soon_threadsafe(self._wake, key)

    @contextmanager
    def watch(self, key: int | None) -> Iterator[Watch]:
        """With no key, any model."""
        event = Watch(self._patience)
        self._watchers[key].add(event)
        try:
            yield event
        finally:
            self._watchers[key].discard(event)
            if not self._watchers[key]:
                del self._watchers[key]

    def _wake(self, key: int) -> None:
        for event in (*self._watchers.get(key, ()), *self._watchers.get(None, ())):
            event.keys.add(key)
            event.set()
