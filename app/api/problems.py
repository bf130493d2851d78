"""Every error as application/problem+json (RFC 9457). Input is named, never echoed."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from tempervol.engine import InvalidInputError, TooLittleDataError
from tempervol.service.errors import MalformedError, ServiceError
from tempervol.store.database import DatabaseUnavailableError

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
NOT_JSON = "Send the body as JSON, with Content-Type: application/json."
_MOST_COMPLAINTS = 5


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


_CONTENT = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused. `detail` names the cause and the mend.", "content": _CONTENT},
    503: {"description": "The database is unavailable: see `Retry-After`.", "content": _CONTENT},
}


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    return Response(json.dumps({**body, "detail": detail}), status, headers, MEDIA_TYPE)


def refusal(error: ServiceError) -> Response:
    return problem(error.status, str(error), error.headers)


def unavailable(detail: str = "The database is unavailable or full.") -> Response:
    return problem(503, f"{detail} Try again shortly.", {"Retry-After": "1"})


def install(app: FastAPI) -> None:
    @app.exception_handler(ServiceError)
    async def refused(_: Request, error: ServiceError) -> Response:
        return refusal(error)

    @app.exception_handler(InvalidInputError)
    @app.exception_handler(TooLittleDataError)
    async def refused_by_engine(_: Request, error: ValueError) -> Response:
        status, text = 409 if isinstance(error, TooLittleDataError) else 422, str(error)
        return problem(status, f"{text[0].upper()}{text[1:]}.")

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        if isinstance(error.body, bytes):
            return problem(422, NOT_JSON)
        return _complaints(error.errors(), ())

    @app.exception_handler(MalformedError)
    async def malformed(_: Request, error: MalformedError) -> Response:
        return _complaints(error.complaints, ("body", *error.where))

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        detail = f"{error.detail}. The routes are described at /docs."
        return problem(error.status_code, detail, error.headers)

    @app.exception_handler(DatabaseUnavailableError)
    async def away(_: Request, error: DatabaseUnavailableError) -> Response:
        logger.warning("the database is unavailable: %s", error)
        return unavailable()

    @app.exception_handler(Exception)
    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, "The service failed unexpectedly. Its log has the cause.")


def _complaints(errors: Sequence[Mapping[str, Any]], where: Sequence[str | int]) -> Response:
    said = [_complaint({**e, "loc": (*where, *e["loc"])}) for e in errors[:_MOST_COMPLAINTS]]
    if (more := len(errors) - _MOST_COMPLAINTS) > 0:
        said.append(f"And {more} more.")
    return problem(422, " ".join(said))


def _complaint(error: Mapping[str, Any]) -> str:
    source, *path = error["loc"]
    if error["type"] == "json_invalid":
        return f"The body is not valid JSON, at character {path[0]}: {error['ctx']['error']}."
    named = [step for step in path if not str(step).startswith("<")]  # <...> tags a union's branch
    field = "".join(f"[{step}]" if isinstance(step, int) else f".{step[:60]}" for step in named)
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        message = "there is no such field. Check its spelling against /docs"
    elif error["type"] in ("finite_number", "float_type") and {"value", "values"} & {*named}:
        message = "give a finite number, or null for a missing value"
    return f"{field.removeprefix('.') or source}: {message}."
