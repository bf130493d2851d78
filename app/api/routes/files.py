"""Routes that take a file as it was downloaded, or give the results as one."""

import json
from dataclasses import asdict
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from tempervol.api.common import LARGEST_COUNT, ModelId, NoQuery, TheRuntime, TheService
from tempervol.api.routes.books import Name
from tempervol.api.routes.observations import IdempotencyKey, WaitQuery, outcome
from tempervol.ingest import ReadOptions, ReadWarning
from tempervol.service.analysis import books
from tempervol.service.analysis.results_csv import results_csv
from tempervol.service.errors import InvalidError
from tempervol.service.importing import files, imports, positions
from tempervol.service.lifecycle import replies
from tempervol.service.schemas.rows import Mode
from tempervol.service.schemas.specs import stored_spec

router = APIRouter(tags=["Observations"])

_PRICES = "Date,Close\n2026-01-21,101.20\n2026-01-22,101.85\n2026-01-23,100.95\n"


def _file_body(summary: str, example: str) -> dict[str, Any]:
    examples = {"file": {"summary": summary, "value": example}}
    schemas = {
        "text/plain": {"type": "string"},
        "application/octet-stream": {"type": "string", "format": "binary"},
    }
    return {
        "requestBody": {
            "required": True,
            "description": "The file itself, not a form. Its content tells its format.",
            "content": {kind: {"schema": s, "examples": examples} for kind, s in schemas.items()},
        }
    }


_FILE_BODY = _file_body("Three made-up prices", _PRICES)


class ImportQuery(WaitQuery, ReadOptions):
    mode: Mode = Field("auto", description="As for posted rows.")
    revisions: Literal["keep", "accept"] = Field(
        "keep", description="accept replaces the stored values that the file gives differently."
    )
    score_last: int | None = Field(
        None,
        ge=1,
        le=LARGEST_COUNT,
        description="Score this many rows at the end of a first load, after a batch on the rest.",
    )


class ImportReply(imports.Tally, replies.Reply):
    """`results` has the appended rows; with `score_last`, those that were scored."""


class ImportProgress(imports.Tally, replies.Progress):
    warnings: list[ReadWarning]


async def _file(request: Request) -> bytes:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise InvalidError("Send the file itself as the body, as with curl --data-binary @FILE.")
    return await request.body()


TheFile = Annotated[bytes, Depends(_file)]


@router.post("/files/preview", openapi_extra=_FILE_BODY)
def preview_a_file(data: TheFile, options: Annotated[ReadOptions, Query()]) -> files.Preview:
    """How the file would be read, with its first and last rows. Nothing is stored."""
    return files.preview(data, options)


@router.post(
    "/models/{id}/import",
    response_model=ImportReply,
    responses={202: {"model": ImportProgress, "description": "Not done yet: see `Location`."}},
    openapi_extra=_FILE_BODY,
)
async def import_a_file(
    runtime: TheRuntime,
    model_id: ModelId,
    data: TheFile,
    query: Annotated[ImportQuery, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Appends the file's new rows, turned into the model's input and unit, and reports revisions.

    Importing the same file again, or a later download of it, is safe.
    """
    receipt = await run_in_threadpool(
        imports.import_file,
        runtime.service,
        model_id,
        data,
        query,
        mode=query.mode,
        score_last=query.score_last,
        idempotency_key=idempotency_key,
        accept_revisions=query.revisions == "accept",
    )
    if receipt.jobs:
        key, job = receipt.model_key, receipt.jobs[-1]
        answer = await outcome(runtime, model_id, key, job, query.wait, wake=True)
    else:
        reply = await run_in_threadpool(
            imports.standing_reply, runtime.service, model_id, receipt.model_key
        )
        answer = Response(reply.model_dump_json(by_alias=True))
    return await run_in_threadpool(_with_receipt, answer, receipt)


@router.post(
    "/models/{id}/books/{name}/import",
    openapi_extra=_file_body("One position", "series,value\ndemo,250000\n"),
)
def import_positions(
    service: TheService,
    model_id: ModelId,
    name: Name,
    data: TheFile,
    query: Annotated[books.PutQuery, Query()],
) -> books.BookView:
    """Sets a book's positions from a table with a row for each, as a PUT of the book would."""
    with service.reading(model_id) as (_, model):
        spec = stored_spec(model.settings)
    return books.put(service, model_id, name, positions.holding_for(spec, data), query)


@router.get(
    "/models/{id}/observations.csv",
    response_class=Response,
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
def download_the_results(service: TheService, model_id: ModelId, _: NoQuery) -> Response:
    """Every row, with the forecast made for it and its scores. No name can become a formula."""
    return Response(results_csv(service, model_id), media_type="text/csv")


def _with_receipt(answer: Response, receipt: imports.Receipt) -> Response:
    body = {**receipt.tally.model_dump(mode="json"), **json.loads(bytes(answer.body))}
    own = body.get("warnings", [])  # of a fault that both see, the model's names the rows to mend
    of_file = [w for w in receipt.warnings if w.code not in {each["code"] for each in own}]
    body["warnings"] = [*map(asdict, of_file), *own]
    if "results" in body and not receipt.tally.appended:
        body["results"] = []
    headers = {name: value for name, value in answer.headers.items() if name != "content-length"}
    return Response(json.dumps(body), answer.status_code, headers, "application/json")
