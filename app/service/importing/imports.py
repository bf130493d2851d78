"""Appends what is new in a file to a model."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from tempervol.engine.arrays import Floats
from tempervol.ingest import ReadOptions, ReadWarning, Table
from tempervol.service.context import Service, find
from tempervol.service.errors import InvalidError
from tempervol.service.importing.columns import read_for
from tempervol.service.importing.files import Reading, reading_of
from tempervol.service.importing.plans import Plan, Revision, plan
from tempervol.service.lifecycle import catalog, intake
from tempervol.service.lifecycle.replies import NextForecast, Reply
from tempervol.service.schemas.rows import Mode, Row, row_data
from tempervol.service.schemas.specs import BaseSpec, stored_spec
from tempervol.service.schemas.views import Stamp, View
from tempervol.store import observations


class Tally(View):
    file: Reading
    appended: int = Field(description="Rows that were new.")
    known: int = Field(description="Rows that the model had, with the same returns.")
    revised: int = Field(description="Rows that the file gives differently. They are not changed.")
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
) -> Receipt:
    with service.reading(model_id) as (_, model):
        spec = stored_spec(model.settings)
    table, covariates = read_for(spec, data, options)
    return import_table(service, model_id, table, covariates, mode, score_last, idempotency_key)


def import_table(
    service: Service,
    model_id: str,
    table: Table,
    covariates: Floats,
    mode: Mode,
    score_last: int | None,
    idempotency_key: str | None = None,
) -> Receipt:
    """The table has the model's series, in its order. Its new rows are stored, all or none."""
    if score_last and mode != "auto":
        raise InvalidError("score_last chooses the mode of each row. Leave out it or mode.")
    with service.writing(model_id) as (connection, model):
        spec = stored_spec(model.settings)
        records = observations.between(connection, model.key, 0, model.accepted)
        planned = plan(spec, table, covariates, records)
        rows = _rows(service, spec, planned, model.accepted)
        behind = model.accepted > model.applied or model.resume
        jobs, room = [model.jobs] if behind else [], intake.room_in_backlog(service, connection)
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
        revisions=planned.revisions,
    )
    return Receipt(tally, planned.table.warnings, model.key, jobs)


def standing_reply(service: Service, model_id: str) -> Reply:
    """The reply to an import that added nothing."""
    model = catalog.describe(service, model_id)
    stamp = {name: getattr(model, name) for name in Stamp.model_fields}
    return Reply(
        **stamp,
        observations=model.observations,
        log_evidence=model.log_evidence,
        forecast=NextForecast(**stamp, **vars(model.forecast)) if model.forecast else None,
        results=[],
    )


def _rows(service: Service, spec: BaseSpec, planned: Plan, accepted: int) -> list[Row]:
    if len(planned.new) > intake.MOST_PENDING_ROWS:
        raise InvalidError(
            f"The file has {len(planned.new):,} new rows, and an import takes "
            f"{intake.MOST_PENDING_ROWS:,}. Keep the later ones with `since=DATE`."
        )
    if planned.new:
        catalog.check_memory(service, spec, accepted + len(planned.new))
    return [_row(spec, planned, place) for place in planned.new]


def _row(spec: BaseSpec, planned: Plan, place: int) -> Row:
    """Checked here, so that a refusal names the file's line."""
    table = planned.table
    values = [None if math.isnan(value) else value for value in planned.values[place].tolist()]
    fields: dict[str, Any] = {"time": table.times[place] if table.times else None}
    if spec.columns is not None:
        fields["values"] = dict(zip(spec.columns, values, strict=True))
    else:
        fields["value"] = values[0]
        fields["covariates"] = dict(zip(spec.regressors, values[1:], strict=True))
    row = Row.model_construct(**fields)
    row_data(spec, row, f"Line {table.lines[place]}")
    return row
