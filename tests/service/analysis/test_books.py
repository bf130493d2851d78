"""Books over HTTP: what is stored, and money figures against the model's own paths and rows."""

import numpy as np
import pytest

from tests.helpers import codes, day, load, ok, refused, register, simulate, simulate_panel

NAMES = ["AAPL", "Oil", "SAP", "EURUSD", "DGS10"]
INPUTS = dict.fromkeys(NAMES, "prices") | {"DGS10": "levels"}
POSITIONS = {
    "AAPL": {"quantity": 1000},
    "Oil": {"value": -184_050},
    "SAP": {"quantity": 50, "multiplier": 10, "fx": "EURUSD"},
    "DGS10": {"sensitivity": -85_000},
}
BATCH, ROWS = 260, 300


def levels():
    returns = simulate_panel(ROWS)[:, :5] * [0.01, 0.02, 0.01, 0.004, 0.05]
    paths = np.vstack((np.zeros(5), returns)).cumsum(axis=0)
    return np.column_stack((np.exp(paths[:, :4]) * [200, 70, 120, 1.1], 4 + paths[:, 4]))


LEVELS = levels()


def post(client, path, first, stop, table=LEVELS):
    rows = [
        {"time": day(t), "values": dict(zip(NAMES, table[t].tolist(), strict=True))}
        for t in range(first, stop)
    ]
    return ok(client.post(f"{path}/observations?wait=120", json={"observations": rows}))


def panel(client, kind):
    path = register(client, kind, kind=kind, series=NAMES, input=INPUTS, sampler={"particles": 32})
    post(client, path, 0, BATCH + 1)
    post(client, path, BATCH + 1, ROWS + 1)
    return path


def put(client, path, positions, name="desk", query="", **more):
    body = {"currency": "USD", "positions": positions, **more}
    ok(client.put(f"{path}/books/{name}{query}", json=body))
    return f"{path}/books/{name}"


def pnl(before, after):
    """Of POSITIONS, from the levels themselves."""
    before, after = before.T, after.T
    return np.transpose(
        [
            1000 * (after[0] - before[0]),
            -184_050 * (after[1] / before[1] - 1),
            500 * (after[2] * after[3] - before[2] * before[3]),
            -85_000 * (after[4] - before[4]),
        ]
    )


@pytest.fixture(scope="module", params=["auto", "factor_sv"])
def desk(shared_client, request):
    path = panel(shared_client, request.param)
    return shared_client, path, put(shared_client, path, POSITIONS)


@pytest.mark.parametrize("horizon", [1, 10])
def test_risk_matches_the_models_paths_revalued(desk, horizon):
    client, path, book = desk
    answer, count = ok(client.get(f"{book}/risk?level=0.95&horizon={horizon}")), 30_000
    paths = ok(client.get(f"{path}/simulate?horizon={horizon}&paths={count}"))
    totals, now = np.sum(paths["paths"], axis=1), LEVELS[-1]
    parts = pnl(
        now, np.column_stack((now[:4] * np.exp(totals[:, :4] / 100), now[4] + totals[:, 4]))
    )
    total = parts.sum(axis=1)
    tail = parts[total < np.quantile(total, 0.05)]
    assert answer["value"] == pytest.approx(1000 * now[0] - 184_050 + 500 * now[2] * now[3])
    assert answer["volatility"] == pytest.approx(total.std(), rel=0.03)
    assert (total < -answer["var"]).mean() == pytest.approx(0.05, abs=4 * (0.0475 / count) ** 0.5)
    for own, beyond in zip(answer["contributions"].values(), tail.T, strict=True):
        error = np.hypot(beyond.std() / len(beyond) ** 0.5, own["es_standard_error"])
        assert own["es"] == pytest.approx(-beyond.mean(), abs=4 * error)
    assert answer == ok(client.get(f"{book}/risk?level=0.95&horizon={horizon}"))


def test_historical_simulation_and_replay_use_todays_positions(desk):
    client, _, book = desk
    now = LEVELS[-1]

    def moved(before, after):
        scaled = now[:4] * after[..., :4] / before[..., :4]
        return np.concatenate((scaled, now[4] + after[..., 4:] - before[..., 4:]), axis=-1)

    daily, answer = pnl(now, moved(LEVELS[:-1], LEVELS[1:])).sum(1), ok(client.get(f"{book}/risk"))
    assert answer["historical_var"] == pytest.approx(-np.sort(daily[-250:])[2])
    first, last = (answer["stressed_period"][end]["t"] for end in ("first", "last"))
    worst = -np.sort(daily[first - 1 : last])
    assert answer["stressed_es"] == pytest.approx((worst[:6].sum() + worst[6] / 4) / 6.25)

    replay = ok(client.post(f"{book}/stress", json={"from": day(100), "to": day(130)}))
    assert replay["pnl"] == pytest.approx(pnl(now, moved(LEVELS[99], LEVELS[130])).sum())
    assert (replay["rows"], codes(replay) & {"partial_replay"}) == (31, set())
    assert replay == ok(client.post(f"{book}/stress", json={"from": 100, "to": 130}))
    early = ok(client.post(f"{book}/stress", json={"from": "2008-09-01", "to": day(5)}))
    assert "partial_replay" in codes(early)
    before = {"from": "2008-09-01", "to": "2008-12-31"}
    assert day(1) in refused(client.post(f"{book}/stress", json=before), 422)


