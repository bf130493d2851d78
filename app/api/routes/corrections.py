"""Routes that change the past, and the record of it."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from tempervol.api import examples
from tempervol.api.common import (
    ModelId,
    NoQuery,
    PageQuery,
    StampedPage,
    TheRuntime,
    TheService,
    page,
)
from tempervol.api.routes.observations import WAITING, JobNumber, WaitQuery, outcome
from tempervol.service.lifecycle import corrections
from tempervol.service.naming import RowName, RowNameOrStart
from tempervol.service.schemas.rows import Row

router = APIRouter(prefix="/models/{id}", tags=["Corrections"])


class WithdrawQuery(WaitQuery):
    after: RowNameOrStart = Field(
        description="The last row to keep, by its t or time. -1 takes a model's first price too.",
        examples=[12],
    )


class AuditQuery(PageQuery):
    t: RowName | None = Field(None, description="Only this row, by its t or its time.")


@router.put("/observations/{t}", **WAITING)
async def replace_an_observation(
    runtime: TheRuntime,
    model_id: ModelId,
    t: Annotated[
        RowName, Path(description="Or its time.", openapi_examples={"third": {"value": 3}})
    ],
    row: Annotated[Row, Body(openapi_examples=examples.CORRECTIONS)],
    query: Annotated[WaitQuery, Query()],
) -> Response:
    """The reply has the recomputed results from `t` on. Leave `time` out to keep it."""
    job = await run_in_threadpool(corrections.replace_row, runtime.service, model_id, t, row)
    return await outcome(runtime, model_id, job.model_key, job.number, query.wait, wake=True)


@router.delete("/observations", **WAITING)
async def withdraw_observations(
    runtime: TheRuntime, model_id: ModelId, query: Annotated[WithdrawQuery, Query()]
) -> Response:
    """The model goes back to where it was at `after`, and takes new rows from there."""
    job = await run_in_threadpool(corrections.withdraw, runtime.service, model_id, query.after)
    runtime.runner.hurry(job.model_key)
    return await outcome(runtime, model_id, job.model_key, job.number, query.wait, wake=True)


@router.delete("/jobs/{job}")
def cancel_a_post(
    runtime: TheRuntime, model_id: ModelId, job: JobNumber, _: NoQuery
) -> corrections.Cancellation:
    """Stops the work, and withdraws those of its rows that have not been applied."""
    cancellation = corrections.cancel(runtime.service, model_id, job)
    runtime.runner.hurry(runtime.service.key_of(model_id))
    return cancellation


@router.get("/audit", response_model=StampedPage[corrections.Superseded])
def audit_trail(
    service: TheService, model_id: ModelId, request: Request, query: Annotated[AuditQuery, Query()]
) -> object:
    """The rows and forecasts that corrections have superseded, oldest correction first."""
    return page(request, corrections.audit(service, model_id, query.after, query.limit, query.t))
