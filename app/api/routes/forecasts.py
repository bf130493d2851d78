"""Routes that forecast."""

from typing import Annotated

from fastapi import APIRouter, Body, Query

from tempervol.api import examples
from tempervol.api.common import ModelId, TheService
from tempervol.service.analysis import forecasts, horizons
from tempervol.service.schemas.queries import DensityQuery, RiskQuery

router = APIRouter(prefix="/models/{id}", tags=["Forecasts"])

Future = Annotated[forecasts.Future, Body(openapi_examples=examples.FUTURES)]


@router.get("/var")
def value_at_risk(
    service: TheService, model_id: ModelId, query: Annotated[RiskQuery, Query()]
) -> forecasts.ValueAtRisk:
    """Value at risk and expected shortfall. A sum of several returns comes from simulated paths."""
    return forecasts.tail_risk(service, model_id, query, None)


@router.get("/predictive")
def predictive_density(
    service: TheService, model_id: ModelId, query: Annotated[DensityQuery, Query()]
) -> forecasts.Density:
    return forecasts.density(service, model_id, query, None)


@router.post("/var")
def value_at_risk_given_covariates(
    service: TheService, model_id: ModelId, query: Annotated[RiskQuery, Query()], future: Future
) -> forecasts.ValueAtRisk:
    """For a model with covariates. Nothing is stored."""
    return forecasts.tail_risk(service, model_id, query, future)


@router.post("/predictive")
def predictive_density_given_covariates(
    service: TheService, model_id: ModelId, query: Annotated[DensityQuery, Query()], future: Future
) -> forecasts.Density:
    """For a model with covariates. Nothing is stored."""
    return forecasts.density(service, model_id, query, future)


@router.get("/term-structure")
def term_structure(
    service: TheService, model_id: ModelId, query: Annotated[horizons.TermQuery, Query()]
) -> horizons.TermStructure:
    """Volatility, VaR and ES at several horizons, with the volatility also as a yearly rate."""
    return horizons.term_structure(service, model_id, query)


@router.get("/simulate")
def simulate_paths(
    service: TheService, model_id: ModelId, query: Annotated[horizons.PathsQuery, Query()]
) -> horizons.Paths:
    """Paths of the next returns. They carry the doubt about the parameters and the volatility."""
    return horizons.paths(service, model_id, query)
