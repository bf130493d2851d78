"""Keeps long jobs out of the way of short ones.

Each lane has its own slots. A job that uses up its lane's time carries on in the next lane. If
that one is full, the job gives way, and starts again there: no result depends on when it runs.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from tempervol.service.context import Service
from tempervol.service.lifecycle import updates
from tempervol.store.queue import Lane


@dataclass(frozen=True)
class _Rule:
    slots: int
    then: Lane | None = None
    seconds: float = 0  # of its thread's processor time, so a busy machine demotes nothing


RULES: dict[Lane, _Rule] = {
    "updates": _Rule(3, "slow_updates", 3),
    "slow_updates": _Rule(2),
    "fits": _Rule(2, "long_fits", 3),
    "long_fits": _Rule(2, "longest_fits", 60),
    "longest_fits": _Rule(2),
}


class Slots:
    """`on_free` is called, from any thread, whenever a slot is given up."""

    def __init__(self, threads: int | None, on_free: Callable[[], None]) -> None:
        self._widths = {lane: min(r.slots, threads or r.slots) for lane, r in RULES.items()}
        self._busy, self._lock, self._on_free = Counter[Lane](), threading.Lock(), on_free
        self.total = sum(self._widths.values())

    def is_free(self, lane: Lane) -> bool:
        return self._busy[lane] < self._widths[lane]

    def take(self, lane: Lane, *, anyway: bool = False) -> bool:
        with self._lock:
            taken = anyway or self.is_free(lane)
            self._busy[lane] += taken
        return taken

    def give_up(self, lane: Lane) -> None:
        with self._lock:
            self._busy[lane] -= 1
        self._on_free()


@dataclass
class Turn:
    """One model's use of a slot that was taken in `lane`. Whoever took it gives it up.

    `meanwhile` is called now and then during the work.
    """

    slots: Slots
    lane: Lane
    stopping: threading.Event
    meanwhile: Callable[[], None] = lambda: None
    _started: float = 0
    _gave_way: Lane | None = None

    def advance(self, service: Service, key: int) -> updates.Step:
        self._started, self._gave_way = time.thread_time(), None
        try:
            return updates.advance(service, key, self.lane, self._must_stop)
        except updates.InterruptedJobError:
            return self._gave_way or "updates"

    def _must_stop(self) -> bool:
        self.meanwhile()
        rule = RULES[self.lane]
        if rule.then and not self._gave_way and time.thread_time() - self._started > rule.seconds:
            if self.slots.take(rule.then):
                left, self.lane = self.lane, rule.then
                self.slots.give_up(left)
            else:
                self._gave_way = rule.then
        return bool(self._gave_way) or self.stopping.is_set()
