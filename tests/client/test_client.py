import subprocess
import sys
from datetime import date
from functools import partial

import httpx
import numpy as np
import pandas as pd
import pytest

from tempervol.client import (
    ApiError,
    BookRisk,
    Client,
    Event,
    Imported,
    Model,
    PortfolioRisk,
    Reply,
    Risk,
)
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


def test_a_book_from_a_frame(api):
    prices = pd.DataFrame(
        100 * np.exp(simulate_panel(12)[:, :2].cumsum(0) / 100), DAYS, ["A", "FX"]
    )
    api.create_model("p", kind="factor_sv", series=["A", "FX"], input="prices", **SMALL)
    api.append("p", prices)
    held = pd.DataFrame(
        {
            "quantity": [10, None],
            "value": [None, -5],
            "fx": ["FX", None],
            "invert_fx": [True, None],
        },
        ["A", "FX"],
    )
    api.set_book("p", "my desk", held, currency="USD", time=DAYS[5])
    assert api.book("p", "my desk")["positions"] == {
        "A": {"quantity": 10, "fx": "FX", "invert_fx": True},
        "FX": {"value": -5},
    }
    risk, last = api.book_risk("p", "my desk"), prices.iloc[-1]
    assert BookRisk.__required_keys__ <= set(risk)
    assert risk["value"] == pytest.approx(10 * last["A"] / last["FX"] - 5)
    assert api.book_backtest("p", "my desk", after=DAYS[7])["scored"] == 4
    assert api.stress("p", "my desk", {"FX": 10})["contributions"]["FX"] == pytest.approx(-0.5)
    assert api.replay("p", "my desk", DAYS[3], np.int64(5))["rows"] == 3
    api.delete_book("p", "my desk")
    assert api.books("p") == []


def test_many_models_corrections_and_events(api, monkeypatch):
    for name in ("a", "b"):
        api.create_model(name, **SMALL)
    api.append("a", pd.Series(simulate(11), DAYS[:11]))
    trial = api.what_if("a", -30, time=DAYS[11])
    monkeypatch.setattr(connection_module, "_SECONDS_A_WAIT", 0.001)
    replies = api.append_many(pd.Series({"a": -30, "b": 0.2, "c": 1}), time=DAYS[11])
    assert replies["a"]["forecast"]["var"] == trial["forecast"]["var"]
    assert (replies["b"]["observations"], replies["c"].status) == (1, 404)
    assert [each["var"] for each in api.risks(search="A")] == [trial["forecast"]["var"]]
    *_, breach = api.events(types="breach")
    assert Event.__required_keys__ <= set(breach)
    assert (breach["model"], breach["t"]) == ("a", 12)

    assert api.correct("a", DAYS[11], -0.3)["results"][0]["value"] == -0.3
    assert [row["value"] for row in api.audit("a")] == [-30]
    following = api.events(breach["id"], model_id="a", types=["correction"], follow=True)
    assert next(following)["correction"] == 1
    past = api.var("a", as_of=DAYS[9])
    assert api.withdraw("a", after=DAYS[9])["forecast"]["var"] == past["var"]
    assert next(following)["correction"] == 2


@pytest.mark.parametrize("prefix", ["", "/risk"])
def test_links_are_followed_behind_a_path_prefix(prefix):
    def answer(request):
        assert request.url.path == "/risk/v1/models"
        following = None if request.url.query else f"{prefix}/v1/models?after=1"
        return httpx.Response(200, json={"items": [{}], "next": following})

    with Client("http://localhost/risk", transport=httpx.MockTransport(answer)) as api:
        assert len(api.models()) == 2


def test_bars_and_the_time_of_the_next_one(api):
    hours = pd.date_range("2026-01-05 20:00", periods=30, freq="h", tz="America/New_York")
    close = pd.Series(100 * np.exp(simulate(30).cumsum() / 100), hours)
    bars = pd.DataFrame({"Open": close * 0.999, "High": close * 1.01, "Low": close * 0.99})
    api.create_model("m", input="prices", measure="range", seasonality="time_of_day", **SMALL)
    api.append("m", close[:28], measurements=bars.assign(Volume=1))
    table = api.results("m")
    assert list(table.index) == list(hours[:28])
    assert list(table["high"]) == list(bars["High"][:28])
    assert hours[28].hour == 0
    assert api.var("m", time=hours[28]) == api.var("m")
    api.create_model("rv", measure="realized_variance", **SMALL)
    (row,) = api.append("rv", 0.5, measurements=0.3)["results"]
    assert row["realized_variance"] == 0.3


def test_a_series_is_added_with_its_history(api):
    returns = pd.DataFrame(simulate_panel(12)[:, :3], DAYS, ["A", "B", "C"])
    api.create_model("p", kind="auto", series=["A", "B"], **SMALL)
    api.append("p", returns[["A", "B"]])
    api.add_series("p", "C", returns["C"])
    api.add_series("p", "D")
    variances = np.diag(api.covariance("p"))
    assert np.isnan(variances).tolist() == [False, False, False, True]
