"""Routes that take observations and report on them."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example
from pydantic import Discriminator, Field, Tag

from tempervol.api import examples, problems
from tempervol.api.common import (
    LARGEST_COUNT,
    ModelId,
    Runtime,
    StampedPage,
    TheRuntime,
    TheService,
    briefly,
    page,
)
from tempervol.api.large_bodies import route_for
from tempervol.service.analysis import record
from tempervol.service.context import Service
from tempervol.service.lifecycle import intake, replies, what_if
from tempervol.service.naming import RowName
from tempervol.service.schemas import queries
from tempervol.service.schemas.rows import IDEMPOTENCY_KEY, ManyRows, OneRow, Row
from tempervol.service.schemas.views import RowResult
from tempervol.store.database import DatabaseUnavailableError

router = APIRouter(prefix="/models/{id}", tags=["Observations"], route_class=route_for(Row))

Rows = Annotated[
    Annotated[OneRow, Tag("<one>")] | Annotated[ManyRows, Tag("<many>")],
    Discriminator(
        lambda body: "<many>" if isinstance(body, dict) and "observations" in body else "<one>"
    ),
]
IdempotencyKey = Annotated[
    str | None,
    Header(pattern=IDEMPOTENCY_KEY, description="Makes rows without times safe to resend."),
]
JobNumber = Annotated[int, Path(ge=1, le=LARGEST_COUNT, openapi_examples={"first": {"value": 1}})]
_WHAT_IF = {"fall": Example(summary="A fall of 5%", value={"time": "2026-01-22", "value": -5})}
WAITING: dict[str, Any] = {
    "response_model": replies.Reply,
    "responses": {202: {"model": replies.Progress, "description": "Not done yet: see `Location`."}},
}


class WaitQuery(queries.Query):
    wait: float = Field(30, ge=0, le=3600, description="Seconds to wait for the result.")


class PollQuery(queries.Query):
    wait: float = Field(0, ge=0, le=3600, description="Seconds to wait for the result.")


class RowsQuery(queries.Query):
    limit: int = Field(1000, ge=1, le=10_000)
    after: RowName | None = Field(None, description="Only rows after this t, or this time.")


@router.post("/observations", **WAITING)
async def post_observations(
    runtime: TheRuntime,
    model_id: ModelId,
    body: Annotated[Rows, Body(openapi_examples=examples.OBSERVATIONS)],
    query: Annotated[WaitQuery, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """One row or many, accepted whole or not at all.

    A row sent again with the same time and value counts once. Another value for that time, or a
    late row, is a 409.
    """
    rows = body.observations if isinstance(body, ManyRows) else [body]
    job = await run_in_threadpool(
        intake.append, runtime.service, model_id, rows, body.mode, idempotency_key
    )
    key, brief = job.model_key, len(rows) == 1
    return await outcome(runtime, model_id, key, job.number, query.wait, wake=True, brief=brief)


@router.post("/what-if", response_model=replies.Reply)
def what_if_these_were_posted(
    runtime: TheRuntime,
    model_id: ModelId,
    body: Annotated[Rows, Body(openapi_examples=_WHAT_IF)],
    _: Annotated[WaitQuery, Query()],
) -> Response:
    """The very reply that posting these rows would get, with the forecast after them. Nothing is
    stored, and no event is told. It takes up to 1000 rows."""
    rows = body.observations if isinstance(body, ManyRows) else [body]
    reply = what_if.what_if(runtime.service, model_id, rows, body.mode, runtime.stopping.is_set)
    return Response(_text(reply), media_type="application/json")


@router.get("/jobs/{job}", **WAITING)
async def follow_a_post(
    runtime: TheRuntime,
    model_id: ModelId,
    job: JobNumber,
    query: Annotated[PollQuery, Query()],
) -> Response:
    """The progress of a post (202), and then the result it would have had by waiting (200)."""
    key = await run_in_threadpool(runtime.service.key_of, model_id)
    return await outcome(runtime, model_id, key, job, query.wait, wake=False)


@router.get("/observations", response_model=StampedPage[RowResult])
def list_the_observations(
    service: TheService, model_id: ModelId, request: Request, query: Annotated[RowsQuery, Query()]
) -> object:
    """The rows with their results, oldest first. Rows still pending have none."""
    return page(request, record.rows(service, model_id, query.after, query.limit))


async def outcome(
    runtime: Runtime,
    model_id: str,
    key: int,
    job: int,
    wait: float,
    *,
    wake: bool,
    brief: bool = False,
) -> Response:
    """The job's result if it is done within `wait` seconds, and otherwise its progress.

    A `brief` job has one row.
    """
    deadline, run = time.monotonic() + wait, briefly if brief else run_in_threadpool
    with runtime.changes.watch(key) as changed:
        if wake:
            runtime.runner.wake(key)
        else:
            changed.set()
        while True:
            await changed.until(deadline)
            over = time.monotonic() >= deadline or runtime.stopping.is_set()
            try:
                done, content = await run(_look, runtime.service, key, job)
            except DatabaseUnavailableError:
                if not wake:
                    raise
                if over:  # a plain 503 would suggest that nothing was stored
                    await run_in_threadpool(runtime.service.database.flush)
                    where = replies.location(runtime.prefix, model_id, job)
                    return problems.unavailable(
                        f"The rows are stored, as {where}, but the database has gone away since."
                    )
                continue
            if done or over:
                break
    if wake and not done:
        await run_in_threadpool(runtime.service.database.flush)
    headers = None if done else {"Location": replies.location(runtime.prefix, model_id, job)}
    return Response(content, 200 if done else 202, headers, "application/json")


def _look(service: Service, key: int, job: int) -> tuple[bool, str]:
    answer = replies.awaited(service, key, job)
    if isinstance(answer, replies.Reply):
        return True, _text(answer)
    return False, answer.model_dump_json(by_alias=True)


def _text(reply: replies.Reply) -> str:
    """A long one is written a row at a time, since other threads wait for each call to end."""
    if len(reply.results) < 2:
        return reply.model_dump_json(by_alias=True)
    rest = reply.model_dump_json(by_alias=True, exclude={"results"})
    results = ",".join(row.model_dump_json(by_alias=True) for row in reply.results)
    return f'{rest[:-1]},"results":[{results}]}}'