def test_shocks_move_the_others_as_in_paths_that_come_near_them(desk):
    client, path, book = desk
    answer = ok(client.post(f"{book}/stress", json={"shocks": {"Oil": -3}}))
    moves = 100 * np.expm1(np.array(ok(client.get(f"{path}/simulate?paths=60000"))["paths"]) / 100)
    near = moves[np.abs(moves[:, 0, 1] + 3) < 0.2, 0, 0]
    band, error = answer["move_bands"]["AAPL"], 4 / len(near) ** 0.5
    assert answer["moves"]["Oil"] == -3
    assert answer["moves"]["AAPL"] == pytest.approx(near.mean(), abs=error * near.std())
    assert -near.mean() > error * near.std()
    within = (band["lower"] < near) & (near < band["upper"])
    assert within.mean() == pytest.approx(0.9, abs=error * 0.3)
    assert answer["contributions"]["Oil"] == pytest.approx(0.03 * 184_050)
    assert answer["lower"] < answer["expected_pnl"] < answer["upper"]
    shocks = dict(zip(NAMES, [-10, 20, -100, 5, 0.25], strict=True))
    whole = ok(client.post(f"{book}/stress", json={"shocks": shocks}))
    after = LEVELS[-1] * [0.9, 1.2, 0, 1.05, 1] + [0, 0, 0, 0, 0.25]
    expected = pytest.approx(pnl(LEVELS[-1], after).sum())
    assert whole["lower"] == whole["expected_pnl"] == whole["upper"] == expected
    for body in ({"shocks": {"Oil": -101}}, {"shocks": {"Gas": 1}}, {"from": 1}, {}):
        refused(client.post(f"{book}/stress", json=body), 422)


def test_the_backtest_uses_the_positions_held_on_each_day(desk):
    client, path, _ = desk
    book = put(client, path, POSITIONS, "changing", time=day(265))
    put(client, path, {"Oil": {"quantity": -10}}, "changing", time=day(290))
    put(client, path, {}, "changing", time=day(280))
    tested = ok(client.get(f"{book}/backtest?level=0.8"))
    rows = {row["t"]: row for row in tested["rows"]}
    assert [*rows] == [*range(266, 281), *range(291, 301)]
    expected = [*pnl(LEVELS[265:280], LEVELS[266:281]).sum(1), *-10 * np.diff(LEVELS[290:, 1])]
    assert [row["pnl"] for row in rows.values()] == pytest.approx(expected)
    assert tested["breached"] == [t for t, row in rows.items() if row["pnl"] < -row["var"]] != []
    assert tested["breached_times"] == [*map(day, tested["breached"])]
    assert ok(client.get(f"{book}?as_of={day(279)}"))["positions"] == POSITIONS
    assert ok(client.get(book))["positions"] == {"Oil": {"quantity": -10}}


def test_the_backtests_var_is_the_one_that_was_served(shared_client):
    client, sampler = shared_client, {"particles": 64}
    path = register(client, "served", kind="factor_sv", series=NAMES, input=INPUTS, sampler=sampler)
    post(client, path, 0, 201)
    book = put(client, path, POSITIONS)
    served = ok(client.get(f"{book}/risk"))
    post(client, path, 201, 202)
    (row,) = ok(client.get(f"{book}/backtest"))["rows"]
    assert (row["var"], row["es"]) == pytest.approx((served["var"], served["es"]), rel=0.05)
    put(client, path, {"Oil": {"value": 1}})
    past = ok(client.get(f"{book}/risk?as_of={day(200)}"))
    assert past | {"warnings": None} == served | {"warnings": None}


