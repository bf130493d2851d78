"""Reads an uploaded file, and says how it was read and which model would suit it."""

import math
from typing import Any

from pydantic import Field

from tempervol import kinds
from tempervol.ingest import (
    Choice,
    FileTooLargeError,
    ReadError,
    ReadOptions,
    ReadWarning,
    Skipped,
    Table,
    read_table,
)
from tempervol.ingest.options import Input, Unit
from tempervol.service.errors import InvalidError, TooLargeError
from tempervol.service.importing.measures import is_intraday, measure_of
from tempervol.service.schemas.views import View

_ROWS_AT_EACH_END = 5
_SCORED_OF_A_SERIES, _SCORED_OF_A_PANEL = 500, 250  # a panel's row takes ten times as long
_ROWS_TO_LEARN_FROM = 100
_SERIES_FOR_TWO_FACTORS = 8
_MOST_VALUES, _FEWEST_ROWS = 30_000, 1250  # more take many minutes


class Reading(View):
    """How a file was read. Each choice names the option that overrides it."""

    rows: int
    first: str | None = Field(description="The oldest time; null if the file has no times.")
    last: str | None
    columns: list[str]
    input: Input
    unit: Unit | None = Field(description="Of returns; absolute for levels, and null for prices.")
    choices: list[Choice]
    skipped: list[Skipped]


class FileRow(View):
    line: int
    time: str | None
    values: list[float | None] = Field(description="In the order of `columns`.")


class Suggestion(View):
    """A good way to start from this file."""

    settings: dict[str, Any] = Field(description="Add an `id`, and register them as a model.")
    score_last: int = Field(description="For the import that follows.")
    since: str | None = Field(description="If the file is slow to fit whole: read it from here.")


class Preview(Reading):
    available: list[str] = Field(description="Every name that `column` can pick.")
    head: list[FileRow] = Field(description="The oldest rows.")
    tail: list[FileRow] = Field(description="The newest rows, less any that are in `head`.")
    warnings: list[ReadWarning]
    suggestion: Suggestion


def read(data: bytes, options: ReadOptions) -> Table:
    try:
        return read_table(data, options, isolate=True)
    except FileTooLargeError as error:
        raise TooLargeError(str(error)) from None
    except ReadError as error:
        raise InvalidError(str(error)) from None


def reading_of(table: Table) -> Reading:
    return Reading(
        rows=len(table),
        first=table.times[0] if table.times else None,
        last=table.times[-1] if table.times else None,
        columns=list(table.columns),
        input=table.input,
        unit=table.unit,
        choices=table.report.choices,
        skipped=table.report.skipped,
    )


def preview(data: bytes, options: ReadOptions) -> Preview:
    table = read(data, options)
    places = range(len(table))
    return Preview(
        **dict(reading_of(table)),
        available=table.available,
        head=[_row(table, place) for place in places[:_ROWS_AT_EACH_END]],
        tail=[_row(table, place) for place in places[_ROWS_AT_EACH_END:][-_ROWS_AT_EACH_END:]],
        warnings=table.warnings,
        suggestion=suggest(table),
    )


def suggest(table: Table, kind: str | None = None) -> Suggestion:
    """By default, for the recommended kind."""
    names, rows = list(table.columns), len(table)
    settings: dict[str, Any] = {
        "kind": kind or kinds.offered(panel=len(names) > 1)[0],
        "unit": table.unit or "percent",
        "input": table.input,
        "seed": 1,
    }
    if table.levels and table.input == "prices":
        settings["input"] = {name: table.input_of(name) for name in names}
    if table.return_type == "simple" and table.unit != "absolute":
        settings["return_type"] = "simple"
    if len(names) > 1:
        settings["series"] = names
    measures = kinds.KINDS[settings["kind"]].measures
    if measures and (measure := measure_of(table)):
        settings["measure"] = measure
    if measures and is_intraday(table):
        settings["seasonality"] = "time_of_day"
    if settings["kind"] == "factor_sv":
        settings["factors"] = 2 if len(names) >= _SERIES_FOR_TWO_FACTORS else 1
    most = _SCORED_OF_A_PANEL if len(names) > 1 else _SCORED_OF_A_SERIES
    scored = min(most, max(rows - _ROWS_TO_LEARN_FROM, rows // 2, 1))
    kept = max(_MOST_VALUES // len(names), _FEWEST_ROWS)
    since = table.times[-kept][:10] if table.times and rows > kept else None
    return Suggestion(settings=settings, score_last=scored, since=since)


def _row(table: Table, place: int) -> FileRow:
    values = [float(column[place]) for column in table.columns.values()]
    return FileRow(
        line=int(table.lines[place]),
        time=table.times[place] if table.times else None,
        values=[value if math.isfinite(value) else None for value in values],
    )
