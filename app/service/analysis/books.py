"""Stores, shows and deletes a model's books."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from difflib import get_close_matches

from pydantic import Field

from tempervol.service.analysis.history import history
from tempervol.service.context import Service
from tempervol.service.errors import ConflictError, InvalidError, NotFoundError
from tempervol.service.naming import RowName, t_until
from tempervol.service.schemas.books import ExportedBook, Holding, Position
from tempervol.service.schemas.queries import Query
from tempervol.service.schemas.rows import instant_of
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import Listing, View
from tempervol.store import books, observations
from tempervol.store.books import ALWAYS, Version
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

MOST_BOOKS = 100  # of a model: each is tested for a breach on every row


class PutQuery(Query):
    replace: bool = Field(False, description="Forget the positions that the book held before.")


class VersionQuery(Query):
    as_of: RowName | None = Field(None, description="The positions held after this row.")


class Since(View):
    """Positions earn the returns of the rows after this. With neither, they were always held."""

    time: str | None
    t: int | None = Field(description="In place of `time`, if the model's rows have none.")


class BookEntry(Since):
    name: str
    currency: str | None


class BookView(BookEntry):
    positions: dict[str, Position]
    history: list[Since] = Field(description="Each time that its positions were set.")


def put(service: Service, model_id: str, name: str, held: Holding, query: PutQuery) -> BookView:
    with service.writing(model_id) as (connection, model):
        _check(stored_spec(model.settings), held)
        stored = books.listed(connection, model.key)
        if name not in stored and len(stored) >= MOST_BOOKS:
            raise ConflictError(f"A model may have {MOST_BOOKS} books. Delete one first.")
        earlier, last = stored.get(name, []), observations.last(connection, model.key)
        currency = held.currency or (earlier[-1].currency if earlier else None)
        if query.replace:
            books.delete(connection, model.key, name)
            earlier = []
        if other := {each.currency for each in earlier} - {None, currency}:
            raise ConflictError(
                f"The book {name!r} is in {other.pop()}. Keep to that, or start it afresh with "
                "replace=true."
            )
        if held.time is not None and last and last.time is None:
            raise InvalidError("time: this model's rows have none. Leave it out.")
        starts = [(each.since, each.time) for each in earlier[-1:]] or [(ALWAYS, None)]
        if held.time is not None:
            starts = [(instant_of(held.time), held.time)]
        elif earlier and last:
            starts.append((last.t if last.instant is None else last.instant, last.time))
        version = Version(name, *max(starts, key=lambda start: start[0]), currency)
        books.put(connection, model.key, version, held.model_dump()["positions"])
        view = _view(connection, model, version)
    with suppress(NotFoundError), service.reading(model_id) as (connection, model):
        history(service, connection, model, model.applied)  # its risk and each new row will need it
    return view


def show(service: Service, model_id: str, name: str, query: VersionQuery) -> BookView:
    with service.reading(model_id) as (connection, model):
        return _view(connection, model, held_after(connection, model, name, query.as_of))


def listed(service: Service, model_id: str, after: int, limit: int) -> Listing[BookEntry]:
    with service.reading(model_id) as (connection, model):
        latest = [each[-1] for each in books.listed(connection, model.key).values()]
    items = [_entry(version) for version in latest[after : after + limit]]
    return Listing(items, after + limit if len(latest) > after + limit else None)


def delete(service: Service, model_id: str, name: str) -> None:
    with service.writing(model_id) as (connection, model):
        versions(connection, model, name)
        books.delete(connection, model.key, name)


def exported(connection: Connection, key: int) -> Iterator[ExportedBook]:
    for found in books.listed(connection, key).values():
        for version in found:
            positions = books.positions(connection, key, version)
            yield ExportedBook.model_validate({**dict(_entry(version)), "positions": positions})


def restore(
    connection: Connection, model: ModelRecord, spec: BaseSpec, items: Iterable[ExportedBook]
) -> None:
    """A model of one series may have a new id, which is then its series' name."""
    names = set()
    for item in items:
        if spec.columns is None:
            item = _renamed(item, spec.id)
        _check(spec, item)
        names.add(item.name)
        if len(names) > MOST_BOOKS:
            raise InvalidError(f"books: a model may have {MOST_BOOKS}.")
        since = instant_of(item.time) if item.time else ALWAYS if item.t is None else item.t
        version = Version(item.name, since, item.time, item.currency)
        books.put(connection, model.key, version, item.model_dump()["positions"])


