"""Who may ask. With keys: whoever has one. With none: programs and pages of this machine only."""

import re
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import Receive, Scope, Send

from tempervol.api.common import briefly
from tempervol.api.layers.base import Layer
from tempervol.service import access
from tempervol.service.errors import ForbiddenError

_GUARDED = ("/v1", "/metrics")
_POSTS_THAT_READ = re.compile(
    r"/v1/(models/[^/]+/(var|predictive|portfolio/risk|what-if|books/[^/]+/stress)|files/preview)"
)


class Access(Layer):
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, path = Headers(scope=scope), scope["path"]
        foreign = _foreign(headers)
        if path.startswith(_GUARDED):
            key = await briefly(access.identify, self.service, _key(headers))
            if key:
                foreign, scope["key_id"] = None, key.id
            if key and key.scope == "read" and not only_reads(scope):
                raise ForbiddenError("This API key can only read. Use one with the scope write.")
        elif foreign:
            guarded = await briefly(access.is_guarded, self.service)
            foreign = None if guarded else foreign
        if foreign:
            raise ForbiddenError(
                f"The {foreign} header is not this machine's own, and the service has no API key. "
                "Use localhost, or make a key with `tempervol keys create`."
            )
        await self.app(scope, receive, send)


def only_reads(scope: Scope) -> bool:
    posts = scope["method"] == "POST" and _POSTS_THAT_READ.fullmatch(scope["path"])
    return scope["method"] in ("GET", "HEAD") or bool(posts)


def describe(document: dict[str, Any]) -> dict[str, Any]:
    """Give Swagger UI its Authorize button."""
    scheme = {"type": "http", "scheme": "bearer", "description": "From `tempervol keys create`."}
    document["components"]["securitySchemes"] = {"ApiKey": scheme}
    for path, operations in document["paths"].items():
        for operation in operations.values() if path.startswith(_GUARDED) else ():
            operation["security"] = [{"ApiKey": []}, {}]
    return document


def _key(headers: Headers) -> str | None:
    scheme, _, key = headers.get("authorization", "").partition(" ")
    return key.strip() if scheme.lower() == "bearer" else headers.get("x-api-key")


def _foreign(headers: Headers) -> str | None:
    """The header, if any, that shows another site's page, or a name pointed at this machine."""
    host, origin = headers.get("host", "").lower(), headers.get("origin")
    try:
        local = "@" not in host and access.is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        local = False
    if not local:
        return "Host"
    return None if origin in (None, f"http://{host}", f"https://{host}") else "Origin"