@pytest.mark.parametrize("unit", ["percent", "decimal"])
@pytest.mark.parametrize("return_type", ["log", "simple"])
def test_one_series_in_money_is_its_quantile_revalued(shared_client, unit, return_type):
    client, name, size = (
        shared_client,
        f"{unit}-{return_type}",
        {"percent": 100, "decimal": 1}[unit],
    )
    path = register(client, name, unit=unit, return_type=return_type, errors="skew_t")
    returns = simulate(80) * 0.06 * size
    load(client, path, returns[:60], mode="batch")
    load(client, path, returns[60:])
    for value, side, probability in ((1e5, "long", "0.01"), (-1e5, "short", "0.99")):
        book = put(client, path, {name: {"value": value}}, side)
        quantile = ok(client.get(f"{path}/predictive"))["quantiles"][probability] / size
        loss = -value * (np.expm1(quantile) if return_type == "log" else quantile)
        answer, own = ok(client.get(f"{book}/risk")), ok(client.get(f"{path}/var?side={side}"))
        assert answer["var"] == pytest.approx(loss, rel=2e-4)
        assert 1e5 * own["loss_fraction"] == pytest.approx(loss, rel=1e-6)
        assert answer["return_type"] == return_type
        tested = ok(client.get(f"{book}/backtest?level=0.8"))
        same = ok(client.get(f"{path}/backtest?level=0.8&side={side}"))["breached"]
        assert [row["t"] for row in tested["rows"] if row["pnl"] < -row["var"]] == same != []
    far = ok(client.get(f"{path}/books/long/risk?horizon=250&level=0.9999"))
    assert 0.9e5 < far["var"] <= far["es"] <= 1e5 * (1 + 1e-12)


def test_simple_returns_compound(shared_client):
    client, path = shared_client, register(shared_client, "compound", return_type="simple")
    load(client, path, 4 * simulate(200))
    paths = np.array(ok(client.get(f"{path}/simulate?horizon=40&paths=20000"))["paths"])
    growth = np.prod(1 + paths / 100, axis=1) - 1
    for side, losses in (("long", -growth), ("short", growth)):
        answer = ok(client.get(f"{path}/var?horizon=40&level=0.95&side={side}"))
        assert (losses > answer["loss_fraction"]).mean() == pytest.approx(0.05, abs=0.007)


def test_a_price_that_goes_below_zero_is_held_as_a_level(shared_client):
    client, prices = shared_client, 3 + simulate(60).cumsum() - np.linspace(0, 20, 60)
    path = register(client, "CL", unit="absolute", input="levels")
    load(client, path, prices, mode="batch")
    book = put(client, path, {"CL": {"quantity": 2, "multiplier": 1000}})
    answer, own = ok(client.get(f"{book}/risk")), ok(client.get(f"{path}/var"))
    assert answer["value"] == pytest.approx(2000 * prices[-1])
    assert (answer["var"], answer["es"]) == pytest.approx(
        (2000 * own["var"], 2000 * own["es"]), 3e-4
    )
    assert own["loss_fraction"] is None


@pytest.mark.parametrize(
    ("positions", "complaint"),
    [
        ({"aapl": {"value": 1}}, "Did you mean 'AAPL'"),
        ({"AAPL": {"value": 1, "quantity": 1}}, "exactly one"),
        ({"AAPL": {"sensitivity": 1}}, "needs a series of levels"),
        ({"DGS10": {"value": 1}}, "Give a sensitivity"),
        ({"SAP": {"value": 1, "fx": "DGS10"}}, "exchange rate"),
        ({"SAP": {"value": 1, "multiplier": 2}}, "goes with a quantity"),
    ],
)
def test_a_position_that_cannot_be_valued_is_refused(desk, positions, complaint):
    client, _, book = desk
    assert complaint in refused(client.put(book, json={"positions": positions}), 422)
    assert ok(client.get(book))["positions"] == POSITIONS


def test_weights_that_look_like_money_are_warned_of(desk):
    client, path, _ = desk
    for weights, warned in (({"AAPL": 1e5}, True), ({"AAPL": 2, "Oil": -1}, False)):
        answer = ok(client.post(f"{path}/portfolio/risk", json={"weights": weights}))
        assert ("weights_look_like_money" in codes(answer)) == warned


def test_equal_weights_on_prices_and_yields_are_warned_of(desk):
    client, path, book = desk
    for route in ("var?", "var?as_of=290&", "predictive?", "term-structure?horizons=1&"):
        assert "mixed_inputs" in codes(ok(client.get(f"{path}/{route}")))
        assert "mixed_inputs" not in codes(ok(client.get(f"{path}/{route}series=Oil")))
    assert "mixed_inputs" not in codes(ok(client.get(f"{book}/risk")))


