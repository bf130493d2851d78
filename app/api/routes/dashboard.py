"""The dashboard at `/`, and what it shows of a model, as JSON or as one HTML file."""

import mimetypes
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import AfterValidator, Field

from tempervol.api.common import ModelId, TheService
from tempervol.engine.constants import LONGEST_HORIZON
from tempervol.service.analysis.overview import Detail, Json, overview
from tempervol.service.context import Service
from tempervol.service.schemas.books import check_name
from tempervol.service.schemas.queries import LevelQuery, PortfolioQuery
from tempervol.web import pages

router = APIRouter(prefix="/models/{id}", tags=["Checks"])
page_router = APIRouter(include_in_schema=False)

mimetypes.add_type("text/javascript", ".js")  # Windows may say otherwise, and modules then fail
_FILES = StaticFiles(directory=pages.STATIC)
_HEADERS = {
    "Content-Security-Policy": pages.DASHBOARD_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


class ReportQuery(LevelQuery):
    horizon: int = Field(1, ge=1, le=LONGEST_HORIZON, description="Steps ahead, summed.")
    book: Annotated[str, AfterValidator(check_name)] | None = Field(
        None, description="The book to show. By default, the first."
    )


class OverviewQuery(ReportQuery):
    detail: Detail = "page"


Options = Annotated[ReportQuery, Query()]


@router.get(
    "/report",
    response_class=Response,
    responses={200: {"content": {"text/html": {"schema": {"type": "string"}}}}},
)
def download_a_report(service: TheService, model_id: ModelId, query: Options) -> Response:
    """The model's page of the dashboard, as one HTML file that needs no network."""
    return HTMLResponse(pages.report(_overview(service, model_id, query, "report")))


@router.get("/overview", include_in_schema=False)
def overview_for_the_dashboard(
    service: TheService, model_id: ModelId, query: Annotated[OverviewQuery, Query()]
) -> Response:
    """Not part of the API: it changes with the scripts that read it."""
    return JSONResponse(_overview(service, model_id, query, query.detail))


def _overview(service: Service, model_id: str, query: ReportQuery, detail: Detail) -> Json:
    forecast = PortfolioQuery(level=query.level, horizon=query.horizon)
    return overview(service, model_id, forecast, book=query.book, detail=detail)


@page_router.get("/")
def dashboard() -> Response:
    return HTMLResponse(pages.dashboard(), headers=_HEADERS)


@page_router.get("/static/{name:path}")
async def static_file(request: Request, name: str) -> Response:
    response = await _FILES.get_response(name, request.scope)
    response.headers.update(_HEADERS)
    return response
