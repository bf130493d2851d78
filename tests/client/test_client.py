import subprocess
import sys
from datetime import date
from functools import partial

import httpx
import numpy as np
import pandas as pd
import pytest

from tempervol.client import ApiError, Client, Imported, Model, PortfolioRisk, Reply, Risk
from tempervol.client import connection as connection_module
from tests.helpers import simulate, simulate_panel
from tests.test_docs import blocks

SMALL = {"unit": "percent", "seed": 1, "sampler": {"particles": 64}}
DAYS = pd.bdate_range("2024-01-01", periods=12, name="time")


class Network(httpx.BaseTransport):
    """Leads to the service, but first plays out its `faults`, one for each request."""

    def __init__(self, service):
        self.service, self.faults, self.requests = service, [], []

    def handle_request(self, request):
        self.requests.append(request)
        fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, httpx.Response):
            return fault
        answer = self.service.request(
            request.method, str(request.url), headers=dict(request.headers), content=request.read()
        )
        if fault == "lose the answer":
            raise httpx.ReadError("lost")
        return httpx.Response(answer.status_code, headers=answer.headers, content=answer.content)


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


@pytest.fixture
def network(client):
    return Network(client)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(connection_module, "sleep", taken.append)
    return taken


@pytest.fixture
def api(network, pauses):
    with Client(transport=network, retries=2) as connected:
        yield connected


def test_a_series_goes_in_and_a_frame_comes_out(api, tmp_path):
    returns = pd.Series(simulate(12), DAYS.tz_localize("Asia/Tokyo"))
    returns.iloc[3] = np.nan
    model = api.create_model("^N225", **SMALL)
    api.append("^N225", returns.iloc[:-1].astype("Float64"))
    reply = api.append("^N225", returns.iloc[-1], time=date(2024, 1, 16))
    risk, frame = api.var("^N225"), api.results("^N225")
    assert risk["var"] == reply["forecast"]["var"]
    assert frame.index.tolist() == DAYS.tolist()
    np.testing.assert_array_equal(frame["return"], returns)
    assert frame["forecast.var"].iloc[-1] == reply["results"][0]["forecast"]["var"]
    assert (api.volatility("^N225")["smoothed.volatility"] > 0).all()
    api.save_results("^N225", tmp_path / "results.csv")
    assert pd.read_csv(tmp_path / "results.csv")["u"].tolist() == pytest.approx(
        frame["u"].tolist(), nan_ok=True
    )
    for answer, shape in ((model, Model), (reply, Reply), (risk, Risk)):
        assert shape.__required_keys__ <= answer.keys()


def test_a_frame_is_a_panel(api):
    returns = pd.DataFrame(simulate_panel(12)[:, :2], columns=["A", "B"])
    api.create_model("book", kind="factor_sv", series=["B", "A"], **SMALL)
    api.append("book", returns, mode="batch")
    weights = pd.Series({"A": 0.7, "B": 0.3})
    risk = api.portfolio_risk("book", weights)
    assert risk["volatility"] ** 2 == pytest.approx(
        weights @ api.covariance("book") @ weights, 0.05
    )
    assert PortfolioRisk.__required_keys__ <= risk.keys()
    assert api.results("book", after=10)["returns.A"].to_dict() == {
        t: returns["A"][t - 1] for t in (11, 12)
    }


def test_covariates_are_matched_by_the_index(api):
    market = pd.DataFrame({"market": simulate(12, seed=2)}, DAYS)
    api.create_model("m", covariates=["market"], **SMALL)
    api.append("m", market["market"] + simulate(12) / 10, covariates=market[::-1])
    up, down = (api.var("m", covariates={"market": move})["var"] for move in (5, -5))
    assert up < 0 < down


def test_a_lost_answer_does_nothing_twice(api, network):
    network.faults = ["lose the answer", None, None, "lose the answer"]
    api.create_model("m", **SMALL)
    assert api.append("m", [0.5, -0.3])["observations"] == 2
    assert api.model("m")["observations"] == 2
    network.faults = ["lose the answer"]
    with pytest.raises(ApiError, match="is taken"):
        api.create_model("m", **SMALL)
    network.faults = ["lose the answer"]
    api.delete_model("m")
    assert api.models() == []


def test_it_waits_as_told_and_gives_up_in_the_end(api, network, pauses):
    network.faults = [httpx.Response(429, headers={"Retry-After": "7"}), httpx.Response(503)]
    assert api.models() == []
    assert pauses[0] == 7 > pauses[1] > 0
    network.faults = [httpx.Response(503)] * 4
    with pytest.raises(ApiError) as caught:
        api.models()
    assert (caught.value.status, len(network.faults)) == (503, 1)


def test_a_refusal_is_not_retried_and_the_key_is_sent(network, monkeypatch):
    monkeypatch.setenv("TEMPERVOL_API_KEY", "secret")
    network.faults = [httpx.Response(401, json={"detail": "The key is unknown."})]
    with pytest.raises(ApiError, match="The key is unknown"):
        Client(transport=network).models()
    assert [sent.headers["Authorization"] for sent in network.requests] == ["Bearer secret"]


def test_it_follows_a_job_and_keeps_how_the_file_was_read(api, network, monkeypatch):
    monkeypatch.setattr(connection_module, "_SECONDS_A_WAIT", 0.01)
    api.create_model("m", **SMALL)
    prices = pd.Series(100 * np.exp(simulate(100).cumsum() / 100), name="Close")
    prices[50] = 0
    answer = api.import_file("m", prices.to_csv(index=False).encode(), non_positive="missing")
    assert "/jobs/" in network.requests[-1].url.path
    assert (answer["appended"], answer["observations"]) == (99, 99)
    assert [each["code"] for each in answer["warnings"]] == [
        "non_positive_prices",
        "too_little_data",
    ]
    assert Imported.__required_keys__ <= answer.keys()
    with pytest.raises(TimeoutError, match="/jobs/2"):
        Client(transport=network, wait=0).append("m", simulate(100))


def test_without_pandas_tables_are_lists_and_every_page_is_read(api, monkeypatch):
    api.create_model("m", **SMALL)
    api.append("m", simulate(1001), mode="batch")
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert [row["t"] for row in api.results("m")] == list(range(1, 1002))
    assert api.covariance("m")["m"]["m"] > 0


def test_the_manuals_example(network, monkeypatch, capsys):
    monkeypatch.setattr("tempervol.client.Client", partial(Client, transport=network))
    exec(*blocks("docs/client.md", "python"), {})
    assert "2026-01-09" in capsys.readouterr().out


def test_importing_it_loads_neither_the_engine_nor_pandas():
    script = "import sys, tempervol.client; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