def versions(connection: Connection, model: ModelRecord, name: str) -> list[Version]:
    if found := books.versions(connection, model.key, name):
        return found
    known = ", ".join(books.listed(connection, model.key))[:300] or "none: PUT one"
    raise NotFoundError(f"There is no book {name!r}. The model has {known}.")


def held_after(
    connection: Connection, model: ModelRecord, name: str, row: int | str | None
) -> Version:
    """The positions that earn the next row's return. With no row, the latest."""
    found = versions(connection, model, name)
    if row is None:
        return found[-1]
    following = max(t_until(connection, model, row), 0) + 1
    for version in reversed(found):
        if first_row(connection, model, version) <= following:
            return version
    raise NotFoundError(f"The book {name!r} had no positions as of {row}.")


def first_row(connection: Connection, model: ModelRecord, version: Version) -> int:
    """The t of the first return that it earns."""
    before = observations.last_until(connection, model.key, version.since) if version.time else None
    return max(version.since if version.time is None else before or 0, 0) + 1


def since(version: Version) -> Since:
    counted = version.time is None and version.since != ALWAYS
    return Since(time=version.time, t=version.since if counted else None)


def place_of(series: str, names: Sequence[str], field: str) -> int:
    if series in names:
        return names.index(series)
    lowered = {name.lower(): name for name in names}
    near = get_close_matches(series[:100].lower(), lowered, 1)
    hint = f"Did you mean {lowered[near[0]]!r}?" if near else f"It has {', '.join(names)[:300]}."
    raise InvalidError(f"{field}: the model has no series {series[:100]!r}. {hint}")


def _check(spec: BaseSpec, held: Holding) -> None:
    names = spec.names
    for name, position in held.positions.items():
        field = f"positions.{name}"
        place = place_of(position.series or name, names, field)
        posted, absolute = spec.inputs[place], spec.changes[place] == "absolute"
        if position.quantity is not None and posted == "returns":
            raise InvalidError(
                f"{field}: a quantity needs a price, and the model has only returns. Give a "
                f'{"sensitivity" if absolute else "value"}, or use a model with "input": "prices".'
            )
        if position.value is not None and absolute:
            raise InvalidError(
                f"{field}: the series is modelled by its changes, so a value has no return. Give a "
                "sensitivity, which is money for a rise of 1."
            )
        if position.sensitivity is not None and not absolute:
            raise InvalidError(
                f"{field}: a sensitivity needs a series of levels, and this one is of {posted}. "
                'Give a value, or use a model with "input": "levels".'
            )
        if position.fx is not None:
            rate = place_of(position.fx, names, f"{field}.fx")
            if rate == place:
                raise InvalidError(
                    f"{field}.fx: it is the position's own series. For foreign cash, hold a "
                    "quantity of the exchange rate, with no fx."
                )
            if spec.changes[rate] == "absolute" or (
                position.quantity is not None and spec.inputs[rate] != "prices"
            ):
                raise InvalidError(f'{field}.fx: the exchange rate must have the input "prices".')


def _renamed(item: ExportedBook, series: str) -> ExportedBook:
    positions = {}
    for name, position in item.positions.items():
        if position.series is None and (name == series or series not in item.positions):
            positions[series if series not in positions else name] = position
        else:
            positions[name] = position.model_copy(update={"series": series})
    return item.model_copy(update={"positions": positions})


def _entry(version: Version) -> BookEntry:
    return BookEntry(name=version.name, currency=version.currency, **dict(since(version)))


def _view(connection: Connection, model: ModelRecord, version: Version) -> BookView:
    starts = [*map(since, books.versions(connection, model.key, version.name))]
    positions = books.positions(connection, model.key, version)
    fields = {**dict(_entry(version)), "positions": positions, "history": starts}
    return BookView.model_validate(fields)
