"""Databases that releases wrote must open, whole, in every later one.

Never rewrite a file in `released/`. When the stored form changes, add another:

    python -m tests.store.test_released_databases NAME
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from tempervol.api.application import create_app
from tempervol.service.context import Service
from tempervol.settings import Settings
from tests.helpers import day, ok, register, simulate_panel

FOLDER = Path(__file__).parent / "released"
FEW = {"sampler": {"particles": 16}}
MODELS = {
    "prices": {"input": "prices"},
    "skewed": {"mean": "constant", "errors": "skew_t", "leverage": True},
    "diffusion": {"volatility": "ou", "euler_steps": 2, "covariates": ["z"]},
    "regimes": {"kind": "switching_sv"},
    "panel": {"kind": "factor_sv", "series": ["a", "b"]},
    "auto": {"kind": "auto"},
    "pool": {"kind": "ensemble", "members": [{**FEW}, {**FEW, "baseline": "slow"}]},
    "bars": {"kind": "auto", "input": "prices", "measure": "range"},
    "realized": {"measure": "realized_variance"},
    "hourly": {"kind": "auto", "seasonality": "time_of_day"},
    "yield": {"kind": "auto", "input": "levels", "unit": "absolute"},
    "market": {"kind": "auto", "series": ["a", "b"]},
}
BOOK = {"currency": "USD", "positions": {"a": {"value": 1000}, "b": {"value": -400}}}
ROUTES = (
    "observations?after=36",
    "posterior",
    "volatility?after=4&limit=8",
    "audit",
    "backtest?level=0.9",
)


def row(name, t):
    a, b = simulate_panel(41)[t, :2].round(4).tolist()
    data = {
        "prices": {"value": 100 + a},
        "diffusion": {"value": a, "covariates": {"z": b}},
        "bars": {"value": 100 + a, "open": 100, "high": 101 + abs(a), "low": 99 - abs(a)},
        "realized": {"value": a, "realized_variance": a * a + b * b},
        "hourly": {"value": a, "time": f"{day(t // 6)}T{10 + t % 6}:00"},
        "yield": {"value": round(3 + a / 30, 2)},
    }.get(name, {"values": {"a": a, "b": b}} if "series" in MODELS[name] else {"value": a})
    return {"time": day(t), **data}


def serve(database):
    service = Service.open(Settings(database_url=f"sqlite:///{database}"))
    service.database.migrate()
    return TestClient(create_app(service), base_url="http://localhost")


def assert_holds(now, then):
    """A later release may add fields, and round differently."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == pytest.approx(then)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.2.0-final", "0.3.0", "0.3.0-final"])
def test_it_serves_what_it_served_and_takes_a_row_and_a_correction(release, tmp_path):
    database = tmp_path / "kept.db"
    database.write_bytes(gzip.decompress((FOLDER / f"{release}.db.gz").read_bytes()))
    answers = json.loads(gzip.decompress((FOLDER / f"{release}.json.gz").read_bytes()))
    with serve(database) as client:
        for url, answer in answers.items():
            assert_holds(ok(client.get(url)), answer)
        for name in {url.split("/")[3] for url in answers}:
            latest = ok(client.get(f"/v1/models/{name}/posterior/history"))["items"][-1]
            assert_holds(
                latest["parameters"], answers[f"/v1/models/{name}/posterior"]["parameters"]
            )
            url = f"/v1/models/{name}/observations"
            assert 0 < ok(client.post(url, json=row(name, 40)))["results"][0]["u"] < 1
            results = ok(client.put(f"{url}/3", json={**row(name, 0), "time": None}))["results"]
            assert sum(result["u"] is not None for result in results) == 4  # the rest is a batch


def write(release):
    with tempfile.TemporaryDirectory() as folder:
        database, answers = Path(folder, "new.db"), {}
        with serve(database) as client:
            for name, settings in MODELS.items():
                path = register(client, name, **({} if name == "pool" else FEW), **settings)
                for mode, days in (("batch", range(37)), ("sequential", range(37, 40))):
                    body = {"observations": [row(name, t) for t in days], "mode": mode}
                    ok(client.post(f"{path}/observations?wait=600", json=body))
                ok(client.put(f"{path}/observations/38", json={**row(name, 1), "time": None}))
                answers |= {
                    f"{path}/{route}": ok(client.get(f"{path}/{route}")) for route in ROUTES
                }
            ok(client.put(book := "/v1/models/market/books/desk", json=BOOK))
            answers |= {url: ok(client.get(url)) for url in (book, f"{book}/backtest?level=0.9")}
        (FOLDER / f"{release}.db.gz").write_bytes(gzip.compress(database.read_bytes()))
    (FOLDER / f"{release}.json.gz").write_bytes(gzip.compress(json.dumps(answers).encode()))


if __name__ == "__main__":
    write(sys.argv[1])
