"""Imports an exported model, of any size, whole or not at all.

Each item is checked and put aside on disk first. So the transaction has little left to do, and
the document may give its fields in any order.
"""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from tempfile import SpooledTemporaryFile
from typing import IO, Any, TypeVar

from pydantic import BaseModel

from tempervol.service import documents, feed
from tempervol.service.analysis import books
from tempervol.service.context import Service, find
from tempervol.service.errors import InvalidError
from tempervol.service.lifecycle import catalog, intake, rewinding
from tempervol.service.lifecycle.corrections import Superseded
from tempervol.service.lifecycle.transfer import Export, ExportedEvent, KeyedPost
from tempervol.service.schemas.books import ExportedBook
from tempervol.service.schemas.joined import are_scored
from tempervol.service.schemas.rows import Row, instant_of
from tempervol.service.schemas.specs import BaseSpec, as_stored, new_spec
from tempervol.service.schemas.views import RowResult
from tempervol.store import events, jobs, observations, superseded
from tempervol.store.database import Connection, Encoded
from tempervol.store.events import EventRecord
from tempervol.store.jobs import JobRecord
from tempervol.store.models import ModelRecord
from tempervol.store.superseded import SupersededRecord

Item = TypeVar("Item")

IN_MEMORY = 2**22  # bytes of a temporary file, before it goes to disk
_MOST_VALUES_AN_ITEM = 210_000  # a keyed post lists each of its rows
_POSTED = set(Row.model_fields) - {"time"}
_FOUND = set(RowResult.model_fields) - _POSTED - {"t", "time", "breach"}
_KINDS: dict[str, type[BaseModel]] = {
    "observations": RowResult,
    "superseded": Superseded,
    "keyed_posts": KeyedPost,
    "books": ExportedBook,
    "events": ExportedEvent,
}


@dataclass(frozen=True)
class _Row:
    t: int
    posted: Row
    result: Any
    series: set[str] | None  # those with scores, if the row has any


