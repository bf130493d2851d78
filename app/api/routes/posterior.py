"""Routes that show what a model has learned."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from tempervol.api.common import LongPageQuery, ModelId, NoQuery, StampedPage, TheService, page
from tempervol.service.analysis import posterior
from tempervol.service.schemas.queries import AfterQuery, SeriesQuery

router = APIRouter(prefix="/models/{id}", tags=["Posterior"])


class RowsQuery(AfterQuery):
    limit: int = Field(10_000, ge=1, le=10_000)


class PathQuery(RowsQuery, SeriesQuery):
    factor: int | None = Field(None, ge=1, description="A factor's, relative to its usual level.")


@router.get("/posterior")
def parameters(service: TheService, model_id: ModelId, _: NoQuery) -> posterior.Posterior:
    return posterior.posterior(service, model_id)


@router.get("/posterior/history", response_model=StampedPage[posterior.PastPosterior])
def parameter_learning(
    service: TheService, model_id: ModelId, request: Request, query: Annotated[RowsQuery, Query()]
) -> object:
    """The posterior after each row. A batch has one entry, at its last row."""
    return page(request, posterior.history(service, model_id, query.after, query.limit))


@router.get("/posterior/draws", response_model=StampedPage[dict[str, float]])
def weighted_draws(
    service: TheService,
    model_id: ModelId,
    request: Request,
    query: Annotated[LongPageQuery, Query()],
) -> object:
    """Each particle's `weight` and parameters."""
    return page(request, posterior.draws(service, model_id, query.after, query.limit))


@router.get("/volatility", response_model=StampedPage[posterior.VolatilityPoint])
def volatility_paths(
    service: TheService, model_id: ModelId, request: Request, query: Annotated[PathQuery, Query()]
) -> object:
    """Smoothed, and as forecast a step ahead. A switching model's has its regimes too."""
    chosen = query.series, query.factor
    return page(request, posterior.volatility(service, model_id, query.after, query.limit, *chosen))
