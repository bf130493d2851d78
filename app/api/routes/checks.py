"""Routes that say whether the forecasts can be trusted."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from tempervol.api.common import ModelId, PageQuery, StampedPage, TheService, page
from tempervol.service.analysis import backtests, comparison, record
from tempervol.service.schemas import queries
from tempervol.service.schemas.views import RowResult

router = APIRouter(tags=["Checks"])


class OutliersQuery(PageQuery):
    limit: int = Field(100, ge=1, le=10_000)
    by: record.Surprise = Field(
        "outlier_score", description="tail_probability does not favour volatile times."
    )


class DiagnosticsQuery(queries.SeriesQuery, queries.AfterQuery):
    lags: int = Field(20, ge=1, le=250, description="At most a quarter of the rows is used.")


class CompareQuery(queries.AfterQuery):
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


@router.get("/models/{id}/backtest")
def backtest_the_forecasts(
    service: TheService, model_id: ModelId, query: Annotated[queries.BacktestQuery, Query()]
) -> backtests.Backtest:
    """Each row against the forecast made before it. Rows fitted in a batch had none."""
    return backtests.backtest(service, model_id, query)


@router.get("/compare")
def compare_models(
    service: TheService, query: Annotated[CompareQuery, Query()]
) -> comparison.Comparison:
    """Ranks models by their evidence and their forecasts. Models of other returns are a 409."""
    return comparison.compare(service, query.models.split(","), query.after)
