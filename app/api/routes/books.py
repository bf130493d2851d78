"""Routes for books: positions that are stored with a model, and answered for in money."""

from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request
from pydantic import AfterValidator

from tempervol.api import examples
from tempervol.api.common import ModelId, NoQuery, Page, PageQuery, TheService, page
from tempervol.service.analysis import book_record, book_risk, books, stress
from tempervol.service.schemas.books import Holding, check_name

router = APIRouter(prefix="/models/{id}/books")

Name = Annotated[
    str, Path(openapi_examples={"desk": {"value": "desk"}}), AfterValidator(check_name)
]


@router.put("/{name}", tags=["Books"])
def set_the_positions(
    service: TheService,
    model_id: ModelId,
    name: Name,
    held: Annotated[Holding, Body(openapi_examples=examples.BOOKS)],
    query: Annotated[books.PutQuery, Query()],
) -> books.BookView:
    """Makes the book, or changes its positions. The earlier ones are kept for its backtest."""
    return books.put(service, model_id, name, held, query)


@router.get("/{name}", tags=["Books"])
def show_a_book(
    service: TheService,
    model_id: ModelId,
    name: Name,
    query: Annotated[books.VersionQuery, Query()],
) -> books.BookView:
    return books.show(service, model_id, name, query)


@router.get("", response_model=Page[books.BookEntry], tags=["Books"])
def list_the_books(
    service: TheService, model_id: ModelId, request: Request, query: Annotated[PageQuery, Query()]
) -> object:
    return page(request, books.listed(service, model_id, query.after, query.limit))


@router.get("/{name}/risk", tags=["Books"])
def risk_of_a_book(
    service: TheService,
    model_id: ModelId,
    name: Name,
    query: Annotated[book_risk.BookRiskQuery, Query()],
) -> book_risk.BookRisk:
    """VaR, ES and each position's part, with every position revalued exactly in each scenario."""
    return book_risk.risk(service, model_id, name, query)


@router.get("/{name}/backtest", tags=["Books"])
def backtest_a_book(
    service: TheService,
    model_id: ModelId,
    name: Name,
    query: Annotated[book_record.BookBacktestQuery, Query()],
) -> book_record.BookBacktest:
    """Each row's P&L, on the positions held before it, against the VaR forecast then."""
    return book_record.backtest(service, model_id, name, query)


@router.post("/{name}/stress", tags=["Books"])
def stress_a_book(
    service: TheService,
    model_id: ModelId,
    name: Name,
    scenario: Annotated[stress.Scenario, Body(openapi_examples=examples.STRESSES)],
    query: Annotated[stress.StressQuery, Query()],
) -> stress.Shocked | stress.Replayed:
    """Shocks some series and lets the others follow, or replays past rows. Nothing is stored."""
    return stress.stress(service, model_id, name, scenario, query)


@router.delete("/{name}", status_code=204, tags=["Cleaning up"])
def delete_a_book(service: TheService, model_id: ModelId, name: Name, _: NoQuery) -> None:
    """Its earlier positions go with it."""
    books.delete(service, model_id, name)