class _Aside:
    """A list in a temporary file that only this process writes or reads."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count = file, 0

    def append(self, item: object) -> None:
        pickle.dump(item, self._file)
        self.count += 1

    def __iter__(self) -> Iterator[Any]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.count))


def restore(service: Service, file: IO[bytes], new_id: str | None) -> tuple[str, JobRecord]:
    """Store it all, with a job to rebuild the cloud. Returns the id and that job."""
    with ExitStack() as stack:
        lists = {
            name: _Aside(stack.enter_context(SpooledTemporaryFile(IN_MEMORY))) for name in _KINDS
        }
        head = {}
        for name, place, value in documents.members(file, lists, _MOST_VALUES_AN_ITEM):
            if place is None:
                head[name] = as_stored(value) if name == "settings" else value
            else:
                lists[name].append(_ready(documents.validated(_KINDS[name], value, name, place)))
        return _store(service, documents.validated(Export, head), lists, new_id)


def _store(
    service: Service, head: Export, lists: dict[str, _Aside], new_id: str | None
) -> tuple[str, JobRecord]:
    spec = new_spec({**head.settings.settled(), "id": new_id or head.settings.id})
    first = int(not spec.opens_with_a_level)
    known = range(first, first + lists["observations"].count)
    last = known[-1] if known else 0
    catalog.check_memory(service, spec, last)
    if head.batch > last:
        raise InvalidError(f"batch is {head.batch}, but the last row is t={last}.")
    posts = sorted(lists["keyed_posts"], key=lambda post: post.last)
    _check_posts(posts, known, last, head.batch)
    with service.database.writing() as connection:
        intake.check_room(intake.room_in_backlog(service, connection))
        model = catalog.add(connection, spec)
        _add_rows(connection, model, spec, lists["observations"])
        _add_trail(connection, model, lists["superseded"])
        for number, post in enumerate(posts, 1):
            fields = post.model_dump(exclude={"withdrawn"})
            job = JobRecord(model.key, number, "sequential", **fields)
            jobs.add(connection, replace(job, status="withdrawn") if post.withdrawn else job)
        books.restore(connection, model, spec, lists["books"])
        job = JobRecord(model.key, len(posts) + 1, "recompute", last + 1, last)
        job = service.submit(connection, job, batch=head.batch, resume=last)
        for some in _in_groups(lists["events"], 1000):
            events.add(connection, model.key, some, imported=True)
        if collapsed := rewinding.has_impossible_scores(connection, model):
            job = rewinding.discard_results(
                service, connection, find(connection, spec.id, lock=True)
            )
    service.metrics.recoveries.inc(collapsed)
    return spec.id, job


def _ready(item: BaseModel) -> object:
    """As near to its stored form as it can be brought without the model."""
    if isinstance(item, Superseded):
        _check_text("superseded", item.superseded_at, item.time)
        if not all(0 <= number <= 10**9 for number in (item.correction, item.t)):
            raise InvalidError("superseded: each row needs a correction and a t of its own.")
        own = item.model_dump(include=set(Superseded.model_fields) - set(RowResult.model_fields))
        _check_time("superseded", item)
        return SupersededRecord(
            t=item.t, time=item.time, data=_data(item), result=_result(item), **own
        )
    if isinstance(item, RowResult):
        if item.v is not None and None in (item.u, item.log_predictive, item.stages, item.ess):
            raise _incomplete(item.t)
        _check_time("observations", item)
        posted = documents.validated(Row, {"time": item.time, **_data(item)}, "observations")
        series = None if item.v is None else set(item.series or ())
        return _Row(item.t, posted, _result(item), series)
    if isinstance(item, ExportedEvent):
        _check_text("events", item.time, item.recorded_at, item.book)
        facts = item.model_dump(include=set(feed.Facts.model_fields))
        return EventRecord(
            item.type, item.t, item.time, item.recorded_at, facts, item.book, item.stands
        )
    return item


def _add_rows(
    connection: Connection, model: ModelRecord, spec: BaseSpec, given: Iterable[_Row]
) -> None:
    size = observations.rows_a_page(model.width)
    for number, some in enumerate(_in_groups(given, size)):
        for row in some:
            if row.series is not None and not are_scored(spec, row.series):
                raise _incomplete(row.t)
        rows, start = [row.posted for row in some], number * size
        posted = intake.checked(spec, rows, start)
        _, fresh = intake.reconcile(connection, model, rows, posted, start)
        if [row.t for row in fresh] != [row.t for row in some]:
            raise InvalidError("observations: t must count the rows, and no time may be repeated.")
        served = [replace(a, result=b.result) for a, b in zip(fresh, some, strict=True)]
        observations.append(connection, model.key, served)


def _add_trail(
    connection: Connection, model: ModelRecord, trail: Iterable[SupersededRecord]
) -> None:
    places: set[tuple[int, int]] = set()
    for some in _in_groups(trail, observations.rows_a_page(model.width)):
        expected = len(places) + len(some)
        places.update((row.correction, row.t) for row in some)
        if len(places) < expected:
            raise InvalidError("superseded: each row needs a correction and a t of its own.")
        superseded.add(connection, model.key, some)


def _check_posts(posts: list[KeyedPost], known: range, last: int, batch: int) -> None:
    for post in (post for post in posts if not post.withdrawn):
        ends = post.order or ([post.first, post.last] if post.first <= post.last else [])
        if post.last > last or 0 < post.last < batch or not all(t in known for t in ends):
            raise InvalidError(f"keyed_posts: {post.idempotency_key!r} names rows that are absent.")
    if len({post.idempotency_key for post in posts}) < len(posts):
        raise InvalidError("keyed_posts: an idempotency_key is repeated.")


def _check_text(where: str, *texts: str | None) -> None:
    if not all(text.isprintable() for text in texts if text):
        raise InvalidError(f"{where}: a time or a name is not text.")


def _check_time(where: str, row: RowResult) -> None:
    try:
        if row.time is not None:
            instant_of(row.time)
    except ValueError:
        raise InvalidError(f"{where}: the time at t={row.t} is not ISO 8601.") from None


def _incomplete(t: int) -> InvalidError:
    return InvalidError(f"observations: the result at t={t} is incomplete.")


def _data(row: RowResult) -> dict[str, Any]:
    return row.model_dump(include=_POSTED, exclude_unset=True)


def _result(row: RowResult) -> Any:
    text = row.model_dump_json(include=_FOUND, by_alias=True, exclude_unset=True)
    return None if text == "{}" else Encoded(text)


def _in_groups(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    rest = iter(items)
    return iter(lambda: [*islice(rest, size)], [])
