"""Routes that forecast."""

from typing import Annotated

from fastapi import APIRouter, Query

from tempervol.api.common import ModelId, TheService
from tempervol.service import forecasts
from tempervol.service.queries import HorizonQuery, RiskQuery

router = APIRouter(prefix="/models/{id}", tags=["Forecasts"])


@router.get("/var")
def value_at_risk(
    service: TheService, model_id: ModelId, query: Annotated[RiskQuery, Query()]
) -> forecasts.TailRisk:
    """Value at risk and expected shortfall. A sum of several returns comes from simulated paths."""
    return forecasts.tail_risk(service, model_id, query)


@router.get("/predictive")
def predictive_density(
    service: TheService, model_id: ModelId, query: Annotated[HorizonQuery, Query()]
) -> forecasts.Density:
    return forecasts.density(service, model_id, query)
