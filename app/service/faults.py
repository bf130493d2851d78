"""Keeps a model's warnings about faults in its rows, and marks the rows that follow a hole.

The warnings depend on the log alone. A post is screened against the last few rows, and the whole
log is read only if that finds something new.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tempervol.engine.arrays import Flags, Floats
from tempervol.ingest import faults, sizes
from tempervol.ingest.faults import REACH, Fault, Track
from tempervol.ingest.table import Integers
from tempervol.service.returns import as_posted
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.store import history
from tempervol.store.database import Connection, Database
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord

_KEPT_OF_A_KIND = 100
_FEWEST_FOR_A_UNIT = 20
_MENDABLE, _MENDS_OFFERED = ("tick", "switch", "split", "leap"), 10
_MARKS = ("restart", "confirmed")


def with_faults(
    database: Database,
    model: ModelRecord,
    spec: BaseSpec,
    earlier: Sequence[ObservationRecord],
    rows: Sequence[ObservationRecord],
    summary: dict[str, Any],
) -> dict[str, Any]:
    """`summary` with the faults and their warnings. `rows` take the model on from `applied`,
    and `earlier` are the `REACH` before them."""
    if not rows:
        return summary
    start, found = rows[0].t, _kept(model)
    confirmed = bool(model.summary.get("unit_confirmed"))
    log = _Log(spec, [*earlier, *rows])
    if found is None or start <= REACH or log.changes(found, model.applied):
        if start > REACH:
            with database.reading() as connection:
                log = _Log(spec, [*history.posted(connection, model.key, 0, start - 1), *rows])
        found, confirmed = log.faults(), log.confirms_the_unit
    if confirmed:
        doubts = [each for each in summary["warnings"] if not _doubts_the_size(each)]
        summary = {**summary, "warnings": doubts, "unit_confirmed": True}
    return _told(spec, found, summary)


def _doubts_the_size(warning: dict[str, str]) -> bool:
    """Of all the returns. That the last few have changed in size is another doubt."""
    return warning["code"] == "unit_looks_wrong" and "typical value" in warning["detail"]


def _kept(model: ModelRecord) -> list[Fault] | None:
    """None unless the model's summary has the faults of the rows applied so far."""
    if not model.applied or model.resume or "faults" not in model.summary:
        return None
    return [Fault(**{**each, "rows": tuple(each["rows"])}) for each in model.summary["faults"]]


def _told(spec: BaseSpec, found: list[Fault], summary: dict[str, Any]) -> dict[str, Any]:
    last = summary["as_of"]["t"]
    # A model does not know whether its prices are adjusted, and an old jump is more likely real.
    named = [fault for fault in found if fault.kind != "split" or (fault.until or 0) >= last]
    told = faults.in_words(named, last, lambda fault: _mend(spec, fault))
    warnings = [{"code": code, "detail": detail} for code, detail in told]
    return {
        **summary,
        "warnings": [*warnings, *summary["warnings"]],
        "faults": [*map(asdict, found)],
    }


def mends(connection: Connection, model: ModelRecord) -> list[dict[str, Any]]:
    """For the latest faults that bear on the forecast: the rows to PUT for either answer."""
    spec, kept = stored_spec(model.settings), _kept(model) or []
    found = [f for f in kept if f.kind in _MENDABLE and model.applied <= (f.until or 0)]
    offers = []
    for fault in sorted(found, key=lambda fault: fault.rows)[-_MENDS_OFFERED:]:
        rows = [history.posted(connection, model.key, t, t)[0] for t in fault.rows]
        offers.append(
            {
                "code": faults.CODES[fault.kind],
                "series": fault.series,
                "t": rows[0].t,
                "time": rows[0].time,
                "aside": {row.t: _set_aside(spec, fault, row.data) for row in rows},
                "right": {rows[0].t: {**rows[0].data, "confirmed": "value"}},
            }
        )
    return offers


def _set_aside(spec: BaseSpec, fault: Fault, data: dict[str, Any]) -> dict[str, Any]:
    if _restarts(spec, fault):
        others = data["restart"] if isinstance(data.get("restart"), list) else []
        return {**data, "restart": [*others, fault.series] if spec.columns else True}
    if spec.columns:
        return {**data, "values": {**data["values"], fault.series: None}}
    return {"value": None}


