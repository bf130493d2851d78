"""Finds models by name, and puts them in order, without reading more than a page of them."""

from typing import Any, Literal

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.models import ModelRecord
from tempervol.store.tables import models

Order = Literal["id", "var", "es", "volatility", "time", "observations", "verdict"]

_c = models.c
_DOUBT = {"sound": 0, "untested": 1, "caution": 2, "unreliable": 3}


def page(
    connection: Connection, search: str, by: Order, descending: bool, skip: int, limit: int
) -> tuple[list[ModelRecord], int]:
    """And how many ids have `search` in them. Models with nothing to be ordered by come last."""
    named = _c.id.icontains(search, autoescape=True)
    value = _value(by)
    order = (value.desc() if descending else value.asc()).nulls_last(), _c.key
    keys = list(
        connection.scalars(
            sa.select(_c.key).where(named).order_by(*order).offset(skip).limit(limit)
        )
    )
    rows = {row.key: row for row in connection.execute(sa.select(models).where(_c.key.in_(keys)))}
    total = connection.scalar(sa.select(sa.func.count()).select_from(models).where(named))
    return [ModelRecord(*rows[key]) for key in keys], total or 0


def _value(by: Order) -> sa.ColumnElement[Any]:
    """Risks are compared in percent. Those in an absolute unit have no common measure."""
    match by:
        case "id":
            return sa.func.lower(_c.id)
        case "observations":
            return _c.applied
        case "time":
            return _c.summary["as_of", "time"].as_string()  # type: ignore[no-any-return]
        case "verdict":
            return sa.case(_DOUBT, value=_c.verdict["grade"].as_string(), else_=_DOUBT["untested"])
    percent = sa.case({"percent": 1, "decimal": 100}, value=_c.settings["unit"].as_string())
    return _c.summary["forecast", by].as_float() * percent  # type: ignore[no-any-return]
