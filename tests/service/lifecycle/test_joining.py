"""POST /series."""

import numpy as np
import pytest

from tempervol.engine import AutoPanel
from tests.helpers import SERIES, codes, day, ok, refused, register, simulate_panel

RETURNS = simulate_panel(90).round(4)
FIRST, NEW = SERIES[:3], SERIES[3]


def post(client, path, first, stop, names=FIRST, table=RETURNS, mode="sequential", wait=120):
    rows = [
        {"time": day(t), "values": dict(zip(names, table[t].tolist(), strict=False))}
        for t in range(first, stop)
    ]
    body = {"observations": rows, "mode": mode}
    return client.post(f"{path}/observations?wait={wait}", json=body)


def panel(client, name="p", rows=60, mode="batch", table=RETURNS, **settings):
    path = register(client, name, kind="auto", series=FIRST, sampler={"particles": 96}, **settings)
    if rows:
        ok(post(client, path, 0, rows, table=table, mode=mode))
    return path


def add(client, path, first=0, stop=0, table=RETURNS, **more):
    points = [{"time": day(t), "value": table[t, 3]} for t in range(first, stop)]
    return client.post(
        f"{path}/series?wait=120", json={"name": NEW, "observations": points, **more}
    )


def covariance(client, path):
    return np.array(ok(client.get(f"{path}/covariance"))["covariance"], float)


def in_the_library(joined, stop, table=RETURNS):
    model = AutoPanel(unit="percent", series=FIRST, seed=1, particles=96)
    fit = model.fit(table[:joined, :3]).with_series(NEW, table[:joined, 3])
    return (fit.update(table[joined:stop, :4])[0] if stop > joined else fit).covariance()


@pytest.mark.parametrize("mode", ["batch", "sequential"])
def test_a_series_joins_with_its_history_and_outlasts_restarts(open_client, mode):
    with open_client() as client:
        path = panel(client, mode=mode)
        before = ok(client.get(f"{path}/observations"))["items"]
        reply = ok(add(client, path, 0, 60))
        assert (reply["observations"], reply["results"]) == (60, [])
        assert ok(client.get(path))["series"] == [*FIRST, NEW]
        after = ok(client.get(f"{path}/observations"))["items"]
        assert [row["values"].pop(NEW) for row in after] == RETURNS[:60, 3].tolist()
        assert after == before
    with open_client() as client:
        np.testing.assert_array_equal(covariance(client, path), in_the_library(60, 60))
        assert reply["forecast"]["var"] == ok(client.get(f"{path}/var"))["var"]
        ok(post(client, path, 60, 65, SERIES[:4]))
    with open_client() as client:
        ok(post(client, path, 65, 70, SERIES[:4]))
        np.testing.assert_array_equal(covariance(client, path), in_the_library(60, 70))
        assert ok(client.get(f"{path}/backtest", params={"series": NEW}))["scored"] == 10
        ok(client.get(f"{path}/volatility", params={"series": NEW}))
        ok(client.get(f"{path}/overview"))


def test_a_row_that_does_not_name_it_is_a_gap_with_a_warning(client):
    path = panel(client)
    assert "series_not_posted" not in codes(ok(add(client, path)))
    assert np.isnan(covariance(client, path)[3]).all()
    reply = ok(post(client, path, 60, 61))
    assert "series_not_posted" in codes(reply)
    assert reply["results"][0]["returns"][NEW] is None
    assert "series_not_posted" not in codes(ok(post(client, path, 61, 63, SERIES[:4])))
    assert np.linalg.eigvalsh(covariance(client, path)).min() > 0
    assert "lacks the series" in refused(post(client, path, 63, 64, FIRST[:2]), 422)


def test_an_old_feed_may_resend_and_correct_rows_without_losing_the_history(client):
    path, table = panel(client, mode="sequential"), RETURNS.copy()
    ok(add(client, path, 0, 60))
    assert ok(post(client, path, 57, 60))["observations"] == 60
    ok(post(client, path, 60, 70, SERIES[:4]))
    for t in (65, 61, 50, 3):  # after it joined, just after, before, and before any checkpoint
        table[t - 1, 0] = 0.77
        values = dict(zip(FIRST, table[t - 1].tolist(), strict=False))
        ok(client.put(f"{path}/observations/{t}?wait=120", json={"values": values}))
        np.testing.assert_array_equal(covariance(client, path), in_the_library(60, 70, table))
    table[59, 3] = 9
    refused(post(client, path, 59, 60, SERIES[:4], table), 409)


