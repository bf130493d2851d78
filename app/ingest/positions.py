"""A file of positions: a table with a row for each, or a book in JSON as the API takes it."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np

from tempervol.ingest import archives
from tempervol.ingest.decoding import decode
from tempervol.ingest.delimited import read_delimited
from tempervol.ingest.errors import ReadError, listing, quote
from tempervol.ingest.grid import Grid
from tempervol.ingest.numbers import NumberReader
from tempervol.ingest.options import ReadOptions
from tempervol.ingest.report import Report
from tempervol.ingest.vocabulary import Role, fold, role_of
from tempervol.ingest.workbooks import read_workbook

_MOST_BYTES, _LINES_ABOVE = 10_000_000, 30
_AMOUNTS = ("quantity", "value", "sensitivity")
_NAMES = {
    "quantity": "quantity qty shares units contracts",
    "value": "value marketvalue exposure notional",
    "sensitivity": "sensitivity",
    "multiplier": "multiplier contractsize",
    "fx": "fx",
    "invert_fx": "invertfx",
    "currency": "currency ccy",
    "side": "side direction longshort",
    "series": "series ticker symbol",
}
_FIELDS = {name: field for field, names in _NAMES.items() for name in names.split()}
_SIGNS = {"long": 1, "buy": 1, "l": 1, "short": -1, "sell": -1, "s": -1}


def read_positions(data: bytes, unpriced: Collection[str]) -> Any:
    """The body of a book. Given both, a position takes its quantity, unless it is `unpriced`."""
    report, options = Report(), ReadOptions()
    data = archives.unpack(data, None, _MOST_BYTES, report)
    if archives.is_workbook(data):
        return _book(read_workbook(data, None, report), unpriced)
    text = decode(data, None, report)
    if not text.lstrip().startswith("{"):
        return _book(read_delimited(text, options, report), unpriced)
    try:
        body = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ReadError(f"The positions are not valid JSON ({error}).") from None
    return body if "positions" in body else {"positions": body}


def _book(grid: Grid, unpriced: Collection[str]) -> dict[str, Any]:
    header, places = _header(grid)
    body = grid.take(slice(header + 1, None))
    options = ReadOptions(decimal="point" if grid.delimiter in (",", None) else None)
    reader = NumberReader(body, options, Report(), gap_numbers=())
    cells: dict[str, list[Any]] = {f: body.column(place).to_list() for f, place in places.items()}
    for field in {*_AMOUNTS, "multiplier"} & places.keys():
        try:
            numbers = reader.read(field, body.column(places[field]), body.lines)
        except ReadError as error:  # its options are not on offer here
            cause = str(error).partition(" written like")[0].partition(", and no other")[0]
            raise ReadError(f"{cause}. Write it plainly, as -1250.5.") from None
        if numbers.has_percent_sign:
            raise ReadError(f"The {field} column has percentages. Give units or money.")
        cells[field] = np.where(np.isnan(numbers.values), None, numbers.values).tolist()  # type: ignore[call-overload]
    positions: dict[str, Any] = {}
    currencies = set()
    for row, line in enumerate(body.lines):
        given = {field: own[row] for field, own in cells.items() if own[row] is not None}
        if given and fold(given.get("series", "")) not in ("total", "totals"):
            series, position = _position(given, unpriced, line)
            currencies |= (
                {given["currency"]} if "currency" in given and "fx" not in given else set()
            )
            name = series if series not in positions else f"{series} (line {line})"
            positions[name] = position | ({} if name == series else {"series": series})
    if not positions:
        raise ReadError("The file has no positions below its header.")
    if len(currencies) > 1:
        raise ReadError(
            f"The positions are in {listing(sorted(currencies))}. Give the foreign ones an fx "
            "column, with the series that prices their currency in the book's."
        )
    return {"currency": next(iter(currencies), None), "positions": positions}


def _header(grid: Grid) -> tuple[int, dict[str, int]]:
    """The header's row, and the column of each field."""
    for row, names in enumerate(grid.cells.head(_LINES_ABOVE).iter_rows()):
        places: dict[str, int] = {}
        for place, name in enumerate(names):
            if field := _FIELDS.get(fold(name or "")):
                places.setdefault(field, place)
        others = [place for place in range(len(names)) if place not in places.values()]
        labels = [place for place in others if role_of(names[place]) is Role.SERIES] or others
        if places.keys() & _AMOUNTS and (labels or "series" in places):
            return row, {"series": next(iter(labels), 0), **places}
    raise ReadError(
        "The positions need a header such as series,quantity: a column that names the series, and "
        "one or more of quantity, value and sensitivity."
    )


def _position(
    given: dict[str, Any], unpriced: Collection[str], line: int
) -> tuple[str, dict[str, Any]]:
    series, amounts = given.get("series"), [field for field in _AMOUNTS if field in given]
    if series is None or not amounts:
        raise ReadError(
            "a position needs a series, and a quantity, value or sensitivity.", line=line
        )
    field = amounts[-1] if series in unpriced else amounts[0]
    amount, side = given[field], given.get("side")
    if side is not None:
        if fold(side) not in _SIGNS or (amount < 0 < _SIGNS[fold(side)]):
            raise ReadError(
                f"the side {quote(side)} does not suit the amount. Write long or short.", line=line
            )
        amount = abs(amount) * _SIGNS[fold(side)]
    kept = ("fx", "invert_fx", "multiplier") if field == "quantity" else ("fx", "invert_fx")
    return series, {field: amount, **{name: given[name] for name in kept if name in given}}
