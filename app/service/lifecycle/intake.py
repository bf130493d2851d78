"""Accepts posted rows into a model's log: whole or not at all, and each of them once."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from tempervol.service import faults
from tempervol.service.context import Service, find
from tempervol.service.errors import BusyError, ConflictError, InvalidError
from tempervol.service.lifecycle.catalog import check_memory
from tempervol.service.schemas.joined import repeats
from tempervol.service.schemas.rows import Mode, Row, instant_of, row_data
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.store import jobs, observations
from tempervol.store.database import Connection
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord

LONG_LOAD = 200
MOST_PENDING_ROWS = 200_000


def append(
    service: Service, model_id: str, rows: Sequence[Row], mode: Mode, idempotency_key: str | None
) -> JobRecord:
    """Store the new rows, and a job to apply them. See `Database.accepting` for when they are
    durable."""
    with service.database.accepting() as connection:
        model, room = find(connection, model_id, lock=True), room_in_backlog(service, connection)
        return accept(service, connection, model, rows, mode, idempotency_key, room)


def room_in_backlog(service: Service, connection: Connection) -> int:
    return service.settings.max_backlog - jobs.count_open(connection)


def check_room(room: int, pending_rows: int = 0) -> None:
    if room < 1:
        raise BusyError(
            "The backlog of jobs is at its limit, TEMPERVOL_MAX_BACKLOG. Nothing was stored. Try "
            "again shortly, or add workers."
        )
    if pending_rows > MOST_PENDING_ROWS:
        raise BusyError(
            f"This model would have {pending_rows:,} rows pending, and the limit is "
            f"{MOST_PENDING_ROWS:,}. Nothing was stored. Try again when it has caught up."
        )


def accept(
    service: Service,
    connection: Connection,
    model: ModelRecord,
    rows: Sequence[Row],
    mode: Mode,
    idempotency_key: str | None,
    room: int,
) -> JobRecord:
    """`append`, in a transaction that has locked the model. A refusal comes before any write."""
    spec = stored_spec(model.settings)
    posted = checked(spec, rows)
    fingerprint = _fingerprint(posted) if idempotency_key else None
    if idempotency_key and (job := jobs.by_idempotency_key(connection, model.key, idempotency_key)):
        if job.fingerprint != fingerprint:
            raise ConflictError(
                f"The Idempotency-Key {idempotency_key!r} was already used for other rows. "
                "Give each new post a new key."
            )
        return job

    job, fresh = plan(service, connection, model, rows, posted, mode)
    check_room(room, job.last - max(model.applied, model.resume))
    observations.append(connection, model.key, fresh)
    job = replace(job, idempotency_key=idempotency_key, fingerprint=fingerprint)
    return service.submit(connection, job, batch=job.last if job.mode == "batch" else model.batch)


def plan(
    service: Service,
    connection: Connection,
    model: ModelRecord,
    rows: Sequence[Row],
    posted: Sequence[ObservationRecord],
    mode: Mode,
) -> tuple[JobRecord, list[ObservationRecord]]:
    """The job that these rows would make, and those of them that are new."""
    spec = stored_spec(model.settings)
    order, fresh = reconcile(connection, model, rows, posted)
    fresh = faults.with_holes_marked(connection, model, spec, fresh)
    last = fresh[-1].t if fresh else model.accepted
    if fresh:
        check_memory(service, spec, last)
    job = JobRecord(
        model_key=model.key,
        number=model.jobs + 1,
        mode=_choose_mode(mode, model.accepted, last - model.accepted),
        first=fresh[0].t if fresh else last + 1,
        last=last,
        order=order if len(order) > len(fresh) else None,
    )
    return job, fresh


def checked(spec: BaseSpec, rows: Sequence[Row], start: int = 0) -> list[ObservationRecord]:
    """As they would be stored, but not yet numbered. `start` rows of the body came before."""
    return [_unnumbered(spec, row, _label(rows, place, start)) for place, row in enumerate(rows)]


def _label(rows: Sequence[Row], place: int, start: int) -> str:
    name = f"observations[{start + place}]" if start + len(rows) > 1 else "The row"
    return f"{name} at {rows[place].time}" if rows[place].time else name


def _unnumbered(spec: BaseSpec, row: Row, label: str) -> ObservationRecord:
    instant = None if row.time is None else instant_of(row.time)
    return ObservationRecord(-1, row.time, instant, row_data(spec, row, label))


def _fingerprint(posted: Sequence[ObservationRecord]) -> str:
    content = json.dumps([(row.instant, row.data) for row in posted], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


def reconcile(
    connection: Connection,
    model: ModelRecord,
    rows: Sequence[Row],
    posted: Sequence[ObservationRecord],
    start: int = 0,
) -> tuple[list[int], list[ObservationRecord]]:
    """Each posted row's t, and the rows that are new."""
    latest = observations.last(connection, model.key)
    timed = (latest or posted[0]).time is not None
    instants = [row.instant for row in posted if row.instant is not None]
    known: dict[int | None, ObservationRecord] = {}
    if latest and latest.instant is not None and instants and min(instants) <= latest.instant:
        stored = observations.during(connection, model.key, min(instants), max(instants))
        known = {row.instant: row for row in stored}

    spec = stored_spec(model.settings)
    order, fresh, first_t = [], [], int(not spec.opens_with_a_level)
    for place, row in enumerate(posted):
        label = _label(rows, place, start)
        check_time_of_day(spec, row, label)
        if (row.time is not None) != timed:
            raise InvalidError(
                f"{label} has {'no' if timed else 'a'} time, unlike the rows before "
                "it. A model has a time on all its rows or on none."
            )
        if timed and (first := known.get(row.instant)):
            if not repeats(faults.without_marks(first.data), faults.without_marks(row.data)):
                raise ConflictError(
                    f"{label} differs from the row already given for that time, "
                    f"t={first.t}: {json.dumps(first.data)[:200]}. Nothing was stored. "
                    f"To correct it, PUT /observations/{first.t}."
                )
            order.append(first.t)
            continue
        if latest and timed and (row.instant or 0) < (latest.instant or 0):
            raise ConflictError(
                f"{label} is earlier than the row before it, at {latest.time}. "
                "Times must increase: send rows oldest first. Nothing was stored."
            )
        latest = replace(row, t=latest.t + 1 if latest else first_t)
        known[row.instant] = latest
        order.append(latest.t)
        fresh.append(latest)
    return order, fresh


def check_time_of_day(spec: BaseSpec, row: ObservationRecord, label: str) -> None:
    if spec.is_seasonal and len(row.time or "") <= len("2013-11-12"):
        raise InvalidError(
            f'{label} has no time of day, which a model with "seasonality" needs. Write it on the '
            "market's clock, as 2013-11-12T09:35:00-05:00."
        )


def _choose_mode(mode: Mode, earlier: int, new: int) -> Literal["batch", "sequential"]:
    if mode == "batch" and earlier and new:
        raise ConflictError(
            f'"mode": "batch" needs an empty model, and this one has {earlier} rows. '
            'Use "sequential" or "auto".'
        )
    long_first_load = mode == "auto" and not earlier and new >= LONG_LOAD
    return "batch" if new and (mode == "batch" or long_first_load) else "sequential"
