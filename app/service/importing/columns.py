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
        table = read(data, options.model_copy(update={"column": options.column or spec.columns}))
        table = _as_panel(table, spec.columns)
    elif spec.regressors:
        return _with_covariates(spec, data, options)
    else:
        table = _as_series(read(data, options), spec)
    return table, np.empty((len(table), 0))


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
    as_written = {"column": spec.regressors, "input": "returns", "unit": "decimal"}
    beside = read(data, options.model_copy(update=as_written))
    if len(beside.columns) != len(spec.regressors):
        raise InvalidError(
            f"The covariates {listing(spec.regressors)} need one column each, and the file has "
            f"{listing(beside.columns)}. Rename its columns."
        )
    others = tuple(name for name in beside.available if name not in beside.columns)
    if not options.column and len(others) == 1:
        options = options.model_copy(update={"column": others})
    table = _as_series(read(data, options), spec)
    table.report.choose("covariates", listing(beside.columns), "by name, and taken as written")
    places = {key: place for place, key in enumerate(beside.times or beside.lines.tolist())}
    covariates = np.column_stack([np.append(each, np.nan) for each in beside.columns.values()])
    return table, covariates[[places.get(key, -1) for key in table.times or table.lines.tolist()]]
