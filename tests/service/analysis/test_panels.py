import numpy as np
import pytest

from tests.helpers import SERIES, codes, day, load, ok, refused, register, simulate_panel

RETURNS = simulate_panel(130)


def panel(client, name="p", series=SERIES, **settings):
    return register(
        client, name, kind="factor_sv", series=series, sampler={"particles": 48}, **settings
    )


def post(client, path, table, series=SERIES, mode="sequential", first_day=None):
    listed = np.where(np.isnan(table), None, table).tolist()
    rows = [{"values": dict(zip(series, row, strict=True))} for row in listed]
    if first_day is not None:
        rows = [{**row, "time": day(first_day + place)} for place, row in enumerate(rows)]
    return ok(
        client.post(f"{path}/observations?wait=600", json={"observations": rows, "mode": mode})
    )


@pytest.fixture
def path(client):
    path = panel(client, factors=2)
    post(client, path, RETURNS[:120], mode="batch")
    return path


def test_a_bad_quote_stands_out_given_the_others(client, path):
    before = ok(client.get(f"{path}/var"))
    row = np.array([[2.4, 2.0, 1.8, -2.6, 1.2, np.nan]])
    (result,) = post(client, path, row)["results"]
    given = {name: each["given_others"] for name, each in result["series"].items()}
    assert given.pop("F") is None
    assert max(given, key=lambda name: given[name]["outlier_score"]) == "D d"
    assert given["D d"]["outlier"]
    assert not result["series"]["D d"]["outlier"]
    assert result["forecast"]["var"] == before["var"]
    assert result["returns"]["F"] is None


def test_forecasts_agree_with_each_other(client, path):
    query = "horizon=10"
    matrix = ok(client.get(f"{path}/covariance?{query}"))
    covariance = np.array(matrix["covariance"])
    assert np.diag(matrix["correlation"]) == pytest.approx(1)
    one = ok(client.get(f"{path}/var?{query}&series=C"))
    assert one["volatility"] ** 2 == pytest.approx(covariance[2, 2])

    weights = {"A": 2e6, "C": -1e6}
    risk = ok(client.post(f"{path}/portfolio/risk?{query}", json={"weights": weights}))
    held = np.array([weights.get(name, 0) for name in SERIES])
    assert risk["volatility"] ** 2 == pytest.approx(held @ covariance @ held)
    assert np.trapezoid(risk["pdf"], risk["x"]) == pytest.approx(1, abs=1e-3)
    for measure in ("volatility", "var", "es"):
        assert sum(part[measure] for part in risk["contributions"].values()) == pytest.approx(
            risk[measure]
        )

    free, long, capped = (
        ok(client.get(f"{path}/portfolio/min-variance?{query}&{more}"))
        for more in ("", "long_only=true", "long_only=true&max_weight=0.2")
    )
    equal = ok(client.get(f"{path}/predictive?{query}"))
    assert free["volatility"] <= long["volatility"] <= capped["volatility"] <= equal["volatility"]
    assert 0 <= min(capped["weights"].values()) <= max(capped["weights"].values()) <= 0.2
    assert sum(capped["weights"].values()) == pytest.approx(1)
    assert free["weight_spread"]["A"]["sd"] > 0


def test_each_series_and_factor_has_its_own_reports(client, path):
    results = post(client, path, RETURNS[120:])["results"]
    report = ok(client.get(f"{path}/diagnostics?series=E"))
    assert report["v"]["mean"] == pytest.approx(
        np.mean([row["series"]["E"]["v"] for row in results])
    )
    for query in ("", "series=E", "factor=2"):
        last = ok(client.get(f"{path}/volatility?{query}"))["items"][-1]
        assert 0 < last["smoothed"]["lower"] < last["smoothed"]["upper"]
        assert (last["one_step_ahead"] is None) == ("factor" in query)
    assert {"loading[E,2]", "mu[A]", "factor_phi[1]"} < set(
        ok(client.get(f"{path}/posterior"))["parameters"]
    )


