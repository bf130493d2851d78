"""The client's methods for books."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import quote

from tempervol.client import frames
from tempervol.client.answers import BookRisk
from tempervol.client.connection import Connection, model_path
from tempervol.client.frames import File, Json, RowName, Time

if TYPE_CHECKING:
    from pandas import DataFrame, Series


class BookCalls:
    _connection: Connection

    def set_book(
        self,
        model_id: str,
        name: str,
        positions: "Mapping[str, Mapping[str, Any]] | DataFrame",
        *,
        currency: str | None = None,
        time: Time | None = None,
        replace: bool = False,
    ) -> Json:
        """`positions` are like `{"AAPL": {"quantity": 1000}}`, or a frame with a row for each.

        They are held from `time` on. With `replace`, the book forgets its earlier positions.
        """
        body = {
            "currency": currency,
            "time": frames.row_name(time),
            "positions": frames.to_positions(positions),
        }
        path = _path(model_id, name)
        return dict(self._connection.send("PUT", path, {"replace": replace}, json=body).json())

    def import_positions(
        self, model_id: str, name: str, file: File, *, replace: bool = False, **options: Any
    ) -> Json:
        """As `set_book`, from a table with a row for each position."""
        path, query = f"{_path(model_id, name)}/import", {"replace": replace, **options}
        return dict(
            self._connection.send("POST", path, query, content=frames.content_of(file)).json()
        )

    def book(self, model_id: str, name: str, *, as_of: RowName | None = None) -> Json:
        """Its positions: the latest, or those held after a past row."""
        return self._read(_path(model_id, name), as_of=frames.row_name(as_of))

    def books(self, model_id: str) -> list[Json]:
        """The names and currencies of a model's books."""
        return list(self._connection.items(model_path(model_id, "books"), {}))

    def delete_book(self, model_id: str, name: str) -> None:
        """Its earlier positions go with it."""
        self._connection.delete(_path(model_id, name))

    def book_risk(
        self,
        model_id: str,
        name: str,
        level: float = 0.99,
        *,
        horizon: int = 1,
        as_of: RowName | None = None,
        time: Time | None = None,
    ) -> BookRisk:
        """VaR, ES and contributions, in money. `as_of` and `time` are as for `var`."""
        path, chosen = f"{_path(model_id, name)}/risk", frames.forecast_of(as_of, time)
        return cast(BookRisk, self._read(path, level=level, horizon=horizon, **chosen))

    def book_backtest(
        self, model_id: str, name: str, level: float = 0.99, *, after: RowName | None = None
    ) -> Json:
        """The tests of its VaR, with each row's P&L on the positions held before it."""
        path = f"{_path(model_id, name)}/backtest"
        return self._read(path, level=level, after=frames.row_name(after))

    def stress(
        self,
        model_id: str,
        name: str,
        shocks: "Mapping[str, float] | Series[Any]",
        *,
        horizon: int = 1,
        as_of: RowName | None = None,
        time: Time | None = None,
    ) -> Json:
        """`shocks` are simple returns in percent, or for a level its change."""
        body, chosen = {"shocks": frames.by_name(shocks)}, frames.forecast_of(as_of, time)
        return self._stress(model_id, name, body, horizon=horizon, **chosen)

    def replay(self, model_id: str, name: str, first: RowName, last: RowName) -> Json:
        """The P&L of today's positions over these past rows."""
        period = {"from": frames.row_name(first), "to": frames.row_name(last)}
        return self._stress(model_id, name, period)

    def _read(self, path: str, **query: Any) -> Json:
        return dict(self._connection.send("GET", path, query).json())

    def _stress(self, model_id: str, name: str, body: Json, **query: Any) -> Json:
        path = f"{_path(model_id, name)}/stress"
        return dict(self._connection.send("POST", path, query, json=body).json())


def _path(model_id: str, name: str) -> str:
    if not name.strip(".") or "/" in name:
        raise ValueError(f"{name!r} is not a book's name")
    return model_path(model_id, f"books/{quote(name, safe='')}")
