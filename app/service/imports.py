"""Appends what is new in a file to a model."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from tempervol.engine.arrays import Floats
from tempervol.ingest import ReadOptions, ReadWarning, Table
from tempervol.service import catalog, intake
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.file_columns import read_for
from tempervol.service.files import Reading, reading_of
from tempervol.service.import_plan import Plan, Revision, plan
from tempervol.service.replies import NextForecast, Reply
from tempervol.service.rows import Mode, Row, row_data
from tempervol.service.specs import BaseSpec, stored_spec
from tempervol.service.views import Stamp, View
from tempervol.store import observations

MOST_NEW_ROWS = 500_000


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
    """The table has the model's series, in its order. New rows are durable when this returns."""
    if score_last and mode != "auto":
        raise InvalidError("score_last chooses the mode of each row. Leave out it or mode.")
    with service.reading(model_id) as (connection, model):
        records = observations.between(connection, model.key, 0, model.accepted)
    spec = stored_spec(model.settings)
    planned = plan(spec, table, covariates, records)
    if len(planned.new) > MOST_NEW_ROWS:
        raise InvalidError(
            f"The file has {len(planned.new):,} new rows, and an import takes {MOST_NEW_ROWS:,}. "
            "Keep the later ones with `since=DATE`."
        )
    if planned.new:
        catalog.check_memory(service, spec, model.accepted + len(planned.new))
    rows = [_row(spec, planned, place) for place in planned.new]

    posts: list[tuple[list[Row], Mode]] = [(rows, mode)] if rows else []
    if score_last and rows:
        split = max(len(rows) - score_last, 0) if not records else 0
        posts = [(rows[:split], "batch")] if split else []
        posts.append((rows[split:], "sequential"))
    jobs = [] if rows or model.accepted == model.applied else [model.jobs]
    for post in posts:
        # Rows without times count once by their key, even if two imports of them race.
        key = None if table.times else f"import after job {jobs[-1] if jobs else model.jobs}"
        key = idempotency_key or key if post is posts[-1] else key
        jobs.append(intake.append(service, model_id, *post, key).number)
    tally = Tally(
        file=reading_of(planned.table),
        appended=len(rows),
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


def _row(spec: BaseSpec, planned: Plan, place: int) -> Row:
    """Checked here, so that a refusal names the file's line and comes before anything is stored."""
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
