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
}
ROUTES = (
    "observations?after=36",
    "posterior",
    "volatility?after=4&limit=8",
    "audit",
    "backtest?level=0.9",
)


def row(name, t):
    a, b = simulate_panel(41)[t, :2].round(4).tolist()
    data = (
        {"values": {"a": a, "b": b}} if name == "panel" else {"value": a + 100 * (name == "prices")}
    )
    return {"time": day(t), **data, **({"covariates": {"z": b}} if name == "diffusion" else {})}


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


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.2.0-final"])
def test_it_serves_what_it_served_and_takes_a_row_and_a_correction(release, tmp_path):
    database = tmp_path / "kept.db"
    database.write_bytes(gzip.decompress((FOLDER / f"{release}.db.gz").read_bytes()))
    answers = json.loads(gzip.decompress((FOLDER / f"{release}.json.gz").read_bytes()))
    with serve(database) as client:
        for url, answer in answers.items():
            assert_holds(ok(client.get(url)), answer)
        for name in {url.split("/")[3] for url in answers}:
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
        (FOLDER / f"{release}.db.gz").write_bytes(gzip.compress(database.read_bytes()))
    (FOLDER / f"{release}.json.gz").write_bytes(gzip.compress(json.dumps(answers).encode()))


if __name__ == "__main__":
    write(sys.argv[1])
