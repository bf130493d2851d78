import json

import numpy as np
import pytest
from typer.testing import CliRunner

from tempervol.cli import main
from tests.helpers import day, ok, simulate_panel
from tests.ingest.helpers import candles, table_text
from tests.support.server import Server, free_port

PRICES = np.round(80 * np.exp(np.cumsum(simulate_panel(32), axis=0) / 100), 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(line):
    return CliRunner().invoke(main, line.split())


def download(folder, prices):
    for name, closes in zip("AB", prices.T, strict=False):
        days = [*map(day, range(len(closes)))]
        (folder / f"{name}.csv").write_text(table_text({"Date": days, "Close": closes}))


def test_a_nightly_push_makes_a_panel_takes_the_final_close_and_fails_on_the_verdict(folder):
    (folder / "held.csv").write_text("series,quantity\nA,100\nB,-50")
    provisional = PRICES[:30].copy()
    provisional[-1, 0] += 0.3
    download(folder, provisional)
    with Server(folder) as server:
        push = f"push desk A.csv B.csv --url {server.client.base_url} --json"
        assert "--create" in run(push).stderr
        assert json.loads(run(f"{push} --create").stdout)["appended"] == 30
        download(folder, PRICES)
        result = run(f"{push} --accept-revisions --positions held.csv --fail-on caution")
        answer = json.loads(result.stdout)
        assert (result.exit_code, answer["appended"], answer["replaced"]) == (3, 2, 1)
        assert answer["book"]["value"] == pytest.approx(PRICES[-1, :2] @ [100, -50])
        rows = ok(server.client.get("/v1/models/desk/observations?after=0"))["items"]
        assert [row["values"]["A"] for row in rows] == [*PRICES[1:, 0]]
        assert run(f"{push} --fail-on unreliable").exit_code == 0


def test_a_push_to_no_service_says_so(folder):
    download(folder, PRICES)
    result = run(f"push desk A.csv --url http://127.0.0.1:{free_port()}")
    assert (result.exit_code, "No service answers" in result.stderr) == (1, True)


def test_several_files_get_auto_unless_factors_are_asked_for(folder):
    download(folder, PRICES[:8])
    for flags, kind in (("", "auto"), ("--factors 1", "factor_sv")):
        answer = json.loads(run(f"forecast A.csv B.csv --json {flags}").stdout)
        assert (answer["kind"], [*answer["series"]]) == (kind, ["A", "B"])
    assert run("forecast A.csv B.csv --factors 2").exit_code == 1


def test_a_forecast_uses_highs_and_lows_and_says_so(folder):
    (folder / "bars.csv").write_text(table_text({"Date": [*map(day, range(20))], **candles(20)}))
    assert "high and low" in run("forecast bars.csv --kind sv").stdout
    assert "high and low" not in run("forecast bars.csv --kind sv --no-measure").stdout


def test_the_version_is_printed():
    assert run("--version").stdout.startswith("tempervol 0.")
