"""A model as one JSON document: its settings, log, audit trail, books and events.

The cloud is left out. An import rebuilds it from the log, so no array from outside ever reaches
a kernel, and the document stays readable whatever becomes of the cloud's format.
"""

from collections.abc import Iterator
from itertools import count
from typing import IO, Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from tempervol.service import feed
from tempervol.service.analysis import books
from tempervol.service.context import Service
from tempervol.service.lifecycle.corrections import Superseded, superseded_view
from tempervol.service.schemas.books import ExportedBook
from tempervol.service.schemas.rows import IDEMPOTENCY_KEY
from tempervol.service.schemas.specs import Spec, as_stored
from tempervol.service.schemas.views import RowResult, View, row_result
from tempervol.store import events, jobs, observations, superseded
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

Count = Annotated[int, Field(ge=0, le=10**9)]


class KeyedPost(View):
    """A post that had an Idempotency-Key, so that sending it again still counts once."""

    idempotency_key: str = Field(pattern=IDEMPOTENCY_KEY)
    fingerprint: str = Field(pattern=r"^[0-9a-f]{64}$")
    first: Count
    last: Count
    order: list[Count] | None
    withdrawn: bool


class ExportedEvent(feed.Happening):
    """It gets a new id in the feed that it comes to."""

    t: Count
    stands: bool = Field(True, description="Whether no correction has undone it.")


class Export(View):
    model_config = ConfigDict(extra="forbid")

    format: Literal["tempervol-model"]
    version: Literal[1]
    settings: Spec
    batch: Count = Field(description="The rows up to this t are fitted at once.")
    observations: list[RowResult]
    superseded: list[Superseded] = Field([])
    keyed_posts: list[KeyedPost] = Field([])
    books: list[ExportedBook] = Field([])
    events: list[ExportedEvent] = Field([])


def export(service: Service, model_id: str, file: IO[bytes]) -> None:
    """Write it a row at a time, all from one state of the database."""
    with service.reading(model_id) as (connection, model):
        keyed = jobs.with_idempotency_keys(connection, model.key)
        lists: dict[str, Iterator[BaseModel]] = {
            "observations": _rows(connection, model),
            "superseded": _trail(connection, model),
            "keyed_posts": (KeyedPost(**vars(j), withdrawn=j.status == "withdrawn") for j in keyed),
            "books": books.exported(connection, model.key),
            "events": _events(connection, model),
        }
        own = {"settings": as_stored(model.settings), "batch": model.batch, "observations": []}
        head = Export(format="tempervol-model", version=1, **own)
        file.write(_text(head, {"observations"}).removesuffix(b"}"))
        for name, items in lists.items():
            file.write(f',"{name}":['.encode())
            for place, item in enumerate(items):
                file.write(b"," * bool(place) + _text(item))
            file.write(b"]")
        file.write(b"}")


def _text(part: BaseModel, without: set[str] | None = None) -> bytes:
    return part.model_dump_json(by_alias=True, exclude_unset=True, exclude=without).encode()


def _rows(connection: Connection, model: ModelRecord) -> Iterator[RowResult]:
    for span in observations.pages(0, model.accepted, model.width):
        yield from map(row_result, observations.between(connection, model.key, *span))


def _trail(connection: Connection, model: ModelRecord) -> Iterator[Superseded]:
    size = observations.rows_a_page(model.width)
    for skip in count(0, size):
        if not (found := superseded.listed(connection, model.key, skip, size)):
            return
        yield from map(superseded_view, found)


def _events(connection: Connection, model: ModelRecord) -> Iterator[ExportedEvent]:
    last = 0
    while found := [*events.listed(connection, last, 1000, model.key, (), newest_first=False)]:
        yield from (ExportedEvent(**feed.fields_of(record)) for *_, record in found)
        last = found[-1][0]
