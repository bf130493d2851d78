"""The one family of errors that users see. Each message names the cause and the mend."""

from typing import ClassVar


class ServiceError(Exception):
    status: ClassVar[int]


class NotFoundError(ServiceError):
    status = 404


class ConflictError(ServiceError):
    """The request is sound in itself, but not given the model's state."""

    status = 409


class InvalidError(ServiceError):
    status = 422
