"""Covariances, minimum-variance weights and the risk of any portfolio.

A model of one series answers too, as a portfolio of that series, under the model's id.
"""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import Field

from tempervol.engine import Contribution, ModelWarning
from tempervol.engine.arrays import Floats
from tempervol.service.analysis.forecasts import Curve, TailRisk, curve, echo, loss_fraction
from tempervol.service.analysis.heads import Head, check_no_covariates, head
from tempervol.service.context import Service
from tempervol.service.schemas.queries import HorizonQuery, PortfolioQuery
from tempervol.service.schemas.spec_parts import Strict
from tempervol.service.schemas.views import Estimate, Stamp, estimate

_LARGEST_SHARE = 10  # a weight beyond it is more likely money


class Covariance(Stamp):
    horizon: int
    cumulative: bool
    series: list[str]
    covariance: list[list[float | None]] = Field(description="Null for a series with no returns.")
    correlation: list[list[float | None]]


class Holdings(Strict):
    weights: dict[str, float] = Field(
        description="Shares of a portfolio, by series; any left out is 0. For money, use a book."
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
    found = _head(service, model_id, query)
    fit = found.fit
    names = list(fit.model.series_names)
    matrix = fit.covariance(query.horizon, cumulative=query.cumulative)
    tables: dict[str, Any] = {
        name: [[None if math.isnan(entry) else entry for entry in row] for row in table.tolist()]
        for name, table in (("covariance", matrix), ("correlation", correlation_of(matrix)))
    }
    return Covariance(**echo(found, query), series=names, **tables)


def correlation_of(covariance: Floats) -> Floats:
    variances = np.diag(covariance)
    return np.asarray(np.clip(covariance / np.sqrt(np.outer(variances, variances)), -1, 1))


def risk(service: Service, model_id: str, query: PortfolioQuery, held: Holdings) -> PortfolioRisk:
    found = _head(service, model_id, query)
    answer = PortfolioRisk(**_fields(found, query, held.weights))
    pairs = zip(answer.weights.values(), found.spec.changes, strict=True)
    largest = max((abs(weight) for weight, change in pairs if change != "absolute"), default=0)
    if largest > _LARGEST_SHARE:
        scale = ", which is 100 times the money" if found.spec.unit == "percent" else ""
        detail = (
            f"A weight of {largest:g} looks like an amount of money. These answers are weights "
            f"times returns in {found.spec.unit}{scale}, and no position is revalued. For answers "
            "in money, PUT the positions as a book, at /books/NAME."
        )
        answer.warnings.append(ModelWarning("weights_look_like_money", detail))
    return answer


def min_variance(service: Service, model_id: str, query: BoundsQuery) -> MinVariance:
    found = _head(service, model_id, query)
    lower = -math.inf if query.min_weight is None else query.min_weight
    lower = max(lower, 0.0) if query.long_only else lower
    upper = math.inf if query.max_weight is None else query.max_weight
    weights, spread = found.fit.min_variance(
        query.horizon, cumulative=query.cumulative, min_weight=lower, max_weight=upper
    )
    estimates = {name: Estimate(**estimate(summary)) for name, summary in spread.items()}
    return MinVariance(**_fields(found, query, weights), weight_spread=estimates)


def _head(service: Service, model_id: str, query: HorizonQuery) -> Head:
    found = head(service, model_id, query)
    check_no_covariates(found.fit)
    return found


def _fields(found: Head, query: PortfolioQuery, weights: dict[str, float]) -> dict[str, Any]:
    held = found.fit.portfolio(
        weights, level=query.level, horizon=query.horizon, cumulative=query.cumulative
    )
    steps = query.horizon if query.cumulative else 1
    fraction = loss_fraction(found, weights, held.predictive, held.risk, steps)
    return {
        **echo(found, query),
        **curve(held.predictive),
        **asdict(held.risk),
        "volatility": held.predictive.volatility,
        "loss_fraction": fraction if sum(weights.values()) > 0 else None,
        "weights": held.weights,
        "contributions": held.contributions,
    }
