"""Predictive densities, value at risk and expected shortfall."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from pydantic import Field

from tempervol.engine import Mixture
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.schemas.queries import DensityQuery, HorizonQuery, RiskQuery
from tempervol.service.schemas.rows import check_names
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.specs import stored_spec
from tempervol.service.schemas.views import Stamp, View, stamp
from tempervol.store.models import ModelRecord

_PROBABILITIES = (0.001, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99, 0.999)


class Forecast(Stamp):
    horizon: int
    cumulative: bool
    volatility: float = Field(description="The predictive standard deviation.")


class Curve(View):
    mean: float
    quantiles: dict[str, float] = Field(description="Signed returns, by probability.")
    x: list[float] = Field(description="A grid of returns, wider apart in the tails.")
    pdf: list[float]
    cdf: list[float]


class Density(Curve, Forecast):
    pass


class Future(Strict):
    covariates: list[dict[str, float]] | dict[str, float] = Field(
        {},
        description="Their values by name: an object for each step ahead, or one for them all.",
    )


class TailRisk(Forecast):
    level: float
    var: float = Field(description="Value at risk, as a loss.")
    es: float = Field(description="Expected shortfall, as a loss.")
    quantile: float = Field(description="The signed return at which the tail begins.")
    standard_error: float = Field(description="The Monte Carlo error of `var`.")
    es_standard_error: float


def density(service: Service, model_id: str, query: DensityQuery, future: Future | None) -> Density:
    law, common = _predict(service, model_id, query, future)
    return Density(**common, **curve(law))


def tail_risk(service: Service, model_id: str, query: RiskQuery, future: Future | None) -> TailRisk:
    law, common = _predict(service, model_id, query, future)
    return TailRisk(**common, **asdict(law.risk(query.level)))


def curve(law: Mixture) -> dict[str, Any]:
    x, quantiles = law.grid(), law.quantiles(_PROBABILITIES).tolist()
    return {
        "mean": law.mean,
        "quantiles": dict(zip(map(str, _PROBABILITIES), quantiles, strict=True)),
        "x": x.tolist(),
        "pdf": law.pdf(x).tolist(),
        "cdf": law.cdf(x).tolist(),
    }


def echo(model: ModelRecord, query: HorizonQuery) -> dict[str, Any]:
    return {**stamp(model), "horizon": query.horizon, "cumulative": query.cumulative}


def chosen_series(model: ModelRecord, series: str | None) -> dict[str, float] | None:
    """The weights that `series=` stands for."""
    if series is None:
        return None
    names = stored_spec(model.settings).columns or ()
    if series not in names:
        known = f"has {', '.join(names)[:300]}" if names else "is of one series: leave it out"
        raise InvalidError(f"series: there is no {series[:100]!r}. The model {known}.")
    return {series: 1.0}


def _predict(
    service: Service, model_id: str, query: DensityQuery, future: Future | None
) -> tuple[Mixture, dict[str, Any]]:
    with service.reading(model_id) as (connection, model):
        fit = service.fits.head(connection, model)
    weights = chosen_series(model, query.series)
    covariates = _covariates(fit.model.covariate_names, future, query.horizon)
    law = fit.predictive(
        query.horizon, cumulative=query.cumulative, weights=weights, covariates=covariates
    )
    return law, {**echo(model, query), "volatility": law.volatility}


def _covariates(
    names: Sequence[str], future: Future | None, horizon: int
) -> list[list[float]] | None:
    if future is None and names:
        raise InvalidError(
            "This model needs its covariates' future values. POST to this route with "
            f'{{"covariates": {{"{names[0]}": ...}}}}.'
        )
    given = future.covariates if future else {}
    steps = given if isinstance(given, list) else [given] * horizon
    if len(steps) != horizon:
        raise InvalidError(f"covariates has {len(steps)} steps, and the horizon is {horizon}.")
    for place, step in enumerate(steps):
        check_names(step, names, f"covariates[{place}]", "covariate")
    return [[step[name] for name in names] for step in steps] if names else None
