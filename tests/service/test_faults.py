"""Warnings about faults in posted and imported rows."""

import numpy as np
import pytest

from tempervol.ingest.faults import SETTLED
from tempervol.service import faults
from tests.helpers import codes, day, load, ok, register, rows
from tests.ingest.helpers import table_text, walk

PRICES = walk(100)
SMALL = {"particles": 32}


@pytest.fixture
def database_url(sqlite_url):
    return sqlite_url


def detail(answer, code):
    (found,) = [each["detail"] for each in answer["warnings"] if each["code"] == code]
    return found


def post(client, path, *listed):
    return ok(client.post(f"{path}/observations?wait=120", json={"observations": listed}))


def last_return(client, path):
    return ok(client.get(f"{path}/observations?after=0"))["items"][-1]["return"]


def test_a_posted_bad_tick_stays_until_it_is_set_aside_or_confirmed(open_client):
    with open_client() as client:
        path = register(client, input="prices", sampler=SMALL)
        load(client, path, PRICES[:90], 0, "batch")
        load(client, path, [PRICES[90] * 1.3], 90)
        assert f"at {day(90)}, and back" in detail(
            load(client, path, PRICES[91:92], 91), "bad_tick"
        )
    with open_client() as client:
        assert "PUT /observations/90" in detail(load(client, path, PRICES[92:], 92), "bad_tick")
        for row in ({"value": PRICES[90] * 1.3, "confirmed": "value"}, {"value": None}):
            assert "bad_tick" not in codes(
                ok(client.put(f"{path}/observations/90?wait=120", json=row))
            )


def test_the_warnings_do_not_depend_on_how_the_rows_were_posted(client):
    prices = PRICES * np.repeat([1, 100], [85, 15])
    prices[75] *= 2
    listed = [*rows(prices[:94], 0), *rows(prices[94:], 200)]
    found = []
    for name, size in (("m30", 30), ("m1", 1)):
        path = register(client, name, input="prices", sampler=SMALL)
        load(client, path, prices[:70], 0, "batch")
        for start in range(70, 100, size):
            answer = post(client, path, *listed[start : start + size])
        wanted = ("bad_tick", "unit_uncertain", "long_gap")
        found.append([detail(answer, code).replace(name, "") for code in wanted])
    assert found[0] == found[1]


def test_a_quiet_post_reads_only_the_last_rows(client, monkeypatch):
    path = register(client, input="prices", sampler=SMALL)
    load(client, path, PRICES[:99], 0, "batch")
    monkeypatch.setattr(faults._Log, "faults", lambda _: pytest.fail("it read the whole log"))
    assert load(client, path, PRICES[99:], 99)["observations"] == 99


def test_the_move_across_a_hole_is_no_return_and_the_warning_settles(client):
    path = register(client, input="prices", sampler=SMALL)
    load(client, path, PRICES[:30], 0, "batch")
    for _ in range(2):  # posting it again is no conflict
        answer = load(client, path, [PRICES[30] * 1.3], 400)
    assert f"{day(29)} and {day(400)}" in detail(answer, "long_gap")
    assert (last_return(client, path), detail(answer, "long_gap").endswith(SETTLED)) == (
        None,
        False,
    )
    later = load(client, path, PRICES[31:55] * 1.3, 401)
    assert detail(later, "long_gap").endswith(SETTLED)


def test_a_row_can_insist_on_its_return_across_a_hole(client):
    path = register(client, input="prices", sampler=SMALL)
    load(client, path, PRICES[:30], 0, "batch")
    answer = post(client, path, {"time": day(400), "value": PRICES[30], "restart": False})
    assert "counts as one step's" in detail(answer, "long_gap")
    assert last_return(client, path) == pytest.approx(100 * np.log(PRICES[30] / PRICES[29]))


def test_a_suspended_series_restarts_alone(client):
    path = register(client, kind="factor_sv", series=["A", "B"], input="prices", sampler=SMALL)
    other = walk(100, 1)
    listed = [
        {"time": day(t), "values": {"A": PRICES[t], "B": None if 15 < t < 99 else other[t]}}
        for t in range(100)
    ]
    ok(
        client.post(
            f"{path}/observations?wait=120", json={"observations": listed[:99], "mode": "batch"}
        )
    )
    answer = post(client, path, listed[99])
    returns = answer["results"][0]["returns"]
    assert (returns["A"] is not None, returns["B"]) == (True, None)
    assert "'B' has no value for the 84 days" in detail(answer, "long_gap")


def test_series_that_never_share_a_row_are_named(client):
    path = register(client, kind="factor_sv", series=["A", "B"], input="prices", sampler=SMALL)
    listed = [
        {"time": f"{day(t)}T0{hour}:00", "values": {"A": None, "B": None, name: PRICES[t + hour]}}
        for t in range(8)
        for hour, name in ((4, "A"), (5, "B"))
    ]
    assert f"{day(0)}T05:00" in detail(post(client, path, *listed), "unaligned_series")


def test_decimals_that_could_be_percent_are_doubted_until_confirmed(client):
    returns = np.random.default_rng(0).normal(0, 0.06, 40).round(4)
    content = table_text({"Date": [*map(day, range(40))], "r": returns})
    posted, imported = (register(client, name, unit="decimal", sampler=SMALL) for name in "ab")
    assert "Both are plausible" in detail(
        load(client, posted, returns, 0, "batch"), "unit_uncertain"
    )
    confirmed = post(client, posted, {"time": day(40), "value": 0.01, "confirmed": "unit"})
    assert "unit_uncertain" not in codes(confirmed)
    for options, doubted in (({}, True), ({"unit": "decimal"}, False)):
        ok(client.post(f"{imported}/import", content=content, params=options))
        assert ("unit_uncertain" in codes(ok(client.get(imported)))) == doubted


def test_an_import_of_prices_into_returns_drops_the_move_across_a_hole(client):
    path = register(client, sampler=SMALL)
    content = table_text({"Date": [*map(day, [*range(20), 400, 401])], "Close": PRICES[:22]})
    answer = ok(client.post(f"{path}/import", content=content))
    assert [row["return"] is None for row in answer["results"]] == [False] * 19 + [True, False]
    assert [each["code"] for each in answer["warnings"]].count("long_gap") == 1
    assert ok(client.post(f"{path}/import", content=content))["revised"] == 0


def test_a_stated_unit_closes_the_doubt_about_small_percent_returns(client):
    returns = np.random.default_rng(0).normal(0, 0.03, 41).round(4)
    content = table_text({"Date": [*map(day, range(40))], "r": returns[:40]})
    path = register(client, sampler=SMALL)
    assert "unit_looks_wrong" in codes(load(client, path, returns[:39], 0, "batch"))
    ok(client.post(f"{path}/import", content=content, params={"unit": "percent"}))
    assert "unit_looks_wrong" not in codes(post(client, path, {"time": day(40), "value": 0.02}))
