"""Routes that carry a model from one service to another."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from tempervol.api import examples
from tempervol.api.common import ModelId, NoQuery, TheRuntime, TheService
from tempervol.api.routes.observations import WAITING, WaitQuery, outcome
from tempervol.service.lifecycle import transfer
from tempervol.service.schemas import specs

router = APIRouter(prefix="/models", tags=["Moving a model"])


class RestoreQuery(WaitQuery):
    id: specs.ModelId | None = Field(None, description="In place of the id that it had.")


@router.get("/{id}/export", response_model=transfer.Export)
def export_a_model(service: TheService, model_id: ModelId, _: NoQuery) -> Response:
    """Its settings, its rows with their results as served, and its audit trail."""
    return Response(transfer.export(service, model_id), media_type="application/json")


@router.post("/import", **WAITING)
async def import_a_model(
    runtime: TheRuntime,
    document: Annotated[transfer.Export, Body(openapi_examples=examples.EXPORTS)],
    query: Annotated[RestoreQuery, Query()],
) -> Response:
    """Takes what export gave, and rebuilds the cloud from the rows. A taken id is a 409."""
    model_id, job = await run_in_threadpool(transfer.restore, runtime.service, document, query.id)
    return await outcome(runtime, model_id, job.model_key, job.number, query.wait, wake=True)
