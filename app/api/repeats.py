"""Refuses JSON that gives one name twice. A parser would keep the last value without a word."""

import json
from collections import Counter
from contextlib import suppress
from typing import Any

from fastapi import Request

from tempervol.service.errors import InvalidError


async def refuse_repeated_names(request: Request) -> None:
    if request.method == "POST":
        with suppress(ValueError, RecursionError):  # validation reports what is not JSON
            json.loads(await request.body(), object_pairs_hook=_check)


def _check(pairs: list[tuple[str, Any]]) -> None:
    if len(dict(pairs)) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise InvalidError(f"The name {name[:100]!r} is repeated within one object. Give it once.")
