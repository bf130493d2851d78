"""What the routes share: access to the service, common parameters, and paging."""

import asyncio
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Generic, TypeVar
from urllib.parse import quote, urlencode

from fastapi import Depends, Path, Request
from fastapi import Query as FromQuery
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from tempervol.jobs.embedded import EmbeddedRunner
from tempervol.jobs.remote import RemoteRunner
from tempervol.jobs.waiting import Changes
from tempervol.service.context import Service
from tempervol.service.naming import LARGEST_COUNT as LARGEST_COUNT
from tempervol.service.schemas.queries import Query
from tempervol.service.schemas.views import Listing, Stamp, View

Item = TypeVar("Item")


@dataclass(frozen=True)
class Runtime:
    service: Service
    runner: EmbeddedRunner | RemoteRunner
    changes: Changes
    stopping: threading.Event  # once set, requests stop waiting
    large_bodies: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    imports: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    prefix: str = ""  # the path under which a proxy serves this request


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    prefix = request.scope.get("root_path")
    return replace(runtime, prefix=quote(prefix)) if prefix else runtime


async def _service(request: Request) -> Service:
    return (await _runtime(request)).service


TheRuntime = Annotated[Runtime, Depends(_runtime)]
TheService = Annotated[Service, Depends(_service)]
NoQuery = Annotated[Query, FromQuery()]
ModelId = Annotated[str, Path(alias="id", openapi_examples={"demo": {"value": "demo"}})]


class PageQuery(Query):
    limit: int = Field(1000, ge=1, le=10_000)
    after: int = Field(0, ge=0, le=LARGEST_COUNT, description="Where to continue, as in `next`.")


class LongPageQuery(PageQuery):
    limit: int = Field(10_000, ge=1, le=10_000)


class Page(View, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The path and query of the next page, if there is one.")


class StampedPage(Page[Item], Stamp, Generic[Item]):
    pass


async def briefly(read: Callable[..., Item], service: Service, *arguments: object) -> Item:
    """Read a few rows. On SQLite that waits for nothing, and costs less than changing threads."""
    if service.database.is_sqlite:
        return read(service, *arguments)
    return await run_in_threadpool(read, service, *arguments)


def path_of(request: Request) -> str:
    return quote(request.scope["path"])


def page(request: Request, listing: Listing[Item]) -> dict[str, object]:
    following = None if listing.next_after is None else next_page(request, listing.next_after)
    return {"items": listing.items, "next": following, **listing.stamp}


def next_page(request: Request, after: int) -> str:
    query = {name: request.query_params.getlist(name) for name in request.query_params}
    return f"{path_of(request)}?{urlencode({**query, 'after': after}, doseq=True)}"