def test_a_series_added_later_is_tested_from_when_it_joined(shared_client):
    client, names = shared_client, NAMES[:2]
    path = register(client, "grown", kind="auto", series=names, input="prices", sampler={})

    def post_rows(days, names):
        rows = [{"time": day(t), "values": dict(zip(names, LEVELS[t], strict=False))} for t in days]
        ok(client.post(f"{path}/observations?wait=120", json={"observations": rows}))

    post_rows(range(40), names)
    ok(client.get(f"{put(client, path, {'AAPL': {'quantity': 1}})}/risk"))
    history = [{"time": day(t), "value": LEVELS[t, 2]} for t in range(40)]
    ok(client.post(f"{path}/series?wait=120", json={"name": "SAP", "observations": history}))
    book = put(client, path, {"SAP": {"quantity": 2}, "Oil": {"quantity": -1}}, "new")
    assert ok(client.get(f"{book}/risk"))["value"] == pytest.approx(LEVELS[39, :3] @ [0, -1, 2])
    post_rows(range(40, 45), NAMES[:3])
    rows = ok(client.get(f"{book}/backtest"))["rows"]
    expected = np.diff(LEVELS[39:45, :3], axis=0) @ [0, -1, 2]
    assert [row["t"] for row in rows] == [*range(40, 45)]
    assert [row["pnl"] for row in rows] == pytest.approx(expected)


def test_after_a_split_a_quantity_is_valued_at_the_quoted_price(shared_client):
    client, path = shared_client, register(shared_client, "split", input="prices")
    prices = LEVELS[:32, 0]

    def download(rows, ratio):
        lines = [f"{day(t)},{price / ratio}" for t, price in enumerate(prices[:rows])]
        ok(client.post(f"{path}/import?wait=120", content="\n".join(["Date,Close", *lines])))

    download(28, 1)
    book = put(client, path, {"split": {"quantity": 10}})
    download(29, 10)
    put(client, path, {"split": {"quantity": 100}})
    download(31, 10)
    ok(client.post(f"{path}/observations", json={"time": day(31), "value": prices[31]}))
    ok(client.post("/v1/models/import?id=moved&wait=120", json=ok(client.get(f"{path}/export"))))
    for each in (book, "/v1/models/moved/books/desk"):
        assert ok(client.get(f"{each}/risk"))["value"] == pytest.approx(10 * prices[31])
        rows = ok(client.get(f"{each}/backtest?after=25"))["rows"]
        assert [row["pnl"] for row in rows] == pytest.approx(10 * np.diff(prices[25:]))


def test_absent_stale_and_corrected_prices(client):
    path = register(client, kind="factor_sv", series=NAMES, input=INPUTS, sampler={"particles": 16})
    book, table = put(client, path, POSITIONS), LEVELS.astype(object)
    assert "needs a price" in refused(client.get(f"{book}/risk"), 409)
    table[19:, 0] = None
    post(client, path, 0, 21, table)
    answer = ok(client.get(f"{book}/risk"))
    assert f"AAPL (last known at {day(18)})" in str(answer["warnings"])
    assert answer["contributions"]["AAPL"]["value"] == pytest.approx(1000 * LEVELS[18, 0])
    row = {"values": dict(zip(NAMES, LEVELS[20].tolist(), strict=True))}
    ok(client.put(f"{path}/observations/20", json=row))
    answer = ok(client.get(f"{book}/risk"))
    assert "stale_price" not in codes(answer)
    assert answer["contributions"]["AAPL"]["value"] == pytest.approx(1000 * LEVELS[20, 0])


def test_books_are_changed_listed_and_deleted(client):
    path = register(client, sampler={"particles": 16})
    assert "needs a price" in refused(
        client.put(f"{path}/books/a", json={"positions": {"m": {"quantity": 1}}}), 422
    )
    load(client, path, simulate(6))
    book = put(client, path, {"m": {"value": 100}}, "my desk")
    put(client, path, {"m": {"value": -200}}, "my desk")
    load(client, path, [1.0])
    assert [each["t"] for each in ok(client.get(book))["history"]] == [None, 6]
    *_, before, after = ok(client.get(f"{book}/backtest"))["rows"]
    expected = 100 * np.expm1(simulate(6)[-1] / 100), -200 * np.expm1(0.01)
    assert (before["pnl"], after["pnl"]) == pytest.approx(expected)
    refused(client.put(book, json={"currency": "EUR", "positions": {}}), 409)
    put(client, path, {}, "my desk", "?replace=true", currency="EUR")
    assert len(ok(client.get(book))["history"]) == 1
    assert ok(client.get(f"{book}/risk"))["var"] == 0
    assert [each["name"] for each in ok(client.get(f"{path}/books"))["items"]] == ["my desk"]
    assert ok(client.get(f"{path}/overview"))["book"]["risk"]["currency"] == "EUR"
    assert client.delete(book).status_code == 204
    refused(client.get(f"{book}/risk"), 404)
