"""Loads and saves each model's fit, and keeps the ones in use in memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from tempervol.engine import Fit, Model, snapshots
from tempervol.engine.arrays import Floats
from tempervol.engine.snapshots import Snapshot
from tempervol.service.returns import to_inputs
from tempervol.service.schemas.specs import stored_spec
from tempervol.store import clouds, observations
from tempervol.store.array_format import Arrays, DamagedCloudError
from tempervol.store.clouds import Unread
from tempervol.store.database import Connection, Database
from tempervol.store.models import ModelRecord


class CloudUnavailableError(Exception):
    """The cloud is being rebuilt, or has this `damage` and needs to be."""

    def __init__(self, model: ModelRecord, damage: str | None = None) -> None:
        self.model, self.damage = model, damage

    @property
    def collapsed(self) -> bool:
        """Whether an earlier release stored it collapsed, so that its results are wrong too."""
        return "has collapsed" in (self.damage or "")


def check_current(model: ModelRecord) -> None:
    if model.resume:
        raise CloudUnavailableError(model)


@dataclass(frozen=True)
class Held:
    """A fit as it is stored at one revision of its model."""

    revision: int
    fit: Fit
    snapshot: Snapshot
    prices: Floats | None = None
    index: clouds.Index = field(default_factory=clouds.Index)

    @cached_property
    def depth(self) -> int:
        """0 for a head alone, which can forecast; 1 if it can be updated; 2 with all its paths."""
        blocks = self.snapshot.blocks.values()
        return bool(blocks) + (bool(blocks) and not any(isinstance(b, Unread) for b in blocks))

    @cached_property
    def size(self) -> int:
        """In bytes, with an allowance for its data and forecasts.

        A panel keeps the scenarios of its next step, which can outweigh all the rest. They are
        drawn now, so that the size does not grow once the cache has counted it.
        """
        if (width := len(self.fit.model.series_names)) > 1:
            _ = self.fit.outlook
            return _bytes_in((self.fit, self.snapshot)) + 16 * width**2 + 2**17
        series = len(self.snapshot.head.get("ends", [0]))
        arrays = (*self.snapshot.head.values(), *self.snapshot.blocks.values())
        return sum(array.nbytes for array in arrays) + 32 * self.fit.t * series + 2**17


class Fits:
    def __init__(self, database: Database, memory: int) -> None:
        self._database = database
        self._cache: LRUCache[int, Held] = LRUCache(memory, getsizeof=lambda held: held.size)
        self._lock = threading.Lock()

    def head(self, connection: Connection, model: ModelRecord) -> Fit:
        """A fit to forecast from. At most the small head is read."""
        if model.resume:
            with checking(model, repairable=False):
                return _from_head(
                    model, clouds.read_head(connection, model.key, set_aside=True)
                ).fit
        if not model.applied:
            return self.held(connection, model).fit
        if held := self._cached(model):
            return held.fit
        with checking(model):
            return self.keep(
                model.key, _from_head(model, clouds.read_head(connection, model.key))
            ).fit

    def whole(self, connection: Connection, model: ModelRecord) -> Fit:
        """A fit with its paths."""
        check_current(model)
        return self.held(connection, model, depth=2).fit

    def held(self, connection: Connection, model: ModelRecord, depth: int = 1) -> Held:
        """The fit to the rows applied so far, for a job to carry on from."""
        held = self._cached(model)
        if held and held.depth >= depth:
            return held
        spec = stored_spec(model.settings)
        if not model.applied:
            return Held(model.revision, spec.model.start(), Snapshot({}, {}))
        inputs = to_inputs(
            spec, observations.data_between(connection, model.key, 0, model.applied), None
        )
        with checking(model):
            head, later = clouds.read_head(connection, model.key), self._database
            blocks, index = clouds.read_blocks(
                connection, model.key, head, later if depth < 2 else None
            )
            fit = snapshots.restore(spec.model, Snapshot(head, blocks), inputs.rows)
        return self.keep(
            model.key, Held(model.revision, fit, snapshots.take(fit), inputs.prices, index)
        )

    def inspect(self, connection: Connection, model: ModelRecord) -> None:
        """Raises if the stored head is not sound."""
        with checking(model):
            _from_head(model, clouds.read_head(connection, model.key))

    def keep(self, key: int, held: Held) -> Held:
        fits = held.size <= self._cache.maxsize
        with self._lock:
            old = self._cache.get(key)
            newer = old is None or (old.revision, old.depth) <= (held.revision, held.depth)
            if newer and fits:
                self._cache[key] = held
        return held

    def forget(self, key: int) -> None:
        with self._lock:
            self._cache.pop(key, None)

    def _cached(self, model: ModelRecord) -> Held | None:
        with self._lock:
            held = self._cache.get(model.key)
        return held if held and held.revision == model.revision else None


def _from_head(model: ModelRecord, head: Arrays) -> Held:
    snapshot = Snapshot(head, {})
    fit = snapshots.restore(stored_spec(model.settings).model, snapshot)
    return Held(model.revision, fit, snapshot)


def _bytes_in(root: object) -> int:
    """Of the arrays that can be reached from it, each counted once. Models are shared."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        if id(each := waiting.pop()) in seen or isinstance(each, Model | Unread | type):
            continue
        seen.add(id(each))
        if isinstance(each, np.ndarray) and isinstance(each.base, np.ndarray):
            waiting.append(each.base)
        elif isinstance(each, np.ndarray):
            total += each.nbytes
        elif isinstance(each, dict | list | tuple):
            waiting += each.values() if isinstance(each, dict) else each
        elif not callable(each):
            waiting += getattr(each, "__dict__", {}).values()
    return total


@contextmanager
def checking(model: ModelRecord, *, repairable: bool = True) -> Iterator[None]:
    try:
        yield
    except (DamagedCloudError, snapshots.MismatchError, KeyError) as error:
        raise CloudUnavailableError(model, repr(error) if repairable else None) from error
