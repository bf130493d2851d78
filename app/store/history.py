"""A model's rows as they were posted, without their results, which can be far larger."""

import json

import sqlalchemy as sa

from tempervol.store.database import Connection
from tempervol.store.observations import ObservationRecord
from tempervol.store.statements import fetch
from tempervol.store.tables import observations

_c = observations.c
_POSTED = (
    sa.select(_c.t, _c.time, _c.instant, sa.cast(_c.data, sa.Text))
    .where(_c.model_key == sa.bindparam("owner"))
    .where(_c.t.between(sa.bindparam("first"), sa.bindparam("last")))
    .order_by(_c.t)
)


def posted(connection: Connection, key: int, first: int, last: int) -> list[ObservationRecord]:
    rows = fetch(connection, _POSTED, owner=key, first=first, last=last)
    data = json.loads(f"[{','.join(row[3] for row in rows)}]")  # far quicker than one by one
    return [
        ObservationRecord(row[0], row[1], row[2], each)
        for row, each in zip(rows, data, strict=True)
    ]
