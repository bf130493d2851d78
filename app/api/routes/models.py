"""Routes that register, show and delete models."""

from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Body, Query, Request, Response

from tempervol.api import examples
from tempervol.api.common import ModelId, NoQuery, Page, PageQuery, TheService, page, path_of
from tempervol.service.lifecycle import catalog
from tempervol.service.schemas.specs import Spec

router = APIRouter(prefix="/models")


@router.post("", status_code=201, tags=["Models"])
def register_a_model(
    service: TheService,
    spec: Annotated[Spec, Body(openapi_examples=examples.MODELS)],
    request: Request,
    response: Response,
    _: NoQuery,
) -> catalog.ModelView:
    """The answer is a 409 if the id is taken."""
    response.headers["Location"] = f"{path_of(request)}/{quote(spec.id)}"
    return catalog.register(service, spec)


@router.get("", response_model=Page[catalog.ModelView], tags=["Models"])
def list_the_models(
    service: TheService, request: Request, query: Annotated[PageQuery, Query()]
) -> object:
    return page(request, catalog.list_models(service, query.after, query.limit))


@router.get("/{id}", tags=["Models"])
def show_a_model(service: TheService, model_id: ModelId, _: NoQuery) -> catalog.ModelView:
    return catalog.describe(service, model_id)


@router.get("/{id}/storage", tags=["Models"])
def show_what_a_model_stores(service: TheService, model_id: ModelId, _: NoQuery) -> catalog.Storage:
    """The space that its cloud and its checkpoints take in the database."""
    return catalog.storage(service, model_id)


@router.delete("/{id}", status_code=204, tags=["Cleaning up"])
def delete_a_model(service: TheService, model_id: ModelId, _: NoQuery) -> None:
    """Its observations and results go with it."""
    catalog.delete(service, model_id)