def test_bad_requests_name_what_is_wrong(client, path):
    whole = dict.fromkeys(SERIES, 0.1)
    for row, mention in (
        ({"values": {**whole, "Z": 1}}, "'Z'"),
        ({"values": {"A": 1}}, "'B.1'"),
        ({"values": {**whole, "C": 1e6}}, "in C"),
        ({"values": [1, 2]}, "values"),
        ({"value": 1}, "values"),
    ):
        assert mention in refused(client.post(f"{path}/observations", json=row), 422)
    for route, mention in (
        ("portfolio/min-variance?max_weight=0.1", "cannot add up to 1"),
        ("portfolio/min-variance?min_weight=0.5", "cannot add up to 1"),
        ("var?series=Z", "'Z'"),
        ("volatility?factor=3", "from 1 to 2"),
    ):
        assert mention in refused(client.get(f"{path}/{route}"), 422)
    for weights in ({"Z": 1}, {}):
        refused(client.post(f"{path}/portfolio/risk", json={"weights": weights}), 422)
    for change, mention in (
        ({"series": ["a", "b", "a"]}, "'a' is repeated"),
        ({"factors": 6}, "fewer than"),
        ({"sampler": {"move": "pmmh"}}, "variance"),
        ({"series": [str(n) for n in range(1000)], "sampler": {"particles": 9000}}, "GiB"),
    ):
        body = {"id": "x", "kind": "factor_sv", "unit": "percent", "series": SERIES, **change}
        assert mention in refused(client.post("/v1/models", json=body), 422)


@pytest.mark.parametrize("rows", [30, 130])
def test_degenerate_columns_and_rows_give_finite_answers_and_warnings(client, rows):
    table = RETURNS[:rows].copy()
    table[:, 1], table[:, 2], table[:, 3], table[10], table[:-3, 4] = (
        2 * table[:, 0],
        0,
        np.nan,
        np.nan,
        np.nan,
    )
    path = panel(client)
    post(client, path, table[:-1], mode="batch")
    reply = post(client, path, table[-1:])
    assert {"duplicate_series", "stale_prices", "inactive_series"} <= codes(reply)
    assert 0.2 < reply["forecast"]["var"] < 20
    weights = ok(client.get(f"{path}/portfolio/min-variance"))["weights"]
    assert [weights[name] for name in ("C", "D d", "E")] == [0, 0, 0]
    assert ok(client.get(f"{path}/covariance"))["covariance"][3] == [None] * 6
    assert "no return" in refused(client.get(f"{path}/var?series=C"), 409)


def test_twenty_series_with_ten_rows(client):
    names, table = [f"s{n}" for n in range(20)], simulate_panel(10, loadings=np.ones((20, 1)))
    path = panel(client, series=names)
    assert "too_little_data" in codes(post(client, path, table, names, "batch"))
    assert ok(client.get(f"{path}/portfolio/min-variance?long_only=true"))["var"] > 0


def test_prices_bridge_gaps_and_a_restart_carries_on_exactly(open_client):
    prices = 100 * np.exp(np.cumsum(RETURNS[:12, :3], axis=0) / 100)
    prices[:4, 2], prices[7:9, 0] = np.nan, np.nan
    with open_client() as client:
        steady, stopped = (panel(client, name, SERIES[:3], input="prices") for name in "ab")
        whole = post(client, steady, prices, SERIES[:3], first_day=0)
        post(client, stopped, prices[:8], SERIES[:3], first_day=0)
    with open_client() as client:
        assert (
            post(client, stopped, prices[8:], SERIES[:3], first_day=8)["results"]
            == whole["results"][8:]
        )
    assert whole["results"][9]["returns"]["A"] == pytest.approx(RETURNS[7:10, 0].sum())
    assert [row["returns"]["C"] is None for row in whole["results"][4:6]] == [True, False]


def test_compare_ranks_by_evidence_and_refuses_other_data(client, path):
    post(
        client,
        panel(client, "one", SERIES[::-1], unit="decimal"),
        RETURNS[:120] / 100,
        mode="batch",
    )
    ranking = ok(client.get("/v1/compare?models=one,p"))
    assert [item["id"] for item in ranking["items"]] == ["p", "one"]
    assert -200 < ranking["items"][1]["log_bayes_factor"] < 0
    for name, values in (("x", RETURNS[:30, 0]), ("y", RETURNS[:30, 1]), ("z", RETURNS[:29, 0])):
        load(client, register(client, name), values)
    for models, mention in (("p,x", "series"), ("x,y", "t=1"), ("x,z", "29")):
        assert mention in refused(client.get(f"/v1/compare?models={models}"), 409)
    refused(client.get("/v1/compare?models=p,absent"), 404)
