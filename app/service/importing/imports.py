"""Appends what is new in a file to a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from tempervol.engine.arrays import Floats
from tempervol.ingest import ReadOptions, ReadWarning, Table, sizes
from tempervol.service.context import Service, find
from tempervol.service.errors import InvalidError, NotFoundError
from tempervol.service.importing.columns import read_for
from tempervol.service.importing.files import Reading, reading_of
from tempervol.service.importing.plans import Plan, Revision, plan
from tempervol.service.lifecycle import catalog, corrections, intake
from tempervol.service.lifecycle.replies import NextForecast, Reply
from tempervol.service.schemas.rows import Mode, Row, row_data
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import Stamp, View
from tempervol.store import observations
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord


class Tally(View):
    file: Reading
    appended: int = Field(description="Rows that were new.")
    known: int = Field(description="Rows that the model had, with the same returns.")
    revised: int = Field(description="Rows that the file gives differently.")
    replaced: int = Field(description="Stored rows that were changed, with `revisions=accept`.")
    revisions: list[Revision] = Field(description="The first 100 values that differ.")


@dataclass(frozen=True)
class Receipt:
    tally: Tally
    warnings: list[ReadWarning]
    model_key: int
    jobs: list[int]  # what to wait for, in order; empty if the model is up to date


def import_file(
    service: Service,
    model_id: str,
    data: bytes,
    options: ReadOptions,
    *,
    mode: Mode = "auto",
    score_last: int | None = None,
    idempotency_key: str | None = None,
    accept_revisions: bool = False,
) -> Receipt:
    with service.reading(model_id) as (_, model):
        spec = stored_spec(model.settings)
    table, covariates = read_for(spec, data, options)
    return import_table(
        service,
        model_id,
        table,
        covariates,
        mode,
        score_last,
        idempotency_key,
        key=model.key,
        accept_revisions=accept_revisions,
    )


def import_table(
    service: Service,
    model_id: str,
    table: Table,
    covariates: Floats,
    mode: Mode,
    score_last: int | None,
    idempotency_key: str | None = None,
    *,
    key: int | None = None,
    accept_revisions: bool = False,
) -> Receipt:
    """The table has the model's series, in its order. Its new rows are stored, all or none.

    `key` is that of the model which the table was read for.
    """
    if score_last and mode != "auto":
        raise InvalidError("score_last chooses the mode of each row. Leave out it or mode.")
    with service.writing(model_id) as (connection, model):
        _check_the_same(model, key)
        spec = stored_spec(model.settings)
        records = observations.between(connection, model.key, 0, model.accepted)
        planned = plan(spec, table, covariates, records, accept_revisions)
        rows = _rows(service, spec, planned, model.accepted)
        replaced = _replaced(spec, planned, records)
        if _confirms_the_unit(spec, planned, records):
            _confirm_the_unit(rows, replaced, records)
        behind = model.accepted > model.applied or model.resume
        jobs, room = [model.jobs] if behind else [], intake.room_in_backlog(service, connection)
        if replaced:
            jobs.append(corrections.replace_rows(service, connection, model, replaced).number)
            model = find(connection, model_id, lock=True)
        if score_last and not records and len(rows) > score_last:
            earlier, rows = rows[:-score_last], rows[-score_last:]
            batch = intake.accept(service, connection, model, earlier, "batch", None, room)
            jobs.append(batch.number)
            model = find(connection, model_id, lock=True)
        if rows:
            mode = "sequential" if score_last else mode
            job = intake.accept(service, connection, model, rows, mode, idempotency_key, room)
            jobs.append(job.number)
    tally = Tally(
        file=reading_of(planned.table),
        appended=len(planned.new),
        known=planned.known,
        revised=planned.revised,
        replaced=len(planned.replacements),
        revisions=planned.revisions,
    )
    return Receipt(tally, planned.table.warnings, model.key, jobs)


def standing_reply(service: Service, model_id: str, key: int) -> Reply:
    """The reply to an import that added nothing."""
    model = catalog.describe(service, model_id)
    with service.reading(model_id) as (_, record):
        _check_the_same(record, key)
    stamp = {name: getattr(model, name) for name in Stamp.model_fields}
    return Reply(
        **stamp,
        observations=model.observations,
        log_evidence=model.log_evidence,
        forecast=NextForecast(**stamp, **vars(model.forecast)) if model.forecast else None,
        results=[],
    )


def _check_the_same(model: ModelRecord, key: int | None) -> None:
    if key not in (None, model.key):
        raise NotFoundError(f"The model {model.id!r} was deleted during the import. Send it again.")


def _confirms_the_unit(spec: BaseSpec, planned: Plan, records: Sequence[ObservationRecord]) -> bool:
    """Whether the file states the unit of returns whose size would have it doubted."""
    table = planned.table
    if spec.unit == "absolute" or spec.opens_with_a_level or table.unit_guessed:
        return False
    if any(warning.code == "unit_uncertain" for warning in table.warnings) or any(
        record.data.get("confirmed") == "unit" for record in records
    ):
        return False
    size = sizes.robust_size(planned.values[:, : len(table.columns)])
    if spec.unit == "percent":
        doubted = 0 < size < 2 * sizes.DOUBTFUL[0]
    else:
        doubted = size / math.sqrt(sizes.trading_days(table.stamps)) > 0.7 * sizes.DOUBTFUL[0]
    return doubted and (not records or planned.known > 0 or table.unit == spec.unit)


def _confirm_the_unit(
    rows: list[Row], replaced: dict[int, Row], records: Sequence[ObservationRecord]
) -> None:
    """On a new row if there is one, and otherwise on the last that is stored."""
    for place, row in enumerate(rows):
        if not row.confirmed:
            rows[place] = row.model_copy(update={"confirmed": "unit"})
            return
    for last in records[-1:]:
        row = replaced.get(last.t) or Row(**last.data)
        replaced[last.t] = row.model_copy(update={"confirmed": row.confirmed or "unit"})


def _rows(service: Service, spec: BaseSpec, planned: Plan, accepted: int) -> list[Row]:
    if len(planned.new) > intake.MOST_PENDING_ROWS:
        raise InvalidError(
            f"The file has {len(planned.new):,} new rows, and an import takes "
            f"{intake.MOST_PENDING_ROWS:,}. Keep the later ones with `since=DATE`."
        )
    if planned.new:
        catalog.check_memory(service, spec, accepted + len(planned.new))
    return [_row(spec, planned, place, planned.values[place]) for place in planned.new]


def _replaced(
    spec: BaseSpec, planned: Plan, records: Sequence[ObservationRecord]
) -> dict[int, Row]:
    """A row stays on the scale that it was stored on."""
    return {
        record.t: _row(spec, planned, *planned.replacements[record.t]).model_copy(
            update={"rescaled": record.data.get("rescaled")}
        )
        for record in records
        if record.t in planned.replacements
    }


def _row(spec: BaseSpec, planned: Plan, place: int, numbers: Floats) -> Row:
    """Checked here, so that a refusal names the file's line."""
    table = planned.table
    values = [None if math.isnan(value) else value for value in numbers.tolist()]
    fields: dict[str, Any] = {"time": table.times[place] if table.times else None}
    if spec.is_seasonal:  # its pattern follows the market's clock
        fields["time"] = table.local_time(place)
    if planned.measured is not None and values[0] is not None:
        measured = zip(spec.measured, planned.measured[place].tolist(), strict=True)
        fields |= {name: float(f"{each:.10g}") for name, each in measured if math.isfinite(each)}
    if spec.columns is not None:
        fields["values"] = dict(zip(spec.columns, values, strict=True))
    else:
        fields["value"] = values[0]
        fields["covariates"] = dict(zip(spec.regressors, values[1:], strict=True))
    if planned.rescaled and place in planned.new:
        fields["rescaled"] = planned.rescaled
    if place in table.accepted:
        fields["confirmed"] = "value"
    row = Row.model_construct(**fields)
    row_data(spec, row, f"Line {table.lines[place]}")
    return row
