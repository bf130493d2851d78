"""The one family of errors that users see. Each message names the cause and the mend."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar


class ServiceError(Exception):
    status: ClassVar[int]
    headers: ClassVar[Mapping[str, str] | None] = None


class NotFoundError(ServiceError):
    status = 404


class ConflictError(ServiceError):
    """The request is sound in itself, but not given the model's state."""

    status = 409


class InvalidError(ServiceError):
    status = 422


class MalformedError(InvalidError):
    """Part of a body failed validation. It has pydantic's complaints, and the path to that part."""

    def __init__(self, complaints: Sequence[Mapping[str, Any]], where: Sequence[str | int]) -> None:
        self.complaints, self.where = complaints, where


class UnauthorizedError(ServiceError):
    status = 401
    headers = MappingProxyType({"WWW-Authenticate": "Bearer"})


class ForbiddenError(ServiceError):
    status = 403


class TooLargeError(ServiceError):
    status = 413


class BusyError(ServiceError):
    status = 429
    headers = MappingProxyType({"Retry-After": "5"})
