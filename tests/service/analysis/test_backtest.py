import numpy as np
import pytest

from tests.helpers import (
    codes,
    everything,
    load,
    ok,
    refused,
    register,
    simulate,
    simulate_panel,
    sql,
)

TESTS = "kupiec", "christoffersen", "conditional_coverage", "berkowitz", "acerbi_szekely"


@pytest.mark.parametrize("level", [0.9, 0.99])
def test_it_judges_what_was_served_before_each_row(client, level):
    path, returns = register(client, errors="student_t"), [*simulate(250), -9.0, None, 0.4]
    load(client, path, returns[:220])
    assert codes(ok(client.get(f"{path}/backtest"))) >= {"too_few_scores"}
    served = []
    for value in returns[220:]:
        risk = ok(client.get(f"{path}/var?level={level}"))
        (result,) = load(client, path, [value])["results"]
        if value is not None:
            served.append((result["t"], value, risk["var"], risk["es"], result["log_predictive"]))
    t, y, var, es, scores = np.transpose(served)
    found, breached, tail = ok(client.get(f"{path}/backtest?level={level}")), y < -var, 1 - level
    assert (found["scored"], found["first"], found["last"]) == (32, 221, 253)
    assert (found["breached"], found["breaches"]) == (t[breached].tolist(), breached.sum())
    assert found["expected"] == pytest.approx(32 * tail)
    assert found["log_score"] == pytest.approx(scores.sum())
    close = 1e-9 if level == 0.99 else 0.01  # other levels come from sketches
    assert found["quantile_loss"] == pytest.approx(((tail - breached) * (y + var)).mean(), close)
    z2 = (y / es)[breached].sum() / (32 * tail)
    assert found["acerbi_szekely"]["statistic"] - 1 == pytest.approx(z2, close)
    assert all(0 <= found[name]["p_value"] <= 1 for name in TESTS)
    assert ok(client.get(f"{path}/backtest?after=251"))["scored"] == 1


def test_rows_stored_without_sketches_give_what_they_can(client, database_url):
    path = register(client)
    load(client, path, simulate(30))
    sql(database_url, "UPDATE observations SET sketch = NULL")
    assert ok(client.get(f"{path}/backtest"))["quantile_loss"] > 0
    found = ok(client.get(f"{path}/backtest?level=0.9"))
    assert "not on record" in found["acerbi_szekely"]["note"]
    assert found["kupiec"]["p_value"] > 0
    assert "panel" in refused(client.get(f"{path}/backtest?weights=m:1"), 422)


def test_a_panel_its_series_and_a_fixed_portfolio(client):
    names, table = ["A", "B:1", "C", "D", "E", "F"], simulate_panel(165)
    path = register(client, kind="factor_sv", series=names, factors=2)
    body = [{"values": dict(zip(names, row, strict=True))} for row in table]
    ok(
        client.post(
            f"{path}/observations?wait=120", json={"observations": body[:150], "mode": "batch"}
        )
    )
    books = {
        "": dict.fromkeys(names, 1 / 6),
        "series=C": {"C": 1},
        "weights=A:2,B:1:-1": {"A": 2, "B:1": -1},
        'weights={"C": -1, "F": 1}': {"C": -1, "F": 1},
    }
    var = {query: [] for query in books}
    for row in body[150:]:
        for query, weights in books.items():
            risk = client.post(f"{path}/portfolio/risk?level=0.975", json={"weights": weights})
            var[query].append(ok(risk)["var"])
        ok(client.post(f"{path}/observations?wait=120", json=row))
    for query, weights in books.items():
        y = table[150:] @ [weights.get(name, 0) for name in names]
        loss = ((0.025 - (y < -np.array(var[query]))) * (y + var[query])).mean()
        found = ok(client.get(f"{path}/backtest?level=0.975&{query}"))
        assert (found["scored"], found["quantile_loss"]) == (15, pytest.approx(loss, 0.03))
    for query in (
        "weights=A",
        "weights=A:1,A:2",
        "weights=Z:1",
        "weights=A:nan",
        "weights=A:1&series=A",
    ):
        refused(client.get(f"{path}/backtest?{query}"), 422)


def test_compare_scores_a_common_window_in_one_unit(client):
    returns = simulate(260) + 0.8
    good, poor = register(client, "good", mean="constant"), register(client, "poor", unit="decimal")
    load(client, good, returns[:200])
    load(client, poor, returns[:210] / 100)
    ours, theirs = load(client, good, returns[200:]), load(client, poor, returns[210:] / 100)
    found = ok(client.get("/v1/compare?models=good,poor"))
    assert found["window"] == {"scored": 50, "first": 211, "last": 260}
    assert found["best_forecaster"] == "good"
    best, other = found["items"]
    assert best["log_score"] == pytest.approx(
        sum(r["log_predictive"] for r in ours["results"][10:])
    )
    total = sum(result["log_predictive"] - np.log(100) for result in theirs["results"])
    assert other["log_score"] == pytest.approx(total)
    assert other["diebold_mariano"]["statistic"] < -2
    assert ok(client.get("/v1/compare?models=good,poor&after=260"))["best_forecaster"] is None


FEW = {"sampler": {"particles": 32}}
MEMBERS = [
    {**FEW},
    {**FEW, "errors": "student_t", "leverage": True},
    {**FEW, "kind": "switching_sv", "name": "two"},
]


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"kind": "auto", **FEW}, ["plain", "slow", "asymmetric"]),
        ({"kind": "ensemble", "members": MEMBERS}, ["sv", "sv-student_t-leverage", "two"]),
    ],
    ids=["auto", "ensemble"],
)
def test_a_pool_serves_everything_and_survives_a_restart(open_client, settings, names):
    returns = simulate(52)
    with open_client() as client:
        steady, stopped = (register(client, name, **settings) for name in "ab")
        for path in (steady, stopped):
            load(client, path, returns[:40], mode="batch")
        weights = ok(client.get(steady))["weights"]
        assert (list(weights), sum(weights.values())) == (names, pytest.approx(1))
        assert load(client, steady, returns[40:])["results"][0]["weights"] == weights
    with open_client() as client:
        assert ok(client.get(f"{stopped}/posterior"))["weights"] == weights
        load(client, stopped, returns[40:])
        ok(client.post("/v1/models/import?id=c", json=ok(client.get(f"{steady}/export"))))
        assert (
            everything(client, stopped)
            == everything(client, steady)
            == everything(client, "/v1/models/c")
        )
        for route in ("predictive", "diagnostics", "backtest", "outliers", "covariance"):
            ok(client.get(f"{steady}/{route}"))


@pytest.mark.parametrize(
    ("members", "named"),
    [
        ([], "members"),
        (["food"], "members[0]"),
        ([{"kind": "factor_sv"}], "sv or switching_sv"),
        ([{"name": "a"}, {"id": "a"}], "repeated"),
        ([{"unit": "decimal"}], "unit"),
        ([{"covariates": ["z"]}], "covariates"),
    ],
)
def test_bad_members_are_refused(client, members, named):
    body = {"id": "m", "kind": "ensemble", "unit": "percent", "members": members}
    assert named in refused(client.post("/v1/models", json=body), 422)
