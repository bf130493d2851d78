"""Reads a large JSON object one piece at a time: a member, or an item of one of its lists.

No piece takes long or needs much memory, so other threads run between them, and a faulty body is
refused at its first fault.
"""

import codecs
import json
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import IO, Any, TypeVar

from pydantic import BaseModel, ValidationError

from tempervol.service.errors import InvalidError, MalformedError, TooLargeError

Model = TypeVar("Model", bound=BaseModel)

LARGEST_PIECE = 4 * 2**20  # characters; a row of 1000 series with its results has an eighth of it
MOST_VALUES_A_PIECE = 50_000
_MOST_MEMBERS = 100
_SPACE = re.compile(r"[ \t\n\r]*")


def members(
    file: IO[bytes], lists: Collection[str], most_values: int = MOST_VALUES_A_PIECE
) -> Iterator[tuple[str, int | None, Any]]:
    """Each name, None and value. One of `lists` has the value [], and is followed by each of its
    items in the same form, with the item's place."""
    text, names = _Text(file, most_values), set[str]()
    if not text.takes("{"):
        text.value()
        raise InvalidError("body: it must be a JSON object.")
    for _ in text.items("}"):
        if not isinstance(name := text.value(), str) or not text.takes(":"):
            raise text.fault("Expecting a name and a colon")
        if name in names:
            raise _repeated(name)
        names.add(name)
        if len(names) > _MOST_MEMBERS:
            raise InvalidError(f"body: it has over {_MOST_MEMBERS} fields. Check it against /docs.")
        if name in lists and text.takes("["):
            yield name, None, []
            yield from ((name, place, text.value()) for place in text.items("]"))
        else:
            yield name, None, text.value()
    if text.next_character():
        raise text.fault("Extra data")


def validated(kind: type[Model], value: Any, *where: str | int) -> Model:
    try:
        return kind.model_validate(value)
    except ValidationError as error:
        found = error.errors(include_url=False, include_input=False)
        raise MalformedError(found, where) from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A parser would keep the last value of a repeated name without a word."""
    if len(whole := dict(pairs)) < len(pairs):
        raise _repeated(Counter(name for name, _ in pairs).most_common(1)[0][0])
    return whole


def _repeated(name: str) -> InvalidError:
    return InvalidError(f"The name {name[:100]!r} is repeated within one object. Give it once.")


class _Text:
    """A window on the file, which reaches a whole piece ahead."""

    def __init__(self, file: IO[bytes], most_values: int) -> None:
        self._file, self._most_values = file, most_values
        self._decoder = codecs.getincrementaldecoder("utf-8-sig")()
        self._parser = json.JSONDecoder(object_pairs_hook=without_repeats)
        self._window, self._place, self._passed, self._ended = "", 0, 0, False

    def next_character(self) -> str:
        """That is not a space. It is empty at the end."""
        while True:
            self._reach_ahead()
            start, self._place = self._place, _SPACE.match(self._window, self._place).end()  # type: ignore[union-attr]
            if self._place == start:
                return self._window[start : start + 1]

    def takes(self, character: str) -> bool:
        found = self.next_character() == character
        self._place += found
        return found

    def items(self, closing: str) -> Iterator[int]:
        """Counts them. The caller reads each."""
        place = 0
        while not self.takes(closing):
            if place and not self.takes(","):
                raise self.fault("Expecting ',' delimiter")
            yield place
            place += 1

    def value(self) -> Any:
        self.next_character()
        start, value = self._place, None
        try:
            value, self._place = self._parser.raw_decode(self._window, start)
        except RecursionError:
            raise InvalidError("The body is nested too deep. No request needs that.") from None
        except json.JSONDecodeError as error:
            unending = error.msg.startswith("Unterminated") and not self._ended
            self._place = len(self._window) if unending else error.pos
            if self._place - start <= LARGEST_PIECE:
                raise self.fault(error.msg) from None
        except ValueError:
            raise self.fault("A number has too many digits") from None
        commas = self._window.count(",", start, self._place)
        if self._place - start > LARGEST_PIECE or commas > self._most_values:
            raise TooLargeError(
                f"The part of the body from character {self._passed + start} has more than "
                f"{self._most_values:,} values or {LARGEST_PIECE:,} characters. No row needs that."
            )
        return value

    def fault(self, cause: str) -> InvalidError:
        place = self._passed + self._place
        return InvalidError(f"The body is not valid JSON, at character {place}: {cause}.")

    def _reach_ahead(self) -> None:
        while not self._ended and len(self._window) - self._place < LARGEST_PIECE + 100:
            chunk = self._file.read(LARGEST_PIECE // 2)
            try:
                more = self._decoder.decode(chunk, final=not chunk)
            except UnicodeDecodeError:
                raise InvalidError("Send the body as JSON in UTF-8.") from None
            self._window, self._passed = (
                self._window[self._place :] + more,
                self._passed + self._place,
            )
            self._place, self._ended = 0, not chunk
