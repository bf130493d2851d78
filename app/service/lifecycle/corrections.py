"""Replaces and withdraws rows, and keeps what they and their forecasts were."""

from collections.abc import Callable
from dataclasses import replace

from pydantic import Field

from tempervol.engine import Outlook
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError, NotFoundError
from tempervol.service.lifecycle import intake
from tempervol.service.lifecycle.replies import find_job
from tempervol.service.lifecycle.rewinding import recompute
from tempervol.service.schemas.rows import Row, now
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import Listing, RowResult, View, stamp
from tempervol.store import jobs, observations, superseded
from tempervol.store.database import Connection
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord
from tempervol.store.superseded import Reason, SupersededRecord


class Superseded(RowResult):
    """A row and its result, as they stood until a correction."""

    correction: int = Field(description="Counts the model's corrections from 1.")
    superseded_at: str
    reason: Reason
    next_forecast: Outlook | None = Field(
        description="If this was the latest row: what was being served for the step after it."
    )


class Cancellation(View):
    job: int
    withdrawn: int = Field(description="Rows taken back. None are, once the job is done.")
    observations: int = Field(description="Returns that the model is left with.")


def replace_row(service: Service, model_id: str, t: int, row: Row) -> JobRecord:
    with service.writing(model_id) as (connection, model):
        near = {each.t: each for each in observations.between(connection, model.key, t - 1, t + 1)}
        if t not in near:
            raise NotFoundError(f"There is no row t={t}. The last is t={model.accepted}.")
        (given,), old = intake.checked(stored_spec(model.settings), [row]), near[t]
        new = replace(old, data=given.data)
        if given.instant not in (None, old.instant):
            new = replace(new, time=given.time, instant=given.instant)
            _check_time(new, near)
        intake.check_room(intake.room_in_backlog(service, connection))
        if new == old:
            job = JobRecord(model.key, model.jobs + 1, "recompute", t, model.accepted)
            return service.submit(connection, job)

        def reason(later: ObservationRecord) -> Reason | None:
            served = later.result and later.t >= model.batch
            return "replaced" if later.t == t else "recomputed" if served else None

        _keep(connection, model, t, reason)
        observations.replace(connection, model.key, new)
        observations.clear_results(connection, model.key, t)
        return recompute(service, connection, model, t, model.accepted)


def withdraw(service: Service, model_id: str, after: int) -> JobRecord:
    with service.writing(model_id) as (connection, model):
        return _withdraw(service, connection, model, min(after, model.accepted))


def cancel(service: Service, model_id: str, number: int) -> Cancellation:
    """Take back those rows of a post that have not been applied."""
    with service.writing(model_id) as (connection, model):
        job, reached = find_job(connection, model, number), max(model.applied, model.resume)
        after = max(job.first - 1, reached or -1)
        if job.status == "open" and job.mode == "recompute":
            raise ConflictError("A correction cannot be cancelled: the model needs its outcome.")
        if job.status != "open" or after >= job.last:
            return Cancellation(job=number, withdrawn=0, observations=model.accepted)
        if job.last < model.accepted:
            raise ConflictError(
                f"Later posts stand on the rows of job {number}. Cancel the newest first, or "
                f"withdraw them all with DELETE /observations?after={after}."
            )
        left = _withdraw(service, connection, model, after).last
        return Cancellation(job=number, withdrawn=job.last - after, observations=left)


def audit(
    service: Service, model_id: str, after: int, limit: int, t: int | None
) -> Listing[Superseded]:
    with service.reading(model_id) as (connection, model):
        found = superseded.listed(connection, model.key, after, limit + 1, t)
    following = after + limit if len(found) > limit else None
    return Listing([*map(superseded_view, found[:limit])], following, stamp(model))


def superseded_view(record: SupersededRecord) -> Superseded:
    return Superseded.model_validate({**vars(record), **record.data, **(record.result or {})})


def _withdraw(
    service: Service, connection: Connection, model: ModelRecord, after: int
) -> JobRecord:
    _keep(connection, model, after + 1, lambda _: "withdrawn")
    observations.delete_after(connection, model.key, after)
    jobs.withdraw_after(connection, model.key, after)
    last = max(after, 0)
    return recompute(service, connection, model, last + 1, last, batch=min(model.batch, last))


def _keep(
    connection: Connection,
    model: ModelRecord,
    first: int,
    reason: Callable[[ObservationRecord], Reason | None],
) -> None:
    number, time = superseded.last_correction(connection, model.key) + 1, now()
    served = {model.summary["as_of"]["t"]: model.summary["forecast"]}
    kept = [
        SupersededRecord(
            number, row.t, time, why, row.time, row.data, row.result, served.get(row.t)
        )
        for row in observations.between(connection, model.key, first, model.accepted)
        if (why := reason(row))
    ]
    superseded.add(connection, model.key, kept)


def _check_time(new: ObservationRecord, near: dict[int, ObservationRecord]) -> None:
    if near[new.t].instant is None:
        raise InvalidError("time: this model's rows have none. Leave it out.")
    for step in (-1, 1):
        other = near.get(new.t + step)
        if other and step * ((other.instant or 0) - (new.instant or 0)) <= 0:
            raise ConflictError(
                f"Times must increase, and t={other.t} is at {other.time}. Nothing was changed."
            )
