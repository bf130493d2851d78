"""Bounds the reads that run at once, so that they cannot use up the memory, or hold up the rest."""

import asyncio
import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tempervol.api.layers.access import only_reads
from tempervol.api.layers.base import Layer
from tempervol.service.context import Service
from tempervol.service.errors import BusyError

HEAVY_READS, LIGHT_READS = 3, 16
_SECONDS = 60
_WAITING = re.compile(r"/v1/(events|models/[^/]+/jobs/[^/]+)")  # mostly idle, and quick otherwise
_LIGHT = re.compile(
    r"/v1/models/[^/]+(/(var|predictive|posterior|storage|books|books/[^/]+))?", re.ASCII
)
_FAR = re.compile(rb"(^|&)(horizon=(?!1(&|$))|as_of=)")  # these simulate or replay
_FEW = re.compile(rb"(^|&)limit=(\d\d?|100)(&|$)")


class Admission(Layer):
    def __init__(self, app: ASGIApp, service: Service) -> None:
        super().__init__(app, service)
        self._heavy, self._light = asyncio.Semaphore(HEAVY_READS), asyncio.Semaphore(LIGHT_READS)

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, query = scope["path"], scope["query_string"]
        if not (path.startswith("/v1/") and only_reads(scope)) or _WAITING.fullmatch(path):
            return await self.app(scope, receive, send)
        light = (_LIGHT.fullmatch(path) or _FEW.search(query)) and not _FAR.search(query)
        places = self._light if light else self._heavy
        try:
            async with asyncio.timeout(_SECONDS):
                await places.acquire()
        except TimeoutError:
            raise BusyError("Too many reads are waiting their turn. Try again shortly.") from None
        held = [places]

        async def leaving(message: Message) -> None:
            while held:  # the work is done, and a slow reader must not keep the place
                held.pop().release()
            await send(message)

        try:
            return await self.app(scope, receive, leaving)
        finally:
            while held:
                held.pop().release()
