"""Finds a model's series and covariates among the columns of a file."""

from dataclasses import replace

import numpy as np

from tempervol.ingest import ReadOptions, Table
from tempervol.ingest.errors import listing, quote
from tempervol.ingest.table import Floats
from tempervol.service.errors import InvalidError
from tempervol.service.importing.files import read
from tempervol.service.schemas.specs import BaseSpec


def read_for(spec: BaseSpec, data: bytes, options: ReadOptions) -> tuple[Table, Floats]:
    """A table of the model's series, in its order, and the covariates of the table's rows."""
    if spec.columns is not None:
        options = options.model_copy(update={"column": options.column or spec.columns})
        table = _as_panel(_read_as_modelled(spec, data, options), spec.columns)
    elif spec.regressors:
        return _with_covariates(spec, data, options)
    else:
        table = _as_series(_read_as_modelled(spec, data, options), spec)
    return table, np.empty((len(table), 0))


def _read_as_modelled(spec: BaseSpec, data: bytes, options: ReadOptions) -> Table:
    """Whether a series is a level is the model's to say, unless the options do."""
    if options.input or options.levels:
        return read(data, options)
    inputs = set(spec.inputs)
    if inputs == {"prices", "levels"} and len(options.column) == len(spec.inputs):
        pairs = zip(options.column, spec.inputs, strict=True)
        levels = tuple(name for name, each in pairs if each == "levels")
        return read(data, options.model_copy(update={"levels": levels}))
    if inputs == {"levels"} or len(inputs) > 1:  # levels are taken as they are written
        return read(data, options.model_copy(update={"input": "levels"}))
    table = read(data, options)
    if not table.levels or spec.unit == "absolute":
        return table
    names, table = table.levels, read(data, options.model_copy(update={"input": "prices"}))
    table.report.warn(
        "levels_as_prices",
        f"{listing(names)} may be a yield or a spread, and the model takes its log returns, which "
        'are huge near zero. Use a model with "input": "levels", or set `input=prices`.',
    )
    return table


def _as_series(table: Table, spec: BaseSpec) -> Table:
    names = [name for name in table.columns if name not in spec.regressors]
    if len(names) > 1 and spec.id in names:
        names = [spec.id]
        table.report.choose("series", quote(spec.id), "named as the model is", "column")
    if len(names) != 1:
        raise InvalidError(
            f"The model takes one series, and the file offers {listing(names) or 'none'}. "
            "Choose one with `column=NAME`."
        )
    return replace(table, columns={names[0]: table.columns[names[0]]})


def _as_panel(table: Table, series: tuple[str, ...]) -> Table:
    if set(series) <= set(table.columns):
        return replace(table, columns={name: table.columns[name] for name in series})
    if len(table.columns) != len(series) or any(
        name in series and name != own for name, own in zip(table.columns, series, strict=True)
    ):
        raise InvalidError(
            f"The columns {listing(table.columns)} do not match the model's series, "
            f"{listing(series)}. Give `column=NAME` once for each series, in that order."
        )
    reason = f"taken from {listing(table.columns)}, in that order"
    table.report.choose("series", listing(series), reason, "column")
    return table


def _with_covariates(spec: BaseSpec, data: bytes, options: ReadOptions) -> tuple[Table, Floats]:
    as_written: dict[str, object] = {
        "column": spec.regressors,
        "input": "returns",
        "unit": "absolute",
    }
    as_written |= {"returns_are": "net", "faults": "warn", "levels": ()}
    beside = read(data, options.model_copy(update=as_written))
    if len(beside.columns) != len(spec.regressors):
        raise InvalidError(
            f"The covariates {listing(spec.regressors)} need one column each, and the file has "
            f"{listing(beside.columns)}. Rename its columns."
        )
    others = tuple(name for name in beside.available if name not in beside.columns)
    if not options.column and len(others) == 1:
        options = options.model_copy(update={"column": others})
    table = _as_series(_read_as_modelled(spec, data, options), spec)
    table.report.choose("covariates", listing(beside.columns), "by name, and taken as written")
    places = {key: place for place, key in enumerate(beside.times or beside.lines.tolist())}
    covariates = np.column_stack([np.append(each, np.nan) for each in beside.columns.values()])
    return table, covariates[[places.get(key, -1) for key in table.times or table.lines.tolist()]]
