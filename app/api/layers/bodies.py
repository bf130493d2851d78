"""Refuses a body that is too large, too deep or ambiguous, before it is turned into objects."""

import json
import re
from contextlib import suppress

import numpy as np
from fastapi.concurrency import run_in_threadpool
from pydantic import ByteSize
from starlette.datastructures import Headers
from starlette.types import Receive, Scope, Send

from tempervol.api.layers.base import Layer, replaying
from tempervol.ingest.limits import MAX_BYTES
from tempervol.service.documents import LARGEST_PIECE, MOST_VALUES_A_PIECE, without_repeats
from tempervol.service.errors import InvalidError, TooLargeError

DEEPEST = 16
MOST_CONTAINERS, MOST_VALUES = 350_000, 4_000_000  # room for 100,000 rows of 38 values
_IMPORT = "/v1/models/import"  # its route reads it from the wire
_WITH_ROWS = re.compile(r"/v1(/observations|/models/[^/]+/(observations|what-if|series))")
_SMALL, _CHUNK = 2**16, 2**20
_ALL_BUT_MARKS = bytes(set(range(256)) - set(b'[]{},"'))


class Bodies(Layer):
    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, parts, size, more = scope["path"], [], 0, True
        if is_import(scope):
            return await self.app(scope, receive, send)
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
        if body and not is_upload and size < _SMALL:
            _check_json(body)
        elif body and not is_upload:
            scope["has_many_rows"] = scope["method"] == "POST" and bool(_WITH_ROWS.fullmatch(path))
            async with scope["app"].state.runtime.large_bodies:
                await run_in_threadpool(_check_json, body, scope["has_many_rows"])
        request = {"type": "http.request", "body": body}
        return await self.app(scope, replaying(request, receive), send)


def is_import(scope: Scope) -> bool:
    return (scope["method"], scope["path"]) == ("POST", _IMPORT)


def _check_size(size: int, limit: ByteSize) -> None:
    if size > limit:
        raise TooLargeError(
            f"The body is over the limit of {limit.human_readable()}. Send it in several parts."
        )


def _check_json(body: bytes, has_many_rows: bool = False) -> None:
    """Many rows are parsed one at a time, by their route. Any other body is parsed at once, on the
    event loop, and so must be small."""
    if json.detect_encoding(body) not in ("utf-8", "utf-8-sig"):
        raise InvalidError("Send the body as JSON in UTF-8.")
    if len(body) >= _SMALL or body.count(b"{") + body.count(b"[") > DEEPEST:
        _check_shape(body, MOST_VALUES if has_many_rows else MOST_VALUES_A_PIECE)
    if has_many_rows:
        return
    _check_size(len(body), ByteSize(LARGEST_PIECE))
    with suppress(ValueError):  # validation reports what is not JSON
        json.loads(body, object_pairs_hook=without_repeats)


def _check_shape(body: bytes, most_values: int) -> None:
    """By chunks, so that other threads run in between."""
    depth = containers = values = 0
    in_text, escape = False, b""
    for start in range(0, len(body), _CHUNK):
        plain = (escape + body[start : start + _CHUNK]).replace(b"\\\\", b"").replace(b'\\"', b"")
        escape = b"\\" if plain.endswith(b"\\") else b""
        marks = np.frombuffer(plain.translate(None, _ALL_BUT_MARKS), np.uint8)
        quotes = marks == ord('"')
        marks = marks[~(np.logical_xor.accumulate(quotes) ^ in_text | quotes)]
        in_text ^= bool(quotes.sum() % 2)
        opens = (marks[marks != ord(",")] & 2) > 0  # [ and {
        steps = np.where(opens, 1, -1)
        if depth + steps.cumsum().max(initial=0) > DEEPEST:
            raise InvalidError(
                f"The body is nested more than {DEEPEST} deep. No request needs that."
            )
        depth, containers = depth + steps.sum(), containers + opens.sum()
        values += len(marks) - len(opens)
        if containers > MOST_CONTAINERS or values >= most_values:
            raise TooLargeError(
                f"The body has more than {MOST_CONTAINERS:,} objects and lists, or "
                f"{most_values:,} values. Send it in several parts."
            )