def _restarts(spec: BaseSpec, fault: Fault) -> bool:
    """A lasting jump of a price is mended by starting anew, and anything else by a gap."""
    return spec.inputs[spec.names.index(fault.series)] != "returns" and fault.kind != "tick"


def with_holes_marked(
    connection: Connection, model: ModelRecord, spec: BaseSpec, fresh: list[ObservationRecord]
) -> list[ObservationRecord]:
    """The rows to append. A price or level after a long hole gets `restart`, and so no return.

    The mark is stored with the row, so a row keeps the return that it was first given.
    """
    if not fresh or fresh[0].instant is None or not spec.opens_with_a_level:
        return fresh
    start = fresh[0].t
    log = _Log(spec, [*history.posted(connection, model.key, start - 1, start - 1), *fresh])
    assert log.stamps is not None
    returning = (~log.known[:-1] & log.known[1:]).any(axis=0)
    if not returning.any() and not (np.diff(log.stamps) > faults.LONGEST_HOLIDAY).any():
        return fresh
    for first in (start - REACH, 0):
        log = _Log(spec, [*history.posted(connection, model.key, first, start - 1), *fresh])
        if (log.known[: -len(fresh), returning].sum(axis=0) > faults.STEPS_COMPARED).all():
            break
    assert log.stamps is not None
    restarted: dict[int, list[str]] = {}
    for track in log.tracks():
        for place in faults.hole_ends(log.stamps[track.rows]) if track.cumulative else ():
            restarted.setdefault(log.rows[track.rows[place]].t, []).append(track.name)
    return [
        replace(row, data={"restart": restarted[row.t] if spec.columns else True, **row.data})
        if row.t in restarted
        else row
        for row in fresh
    ]


def without_marks(data: dict[str, Any]) -> dict[str, Any]:
    """What tells whether a row was posted before."""
    return {name: value for name, value in data.items() if name not in _MARKS}


