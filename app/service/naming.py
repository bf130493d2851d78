"""Finds a row by its `t` or by its time, wherever a route names one."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from tempervol.service.errors import InvalidError, NotFoundError
from tempervol.service.schemas.rows import instant_of
from tempervol.store import observations
from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord

LARGEST_COUNT = 2**31 - 20_000  # a count and a page on top of it fit the database's integers
_DAY = 86_400 * 10**6  # microseconds


def _name_from(lowest: int) -> BeforeValidator:
    def read(given: Any) -> int | str:
        text = str(given)
        try:
            t = int(text.removesuffix(".0"))
        except ValueError:
            try:
                instant_of(text)
            except ValueError:
                raise ValueError(
                    "give a row's t, or its time in ISO 8601, as 2013-11-12 or "
                    "2013-11-12T21:00:00Z. In a query, write + as %2B"
                ) from None
            return text
        if not lowest <= t <= LARGEST_COUNT:
            raise ValueError(f"a t is from {lowest} to {LARGEST_COUNT}")
        return t

    return BeforeValidator(read)


RowName = Annotated[int | str, _name_from(0)]
RowNameOrStart = Annotated[int | str, _name_from(-1)]


def span_of(time: str) -> tuple[int, int]:
    """The first and last instants that it stands for. A date is its whole day, in UTC."""
    first = instant_of(time)
    return first, first + (_DAY - 1 if len(time) == len("2013-11-12") else 0)


def t_of(connection: Connection, model: ModelRecord, name: int | str) -> int:
    """The row at this time. A date will do if it has only one row. A t is not checked."""
    if isinstance(name, int):
        return name
    t = t_until(connection, model, name)
    found = observations.times_between(connection, model.key, t - 1, t)
    within = [row for row in found if (row.instant or 0) >= instant_of(name)]
    if not within:
        hint = f" The last before it is t={t}, at {found[-1].time}." if found else ""
        raise NotFoundError(f"There is no row at {name}.{hint}")
    if len(within) == 1:
        return t
    if midnight := observations.during(connection, model.key, *[instant_of(name)] * 2):
        return midnight[0].t
    raise InvalidError(f"There are several rows on {name}. Give the time too: {within[-1].time}.")


def t_until(connection: Connection, model: ModelRecord, name: int | str) -> int:
    """The last row at or before this time, or -1."""
    if isinstance(name, int):
        return name
    t = observations.last_until(connection, model.key, span_of(name)[1])
    if t is None and (last := observations.last(connection, model.key)) and last.time is None:
        raise InvalidError("This model's rows have no times. Name the row by its t.")
    return -1 if t is None else t
