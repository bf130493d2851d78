"""The errors that the engine raises on purpose."""


class InvalidInputError(ValueError):
    """A setting or a value that cannot be used. The message says which, and why."""


class TooLittleDataError(ValueError):
    """The question has no answer until the model has seen more."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise InvalidInputError(complaint)
