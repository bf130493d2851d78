"""A client that openapi-python-client generates from the document works."""

import importlib
import os
import shutil
import subprocess

import pytest

from tests.helpers import needed_in_ci, simulate


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def generated(client, tmp_path, monkeypatch):
    """The generator's pins are not ours, so it has an environment of its own."""
    command = shutil.which(os.environ.get("TEMPERVOL_TEST_GENERATOR", "openapi-python-client"))
    needed_in_ci(command, "set TEMPERVOL_TEST_GENERATOR to the path of openapi-python-client")
    (tmp_path / "openapi.json").write_bytes(client.get("/openapi.json").content)
    (tmp_path / "config.yml").write_text("post_hooks: []")
    options = "--path=openapi.json", "--config=config.yml", "--meta=none", "--output-path=generated"
    ended = subprocess.run(
        [command, "generate", *options], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    said = ended.stdout + ended.stderr  # files are sent as bytes: plain text is for Swagger UI
    assert said.count("WARNING") == said.count("Unsupported content type text/plain"), said
    monkeypatch.syspath_prepend(tmp_path)
    return lambda name="": importlib.import_module(f"generated{name}")


def test_it_registers_posts_and_reads(client, generated):
    types, api = generated(".models"), generated().Client("").set_httpx_client(client)

    def call(name, *path, **arguments):
        return generated(f".api.{name}").sync(*path, client=api, **arguments)

    settings = {"id": "m", "kind": "sv", "unit": "percent", "sampler": {"particles": 32}}
    model = call("models.register_a_model", body=types.SVSpec.from_dict(settings))
    assert (model.sampler.particles, model.input_, model.status) == (32, "returns", "empty")
    rows = types.ManyRows([types.Row(value=value) for value in simulate(12).tolist()])
    reply = call("observations.post_observations", "m", body=rows)
    assert call("forecasts.value_at_risk", "m").var == reply.forecast.var
    assert call("forecasts.value_at_risk", "m", as_of=5).var == reply.results[5].forecast.var
    assert call("forecasts.risk_of_every_model").items[0].var == reply.forecast.var
    assert call("checks.backtest_the_forecasts", "m").kupiec.p_value > 0
    assert len(call("forecasts.simulate_paths", "m", paths=4).paths) == 4

    held = types.Holding.from_dict({"positions": {"m": {"value": 100}}})
    call("books.set_the_positions", "m", "desk", body=held)
    assert call("books.risk_of_a_book", "m", "desk").contributions["m"].value == 100
    shocks, period = {"shocks": {"m": -5}}, {"from": 1, "to": 3}
    shocked, replayed = (
        call("books.stress_a_book", "m", "desk", body=types.Scenario.from_dict(body))
        for body in (shocks, period)
    )
    assert (shocked.expected_pnl, replayed.rows) == (pytest.approx(-5), 3)

    file = generated(".types").File(b"Date,Close\n2026-01-21,101.2\n2026-01-22,101.8\n")
    assert isinstance(call("observations.preview_a_file", body=file), types.Preview)
    problem = call("models.show_a_model", "absent")
    assert (type(problem), problem.status) == (types.Problem, 404)
