import threading

import numpy as np
import pytest

from tempervol.engine.models.series import SeriesFit
from tempervol.service.lifecycle import updates
from tests.helpers import codes, day, everything, load, ok, refused, register, rows, simulate, sql

RETURNS = simulate(42).round(4).tolist()
PRICES = (100 * np.exp(np.cumsum(RETURNS) / 100)).tolist()


def fitted(client, name, values, **settings):
    """A batch of 30 rows, and the rest one by one."""
    path = register(client, name, sampler={"particles": 32}, **settings)
    load(client, path, values[:30], 0, "batch")
    if values[30:]:
        load(client, path, values[30:], 30)
    return path


@pytest.mark.parametrize(
    ("kind", "t"), [("returns", 7), ("returns", 35), ("prices", 0), ("prices", 41)]
)
def test_a_corrected_model_is_one_that_never_saw_the_fault(client, kind, t):
    good = PRICES if kind == "prices" else RETURNS
    place = t - (kind == "returns")
    bad = [*good[:place], 9 * good[place], *good[place + 1 :]]
    clean, mended = fitted(client, "a", good, input=kind), fitted(client, "b", bad, input=kind)
    assert everything(client, mended) != everything(client, clean)
    reply = ok(client.put(f"{mended}/observations/{t}", json={"value": good[place]}))
    assert reply["results"][0]["t"] == t
    assert everything(client, mended) == everything(client, clean)


@pytest.mark.parametrize("after", [0, 25, 36])
def test_a_withdrawal_goes_back_and_carries_on(client, after):
    path, short = fitted(client, "a", RETURNS), register(client, "b", sampler={"particles": 32})
    assert ok(client.delete(f"{path}/observations?after={after}"))["observations"] == after
    for first, stop, mode in ((0, min(after, 30), "batch"), (30, after, "sequential")):
        if first < stop:
            load(client, short, RETURNS[first:stop], first, mode)
    for each in (path, short):
        load(client, each, [0.3, -2.0], after)
    assert everything(client, path) == everything(client, short)
    trail = ok(client.get(f"{path}/audit"))["items"]
    assert [(row["reason"], row["value"]) for row in trail] == [
        ("withdrawn", value) for value in RETURNS[after:]
    ]


def test_what_was_served_stays_on_record(client):
    path = fitted(client, "a", RETURNS)
    before, model = ok(client.get(f"{path}/observations"))["items"], ok(client.get(path))
    for value in (5.0, 5.0, 6.0):  # the repeat changes nothing, and leaves no record
        ok(client.put(f"{path}/observations/40", json={"value": value}))
    trail = ok(client.get(f"{path}/audit"))["items"]
    assert [(row["correction"], row["t"]) for row in trail] == [
        (number, t) for number in (1, 2) for t in (40, 41, 42)
    ]
    for kept, served in zip(trail, before[39:], strict=False):
        assert served.items() <= kept.items()
    assert trail[2]["next_forecast"] == model["forecast"]
    assert [row["value"] for row in ok(client.get(f"{path}/audit?t=40"))["items"]][1] == 5


def test_forecasts_go_on_during_a_recomputation(client, paused):
    path = fitted(client, "a", RETURNS)
    before = ok(client.get(f"{path}/var"))
    with paused():
        ok(client.put(f"{path}/observations/40?wait=0", json={"value": 5.0}), 202)
        ok(client.put(f"{path}/observations/41?wait=0", json={"value": 5.0}), 202)
        during = ok(client.get(f"{path}/var"))
        assert "cannot be cancelled" in refused(client.delete(f"{path}/jobs/3"), 409)
    assert (during["var"], during["as_of"]) == (before["var"], before["as_of"])
    assert "recomputing" in codes(during)
    assert "recomputing" not in codes(load(client, path, [0.1], 42))


def test_a_bad_correction_changes_nothing(client):
    path = fitted(client, "a", RETURNS)
    before, url = everything(client, path), f"{path}/observations"
    assert "no row t=43" in refused(client.put(f"{url}/43", json={"value": 1}), 404)
    assert "limit" in refused(client.put(f"{url}/3", json={"value": 1e9}), 422)
    assert "t=4" in refused(client.put(f"{url}/3", json={"value": 1, "time": day(3)}), 409)
    assert "after" in refused(client.delete(url), 422)
    assert everything(client, path) == before


