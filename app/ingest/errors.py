"""The reader's refusals, and how they quote a user's text."""

from collections.abc import Iterable


class ReadError(ValueError):
    """A file cannot be read as it is. The message gives the place, the cause and the mend.

    Options appear in the message as `name=value`, in backticks.
    """

    def __init__(self, message: str, *, line: int | None = None, option: str | None = None) -> None:
        super().__init__(message if line is None else f"Line {line}: {message}")
        self.line = line
        self.option = option


class FileTooLargeError(ReadError):
    """A file, or what it unpacks to, is past a limit."""


def quote(text: object, limit: int = 60) -> str:
    """Quote text from a file, cut short and with control characters escaped."""
    shown = "" if text is None else str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "...")


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote the first few names and count the rest."""
    every = list(names)
    shown = ", ".join(quote(name) for name in every[:limit])
    return shown if len(every) <= limit else f"{shown} and {len(every) - limit} more"
