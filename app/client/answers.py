"""The types of the service's main answers. They are plain dicts, and may have further keys."""

from typing import Any, Literal, NotRequired, TypedDict

Unit = Literal["percent", "decimal", "absolute"]


class AsOf(TypedDict):
    t: int
    time: str | None


class Notice(TypedDict):
    code: str
    detail: str


class Stamp(TypedDict):
    as_of: AsOf
    unit: Unit
    pending: int
    warnings: list[Notice]


class Outlook(TypedDict):
    volatility: float
    var: float
    es: float


class Model(Stamp):
    id: str
    kind: str
    status: str
    observations: int
    log_evidence: float
    forecast: Outlook | None


class Reply(Stamp):
    observations: int
    log_evidence: float
    forecast: Outlook | None
    results: list[dict[str, Any]]


class Imported(Reply):
    file: dict[str, Any]
    appended: int
    known: int
    revised: int
    replaced: NotRequired[int]
    revisions: list[dict[str, Any]]


class Risk(Stamp, Outlook):
    level: float
    horizon: int
    quantile: float
    loss_fraction: float | None
    standard_error: float | None


class PortfolioRisk(Risk):
    weights: dict[str, float]
    contributions: dict[str, dict[str, float]]


class BookRisk(Stamp, Outlook):
    level: float
    horizon: int
    currency: str | None
    value: float
    standard_error: float
    contributions: dict[str, dict[str, float]]
    historical_var: float | None
    stressed_es: float | None


class Event(TypedDict):
    id: int
    type: Literal["breach", "outlier", "verdict", "failure", "correction"]
    model: str
    book: str | None
    t: int
    time: str | None
    detail: str
