"""The client's methods, one for each thing that a program usually asks."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, SupportsFloat, TypeAlias, cast
from urllib.parse import quote

import httpx

from tempervol.client import frames
from tempervol.client.answers import Event, Imported, Model, PortfolioRisk, Reply, Risk, Unit
from tempervol.client.book_calls import BookCalls
from tempervol.client.connection import ApiError, Connection, MaybeDoneError, model_path, waiting
from tempervol.client.frames import File, Json, RowName, Time

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Named: TypeAlias = Mapping[str, SupportsFloat | None]
Row: TypeAlias = SupportsFloat | Named | None

_TIMEOUT = httpx.Timeout(180, connect=10)


class Client(BookCalls):
    """Raises ApiError for a refusal, and httpx's own errors if the service stays out of reach.

    api_key: by default, the variable TEMPERVOL_API_KEY.
    retries: how often to try again after a lost connection, or a 429, 502, 503 or 504.
    wait: the most seconds to wait for posted rows to be applied, before a TimeoutError.
    transport: httpx's, for a proxy or a private certificate authority.
    """

    def __init__(
        self,
        url: str = "http://localhost:8000",
        api_key: str | None = None,
        *,
        retries: int = 5,
        wait: float | None = None,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        key = api_key or os.environ.get("TEMPERVOL_API_KEY")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        http = httpx.Client(base_url=url, headers=headers, timeout=_TIMEOUT, transport=transport)
        self._connection = Connection(http, retries, wait)

    def close(self) -> None:
        self._connection.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def create_model(self, model_id: str, *, unit: Unit, **settings: Any) -> Model:
        """`settings` are the other fields of a model, such as kind, input and series."""
        body = {"id": model_id, "unit": unit, **settings}
        try:
            return cast(Model, self._connection.send("POST", "/v1/models", json=body).json())
        except MaybeDoneError as error:
            if error.status != 409:
                raise
            model = self.model(model_id)
            if model["observations"] or model["pending"] or not _includes(model, body):
                raise
            return model

    def model(self, model_id: str) -> Model:
        """Its settings, status and latest forecast."""
        return cast(Model, self.get(model_id, ""))

    def models(self) -> list[Model]:
        """Every model."""
        return list(self._connection.items("/v1/models", {}))

    def delete_model(self, model_id: str) -> None:
        """Its rows and books go with it."""
        self._connection.delete(model_path(model_id))

    def append(
        self,
        model_id: str,
        data: "Row | Iterable[Row] | Series[Any] | DataFrame",
        *,
        time: Time | Iterable[Time] | None = None,
        covariates: "Named | Iterable[Named] | Series[Any] | DataFrame | None" = None,
        measurements: "Row | Iterable[Row] | Series[Any] | DataFrame" = None,
        mode: Literal["auto", "batch", "sequential"] = "auto",
    ) -> Reply:
        """Posts one row or many, and waits for their results. NaN is a missing value.

        A row is a number, or for a panel a mapping by series. A Series is the rows of one series,
        and a DataFrame those of a panel. Their index gives the times, unless it is of integers.
        For a model with a measure, `measurements` are bars with an open, high and low, or realized
        variances.
        """
        body = {"observations": frames.to_rows(data, time, covariates, measurements), "mode": mode}
        _, reply = self._connection.finish(
            "POST", model_path(model_id, "observations"), {}, json=body
        )
        return cast(Reply, reply)

    def append_many(
        self, rows: "Mapping[str, Row] | Series[Any]", *, time: Time | None = None
    ) -> dict[str, Reply | ApiError]:
        """Posts a row to each of many models, by their ids, and waits for the results.

        A model that refuses its row has an ApiError in place of a reply, and holds up no other.
        """
        body = [
            {"model": str(model_id), **row}
            for model_id, data in rows.items()
            for row in frames.to_rows(data, time, None)
        ]
        deadline, replies = self._connection.deadline(), dict[str, Any]()
        answer = self._connection.send(
            "POST", "/v1/observations", waiting(deadline), json={"observations": body}
        )
        for item in answer.json()["items"]:
            try:
                if item["status"] >= 400:
                    raise ApiError(item["status"], item["detail"])
                reply = item["reply"] or self._connection.follow(item["location"], deadline).json()
            except ApiError as error:
                reply = error
            replies[item["model"]] = reply
        return replies

    def add_series(
        self,
        model_id: str,
        name: str,
        history: "Series[Any] | Iterable[SupportsFloat | None]" = (),
        *,
        time: Iterable[Time] | None = None,
        input: Literal["returns", "prices", "levels"] | None = None,
    ) -> Reply:
        """Adds a series to a panel of the kind auto, with its history or none."""
        body = {"name": name, "observations": frames.to_rows(history, time, None)}
        body |= {"input": input} if input else {}
        path = model_path(model_id, "series")
        return cast(Reply, self._connection.finish("POST", path, {}, json=body)[1])

    def what_if(
        self,
        model_id: str,
        data: "Row | Iterable[Row] | Series[Any] | DataFrame",
        *,
        time: Time | Iterable[Time] | None = None,
        covariates: "Named | Iterable[Named] | Series[Any] | DataFrame | None" = None,
        measurements: "Row | Iterable[Row] | Series[Any] | DataFrame" = None,
    ) -> Reply:
        """What `append` would answer. Nothing is stored."""
        body = {"observations": frames.to_rows(data, time, covariates, measurements)}
        return cast(Reply, self._post(model_id, "what-if", {}, body))

    def correct(
        self,
        model_id: str,
        row: RowName,
        data: Row,
        *,
        time: Time | None = None,
        covariates: Named | None = None,
        measurements: Row = None,
    ) -> Reply:
        """Replaces a row, and waits until the model is recomputed. `time` gives it a new one."""
        (body,) = frames.to_rows([data], time, covariates, measurements)
        path = model_path(model_id, f"observations/{quote(str(frames.row_name(row)), safe='')}")
        return cast(Reply, self._connection.finish("PUT", path, {}, json=body)[1])

    def withdraw(self, model_id: str, *, after: RowName) -> Reply:
        """Takes back the rows after this one, and waits until the model is recomputed."""
        path, query = model_path(model_id, "observations"), {"after": frames.row_name(after)}
        return cast(Reply, self._connection.finish("DELETE", path, query)[1])

    def audit(self, model_id: str) -> list[Json]:
        """The rows and forecasts that corrections have superseded."""
        return list(self._connection.items(model_path(model_id, "audit"), {}))

    def events(
        self,
        after: int = 0,
        *,
        model_id: str | None = None,
        types: str | Sequence[str] | None = None,
        follow: bool = False,
    ) -> Iterator[Event]:
        """Each event after this id, once and in order. With `follow`, it never ends."""
        query = {"model": model_id, "type": types, **(waiting(float("inf")) if follow else {})}
        while True:
            page = self._connection.send("GET", "/v1/events", {**query, "after": after}).json()
            yield from page["items"]
            if not (follow or page["next"]):
                return
            after = page["last"]

    def preview_file(self, file: File, **options: Any) -> Json:
        """How a file would be read, and the model that would suit it. Nothing is stored."""
        content = frames.content_of(file)
        return dict(
            self._connection.send("POST", "/v1/files/preview", options, content=content).json()
        )

    def import_file(self, model_id: str, file: File, **options: Any) -> Imported:
        """Appends what is new in a downloaded file. `options` are those of `/import`."""
        content = frames.content_of(file)
        first, last = self._connection.finish(
            "POST", model_path(model_id, "import"), options, content=content
        )
        if first != last:  # only the first says how the file was read
            tally = {
                name: first[name]
                for name in first.keys() & Imported.__annotations__
                if name not in last
            }
            last |= {**tally, "warnings": first["warnings"] + last["warnings"]}
        return cast(Imported, last)

    def var(
        self,
        model_id: str,
        level: float = 0.99,
        *,
        horizon: int = 1,
        series: str | None = None,
        side: Literal["long", "short"] | None = None,
        as_of: RowName | None = None,
        time: Time | None = None,
        covariates: "Named | Iterable[Named] | DataFrame | None" = None,
    ) -> Risk:
        """VaR and ES. `time` is the next bar's, for a model with a seasonality. `covariates` are
        their future values: one row for every step, or one for each."""
        chosen = {"series": series, "side": side, **frames.forecast_of(as_of, time)}
        query = {"level": level, "horizon": horizon, **chosen}
        if covariates is None:
            return cast(Risk, self.get(model_id, "var", **query))
        steps = [row["values"] for row in frames.to_rows(covariates, None, None)]
        body = {"covariates": steps[0] if len(steps) == 1 else steps}
        return cast(Risk, self._post(model_id, "var", query, body))

    def risks(self, level: float = 0.99, *, horizon: int = 1, search: str = "") -> list[Json]:
        """The VaR, ES and verdict of every model, or of those with `search` in their ids."""
        query = {"level": level, "horizon": horizon, "search": search}
        return list(self._connection.items("/v1/risk", query))

    def portfolio_risk(
        self,
        model_id: str,
        weights: "Mapping[str, float] | Series[Any]",
        level: float = 0.99,
        *,
        horizon: int = 1,
    ) -> PortfolioRisk:
        """VaR, ES and contributions for weights, which are shares. For money, use a book."""
        query, body = {"level": level, "horizon": horizon}, {"weights": frames.by_name(weights)}
        return cast(PortfolioRisk, self._post(model_id, "portfolio/risk", query, body))

    def results(self, model_id: str, *, after: RowName | None = None) -> "DataFrame":
        """The rows with their forecasts and scores. Without pandas, a list of dicts."""
        path = model_path(model_id, "observations")
        return frames.to_frame(self._connection.items(path, {"after": frames.row_name(after)}))

    def volatility(self, model_id: str, *, series: str | None = None) -> "DataFrame":
        """Smoothed, and as forecast a step ahead. Without pandas, a list of dicts."""
        path = model_path(model_id, "volatility")
        return frames.to_frame(self._connection.items(path, {"series": series}))

    def covariance(self, model_id: str, *, horizon: int = 1) -> "DataFrame":
        """Without pandas, a dict of dicts."""
        answer = self.get(model_id, "covariance", horizon=horizon)
        return frames.to_matrix(answer["series"], answer["covariance"])

    def save_results(self, model_id: str, file: str | os.PathLike[str]) -> None:
        """Writes the results as CSV, in which no name can become a spreadsheet's formula."""
        answer = self._connection.send("GET", model_path(model_id, "observations.csv"))
        Path(file).write_bytes(answer.content)

    def get(self, model_id: str, route: str, **query: Any) -> dict[str, Any]:
        """Any other JSON answer about a model, as in `get("demo", "backtest", level=0.975)`."""
        return dict(self._connection.send("GET", model_path(model_id, route), query).json())

    def _post(self, model_id: str, route: str, query: Mapping[str, Any], body: object) -> Any:
        return self._connection.send("POST", model_path(model_id, route), query, json=body).json()


def _includes(whole: Any, part: Any) -> bool:
    """Whether settings that were read back are the ones given, with their defaults filled in."""
    if isinstance(part, Mapping) and isinstance(whole, Mapping):
        return all(_includes(whole.get(name), value) for name, value in part.items())
    return part is None or bool(whole == (list(part) if isinstance(part, tuple) else part))
