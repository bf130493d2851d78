"""A model's rows as arrays. They are kept in memory, and extended as rows arrive."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tempervol.engine.arrays import Floats
from tempervol.engine.data.positions import Conventions
from tempervol.engine.evaluation.records import ScoredRow
from tempervol.service.context import Service
from tempervol.service.returns import as_posted, carried_forward, to_inputs
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import AsOf
from tempervol.store import observations, superseded
from tempervol.store.database import Connection
from tempervol.store.history import posted as posted_rows
from tempervol.store.models import ModelRecord

_BYTES_A_ROW = 100  # of its time


@dataclass(frozen=True)
class History:
    """Each part is indexed by t, from 0, and the tables are shaped (rows, series)."""

    times: list[str | None]
    posted: Floats
    returns: Floats
    factors: Floats  # what an import multiplied the quoted price by. NaN if the row does not say

    @property
    def last(self) -> int:
        return len(self.times) - 1

    def row(self, t: int) -> AsOf:
        return AsOf(t=t, time=self.times[t])

    def label(self, t: int) -> str:
        return self.times[t] or f"t={t}"

    def until(self, t: int) -> "History":
        return History(
            self.times[: t + 1], *(a[: t + 1] for a in (self.posted, self.returns, self.factors))
        )


def lineage(connection: Connection, model: ModelRecord) -> object:
    """It stays the same for as long as rows are only added."""
    return model.settings, model.batch, superseded.last_correction(connection, model.key)


def history(service: Service, connection: Connection, model: ModelRecord, last: int) -> History:
    """Up to the row `last`, or as far as there are rows."""
    key, state = ("history", model.key), lineage(connection, model)
    known: History | None = service.memo.get(key, state)
    if known and known.last >= last:
        return known.until(last)
    spec = stored_spec(model.settings)
    rows = posted_rows(connection, model.key, known.last + 1 if known else 0, last)
    data, times = [row.data for row in rows], [row.time for row in rows]
    posted = as_posted(spec, data)[0]
    prices = carried_forward(known.posted)[-1:] if known else None
    returns = to_inputs(spec, data, prices).returns.reshape(-1, posted.shape[1])
    if known is None:
        gap = np.full((1, posted.shape[1]), np.nan)
        opens = int(bool(rows) and rows[0].t == 0)
        known = History([] if opens else [None], gap[opens:], gap, gap[opens:])
    whole = History(
        known.times + times,
        np.concatenate((known.posted, posted)),
        np.concatenate((known.returns, returns)),
        np.concatenate((known.factors, _factors(spec, data))),
    )
    if whole.last:
        service.memo.put(key, state, whole, 3 * whole.posted.nbytes + _BYTES_A_ROW * whole.last)
    return whole


def _factors(spec: BaseSpec, rows: Sequence[Mapping[str, Any]]) -> Floats:
    """A price that starts anew is as quoted. One series may have had another name."""
    factors = np.full((len(rows), len(spec.names)), np.nan)
    places = {name: place for place, name in enumerate(spec.names)}
    for own, row in zip(factors, rows, strict=True):
        if restart := row.get("restart"):
            own[restart is True or np.isin(spec.names, restart)] = 1
        for name, factor in row.get("rescaled", {}).items():
            if (place := places.get(name) if spec.columns else 0) is not None:
                own[place] = factor
    return factors


def scored_rows(connection: Connection, model: ModelRecord, after: int) -> Iterator[ScoredRow]:
    """Read a page at a time, since a wide panel's results are large. A batch's have no scores."""
    for span in observations.pages(max(after, model.batch) + 1, model.applied, model.width):
        yield from observations.scored(connection, model.key, *span)


def conventions(spec: BaseSpec) -> Conventions:
    share = 0.01 if spec.unit == "percent" else 1.0
    sizes = [1.0 if change == "absolute" else share for change in spec.changes]
    return Conventions.of(spec.changes, sizes)
