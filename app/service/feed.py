"""Reads the feed of events, over all models and books."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from tempervol.service.context import Service, find
from tempervol.service.schemas.views import View, optional
from tempervol.store import events
from tempervol.store.events import EventRecord, EventType


class Facts(View):
    detail: str = Field(description="What happened, in words.")
    loss: float | None = optional("Of a breach: in the model's unit, or a book's in money.")
    var: float | None = optional("The 99% VaR that the loss passed.")
    currency: str | None = optional("A book's.")
    tail_probability: float | None = optional("Of an outlier, two-sided.")
    verdict: str | None = optional("The model's new grade.")
    previous: str | None = optional("The grade that it had.")
    correction: int | None = optional("Its number in the model's audit trail.")


class Happening(Facts):
    type: EventType
    book: str | None = Field(None, description="If the breach is a book's.")
    t: int = Field(description="The row that it concerns.")
    time: str | None = Field(description="That row's.")
    recorded_at: str


class Event(Happening):
    id: int = Field(description="Rises through the feed, and is never used again.")
    model: str
    imported: bool = Field(description="Whether it came in with a model from another service.")


@dataclass(frozen=True)
class Batch:
    items: list[Event]
    more: bool
    last: int  # nothing up to this id is left to read


def read(
    service: Service,
    after: int,
    limit: int,
    model_id: str | None,
    types: Collection[str],
    newest_first: bool,
) -> Batch:
    with service.database.reading() as connection:
        key = None if model_id is None else find(connection, model_id, lock=False).key
        newest = sum(events.counts(connection).values())
        found = events.listed(connection, after, limit + 1, key, types, newest_first=newest_first)
        items = [
            Event(id=number, model=model, imported=imported, **fields_of(record))
            for number, model, imported, record in found
        ]
    more = len(items) > limit and not newest_first
    return Batch(items[:limit], more, items[limit - 1].id if more else max(newest, after))


def fields_of(record: EventRecord) -> dict[str, Any]:
    return {**vars(record), **record.facts}
