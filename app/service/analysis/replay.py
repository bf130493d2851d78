"""Recomputes the fits that a model had in the past, for forecasts that no row has on record.

The rows are applied as they first were, so each fit is the one that was served. That takes as long
as it first did. The latest fit reached is kept, and the next request carries on from it.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

from tempervol.engine import Fit, snapshots
from tempervol.service.analysis.history import lineage
from tempervol.service.context import Service
from tempervol.service.errors import BusyError
from tempervol.service.fits import Held
from tempervol.service.returns import to_inputs
from tempervol.service.schemas.specs import stored_spec
from tempervol.store import clouds, observations
from tempervol.store.array_format import DamagedCloudError
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

_SECONDS = 90  # that a request works for, within what the client waits
_ONE_AT_A_TIME = threading.Lock()  # each holds a whole cloud, and takes every core


@dataclass(frozen=True)
class Replay:
    service: Service
    model: ModelRecord
    state: object  # its lineage
    rows: Sequence[dict[str, Any]]
    checkpoint: Fit | None = None

    @classmethod
    def until(cls, service: Service, connection: Connection, model: ModelRecord, last: int) -> Self:
        rows = observations.data_between(connection, model.key, 0, last)
        return cls(service, model, lineage(connection, model), rows)

    @classmethod
    def to_row(cls, service: Service, connection: Connection, model: ModelRecord, t: int) -> Self:
        """For one fit, which may start from a checkpoint of the cloud. It is only a short cut, so
        one that is damaged is passed over."""
        replay, spec = cls.until(service, connection, model, t), stored_spec(model.settings)
        kept = replay._kept(t)
        for start in [each for each in clouds.checkpoints(connection, model.key) if each <= t][-1:]:
            if not kept or kept.t < start:
                with suppress(DamagedCloudError, snapshots.MismatchError):
                    head = clouds.read_checkpoint(connection, model.key, start)
                    blocks, _ = clouds.read_blocks(connection, model.key, head)
                    rows = to_inputs(spec, replay._rows_until(start), None).rows
                    fit = snapshots.restore(spec.model, snapshots.Snapshot(head, blocks), rows)
                    return replace(replay, checkpoint=fit)
        return replay

    def fits(self, wanted: Sequence[int]) -> Iterator[Fit]:
        """After each of these rows, in rising order. One within the batch gets its own."""
        if not wanted:
            return
        deadline = time.monotonic() + _SECONDS
        if not _ONE_AT_A_TIME.acquire(timeout=_SECONDS / 3):
            raise BusyError("Another request is recomputing past forecasts. Ask again shortly.")
        try:
            fit = self.checkpoint or self._kept(wanted[0]) or self._start(wanted[0])
            for t in wanted:
                for following in self._steps(fit, t):
                    fit = following
                    if time.monotonic() > deadline and fit.t < t and self._keep("latest", fit):
                        raise BusyError(
                            f"Past forecasts are being recomputed, and have reached t={fit.t} of "
                            f"{wanted[-1]}. Ask again, and the work carries on from there."
                        )
                yield fit
            self._keep("latest", fit)
        finally:
            _ONE_AT_A_TIME.release()

    def _kept(self, t: int) -> Fit | None:
        for name in ("latest", "batch"):
            fit: Fit | None = self.service.memo.get((name, self.model.key), self.state)
            if fit and fit.t <= t:
                return fit
        return None

    def _start(self, t: int) -> Fit:
        spec, batch = stored_spec(self.model.settings), min(t, self.model.batch)
        if not batch:
            return spec.model.start()
        fit = spec.model.fit(to_inputs(spec, self._rows_until(batch), None).rows)
        self._keep("batch", fit)
        return fit

    def _steps(self, fit: Fit, t: int) -> Iterator[Fit]:
        if fit.t < t:
            spec, done = stored_spec(self.model.settings), self._rows_until(fit.t)
            prices = to_inputs(spec, done, None).prices
            rows = to_inputs(spec, self._rows_until(t)[len(done) :], prices).rows
            yield from (following for following, _ in fit.steps(rows))

    def _rows_until(self, t: int) -> Sequence[dict[str, Any]]:
        return self.rows[: t + stored_spec(self.model.settings).opens_with_a_level]

    def _keep(self, name: str, fit: Fit) -> bool:
        if fit.t < self.model.batch:  # the model never had it, so nothing follows from it
            return False
        size = Held(0, fit, snapshots.take(fit)).size
        return self.service.memo.put((name, self.model.key), self.state, fit, size)
