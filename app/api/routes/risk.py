"""The route that lists every model's risk."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from tempervol.api.common import Page, TheService, page
from tempervol.service.analysis import risk_list

router = APIRouter(tags=["Forecasts"])


class RiskList(Page[risk_list.ModelRisk]):
    total: int = Field(description="Models on all the pages.")
    level: float
    horizon: int


@router.get("/risk", response_model=RiskList)
def risk_of_every_model(
    service: TheService, request: Request, query: Annotated[risk_list.RiskListQuery, Query()]
) -> object:
    """Each model's VaR, ES, verdict and recent breaches."""
    return page(request, risk_list.listed(service, query))
