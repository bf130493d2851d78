"""The answers that several operations share."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from tempervol.engine import ModelWarning, Outlook, Summary
from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.data.units import Unit
from tempervol.store.models import ModelRecord
from tempervol.store.observations import ObservationRecord

Item = TypeVar("Item")

_RECOMPUTING = {
    "code": "recomputing",
    "detail": "The model is being recomputed from its rows. Until that is done, forecasts are "
    "those from before any correction.",
}


class View(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, populate_by_name=True)


def optional(description: str) -> Any:
    """A field that only some kinds of model have. The others' answers leave it out."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


@dataclass(frozen=True)
class Listing(Generic[Item]):
    items: list[Item]
    next_after: int | None  # where the next page starts, if there is one
    stamp: dict[str, Any] = field(default_factory=dict)


class AsOf(View):
    t: int
    time: str | None


class Stamp(View):
    """Says what an answer rests on."""

    as_of: AsOf = Field(description="The last observation in it.")
    unit: Unit
    pending: int = Field(description="Rows accepted but not yet applied.")
    warnings: list[ModelWarning]


def stamp(
    model: ModelRecord, summary: dict[str, Any] | None = None, more: Sequence[ModelWarning] = ()
) -> dict[str, Any]:
    """`more` are warnings about this one answer."""
    warnings = [_RECOMPUTING] if model.resume and not summary else []
    summary = summary or model.summary
    return {
        "as_of": summary["as_of"],
        "unit": model.settings["unit"],
        "pending": summary.get("pending", model.accepted - model.applied),
        "warnings": [*warnings, *summary["warnings"], *map(asdict, more)],
    }


class Estimate(View):
    mean: float
    sd: float
    quantiles: dict[str, float] = Field(description="By probability.")


def estimate(summary: Summary) -> dict[str, Any]:
    quantiles = {str(probability): value for probability, value in summary.quantiles.items()}
    return {"mean": summary.mean, "sd": summary.sd, "quantiles": quantiles}


class Scores(View):
    """Null for a missing or stale value, and for a row that was fitted in a batch."""

    u: float | None = Field(None, description="The forecast probability of a smaller return.")
    v: float | None = Field(None, description="u as a standard normal value.")
    log_predictive: float | None = None
    outlier_score: float | None = Field(None, description="Minus the log predictive.")
    tail_probability: float | None = Field(None, description="Two-sided.")
    outlier: bool | None = Field(None, description="Whether the tail probability is below 0.001.")


class OwnScores(Scores):
    stale: bool | None = Field(None, description="Whether a value was set aside as a stale quote.")


class SeriesScores(OwnScores):
    volatility: float | None = Field(description="As forecast for this row, with its 90% band.")
    volatility_lower: float | None
    volatility_upper: float | None
    given_others: Scores | None = Field(
        description="Given the rest of the row as well. One bad quote stands out here."
    )


class RowResult(OwnScores):
    """A panel's u and v are its equal-weight portfolio's, and its log predictive is joint."""

    t: int = Field(description="Counts returns from 1. A model's first price is t = 0.")
    time: str | None
    value: float | None = Field(None, description="As posted.")
    return_: float | None = Field(None, alias="return", description="As modelled.")
    stages: int | None = Field(None, description="Tempering stages that it took.")
    ess: float | None = Field(None, description="The lowest effective sample size on the way.")
    forecast: Outlook | None = Field(None, description="What had been forecast for this row.")
    breach: bool | None = Field(
        None, description="Whether the loss passed the 99% VaR. Null if none was forecast."
    )
    restart: bool | list[str] | None = optional("The price or level started anew: no return.")
    rescaled: dict[str, float] | None = optional("What an import multiplied each price by.")
    confirmed: Literal["value", "unit"] | None = optional("As posted.")
    open: float | None = optional("As posted, with the measure range, as are high and low.")
    high: float | None = optional("As posted.")
    low: float | None = optional("As posted.")
    realized_variance: float | None = optional("As posted.")
    recovered: bool | None = optional("The cloud collapsed here, and a batch fit replaced it.")
    values: dict[str, float | None] | None = optional("A panel's, as posted.")
    returns: dict[str, float | None] | None = optional("A panel's, as modelled.")
    series: dict[str, SeriesScores] | None = optional("Each series' own scores.")
    covariates: dict[str, float | None] | None = optional("As posted.")
    regimes: list[float] | None = optional("The filtered probabilities of regimes 1 and 2.")
    weights: dict[str, float] | None = optional("An ensemble's, in the forecast for this row.")


def row_result(record: ObservationRecord) -> RowResult:
    fields = {**record.data, **(record.result or {})}
    return RowResult(t=record.t, time=record.time, **fields | {"breach": is_breach(fields)})


def is_breach(row: Mapping[str, Any]) -> bool | None:
    """Of a row's result. It is the backtest's own test, at the served level."""
    tested = row.get("forecast") and row.get("u") is not None
    return row["u"] < 1 - SERVED_LEVEL if tested else None
