"""Replaces and withdraws rows, and keeps what they and their forecasts were."""

from collections.abc import Mapping
from dataclasses import replace

from pydantic import Field

from tempervol.engine import Outlook
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError, NotFoundError
from tempervol.service.lifecycle import intake, rewinding, telling
from tempervol.service.lifecycle.replies import find_job
from tempervol.service.naming import span_of, t_of, t_until
from tempervol.service.schemas import joined
from tempervol.service.schemas.rows import Row, instant_of, now
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import Listing, RowResult, View, is_breach, stamp
from tempervol.store import events, history, jobs, observations, superseded
from tempervol.store.database import Connection
from tempervol.store.events import EventRecord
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


def replace_row(service: Service, model_id: str, name: int | str, row: Row) -> JobRecord:
    with service.writing(model_id) as (connection, model):
        return replace_rows(service, connection, model, {t_of(connection, model, name): row})


def replace_rows(
    service: Service, connection: Connection, model: ModelRecord, rows: Mapping[int, Row]
) -> JobRecord:
    """As one correction, in a transaction that has locked the model."""
    near = {o.t: o for t in rows for o in history.posted(connection, model.key, t - 1, t + 1)}
    revised = {t: _revised(model, near, t, row) for t, row in sorted(rows.items())}
    changed = {t: new for t, new in revised.items() if new != near[t]}
    for new in (new for t, new in changed.items() if new.instant != near[t].instant):
        _check_time(new, near)
    intake.check_room(intake.room_in_backlog(service, connection))
    if not changed:
        job = JobRecord(model.key, model.jobs + 1, "recompute", min(rows), model.accepted)
        return service.submit(connection, job)
    first = min(changed)
    number = rewinding.clear_results(connection, model, first, changed)
    for new in changed.values():
        observations.replace(connection, model.key, new)
    job = rewinding.recompute(service, connection, model, first, model.accepted)
    what = "The row was" if len(changed) == 1 else f"{len(changed):,} rows were"
    detail = f"{what} replaced. Results from t={first} on are being recomputed."
    telling.tell(connection, model, "correction", first, detail, correction=number)
    return job


def withdraw(service: Service, model_id: str, name: int | str) -> JobRecord:
    with service.writing(model_id) as (connection, model):
        after = min(t_until(connection, model, name), model.accepted)
        return _withdraw(service, connection, model, after)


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
    service: Service, model_id: str, after: int, limit: int, name: int | str | None
) -> Listing[Superseded]:
    with service.reading(model_id) as (connection, model):
        found = superseded.listed(
            connection, model.key, after, limit + 1, _named(connection, model, name)
        )
    following = after + limit if len(found) > limit else None
    return Listing([*map(superseded_view, found[:limit])], following, stamp(model))


def superseded_view(record: SupersededRecord) -> Superseded:
    fields = {**vars(record), **record.data, **(record.result or {})}
    return Superseded.model_validate({**fields, "breach": is_breach(fields)})


def _named(connection: Connection, model: ModelRecord, name: int | str | None) -> list[int] | None:
    """The t that a time has had. Its row may since have been withdrawn, or given another time."""
    if not isinstance(name, str):
        return None if name is None else [name]
    first, last = span_of(name)
    times = superseded.times(connection, model.key)
    return [t for t, time in times if first <= instant_of(time) <= last]


def _withdraw(
    service: Service, connection: Connection, model: ModelRecord, after: int
) -> JobRecord:
    gone = observations.times_between(connection, model.key, after + 1, model.accepted)
    number = rewinding.keep_on_record(connection, model, after + 1, lambda _: "withdrawn")
    observations.delete_after(connection, model.key, after)
    jobs.withdraw_after(connection, model.key, after)
    last = max(after, 0)
    batch = min(model.batch, last)
    settings = joined.by(model.settings, last)
    job = rewinding.recompute(
        service, connection, model, last + 1, last, batch=batch, settings=settings
    )
    if gone:
        events.undo(
            connection, events.standing(connection, model.key, last + 1, gone[-1].t).values()
        )
        detail = f"The rows from t={gone[0].t} to t={gone[-1].t} were withdrawn."
        facts = {"detail": detail, "correction": number}
        event = EventRecord("correction", gone[0].t, gone[0].time, now(), facts)
        events.add(connection, model.key, [event])
    return job


def _revised(
    model: ModelRecord, near: Mapping[int, ObservationRecord], t: int, row: Row
) -> ObservationRecord:
    if t not in near:
        raise NotFoundError(f"There is no row t={t}. The last is t={model.accepted}.")
    spec = stored_spec(model.settings)
    (given,), old = intake.checked(spec, [row]), near[t]
    mark = {name: value for name, value in old.data.items() if name == "restart"}
    new = replace(old, data={**mark, **joined.over(old.data, given.data)})
    # For a pattern by time of day, the same instant in another zone is another time.
    if given.time is None or (given.instant == old.instant and not spec.is_seasonal):
        return new
    intake.check_time_of_day(spec, given, "The row")
    return replace(new, time=given.time, instant=given.instant)


def _check_time(new: ObservationRecord, near: dict[int, ObservationRecord]) -> None:
    if near[new.t].instant is None:
        raise InvalidError("time: this model's rows have none. Leave it out.")
    for step in (-1, 1):
        other = near.get(new.t + step)
        if other and step * ((other.instant or 0) - (new.instant or 0)) <= 0:
            raise ConflictError(
                f"Times must increase, and t={other.t} is at {other.time}. Nothing was changed."
            )
