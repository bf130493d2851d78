"""A book of 389 US stocks on a real server, a what-if, and a list of 10,000 models."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import figure
from benchmarks.service import load, timed
from tempervol.store import models
from tempervol.store.database import Database
from tests.support.reference import file, food
from tests.support.server import Server

FITTED, POSTED, LISTED = 1000, 10, 10_000


def wide_book(server: Server) -> None:
    """Each figure is asked for just after a new row, so no forecast is left from before."""
    returns = pd.read_csv(file("data/us_stocks.csv.gz"), index_col=0)[-FITTED - POSTED - 1 :]
    prices, path = 100 * (1 + returns / 100).cumprod(), "/v1/models/us"
    rows = [{"time": time, "values": row} for time, row in prices.to_dict("index").items()]
    names, book = list(prices), f"{path}/books/desk"
    settings = {"id": "us", "kind": "auto", "unit": "percent", "input": "prices", "seed": 1}
    timed(server, "POST", "/v1/models", {**settings, "series": names})
    timed(server, "POST", f"{path}/observations?wait=3600", {"observations": rows[:-POSTED]})
    quantities = np.random.default_rng(1).normal(300, 1000, len(names)).round().tolist()
    positions = {name: {"quantity": each} for name, each in zip(names, quantities, strict=True)}
    held = {"currency": "USD", "positions": positions}
    figure("389 positions: setting them, on 1000 rows", timed(server, "PUT", book, held), "ms")
    figure("389 positions: the first risk", timed(server, "GET", f"{book}/risk"), "ms", most=300)

    asked = {
        "risk": ("GET", f"{book}/risk", None),
        "risk over 10 days": ("GET", f"{book}/risk?horizon=10", None),
        "a shock to one stock": ("POST", f"{book}/stress", {"shocks": {names[0]: -10}}),
        "a replay of 250 days": ("POST", f"{book}/stress", {"from": 501, "to": 750}),
    }
    times: dict[str, list[float]] = {label: [] for label in asked}
    for row in rows[-POSTED:]:
        timed(server, "POST", f"{path}/observations?wait=3600", row)
        for label, request in asked.items():
            times[label].append(timed(server, *request))
    for label, each in times.items():
        figure(f"389 positions: {label}, median", float(np.median(each)), "ms", most=300)
    risk = server.client.get(f"{book}/risk").json()
    figure(
        "389 positions: Monte Carlo error of the VaR",
        100 * risk["standard_error"] / risk["var"],
        "%",
    )


def what_if(server: Server) -> None:
    returns, pairs = food(), []
    path = load(server, "food", returns[:1000], kind="auto")
    for value in returns[1000:1050].tolist():
        routes = "what-if", "observations?wait=3600"
        pairs.append(
            [timed(server, "POST", f"{path}/{route}", {"value": value}) for route in routes]
        )
    trial, post = np.median(pairs, axis=0)
    figure("what-if of one series: median", trial, "ms")
    figure("what-if over a post: median", trial / post, most=2)


def long_list(server: Server) -> None:
    """The models are copies of one, with no rows: the list reads none."""
    database = Database(f"sqlite:///{server.folder}/tempervol.db")
    with database.writing() as connection:
        model = models.by_id(connection, "food")
        for number in range(LISTED):
            name = f"copy-{number}"
            models.add(connection, name, {**model.settings, "id": name}, model.summary)
    database.close()
    for query in ("sort=id", "sort=var&descending=true", "search=99"):
        times = [timed(server, "GET", f"/v1/risk?{query}") for _ in range(5)]
        figure(f"/v1/risk?{query}, of 10,000: median", float(np.median(times)), "ms")


def main() -> None:
    with tempfile.TemporaryDirectory(dir=".") as name, Server(Path(name).resolve()) as server:
        what_if(server)
        wide_book(server)
        long_list(server)