@dataclass(frozen=True)
class _Log:
    """Rows of a model, one after another. Its faults name rows by their t."""

    spec: BaseSpec
    rows: Sequence[ObservationRecord]

    @cached_property
    def values(self) -> Floats:
        return as_posted(self.spec, [row.data for row in self.rows])[0]

    @cached_property
    def known(self) -> Flags:
        return ~np.isnan(self.values)

    @cached_property
    def stamps(self) -> Integers | None:
        instants = [row.instant for row in self.rows]
        return None if instants[0] is None else np.array(instants, np.int64)

    @cached_property
    def forms(self) -> list[str]:
        return [self.spec.unit if each == "returns" else each for each in self.spec.inputs]

    @cached_property
    def confirms_the_unit(self) -> bool:
        return any(row.data.get("confirmed") == "unit" for row in self.rows)

    def label(self, place: int) -> str:
        return self.rows[place].time or f"t={self.rows[place].t}"

    def tracks(self, wanted: Flags | None = None) -> Iterator[Track]:
        for column in range(len(self.spec.names)) if wanted is None else np.flatnonzero(wanted):
            yield Track.of(self.spec.names[column], self.forms[column], self.values[:, column])

    def faults(self) -> list[Fault]:
        found = [*self._of_series(), *self._unaligned(), *self._of_size()]
        found.sort(key=lambda fault: fault.rows)
        kinds = ([f for f in found if f.kind == kind] for kind in faults.CODES)
        return [fault for own in kinds for fault in own[-_KEPT_OF_A_KIND:]]

    def changes(self, kept: list[Fault], applied: int) -> bool:
        """Whether the rows after `applied` may change the faults that were found up to it."""
        new = self.rows[applied + 1 - self.rows[0].t :]
        if not new:
            return False
        kinds = {fault.kind for fault in kept}
        if any(fault.seen > applied for fault in kept) or any(
            mark in row.data for row in new for mark in _MARKS
        ):
            return True
        thin = self.known[: -len(new)].sum(axis=0) <= faults.STEPS_COMPARED
        if (thin & self.known[-len(new) :].any(axis=0)).any():  # it may end a hole beyond reach
            return True
        if "decimal" in self.forms and applied // REACH < self.rows[-1].t // REACH:
            return True
        if ("apart" in kinds) != bool(self._unaligned()):
            return True
        return any(fault.seen > applied for fault in self._of_series(self._suspects(len(new))))

    def _suspects(self, new: int) -> Flags:
        """The series worth a closer look, picked all at once so that a wide panel stays quick."""
        cumulative = [form in ("prices", "levels") for form in self.forms]
        before = np.concatenate((self.values[:1], self.values[:-1]))
        moves = np.abs(self.values - before * cumulative)
        earlier, later = _median(moves[:20]), _median(moves[-20:])
        suspects = moves[-new - 2 :].max(axis=0) > 5 * np.minimum(earlier, later)
        suspects |= (later > 10 * earlier) | (earlier > 10 * later) | ~self.known.all(axis=0)
        holed = self.stamps is not None and np.diff(self.stamps).max() > faults.LONGEST_HOLIDAY
        return np.asarray(suspects | holed)

    def _of_series(self, wanted: Flags | None = None) -> Iterator[Fault]:
        for track in self.tracks(wanted):
            for fault in faults.find_faults(track, self.stamps, self.label):
                marks = [self.rows[row].data for row in fault.rows]
                restart = marks[0].get("restart")
                restarted = restart is True or track.name in (restart or ())
                if any(each.get("confirmed") == "value" for each in marks):
                    continue
                if fault.kind == "hole" and track.cumulative and not restarted:
                    yield self._by_t(
                        replace(fault, kind="leap", until=fault.seen + faults.BEARS_FOR)
                    )
                elif fault.kind == "hole" or not restarted:
                    yield self._by_t(fault)

    def _unaligned(self) -> list[Fault]:
        if self.spec.columns is None:
            return []
        columns = dict(zip(self.spec.names, self.values.T, strict=True))
        return [*map(self._by_t, faults.find_unaligned(columns, self.label))]

    def _of_size(self) -> Iterator[Fault]:
        """Returns that a model takes as decimals, and that could as well be in percent."""
        last = self.rows[-1].t
        count = len(self.rows) - (last % REACH if last > REACH else 0)  # so it seldom changes
        own = self.values[:count, [form == "decimal" for form in self.forms]]
        if (np.abs(own) > 0).any(axis=1).sum() < _FEWEST_FOR_A_UNIT or self.confirms_the_unit:
            return
        size = sizes.robust_size(own)
        days = sizes.trading_days(None if self.stamps is None else self.stamps[:count])
        if size / np.sqrt(days) > sizes.DOUBTFUL[0]:
            what = f"The rows from {self.label(0)} on are taken as decimals. "
            yield Fault("size", self.spec.names[0], what + sizes.either_unit(size), (1,), 0, None)

    def _by_t(self, fault: Fault) -> Fault:
        first = self.rows[0].t
        return replace(
            fault,
            rows=tuple(first + row for row in fault.rows),
            seen=fault.seen + first,
            until=None if fault.until is None else fault.until + first,
        )


def _median(values: Floats) -> Floats:
    """Of each column. numpy's own takes ten times as long on so few rows."""
    ranked, count = np.sort(values, axis=0), len(values)
    return np.asarray(ranked[count // 2] + ranked[(count - 1) // 2]) / 2


def _mend(spec: BaseSpec, fault: Fault) -> str:
    put = " and ".join(f"/observations/{t}" for t in fault.rows)
    cumulative = spec.inputs[spec.names.index(fault.series)] != "returns"
    restart = f'"restart": {json.dumps([fault.series] if spec.columns else True)}'
    how = restart if _restarts(spec, fault) else "null for its value"
    aside = f'To set it aside, PUT {put} with {how}; if it is right, with "confirmed": "value".'
    return {
        "hole": "The move across it was set aside, and is no step's return. To fill it, load the "
        "whole history into a new model."
        if cumulative
        else f"If the next return is the whole move across it, PUT {put} with null for its value.",
        "leap": f"The move across it counts as one step's return. {aside}",
        "unit": "Load the rows into a new model, all in one unit. If they are right, PUT "
        f'{put} with "confirmed": "value".',
        "apart": "Post each day's values in one row. An import aligns daily series by day: import "
        "the file into a new model.",
        "size": "If they are in percent, load them into a model in that unit. If they are "
        'decimals, add "confirmed": "unit" to any row, or import with `unit=decimal`.',
    }.get(fault.kind, aside)
