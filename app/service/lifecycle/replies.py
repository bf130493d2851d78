"""The reply to a post: its progress, and then its result."""

from collections.abc import Iterable
from typing import Literal
from urllib.parse import quote

from pydantic import Field

from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, NotFoundError
from tempervol.service.schemas.views import RowResult, Stamp, View, row_result, stamp
from tempervol.store import jobs, models, observations
from tempervol.store.database import Connection
from tempervol.store.jobs import JobRecord, Mode
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord


class NextForecast(Stamp):
    """For the next step. `var` and `es` are losses, at 0.99."""

    volatility: float
    var: float
    es: float


class Reply(Stamp):
    observations: int = Field(description="Returns applied so far.")
    log_evidence: float
    forecast: NextForecast | None = Field(description="Null until something has been learned.")
    results: list[RowResult] = Field(description="One for each row posted, in that order.")


class Progress(View):
    """The rows are stored, and will be applied."""

    status: Literal["queued", "running"]
    job: int
    mode: Mode
    rows: int = Field(description="New returns in this post, or those to be recomputed.")
    rows_done: int
    stage: int | None = Field(None, description="The tempering stage last finished.")
    exponent: float | None = Field(None, description="How far tempering has come, from 0 to 1.")
    progress: float = Field(description="The share of the rows done; in a batch, the exponent.")
    pending: int


def location(prefix: str, model_id: str, number: int) -> str:
    return f"{prefix}/v1/models/{quote(model_id)}/jobs/{number}"


def find_job(connection: Connection, model: ModelRecord, number: int) -> JobRecord:
    job = jobs.by_number(connection, model.key, number)
    if job is None:
        raise NotFoundError(f"The model {model.id!r} has no job {number}.")
    return job


def reply(service: Service, model_id: str, number: int) -> Reply | Progress:
    with service.reading(model_id) as (connection, model):
        return reply_in(connection, model.key, number)


def awaited(service: Service, key: int, number: int) -> Reply | Progress:
    with service.database.reading() as connection:
        return reply_in(connection, key, number)


def reply_in(connection: Connection, key: int, number: int) -> Reply | Progress:
    """By the model's key: its id may have been given to another since the job was accepted."""
    if (model := models.by_key(connection, key)) is None:
        raise NotFoundError("The model was deleted while this request waited.")
    job = find_job(connection, model, number)
    if job.status == "withdrawn":
        raise ConflictError(
            f"Job {number} was cancelled, or rows of it were withdrawn. GET /audit has them. "
            "To post them again, leave out or change any Idempotency-Key."
        )
    if job.summary is not None:
        order = job.order or range(job.first, job.last + 1)
        span = (min(order), max(order)) if order else (1, 0)
        return done(model, job, observations.between(connection, model.key, *span))
    if model.failure:
        raise ConflictError(f"The rows are stored, but applying them failed. {model.failure}")
    return progress(model, job)


def done(model: ModelRecord, job: JobRecord, rows: Iterable[ObservationRecord]) -> Reply:
    assert job.summary is not None
    results, stamped = {row.t: row_result(row) for row in rows}, stamp(model, job.summary)
    outlook = job.summary["forecast"]
    return Reply(
        **stamped,
        observations=job.last,
        log_evidence=job.summary["log_evidence"],
        forecast=outlook and NextForecast(**stamped, **outlook),
        results=[results[t] for t in job.order or range(job.first, job.last + 1) if t in results],
    )


def progress(model: ModelRecord, job: JobRecord) -> Progress:
    report = dict(job.progress or {})
    start = min(report.pop("start", 0), model.applied)  # of a replay
    before = start if model.resume else max(job.first, 1) - 1
    total, done = max(job.last - before, 0), max(model.applied - before, 0)
    in_batch = 0 if model.applied or job.last < model.batch else model.batch
    return Progress(
        status="running" if done or report else "queued",
        job=job.number,
        mode=job.mode,
        rows=total,
        rows_done=done,
        progress=min((done + in_batch * report.get("exponent", 0)) / max(total, 1), 1),
        pending=model.accepted - model.applied,
        **report,
    )
