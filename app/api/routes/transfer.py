"""Routes that carry a model from one service to another, by way of a temporary file."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import SpooledTemporaryFile, gettempdir
from typing import IO, Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field
from starlette.requests import ClientDisconnect

from tempervol.api import examples, problems
from tempervol.api.common import ModelId, NoQuery, TheRuntime, TheService
from tempervol.api.routes.observations import WAITING, WaitQuery, outcome
from tempervol.service.errors import InvalidError, TooLargeError
from tempervol.service.lifecycle import restoring, transfer
from tempervol.service.schemas import specs

router = APIRouter(prefix="/models", tags=["Moving a model"])

_CHUNK = 2**20
_DOCUMENT = {"schema": {"$ref": "#/components/schemas/Export"}, "examples": examples.EXPORTS}
_BODY: dict[str, Any] = {"required": True, "content": {"application/json": _DOCUMENT}}
_NO_ROOM = "The server's temporary folder, TMPDIR, has too little room for this model."


class RestoreQuery(WaitQuery):
    id: specs.ModelId | None = Field(None, description="In place of the id that it had.")


@router.get("/{id}/export", response_model=transfer.Export)
def export_a_model(service: TheService, model_id: ModelId, _: NoQuery) -> Response:
    """Its settings, its rows with their results as served, its audit trail, books and events."""
    with ExitStack() as stack:
        file = stack.enter_context(_temporary_file())
        transfer.export(service, model_id, file)
        headers, kept = {"Content-Length": str(file.tell())}, stack.pop_all()

    def chunks() -> Iterator[bytes]:
        with kept:
            file.seek(0)
            yield from iter(lambda: file.read(_CHUNK), b"")

    return StreamingResponse(chunks(), headers=headers, media_type="application/json")


@router.post("/import", openapi_extra={"requestBody": _BODY}, **WAITING)
async def import_a_model(
    runtime: TheRuntime, request: Request, query: Annotated[RestoreQuery, Query()]
) -> Response:
    """Takes what export gave, and rebuilds the cloud from the rows. A taken id is a 409."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if not media_type.endswith(("/json", "+json")):
        raise InvalidError(problems.NOT_JSON)
    with _temporary_file() as file:
        await _receive(request, file)
        async with runtime.imports:
            service = runtime.service
            model_id, job = await run_in_threadpool(restoring.restore, service, file, query.id)
    return await outcome(runtime, model_id, job.model_key, job.number, query.wait, wake=True)


async def _receive(request: Request, file: IO[bytes]) -> None:
    """It may take a third of the free space: it is copied once, and the database may be there."""
    room, declared = (
        shutil.disk_usage(gettempdir()).free // 3,
        request.headers.get("content-length"),
    )
    if declared and declared.isdecimal() and int(declared[:20]) > room:
        raise TooLargeError(_NO_ROOM)
    try:
        async for chunk in request.stream():
            await run_in_threadpool(file.write, chunk)
            if file.tell() > room:
                raise TooLargeError(_NO_ROOM)
    except ClientDisconnect:
        raise InvalidError("The body was cut short.") from None
    file.seek(0)


@contextmanager
def _temporary_file() -> Iterator[IO[bytes]]:
    try:
        with SpooledTemporaryFile(restoring.IN_MEMORY) as file:
            yield file
    except OSError as error:
        raise TooLargeError(f"{_NO_ROOM} {error.strerror}.") from error
