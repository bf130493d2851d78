"""Generated requests, valid and not, find no server error. SCHEMATHESIS_EXAMPLES runs more."""

import os
from contextlib import suppress

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from tests.helpers import day, load, ok, register, simulate, simulate_panel

EXAMPLES = int(os.environ.get("SCHEMATHESIS_EXAMPLES", 6))
SERIES = {"m": "m", "p": "A"}  # one of each model


@pytest.mark.parametrize("mode", GenerationMode, ids=lambda mode: mode.value)
def test_no_request_gets_a_5xx(open_client, mode):
    with open_client(model_memory="32MiB") as client:
        schema = schemathesis.openapi.from_dict(client.get("/openapi.json").json())
        operations = [result.ok() for result in schema.get_all_operations()]
        assert len(operations) > 25
        prepare(client)
        statuses = set()
        for operation in sorted(operations, key=lambda each: each.method == "delete"):
            with suppress(Unsatisfiable if mode.is_negative else ()):  # some take no input
                statuses |= exercise(client, operation.as_strategy(generation_mode=mode))
    assert statuses >= {200, 404} if mode.is_positive else 422 in statuses


def prepare(client):
    """A model of one series and a panel, each with a book."""
    small, returns = {"sampler": {"particles": 16}}, simulate_panel(30)[:, :2]
    load(client, register(client, **small), simulate(30), 0)
    panel = register(client, "p", kind="auto", series=["A", "B"], input="prices", **small)
    prices = (100 * np.exp(returns.cumsum(axis=0) / 100)).tolist()
    rows = [{"time": day(k), "values": {"A": a, "B": b}} for k, (a, b) in enumerate(prices)]
    ok(client.post(f"{panel}/observations?wait=120", json={"observations": rows}))
    for model, series in SERIES.items():
        ok(client.put(f"/v1/models/{model}/books/b", json={"positions": {series: {"value": -9}}}))


def aim(case, model):
    """At things that exist, so that the request gets past a 404."""
    for name, value in (("id", model), ("name", "b")):
        if name in (case.path_parameters or {}):
            case.path_parameters[name] = value
    for name in ("positions", "shocks", "weights") if isinstance(case.body, dict) else ():
        if isinstance(by_series := case.body.get(name), dict) and by_series:
            case.body[name] = {SERIES[model]: next(iter(by_series.values()))}


def exercise(client, cases):
    statuses = set()

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=HealthCheck)
    @given(cases, st.sampled_from([*SERIES, *SERIES, None]))
    def check(case, model):
        if model:
            aim(case, model)
        if isinstance(case.query, dict) and "wait" in case.query and case.path == "/v1/events":
            case.query["wait"] = 0  # none would come
        sent = case.as_transport_kwargs(base_url="http://localhost")
        if isinstance(sent.get("data"), bytes | str):
            sent["content"] = sent.pop("data")
        sent.pop("cookies", None)
        sent["headers"] = {k: str(v).encode("latin-1") for k, v in sent["headers"].items()}
        response = client.request(**sent)
        assert response.status_code < 500, response.text
        statuses.add(response.status_code)

    check()
    return statuses
