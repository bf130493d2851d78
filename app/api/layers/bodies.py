"""Refuses a body that is too large, too deep or ambiguous, before it is turned into objects."""

import json
import re
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from fastapi.concurrency import run_in_threadpool
from pydantic import ByteSize
from starlette.datastructures import Headers
from starlette.types import Receive, Scope, Send

from tempervol.api.layers.base import Layer, replaying
from tempervol.ingest.limits import MAX_BYTES
from tempervol.service.errors import InvalidError, TooLargeError

DEEPEST = 16
MOST_CONTAINERS, MOST_VALUES = 350_000, 4_000_000  # room for 100,000 rows of 38 values
_EXPORT, _EXPORT_ROOM = "/v1/models/import", 4
_SMALL = 2**16
_TEXT = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Bodies(Layer):
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, parts, size, more = scope["path"], [], 0, True
        is_upload = path.endswith(("/import", "/preview"))
        limit = ByteSize(MAX_BYTES) if is_upload else self.service.settings.max_body
        declared = Headers(scope=scope).get("content-length", "")
        _check_size(int(declared[:20]) if declared.isdecimal() else 0, limit)
        while more:
            message = await receive()
            if message["type"] == "http.disconnect":
                raise InvalidError("The body was cut short.")
            parts.append(message.get("body", b""))
            size, more = size + len(parts[-1]), message.get("more_body", False)
            _check_size(size, limit)
        body = b"".join(parts)
        parts.clear()
        if body and (path == _EXPORT or not is_upload):
            room = _EXPORT_ROOM if is_upload else 1
            if size < _SMALL:
                _check_json(body, room)
            else:
                await run_in_threadpool(_check_json, body, room)
        await self.app(scope, replaying({"type": "http.request", "body": body}, receive), send)


def _check_size(size: int, limit: ByteSize) -> None:
    if size > limit:
        raise TooLargeError(
            f"The body is over the limit of {limit.human_readable()}. Send it in several parts."
        )


def _check_json(body: bytes, room: int) -> None:
    if json.detect_encoding(body) not in ("utf-8", "utf-8-sig"):
        raise InvalidError("Send the body as JSON in UTF-8.")
    if len(body) >= _SMALL or body.count(b"{") + body.count(b"[") > DEEPEST:
        _check_shape(body, room)
    with suppress(ValueError):  # validation reports what is not JSON
        json.loads(body, object_pairs_hook=_refuse_repeated_names)


def _check_shape(body: bytes, room: int) -> None:
    crowded = body.count(b",") > room * MOST_VALUES or body.count(b'"') > 4 * room * MOST_VALUES
    marks = b"" if crowded else _TEXT.sub(b"", body).translate(None, _ALL_BUT_BRACKETS)
    opens = (np.frombuffer(marks[: 2 * room * MOST_CONTAINERS], np.uint8) & 2) > 0  # [ and {
    if np.cumsum(np.where(opens, 1, -1)).max(initial=0) > DEEPEST:
        raise InvalidError(f"The body is nested more than {DEEPEST} deep. No request needs that.")
    if crowded or len(marks) > 2 * room * MOST_CONTAINERS:
        raise TooLargeError(
            f"The body has more than {room * MOST_CONTAINERS:,} objects and lists, or "
            f"{room * MOST_VALUES:,} values. Send it in several parts."
        )


def _refuse_repeated_names(pairs: list[tuple[str, Any]]) -> None:
    """A parser would keep the last value without a word."""
    if len(dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise InvalidError(f"The name {name[:100]!r} is repeated within one object. Give it once.")
