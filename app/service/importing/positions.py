"""Reads a file of positions for a model."""

from typing import Any

from pydantic import ValidationError

from tempervol.ingest import FileTooLargeError, ReadError, isolation
from tempervol.ingest.limits import seconds_for
from tempervol.ingest.vocabulary import find_name
from tempervol.service.errors import InvalidError, TooLargeError
from tempervol.service.schemas.books import Holding
from tempervol.service.schemas.specs import BaseSpec


def holding_for(spec: BaseSpec, data: bytes, column: str | None = None) -> Holding:
    """`column` is another name for the series of a model of one series."""
    unpriced = [
        name for name, each in zip(spec.names, spec.inputs, strict=True) if each != "prices"
    ]
    try:
        body = isolation.isolated(seconds_for(len(data)), _parse, data, unpriced)
        held = Holding.model_validate(body, strict=False)
    except FileTooLargeError as error:
        raise TooLargeError(str(error)) from None
    except ReadError as error:
        raise InvalidError(str(error)) from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise InvalidError(f"{'.'.join(map(str, first['loc']))[:200]}: {cause}.") from None
    positions = {}
    for name, position in held.positions.items():
        wanted = position.series or name
        place = 0 if wanted == column else find_name(wanted, list(spec.names))
        same = place is None or spec.names[place] == wanted
        renamed = {} if place is None or same else {"series": spec.names[place]}
        positions[name] = position.model_copy(update=renamed)
    return held.model_copy(update={"positions": positions})


def _parse(data: bytes, unpriced: list[str]) -> Any:
    from tempervol.ingest.positions import read_positions

    return read_positions(data, unpriced)
