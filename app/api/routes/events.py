"""The feed of events."""

import asyncio
import time
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from tempervol.api.common import Page, TheRuntime, next_page
from tempervol.service import feed
from tempervol.service.schemas import queries
from tempervol.store.events import EventType

router = APIRouter(tags=["Checks"])

_SHORTEST_PAUSE = 0.02  # a busy service changes some model all the time


class EventsQuery(queries.Query):
    after: int = Field(0, ge=0, le=2**53, description="The last id that you have dealt with.")
    wait: float = Field(0, ge=0, le=3600, description="Seconds to wait if there is none yet.")
    limit: int = Field(1000, ge=1, le=10_000)
    model: str | None = Field(None, description="Only this model's, and its books'.")
    type: list[EventType] = Field([], description="Only these types.")
    order: Literal["oldest", "newest"] = Field(
        "oldest", description="Which come first. newest gives one page, of the latest."
    )


class Events(Page[feed.Event]):
    last: int = Field(description="Give this as `after` to go on.")


@router.get("/events")
async def follow_the_events(
    runtime: TheRuntime, request: Request, query: Annotated[EventsQuery, Query()]
) -> Events:
    """Breaches, outliers, changes of verdict, failures and corrections, of all models and books.

    A reader that goes on from `last` gets each event once, in order.
    """
    deadline, after = time.monotonic() + query.wait, query.after
    chosen = query.limit, query.model, query.type, query.order == "newest"
    with runtime.changes.watch(None) as watch:
        while True:
            batch = await run_in_threadpool(feed.read, runtime.service, after, *chosen)
            over = time.monotonic() >= deadline or runtime.stopping.is_set()
            if batch.items or over or await request.is_disconnected():
                break
            after = batch.last
            await asyncio.sleep(_SHORTEST_PAUSE)
            await watch.until(deadline)
    following = next_page(request, batch.last) if batch.more else None
    return Events(items=batch.items, next=following, last=batch.last)
