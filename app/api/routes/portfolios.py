"""Routes for portfolios. A model of one series answers as a portfolio of that series."""

from typing import Annotated

from fastapi import APIRouter, Body, Query

from tempervol.api import examples
from tempervol.api.common import ModelId, TheService
from tempervol.service.analysis import portfolios
from tempervol.service.schemas.queries import HorizonQuery, PortfolioQuery

router = APIRouter(prefix="/models/{id}", tags=["Portfolios"])


@router.get("/covariance")
def covariance(
    service: TheService, model_id: ModelId, query: Annotated[HorizonQuery, Query()]
) -> portfolios.Covariance:
    return portfolios.covariance(service, model_id, query)


@router.get("/portfolio/min-variance")
def minimum_variance_portfolio(
    service: TheService, model_id: ModelId, query: Annotated[portfolios.BoundsQuery, Query()]
) -> portfolios.MinVariance:
    """The weights, adding up to 1, with the least variance. Impossible bounds are a 422."""
    return portfolios.min_variance(service, model_id, query)


@router.post("/portfolio/risk")
def portfolio_risk(
    service: TheService,
    model_id: ModelId,
    query: Annotated[PortfolioQuery, Query()],
    held: Annotated[portfolios.Holdings, Body(openapi_examples=examples.WEIGHTS)],
) -> portfolios.PortfolioRisk:
    """The density, VaR and ES of any weights, and each position's part. Nothing is stored."""
    return portfolios.risk(service, model_id, query, held)
