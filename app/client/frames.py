"""Turns users' data into rows, and rows into data frames. pandas is imported only for the last."""

import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from datetime import time as clock
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from pandas import DataFrame

Json = dict[str, Any]
File: TypeAlias = str | os.PathLike[str] | bytes  # its path, or its content
Time: TypeAlias = str | date
RowName: TypeAlias = int | Time  # its t, or its time


def to_rows(data: Any, times: Any, covariates: Any, measurements: Any = None) -> list[Json]:
    """All but the times are each one row or many; a row is a number or a mapping."""
    if _is_pandas(data):
        if times is None and data.index.dtype.kind not in "iu":
            times = data.index
        covariates, measurements = (
            each.reindex(data.index) if _is_pandas(each) else each
            for each in (covariates, measurements)
        )
    rows: list[Json] = [
        {"values": by_name(row)} if isinstance(row, Mapping) else {"value": _number(row)}
        for row in _listed(data)
    ]
    if _is_pandas(covariates) and covariates.ndim == 1:
        covariates = covariates.to_frame()
    for field, given, convert in (
        ("time", times, _times),
        ("covariates", covariates, lambda listed: [{"covariates": by_name(r)} for r in listed]),
        ("measurements", measurements, lambda listed: [*map(_measured, listed)]),
    ):
        if given is None:
            continue
        if len(listed := _listed(given)) != len(rows):
            raise ValueError(f"{field} has {len(listed)} rows, and the data has {len(rows)}")
        for row, fields in zip(rows, convert(listed), strict=True):
            row.update(fields)
    return rows


def by_name(values: Any) -> dict[str, float | None]:
    """Of a mapping or a pandas Series."""
    return {str(name): _number(value) for name, value in values.items()}


def content_of(file: File) -> bytes:
    return file if isinstance(file, bytes) else Path(file).read_bytes()


def forecast_of(as_of: RowName | None, time: Time | None) -> Json:
    """The query that says which forecast is meant."""
    return {"as_of": row_name(as_of), "time": None if time is None else exact_time(time)}


def row_name(name: RowName | None) -> int | str | None:
    return int(name) if isinstance(name, Integral) else None if name is None else _iso(name)


def to_positions(positions: Any) -> Json:
    """A frame's empty cells are left out."""
    if _is_pandas(positions):
        if positions.ndim == 1 or not positions.index.is_unique:
            raise ValueError("give a data frame with a row for each position, named once each")
        positions = positions.to_dict("index")
    cells = {
        str(name): {field: _cell(field, value) for field, value in position.items()}
        for name, position in positions.items()
    }
    return {name: {k: v for k, v in each.items() if v is not None} for name, each in cells.items()}


def to_frame(items: Iterable[Json]) -> "DataFrame":
    """Indexed by time, or else by t, with nested fields as `forecast.var`. Or the items, flat."""
    rows = [_flat(item) for item in items]
    nested = {name.rpartition(".")[0] for row in rows for name in row}
    rows = [{k: v for k, v in row.items() if v is not None or k not in nested} for row in rows]
    try:
        import pandas as pd
    except ImportError:
        return rows  # type: ignore[return-value]
    frame = pd.DataFrame(rows, columns=None if rows else ["t", "time"])
    if not rows or rows[0]["time"] is None:
        return frame.drop(columns="time").set_index("t")
    zoned = any(datetime.fromisoformat(row["time"]).tzinfo for row in rows)
    frame["time"] = pd.to_datetime(frame["time"], format="ISO8601", utc=zoned)
    return frame.set_index("time")


def to_matrix(names: Sequence[str], values: Sequence[Sequence[float | None]]) -> "DataFrame":
    """Labelled by series on both sides. Or a dict of dicts."""
    rows = {
        name: dict(zip(names, row, strict=True)) for name, row in zip(names, values, strict=True)
    }
    try:
        import pandas as pd
    except ImportError:
        return rows  # type: ignore[return-value]
    return pd.DataFrame(rows, dtype=float)


def _is_pandas(data: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def _listed(data: Any) -> list[Any]:
    if _is_pandas(data) and data.ndim == 2:
        if not data.columns.is_unique:
            raise ValueError("the data frame has two columns of one name")
        return list(data.to_dict("records"))
    several = isinstance(data, Iterable) and not isinstance(data, Mapping | str)
    return list(data) if several else [data]


def _number(value: Any) -> float | None:
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return None
    if math.isinf(value):
        raise ValueError("a value is infinite: use NaN or None for one that is missing")
    return None if math.isnan(value) else float(value)


def _cell(field: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    number = _number(value)
    return bool(number) if field == "invert_fx" and number is not None else number


def _measured(row: Any) -> Json:
    """A bar's open, high and low, in any case of letters; or a number, the realized variance."""
    if not isinstance(row, Mapping):
        return {"realized_variance": _number(row)}
    named = {str(name).lower(): value for name, value in row.items()}
    if not (fields := named.keys() & {"open", "high", "low", "realized_variance"}):
        raise ValueError("measurements need open, high and low, or realized_variance")
    return {field: _number(named[field]) for field in fields}


def _times(times: Sequence[Any]) -> list[Json]:
    """Among intraday bars, a midnight keeps its time and its zone."""
    texts = [*map(_iso, times)]
    if any(":" in text for text in texts):
        texts = [*map(exact_time, times)]
    return [{"time": text} for text in texts]


def exact_time(time: Any) -> str:
    return time.isoformat() if isinstance(time, date) else _iso(time)


def _iso(time: Any) -> str:
    """A midnight is a date, whatever its zone, as when a file is read."""
    time = time.to_timestamp() if hasattr(time, "to_timestamp") else time  # a pandas Period
    if isinstance(time, datetime) and time.time() == clock():
        time = time.date()
    return time.isoformat() if isinstance(time, date) else str(time)


def _flat(item: Json, prefix: str = "") -> Json:
    flat: Json = {}
    for name, value in item.items():
        flat |= (
            _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return flat
