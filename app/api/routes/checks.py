"""Routes that say whether the forecasts can be trusted."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from tempervol.api.common import LARGEST_COUNT, ModelId, PageQuery, StampedPage, TheService, page
from tempervol.service import comparison, queries, record
from tempervol.service.views import RowResult

router = APIRouter(tags=["Checks"])


class OutliersQuery(PageQuery):
    limit: int = Field(100, ge=1, le=10_000)
    by: record.Surprise = Field(
        "outlier_score", description="tail_probability does not favour volatile times."
    )


class DiagnosticsQuery(queries.SeriesQuery):
    after: int = Field(0, ge=0, le=LARGEST_COUNT, description="Test only the rows after this t.")
    lags: int = Field(20, ge=1, le=250, description="At most a quarter of the rows is used.")


class CompareQuery(queries.Query):
    models: str = Field(description="Their ids, with commas between.", examples=["demo"])


@router.get("/models/{id}/outliers", response_model=StampedPage[RowResult])
def outliers(
    service: TheService,
    model_id: ModelId,
    request: Request,
    query: Annotated[OutliersQuery, Query()],
) -> object:
    """The scored rows, most surprising first."""
    return page(request, record.outliers(service, model_id, query.by, query.after, query.limit))


@router.get("/models/{id}/diagnostics")
def diagnostics(
    service: TheService, model_id: ModelId, query: Annotated[DiagnosticsQuery, Query()]
) -> record.Calibration:
    """Tests that u is uniform and v independent standard normal. A small p-value is a misfit."""
    return record.calibration(service, model_id, query.after, query.lags, query.series)


@router.get("/compare")
def compare_models(
    service: TheService, query: Annotated[CompareQuery, Query()]
) -> comparison.Comparison:
    """Ranks models of the same returns by their evidence. Other data is a 409."""
    return comparison.compare(service, query.models.split(","))
