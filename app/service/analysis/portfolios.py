"""Covariances, minimum-variance weights and the risk of any portfolio.

A model of one series answers too, as a portfolio of that series, under the model's id.
"""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import Field

from tempervol.engine import Contribution, Fit
from tempervol.service.analysis.forecasts import Curve, TailRisk, curve, echo
from tempervol.service.context import Service
from tempervol.service.errors import InvalidError
from tempervol.service.schemas.queries import HorizonQuery, PortfolioQuery
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.views import Estimate, Stamp, estimate
from tempervol.store.models import ModelRecord


class Covariance(Stamp):
    horizon: int
    cumulative: bool
    series: list[str]
    covariance: list[list[float | None]] = Field(description="Null for a series with no returns.")
    correlation: list[list[float | None]]


class Holdings(Strict):
    weights: dict[str, float] = Field(
        description="By series; any left out is 0. They need not add up to 1, so amounts work too."
    )


class PortfolioRisk(Curve, TailRisk):
    weights: dict[str, float]
    contributions: dict[str, Contribution] = Field(description="They add up to the totals.")


class MinVariance(PortfolioRisk):
    weight_spread: dict[str, Estimate] = Field(
        description="Each active series' weight if the covariance were known, over its draws."
    )


class BoundsQuery(PortfolioQuery):
    long_only: bool = False
    min_weight: float | None = Field(None, description="For every series.")
    max_weight: float | None = None


def covariance(service: Service, model_id: str, query: HorizonQuery) -> Covariance:
    fit, model = _head(service, model_id)
    names = list(fit.model.series_names)
    matrix = fit.covariance(query.horizon, cumulative=query.cumulative)
    correlation = np.clip(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))), -1, 1)
    tables: dict[str, Any] = {
        name: [[None if math.isnan(entry) else entry for entry in row] for row in table.tolist()]
        for name, table in (("covariance", matrix), ("correlation", correlation))
    }
    return Covariance(**echo(model, query), series=names, **tables)


def risk(service: Service, model_id: str, query: PortfolioQuery, held: Holdings) -> PortfolioRisk:
    return PortfolioRisk(**_fields(*_head(service, model_id), query, held.weights))


def min_variance(service: Service, model_id: str, query: BoundsQuery) -> MinVariance:
    fit, model = _head(service, model_id)
    lower = -math.inf if query.min_weight is None else query.min_weight
    lower = max(lower, 0.0) if query.long_only else lower
    upper = math.inf if query.max_weight is None else query.max_weight
    weights, spread = fit.min_variance(
        query.horizon, cumulative=query.cumulative, min_weight=lower, max_weight=upper
    )
    estimates = {name: Estimate(**estimate(summary)) for name, summary in spread.items()}
    return MinVariance(**_fields(fit, model, query, weights), weight_spread=estimates)


def _head(service: Service, model_id: str) -> tuple[Fit, ModelRecord]:
    with service.reading(model_id) as (connection, model):
        fit = service.fits.head(connection, model)
    if fit.model.covariate_names:
        raise InvalidError("A model with covariates forecasts by POST to /var and /predictive.")
    return fit, model


def _fields(
    fit: Fit, model: ModelRecord, query: PortfolioQuery, weights: dict[str, float]
) -> dict[str, Any]:
    held = fit.portfolio(
        weights, level=query.level, horizon=query.horizon, cumulative=query.cumulative
    )
    return {
        **echo(model, query),
        **curve(held.predictive),
        **asdict(held.risk),
        "volatility": held.predictive.volatility,
        "weights": held.weights,
        "contributions": held.contributions,
    }
