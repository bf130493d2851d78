"""Decides what is news. It goes into the feed in the transaction that made it so."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from tempervol.service.analysis import book_record
from tempervol.service.context import Service
from tempervol.service.errors import ServiceError
from tempervol.service.lifecycle.applying import Applied
from tempervol.service.schemas.rows import now
from tempervol.service.schemas.views import is_breach
from tempervol.store import events, observations
from tempervol.store.database import Connection
from tempervol.store.events import EventRecord, EventType
from tempervol.store.models import ModelRecord
from tempervol.store.observations import Outcome

logger = logging.getLogger(__name__)

_News = tuple[EventType, int, str | None, dict[str, Any]]  # with the row's t, any book, and facts


def tell(
    connection: Connection, model: ModelRecord, kind: EventType, t: int, detail: str, **facts: Any
) -> None:
    rows = observations.times_between(connection, model.key, t, t)
    event = EventRecord(kind, t, rows[0].time if rows else None, now(), {"detail": detail, **facts})
    events.add(connection, model.key, [event])


def of_rows(
    service: Service,
    connection: Connection,
    model: ModelRecord,
    applied: Applied,
    fresh: Sequence[Outcome],
    replayed: int,
) -> list[EventRecord]:
    """The breaches and outliers among results just stored. Up to t = `replayed`, a correction may
    have cleared earlier results: what was told of those, and still holds, is not told again."""
    if not fresh:
        return []
    found = [news for outcome in fresh for news in _of_row(model, outcome)]
    found += _of_books(service, connection, model, fresh)
    if replayed:
        told = events.standing(connection, model.key, fresh[0].t, fresh[-1].t)
        holding = {news[:3] for news in found}
        events.undo(connection, [number for each, number in told.items() if each not in holding])
        found = [news for news in found if news[:3] not in told]
    first = applied.rows[0].t
    return [
        EventRecord(kind, t, applied.rows[t - first].time, now(), facts, book)
        for kind, t, book, facts in sorted(found, key=lambda news: news[1])
    ]


def _of_row(model: ModelRecord, outcome: Outcome) -> Iterator[_News]:
    result, t = outcome.result, outcome.t
    breach = is_breach(result)
    if not (breach or result.get("outlier")):
        return
    value = result.get("return", (outcome.sketch or {}).get("return"))
    whose = " of the equal-weight portfolio" if "returns" in result else ""
    unit = "%" if model.settings["unit"] == "percent" else ""
    if breach:
        loss, var = None if value is None else -value, result["forecast"]["var"]
        amount = "The loss" if loss is None else f"A loss of {loss:.3g}{unit}"
        detail = f"{amount}{whose} passed the 99% VaR of {var:.3g}{unit}."
        yield "breach", t, None, {"detail": detail, "loss": loss, "var": var}
    if result.get("outlier"):
        chance = result["tail_probability"]
        amount = "The return" if value is None else f"A return of {value:.3g}{unit}"
        detail = f"{amount}{whose} had a tail probability of {chance:.1g}. Check that it is right."
        yield "outlier", t, None, {"detail": detail, "tail_probability": chance}


def _of_books(
    service: Service, connection: Connection, model: ModelRecord, fresh: Sequence[Outcome]
) -> Iterator[_News]:
    try:
        found = book_record.breaches(service, connection, model, fresh[0].t, fresh[-1].t)
    except (ServiceError, ValueError, ArithmeticError):  # no book may hold up its model
        logger.exception("the books could not be tested", extra={"model_key": model.key})
        return
    new = {outcome.t for outcome in fresh}
    for breach in (breach for breach in found if breach.t in new):
        money = f" {breach.currency}" if breach.currency else ""
        limit = "" if breach.var is None else f" of {breach.var:,.2f}{money}"
        detail = f"The book's loss of {breach.loss:,.2f}{money} passed its 99% VaR{limit}."
        facts = {"loss": breach.loss, "var": breach.var, "currency": breach.currency}
        yield "breach", breach.t, breach.book, {"detail": detail, **facts}
