"""Generated requests, valid and not, find no server error. SCHEMATHESIS_EXAMPLES runs more."""

import os
from contextlib import suppress

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis import GenerationMode

from tests.helpers import load, register, simulate

EXAMPLES = int(os.environ.get("SCHEMATHESIS_EXAMPLES", 6))


@pytest.mark.parametrize("mode", GenerationMode, ids=lambda mode: mode.value)
def test_no_request_gets_a_5xx(open_client, mode):
    with open_client(model_memory="32MiB") as client:
        schema = schemathesis.openapi.from_dict(client.get("/openapi.json").json())
        operations = [result.ok() for result in schema.get_all_operations()]
        assert len(operations) > 25
        load(client, register(client, sampler={"particles": 16}), simulate(30))
        statuses = set()
        for operation in sorted(operations, key=lambda each: each.method == "delete"):
            with suppress(Unsatisfiable if mode.is_negative else ()):  # some take no input
                statuses |= exercise(client, operation.as_strategy(generation_mode=mode))
    assert statuses >= {200, 404} if mode.is_positive else 422 in statuses


def exercise(client, cases):
    statuses = set()

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=HealthCheck)
    @given(cases, st.integers(0, 3))
    def check(case, luck):
        if luck < 3 and "id" in (case.path_parameters or {}):
            case.path_parameters["id"] = "m"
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
