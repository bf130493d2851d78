"""Checks a large post of rows on a thread, row by row. FastAPI would do it on the event loop."""

import io
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from pydantic import BaseModel

from tempervol.api.common import Runtime
from tempervol.service import documents


def route_for(row: type[BaseModel]) -> type[APIRoute]:
    """For routes whose body may have a list of these as its `observations`."""

    class RowsRoute(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handler = super().get_route_handler()

            async def handle(request: Request) -> Response:
                if request.scope.get("has_many_rows"):  # the layer `Bodies` says so
                    body = await request.body()
                    runtime: Runtime = request.app.state.runtime
                    async with runtime.large_bodies:
                        request = _Read(request, body, await run_in_threadpool(_read, body, row))
                return await handler(request)

            return handle

    return RowsRoute


def _read(body: bytes, row: type[BaseModel]) -> dict[str, Any]:
    whole: dict[str, Any] = {}
    for name, place, value in documents.members(io.BytesIO(body), ["observations"]):
        if place is None:
            whole[name] = value
        else:
            whole[name].append(documents.validated(row, value, name, place))
    return whole


class _Read(Request):
    """Its rows are already models, which validation passes as they are."""

    def __init__(self, request: Request, body: bytes, parsed: dict[str, Any]) -> None:
        super().__init__(request.scope, request.receive)
        self._given, self._parsed = body, parsed

    async def body(self) -> bytes:
        return self._given

    async def json(self) -> Any:
        return self._parsed
