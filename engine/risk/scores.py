"""How an observation compares with the forecast that was made before it."""

from dataclasses import dataclass
from typing import Any

from scipy import special

from tempervol.engine.risk.mixture import ScaleMixture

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
    def of(cls, predictive: ScaleMixture) -> "Outlook":
        risk, (lower, upper) = predictive.risk(0.99), predictive.volatility_quantiles(BAND)
        return cls(predictive.volatility, float(lower), float(upper), risk.var, risk.es)


@dataclass(frozen=True, kw_only=True)
class Score:
    """One row's result. The scores are None if the row is missing or stale."""

    t: int
    u: float | None = None  # the predictive probability of a smaller value
    v: float | None = None  # u as a standard normal value
    log_predictive: float | None = None
    outlier_score: float | None = None  # minus the log predictive
    tail_probability: float | None = None  # two-sided
    outlier: bool | None = None  # whether the tail probability is below 0.001
    stale: bool = False
    stages: int
    ess: float  # the lowest after any stage's reweighting
    forecast: Outlook | None  # what was forecast for this row; None before any information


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
