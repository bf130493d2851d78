"""Times and logs each request. Headers, queries and bodies are never logged."""

import logging
import time
from http import HTTPMethod

from starlette.types import Message, Receive, Scope, Send

from tempervol.api.layers.base import Layer

logger = logging.getLogger("tempervol.requests")


class Telemetry(Layer):
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        started, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self.app(scope, receive, noting)
        finally:
            seconds, route = time.perf_counter() - started, getattr(scope.get("route"), "name", "")
            method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
            self.service.metrics.requests.labels(method, route, status).observe(seconds)
            facts = {"method": method, "path": scope["path"][:200], "status": status}
            facts |= {"milliseconds": round(1000 * seconds, 1), "key_id": scope.get("key_id")}
            routine = scope["path"] in ("/healthz", "/readyz") and status == 200
            logger.log(logging.DEBUG if routine else logging.INFO, "request", extra=facts)