def test_a_withdrawn_post_sent_again_does_not_come_back(client):
    path = register(client)
    post = {
        "url": f"{path}/observations",
        "json": {"value": 1},
        "headers": {"Idempotency-Key": "k"},
    }
    ok(client.post(**post))
    ok(client.delete(f"{path}/observations?after=0"))
    assert "withdrawn" in refused(client.post(**post), 409)
    assert ok(client.get(path))["status"] == "empty"


def test_a_row_that_the_engine_fails_on_is_shown_and_can_be_corrected(client, monkeypatch):
    step = SeriesFit._step

    def failing(fit, data, on_stage):
        if data.returns[-1] == 13:
            raise FloatingPointError("planted")
        return step(fit, data, on_stage)

    monkeypatch.setattr(SeriesFit, "_step", failing)
    path, clean = register(client, "a"), register(client, "b")
    body = {"observations": rows([1, -1, 13, 2])}
    assert "at t=3" in refused(client.post(f"{path}/observations", json=body), 409)
    model = ok(client.get(path))
    assert (model["status"], model["observations"], model["pending"]) == ("failed", 2, 2)
    assert ok(client.get(f"{path}/var"))["as_of"]["t"] == 2
    ok(client.put(f"{path}/observations/3", json={"value": 1.3}))
    load(client, clean, [1, -1, 1.3, 2])
    assert everything(client, path) == everything(client, clean)
    assert ok(client.get(path))["status"] == "ready"


@pytest.mark.parametrize("first_use", ["var", "volatility", "post"])
@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE cloud_parts SET payload = substr(payload, 1, 300) WHERE model_key = 1",
        "DELETE FROM cloud_parts WHERE model_key = 1 AND name LIKE '0/000000%'",
    ],
    ids=["cut", "lost"],
)
def test_a_damaged_cloud_is_rebuilt(open_client, database_url, damage, first_use):
    with open_client() as client:
        path, twin = fitted(client, "a", RETURNS), fitted(client, "b", RETURNS)
    sql(database_url, damage)
    with open_client() as client:
        if first_use == "post":
            assert load(client, path, [0.5], 42) == load(client, twin, [0.5], 42)
        else:
            assert ok(client.get(f"{path}/{first_use}")) == ok(client.get(f"{twin}/{first_use}"))
        ok(client.get(f"{path}/volatility"))
        assert everything(client, path) == everything(client, twin)
        assert "tempervol_rebuilds_total 1.0" in client.get("/metrics").text
    parts = sql(database_url, "SELECT count(*) FROM cloud_parts GROUP BY model_key")
    assert parts[0] == parts[1]


@pytest.fixture
def stuck_fits(monkeypatch):
    """Batch fits wait at their first stage until `release` is set."""
    entered, release, on_stage = threading.Semaphore(0), threading.Event(), updates._Slice._on_stage

    def waiting(self, *stage):
        if self.job.mode == "batch":
            entered.release()
            assert release.wait(60)
        on_stage(self, *stage)

    monkeypatch.setattr(updates._Slice, "_on_stage", waiting)
    yield entered, release
    release.set()


def start_fit(client, name):
    path, body = register(client, name), {"observations": rows(RETURNS), "mode": "batch"}
    return path, client.post(f"{path}/observations?wait=0", json=body).headers["location"]


def test_a_running_fit_can_be_cancelled(client, stuck_fits):
    entered, release = stuck_fits
    path, job = start_fit(client, "a")
    assert entered.acquire(timeout=60)
    ok(client.post(f"{path}/observations?wait=0", json={"value": 1}), 202)
    assert "newest first" in refused(client.delete(job), 409)
    assert ok(client.delete(f"{path}/jobs/2"))["withdrawn"] == 1
    assert ok(client.delete(job)) == {"job": 1, "withdrawn": 42, "observations": 0}
    release.set()
    assert "cancelled" in refused(client.get(job), 409)
    reply = load(client, path, [0.5])
    assert reply == load(client, register(client, "b"), [0.5])
    assert ok(client.delete("/v1/models/b/jobs/1"))["withdrawn"] == 0


def test_long_fits_do_not_hold_up_updates(client, stuck_fits):
    for name in "abcdef":
        start_fit(client, name)
    assert stuck_fits[0].acquire(timeout=60)
    assert ok(client.post(f"{register(client, 'quick')}/observations", json={"value": 1}))
    assert ok(client.get("/v1/models/a"))["status"] == "updating"
    stuck_fits[1].set()
