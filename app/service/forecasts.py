"""Predictive densities, value at risk and expected shortfall."""

from dataclasses import asdict
from typing import Any

from pydantic import Field

from tempervol.engine.risk.mixture import ScaleMixture
from tempervol.engine.series import SeriesFit
from tempervol.service.context import Service
from tempervol.service.queries import HorizonQuery, RiskQuery
from tempervol.service.views import Stamp, stamp

_PROBABILITIES = (0.001, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.999)


class Forecast(Stamp):
    horizon: int
    cumulative: bool
    volatility: float = Field(description="The predictive standard deviation.")


class Density(Forecast):
    mean: float
    quantiles: dict[str, float] = Field(description="Signed returns, by probability.")
    x: list[float] = Field(description="A grid of returns, wider apart in the tails.")
    pdf: list[float]
    cdf: list[float]


class TailRisk(Forecast):
    level: float
    var: float = Field(description="Value at risk, as a loss.")
    es: float = Field(description="Expected shortfall, as a loss.")
    quantile: float = Field(description="The signed return at which the tail begins.")
    standard_error: float = Field(description="The Monte Carlo error of `var`.")
    es_standard_error: float


def density(service: Service, model_id: str, query: HorizonQuery) -> Density:
    law, common = _predict(service, model_id, query)
    return Density(**common, **density_fields(law))


def tail_risk(service: Service, model_id: str, query: RiskQuery) -> TailRisk:
    law, common = _predict(service, model_id, query)
    return TailRisk(**common, **asdict(law.risk(query.level)))


def density_fields(law: ScaleMixture) -> dict[str, Any]:
    x = law.grid()
    return {
        "mean": law.mean,
        "quantiles": {str(each): law.quantile(each) for each in _PROBABILITIES},
        "x": x.tolist(),
        "pdf": law.pdf(x).tolist(),
        "cdf": law.cdf(x).tolist(),
    }


def _predict(
    service: Service, model_id: str, query: HorizonQuery
) -> tuple[ScaleMixture, dict[str, Any]]:
    with service.reading(model_id) as (connection, model):
        fit = service.fits.head(connection, model)
    assert isinstance(fit, SeriesFit)
    law = fit.predictive(query.horizon, cumulative=query.cumulative)
    echo = {"horizon": query.horizon, "cumulative": query.cumulative}
    return law, {**stamp(model), **echo, "volatility": law.volatility}