@pytest.mark.parametrize("kept", [60, 47, 40])
def test_after_a_withdrawal_it_takes_the_next_rows(client, kept):
    path = panel(client, mode="sequential")
    ok(add(client, path, 0, 60))
    ok(post(client, path, 60, 63, SERIES[:4]))
    ok(client.delete(f"{path}/observations?after={kept}&wait=120"))
    np.testing.assert_array_equal(covariance(client, path), in_the_library(kept, kept))
    ok(post(client, path, kept, 65, SERIES[:4]))
    np.testing.assert_array_equal(covariance(client, path), in_the_library(kept, 65))


def test_it_waits_its_turn_behind_pending_rows(client):
    path = panel(client, rows=0)
    assert post(client, path, 0, 80, wait=0).status_code == 202
    ok(add(client, path, 0, 80))
    np.testing.assert_array_equal(covariance(client, path), in_the_library(80, 80))


def test_an_export_brings_it_along(client):
    path = panel(client, mode="sequential")
    ok(add(client, path, 20, 60))
    ok(post(client, path, 60, 62))
    ok(post(client, path, 62, 66, SERIES[:4]))
    document = ok(client.get(f"{path}/export"))
    assert client.post("/v1/models/import?id=q&wait=120", json=document).is_success
    np.testing.assert_array_equal(covariance(client, "/v1/models/q"), covariance(client, path))
    assert ok(client.get("/v1/models/q/export"))["observations"] == document["observations"]


def test_a_yield_joins_a_panel_of_prices(client):
    table = 100 * np.exp(np.cumsum(RETURNS, axis=0) / 100)
    table[:, 3] = (np.cumsum(RETURNS[:, 3]) / 20).round(2)
    path = panel(client, table=table, input="prices")
    assert "above zero" in refused(add(client, path, 0, 60, table), 422)
    ok(add(client, path, 0, 60, table, input="levels"))
    (result,) = ok(post(client, path, 60, 61, SERIES[:4], table))["results"]
    assert result["returns"][NEW] == pytest.approx(table[60, 3] - table[59, 3])
    matrix = covariance(client, path)
    assert matrix[0, 3] / np.sqrt(matrix[0, 0] * matrix[3, 3]) > 0.5
    assert "say prices" in refused(client.post(f"{path}/series", json={"name": "X"}), 422)


def test_rows_without_times_take_a_history_from_the_end(client):
    path = panel(client, rows=0)
    rows = [{"values": dict(zip(FIRST, row, strict=False))} for row in RETURNS[:30].tolist()]
    ok(client.post(f"{path}/observations", json={"observations": rows}))
    points = [{"value": value} for value in RETURNS[:31, 3].tolist()]
    refused(client.post(f"{path}/series", json={"name": NEW, "observations": points}), 422)
    ok(client.post(f"{path}/series", json={"name": NEW, "observations": points[10:30]}))
    table = RETURNS.copy()
    table[:10, 3] = np.nan
    np.testing.assert_array_equal(covariance(client, path), in_the_library(30, 30, table))


def test_a_faulty_history_is_refused_whole_or_warned_of(client):
    path = panel(client)
    before, point = ok(client.get(path)), {"time": day(3), "value": 1}
    for body, status, mention in (
        ({"name": "A"}, 409, "already"),
        ({"name": ""}, 422, "name"),
        ({"name": "a\nb"}, 422, "printable"),
        ({"input": "prices"}, 422, "returns only"),
        ({"observations": [{"value": 1}]}, 422, "no time"),
        ({"observations": [point, {**point, "value": 2}]}, 422, "two values"),
        ({"observations": [point, {"time": day(60), "value": 1}]}, 422, "after the model's last"),
        ({"observations": [{"time": day(-3), "value": 1}]}, 422, "none has the time"),
        ({"observations": [{**point, "value": 1e6}]}, 422, "beyond the limit"),
    ):
        assert mention in refused(client.post(f"{path}/series", json={"name": NEW, **body}), status)
    assert ok(client.get(path)) == before
    other = register(client, "f", kind="factor_sv", series=FIRST)
    assert "auto" in refused(add(client, other), 409)
    assert "no rows yet" in refused(add(client, panel(client, "e", rows=0), 0, 5), 422)
    assert "history_left_out" in codes(ok(add(client, path, -5, 60)))
    np.testing.assert_array_equal(covariance(client, path), in_the_library(60, 60))
