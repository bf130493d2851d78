"""Loads and saves each model's fit, and keeps the ones in use in memory."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cachetools import LRUCache

from tempervol.engine import snapshots
from tempervol.engine.arrays import Floats
from tempervol.engine.fit import Fit, Snapshot
from tempervol.service.returns import to_inputs
from tempervol.service.specs import stored_spec
from tempervol.store import clouds, observations
from tempervol.store.array_format import Arrays, DamagedCloudError
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord


class CloudUnavailableError(Exception):
    """The cloud is being rebuilt, or has this `damage` and needs to be."""

    def __init__(self, model: ModelRecord, damage: str | None = None) -> None:
        self.model, self.damage = model, damage


def check_current(model: ModelRecord) -> None:
    if model.resume:
        raise CloudUnavailableError(model)


@dataclass(frozen=True)
class Held:
    """A fit as it is stored at one revision of its model."""

    revision: int
    fit: Fit
    snapshot: Snapshot
    whole: bool  # otherwise only its head was read, and it can only forecast
    prices: Floats | None = None

    @property
    def size(self) -> int:
        arrays = (*self.snapshot.head.values(), *self.snapshot.blocks.values())
        return sum(array.nbytes for array in arrays) + 2**17  # and its data and forecasts


class Fits:
    def __init__(self, memory: int) -> None:
        self._cache: LRUCache[int, Held] = LRUCache(memory, getsizeof=lambda held: held.size)
        self._lock = threading.Lock()

    def head(self, connection: Connection, model: ModelRecord) -> Fit:
        """A fit to forecast from. At most the small head is read."""
        if model.resume:
            with _checking(model, repairable=False):
                return _from_head(
                    model, clouds.read_head(connection, model.key, set_aside=True)
                ).fit
        if not model.applied:
            return self.held(connection, model).fit
        if held := self._cached(model):
            return held.fit
        with _checking(model):
            return self.keep(
                model.key, _from_head(model, clouds.read_head(connection, model.key))
            ).fit

    def whole(self, connection: Connection, model: ModelRecord) -> Fit:
        """A fit with its paths."""
        check_current(model)
        return self.held(connection, model).fit

    def held(self, connection: Connection, model: ModelRecord) -> Held:
        """The fit to the rows applied so far, for a job to carry on from."""
        held = self._cached(model)
        if held and held.whole:
            return held
        spec = stored_spec(model.settings)
        if not model.applied:
            return Held(model.revision, spec.model.start(), Snapshot({}, {}), whole=True)
        inputs = to_inputs(
            spec, observations.data_between(connection, model.key, 0, model.applied), None
        )
        with _checking(model):
            snapshot = Snapshot(
                clouds.read_head(connection, model.key), clouds.read_blocks(connection, model.key)
            )
            fit = snapshots.restore(spec.model, snapshot, inputs.returns, inputs.covariates)
        return self.keep(model.key, Held(model.revision, fit, snapshot, True, inputs.prices))

    def keep(self, key: int, held: Held) -> Held:
        with self._lock:
            old = self._cache.get(key)
            newer = old is None or (old.revision, old.whole) <= (held.revision, held.whole)
            if newer and held.size <= self._cache.maxsize:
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
    return Held(model.revision, fit, snapshot, whole=False)


@contextmanager
def _checking(model: ModelRecord, *, repairable: bool = True) -> Iterator[None]:
    try:
        yield
    except (DamagedCloudError, snapshots.MismatchError, KeyError) as error:
        raise CloudUnavailableError(model, repr(error) if repairable else None) from error
