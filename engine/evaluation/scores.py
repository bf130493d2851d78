"""How an observation compares with the forecast that was made before it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from scipy import special

from tempervol.engine.constants import SERVED_LEVEL
from tempervol.engine.data import frames
from tempervol.engine.errors import require
from tempervol.engine.forecast.mixture import Mixture

if TYPE_CHECKING:
    import pandas as pd

OUTLIER_PROBABILITY = 0.001
BAND = (0.05, 0.95)


@dataclass(frozen=True)
class Outlook:
    """A one-step forecast in brief. `var` and `es` are at 0.99; the band is 90% for volatility."""

    volatility: float
    volatility_lower: float
    volatility_upper: float
    var: float
    es: float

    @classmethod
    def of(cls, predictive: Mixture) -> "Outlook":
        lower, upper = predictive._scale_quantiles(BAND).tolist()
        return cls(predictive.volatility, lower, upper, *predictive._losses(SERVED_LEVEL))


@dataclass(frozen=True, kw_only=True)
class Surprise:
    """None throughout for a value that is missing or stale."""

    u: float | None = None  # the predictive probability of a smaller value
    v: float | None = None  # u as a standard normal value
    log_predictive: float | None = None
    outlier_score: float | None = None  # minus the log predictive
    tail_probability: float | None = None  # two-sided
    outlier: bool | None = None  # whether the tail probability is below 0.001


@dataclass(frozen=True, kw_only=True)
class SeriesScore(Surprise):
    """One series of a panel, by itself. A bad quote stands out in `given_others`."""

    value: float | None = None  # the return
    stale: bool = False
    given_others: Surprise | None = None
    volatility: float | None = None  # as forecast for this row, with its band
    volatility_lower: float | None = None
    volatility_upper: float | None = None


@dataclass(frozen=True, kw_only=True)
class Score(Surprise):
    """One row's result. A panel's u and v are for equal weights, and its density is joint."""

    t: int
    time: Any = None  # the row's date, if it came with one
    value: float | None = None  # the return, of one series
    stale: bool = False
    stages: int
    ess: float  # the lowest after any stage's reweighting
    forecast: Outlook | None  # what was forecast for this row; None before any information
    series: dict[str, SeriesScore] | None = None  # of a panel
    regimes: list[float] | None = None  # of a switching model: their filtered probabilities
    weights: dict[str, float] | None = None  # of an ensemble: its members' in that forecast
    _quantile_summary: dict[str, Any] | None = field(default=None, repr=False)  # of that forecast


def scores_frame(scores: Sequence[Score], series: str | None = None) -> "pd.DataFrame":
    """One row for each score, with what had been forecast for it, by date if the rows were dated
    and otherwise by t. `series` picks one series of a panel."""
    rows = []
    for score in scores:
        if series is None:
            own = vars(score) | (vars(score.forecast) if score.forecast else {})
        else:
            require(series in (score.series or {}), f"the scores have no series {series!r}")
            own = vars((score.series or {})[series])
        rows.append(own | {"t": score.t})
    names = ["t", "value", *(each.name for each in fields(Surprise)), "stale"]
    names += [each.name for each in fields(Outlook)][: 3 if series else None]
    columns = {name: [row.get(name) for row in rows] for name in names}
    if any(score.time is not None for score in scores):
        return frames.frame(columns, [score.time for score in scores], "time")
    index = columns.pop("t")
    return frames.frame(columns, index, "t")


def surprise(v: float, log_predictive: float) -> dict[str, Any]:
    """A score's fields, from the two numbers that determine them."""
    tail = float(2 * special.ndtr(-abs(v)))
    return {
        "u": float(special.ndtr(v)),
        "v": v,
        "log_predictive": log_predictive,
        "outlier_score": -log_predictive,
        "tail_probability": tail,
        "outlier": tail < OUTLIER_PROBABILITY,
    }
