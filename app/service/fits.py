"""Loads and saves each model's fit, and keeps the ones in use in memory.

The paths of a model that is in memory are stored only every few rows. Its log and its head are
stored every time, and the paths follow from those rows and the last that were stored.
"""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from tempervol.engine import Fit, Model, snapshots
from tempervol.engine.arrays import Floats
from tempervol.engine.snapshots import Snapshot
from tempervol.ingest.faults import REACH
from tempervol.service.returns import to_inputs
from tempervol.service.schemas.specs import stored_spec
from tempervol.store import clouds, history, models, observations
from tempervol.store.array_format import Arrays, DamagedCloudError
from tempervol.store.clouds import Unread
from tempervol.store.database import Connection, Database, DatabaseUnavailableError
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord

logger = logging.getLogger(__name__)


_SECONDS_UNSAVED = 0.1  # of work on one model, that a crash may cause to be done again
_MOST_UNSAVED = 2**20  # bytes; more have changed after a full move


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
    recent: Sequence[ObservationRecord] = ()  # its last row, and those that screening looks back on
    unsaved: float = math.inf  # seconds of work since its paths were stored, if that was done here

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
        width = len(self.fit.model.series_names)
        allowance = 2**17 + len(self.recent) * (400 + 60 * width)
        if width > 1:
            _ = self.fit.outlook
            return _bytes_in((self.fit, self.snapshot)) + 16 * width**2 + allowance
        head, blocks = self.snapshot.head, self.snapshot.blocks
        members = sum(name.endswith("log_weights") for name in head)
        worked_out = 2 * sum(array.nbytes for array in head.values()) + 64 * self.fit.t * members
        arrays = (*head.values(), *blocks.values())
        return sum(array.nbytes for array in arrays) + 32 * self.fit.t + worked_out + allowance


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
        return self.keep(model.key, self._read(connection, model, depth))

    def save(
        self, connection: Connection, key: int, held: Held, *, checkpoint: bool, may_wait: bool
    ) -> Held:
        """Store an updated fit, and give what to `keep` once that is committed.

        If they `may_wait`, the paths are left for later while they are quick to recompute. A fit
        that had to be read is stored whole, since it may well have to be read again.
        """
        head, blocks, index = held.snapshot.head, held.snapshot.blocks, held.index
        changed = sum(block.nbytes for name, block in blocks.items() if name in index.outdated)
        small = held.unsaved < _SECONDS_UNSAVED and changed < _MOST_UNSAVED
        if may_wait and small and not checkpoint:
            clouds.write_head(connection, key, head, index)
            return held
        t = held.fit.t if checkpoint else None
        return replace(held, index=clouds.write(connection, key, head, blocks, index, t), unsaved=0)

    def save_paths(self, seconds: float) -> None:
        """Store those that were left for later, for at most so long, to spare the next start."""
        deadline = time.monotonic() + seconds
        with self._lock:
            ours = [(key, held) for key, held in self._cache.items() if held.unsaved < math.inf]
        try:
            for key, held in ours:
                if held.index.behind and time.monotonic() < deadline:
                    with self._database.writing(flush=False, patience=1) as connection:
                        model = models.by_key(connection, key, lock=True)
                        if model and model.revision == held.revision:
                            self.save(connection, key, held, checkpoint=False, may_wait=False)
                    self.forget(key)
        except DatabaseUnavailableError as error:
            logger.warning("some models will recompute their last few rows: %s", error)

    def keep_saved(self, key: int, held: Held) -> None:
        """Once the cache is half full, old paths stay out of it: they would push out many models,
        and only a full move needs them."""
        crowded = self._cache.currsize + held.size > self._cache.maxsize / 2
        whole = held.depth == 2 and held.size > 2 * _MOST_UNSAVED and not held.index.behind
        if crowded and whole and len(held.fit.model.series_names) == 1:
            with suppress(DatabaseUnavailableError, CloudUnavailableError):
                held = self._lighter(key, held)
        self.keep(key, held)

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

    def _read(self, connection: Connection, model: ModelRecord, depth: int) -> Held:
        spec, later = stored_spec(model.settings), self._database if depth < 2 else None
        rows = observations.data_between(connection, model.key, 0, model.applied)
        with checking(model):
            head, behind = clouds.read_head_of_blocks(connection, model.key)
            blocks, index = clouds.read_blocks(connection, model.key, head, later)
            inputs = to_inputs(spec, rows[: len(rows) - behind], None)
            fit = snapshots.restore(spec.model, Snapshot(head, blocks), inputs.rows)
            snapshot = snapshots.take(fit)
            if behind:
                inputs = to_inputs(spec, rows[-behind:], inputs.prices)
                fit, before = fit.update(inputs.rows)[0], snapshot.blocks
                snapshot = snapshots.take(fit)
                index = index.after(behind, before, snapshot.blocks)
        recent = history.posted(connection, model.key, model.applied - REACH, model.applied)
        return Held(model.revision, fit, snapshot, inputs.prices, index, recent)

    def _lighter(self, key: int, held: Held) -> Held:
        with self._database.reading() as connection:
            model = models.by_key(connection, key)
            if not model or model.revision != held.revision or model.applied < model.accepted:
                return held
            light = self._read(connection, model, depth=1)
        _ = light.fit.outlook  # as it had, for the next row's scores
        return replace(light, unsaved=held.unsaved)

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
