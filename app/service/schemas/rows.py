"""Posted rows: their form, and the checks that need no database."""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from tempervol.engine.data.data import LARGEST_COVARIATE
from tempervol.engine.data.units import largest_return
from tempervol.service.errors import InvalidError
from tempervol.service.schemas.joined import joined_at
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.specs import BaseSpec, Input

MOST_ROWS = 100_000
IDEMPOTENCY_KEY = r"^[ -~]{1,255}$"
_PRICE_RANGE = 1e-18, 1e18  # any two such prices give a return within the engine's limit

_MARKS = "restart", "confirmed", "rescaled"
_OPTIONAL = "open", "high", "low", "realized_variance", *_MARKS
_TIME = re.compile(r"\d{4}-\d\d-\d\d([Tt ]\d\d:\d\d[\d:.+Z-]{0,20})?", re.ASCII)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

Mode = Literal["auto", "batch", "sequential"]


def instant_of(time: str) -> int:
    """Microseconds since 1970. A time with no zone is in UTC, and a date is its midnight."""
    if not _TIME.fullmatch(time):
        raise ValueError("write it in ISO 8601, as 2013-11-12 or 2013-11-12T16:00:00-05:00")
    moment = datetime.fromisoformat(time)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _check_time(time: str) -> str:
    instant_of(time)
    return time


Time = Annotated[str, AfterValidator(_check_time)]


class Row(Strict):
    time: Time | None = Field(
        None, description="ISO 8601; UTC unless it has a zone. On all of a model's rows or none."
    )
    value: float | None = Field(None, description="For one series. Null is a missing value.")
    values: dict[str, float | None] | None = Field(None, description="For a panel: every series.")
    covariates: dict[str, float | None] | None = Field(None, description="By name.")
    open: float | None = Field(None, description="With the measure range, as are high and low.")
    high: float | None = None
    low: float | None = None
    realized_variance: float | None = Field(None, description="With that measure.")
    restart: bool | list[str] | None = Field(
        None,
        description="The price or level starts anew, as after a split, so the row has no return. "
        "For a panel: true, or the names of the series.",
    )
    confirmed: Literal["value", "unit"] | None = Field(
        None, description="Closes a warning: this row's value, or the model's unit, was checked."
    )
    rescaled: dict[str, Annotated[float, Field(ge=_PRICE_RANGE[0], le=_PRICE_RANGE[1])]] | None = (
        Field(
            None,
            description="Set by an import: what each price was multiplied by, as after a split.",
        )
    )


class OneRow(Row):
    mode: Mode = "auto"


class ManyRows(Strict):
    observations: list[Row] = Field(min_length=1, max_length=MOST_ROWS, description="Oldest first.")
    mode: Mode = Field(
        "auto",
        description="sequential scores each row. batch fits an empty model faster, with no scores. "
        "auto is batch for a first load of 200 rows or more.",
    )


def row_data(spec: BaseSpec, row: Row, label: str) -> dict[str, Any]:
    """What is stored of a row. `label` names it in errors."""
    if row.restart and not spec.opens_with_a_level:
        raise InvalidError(
            f'{label} has "restart", which is for prices and levels. Send null for the return.'
        )
    if isinstance(row.restart, list):
        check_names({*row.restart, *spec.names}, spec.names, label, "series")
    given = {name: value for name in _OPTIONAL if (value := getattr(row, name)) is not None}
    for name in sorted(given.keys() - {*_MARKS, *spec.measured}):
        measure = name if name == "realized_variance" else "range"
        raise InvalidError(
            f'{label} has "{name}", which needs a model with "measure": "{measure}".'
        )
    return _values(spec, row, label) | given


def _values(spec: BaseSpec, row: Row, label: str) -> dict[str, Any]:
    if spec.columns is not None:
        if row.values is None or "value" in row.model_fields_set or row.covariates:
            raise InvalidError(f'{label} must have "values", an object with each series by name.')
        named = {*row.values, *joined_at(spec)}  # a feed may not know of those added since
        check_names(named, spec.columns, label, "series", " Send null for a missing value.")
        for name, form in zip(spec.columns, spec.inputs, strict=True):
            check_value(spec, form, row.values.get(name), f"{label}, in {name},")
        return {"values": {name: row.values[name] for name in spec.columns if name in row.values}}
    if "value" not in row.model_fields_set or row.values is not None:
        raise InvalidError(f'{label} must have one "value". Send null if the value is missing.')
    check_value(spec, spec.inputs[0], row.value, label)
    given = {name: each for name, each in (row.covariates or {}).items() if each is not None}
    if row.value is None:
        given = dict.fromkeys(spec.regressors, 0.0) | given
    check_names(given, spec.regressors, label, "covariate", " Fill it in, or make the value null.")
    for name, value in given.items():
        if abs(value) > LARGEST_COVARIATE:
            raise InvalidError(f"{label} has {name} = {value:g}. Rescale it to within 1e12.")
    posted = {"covariates": row.covariates} if row.covariates and spec.regressors else {}
    return {"value": row.value, **posted}


def check_names(
    given: Collection[str], expected: Sequence[str], label: str, what: str, mend: str = ""
) -> None:
    if unknown := sorted(set(given).difference(expected)):
        known = ", ".join(expected)[:300] or "none"
        raise InvalidError(
            f"{label} has the unknown {what} {unknown[0][:100]!r}. The model has {known}."
        )
    if absent := [name for name in expected if name not in given]:
        raise InvalidError(f"{label} lacks the {what} {absent[0]!r}.{mend}")


def check_value(spec: BaseSpec, posted: Input, value: float | None, label: str) -> None:
    if value is None:
        return
    largest = largest_return(spec.unit)
    if posted == "prices" and value <= 0:
        raise InvalidError(
            f"{label} has the price {value:g}, and a log return needs a price above zero. "
            'Send null to skip it, or use a model with "input": "levels" or "returns".'
        )
    if posted == "prices" and not _PRICE_RANGE[0] <= value <= _PRICE_RANGE[1]:
        raise InvalidError(f"{label} has the price {value:g}. Rescale it to within 1e-18 and 1e18.")
    if posted == "returns" and abs(value) > largest:
        raise InvalidError(
            f"{label} has the value {value:g}, beyond the limit of {largest:g} for a return in the "
            f'unit {spec.unit}. Check the unit. Prices need a model with "input": "prices", '
            'and P&L one with "unit": "absolute".'
        )
    if posted == "levels" and abs(value) > largest / 2:
        raise InvalidError(
            f"{label} has the level {value:g}, beyond the limit of {largest / 2:g} with the unit "
            f'{spec.unit}. Rescale it, or use a model with "unit": "absolute".'
        )
