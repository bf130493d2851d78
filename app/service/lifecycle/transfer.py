"""A model as one JSON document: its settings, its log and its audit trail.

The cloud is left out. An import rebuilds it from the log, so no array from outside ever reaches
a kernel, and the document stays readable whatever becomes of the cloud's format.
"""

from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.lifecycle import catalog, intake
from tempervol.service.lifecycle.corrections import Superseded, superseded_view
from tempervol.service.schemas.rows import IDEMPOTENCY_KEY, Row
from tempervol.service.schemas.specs import BaseSpec, Spec, stored_spec
from tempervol.service.schemas.views import RowResult, View, row_result
from tempervol.store import jobs, observations, superseded
from tempervol.store.jobs import JobRecord
from tempervol.store.observations import ObservationRecord
from tempervol.store.superseded import SupersededRecord

Count = Annotated[int, Field(ge=0, le=10**9)]
_POSTED = {"value", "values", "covariates", "restart", "confirmed"}


class KeyedPost(View):
    """A post that had an Idempotency-Key, so that sending it again still counts once."""

    idempotency_key: str = Field(pattern=IDEMPOTENCY_KEY)
    fingerprint: str = Field(pattern=r"^[0-9a-f]{64}$")
    first: Count
    last: Count
    order: list[Count] | None
    withdrawn: bool


class Export(View):
    model_config = ConfigDict(extra="forbid")

    format: Literal["tempervol-model"]
    version: Literal[1]
    settings: Spec
    batch: Count = Field(description="The rows up to this t are fitted at once.")
    observations: list[RowResult]
    superseded: list[Superseded] = Field([])
    keyed_posts: list[KeyedPost] = Field([])


def export(service: Service, model_id: str) -> str:
    with service.reading(model_id) as (connection, model):
        rows = observations.between(connection, model.key, 0, model.accepted)
        trail = superseded.listed(connection, model.key)
        keyed = jobs.with_idempotency_keys(connection, model.key)
    return Export(
        format="tempervol-model",
        version=1,
        settings=model.settings,
        batch=model.batch,
        observations=[*map(row_result, rows)],
        superseded=[*map(superseded_view, trail)],
        keyed_posts=[KeyedPost(**vars(job), withdrawn=job.status == "withdrawn") for job in keyed],
    ).model_dump_json(by_alias=True, exclude_unset=True)


def restore(service: Service, document: Export, new_id: str | None) -> tuple[str, JobRecord]:
    """Store it all, with a job to rebuild the cloud. Returns the id and that job."""
    spec = stored_spec({**document.settings.settled(), "id": new_id or document.settings.id})
    given, trail = document.observations, document.superseded
    last = max(len(given) - spec.opens_with_a_level, 0)
    catalog.check_memory(service, spec, last)
    _check(document, spec, last)
    rows = [_as_posted(row) for row in given]
    with service.database.writing() as connection:
        intake.check_room(intake.room_in_backlog(service, connection))
        model = catalog.add(connection, spec)
        fresh: list[ObservationRecord] = []
        if rows:
            _, fresh = intake.reconcile(connection, model, rows, intake.checked(spec, rows))
        if [row.t for row in fresh] != [row.t for row in given]:
            raise InvalidError("observations: t must count the rows, and no time may be repeated.")
        pairs = zip(fresh, given, strict=True)
        observations.append(
            connection, model.key, [replace(a, result=_result(b)) for a, b in pairs]
        )
        superseded.add(connection, model.key, [*map(_superseded, trail)])
        posts = sorted(document.keyed_posts, key=lambda post: post.last)
        for number, post in enumerate(posts, 1):
            fields = post.model_dump(exclude={"withdrawn"})
            job = JobRecord(model.key, number, "sequential", **fields)
            jobs.add(connection, replace(job, status="withdrawn") if post.withdrawn else job)
        job = JobRecord(model.key, len(posts) + 1, "recompute", last + 1, last)
        return spec.id, service.submit(connection, job, batch=document.batch, resume=last)


def _check(document: Export, spec: BaseSpec, last: int) -> None:
    if document.batch > last:
        raise InvalidError(f"batch is {document.batch}, but the last row is t={last}.")
    for row in document.observations:
        lacking = row.v is not None and None in (row.u, row.log_predictive, row.stages, row.ess)
        if lacking or (row.v is not None and set(row.series or ()) != set(spec.columns or ())):
            raise InvalidError(f"observations: the result at t={row.t} is incomplete.")
    places = {(row.correction, row.t) for row in document.superseded}
    if len(places) < len(document.superseded) or not all(
        0 <= number <= 10**9 for place in places for number in place
    ):
        raise InvalidError("superseded: each row needs a correction and a t of its own.")
    if not all(f"{row.superseded_at}{row.time}".isprintable() for row in document.superseded):
        raise InvalidError("superseded: a time is not text.")
    known, posts = {row.t for row in document.observations}, document.keyed_posts
    for post in (post for post in posts if not post.withdrawn):
        ends = post.order or ([post.first, post.last] if post.first <= post.last else [])
        if post.last > last or 0 < post.last < document.batch or not known.issuperset(ends):
            raise InvalidError(f"keyed_posts: {post.idempotency_key!r} names rows that are absent.")
    if len({post.idempotency_key for post in posts}) < len(posts):
        raise InvalidError("keyed_posts: an idempotency_key is repeated.")


def _as_posted(row: RowResult) -> Row:
    try:
        return Row(time=row.time, **_data(row))
    except ValueError:
        raise InvalidError(f"observations: the time at t={row.t} is not ISO 8601.") from None


def _data(row: RowResult) -> dict[str, Any]:
    return row.model_dump(include=_POSTED, exclude_unset=True)


def _result(row: RowResult) -> dict[str, Any] | None:
    found = set(RowResult.model_fields) - _POSTED - {"t", "time", "breach"}
    return row.model_dump(include=found, by_alias=True, exclude_unset=True) or None


def _superseded(row: Superseded) -> SupersededRecord:
    own = row.model_dump(include=set(Superseded.model_fields) - set(RowResult.model_fields))
    return SupersededRecord(t=row.t, time=row.time, data=_data(row), result=_result(row), **own)
