"""Simulated data and short forms of the common requests."""

import os
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
import sqlalchemy as sa

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data is not here")


def simulate(steps, seed=0, mu=-0.5, phi=0.97, tau2=0.03):
    """Returns in percent from the basic model."""
    rng = np.random.default_rng(seed)
    x = np.empty(steps)
    level = rng.normal(0, np.sqrt(tau2 / (1 - phi**2)))
    for t in range(steps):
        x[t] = mu + level
        level = phi * level + np.sqrt(tau2) * rng.normal()
    return np.exp(x / 2) * rng.normal(size=steps)


def day(number):
    return str(date(2020, 1, 1) + timedelta(days=number))


def rows(values, first_day=None):
    listed = [{"value": None if value is None else float(value)} for value in values]
    if first_day is not None:
        listed = [{"time": day(first_day + place), **row} for place, row in enumerate(listed)]
    return listed


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def refused(response, status):
    """The problem's detail."""
    assert response.headers["content-type"] == "application/problem+json", response.text
    body = ok(response, status)
    assert body["status"] == status
    return body["detail"]


def register_slow(client, model_id="m"):
    """A model that takes seconds over 200 rows, to be caught at work."""
    return register(client, model_id, sampler={"particles": 8192})


def register(client, model_id="m", **settings):
    """Returns the model's path."""
    body = {"id": model_id, "unit": "percent", "seed": 1, **settings}
    if body.get("kind") != "ensemble":
        body.setdefault("sampler", {"particles": 128})
    response = client.post("/v1/models", json=body)
    ok(response, 201)
    return response.headers["location"]


def load(client, path, values, first_day=None, mode="auto"):
    body = {"observations": rows(values, first_day), "mode": mode}
    return ok(client.post(f"{path}/observations?wait=120", json=body))


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


SERIES = ["A", "B.1", "C", "D d", "E", "F"]
LOADINGS = np.array([[1.2, 0.0], [1.0, 0.7], [0.9, -0.8], [1.4, 0.3], [0.6, 1.0], [1.1, -0.6]])


def simulate_panel(steps, seed=0, loadings=LOADINGS):
    """Returns in percent from the factor model, shaped (steps, series)."""
    series, factors = loadings.shape
    common = np.array([simulate(steps, [seed, k], mu=0) for k in range(factors)])
    own = np.array([simulate(steps, [seed, 100 + s], mu=-1.5) for s in range(series)])
    return (loadings @ common + own).T


def eventually(check, seconds=120):
    """The first true value that `check` gives."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def everything(client, path):
    """All that a model serves of its rows and its cloud."""
    routes = (
        "observations?limit=10000",
        "var?horizon=5",
        "posterior/draws",
        "posterior/history",
        "volatility",
    )
    return [ok(client.get(f"{path}/{route}")) for route in routes]


def sql(url, statement, **values):
    engine = sa.create_engine(url, poolclass=sa.NullPool)
    with engine.begin() as connection:
        result = connection.execute(sa.text(statement), values)
        return result.all() if result.returns_rows else None


def needed_in_ci(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
