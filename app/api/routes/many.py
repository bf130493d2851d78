"""The route that posts to many models at once."""

import time
from typing import Annotated

from fastapi import APIRouter, Body, Query, Response
from fastapi.concurrency import run_in_threadpool

from tempervol.api import examples
from tempervol.api.common import TheRuntime
from tempervol.api.large_bodies import route_for
from tempervol.api.routes.observations import IdempotencyKey, WaitQuery
from tempervol.service.errors import ServiceError
from tempervol.service.lifecycle import many

router = APIRouter(tags=["Observations"], route_class=route_for(many.AddressedRow))

_UNFINISHED = {"model": many.Answers, "description": "Some are not done: see their `location`."}


@router.post("/observations", response_model=many.Answers, responses={202: _UNFINISHED})
async def post_to_many_models(
    runtime: TheRuntime,
    body: Annotated[many.AddressedRows, Body(openapi_examples=examples.MANY)],
    query: Annotated[WaitQuery, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Each model gets its own result or error, so read every item's `status`."""
    service, deadline = runtime.service, time.monotonic() + query.wait
    with runtime.changes.watch(None) as changed:
        receipts = await run_in_threadpool(many.append, service, body, idempotency_key)
        accepted = (job for job in receipts.values() if not isinstance(job, ServiceError))
        waiting = {job.model_key: job.number for job in accepted}
        runtime.runner.wake_all(waiting)
        while waiting and time.monotonic() < deadline and not runtime.stopping.is_set():
            await changed.until_all(waiting.keys(), deadline)
            waiting = await run_in_threadpool(many.unfinished, service, waiting)
    answers = await run_in_threadpool(many.answers, service, receipts, runtime.prefix)
    content = await run_in_threadpool(answers.model_dump_json, by_alias=True)
    return Response(content, 202 if answers.pending else 200, media_type="application/json")
