"""The route that adds a series to a panel."""

import json
from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example

from tempervol.api.common import TheRuntime
from tempervol.api.routes.observations import WAITING, WaitQuery, outcome
from tempervol.service.lifecycle import joining

router = APIRouter(prefix="/models/{id}", tags=["Portfolios"])

_EXAMPLES = {"listing": Example(summary="A new listing, with no history", value={"name": "NEW"})}


@router.post("/series", **WAITING)
async def add_a_series(
    runtime: TheRuntime,
    model_id: Annotated[str, Path(alias="id", openapi_examples={"panel": {"value": "portfolio"}})],
    new: Annotated[joining.NewSeries, Body(openapi_examples=_EXAMPLES)],
    query: Annotated[WaitQuery, Query()],
) -> Response:
    """For a panel of the kind auto. The other series are not fitted again, and past results stay.

    The reply has the forecast with the new series in it. A later row that does not name the series
    counts as missing for it, with a warning.
    """
    job, warnings = await run_in_threadpool(joining.add_series, runtime.service, model_id, new)
    reply = await outcome(runtime, model_id, job.model_key, job.number, query.wait, wake=True)
    if not warnings or reply.status_code != 200:
        return reply
    content = json.loads(bytes(reply.body))
    content["warnings"] += map(asdict, warnings)
    return Response(json.dumps(content), media_type="application/json")
