"""Serves under a proxy's path prefix, whether or not the proxy strips it.

The layers between these two see the path without it, which is the path that is then routed.
"""

import re

from starlette.datastructures import Headers
from starlette.responses import RedirectResponse
from starlette.types import Receive, Scope, Send

from tempervol.api.layers.base import Layer
from tempervol.service.errors import InvalidError
from tempervol.settings import PATH_PREFIX


class WithoutPrefix(Layer):
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        prefix = self.service.settings.root_path or scope.get("root_path")
        if not prefix:
            prefix = Headers(scope=scope).get("x-forwarded-prefix", "")
            if not re.fullmatch(PATH_PREFIX, prefix):
                raise InvalidError("X-Forwarded-Prefix: give a plain path, such as /risk.")
        scope["prefix"] = prefix = prefix.rstrip("/")
        if prefix and scope["path"] == prefix:  # the dashboard's links are relative
            return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        if scope["path"].startswith(f"{prefix}/"):
            scope["path"] = scope["path"].removeprefix(prefix)
        return await self.app(scope, receive, send)


class WithPrefix(Layer):
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        scope["root_path"], scope["path"] = scope["prefix"], scope["prefix"] + path
        try:
            await self.app(scope, receive, send)
        finally:
            scope["path"] = path
